"""A claim that would pass, checked once more without the derivation.

Equilibria are found numerically at points on each side of every threshold, and the claim is read off
from finite differences and linear algebra in many digits.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import sympy as sp

from ..model.formulas import balls
from ..model.formulas.digits import in_flint
from ..symbolic.decisions.statements import Statement, all_of, formulas_in
from ..symbolic.structure.process import process_of
from .comparisons import condition_of
from .deciding import Question, points_of
from .equilibria import Equilibria
from .findings import Finding, place_of, refutation
from .numerical_equilibria import Found, found_at
from .points import Point, Test, perturbed
from .reading import Reading
from .recomputing import NoSlope, NumericalEquilibrium, on_branch
from .thresholds import points_on_each_side

Objection = Callable[[Point], Finding | None]
_MOST_POINTS_WITH_FUNCTIONS = 6  # for a model with an unspecified function
_OFF_KINK = 10**9  # a point on a kink is moved by some parts in this many


@functools.lru_cache(maxsize=1024)
def _found(equilibria: Equilibria, parameters: tuple[tuple[str, object], ...]) -> Found:
    return found_at(equilibria, dict(parameters))


def equilibria_at(reading: Reading, point: Point) -> Found:
    """An unspecified function has no equations to search, so there the branches are only verified."""
    equilibria = reading.equilibria
    if not equilibria.model.functions:
        return _found(equilibria, tuple((x, point[x]) for x in equilibria.model.parameters))
    candidates = []
    for branch in equilibria.branches:
        test = Test(point, reading.space)
        if test.holds(branch.exists(branch.feasible)):
            candidates.append(on_branch(equilibria, branch, point | test.solution))
    return Found([x for x in candidates if x.is_equilibrium], is_complete=False)


def covered_equilibria(
    reading: Reading, point: Point, only_stable: bool
) -> Iterator[tuple[NumericalEquilibrium, Point]]:
    """The equilibria that meet the assumptions, each with the claim's quantities there."""
    for equilibrium in equilibria_at(reading, point).equilibria:
        with suppress(ZeroDivisionError):
            if not equilibrium.has_laws or (
                reading.is_about_noise and not equilibrium.has_propensities
            ):
                continue
            if only_stable and not equilibrium.stability():
                continue
            numbers = reading.numbers(equilibrium, point)
            if numbers is not None and reading.is_true(reading.entry.assumed, numbers):
                yield equilibrium, numbers


def objection_at(
    reading: Reading,
    equilibrium: NumericalEquilibrium | None,
    point: Point,
    derived: str,
    printed: str,
) -> Finding:
    """A refutation, unless it depends on there being no other equilibrium and that is not proved.

    It does so if no equilibrium is at fault, or the one that is lacks a population.
    """
    found = equilibria_at(reading, point)
    populations = reading.equilibria.request.populations
    lacks_some = equilibrium is None or any(equilibrium.values[x] == 0 for x in populations)
    shown = {name: point[name] for name in reading.names}
    if lacks_some and not found.is_complete:
        return Finding(
            "undecided", f"{place_of(shown)}a numerical search gives {derived}, not {printed}"
        )
    return refutation(shown, derived, printed, "found numerically, from the model's own equations")


def _points(
    reading: Reading, question: Question, witness: Point, closely: Iterable[sp.Expr]
) -> list[Point]:
    """The points at which the claim is checked."""
    entry = reading.entry
    equilibria = reading.equilibria
    names = [x for x in reading.names if sp.Symbol(x) not in entry.approaches]
    if equilibria.model.functions:
        names = list(witness)
        return [witness, *points_of(question.region, names, reading.space)][
            :_MOST_POINTS_WITH_FUNCTIONS
        ]
    allowed = reading.bounds
    if not entry.assumed.has(*reading.asked):
        allowed = all_of(allowed, condition_of(entry.assumed, lambda x: x.xreplace(entry.given)))
    statements = question.region, *(x.failure for x in question.challenges)
    rates = process_of(equilibria.model).drift
    return [
        witness,
        *points_on_each_side(statements, rates, allowed, names, reading.space, closely),
    ]


def second_route(
    reading: Reading, objection: Objection, closely: Statement | None = None
) -> Callable[[Question, Point], Finding | None]:
    """`objection` reads the claim at a point. Points come close to the thresholds of `closely`."""

    def check(question: Question, witness: Point) -> Finding | None:
        doubt = None
        for point in _points(reading, question, witness, formulas_in(closely) if closely else ()):
            point = reading.completed(point)
            with in_flint(balls.BITS):
                if not (
                    reading.entry.approaches or Test(point, reading.space).holds(reading.bounds)
                ):
                    continue
                try:
                    finding = objection(point)
                except NoSlope:
                    finding = _no_slope(reading, point)
            if finding and finding.verdict == "refuted":
                return finding
            doubt = doubt or finding
        return doubt

    return check


def _no_slope(reading: Reading, point: Point) -> Finding | None:
    """A round point may lie on a kink by chance, so it must be met a little way off as well."""
    moved = perturbed(point, -1, _OFF_KINK)
    try:
        for _ in covered_equilibria(reading, moved, only_stable=True):
            pass
    except NoSlope:
        place = place_of({name: point[name] for name in reading.names})
        return Finding(
            "undecided", f"{place}an equilibrium sits on a kink, and has no linearisation"
        )
    return None
