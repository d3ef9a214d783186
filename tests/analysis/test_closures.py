import warnings

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from support import assert_mean, at, ou

import popnoise as pn
from popnoise import E
from popnoise.symbolic.moments.closures import CLOSURES
from popnoise.symbolic.moments.closures.known import Known, powers_up_to


def flow(drift, noise, start=1, **more):
    return pn.Model(initial={"x": start}, drift={"x": drift}, diffusion={"x": {"w": noise}}, **more)


def assert_orders(model, name, sizes, exact):
    """Half the noise variance divides the LNA's errors by 2 and 4, the next order's by 4 and 8."""
    errors = []
    for closure in "lna", "next_order":
        theory = pn.analyze(model, parameters={name: sizes}, closure=closure).isel(state=0)
        means, cv2 = np.transpose([exact(size) for size in sizes])
        errors += [theory.stationary_mean / means - 1, theory.cv2 - cv2]
    orders = [np.log2(error[0] / error[1]).item() for error in errors]
    assert orders == pytest.approx([1, 2, 2, 3], abs=0.15)


def from_weights(x, weights):
    mean = np.average(x, weights=weights)
    return mean, np.average((x - mean) ** 2, weights=weights) / mean**2


def test_orders_for_a_flow_against_its_exact_law():
    x = np.linspace(0.05, 3, 20_001)
    model = flow("x*(1 - x^2)", "sqrt(v)*x", parameters={"v": 0.1})
    assert_orders(
        model,
        "v",
        [0.02, 0.01],
        lambda v: from_weights(x, np.exp((2 / v - 2) * np.log(x) - (x**2 - 1) / v)),
    )


def test_orders_for_coloured_noise_against_its_exact_law():
    model = pn.Model(
        parameters={"v": 1},
        initial={"x": 1},
        environment={"r": ou(0, 2, "sqrt(v)")},
        drift={"x": "x*(r - log(x))"},
    )
    assert_orders(model, "v", [0.4, 0.2], lambda v: (np.exp(v / 24), np.expm1(v / 12)))


def test_orders_for_a_map_with_a_skewed_driver_against_its_exact_law():
    driver = {"R": {"kind": "lognormal", "mean": 2, "variance": "v"}}
    model = pn.Model(
        parameters={"v": 1}, initial={"x": 1}, environment=driver, update={"x": "R*x^0.6"}
    )

    def exact(v):
        spread = np.log1p(v / 4)
        return np.exp((np.log(2) - spread / 2) / 0.4 + spread / 0.64 / 2), np.expm1(spread / 0.64)

    assert_orders(model, "v", [0.04, 0.02], exact)


def test_orders_for_a_network_against_the_master_equation():
    reactions = {"in": "-> 3 X @ 1/e", "out": "2 X -> @ e*X*(X - 1)"}
    model = pn.Model(parameters={"e": 1}, initial={"X": 0}, reactions=reactions)

    def exact(e):
        x = np.arange(int(4 / e))
        rates = np.diag(np.full(len(x) - 3, 1 / e), 3) + np.diag((e * x * (x - 1))[2:], -2)
        system = np.vstack([(rates - np.diag(rates.sum(axis=1))).T[:-1], np.ones(len(x))])
        return from_weights(x, np.linalg.solve(system, x == x[-1]))

    assert_orders(model, "e", [1 / 60, 1 / 120], exact)


@pytest.mark.parametrize(
    ("name", "noise"), [("power_law", {"sigma": 0.5}), ("variable_risk", {"sigma2": 0.1})]
)
def test_the_next_order_of_the_singh_models(name, noise):
    model = pn.load(name)
    forms, result = (
        pn.derive(model),
        pn.compare(model, parameters=noise, closures=["lna", "next_order"], paths=16_384, seed=1),
    )
    state, values = model.states[1], {**model.parameters, **noise}
    lna, corrected, seen = result.cv2.sel(state=state).values
    centre, mean = result.stationary_mean.sel(state=state).values[:2]
    # The closed form is the series of variance / mean², cut after its second term.
    series = corrected * (mean / centre) ** 2 - 2 * (mean / centre - 1) * lna
    assert at(forms.cv2[state] + forms.cv2_correction[state], values) == pytest.approx(series, 1e-9)
    assert at(
        forms.equilibrium[state] * (1 + forms.mean_correction[state]), values
    ) == pytest.approx(result.stationary_mean[1, 1].item(), 1e-9)
    assert abs(corrected - seen) < abs(lna - seen) / 3


GOMPERTZ = flow("-x*log(x)", "0.5*x")
EXACT_LAWS = {
    "normal": stats.norm(2, 0.7),
    "lognormal": stats.lognorm(0.4, scale=2),
    "derivative_matching": stats.lognorm(0.4, scale=2),
    "gamma": stats.gamma(3, scale=0.5),
    "poisson": stats.poisson(2.5),
}


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("closure", EXACT_LAWS)
def test_a_closure_gives_the_higher_moments_of_its_law(closure, order):
    law = EXACT_LAWS[closure]
    known = Known(
        {powers: sp.Float(law.moment(*powers)) for powers in powers_up_to(1, order)}, [sp.S.Zero], 0
    )
    assert float(known.closed((5,), CLOSURES[closure])) == pytest.approx(law.moment(5), 1e-6)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(
    ("closure", "model", "mean", "variance"),
    [
        # Each is nonlinear, and built to have the law that the closure assumes.
        ("normal", flow("x - (1 + x^2)*(x - 3)*4", "sqrt(1 + x^2)", 3), 3, 1 / 8),
        ("gamma", flow("x*(1 - x)", "0.5*x"), 7 / 8, 7 / 64),
        (
            "poisson",
            pn.Model(
                initial={"X": 4},
                reactions={
                    "a": "-> X @ 4",
                    "b": "X -> @ X",
                    "c": "-> 2 X @ 16",
                    "d": "2 X -> @ X*(X - 1)",
                },
            ),
            4,
            4,
        ),
    ],
)
def test_a_closure_is_exact_on_a_model_with_its_law(closure, model, mean, variance, order):
    theory = pn.analyze(model, closure=closure, order=order)
    assert (theory.stationary_mean.item(), theory.covariance.item()) == pytest.approx(
        (mean, variance), 1e-8
    )


@pytest.mark.parametrize(
    ("closure", "order"), [("lognormal", 2), ("derivative_matching", 2), ("derivative_matching", 3)]
)
def test_lognormal_closures_are_exact_on_a_lognormal_model(closure, order):
    model = pn.Model(
        initial={"x": 1, "y": 0}, drift={"x": "0.1*x", "y": "x^4"}, diffusion={"x": {"w": "0.2*x"}}
    )
    result = pn.moments(model, [2], closure=closure, order=order, initial={"y": 1})
    assert result.ensemble_mean[1].item() == pytest.approx(1 + np.expm1(2 * 0.64) / 0.64, 1e-7)


def test_a_lognormal_state_with_a_gaussian_driver():
    model = pn.Model(initial={"x": 1}, environment={"r": ou(0, 1, 0.5)}, drift={"x": "r*x"})
    spread = 0.25 * (3 - 1 + np.exp(-3))
    result = pn.moments(model, [3], closure="lognormal").sel(state="x", other="x")
    assert result.ensemble_covariance.item() == pytest.approx(
        np.exp(spread) * np.expm1(spread), 1e-7
    )


@pytest.mark.parametrize("closure", ["lna", "next_order", "normal", "poisson"])
def test_a_stiff_linear_network_with_a_conservation_law_is_exact(closure):
    reactions = {"a": "A -> B @ 1e6*A", "b": "B -> A @ 1e6*B", "c": "B -> C @ k*B"}
    wave = {"k": {"kind": "square", "low": 0, "high": 2, "low_time": 1, "high_time": 0.5}}
    result = pn.moments(
        pn.Model(initial={"A": 40, "B": 0, "C": 0}, reactions=reactions, environment=wave),
        [0, 1, 3.2],
        closure=closure,
    )
    gone = 1 - np.exp([0, 0, -1])
    np.testing.assert_allclose(result.ensemble_mean.sel(state="C"), 40 * gone, 1e-5, 1e-9)
    np.testing.assert_allclose(
        result.ensemble_covariance.sel(state="C", other="C"), 40 * gone * (1 - gone), 1e-5, 1e-9
    )


@pytest.mark.parametrize(
    "name", ["power_law", pytest.param("type_iii_parasitoid", marks=pytest.mark.long)]
)
@pytest.mark.parametrize("closure", ["lna", "next_order"])
def test_the_transient_ends_at_the_stationary_solution(name, closure):
    late, theory = (
        pn.moments(name, [0, 400], closure=closure).isel(time=1),
        pn.analyze(name, closure=closure),
    )
    np.testing.assert_allclose(late.ensemble_mean, theory.stationary_mean, 1e-7)
    np.testing.assert_allclose(late.ensemble_covariance, theory.covariance, 1e-6)


def test_a_closure_beats_the_lna_on_the_chain():
    X = pn.simulate("lotka_volterra", [3], paths=100_000, seed=1).X
    assert_mean(
        X, pn.moments("lotka_volterra", [3], closure="normal", order=3).ensemble_mean[0].item()
    )
    with pytest.raises(AssertionError):
        assert_mean(X, pn.moments("lotka_volterra", [3]).ensemble_mean[0].item())


def test_symbolic_closures_and_a_users_own():
    x, model = sp.Symbol("x"), flow("x - x^2", "x")
    closed = pn.moment_equations(model, closure="lognormal")
    assert not closed.unclosed
    assert sp.simplify(closed[x**2] - 3 * E(x**2) + 2 * (E(x**2) / E(x)) ** 3) == 0
    own = pn.moment_equations(model, closure=lambda powers, known: known[(2,)] * known[(1,)])
    assert own[x**2] == 3 * E(x**2) - 2 * E(x) * E(x**2)


def test_a_higher_expansion_follows_a_rate_that_is_no_polynomial():
    gaps = [
        abs(
            pn.analyze(GOMPERTZ, closure="lognormal", expansion=n).stationary_mean.item()
            - np.exp(-1 / 16)
        )
        for n in (1, 2)
    ]
    assert gaps[1] < gaps[0] / 5


def test_a_failing_closure_says_so():
    model = flow("x*(1 - x)", "x")
    with pytest.warns(
        pn.PopnoiseWarning, match="normal (diverges|gives a negative variance) by t ="
    ):
        assert pn.moments(
            model, [0.1, 50], closure="normal"
        ).ensemble_mean.isnull().values.tolist() == [[False, True]]
    with pytest.warns(pn.PopnoiseWarning, match="closure normal"):
        assert pn.analyze(model, closure="normal").cv2.isnull().all()
    with pytest.raises(pn.PopnoiseError, match="above zero"):
        pn.moments("lotka_volterra", [1], closure="lognormal", initial={"X": 0})


def test_trust():
    with pytest.warns(pn.PopnoiseWarning, match="noise is not small at sigma2 = 1"):
        pn.analyze("variable_risk", parameters={"sigma2": [0.01, 1], "CV": 1.76})
    with pytest.warns(pn.PopnoiseWarning, match="near the boundary"):
        pn.analyze("power_law", parameters={"f_p": 0.98, "sigma": 1e-4})
    with warnings.catch_warnings(action="error"):
        pn.analyze("variable_risk")
        pn.analyze("variable_risk", parameters={"sigma2": 1}, check=False)


def test_the_intervals_of_compare_cover_an_exact_value():
    model = pn.Model(initial={"x": 5}, environment={"r": ou(5, 0.2, 0.4)}, drift={"x": "r - x"})
    intervals = np.array(
        [pn.compare(model, closures=[], paths=64, seed=seed).cv2_interval[0] for seed in range(200)]
    )
    exact = 0.4 / 1.2 / 25
    assert 0.90 <= np.mean((intervals[:, 0] < exact) & (exact < intervals[:, 1])) <= 0.98


def test_the_compare_command(cli, tmp_path):
    status, printed, _ = cli("compare", "type_iii", "--seed", 1, "--paths", 64)
    assert (status, [line.split()[0] for line in printed.splitlines()[1:7]]) == (
        0,
        ["lna", "next_order", "normal", "lognormal", "gamma", "simulation"],
    )
    assert (
        cli(
            "compare", "variable_risk", "--set", "sigma2=0.1,0.2", "--plot", "c.png", "-o", "c.csv"
        )[0]
        == 0
    )
    assert (tmp_path / "c.png").exists()
    assert (
        "ensemble_mean(X)"
        in cli("moments", "lotka_volterra", "--times", "0,1", "--closure", "gamma")[1]
    )


def test_a_map_without_noise_has_no_correction():
    model = pn.Model(parameters={"r": 0.5}, initial={"N": 1}, update={"N": "N*exp(r*(1 - N))"})
    forms = pn.derive(model)
    assert forms.cv2_correction["N"] == forms.mean_correction["N"] == 0
