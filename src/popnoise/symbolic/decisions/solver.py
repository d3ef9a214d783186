"""Z3's decision procedure for real polynomials.

Its effort is counted in steps, not in seconds, so that a slower machine gives the same answers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import flint
import sympy as sp
import z3

from ...errors import BudgetError
from ...model.formulas.digits import in_flint
from .statements import Statement, cases
from .translation import Translation

_STEPS = 200_000  # Z3's resource limit for one attempt
_ORDERS = 4  # of the variables, each tried in turn
_DIGITS = 150  # to which an algebraic number is enclosed
_SPARE_DIGITS = 5
_BITS = 4 * _DIGITS  # a digit takes under four bits


@dataclass(frozen=True)
class Answer:
    """`points` are candidates: they satisfy the case if `exact`, and else only its relaxation."""

    empty: bool = False
    points: list[dict[str, Any]] = field(default_factory=list)
    exact: bool = False


def _attempts(text: str, quantified: bool) -> Iterator[tuple[str, Any]]:
    """Z3's outcome with its solver, for several orders of the variables, since that decides the cost."""
    for seed in range(1 if quantified else _ORDERS):
        context = z3.Context()
        if quantified:
            tactic = z3.Then("simplify", "nlqsat", ctx=context)
        else:
            tactic = z3.With(z3.Tactic("qfnra-nlsat", context), shuffle_vars=seed > 0, seed=seed)
        solver = tactic.solver()
        solver.set("rlimit", _STEPS)
        solver.from_string(text)
        yield str(solver.check()), solver


def _number(value: Any) -> Any:
    """A number of Z3's as a fraction, or if it is irrational, as a ball."""
    if hasattr(value, "approx"):
        near = value.approx(_DIGITS + _SPARE_DIGITS)
        with in_flint(_BITS):
            return flint.arb(_number(near)) + flint.arb(0, f"1e-{_DIGITS}")
    return flint.fmpq(value.numerator_as_long(), value.denominator_as_long())


def _point(model: Any, meanings: list[sp.Expr]) -> dict[str, Any]:
    """The symbols' values in a model of Z3's. Any that it leaves open is 1."""
    values = {x.name(): model[x] for x in model.decls()}
    return {
        x.name: _number(values[f"x{k}"]) if f"x{k}" in values else flint.fmpq(1)
        for k, x in enumerate(meanings)
        if x.is_Symbol
    }


def solve(case: Statement) -> Answer:
    """Whether no point satisfies a conjunction, or else where to look."""
    points = []
    try:
        translation = Translation(case)
        if translation.is_false:
            return Answer(empty=True)
        for text in translation.texts():
            for outcome, solver in _attempts(text, translation.quantified):
                if outcome == "unsat":
                    return Answer(empty=True)
                if outcome == "sat":
                    points.append(_point(solver.model(), translation.algebra.meanings))
                    break
    except (BudgetError, ZeroDivisionError):
        return Answer(points=points)
    return Answer(points=points, exact=translation.exact and bool(points))


def is_empty(statement: Statement) -> bool:
    """Whether it is proved that no point satisfies it."""
    return all(solve(case).empty for case in cases(statement))
