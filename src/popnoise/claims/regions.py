"""Claims about SymPy expressions throughout a `Region`."""

from typing import Any

import sympy as sp

from ..model.formulas.functions import truth_value
from ..symbolic.algebra.region import Region
from ..symbolic.decisions.statements import (
    FALSE,
    Sign,
    Statement,
    all_of,
    any_of,
    exists,
    formulas_in,
    has_value,
    negation,
    positive,
    sign_is,
    walk,
)
from .comparisons import condition_of, difference, failed_margin, off_poles, values_at
from .deciding import Challenge, Question, decide
from .findings import Finding, refutation, shortened
from .from_sympy import as_sympy, plain, plain_symbol
from .points import Point, Space, Test


def _condition(conditions: Any) -> Statement:
    return condition_of(truth_value(as_sympy(conditions)), plain)


def _inside(region: Region, statement: Statement, *written: Any) -> Statement:
    """The statement, within the region and the signs that its symbols were declared with."""
    if any(not low <= high for low, high in region.bounds.values()):
        return FALSE
    written = (*written, *region.positive, *region.zero)
    declared = [
        sign_is(
            plain_symbol(x),
            *(k for k, no in ((1, x.is_nonpositive), (-1, x.is_nonnegative)) if not no),
            *[0] * (x.is_zero is not False),
        )
        for x in sp.ordered(sp.Tuple(*written).free_symbols)
        if x.is_nonnegative or x.is_nonpositive
    ]
    body = all_of(positive(*map(plain, (*region.positive, *region.edges))), *declared, statement)
    equations = tuple(map(plain, region.zero))
    used = sp.Tuple(*formulas_in(body), *equations, *map(plain, written)).free_symbols
    bounds = positive(*(x for x in region.margins() if x.free_symbols <= used))
    return exists(tuple(region.unknowns), equations, all_of(bounds, body))


def _within_assumptions(finding: Finding, *written: Any) -> Finding:
    """Claims are decided over the reals, so a counterexample may break what a symbol was declared as."""
    for symbol in sp.ordered(sp.Tuple(*written).free_symbols):
        if (text := finding.point.get(plain_symbol(symbol).name)) is None:
            continue
        value = sp.Rational(text)
        for fact, declared in symbol.assumptions0.items():
            if getattr(value, f"is_{fact}") is (not declared):
                return Finding(
                    "undecided",
                    f"it fails at {symbol.name} = {text}, which the assumptions of that symbol rule "
                    "out; claims are decided over real numbers",
                )
    return finding


def decide_equal(derived: sp.Expr, printed: sp.Expr, region: Region) -> Finding:
    written, derived, printed = (derived, printed), plain(derived), plain(printed)

    def explain(point: Point) -> Finding:
        formula = f"the derived formula is {shortened(derived)}" * bool(derived.free_symbols)
        return refutation(point, *values_at(derived, printed, point), formula)

    question = Question(
        _inside(region, has_value(derived, printed), *written),
        [Challenge(_inside(region, difference(derived, printed), *written), explain)],
        Space(region.bounds, region.example),
        "of the region where both formulas have a value",
    )
    return _within_assumptions(decide(question), *written)


def decide_same_truth(derived: Any, printed: Any, region: Region) -> Finding:
    """Without `derived`, whether the printed conditions hold throughout."""
    space, claimed = Space(region.bounds, region.example), _condition(printed)
    actual = all_of() if derived is None else _condition(derived)
    regular = all_of(off_poles(claimed), off_poles(actual))
    written = formulas_in(
        any_of(*(x for y in (claimed, actual) for x in walk(y) if isinstance(x, Sign)))
    )
    written += sp.Tuple(printed, True if derived is None else derived).free_symbols

    def explain(point: Point) -> Finding:
        test = Test(point, space, ties=True)
        if derived is not None:
            truths = (str(bool(test.holds(x))).lower() for x in (actual, claimed))
            return refutation(
                point,
                next(truths),
                next(truths),
                f"the derived condition is {shortened(str(derived))}",
            )
        return refutation(point, *failed_margin(claimed, test))

    failures = all_of(actual, negation(claimed)), all_of(claimed, negation(actual))
    challenges = [
        Challenge(_inside(region, all_of(regular, x), *written), explain) for x in failures
    ]
    question = Question(_inside(region, regular, *written), challenges, space, "in the region")
    return _within_assumptions(decide(question), *written)
