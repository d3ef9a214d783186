import itertools
import warnings

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats
from support import assert_matches, assert_mean, imported, ou, positive

import popnoise as pn
from popnoise import E
from popnoise.errors import TrustWarning


def network(initial, *reactions, **more):
    return pn.Model(
        initial=initial, reactions={f"r{k}": text for k, text in enumerate(reactions)}, **more
    )


def ends(model, time, paths=100_000, **options):
    return pn.simulate(model, [0, time], paths=paths, seed=1, **options).isel(time=1)


def assert_law(samples, chances):
    """Pearson's test, with the rare outcomes pooled."""
    seen = np.bincount(np.ravel(samples).astype(int), minlength=len(chances))[: len(chances)]
    expected, total = np.size(samples) * chances, np.size(samples)
    common = expected > 20
    seen, expected = (np.append(x[common], total - x[common].sum()) for x in (seen, expected))
    assert ((seen - expected) ** 2 / np.maximum(expected, 1)).sum() < stats.chi2.isf(
        1e-4, common.sum()
    )


def assert_poisson(samples, mean):
    assert_law(samples, stats.poisson.pmf(np.arange(int(3 * mean + 30)), mean))


def test_reserved_names():
    rates = {"lambda": 6, "beta": 2, "gamma": 3}
    model = network(
        {"E": 0, "I": 0}, "-> E @ lambda", "E -> I @ beta*E", "I -> @ gamma*I", parameters=rates
    )
    theory, run = pn.analyze(model), ends(model, 10)
    np.testing.assert_allclose([theory.equilibrium, theory.cv2], [[3, 2], [1 / 3, 1 / 2]])
    assert pn.derive(model).covariance["E", "I"] == 0
    assert_poisson(run["E"], 3)
    assert_mean((run["E"] - 3) * (run["I"] - 2), 0)


def test_one_name_inside_another():
    model = network({"P": 0}, "-> P @ Pin", "P -> @ dP*P", parameters={"Pin": 8, "dP": 2})
    assert pn.analyze(model).covariance.item() == pytest.approx(4)
    assert_poisson(ends(model, 10).P, 4)


@pytest.mark.parametrize(
    ("start", "reaction", "time", "mean"),
    [
        (3, "2 X -> @ 0.5*X*(X - 1)", 0.4, 1 + 2 * np.exp(-1.2)),
        (3, "X -> @ 2", 1, 9 * np.exp(-2)),
        (1, "X -> @ X", 0.1, np.exp(-0.1)),
        (1, "X -> @ X*(1 + sin(5*t))", 1, np.exp(-1 - (1 - np.cos(5)) / 5)),
    ],
)
def test_exact_means(start, reaction, time, mean):
    assert_mean(ends(network({"X": start}, reaction), time).X, mean)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("2*t", 9),
        ("K", 2 * (0.7 + 4 * 0.5) + 0.6),
        ("K*t*(t > 2.5)", (9 - 6.25) / 2),
        ("y", 1 - np.exp(-3)),
        ("5*(sin(4*t) > 0)", 5 * np.pi / 2),
    ],
)
def test_rates_in_time_are_never_frozen(rate, mean):
    wave = {"kind": "square", "low": 1, "high": 4, "low_time": 0.7, "high_time": 0.5}
    more = (
        {"continuous": {"y": "-y"}}
        if rate == "y"
        else {"environment": {"K": wave}}
        if "K" in rate
        else {}
    )
    assert_poisson(ends(network({"X": 0, "y": 1}, f"-> X @ {rate}", **more), 3, 40_000).X, mean)


def test_conservation_law():
    model = network({"A": 40, "B": 0}, "A -> B @ A", "B -> A @ 3*B")
    theory = pn.analyze(model)
    assert theory.stable
    np.testing.assert_allclose(theory.equilibrium, [30, 10])
    np.testing.assert_allclose(theory.covariance, [[7.5, -7.5], [-7.5, 7.5]])
    assert "conserved A + B == 40" in str(pn.derive(model))
    assert_law(ends(model, 5).B, stats.binom.pmf(range(41), 40, 0.25))


def test_the_distribution_solves_the_master_equation():
    model = network(
        {"S": 8, "I": 2},
        "S + I -> 2 I @ 3*S*I/(S + I)",
        "I -> S @ I",
        "2 I -> I @ 0.2*I^2",
        "S -> @ 0.5",
    )
    generator = np.zeros((11, 11, 11, 11))
    for S, I in itertools.product(range(11), repeat=2):  # noqa: E741
        moves = [
            (-1, 1, 3 * S * I / max(S + I, 1)),
            (1, -1, I),
            (0, -1, 0.2 * I * I * (I > 1)),
            (-1, 0, 0.5 * (S > 0)),
        ]
        for dS, dI, rate in moves:
            if rate and S + I <= 10:
                generator[S, I, S + dS, I + dI] += rate
                generator[S, I, S, I] -= rate
    run = ends(model, 4)
    assert_law(11 * run.S + run.I, linalg.expm(4 * generator.reshape(121, 121))[11 * 8 + 2])


def test_a_path_depends_on_neither_its_neighbours_nor_the_output_times():
    many = pn.simulate("lotka_volterra", [2, 5], paths=1000, seed=3, threads=2).X.values
    for paths, threads in (1, 1), (10, 2), (1000, 1):
        run = pn.simulate(
            "lotka_volterra", np.arange(51) / 10, paths=paths, seed=3, threads=threads
        )
        np.testing.assert_array_equal(run.X[:, [20, 50]], many[:paths])


def test_a_large_network():
    n = 40
    steps = [f"X{k} -> X{k + 1} @ X{k}" for k in range(n)] + [
        f"X{k} -> @ 0.01*X{k}" for k in range(n)
    ]
    model = network({f"X{k}": 0 for k in range(n + 1)}, "-> X0 @ 20", *steps)
    run = ends(model, 80, 2000)
    for k in 0, 25:
        assert_poisson(run[f"X{k}"], 20 / 1.01 ** (k + 1))
    assert ends(model, 80, 1).X25.item() == run.X25[0]


@pytest.mark.parametrize(
    "method",
    [
        "ode",
        pytest.param("langevin", marks=pytest.mark.long),
        "tau_leap",
    ],
)
def test_approximations(method):
    model = network({"X": 1000}, "-> X @ k", "X -> @ X", parameters={"k": 1000})
    for k in 1000, 100_000:
        x = ends(model, 6, 20_000, method=method, parameters={"k": k}, initial={"X": k}).X
        assert x.mean() == pytest.approx(k, abs=4 * np.sqrt(k / 20_000))
        assert x.var() == pytest.approx(
            k * (method != "ode"), rel=4 * np.sqrt(2 / 20_000) + 0.01, abs=1e-9
        )
    draining = network({"A": 3, "B": 0}, "A -> B @ 2", "-> A @ 0.5*(t > 4)")
    run = pn.simulate(draining, np.linspace(0, 8, 17), paths=200, seed=1, method=method)
    assert min(run.A.min(), run.B.min()) >= 0
    np.testing.assert_allclose((run.A + run.B).sel(time=4), 3, atol=1e-7)
    if method == "ode":
        assert run.B[0, -1] == pytest.approx(5)


@pytest.mark.parametrize("mean", [0.3, 15, 17, 400])
def test_leaps_are_poisson(mean):
    model = network({"X": 0}, "-> X @ k", parameters={"k": 1})
    assert_poisson(ends(model, 1, 500_000, method="tau_leap", dt=1, parameters={"k": mean}).X, mean)


def test_demographic_and_environmental_noise_add_up():
    k, g, s = sp.symbols("k g s")
    model = network(
        {"X": 100},
        "-> X @ r",
        "X -> @ X",
        parameters=positive(k=100, g=2, s=30),
        environment={"r": ou("k", "g", "s")},
    )
    forms, theory = pn.derive(model), pn.analyze(model)
    assert forms.cv2_demographic["X"] == 1 / k
    assert sp.simplify(forms.cv2_environmental["X"] - s**2 / (2 * g * (g + 1) * k**2)) == 0
    assert (theory.cv2_demographic[0], theory.cv2_environmental[0]) == pytest.approx((0.01, 0.0075))
    assert_matches(
        pn.measure(pn.simulate(model, np.arange(10, 110), paths=500, seed=1)), theory, "covariance"
    )


def test_moments_of_the_master_equation():
    X = sp.Symbol("X")
    equations = pn.moment_equations(network({"X": 3}, "2 X -> @ X*(X - 1)/2"))
    assert equations[X**2] == -2 * E(X**3) + 4 * E(X**2) - 2 * E(X)


@pytest.mark.parametrize("method", ["exact", "ode", "tau_leap"])
def test_events(method):
    events = {
        "refill": {"when": "t >= 2", "set": {"X": 50}},
        "alarm": {"when": "X > 40", "set": {"at": "t"}, "at_start": False},
    }
    run = pn.simulate(
        network({"X": 50, "at": -1}, "X -> @ X", events=events),
        [0, 1.9, 2, 3],
        paths=2000,
        seed=1,
        method=method,
    )
    assert (run.X[:, 2] == 50).all()
    assert (run["at"] == [-1, -1, 2, 2]).all()
    assert run.X[:, 3].mean() == pytest.approx(50 / np.e, abs=4 * np.sqrt(50 / 4 / 2000))


def test_an_event_on_a_smooth_state_is_located():
    events = {"bounce": {"when": "X < 1", "set": {"X": 2}}}
    run = pn.simulate(network({"X": 2}, "X -> @ X", events=events), [5], method="ode")
    assert run.X.item() == pytest.approx(2 * np.exp(-(5 % np.log(2))), 1e-8)


def test_extinction_of_a_birth_death_process():
    model = network({"N": 2}, "N -> 2 N @ b*N", "N -> @ N", parameters={"b": 0})
    result = pn.extinction(model, 30, paths=20_000, seed=1)
    assert_mean(result.extinct_at, 1.5)
    assert np.diff(result.mean_time_interval)[0] == pytest.approx(
        2 * 1.96 * np.sqrt(1.25 / 20_000), 0.05
    )
    result = pn.extinction(model, 3, paths=20_000, seed=1, parameters={"b": [0.5, 1]})
    for point, exact in zip(
        result.b, (((1 - np.exp(-1.5)) / (1 - 0.5 * np.exp(-1.5))) ** 2, 9 / 16), strict=True
    ):
        assert_mean(result.extinct_at.sel(b=point).notnull(), exact)
        low, high = result.probability_interval.sel(b=point)
        assert (high - low) / 2 == pytest.approx(1.96 * np.sqrt(exact * (1 - exact) / 20_000), 0.05)


def test_an_explosion_is_flagged_and_an_absorbed_path_ends_at_once():
    with pytest.warns(pn.PopnoiseWarning, match="8 of 8 paths exploded.*max_events"):
        run = pn.simulate("lotka_volterra", [1, 100], paths=8, seed=1, initial={"Y": 0})
    assert run.X[:, 0].notnull().all()
    assert run.X[:, 1].isnull().all()
    assert ((run.failed_at > 10) & (run.failed_at < 15)).all()
    run = pn.simulate("lotka_volterra", [1e12], seed=1, initial={"X": 0})
    assert (run.Y.item(), run.events_fired.item()) == (0, 100)


def test_what_is_no_chain_is_refused_by_name_but_has_an_ode():
    for model, message in [
        (network({"A": 1, "B": 5}, "A -> B @ A - B"), "propensity of 'r0' is negative"),
        (network({"A": 2.5}, "A -> @ A"), "species A starts at 2.5"),
        (network({"A": 2, "B": 0}, "A -> 0.5 B @ A"), "'r0' has a fractional"),
        (
            network({"A": 3}, "-> A @ 0", events={"e": {"when": "t > 0.5", "set": {"A": "A/2"}}}),
            "left A",
        ),
    ]:
        with pytest.raises(pn.PopnoiseError, match=message):
            pn.simulate(model, [1])
        assert pn.simulate(model, [1], method="ode").A.item() > 0


def test_rounding_makes_no_propensity_negative():
    model = network({"N": 1}, "N -> 2 N @ b*N - b*N^2/K", parameters={"b": 0.7, "K": 10})
    capacities = np.arange(1, 200)
    np.testing.assert_array_equal(
        ends(model, 1e18, 1, parameters={"K": capacities}).N[:, 0], capacities
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X -> Z @ 1", "unknown species 'Z'"),
        ("X -> 2 X", "rate after @"),
        ("X <-> @ 1", "reversible"),
        ("X? -> @ 1", "not a species"),
        ("X -> X' @ 1", "neighbour"),
    ],
)
def test_bad_reactions(text, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        network({"X": 1}, text)


def test_a_generated_network(tmp_path, cli):
    model = network(
        {"X": 0},
        "-> X @ k",
        "X -> @ X",
        parameters=positive(k=5),
        define={"y": "k*X + t"},
        record=["y"],
    )
    module = imported(pn.generate(model, tmp_path / "m.py"))
    assert module.cv2_X(k=4) == 0.25
    run = module.simulate([2], paths=9, seed=1)
    np.testing.assert_array_equal(run["y"], 5 * pn.simulate(model, [2], paths=9, seed=1).X + 2)
    assert (
        "probability_interval(low)"
        in cli("extinction", "lotka_volterra", "--until", 20, "--paths", 50)[1]
    )


def test_a_line_of_equilibria_is_refused():
    reactions = {
        "birth": "-> S @ S + I",
        "infection": "S + I -> 2 I @ 3*S*I/(S + I)",
        "a": "S -> @ S",
        "b": "I -> @ I",
    }
    with pytest.raises(pn.PopnoiseError, match="form a line"):
        pn.analyze(pn.Model(initial={"S": 90, "I": 10}, reactions=reactions))


def test_measure_warns_of_a_start_that_is_not_forgotten():
    model = pn.Model(initial={"X": 0}, reactions={"in": "-> X @ 50", "out": "X -> @ X"})
    run = pn.simulate(model, np.arange(60), paths=50, seed=1)
    with pytest.warns(TrustWarning, match="X has not settled"):
        pn.measure(run)
    with warnings.catch_warnings(action="error"):
        pn.measure(run.sel(time=slice(10, None)))
