"""Random models whose equilibria are planted, against those and linear algebra in mpmath."""

import itertools
import math
import random
from dataclasses import dataclass

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import imported

import popnoise as pn

R, a = sp.Rational, sp.Symbol("a")
pytestmark = pytest.mark.filterwarnings("ignore::popnoise.PopnoiseWarning")


@dataclass
class Planted:
    kind: str
    states: list
    rates: list
    noise: list  # the variance of each state's own noise
    equilibria: list  # formulas in a
    signed: bool
    sections: dict


def planted(seed):
    """The first state has chosen roots. The others follow it, and act back on it away from rest."""
    rng = random.Random(seed)
    kind, n = ("flow", "map", "network")[seed % 3], rng.choice([1, 1, 2, 2, 3, 4])
    signed, wide = kind != "network" and rng.random() < 0.3, rng.random() < 0.4
    xs = sp.symbols(f"x:{n}")
    scales = [R(10) ** (rng.randint(-9, 9) if wide else rng.randint(0, 2)) for _ in xs]
    speeds = [R(10) ** (rng.randint(-6, 6) if wide and kind != "map" else -1) for _ in xs]
    ys = [x / scale for x, scale in zip(xs, scales, strict=True)]
    roots = [R(k, 4) for k in rng.sample([k for k in range(-6, 12) if k], rng.randint(1, 3))]
    if rng.random() < 0.3:
        roots.append(roots[-1] * (1 + R(1, 10 ** rng.randint(2, 6))))
    roots[0] *= a + R(1, 97)
    if rng.random() < 0.5:
        roots.append(R(0))
    first = rng.choice([-1, -1, 1]) * sp.prod(ys[0] - root for root in roots)
    if kind == "network" and first.subs({xs[0]: 0, a: 1}) < 0:
        first = -first
    links = [(R(rng.randint(1, 8), 4), R(rng.randint(0, 3), 2)) for _ in xs[1:]]
    rest = [c * x + d - y for (c, d), x, y in zip(links, ys, ys[1:], strict=False)]
    if rest:
        first += R(rng.randint(-8, 8), 4) * ys[0] * rest[-1]
    rates = [k * s * f for k, s, f in zip(speeds, scales, [first, *rest], strict=True)]
    equilibria = [
        [
            y * scale
            for y, scale in zip(
                itertools.accumulate(links, lambda y, link: link[0] * y + link[1], initial=root),
                scales,
                strict=True,
            )
        ]
        for root in roots
        if signed or root.subs(a, 1) >= 0
    ]
    names, loads = list(map(str, xs)), [scale / 1000 for scale in scales]
    noise = [load**2 for load in loads]
    if kind == "flow":
        sections = {
            "drift": dict(zip(names, rates, strict=True)),
            "diffusion": {x: {f"w{x}": load} for x, load in zip(names, loads, strict=True)},
        }
    elif kind == "map":
        rates = [x + rng.choice([3, 11]) * rate for x, rate in zip(xs, rates, strict=True)]
        sections = {
            "update": {x: f + sp.Symbol(f"e{x}") for x, f in zip(names, rates, strict=True)},
            "environment": {
                f"e{x}": {"kind": "normal", "mean": 0, "variance": v}
                for x, v in zip(names, noise, strict=True)
            },
        }
    else:
        reactions = {}
        for k, (x, rate) in enumerate(zip(xs, rates, strict=True)):
            terms = sp.Add.make_args(sp.expand(rate))
            gain = sum(term for term in terms if term.as_coeff_Mul()[0] > 0)
            loss = sp.expand(gain - rate)
            reactions |= {f"gain{k}": f"-> {x} @ {gain}", f"loss{k}": f"{x} -> @ {loss}"}
            noise[k] = gain + loss
        sections = {"reactions": reactions}
    return Planted(kind, xs, rates, noise, equilibria, signed, sections)


def linear_noise(case, formulas, value):
    """The equilibrium, and its covariance if it is stable."""
    state = [x.subs(a, value) for x in formulas]
    point, n = {a: value, **dict(zip(case.states, state, strict=True))}, len(state)
    with mpmath.workdps(80):
        exact = sp.Matrix(case.rates).jacobian(case.states).xreplace(point)
        values = mpmath.eig(mpmath.matrix(exact.evalf(80)))[0]
        growth = max(abs(x) - 1 if case.kind == "map" else x.real for x in values)
        if growth > -1e-50:
            return np.array(state, float), None
        one, product = sp.eye(n), sp.kronecker_product
        operator = (
            product(exact, exact) - sp.eye(n * n)
            if case.kind == "map"
            else product(exact, one) + product(one, exact)
        )
        source = sp.diag(*case.noise).xreplace(point).reshape(n * n, 1)
        solved = mpmath.lu_solve(
            mpmath.matrix(operator.evalf(80)), -mpmath.matrix(source.evalf(80))
        )
    return np.array(state, float), np.array(solved.tolist(), float).reshape(n, n)


def assert_covariance(seen, expected):
    sizes = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert (np.abs(np.asarray(seen) - expected) <= 1e-6 * sizes).all(), (seen, expected)


def model_of(case, start):
    low = {"min": -math.inf} if case.signed else {}
    return pn.Model(
        parameters={"a": {"value": 1, "min": 0}},
        initial={
            str(x): {"value": value, **low} for x, value in zip(case.states, start, strict=True)
        },
        **case.sections,
    )


def check(seed, folder):
    case = planted(seed)
    truth = sorted((linear_noise(case, x, 1) for x in case.equilibria), key=lambda x: x[0][0])
    candidates = [x for x in truth if x[1] is not None and (case.signed or x[0].all())]
    start = random.Random(seed).choice(candidates)[0] if candidates else np.ones(len(case.states))
    model = model_of(case, (start * (1 + 1e-9)).tolist())

    found = pn.equilibria(model)
    assert (found.complete, found.sizes["branch"]) == (True, len(truth))
    for k, (state, covariance) in enumerate(truth):
        np.testing.assert_allclose(found.equilibrium[k], state, 1e-11)
        assert found.stable[k] == (covariance is not None)
        if covariance is not None:
            assert_covariance(found.covariance[k], covariance)
    if not candidates:
        try:
            assert not pn.analyze(model).stable
        except pn.PopnoiseError:
            assert not any(case.signed or state.all() for state, _ in truth)
        return

    (covariance,) = (c for state, c in candidates if state is start)
    theory, forms = pn.analyze(model), pn.derive(model)
    np.testing.assert_allclose(theory.equilibrium, start, 1e-8)
    assert_covariance(theory.covariance, covariance)
    derived = [float(forms.equilibrium[str(x)].subs(a, 1)) for x in case.states]
    np.testing.assert_allclose(derived, start, 1e-12)
    assert float(forms.covariance["x0", "x0"].subs(a, 1)) == pytest.approx(covariance[0, 0], 1e-9)

    module = imported(pn.generate(model, folder / "planted.py", backend="numpy"))
    assert module.equilibrium_x0() == pytest.approx(start[0], 1e-9)
    for value in 1, R(3, 10), R(13, 10), 7:  # also beyond where branches trade places
        stable = [
            (state[0], covariance[0, 0])
            for state, covariance in (linear_noise(case, x, value) for x in case.equilibria)
            if covariance is not None and (case.signed or state.all())
        ]
        seen = module.equilibrium_x0(a=float(value)), module.covariance_x0_x0(a=float(value))
        assert module.stable(a=float(value)) == bool(stable)
        if stable:
            assert any(np.allclose(seen, pair, 1e-6, 0) for pair in stable), (seen, stable)
        else:
            assert np.isnan(seen[1])


@pytest.mark.parametrize("seed", [*range(12), 956, 1103])  # two with variances far apart
def test_planted_equilibria(seed, tmp_path):
    check(seed, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12, 2030))
def test_many_planted_equilibria(seed, tmp_path):
    check(seed, tmp_path)
