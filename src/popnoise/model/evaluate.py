"""The value of a formula, by walking its tree: on NumPy arrays, on intervals, or in mpmath's precision.

Where a formula has no real value, the result is NaN.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..numeric.intervals import Interval, point
from .registry import BY_NODE, ONLY_PRECISELY

Operations = Mapping[str, Callable[..., Any]]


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
    exact = number.is_Rational and math.isfinite(value) and sp.Rational(value) == number
    return Interval(*((value, value) if exact else np.nextafter(value, [-np.inf, np.inf])))


_SHARED: Operations = {"Quotient": operator.truediv}
_ARRAYS = {"number": _float, **_SHARED, **{node: x.on_arrays for node, x in BY_NODE.items()}}
_PRECISE = {"number": _precise, **_SHARED, **{node: x.precisely for node, x in BY_NODE.items()}}
_PRECISE |= ONLY_PRECISELY
_INTERVALS = {
    "number": _enclosed,
    **_SHARED,
    **{node: x.on_intervals for node, x in BY_NODE.items()},
}


def _walk(formulas: Iterable[sp.Expr], known: dict[Any, Any], operations: Operations) -> list[Any]:
    def value(node: sp.Expr) -> Any:
        if node not in known:
            if node.is_Symbol:
                raise KeyError(node.name)
            if not node.args:
                known[node] = operations["number"](node)
            elif node.is_Add or node.is_Mul:
                join = operator.add if node.is_Add else operator.mul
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
