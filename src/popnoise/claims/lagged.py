"""Claims about the correlation at every lag."""

from typing import NamedTuple

import sympy as sp

from ..model.formulas.calculus import differentiate
from ..symbolic.algebra.rational import characteristic
from ..symbolic.equilibria.linearisation import Linearisation
from .quantities import lag_terms


class Pair(NamedTuple):
    """The two sides of an equation."""

    derived: sp.Expr
    printed: sp.Expr


class _Power(NamedTuple):
    """base ** (offset + slope * lag), with a whole offset and slope."""

    base: sp.Expr
    offset: sp.Integer
    slope: sp.Integer


def _shifts(printed: sp.Expr, lag: sp.Symbol, count: int) -> list[sp.Expr]:
    """At lag, lag + 1 and so on. A base may be negative, so each power of the lag becomes a symbol."""
    powers = {}
    for x in sp.ordered(x for x in printed.atoms(sp.Pow) if x.exp.has(lag)):
        offset = x.exp.xreplace({lag: sp.S.Zero})
        slope = differentiate(x.exp, lag)
        if offset.is_Integer and slope.is_Integer:
            powers[x] = _Power(x.base, offset, slope)
    bases = dict.fromkeys(power.base for power in powers.values())
    to_the_lag = {base: sp.Symbol(f"power {k}") for k, base in enumerate(bases)}

    def shifted(k: int) -> sp.Expr:
        own = {
            x: to_the_lag[base] ** slope * base ** (offset + slope * k)
            for x, (base, offset, slope) in powers.items()
        }
        moved = printed.xreplace(own | {lag: lag + k})
        with_summed_angles = moved.replace(
            lambda x: isinstance(x, sp.sin | sp.cos), lambda x: x.func(sp.expand(x.args[0]))
        )
        return sp.expand_trig(with_summed_angles)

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

    By the Cayley–Hamilton theorem, the correlation obeys the linear recurrence or differential
    equation of the characteristic polynomial. The last pair says that the formula does too, and the
    others that it has the same initial values.
    """
    n = len(linear.scaled_jacobian)
    weights = list(map(linear.algebra.express, characteristic(linear.scaled_jacobian)[0]))[::-1]
    if linear.process.discrete:
        steps = _shifts(printed, lag, n + 1)
        derived_starts = lag_terms(linear, i, j, n + 1)[1:]
        printed_starts = [printed.xreplace({lag: sp.Integer(k + 1)}) for k in range(n)]
    else:
        steps = [printed]
        for _ in range(n):
            steps.append(differentiate(steps[-1], lag))
        printed_starts = [x.xreplace({lag: sp.S.Zero}) for x in steps[:n]]
        derived_starts = lag_terms(linear, i, j, n)
    starts = [Pair(*x) for x in zip(derived_starts, printed_starts, strict=True)]
    lower_terms = sp.Add(*(weights[k] * steps[k] for k in range(n)))
    return [*starts, Pair(-lower_terms, weights[n] * steps[n])]
