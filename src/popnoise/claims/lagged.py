"""Claims about the correlation at every lag."""

import itertools

import sympy as sp

from ..model.formulas.calculus import differentiate
from ..symbolic.algebra.rational import characteristic
from ..symbolic.equilibria.linearisation import Linearisation
from .quantities import lag_terms

Pair = tuple[sp.Expr, sp.Expr]  # derived, printed


def _shifts(printed: sp.Expr, lag: sp.Symbol, count: int) -> list[sp.Expr]:
    """At lag, lag + 1 and so on. A base may be negative, so each power of the lag becomes a symbol."""
    powers = {}
    for x in sp.ordered(x for x in printed.atoms(sp.Pow) if x.exp.has(lag)):
        offset, slope = x.exp.xreplace({lag: sp.S.Zero}), differentiate(x.exp, lag)
        if offset.is_Integer and slope.is_Integer:
            powers[x] = x.base, offset, slope
    bases = {
        base: sp.Symbol(f"power {k}")
        for k, base in enumerate(dict.fromkeys(x[0] for x in powers.values()))
    }

    def shifted(k: int) -> sp.Expr:
        own = {
            x: bases[base] ** slope * base ** (offset + slope * k)
            for x, (base, offset, slope) in powers.items()
        }
        return sp.expand_trig(
            printed.xreplace(own | {lag: lag + k}).replace(
                lambda x: isinstance(x, sp.sin | sp.cos), lambda x: x.func(sp.expand(x.args[0]))
            )
        )

    return list(map(shifted, range(count)))


def is_analytic(printed: sp.Expr, lag: sp.Symbol) -> bool:
    """A root or an arctangent may switch between solutions of the equation that `every_lag` checks."""
    for part in (x for x in printed.atoms(sp.Function, sp.Pow) if x.has(lag)):
        if part.is_Pow:
            is_smooth = part.exp.is_Integer or not part.base.has(lag)
        else:
            is_smooth = isinstance(part, sp.exp | sp.sin | sp.cos | sp.tan | sp.cot | sp.tanh)
        if not is_smooth:
            return False
    return True


def every_lag(
    linear: Linearisation, i: int, j: int, printed: sp.Expr, lag: sp.Symbol
) -> list[Pair]:
    """Equations that all hold exactly where a formula is the cross-correlation at every lag.

    It must start as that does, and obey the linear equation of the characteristic polynomial.
    """
    n = len(linear.a)
    weights = list(map(linear.algebra.express, characteristic(linear.a)[0]))[::-1]
    if linear.process.discrete:
        steps, wanted = _shifts(printed, lag, n + 1), lag_terms(linear, i, j, n + 1)[1:]
        starts = [printed.xreplace({lag: sp.Integer(k + 1)}) for k in range(n)]
    else:
        steps = list(itertools.accumulate([lag] * n, differentiate, initial=printed))
        starts, wanted = (
            [x.xreplace({lag: sp.S.Zero}) for x in steps[:n]],
            lag_terms(linear, i, j, n),
        )
    lower = sp.Add(*(weight * x for weight, x in zip(weights[:n], steps, strict=False)))
    return [*zip(wanted, starts, strict=True), (-lower, weights[n] * steps[n])]
