"""Claims that hold to some order in a small parameter, and claims about every lag."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping

import sympy as sp

from ..errors import PopnoiseError
from ..model.calculus import differentiate
from ..symbolic.decisions.statements import (
    VALUES,
    Sign,
    Statement,
    all_of,
    any_of,
    sign_is,
    with_signs,
)
from ..symbolic.decisions.translation import KINKS
from ..symbolic.linearisation import Linearisation
from ..symbolic.rational import characteristic
from ..symbolic.region import Region
from ..symbolic.series import Series
from .quantities import lag_terms

Pair = tuple[sp.Expr, sp.Expr]  # derived, printed


@dataclasses.dataclass(frozen=True)
class Limit:
    """Each parameter of `orders` goes to zero in turn, from its side."""

    orders: Mapping[sp.Symbol, sp.Rational]
    sides: Mapping[sp.Symbol, int]
    region: Region

    @functools.cached_property
    def _inside(self) -> Region:
        return Region({**self.region.bounds, **{x.name: (0.0, math.inf) for x in self.orders}})

    def _series(self, formula: sp.Expr, x: sp.Symbol) -> Series:
        return Series(formula.xreplace({x: self.sides[x] * x}), x, self._inside)

    def terms(self, formula: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """The coefficient of each product of powers."""
        found = {sp.S.One: formula}
        for x, order in self.orders.items():
            found = {
                monomial * (self.sides[x] * x) ** power: coefficient
                for monomial, rest in found.items()
                for power, coefficient in self._series(rest, x).up_to(order).items()
            }
        return found

    def _eventually(self, x: sp.Symbol, sign: Sign) -> Statement:
        if not sign.formula.has(x):
            return sign
        terms = (coefficient for _, coefficient in self._series(sign.formula, x).terms())
        first = next(terms, sp.S.Zero)
        if first == 0 or sign.allowed >= VALUES:
            return sign_is(first, *sign.allowed)
        if not first.has(*KINKS):  # it vanishes only on a thin set
            return sign_is(first, *sign.allowed - {0})
        return any_of(
            sign_is(first, *sign.allowed - {0}),
            all_of(sign_is(first, 0), sign_is(next(terms), 0, *sign.allowed)),
        )

    def of(self, statement: Statement) -> Statement:
        """That it holds for all small values."""
        for x in self.orders:
            statement = with_signs(statement, functools.partial(self._eventually, x))
        return statement


def limits_within(orders: Mapping[sp.Symbol, sp.Rational], region: Region) -> list[Limit]:
    """One for each side from which the parameters can reach zero."""
    options = []
    for x in orders:
        low, high = region.bounds.get(x.name, (-math.inf, math.inf))
        options.append([1] * (low <= 0 < high) + [-1] * (low < 0 <= high))
        if not options[-1]:
            raise PopnoiseError(f"{x} cannot go to zero within its bounds")
    return [
        Limit(orders, dict(zip(orders, sides, strict=True)), region)
        for sides in itertools.product(*options)
    ]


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


def every_lag(
    linear: Linearisation, i: int, j: int, printed: sp.Expr, lag: sp.Symbol
) -> list[Pair]:
    """Equations that all hold exactly where a formula is the cross-correlation at every lag.

    It must start as that does, and obey the linear equation of the characteristic polynomial.
    """
    printed, n = (
        linear.region.where(lag).simplify(printed) if printed.has(*KINKS) else printed,
        len(linear.a),
    )
    if any(x.has(lag) for x in printed.atoms(*KINKS)):
        raise PopnoiseError(
            "a formula with a kink in the lag cannot be checked at every lag; give numbers"
        )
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
