"""What it takes for an equation or a condition to fail at a point."""

from collections.abc import Callable
from contextlib import suppress

import sympy as sp

from ..errors import BudgetError, PopnoiseError
from ..model import functions as real
from ..model.balls import Fault
from ..model.evaluate import evaluate_in_balls
from ..symbolic.algebra import Algebra
from ..symbolic.decisions.statements import (
    VALUES,
    Statement,
    all_of,
    any_of,
    formulas_in,
    has_value,
    negation,
    positive,
    sign_is,
)
from ..symbolic.decisions.translation import KINKS
from ..symbolic.region import Region
from .findings import told_apart
from .points import Point


def within_bounds(region: Region) -> Statement:
    return positive(*region.margins())


def _has_wide_poles(formula: sp.Expr) -> bool:
    """Whether a denominator may vanish on more than a thin set."""
    for part in formula.atoms(sp.Pow, sp.log):
        if not (part.is_Pow and part.exp.is_positive):
            base = part.args[0]
            if any(not x.exp.is_Integer for x in base.atoms(sp.Pow)):
                with suppress(BudgetError, PopnoiseError, ZeroDivisionError):
                    base = Algebra([base]).simplify(base)
            if base == 0 or base.has(*KINKS):
                return True
    return False


def difference(derived: sp.Expr, printed: sp.Expr) -> Statement:
    """They differ, or one alone is real. A printed formula may have a removable singularity."""
    gap = sp.Add(derived, -printed, evaluate=False)
    lacking = (Fault.UNREAL, *[Fault.POLE] * _has_wide_poles(printed))
    return any_of(
        sign_is(gap if gap.free_symbols else derived - printed, 1, -1),
        all_of(has_value(derived), sign_is(printed, *lacking)),
        all_of(
            has_value(printed),
            sign_is(derived, Fault.UNREAL) if derived is not sp.nan else any_of(),
        ),
    )


def values_at(derived: sp.Expr, printed: sp.Expr, point: Point) -> tuple[str, str]:
    return told_apart(*evaluate_in_balls([derived, printed], point))


def off_poles(statement: Statement) -> Statement:
    thin = [x for x in formulas_in(statement) if not _has_wide_poles(x)]
    return all_of(*(sign_is(x, *VALUES, Fault.UNREAL) for x in thin))


def condition_of(truth: sp.Expr, settled: Callable[[sp.Expr], sp.Expr] = lambda x: x) -> Statement:
    """From the formula language, where a comparison is 1 or 0, and a product joins them."""
    if isinstance(truth, real.COMPARISONS):
        allowed = {real.Less: (1,), real.LessEqual: (0, 1), real.Equal: (0,)}[type(truth)]
        return sign_is(settled(truth.args[1] - truth.args[0]), *allowed)
    if truth.is_Mul or isinstance(truth, real.Max):
        return (all_of if truth.is_Mul else any_of)(*(condition_of(x, settled) for x in truth.args))
    if truth.is_Pow:  # the same comparison twice
        return condition_of(truth.base, settled)
    if truth.is_Add:
        return negation(condition_of(1 - truth, settled))
    return sign_is(truth, 1)
