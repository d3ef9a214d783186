"""Formulas over ranges of the variables, in the interval arithmetic of the kernel `simd/spans`."""

import functools
from collections.abc import Collection

import sympy as sp

from ...model.formulas import functions as real

_low, _high, _span, _span_sin = map(sp.Function, ("low", "high", "span", "span_sin"))
_RISING = (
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
_LARGEST_UNROLLED = 8


def _hull(*values: sp.Expr) -> sp.Expr:
    return _span(functools.reduce(real.Min, values), functools.reduce(real.Max, values))


def enclosure(formula: sp.Expr, varying: Collection[sp.Symbol]) -> sp.Expr:
    """Sums, products and small powers stay, since spans know those."""

    def ends(x: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        if not x.has(*varying):
            return x, x
        return x.args if (x := enclosed(x)).func == _span else (_low(x), _high(x))

    @functools.cache
    def enclosed(x: sp.Expr) -> sp.Expr:
        if not x.args or not x.has(*varying):
            return x
        if x.is_Add or x.is_Mul:
            return x.func(*map(enclosed, x.args))
        if x.is_Pow and x.exp.is_Integer and abs(x.exp) <= _LARGEST_UNROLLED:
            return enclosed(x.base) ** x.exp
        if isinstance(x, sp.sin | sp.cos):
            return _span_sin(enclosed(x.args[0] + sp.pi / 2 * int(isinstance(x, sp.cos))))
        if isinstance(x, sp.tan | sp.cot):
            return enclosed(
                (sp.sin(x.args[0]) / sp.cos(x.args[0])) ** (1 if isinstance(x, sp.tan) else -1)
            )
        (a, b), (c, d) = ends(x.args[0]), ends(x.args[-1])
        if x.is_Pow:
            bases = ends(real.Abs(x.base)) if x.exp.is_even else (a, b)
            return _hull(*(base**power for base in bases for power in dict.fromkeys((c, d))))
        if isinstance(x, _RISING):
            return _span(x.func(a), x.func(b))
        if isinstance(x, real.Abs):
            return _span(real.Max(real.Max(a, -b), 0), real.Max(-a, b))
        if isinstance(x, real.Min | real.Max):
            return _span(x.func(a, c), x.func(b, d))
        if isinstance(x, real.Less | real.LessEqual):
            return _span(x.func(b, c), x.func(a, d))
        if isinstance(x, real.Where):
            (e, f), surely, never = (
                ends(x.args[1]),
                real.Less(0, a * b),
                real.Equal(a, 0) * real.Equal(b, 0),
            )
            pairs = (e, c, real.Min), (f, d, real.Max)
            return _span(
                *(real.Where(surely, y, real.Where(never, z, join(y, z))) for y, z, join in pairs)
            )
        return _hull(sp.S.Zero, c, d) if isinstance(x, real.Mod) else _span(0, 1)

    return enclosed(formula)
