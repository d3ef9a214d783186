"""The comparisons in formulas, each as the sign of a gap, and the noise on such a gap."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import sympy as sp

from ...model.formulas import functions as real
from ...model.formulas.arithmetic import exact
from ...model.formulas.calculus import differentiate
from ...model.formulas.functions import either
from ...model.model import Model, limits
from ..algebra.thin_sets import sides_of
from .process import process_of


def gap_of(comparison: sp.Expr) -> sp.Expr:
    """The difference of its two sides, in one form whichever stands on the left."""
    gap = comparison.args[0] - comparison.args[1]
    return -gap if gap.could_extract_minus_sign() else gap


def gaps_in(formulas: Iterable[sp.Expr], variables: Collection[sp.Symbol]) -> list[sp.Expr]:
    """The gaps of the comparisons that hold any of the variables."""
    comparisons = sp.Tuple(*formulas).atoms(*real.COMPARISONS)
    gaps = map(gap_of, sp.ordered(comparisons))
    return [gap for gap in dict.fromkeys(gaps) if gap.has(*variables)]


def _is_below(kind: type, left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """left < right, or left <= right, without abs, min, max or floor at the top of a side."""
    if isinstance(left, real.Abs | real.Max | real.Min):
        truths = (_is_below(kind, part, right) for part in sides_of(left))
        return either(*truths) if isinstance(left, real.Min) else sp.Mul(*truths)
    if isinstance(right, real.Abs | real.Max | real.Min):
        truths = (_is_below(kind, left, part) for part in sides_of(right))
        return sp.Mul(*truths) if isinstance(right, real.Min) else either(*truths)
    is_strict = kind is real.Less
    if isinstance(left, real.floor):
        return real.Less(left.args[0], real.ceiling(right) if is_strict else real.floor(right) + 1)
    if isinstance(right, real.floor):
        least = real.floor(left) + 1 if is_strict else real.ceiling(left)
        return real.LessEqual(least, right.args[0])
    return kind(left, right)


def with_smooth_gaps(condition: sp.Expr) -> sp.Expr:
    """The same condition, with abs(x) > 1 as x > 1 or -x > 1, and so on."""
    comparisons = condition.atoms(real.Less, real.LessEqual)
    return condition.xreplace({x: _is_below(x.func, *x.args) for x in comparisons})


def on_side(formula: sp.Expr, gap: sp.Expr, side: int) -> sp.Expr:
    """The formula where the gap has this sign: -1, 0 or 1."""
    truths = {}
    for comparison in formula.atoms(*real.COMPARISONS):
        if gap_of(comparison) == gap:
            left, right = comparison.args
            truths[comparison] = comparison.func(side if left - right == gap else -side, 0)
    return formula.xreplace(truths)


def _extreme(model: Model, gap: sp.Expr, side: int) -> sp.Expr | None:
    """The farthest that declared bounds let a linear gap go to one side, if they stop it."""
    corner = {}
    for x in process_of(model).variables:
        if not gap.has(x):
            continue
        slope = differentiate(gap, x)
        if not slope.is_number:
            return None
        low, high = limits(*model.domains.get(x.name, (None, None)))
        end = high if side * slope > 0 else low
        if math.isinf(end):
            return None
        corner[x] = exact(end)
    return gap.xreplace(corner)


def on_reachable_side(model: Model, formula: sp.Expr, gap: sp.Expr, side: int) -> sp.Expr:
    """As `on_side`, or on the nearest side that the declared bounds leave within reach."""
    wanted = on_side(formula, gap, side)
    extreme = _extreme(model, gap, side) if side else None
    if extreme is None:
        return wanted
    nearest = real.Where(extreme, on_side(formula, gap, -side), on_side(formula, gap, 0))
    return real.Where(real.Less(0, side * extreme), wanted, nearest)


class GapNoise(NamedTuple):
    """A gap's variances per unit time: from Wiener processes, and reactions that raise and lower it.

    `jump` is the most that one reaction changes it by.
    """

    wiener: sp.Expr
    rising: sp.Expr
    falling: sp.Expr
    jump: sp.Expr


def noise_of(model: Model, gap: sp.Expr) -> GapNoise:
    process = process_of(model)
    drivers = model.ou_drivers.items()
    wiener = sp.Add(*((differentiate(gap, sp.Symbol(x)) * ou.sigma) ** 2 for x, ou in drivers))
    rising = falling = jump = sp.S.Zero
    for column, variance in zip(process.columns, process.variances, strict=True):
        change = sp.Add(*(differentiate(gap, process.states[k]) * x for k, x in column.items()))
        if not model.dynamics.has_jumps:
            wiener += change**2 * variance
        elif change != 0:
            rising += real.Max(change, 0) ** 2 * real.Max(variance, 0)
            falling += real.Min(change, 0) ** 2 * real.Max(variance, 0)
            jump = real.Max(jump, real.Abs(change))
    return GapNoise(wiener, rising, falling, jump)
