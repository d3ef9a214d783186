"""The functions of formulas: how each is spelled, and how it is computed on every kind of number.

Compiled code calls `_NAME` of the kernel `simd/elementary` or `simd/exponentials`, on lanes.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ...numeric import intervals
from ...templates.kernels.functions import arrays, decimals
from . import balls
from . import functions as real

Implementation = Callable[..., Any]

# The largest arguments that mpmath is given: of most functions, of factorial, and of erfi.
_HUGE = 1e300
_HUGE_FOR_FACTORIAL = 1e9
_HUGE_FOR_ERFI = 1e4
# Beyond these, tanh and erf are ±1 to over 4,000 digits.
_TANH_FLAT = 10**4
_ERF_FLAT = 100


@dataclass(frozen=True)
class Function:
    """`name` is its name in generated code, and `spelling` that in formulas, if users may write it."""

    name: str
    node: Any  # its SymPy class
    on_arrays: Implementation
    in_decimals: Implementation
    on_intervals: Implementation
    precisely: Implementation  # in mpmath
    on_balls: Implementation | None  # not for what only generated code holds
    spelling: str | None = None
    arguments: int | None = 1  # None for two or more
    trailing: tuple[sp.Expr, ...] = ()  # arguments of the node that the spelling implies


def _real(function: Implementation, largest: float = math.inf) -> Implementation:
    """NaN in place of a complex value, a pole, or an argument that would take mpmath too long.

    `largest` limits the size of the last argument.
    """

    def apply(*arguments: Any) -> Any:
        if not all(map(mpmath.isfinite, arguments)) or abs(arguments[-1]) > largest:
            return mpmath.nan
        try:
            value = mpmath.mpmathify(function(*arguments))
        except ZeroDivisionError:
            return mpmath.nan
        return value if isinstance(value, mpmath.mpf) and mpmath.isfinite(value) else mpmath.nan

    return apply


def _function(
    name: str, node: Any, precisely: Implementation, spelling: str | None = None, **more: Any
) -> Function:
    """Unless they are given, the implementations are those of the same name elsewhere."""
    found: dict[str, Any] = {
        "on_arrays": getattr(arrays, f"_array_{name}", None),
        "on_intervals": getattr(intervals, name),
        "on_balls": getattr(balls, name, None),
        "in_decimals": getattr(decimals, f"_decimal_{name}", None),
    } | more
    assert all(found[kind] for kind in ("on_arrays", "in_decimals")), name
    return Function(name, node, precisely=precisely, spelling=spelling, **found)


def _pow1p(x: Any, y: Any) -> Any:
    return mpmath.exp(y * mpmath.log1p(x)) if x > -1 else (1 + x) ** y


def _pow1pm1(x: Any, y: Any) -> Any:
    return mpmath.expm1(y * mpmath.log1p(x)) if x > -1 else (1 + x) ** y - 1


def _tanh(x: Any) -> Any:
    return mpmath.tanh(max(-_TANH_FLAT, min(x, _TANH_FLAT)))


def _erf(x: Any) -> Any:
    return mpmath.erf(max(-_ERF_FLAT, min(x, _ERF_FLAT)))


def _factorial(x: Any) -> Any:
    return mpmath.factorial(mpmath.floor(x)) if x >= 0 else mpmath.nan


def _choose(test: Any, a: Any, b: Any) -> Any:
    if mpmath.isnan(test):
        return test
    return a if test else b


# fmt: off
REGISTRY = (
    _function("exp", sp.exp, _real(mpmath.exp, _HUGE), "exp", on_arrays=np.exp, in_decimals=Decimal.exp),
    _function("log", sp.log, _real(mpmath.log), "log", on_arrays=np.log, in_decimals=Decimal.ln),
    _function("sqrt", sp.Pow, _real(mpmath.sqrt), "sqrt", on_arrays=np.sqrt, in_decimals=Decimal.sqrt,
              trailing=(sp.S.Half,)),
    _function("cbrt", real.cbrt, _real(lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x))), "cbrt",
              on_arrays=np.cbrt),
    _function("abs", real.Abs, abs, "abs", on_arrays=np.abs, in_decimals=Decimal.copy_abs),
    _function("min", real.Min, _real(min), "min", on_arrays=np.minimum, arguments=None),
    _function("max", real.Max, _real(max), "max", on_arrays=np.maximum, arguments=None),
    _function("floor", real.floor, _real(mpmath.floor), "floor", on_arrays=np.floor),
    _function("ceil", real.ceiling, _real(mpmath.ceil), "ceil", on_arrays=np.ceil),
    _function("mod", real.Mod, _real(lambda a, b: a - b * mpmath.floor(a / b)), "mod", on_arrays=np.mod,
              arguments=2),
    _function("sin", sp.sin, _real(mpmath.sin, _HUGE), "sin", on_arrays=np.sin),
    _function("cos", sp.cos, _real(mpmath.cos, _HUGE), "cos", on_arrays=np.cos),
    _function("tan", sp.tan, _real(mpmath.tan, _HUGE), "tan", on_arrays=np.tan),
    _function("tanh", sp.tanh, _real(_tanh), "tanh", on_arrays=np.tanh),
    _function("erf", sp.erf, _real(_erf), "erf"),
    _function("atan", sp.atan, _real(mpmath.atan), "atan", on_arrays=np.arctan),
    _function("factorial", real.factorial, _real(_factorial, _HUGE_FOR_FACTORIAL), "factorial"),
    _function("choose", real.Where, _choose, "where", arguments=3),
    # Operators
    _function("pow", sp.Pow, _real(operator.pow, _HUGE), arguments=2),
    _function("less", real.Less, _real(lambda a, b: int(a < b)), arguments=2),
    _function("less_equal", real.LessEqual, _real(lambda a, b: int(a <= b)), arguments=2),
    _function("equal", real.Equal, _real(lambda a, b: int(a == b)), arguments=2),
    # What SymPy, or the rewrites against cancellation, make of those
    _function("cot", sp.cot, _real(mpmath.cot, _HUGE)),
    _function("expm1", real.expm1, _real(mpmath.expm1, _HUGE), on_arrays=np.expm1),
    _function("log1p", real.log1p, _real(mpmath.log1p), on_arrays=np.log1p),
    _function("exprel", real.exprel, _real(lambda x: mpmath.expm1(x) / x if x else 1, _HUGE)),
    _function("log1prel", real.log1prel, _real(lambda x: mpmath.log1p(x) / x if x else 1)),
    _function("powm1", real.powm1, _real(mpmath.powm1, _HUGE), arguments=2),
    _function("pow1p", real.pow1p, _real(_pow1p, _HUGE), arguments=2),
    _function("pow1pm1", real.pow1pm1, _real(_pow1pm1, _HUGE), arguments=2),
    _function("two_pows", real.two_pows, _real(lambda x, y, u, v: x**y * u**v), arguments=4),
)
# fmt: on
BY_NAME = {function.name: function for function in REGISTRY}
BY_SPELLING = {function.spelling: function for function in REGISTRY if function.spelling}
BY_SPELLING["log10"] = replace(BY_NAME["log"], spelling="log10", trailing=(sp.S(10),))
# By the name of the class, so that SymPy's own Abs or Min is found too.
BY_NODE = {function.node.__name__: function for function in REGISTRY if not function.trailing}
BY_NODE[real.Power.__name__] = BY_NAME["pow"]
# Claims in Python may hold these; models and generated code cannot.
ONLY_PRECISELY = {"erfi": _real(mpmath.erfi, _HUGE_FOR_ERFI)}
