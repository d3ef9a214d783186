"""What it takes for an equation or a condition to fail at a point."""

from collections.abc import Callable

import sympy as sp

from ..model.formulas import functions as real
from ..model.formulas.balls import Fault
from ..model.formulas.evaluate import evaluate_in_balls
from ..symbolic.algebra.thin_sets import wide_poles
from ..symbolic.decisions.statements import (
    VALUES,
    Sign,
    Statement,
    all_of,
    any_of,
    formulas_in,
    has_value,
    negation,
    sign_is,
    walk,
)
from .findings import as_decimal, distinct_decimals
from .points import Point, Test


def difference(derived: sp.Expr, printed: sp.Expr) -> Statement:
    """They differ, or one alone has a value. Either may have a pole on a thin set."""
    gap = sp.Add(derived, -printed, evaluate=False)
    differ = sign_is(gap if gap.free_symbols else derived - printed, 1, -1)
    if derived is sp.nan:
        return differ
    return any_of(
        differ,
        all_of(has_value(derived), _lacks_value(printed)),
        all_of(has_value(printed), _lacks_value(derived)),
    )


def _lacks_value(formula: sp.Expr) -> Statement:
    if wide_poles(formula):
        return sign_is(formula, Fault.UNREAL, Fault.POLE)
    return sign_is(formula, Fault.UNREAL)


def values_at(derived: sp.Expr, printed: sp.Expr, point: Point) -> tuple[str, str]:
    return distinct_decimals(*evaluate_in_balls([derived, printed], point))


def failed_margin(condition: Statement, test: Test) -> tuple[str, str]:
    """What was derived and what is printed, at a point where the condition is false."""
    failed = next((x for x in walk(condition) if isinstance(x, Sign) and not test.holds(x)), None)
    if failed is None:
        return "false", "true"
    (margin,) = evaluate_in_balls([failed.formula], test.point)
    return f"a margin of {as_decimal(margin, 6)}", "a positive one"


def off_poles(statement: Statement) -> Statement:
    """That none of its formulas is at a pole, of those whose poles form a thin set."""
    thin = [x for x in formulas_in(statement) if not wide_poles(x)]
    return all_of(*(sign_is(x, *VALUES, Fault.UNREAL) for x in thin))


def condition_of(truth: sp.Expr, rewrite: Callable[[sp.Expr], sp.Expr] = lambda x: x) -> Statement:
    """From the formula language, where a comparison is 1 or 0.

    There a product means "and", a maximum "or", and 1 - x "not". `rewrite` is applied to the
    difference of the sides of each comparison.
    """
    if isinstance(truth, real.COMPARISONS):
        left, right = truth.args
        allowed = {real.Less: (1,), real.LessEqual: (0, 1), real.Equal: (0,)}[type(truth)]
        return sign_is(rewrite(right - left), *allowed)
    if truth.is_Mul:
        return all_of(*(condition_of(x, rewrite) for x in truth.args))
    if isinstance(truth, real.Max):
        return any_of(*(condition_of(x, rewrite) for x in truth.args))
    if truth.is_Pow:  # the same comparison twice
        return condition_of(truth.base, rewrite)
    if truth.is_Add:
        return negation(condition_of(1 - truth, rewrite))
    return sign_is(truth, 1)
