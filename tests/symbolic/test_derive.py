import numpy as np
import pytest
import sympy as sp
from scipy import integrate, linalg
from support import ROOT, at, ignoring, ou, positive

import popnoise as pn
from popnoise import E
from popnoise.errors import TrustWarning

YEARS = {"R_t": {"kind": "lognormal", "mean": "R", "variance": "v"}}
MODELS = {
    **{
        name: pn.load(name)
        for name in ("type_iii", "power_law", "variable_risk", "type_iii_parasitoid")
    },
    "ricker": pn.load(ROOT / "examples/ricker.toml"),
    "refuge": pn.Model(
        parameters=positive(R=2, v=0.01, c=1) | {"q": {"value": 0.35, "min": 0, "max": 1}},
        initial={"H": 1, "P": 1},
        environment=YEARS,
        define={"f": "q + (1 - q)*exp(-c*P)"},
        update={"H": "R_t*H*f", "P": "R_t*H*(1 - f)"},
    ),
    "rosenzweig": pn.Model(
        parameters=positive(r=1, K=2, a=1, b=1, d=0.4, s=0.05),
        initial={"x": 1, "y": 1},
        drift={"x": "r*x*(1 - x/K) - a*x*y/(b + x)", "y": "a*x*y/(b + x) - d*y"},
        diffusion={"x": {"w1": "s*x"}, "y": {"w1": "s*y/2", "w2": "s*y"}},
    ),
    "quadratic": pn.Model(
        parameters=positive(i=1, r=1, s=0.1),
        initial={"x": 1},
        drift={"x": "i + r*x - x^2"},
        diffusion={"x": {"w": "s*x"}},
        calculus="stratonovich",
    ),
    "sirs": pn.Model(
        parameters=positive(b=2, g=1, w=0.5, s=0.1),
        initial={"S": 0.9, "I": 0.1, "R": 0},
        environment={"beta": ou("b", 1, "s")},
        drift={"S": "w*R - beta*S*I", "I": "beta*S*I - g*I", "R": "g*I - w*R"},
    ),
    "implicit": pn.Model(
        parameters=positive(a=2, s=0.1),
        initial={"x": 1},
        drift={"x": "a*exp(-x) - x"},
        diffusion={"x": {"w": "s"}},
    ),
    "chain": pn.Model(
        parameters=positive(
            r0=4, k=1, a1=1, a2=1.1, a3=1.2, d1=0.3, d2=0.2, d3=0.4, e=0.9, g=1, s=0.1
        ),
        initial=dict.fromkeys(["x1", "x2", "x3", "x4"], 1),
        environment={"r": ou("r0", "g", "s")},
        drift={
            "x1": "x1*(r - k*x1 - a1*x2)",
            "x2": "x2*(e*a1*x1 - d1 - a2*x3)",
            "x3": "x3*(e*a2*x2 - d2 - a3*x4)",
            "x4": "x4*(e*a3*x3 - d3)",
        },
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_closed_forms_equal_the_numerical_route(name):
    model = MODELS[name]
    forms, theory = pn.derive(model), pn.analyze(model, check=False)
    values = {
        **model.parameters,
        **{f"{x}_star": theory.equilibrium.sel(state=x).item() for x in model.states},
    }
    first, last = model.states[0], model.states[-1]
    assert bool(forms.stability.subs(values)) is theory.stable.item() is True
    for formula, number in [
        (forms.equilibrium[last], theory.equilibrium.sel(state=last)),
        (forms.cv2[last], theory.cv2.sel(state=last)),
        (forms.covariance[first, last], theory.covariance.sel(state=first, other=last)),
        (forms.correlation[first, last], theory.correlation.sel(state=first, other=last)),
    ]:
        assert at(formula, values) == pytest.approx(number.item(), rel=1e-9, abs=1e-13)
    assert bool(forms.equilibrium_equations) == (name == "implicit")


@pytest.mark.parametrize("name", ["power_law", "rosenzweig", "variable_risk", "ricker", "sirs"])
def test_lags_and_spectra_as_formulas(name):
    model = MODELS[name]
    forms, x, y = pn.derive(model), model.states[0], model.states[-1]
    theory = pn.analyze(model, lags=[-2, 3], frequencies=[0.2], check=False).sel(state=x, other=y)
    general = forms.cross_correlation(x, y).subs("tau", 3)
    values = {key: sp.nsimplify(value) for key, value in model.parameters.items()}
    for lag, formula in (3, general), (-2, forms.cross_correlation(x, y, -2)):
        assert at(formula, values) == pytest.approx(theory.cross_correlation.sel(lag=lag).item())
    assert at(forms.spectrum(x), {**values, "nu": 0.2}) == pytest.approx(theory.spectrum.item())


@pytest.mark.parametrize(("name", "limit"), [("power_law", 30), ("type_iii_parasitoid", 0.5)])
def test_the_spectrum_integrates_to_the_variance(name, limit):
    frequencies = np.linspace(-limit, limit, 6001)
    theory = pn.analyze(name, frequencies=frequencies).isel(state=0, other=0)
    assert integrate.trapezoid(theory.spectrum, frequencies) == pytest.approx(
        theory.covariance.item(), 1e-5
    )


def test_analyze_equals_scipy_on_a_jacobian_worked_by_hand():
    a = np.array([[-1.0, -0.7, 1.0], [3.0, -0.3, 0.0], [0.0, 0.0, -1.0]])
    theory = pn.analyze("power_law")
    expected = linalg.solve_continuous_lyapunov(a, -np.diag([0, 0, 0.04]))
    np.testing.assert_allclose(theory.covariance, expected, rtol=1e-10)
    assert sorted(theory.eigenvalues.values, key=np.imag) == pytest.approx(
        sorted(linalg.eigvals(a[:2, :2]), key=np.imag)
    )


def test_type_iii_cross_correlation():
    theory = pn.analyze("type_iii_parasitoid", lags=range(4)).sel(state="H", other="P")
    np.testing.assert_allclose(
        theory.cross_correlation, [-0.0255, 0.6912, 0.4511, -0.2365], atol=5e-5
    )


@ignoring("the noise is not small")
def test_a_large_sweep_equals_the_closed_form_and_is_nan_where_unstable():
    from popnoise.generated import type_iii

    T_h, c = np.linspace(0.01, 0.9, 70), np.geomspace(0.01, 100, 40)
    with pytest.warns(TrustWarning, match="near the boundary of stability"):
        theory = pn.analyze("type_iii", parameters={"T_h": T_h, "c": c})
    assert theory.cv2.dims == ("T_h", "c", "state")
    np.testing.assert_array_equal(theory.stable, np.broadcast_to(T_h[:, None] < 0.5, (70, 40)))
    np.testing.assert_allclose(
        theory.cv2.sel(state="h"), type_iii.cv2_h(T_h=T_h[:, None], c=c), rtol=1e-9
    )


def test_the_stable_equilibrium_nearest_the_start_is_chosen():
    model = pn.Model(initial={"x": 1.4}, drift={"x": "-(x - 1)*(x - 2)*(x - 4)"})
    assert pn.analyze(model).equilibrium.item() == pytest.approx(1)
    assert pn.analyze(model, initial={"x": 2.6}).equilibrium.item() == pytest.approx(4)
    assert pn.analyze(model).equilibria == 3


def test_no_positive_equilibrium():
    model = pn.Model(parameters={"a": -1}, initial={"x": 1}, drift={"x": "x*(a - x)"})
    for call in pn.analyze, pn.derive:
        with pytest.raises(pn.PopnoiseError, match="all states positive"):
            call(model)
    with pytest.warns(pn.PopnoiseWarning, match="1 of 2 points"):
        theory = pn.analyze(model, parameters={"a": [-1, 3]})
    np.testing.assert_allclose(theory.equilibrium[:, 0], [np.nan, 3])


def test_past_its_budget_derive_points_to_analyze():
    n = range(7)
    model = pn.Model(
        parameters={f"a{i}{j}": 1 if i == j else 0.05 for i in n for j in n},
        initial={f"x{i}": 1 for i in n},
        drift={f"x{i}": f"x{i}*(1" + "".join(f" - a{i}{j}*x{j}" for j in n) + ")" for i in n},
        diffusion={"x0": {"w": 0.1}},
    )
    with pytest.raises(pn.PopnoiseError, match="use analyze"):
        pn.derive(model, budget=0.3)
    assert pn.analyze(model).equilibrium.values == pytest.approx(1 / 1.3)


def test_open_moments_of_any_order():
    x, a, s = sp.symbols("x a s")
    model = pn.Model(
        parameters={"a": 1, "s": 1},
        initial={"x": 1},
        drift={"x": "a*x - x^2"},
        diffusion={"x": {"w": "s*x"}},
    )
    equations = pn.moment_equations(model, order=4)
    assert sp.expand(equations[x**4] - (4 * a + 6 * s**2) * E(x**4) + 4 * E(x**5)) == 0
    assert equations.unclosed == [E(x**5)]
