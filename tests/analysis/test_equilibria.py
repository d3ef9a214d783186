"""Small models on which trusting one positive equilibrium goes wrong."""

import math

import libsbml
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, optimize
from support import assert_mean, at, ignoring, imported, positive

import popnoise as pn

UNIT = {"w": 1}
BUDWORM = pn.Model(
    parameters=positive(r=0.5, s=0.05),
    initial={"N": 3},
    drift={"N": "r*N*(1 - N/10) - N^2/(1 + N^2)"},
    diffusion={"N": {"w": "s*N"}},
)
PREDATION = pn.Model(
    parameters=positive(K=6),
    initial={"N": 1, "P": 1},
    drift={"N": "N*(1 - N/K) - N*P/(1 + N)", "P": "0.6*N*P/(1 + N) - 0.3*P"},
)
ALLEE = pn.Model(
    parameters=positive(r=0.5, A=20, K=100, s=0.1),
    initial={"N": 90},
    drift={"N": "r*N*(N/A - 1)*(1 - N/K)"},
    diffusion={"N": {"w": "s"}},
)


def network(initial, *reactions, **more):
    return pn.Model(
        initial=initial, reactions={f"r{k}": x for k, x in enumerate(reactions)}, **more
    )


def evaluators(model, tmp_path, backend="numpy"):
    return imported(pn.generate(model, tmp_path / "m.py", backend=backend))


def test_a_signed_state(tmp_path):
    model = pn.Model(initial={"x": 0}, drift={"x": "-x"}, diffusion={"x": UNIT})
    theory, forms = pn.analyze(model), pn.derive(model)
    assert (theory.stationary_mean.item(), theory.covariance.item()) == (0, 0.5)
    assert (forms.equilibrium["x"], forms.covariance["x", "x"]) == (0, sp.S.Half)
    assert "variance(x) = 1/2" in forms.text()
    assert evaluators(model, tmp_path).covariance_x_x() == 0.5


@pytest.mark.parametrize(
    ("start", "count"),
    [(1, 1), (-1, 2), (0, 2), ({"value": 1, "min": -math.inf}, 2), ({"value": 1, "max": 1.5}, 0)],
)
def test_the_domain_decides_what_is_listed(start, count):
    found = pn.equilibria(pn.Model(initial={"x": start}, drift={"x": "x^2 - 4"}))
    assert found.equilibrium.values.ravel().tolist() == [-2, 2][2 - count :]
    assert found.complete


def test_the_right_root_of_a_square():
    model = pn.Model(
        parameters=positive(K=100, a=1), initial={"N": 30}, drift={"N": "N*(log(N/K)^2 - a)"}
    )
    forms, (K, a) = pn.derive(model), sp.symbols("K a")
    assert forms.equilibrium["N"] == K * sp.exp(-sp.sqrt(a))
    assert forms.stability == sp.true
    assert "True" not in forms.text()
    found = pn.equilibria(model)
    np.testing.assert_allclose(found.equilibrium[:, 0], 100 * np.exp([-1, 1]), 1e-13)
    assert (found.stable.values.tolist(), found.complete.item()) == ([True, False], False)


def test_rounding_is_no_root():
    model = network({"S": 990, "I": 10}, "S + I -> 2 I @ 0.5*S*I/1000", "I -> S @ I")
    for call in pn.analyze, pn.derive:
        with pytest.raises(
            pn.PopnoiseError, match=r"there is no .* only S = 1000, I = 0 \(stable\)"
        ):
            call(model)
    assert pn.equilibria(model).equilibrium.values.tolist() == [[1000, 0]]
    assert pn.analyze(model, at={"I": 0}).eigenvalues.item() == -0.5


def test_a_rate_that_has_saturated_is_no_root():
    model = pn.Model(
        parameters={"v": 2, "c": 2}, initial={"S": 1}, drift={"S": "v - c*(1 - exp(-S))"}
    )
    assert pn.equilibria(model).sizes["branch"] == 0
    with pytest.raises(pn.PopnoiseError, match="found no"):
        pn.analyze(model)
    assert pn.analyze(model, parameters={"v": 2 - 1e-12}).equilibrium.item() == pytest.approx(
        math.log(2e12), 1e-12
    )


def test_fast_beside_slow():
    model = pn.Model(
        initial={"X": 1, "R": 1}, drift={"X": "1 - 1e-7*X", "R": "X - 1e6*R"}, diffusion={"X": UNIT}
    )
    theory = pn.analyze(model, lags=[1e7], frequencies=[0]).sel(state="X", other="X")
    assert theory.stable
    assert theory.covariance == pytest.approx(5e6, 1e-12)
    assert theory.cross_correlation.item() == pytest.approx(math.exp(-1), 1e-12)
    assert theory.spectrum.item() == pytest.approx(1e14, 1e-12)


@pytest.mark.parametrize("supply", ["1e-3", "1e-3*exp(-1e-30*B)"])
def test_fast_beside_slow_in_a_network(supply):
    reactions = f"-> A @ {supply}", "A -> B @ 1e6*A", "B -> A @ 1e6*B", "B -> @ 1e-5*B"
    model = network({"A": 0, "B": 0}, *reactions)
    theory = pn.analyze(model)
    assert theory.equilibria == pn.equilibria(model).sizes["branch"] == 1
    np.testing.assert_allclose(theory.equilibrium, [100 + 1e-9, 100], 1e-14)
    np.testing.assert_allclose(
        theory.covariance, np.diag(theory.equilibrium), 1e-12, 1e-10
    )  # Poisson


def test_a_conserved_sum_with_parameters_as_weights():
    model = pn.Model(
        parameters=positive(q=1, V1=1, V2=4),
        initial={"a": 10, "b": 0},
        drift={"a": "q*(b - a)/V1", "b": "q*(a - b)/V2"},
        diffusion={"a": {"w": "1/V1"}, "b": {"w": "-1/V2"}},
    )
    theory, forms = pn.analyze(model, parameters={"V2": [4, 9]}), pn.derive(model)
    np.testing.assert_allclose(theory.equilibrium, [[2, 2], [1, 1]])
    np.testing.assert_allclose(
        theory.covariance[0], np.array([[1, -1 / 4], [-1 / 4, 1 / 16]]) / 2.5
    )
    assert at(forms.equilibrium["b"], model.parameters) == pytest.approx(2)
    assert at(forms.covariance["a", "a"], model.parameters) == pytest.approx(0.4)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("declare", [positive, dict])
def test_evaluators_take_the_limit_where_a_term_is_switched_off(backend, declare, tmp_path):
    model = network(
        {"N": 5}, "-> N @ h", "N -> @ d*N + c*N^2", parameters=declare(h=10, d=1, c=0.1)
    )
    module = evaluators(model, tmp_path, backend)
    assert (module.equilibrium_N(c=0), module.stable(c=0), module.cv2_N(c=0)) == (10, True, 0.1)
    assert module.equilibrium_N(d=0) == pytest.approx(10)
    assert not module.stable(h=0)
    assert not module.stable(c=0, d=0)


def test_no_limit_is_taken_where_stability_is_lost(tmp_path):
    model = pn.Model(
        parameters=positive(r=1, c=0.1, d=0.5),
        initial={"N": 1, "P": 1},
        drift={"N": "N*(r - c*N - P)", "P": "P*(N - d)"},
        diffusion={"N": {"w": "0.1*N"}},
    )
    module = evaluators(model, tmp_path)
    assert module.stable(c=[0.1, 0]).tolist() == [True, False]
    assert module.equilibrium_P(c=0) == 1
    assert np.isnan(module.covariance_N_P(c=0))


def test_a_power_at_zero():
    reactions = "-> X @ 10", "X -> @ X", "-> Y @ X^n", "Y -> @ Y"
    model = network({"X": 0, "Y": 0}, *reactions, parameters={"n": 1})
    mean = pn.moments(model, [2], closure="normal").ensemble_mean.sel(state="Y").item()
    assert mean == pytest.approx(10 * (1 - 3 * math.exp(-2)), 1e-8)


@pytest.fixture
def reversible(tmp_path):
    def load(law):
        document = libsbml.SBMLDocument(2, 4)
        model = document.createModel()
        model.createCompartment().setId("cell")
        for name, amount in ("A", 40), ("B", 0):
            species = model.createSpecies()
            species.setId(name), species.setCompartment("cell"), species.setInitialAmount(amount)
        reaction = model.createReaction()
        reaction.setId("exchange")
        reaction.createReactant().setSpecies("A"), reaction.createProduct().setSpecies("B")
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(law))
        libsbml.writeSBMLToFile(document, str(tmp_path / "m.xml"))
        return pn.load(tmp_path / "m.xml")

    return load


@pytest.mark.parametrize("law", ["A - 3*B", "cell*(A/3 - B)/(2 + A + B)"])
def test_a_reversible_reaction_is_split(reversible, law):
    model = reversible(law)
    assert pn.analyze(model).covariance[0, 0] == pytest.approx(7.5)
    counts = pn.simulate(model, [400], paths=4000, seed=1)["A"].values
    assert_mean((counts - 30) ** 2, 7.5)


def test_a_net_rate_that_cannot_be_split_has_no_noise_but_an_ode(reversible):
    model = reversible("tanh(A - 3*B)")
    assert pn.simulate(model, [50], method="ode")["A"].item() == pytest.approx(30)
    for call in (
        pn.analyze,
        pn.moment_equations,
        lambda x: pn.derive(x).cv2["A"],
        lambda x: pn.moments(x, [1]),
        *(lambda x, m=m: pn.simulate(x, [1], method=m) for m in ("exact", "langevin", "tau_leap")),
    ):
        with pytest.raises(pn.PopnoiseError, match="'exchange' has only a net rate"):
            call(model)
    with pytest.warns(pn.PopnoiseWarning, match="'exchange' has only a net rate"):
        found = pn.equilibria(model)
    assert found.stable.all()
    assert found.cv2.isnull().all()


def test_a_propensity_that_is_negative_at_rest():
    model = network({"X": 5}, "-> X @ 10", "-> X @ 2 - X")
    for call in pn.analyze, pn.derive:
        with pytest.raises(pn.PopnoiseError, match="'r1' is negative at the equilibrium X = 12"):
            call(model)


def test_two_stable_states():
    found = pn.equilibria(BUDWORM)
    np.testing.assert_allclose(found.equilibrium[:, 0], [0, 4 - 11**0.5, 2, 4 + 11**0.5], 1e-15)
    assert (found.stable.values.tolist(), found.complete.item()) == (
        [False, True, False, True],
        True,
    )
    with pytest.warns(
        pn.PopnoiseWarning, match=r"paths go to N = 7.3166.* for N = 0.68338.* N = 2 \(unstable"
    ):
        pn.analyze(BUDWORM)
    assert pn.analyze(BUDWORM, at={"N": 7}).cv2.item() == found.cv2[3]
    assert pn.analyze(BUDWORM, initial={"N": 1}).cv2.item() == found.cv2[1]


@ignoring("the noise is not small")  # near the fold
@pytest.mark.parametrize(
    "values", [np.linspace(0.3, 0.7, 41), np.linspace(0.3, 0.7, 4001), [0.3, 0.7]], ids=len
)
def test_a_sweep_that_jumps_says_so_and_its_plot_is_broken(values):
    with pytest.warns(pn.PopnoiseWarning, match="jumps to another branch"):
        theory = pn.analyze(BUDWORM, parameters={"r": values}, initial={"N": 0.1})
    (first,) = np.flatnonzero(theory.branch_changed)
    assert values[first - 1] < 0.559525 < values[first]
    _, (ax,) = pn.plots.panels(1, 1)
    assert np.isnan(pn.plots.noise(theory, ax=ax).lines[0].get_ydata()[first])


def test_a_coarse_sweep_along_one_branch_is_no_jump():
    theory = pn.analyze(ALLEE, parameters={"K": [30, 100, 1000]})
    assert theory.equilibrium[:, 0].values.tolist() == [30, 100, 1000]
    assert not theory.branch_changed.any()


def test_the_folds_of_the_budworm():
    diagram = pn.bifurcations(BUDWORM, "r", (0.1, 0.8))
    N = np.sort(np.roots([1, -5, 0, 5]))[1:]  # where r(N) = N/((1 + N^2)(1 - N/10)) turns
    np.testing.assert_allclose(
        diagram.critical_value, np.sort(N / (1 + N**2) / (1 - N / 10)), 1e-10
    )
    assert diagram.kind.values.tolist() == ["fold", "fold"]
    assert diagram.sizes["branch"] == 2
    low = diagram.isel(branch=1, state=0).dropna("point", subset=["variance"])
    low = low.isel(point=low.equilibrium < 1.2).sortby("r")
    assert low.return_rate[-1] < 0.01 * low.return_rate.max()
    np.testing.assert_allclose(
        low.variance, (0.05 * low.equilibrium) ** 2 / (2 * low.return_rate), 1e-7
    )
    np.testing.assert_allclose(low.autocorrelation, np.exp(-low.return_rate))


@pytest.mark.parametrize(
    ("model", "limits", "special"),
    [
        (PREDATION, (0.5, 6), {"branch": 1, "hopf": 3}),
        ({"update": {"x": "x*exp(K*(1 - x))"}}, (0.5, 3), {"flip": 2}),
        (
            {"update": {"x": "K*x*(1 - y)", "y": "x"}},
            (0.5, 2.5),
            {"branch": 1, "neimark_sacker": 2},
        ),
        ({"drift": {"x": "K/(1 + y^2) - x", "y": "K/(1 + x^2) - y"}}, (0.5, 4), {"branch": 2}),
        ({"drift": {"x": "1e-6*K - (x - 2)^2 - 1e-6"}}, (0, 3), {"fold": 1}),
    ],
)
def test_special_points(model, limits, special):
    if isinstance(model, dict):
        (section,) = model.values()
        model = pn.Model(parameters={"K": 1}, initial=dict.fromkeys(section, 0.5), **model)
    diagram = pn.bifurcations(model, "K", limits)
    assert diagram.kind.values.tolist() == list(special)
    np.testing.assert_allclose(diagram.critical_value, list(special.values()), 1e-8)


def test_a_closed_branch_and_two_folds_near_a_cusp():
    ring = pn.Model(parameters={"p": 0}, initial={"x": 3}, drift={"x": "1 - p^2 - (x - 3)^2"})
    diagram = pn.bifurcations(ring, "p", (-2, 2))
    assert diagram.sizes["branch"] == 1
    np.testing.assert_allclose(diagram.critical_value, [-1, 1], 1e-10)
    cusp = pn.Model(
        parameters={"p": 0}, initial={"x": 3}, drift={"x": "p + 3e-4*(x - 3) - (x - 3)^3"}
    )
    np.testing.assert_allclose(
        pn.bifurcations(cusp, "p", (-1, 1)).critical_value, [-2e-6, 2e-6], 1e-6
    )


def test_an_unforced_cycle():
    def rates(_, x):
        return [x[0] * (1 - x[0] / 6 - x[1] / (1 + x[0])), x[1] * (0.6 * x[0] / (1 + x[0]) - 0.3)]

    path = integrate.solve_ivp(
        rates, (0, 600), [1, 1], "DOP853", rtol=1e-12, atol=1e-14, events=lambda _, x: x[0] - 1
    )
    period = path.t_events[0][-1] - path.t_events[0][-3]
    own, given = pn.cycles(PREDATION), pn.cycles(PREDATION, period=33.15)
    assert own.period == pytest.approx(period, 1e-8)
    assert given.period == own.period
    assert (own.orbit_length, own.lyapunov, given.lyapunov) == (1, 0, 0)
    assert own.floquet[0].item() == pytest.approx(1, 1e-6)


def test_unforced_cycles_on_both_sides_of_a_hopf_point():
    with pytest.warns(pn.PopnoiseWarning, match="no limit cycle at 1 points, first at K = 2"):
        swept = pn.cycles(PREDATION, parameters={"K": [2, 3.001, 6]})
    at_hopf = 2 * np.pi / 0.1**0.5
    np.testing.assert_allclose(swept.period, [np.nan, at_hopf, 33.152416], 1e-3)
    assert swept.lyapunov[0] < 0


def test_branches_that_trade_places(tmp_path):
    forms, module = pn.derive(ALLEE), evaluators(ALLEE, tmp_path)
    assert [str(branch.equilibrium["N"]) for branch in forms.branches] == ["K", "A"]
    assert [str(branch.stability) for branch in forms.branches] == ["-A + K > 0", "A - K > 0"]
    for K in 10, 100:
        theory = pn.analyze(ALLEE, parameters={"K": K})
        assert (
            at(forms.equilibrium["N"], {**ALLEE.parameters, "K": K})
            == max(K, 20)
            == module.equilibrium_N(K=K)
        )
        assert at(forms.cv2["N"], {**ALLEE.parameters, "K": K}) == pytest.approx(theory.cv2.item())
        assert module.cv2_N(K=K) == pytest.approx(theory.cv2.item())
    assert not module.stable(K=20)


def test_boundary_equilibria_and_invasion():
    model = pn.Model(
        parameters=positive(beta=1, sigma=0.3, gamma=0.2, mu=0.01),
        initial={"S": 0.5, "E": 0.1, "I": 0.1, "R": 0.1},
        drift={
            "S": "mu - beta*S*I - mu*S",
            "E": "beta*S*I - (sigma + mu)*E",
            "I": "sigma*E - (gamma + mu)*I",
            "R": "gamma*I - mu*R",
        },
    )
    forms = pn.derive(model, at={"I": 0})
    assert list(forms.equilibrium.values()) == [1, 0, 0, 0]
    rate = optimize.brentq(lambda x: (x + 0.31) * (x + 0.21) - 0.3, 0, 1)
    assert at(forms.invasion["I"], model.parameters) == pytest.approx(rate)
    assert [
        bool(forms.stability.subs({**model.parameters, "beta": x})) for x in (0.216, 0.218)
    ] == [True, False]
    assert pn.derive(PREDATION, at={"P": 0}).invasion["P"].subs("K", 3) == sp.Rational(3, 20)
    with pytest.raises(pn.PopnoiseError, match="S is present"):
        forms.invasion["S"]
    with pytest.raises(pn.PopnoiseError, match="no isolated equilibrium has N = 100 for all"):
        pn.derive(ALLEE, at={"N": 100})
    assert str(pn.derive(ALLEE, at={"N": "A"}).stability) == "A - K > 0"


def test_statistics_of_a_recorded_total():
    model = network(
        {"a": 10, "b": 10},
        *("-> a @ 30", "a -> b @ a", "b -> @ b/2"),
        define={"total": "a + b", "share": "a/total"},
        record=["total", "share"],
    )
    theory = pn.analyze(model)
    np.testing.assert_allclose(np.diag(theory.covariance), [30, 60, 90, 2 / 9 / 90])
    assert pn.derive(model).cv2["total"] == sp.Rational(1, 90)
    np.testing.assert_allclose(
        pn.analyze(model, closure="normal").cv2, [1 / 30, 1 / 60, 1 / 90, np.nan]
    )


def test_a_size_of_moment_equations_that_cannot_be_finished():
    model = network({f"x{k}": 1 for k in range(50)}, *(f"x{k} -> @ x{k}^2" for k in range(50)))
    for closure in None, "normal":
        with pytest.raises(pn.PopnoiseError, match="lower the order"):
            pn.moment_equations(model, order=50, closure=closure)
