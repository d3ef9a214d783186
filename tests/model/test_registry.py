"""Every function of the registry, on every kind of number, against mpmath."""

import decimal
import itertools

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from support import imported

import popnoise as pn
from popnoise.claims.points import as_precise
from popnoise.model.formulas.balls import Fault
from popnoise.model.formulas.evaluate import evaluate_in_balls, evaluate_precisely
from popnoise.model.formulas.parser import parse
from popnoise.model.formulas.registry import BY_SPELLING, REGISTRY
from popnoise.numeric.intervals import Interval
from popnoise.templates.kernels.simd import elementary, exponentials, lanes

VALUES = [-7.25, -1.5, -0.3, 1e-30, 0.3, 2.0, 41.5]
NAMES = {name: sp.Symbol(name) for name in "xy"}


@pytest.mark.parametrize("function", REGISTRY, ids=lambda function: function.name)
def test_all_implementations_agree(function):
    assert callable({**vars(lanes), **vars(exponentials), **vars(elementary)}[f"_{function.name}"])
    compared = 0
    for point in itertools.product(
        VALUES[:: 1 + (function.arguments == 4)], repeat=function.arguments or 2
    ):
        with mpmath.workdps(150), decimal.localcontext(decimal.Context(prec=100, traps=[])):
            exact = function.precisely(*map(mpmath.mpf, point))
            in_decimals = function.in_decimals(*map(decimal.Decimal, point))
            with np.errstate(all="ignore"):
                on_arrays = function.on_arrays(*map(np.asarray, point))
            if mpmath.isnan(exact):
                assert not in_decimals.is_finite()
                assert not np.isfinite(on_arrays)
            elif abs(exact) < 1e300:
                compared += 1
                assert abs(mpmath.mpf(str(in_decimals)) - exact) <= 1e-60 * abs(exact)
                assert on_arrays == pytest.approx(float(exact), rel=1e-13, abs=1e-300)
    assert compared >= 4


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_no_function_switches_the_protection_against_cancellation_off(backend, tmp_path):
    calls = {
        name: parse(f"{name}({', '.join(['y', '1.5', '2'][: x.arguments or 2])})", NAMES)
        for name, x in BY_SPELLING.items()
    } | {"less": parse("y < 3", NAMES), "cot": parse("tan(pi/2 - y)", NAMES)}
    small = parse("sqrt(x^2 + 1) - x", NAMES)
    evaluators = [pn.Evaluator(f"with_{name}", "", small * x, "xy") for name, x in calls.items()]
    module = imported(pn.Supplement("m", "", evaluators).write(tmp_path, backend=backend))
    for name, call in calls.items():
        wanted = 5e-10 * float(call.subs("y", sp.Rational(5, 4)))
        assert getattr(module, f"with_{name}")(1e9, 1.25) == pytest.approx(wanted, 1e-13), name


@pytest.mark.parametrize("function", REGISTRY, ids=lambda function: function.name)
def test_intervals_hold_every_value(function):
    random, count = np.random.default_rng(1), function.arguments or 2
    centres = random.normal(size=(count, 2000)) * random.choice([0.3, 3, 30], (count, 2000))
    widths = random.exponential(size=centres.shape) * random.choice([0, 0.01, 2], centres.shape)
    inside = centres + widths * random.uniform(-1, 1, (50, *centres.shape))
    with np.errstate(all="ignore"):
        low, high = function.on_intervals(*map(Interval, centres - widths, centres + widths))
        values = function.on_arrays(*np.moveaxis(inside, 1, 0))
    assert (np.isfinite(low) & np.isfinite(high)).mean() > 0.1
    assert ((low <= values) & (values <= high) | np.isnan(low) | np.isnan(high)).all()


@pytest.mark.parametrize("function", [x for x in REGISTRY if x.on_balls], ids=lambda x: x.name)
def test_balls_hold_the_value(function):
    formula = function.node(
        *list(NAMES.values())[: function.arguments or 2],
        *[sp.S(3)] * (function.arguments == 3),
        *function.trailing,
    )
    for point in itertools.product(VALUES, repeat=2):
        values = dict(zip(NAMES, point, strict=True))
        (ball,) = evaluate_in_balls(
            [formula], {k: fmpq(*x.as_integer_ratio()) for k, x in values.items()}
        )
        with mpmath.workdps(120):
            (exact,) = evaluate_precisely([formula], values)
            assert isinstance(ball, Fault) == mpmath.isnan(exact)
            assert mpmath.isnan(exact) or abs(as_precise(ball) - exact) <= 1e-80 * abs(exact)
