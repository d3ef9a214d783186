"""Claims about SymPy expressions throughout a `Region`."""

from typing import Any

import sympy as sp

from ..errors import PopnoiseError
from ..model import functions as real
from ..model.evaluate import evaluate_in_balls
from ..model.functions import truth_value, without_piecewise
from ..symbolic.decisions.statements import (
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
from ..symbolic.region import Region
from .comparisons import condition_of, difference, off_poles, values_at
from .deciding import Challenge, Question, decide
from .findings import Finding, as_decimal, refutation, shortened
from .points import Point, Space, Test

_OWN = {sp.Abs: real.Abs, sp.floor: real.floor, sp.ceiling: real.ceiling, sp.Mod: real.Mod}


def _plain(formula: Any) -> sp.Expr:
    """In the formula language's functions, with exact decimals and symbols without assumptions."""
    formula = without_piecewise(sp.sympify(formula, strict=True))
    changes = {x: sp.Rational(str(x)) for x in formula.atoms(sp.Float)}
    changes |= {x: sp.Symbol(x.name) for x in formula.free_symbols if x != sp.Symbol(x.name)}
    formula = formula.xreplace(changes)
    for theirs, ours in _OWN.items():
        formula = formula.replace(theirs, ours)
    for theirs, ours in (sp.Min, real.Min), (sp.Max, real.Max):
        formula = formula.replace(theirs, lambda x, *rest, join=ours: _folded(join, x, rest))
    return formula


def _folded(join: Any, first: sp.Expr, rest: tuple[sp.Expr, ...]) -> sp.Expr:
    return join(first, _folded(join, rest[0], rest[1:])) if rest else first


def _condition(conditions: Any) -> Statement:
    conditions = sp.sympify(conditions, strict=True)
    if not isinstance(conditions, sp.logic.boolalg.Boolean) or conditions.is_Symbol:
        raise PopnoiseError(f"{conditions} is not an inequality; write a < b, and join with & or |")
    return condition_of(truth_value(conditions), _plain)


def _inside(region: Region, statement: Statement, *written: Any) -> Statement:
    """The statement, within the region and the signs that its symbols were declared with."""
    declared = [
        sign_is(
            sp.Symbol(x.name),
            *(k for k, no in ((1, x.is_nonpositive), (-1, x.is_nonnegative)) if not no),
            *[0] * (x.is_zero is not False),
        )
        for x in sp.ordered(sp.Tuple(*written).free_symbols)
        if x.is_nonnegative or x.is_nonpositive
    ]
    body = all_of(positive(*map(_plain, (*region.positive, *region.edges))), *declared, statement)
    equations = tuple(map(_plain, region.zero))
    used = sp.Tuple(*formulas_in(body), *equations, *map(_plain, written)).free_symbols
    bounds = positive(*(x for x in region.margins() if x.free_symbols <= used))
    return exists(tuple(region.unknowns), equations, all_of(bounds, body))


def decide_equal(derived: sp.Expr, printed: sp.Expr, region: Region) -> Finding:
    written, derived, printed = (derived, printed), _plain(derived), _plain(printed)

    def explain(point: Point) -> Finding:
        formula = f"the derived formula is {shortened(derived)}" * bool(derived.free_symbols)
        return refutation(point, *values_at(derived, printed, point), formula)

    return decide(
        Question(
            _inside(region, has_value(derived, printed), *written),
            [Challenge(_inside(region, difference(derived, printed), *written), explain)],
            Space(region.bounds, region.example),
            "of the region where both formulas have a value",
        )
    )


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
        for failed in (x for x in walk(claimed) if isinstance(x, Sign) and not test.holds(x)):
            margin = as_decimal(evaluate_in_balls([failed.formula], point)[0], 6)
            return refutation(point, f"a margin of {margin}", "a positive one")
        return refutation(point, "false", "true")

    failures = all_of(actual, negation(claimed)), all_of(claimed, negation(actual))
    challenges = [
        Challenge(_inside(region, all_of(regular, x), *written), explain) for x in failures
    ]
    return decide(Question(_inside(region, regular, *written), challenges, space, "in the region"))
