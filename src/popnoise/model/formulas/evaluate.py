"""The value of a formula, by walking its tree: on NumPy arrays, intervals, balls, or in mpmath.

Where a formula has no real value, the result is NaN, or among balls a `Fault`.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import flint
import mpmath
import numpy as np
import sympy as sp

from ...numeric import linear
from ...numeric.intervals import Interval, point
from . import balls
from .balls import Ball, Fault
from .digits import in_flint
from .registry import BY_NODE, ONLY_PRECISELY

# By the name of a node's SymPy class; and under "number", what converts a constant.
Operations = Mapping[str, Callable[..., Any]]

_POINT_WIDTH = 1e-9  # relative; an interval that is no wider counts as a point
_EIGENVALUE_ERROR = 1e-11  # that is assumed, relative to the largest
# A constant such as pi as a ball: its digits, and a radius that covers their rounding.
_BALL_DIGITS = 250
_BALL_RADIUS = "1e-245"


def _float(number: sp.Expr) -> np.float64:
    if not number.is_Rational:
        return np.float64(number)
    try:
        return np.float64(number.p / number.q)
    except OverflowError:
        return np.float64(math.inf if number.p > 0 else -math.inf)


def _precise(number: sp.Expr) -> Any:
    if number.is_Rational:
        return mpmath.mpf(number.p) / number.q
    return number._to_mpmath(mpmath.mp.prec)


def _enclosed(number: sp.Expr) -> Interval:
    value = _float(number)
    if number.is_Rational and math.isfinite(value) and sp.Rational(value) == number:
        return Interval(value, value)
    return Interval(*np.nextafter(value, [-np.inf, np.inf]))


def _decay_rate(discrete: Interval, *entries: Interval) -> Interval:
    """An estimate at points, to choose those that balls then decide. Over boxes it is not known."""
    low = np.array(np.broadcast_arrays(*(entry.low for entry in entries)))
    high = np.array(np.broadcast_arrays(*(entry.high for entry in entries)))
    size = math.isqrt(len(entries))
    values = linear.eigenvalues(low.reshape(size, size, -1).transpose(2, 0, 1))
    rate = -linear.growth(values, bool(discrete.low)).max(axis=1)
    is_point = (high - low <= _POINT_WIDTH * np.abs(low)).all(axis=0)
    error = np.where(is_point, _EIGENVALUE_ERROR * np.abs(values).max(axis=1), np.nan)
    return Interval(rate - error, rate + error)


_SHARED: Operations = {"Add": operator.add, "Mul": operator.mul, "Quotient": operator.truediv}
_ARRAYS = {"number": _float, **_SHARED, **{node: x.on_arrays for node, x in BY_NODE.items()}}
_PRECISE = {"number": _precise, **_SHARED, **{node: x.precisely for node, x in BY_NODE.items()}}
_PRECISE |= ONLY_PRECISELY
_INTERVALS: Operations = {
    "number": _enclosed,
    "DecayRate": _decay_rate,
    **_SHARED,
    **{node: x.on_intervals for node, x in BY_NODE.items()},
}


def _ball(number: sp.Expr) -> Ball:
    if number.is_Rational:
        return flint.fmpq(number.p, number.q)
    if number.is_NumberSymbol:
        return flint.arb(str(number.evalf(_BALL_DIGITS)), _BALL_RADIUS)
    return Fault.UNREAL


def _passing_faults(function: Callable[..., Ball]) -> Callable[..., Ball]:
    def apply(*arguments: Ball) -> Ball:
        if faults := [x for x in arguments if isinstance(x, Fault)]:
            return max(faults)
        result = function(*arguments)
        return Fault.UNSURE if isinstance(result, flint.arb) and not result.is_finite() else result

    return apply


_BALL_FUNCTIONS: Operations = {
    "Add": operator.add,
    "Mul": operator.mul,
    "erfi": balls.erfi,
    "DecayRate": balls.decay_rate,
    **{node: x.on_balls for node, x in BY_NODE.items() if x.on_balls},
}
_BALLS: Operations = {
    **{node: _passing_faults(function) for node, function in _BALL_FUNCTIONS.items()},
    "number": _ball,
    "Where": balls.choose,  # a fault in the branch that is not taken does no harm
}


def _walk(formulas: Iterable[sp.Expr], known: dict[Any, Any], operations: Operations) -> list[Any]:
    """`known` begins with the values of the symbols, and gains that of each part."""

    def value(node: sp.Expr) -> Any:
        if node not in known:
            if node.is_Symbol:
                raise KeyError(node.name)
            if not node.args:
                known[node] = operations["number"](node)
            elif node.is_Add or node.is_Mul:
                join = operations["Add" if node.is_Add else "Mul"]
                known[node] = functools.reduce(join, map(value, node.args))
            else:
                known[node] = operations[type(node).__name__](*map(value, node.args))
        return known[node]

    return [value(formula) for formula in formulas]


def evaluate(formulas: Iterable[sp.Expr], values: Mapping[str, Any]) -> list[Any]:
    """Doubles, broadcast over the values. A part that formulas share is computed once."""
    known = {sp.Symbol(name): np.asarray(value, float) for name, value in values.items()}
    with np.errstate(all="ignore"):
        return _walk(formulas, known, _ARRAYS)


def evaluate_precisely(formulas: Iterable[sp.Expr], values: Mapping[str, Any]) -> list[Any]:
    """mpmath numbers at its working precision, from SymPy, Python or mpmath numbers."""
    known = {
        sp.Symbol(name): _precise(x) if isinstance(x, sp.Basic) else mpmath.mpf(x)
        for name, x in values.items()
    }
    return _walk(formulas, known, _PRECISE)


def enclose(formulas: Iterable[sp.Expr], values: Mapping[str, Any]) -> list[Interval]:
    """Intervals that hold the formulas, over values that are intervals or doubles."""
    known = {
        sp.Symbol(name): x if isinstance(x, Interval) else point(x) for name, x in values.items()
    }
    with np.errstate(all="ignore"):
        return _walk(formulas, known, _INTERVALS)


def evaluate_in_balls(formulas: Iterable[sp.Expr], values: Mapping[str, Ball]) -> list[Ball]:
    known = {sp.Symbol(name): x for name, x in values.items()}
    with in_flint(balls.BITS):
        return _walk(formulas, known, _BALLS)
