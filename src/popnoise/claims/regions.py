"""Claims about SymPy expressions throughout a `Region`."""

from typing import Any

import sympy as sp

from ..model.formulas.functions import truth_value
from ..symbolic.algebra.region import Region
from ..symbolic.decisions.statements import (
    FALSE,
    TRUE,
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


def _declared_sign(symbol: sp.Symbol) -> Statement:
    """What the assumptions of a symbol, such as positive=True, leave of its sign."""
    allowed = []
    if not symbol.is_nonpositive:
        allowed.append(1)
    if not symbol.is_nonnegative:
        allowed.append(-1)
    if symbol.is_zero is not False:
        allowed.append(0)
    return sign_is(plain_symbol(symbol), *allowed)


def _inside(region: Region, statement: Statement, *written: Any) -> Statement:
    """The statement, within the region and the signs that its symbols were declared with."""
    if any(not low <= high for low, high in region.bounds.values()):
        return FALSE
    written = (*written, *region.positive, *region.zero)
    symbols = sp.ordered(sp.Tuple(*written).free_symbols)
    declared = [_declared_sign(x) for x in symbols if x.is_nonnegative or x.is_nonpositive]
    body = all_of(positive(*map(plain, (*region.positive, *region.edges))), *declared, statement)
    equations = tuple(map(plain, region.zero))
    used = sp.Tuple(*formulas_in(body), *equations, *map(plain, written)).free_symbols
    bounds = positive(*(x for x in region.margins() if x.free_symbols <= used))
    return exists(tuple(region.unknowns), equations, all_of(bounds, body))


def _within_assumptions(finding: Finding, *written: Any) -> Finding:
    """Claims are decided over the reals, so a counterexample may break what a symbol was declared as."""
    for symbol in sp.ordered(sp.Tuple(*written).free_symbols):
        text = finding.point.get(plain_symbol(symbol).name)
        if text is None:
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
    written = derived, printed  # their symbols still have their assumptions
    derived = plain(derived)
    printed = plain(printed)

    def explain(point: Point) -> Finding:
        formula = f"the derived formula is {shortened(derived)}" if derived.free_symbols else ""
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
    space = Space(region.bounds, region.example)
    claimed = _condition(printed)
    actual = TRUE if derived is None else _condition(derived)
    regular = all_of(off_poles(claimed), off_poles(actual))
    written = formulas_in(
        any_of(*(x for y in (claimed, actual) for x in walk(y) if isinstance(x, Sign)))
    )
    written += sp.Tuple(printed, True if derived is None else derived).free_symbols

    def explain(point: Point) -> Finding:
        test = Test(point, space, ties=True)
        if derived is None:
            return refutation(point, *failed_margin(claimed, test))
        derived_truth = "true" if test.holds(actual) else "false"
        printed_truth = "true" if test.holds(claimed) else "false"
        more = f"the derived condition is {shortened(str(derived))}"
        return refutation(point, derived_truth, printed_truth, more)

    failures = all_of(actual, negation(claimed)), all_of(claimed, negation(actual))
    challenges = [
        Challenge(_inside(region, all_of(regular, x), *written), explain) for x in failures
    ]
    question = Question(_inside(region, regular, *written), challenges, space, "in the region")
    return _within_assumptions(decide(question), *written)
