"""The value of a formula, by walking its tree: on NumPy arrays or in mpmath's precision.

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

Operations = Mapping[str, Callable[..., Any]]


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


def _float(number: sp.Expr) -> np.float64:
    if not number.is_Rational:
        return np.float64(number)
    try:
        return np.float64(number.p / number.q)
    except OverflowError:
        return np.float64(math.inf if number.p > 0 else -math.inf)


def _array_test(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _array_power(x: Any, y: Any) -> Any:
    return x**y if np.ndim(y) == 0 and y == 2 else np.where(np.isnan(x + 0 * y), np.nan, x**y)


_SHARED = ("exp", "log", "sin", "cos", "tan", "tanh", "floor", "expm1", "log1p")
_ARRAYS: Operations = {
    **{name: getattr(np, name) for name in _SHARED},
    "number": _float,
    "Pow": _array_power,
    "Power": np.power,
    "erf": _erf,
    "cbrt": np.cbrt,
    "Abs": np.abs,
    "Min": np.minimum,
    "Max": np.maximum,
    "ceiling": np.ceil,
    "Mod": np.mod,
    "Less": _array_test(operator.lt),
    "LessEqual": _array_test(operator.le),
    "Equal": _array_test(operator.eq),
    "Where": lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)),
    "Quotient": operator.truediv,
    "exprel": lambda x: np.where(x == 0, 1.0, np.expm1(x) / x),
    "log1prel": lambda x: np.where(x == 0, 1.0, np.log1p(x) / x),
    "powm1": lambda x, y: np.where(x > 0, np.expm1(y * np.log(x)), x**y - 1),
    "pow1p": lambda x, y: np.where(x > -1, np.exp(y * np.log1p(x)), (1 + x) ** y),
    "pow1pm1": lambda x, y: np.where(x > -1, np.expm1(y * np.log1p(x)), (1 + x) ** y - 1),
}


def _real(function: Callable[..., Any], largest: float = math.inf) -> Callable[..., Any]:
    """NaN in place of a complex value, a pole, or an argument that would take mpmath too long."""

    def apply(*arguments: Any) -> Any:
        if not all(map(mpmath.isfinite, arguments)) or abs(arguments[-1]) > largest:
            return mpmath.nan
        try:
            value = mpmath.mpmathify(function(*arguments))
        except ZeroDivisionError:
            return mpmath.nan
        return value if isinstance(value, mpmath.mpf) and mpmath.isfinite(value) else mpmath.nan

    return apply


_PRECISE: Operations = {
    **{name: _real(getattr(mpmath, name), 1e300) for name in ("exp", "sin", "cos", "tan")},
    "number": lambda x: mpmath.mpf(x.p) / x.q if x.is_Rational else x._to_mpmath(mpmath.mp.prec),
    "log": _real(mpmath.log),
    "tanh": _real(lambda x: mpmath.tanh(max(-(10**4), min(x, 10**4)))),
    "erf": _real(lambda x: mpmath.erf(max(-100, min(x, 100)))),
    "erfi": _real(mpmath.erfi, 1e4),
    "atan": _real(mpmath.atan),
    "Pow": _real(operator.pow, 1e300),
    "Power": _real(operator.pow, 1e300),
    "cbrt": _real(lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x))),
    "Abs": abs,
    "Min": _real(min),
    "Max": _real(max),
    "floor": _real(mpmath.floor),
    "ceiling": _real(mpmath.ceil),
    "Mod": _real(lambda a, b: a - b * mpmath.floor(a / b)),
    "Less": _real(lambda a, b: int(a < b)),
    "LessEqual": _real(lambda a, b: int(a <= b)),
    "Equal": _real(lambda a, b: int(a == b)),
    "Where": lambda test, a, b: test if mpmath.isnan(test) else a if test else b,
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
        sp.Symbol(name): _PRECISE["number"](x) if isinstance(x, sp.Basic) else mpmath.mpf(x)
        for name, x in values.items()
    }
    return _walk(formulas, known, _PRECISE)
