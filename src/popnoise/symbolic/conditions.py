"""The comparisons in formulas, each as the sign of a gap, and the noise on such a gap."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import sympy as sp

from ..model import functions as real
from ..model.calculus import differentiate
from ..model.model import Model
from ..model.parts import Network
from .process import process_of


def gap_of(comparison: sp.Expr) -> sp.Expr:
    """The difference of its sides, in one form whichever stands on the left."""
    gap = comparison.args[0] - comparison.args[1]
    return -gap if gap.could_extract_minus_sign() else gap


def gaps_in(formulas: Iterable[sp.Expr], variables: Collection[sp.Symbol]) -> list[sp.Expr]:
    """Of the comparisons that hold any of the variables."""
    comparisons = sp.Tuple(*formulas).atoms(*real.COMPARISONS)
    gaps = map(gap_of, sp.ordered(comparisons))
    return [gap for gap in dict.fromkeys(gaps) if gap.has(*variables)]


def on_side(formula: sp.Expr, gap: sp.Expr, side: int) -> sp.Expr:
    """The formula where the gap has this sign: -1, 0 or 1."""
    truths = {}
    for comparison in formula.atoms(*real.COMPARISONS):
        if gap_of(comparison) == gap:
            left, right = comparison.args
            truths[comparison] = comparison.func(side if left - right == gap else -side, 0)
    return formula.xreplace(truths)


class GapNoise(NamedTuple):
    """Variances per unit time: from Wiener processes, and from the reactions that raise and lower it.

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
        if not isinstance(model.dynamics, Network):
            wiener += change**2 * variance
        elif change != 0:
            rising += real.Max(change, 0) ** 2 * real.Max(variance, 0)
            falling += real.Min(change, 0) ** 2 * real.Max(variance, 0)
            jump = real.Max(jump, real.Abs(change))
    return GapNoise(wiener, rising, falling, jump)
