"""Statements about the signs of formulas, joined by and, or, and "there is"."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Union

import sympy as sp

from ...model.formulas.balls import Fault

Statement = Union["Sign", "All", "AnyOf", "Exists"]
VALUES = frozenset({-1, 0, 1})
OUTCOMES = VALUES | {Fault.POLE, Fault.UNREAL}
_MOST_CASES = 48  # for a conjunction; beyond it, its longest disjunctions are not multiplied out


@dataclass(frozen=True)
class Sign:
    """The formula has one of these signs, or lacks a value for one of these reasons."""

    formula: sp.Expr
    allowed: frozenset[int]


@dataclass(frozen=True)
class All:
    parts: tuple[Statement, ...]


@dataclass(frozen=True)
class AnyOf:
    parts: tuple[Statement, ...]


@dataclass(frozen=True)
class Exists:
    """Some values of the unknowns make the equations vanish and the body hold; if `denied`, none do."""

    unknowns: tuple[sp.Symbol, ...]
    equations: tuple[sp.Expr, ...]
    body: Statement
    denied: bool = False


TRUE = All(())
FALSE = AnyOf(())


def sign_is(formula: sp.Expr, *allowed: int) -> Statement:
    if formula.is_Rational:
        return TRUE if sp.sign(formula) in allowed else FALSE
    if formula in (sp.nan, sp.zoo, sp.oo, -sp.oo) or formula.has(sp.I):
        return TRUE if Fault.UNREAL in allowed else FALSE
    return Sign(formula, frozenset(allowed))


def positive(*formulas: sp.Expr) -> Statement:
    return all_of(*(sign_is(x, 1) for x in formulas))


def has_value(*formulas: sp.Expr) -> Statement:
    return all_of(*(sign_is(x, *VALUES) for x in formulas))


def _joined(
    kind: type[All] | type[AnyOf], parts: tuple[Statement, ...], decisive: Statement
) -> Statement:
    """The parts, flattened and without repeats. A `decisive` one settles the whole."""
    flat = dict.fromkeys(y for x in parts for y in (x.parts if isinstance(x, kind) else [x]))
    if decisive in flat:
        return decisive
    return next(iter(flat)) if len(flat) == 1 else kind(tuple(flat))


def all_of(*parts: Statement) -> Statement:
    return _joined(All, parts, FALSE)


def any_of(*parts: Statement) -> Statement:
    return _joined(AnyOf, parts, TRUE)


def exists(
    unknowns: tuple[sp.Symbol, ...], equations: tuple[sp.Expr, ...], body: Statement
) -> Statement:
    equations = tuple(x for x in equations if x != 0)
    return Exists(unknowns, equations, body) if equations and body != FALSE else body


def negation(statement: Statement) -> Statement:
    if isinstance(statement, Sign):
        return Sign(statement.formula, OUTCOMES - statement.allowed)
    if isinstance(statement, Exists):
        return replace(statement, denied=not statement.denied)
    join = any_of if isinstance(statement, All) else all_of
    return join(*map(negation, statement.parts))


def conjuncts(statement: Statement) -> tuple[Statement, ...]:
    return statement.parts if isinstance(statement, All) else (statement,)


def walk(statement: Statement) -> Iterator[Statement]:
    yield statement
    if isinstance(statement, Exists):
        yield from walk(statement.body)
    elif isinstance(statement, All | AnyOf):
        for part in statement.parts:
            yield from walk(part)


def formulas_in(statement: Statement) -> list[sp.Expr]:
    formulas = []
    for part in walk(statement):
        if isinstance(part, Sign):
            formulas.append(part.formula)
        elif isinstance(part, Exists):
            formulas.extend(part.equations)
    return list(dict.fromkeys(formulas))


def unknowns_in(statement: Statement) -> set[sp.Symbol]:
    return {y for x in walk(statement) if isinstance(x, Exists) for y in x.unknowns}


def variables_in(statement: Statement) -> list[str]:
    """The names that are not the unknowns of equations."""
    symbols = set().union(*(x.free_symbols for x in formulas_in(statement)))
    return sorted(x.name for x in symbols - unknowns_in(statement))


def with_signs(statement: Statement, change: Callable[[Sign], Statement]) -> Statement:
    if isinstance(statement, Sign):
        return change(statement)
    if isinstance(statement, Exists):
        return replace(statement, body=with_signs(statement.body, change))
    join = all_of if isinstance(statement, All) else any_of
    return join(*(with_signs(part, change) for part in statement.parts))


def _renamed(statement: Exists, taken: set[sp.Symbol]) -> Exists:
    """With primes added to the names of its unknowns, until none is taken."""
    names = {}
    for unknown in statement.unknowns:
        primed = (sp.Symbol(unknown.name + "'" * k) for k in itertools.count())
        names[unknown] = next(x for x in primed if x not in taken)
    body = with_signs(statement.body, lambda x: Sign(x.formula.xreplace(names), x.allowed))
    equations = tuple(x.xreplace(names) for x in statement.equations)
    return Exists(tuple(names.values()), equations, body, statement.denied)


def with_unknowns_apart(statement: Statement, taken: set[sp.Symbol], denied: bool) -> Statement:
    """Two equilibria in one conjunction need not be the same one, so each gets names of its own.

    It renames those that are `denied`, or else the others, and adds their names to `taken`.
    """
    if isinstance(statement, Exists) and statement.denied == denied:
        statement = _renamed(statement, taken)
        taken.update(statement.unknowns)
    if isinstance(statement, All):
        return all_of(*(with_unknowns_apart(x, taken, denied) for x in statement.parts))
    if isinstance(statement, AnyOf):
        copies = [set(taken) for _ in statement.parts]
        pairs = zip(statement.parts, copies, strict=True)
        statement = any_of(*(with_unknowns_apart(x, own, denied) for x, own in pairs))
        taken.update(*copies)
    return statement


def cases(statement: Statement) -> list[Statement]:
    """Conjunctions, one of which holds where the statement does. Unknowns become plain variables."""
    return _cases(with_unknowns_apart(statement, set(), denied=False))


def _cases(statement: Statement) -> list[Statement]:
    if isinstance(statement, Exists) and not statement.denied:
        return _cases(all_of(*(sign_is(x, 0) for x in statement.equations), statement.body))
    if isinstance(statement, AnyOf):
        return [case for part in statement.parts for case in _cases(part)]
    if not isinstance(statement, All):
        return [statement]
    choices = [_cases(part) for part in statement.parts]
    while math.prod(map(len, choices)) > _MOST_CASES:
        k = max(range(len(choices)), key=lambda k: len(choices[k]))
        choices[k] = [any_of(*choices[k])]
    return [x for x in itertools.starmap(all_of, itertools.product(*choices)) if x != FALSE]
