"""Formulas over ranges of the variables, in the interval arithmetic of the kernel `simd/spans`."""

import functools
from collections.abc import Collection
from typing import NamedTuple

import sympy as sp

from ...model.formulas import functions as real

_low, _high, _span, _span_sin = map(sp.Function, ("low", "high", "span", "span_sin"))
_INCREASING = (
    sp.exp,
    sp.log,
    sp.tanh,
    sp.erf,
    sp.atan,
    real.cbrt,
    real.floor,
    real.ceiling,
    real.factorial,
)
_LARGEST_UNROLLED = 8  # of the whole powers that are left to the arithmetic of spans


class _Ends(NamedTuple):
    low: sp.Expr
    high: sp.Expr


def _hull(*values: sp.Expr) -> sp.Expr:
    return _span(functools.reduce(real.Min, values), functools.reduce(real.Max, values))


def _of_where(condition: _Ends, if_true: _Ends, if_false: _Ends) -> sp.Expr:
    """The range of one branch if the condition is settled, and else the hull of both."""
    always = real.Less(0, condition.low * condition.high)
    never = real.Equal(condition.low, 0) * real.Equal(condition.high, 0)

    def chosen(true_end: sp.Expr, false_end: sp.Expr, either: sp.Expr) -> sp.Expr:
        return real.Where(always, true_end, real.Where(never, false_end, either))

    low = chosen(if_true.low, if_false.low, real.Min(if_true.low, if_false.low))
    high = chosen(if_true.high, if_false.high, real.Max(if_true.high, if_false.high))
    return _span(low, high)


def enclosure(formula: sp.Expr, varying: Collection[sp.Symbol]) -> sp.Expr:
    """A formula for its range, where each of `varying` is a span.

    Sums, products and small powers stay as they are, since spans have those operations.
    """

    def ends(x: sp.Expr) -> _Ends:
        if not x.has(*varying):
            return _Ends(x, x)
        span = enclosed(x)
        return _Ends(*span.args) if span.func == _span else _Ends(_low(span), _high(span))

    @functools.cache
    def enclosed(x: sp.Expr) -> sp.Expr:
        if not x.args or not x.has(*varying):
            return x
        if x.is_Add or x.is_Mul:
            return x.func(*map(enclosed, x.args))
        if x.is_Pow and x.exp.is_Integer and abs(x.exp) <= _LARGEST_UNROLLED:
            return enclosed(x.base) ** x.exp
        if isinstance(x, sp.sin):
            return _span_sin(enclosed(x.args[0]))
        if isinstance(x, sp.cos):
            return _span_sin(enclosed(x.args[0] + sp.pi / 2))
        if isinstance(x, sp.tan | sp.cot):
            tangent = sp.sin(x.args[0]) / sp.cos(x.args[0])
            return enclosed(tangent if isinstance(x, sp.tan) else tangent**-1)
        return from_ends(x)

    def from_ends(x: sp.Expr) -> sp.Expr:
        """The range of a function, from the ends of its arguments' ranges."""
        first = ends(x.args[0])
        last = ends(x.args[-1])
        if x.is_Pow:
            bases = ends(real.Abs(x.base)) if x.exp.is_even else first
            exponents = dict.fromkeys(last)  # only one, if the exponent does not vary
            return _hull(*(base**exponent for base in bases for exponent in exponents))
        if isinstance(x, _INCREASING):
            return _span(x.func(first.low), x.func(first.high))
        if isinstance(x, real.Abs):
            low = real.Max(real.Max(first.low, -first.high), 0)
            return _span(low, real.Max(-first.low, first.high))
        if isinstance(x, real.Min | real.Max):
            return _span(x.func(first.low, last.low), x.func(first.high, last.high))
        if isinstance(x, real.Less | real.LessEqual):
            return _span(x.func(first.high, last.low), x.func(first.low, last.high))
        if isinstance(x, real.Where):
            return _of_where(first, ends(x.args[1]), last)
        if isinstance(x, real.Mod):
            return _hull(sp.S.Zero, last.low, last.high)
        return _span(0, 1)  # any other is taken to be a truth value

    return enclosed(formula)
