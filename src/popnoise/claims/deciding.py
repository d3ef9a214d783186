"""Deciding a claim: a proof that it has no counterexample, or a verified one, or a hunt that finds none."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import flint
import numpy as np
import sympy as sp

from ..numeric.grid import Array
from ..symbolic.decisions.solver import solve
from ..symbolic.decisions.statements import (
    FALSE,
    Statement,
    all_of,
    any_of,
    cases,
    sign_is,
    unknowns_in,
    variables_in,
)
from . import hunting
from .boxes import excluded
from .descent import descents
from .findings import Finding, as_decimal
from .hunting import EXTREME, ORDINARY, Columns, completed, likely, point_at, sample
from .points import Point, Space, Test, as_float, rational

_FEWEST = 20  # points of the region at which a claim without a proof must have been tested


@dataclass(frozen=True)
class Challenge:
    """One way for a claim to fail. `explain` recomputes a counterexample; None if it does not stand."""

    failure: Statement
    explain: Callable[[Point], Finding | None]


@dataclass(frozen=True)
class Question:
    """`region` holds at the points that the claim speaks of; `name` describes those.

    `second_route` is given a point of the region, and returns what it has against a pass.
    """

    region: Statement
    challenges: Sequence[Challenge]
    space: Space
    name: str = "where the conditions hold"
    second_route: Callable[["Question", Point], Finding | None] = lambda *_: None


def _rounder(x: flint.fmpq, example: float) -> list[flint.fmpq]:
    """Numbers to try in its place, the roundest first."""
    texts = ["1", "2", as_decimal(rational(example), 2), *(as_decimal(x, n) for n in range(1, 16))]
    numbers = list(dict.fromkeys(rational(text) for text in texts if len(text) < 40))
    return list(itertools.takewhile(lambda number: number != x, numbers))


@dataclass
class _Attempt:
    """All that is tried on one challenge."""

    challenge: Challenge
    space: Space
    names: list[str]
    doubt: str = ""
    tested: int = 0
    notes: list[str] = field(default_factory=list)

    def _failing(self, point: Point, ties: bool = False) -> Point | None:
        test = Test(point, self.space, ties)
        result = test.holds(self.challenge.failure)
        if test.doubtful and result is None:
            place = ", ".join(f"{name} = {as_decimal(point[name], 6)}" for name in self.names)
            self.doubt = f"at {place} a search finds no stable equilibrium, but cannot prove that"
        return {name: point[name] for name in self.names} | test.solution if result else None

    def _rounded(self, point: Point) -> Point:
        doubt = self.doubt
        for name in self.names * 2:
            for value in _rounder(point[name], self.space.example.get(name, 1.0)):
                trial = {x: point[x] for x in self.names} | {name: value}
                if found := self._failing(trial):
                    point = found
                    break
        self.doubt = doubt
        return point

    def refutation_at(self, point: Point, ties: bool = False) -> Finding | None:
        if (found := self._failing(point, ties)) is None:
            return None
        rounder = self._rounded(found)
        if finding := self.challenge.explain(rounder) or self.challenge.explain(found):
            return finding
        self.doubt = "a counterexample to the derived formula did not stand up to recomputation"
        return None

    def among(self, columns: Columns, region: Statement, most: int) -> Finding | None:
        """Tests the rows that doubles show to fail, and then some at which they cannot tell."""
        may, must = likely(self.challenge.failure, columns, self.space)
        unclear = np.random.default_rng(0).permutation(np.flatnonzero(may & ~must))
        for row in [*np.flatnonzero(must)[:10], *unclear[:most]]:
            if finding := self.refutation_at(point_at(columns, row)):
                return finding
        if most > _FEWEST:
            inside = likely(region, columns, self.space)[1]
            self.tested += int((inside & ~may).sum())
            for row in unclear[: most * (self.tested < _FEWEST)]:
                self.tested += bool(
                    inside[row] or Test(point_at(columns, row), self.space).holds(region)
                )
        return None

    def _with_round_values(self, case: Statement, point: Point) -> Point:
        """On a boundary one coordinate cannot move alone, so the solver moves the others."""
        for name in self.names:
            for value in (flint.fmpq(1), *_rounder(point[name], 1.0)[1:3], point[name]):
                if not isinstance(value, flint.fmpq):
                    continue
                pinned = all_of(case, sign_is(sp.Symbol(name) * int(value.q) - int(value.p), 0))
                if value == point[name] or (answer := solve(pinned)).exact:
                    case, point = (
                        pinned,
                        point if value == point[name] else point | answer.points[-1],
                    )
                    break
        return point

    def _from_solver(self, point: Point, exact: bool) -> Finding | None:
        """An exact answer may lie on a boundary, in algebraic numbers."""
        return self.refutation_at(point) or (self.refutation_at(point, True) if exact else None)

    def exactly(self) -> Finding | bool:
        """A refutation, or whether it is proved that there is none."""
        proved = True
        for case in cases(self.challenge.failure):
            if (answer := solve(case)).empty:
                continue
            for point in (completed(x, self.names, self.space) for x in answer.points):
                finding = self._from_solver(point, answer.exact)
                if answer.exact and not (
                    finding and all(len(x) < 8 for x in finding.point.values())
                ):
                    finding = (
                        self._from_solver(self._with_round_values(case, point), True) or finding
                    )
                if finding:
                    return finding
            if answer.exact:
                self.doubt = (
                    self.doubt or "the solver's counterexample did not stand up to recomputation"
                )
            if not answer.exact and excluded(case, self.space.bounds):
                self.notes.append(" and interval arithmetic")
            else:
                proved = False
        return proved

    def by_hunt(self, region: Statement, starts: Sequence[Point]) -> Finding | None:
        failure, solving = self.challenge.failure, bool(unknowns_in(self.challenge.failure))
        for decades, count in (
            ((ORDINARY, 200),) if solving else ((ORDINARY, 4000), (EXTREME, 2000))
        ):
            if finding := self.among(sample(self.space, self.names, count, decades, 7), region, 40):
                return finding
        for solved in (False, True)[: bool(self.names) * (1 + solving)]:
            columns, axes = hunting.crossings(
                failure, starts[: 2 if solved else 8], self.space, solved
            )
            if len(axes) and (finding := self._at_crossings(region, columns, axes)):
                return finding
        for point in descents(failure, self.names, self.space):
            if finding := self.refutation_at(point):
                return finding
        return None

    def _at_crossings(self, region: Statement, columns: Columns, axes: Array) -> Finding | None:
        failure, solving = self.challenge.failure, bool(unknowns_in(self.challenge.failure))
        if finding := self.among(
            hunting.around_crossings(columns, axes, 1e-7 * solving), region, 60 if solving else 300
        ):
            return finding
        for row in np.flatnonzero(likely(failure, columns, self.space)[0])[:60]:
            for point, sides in hunting.on_boundaries(
                failure, point_at(columns, row), self.names[axes[row]]
            ):
                clear = all(Test(x, self.space).holds(failure) is False for x in sides)
                if clear and (finding := self.refutation_at(point, True)):
                    return finding
        return None


def points_of(region: Statement, names: list[str], space: Space) -> Iterator[Point]:
    count = 1 if not names else 100 if unknowns_in(region) else 1000
    columns = sample(space, names, count, ORDINARY, 2)
    may, must = likely(region, columns, space)
    for row in [*np.flatnonzero(must)[:10], *np.flatnonzero(may & ~must)[:10]]:
        if Test(point := point_at(columns, row), space).holds(region):
            yield point


def _witness(question: Question, names: list[str]) -> Point | Finding:
    """A point of the region, or the finding that there is none to speak of."""
    region, space, empty = question.region, question.space, True
    for point in points_of(region, names, space):
        return point
    for case in cases(region):
        answer = solve(case)
        for point in (completed(x, names, space) for x in answer.points):
            if Test(point, space, answer.exact).holds(region):
                return {name: point[name] for name in names}
        empty = empty and (answer.empty or excluded(case, space.bounds))
    if empty:
        return Finding("undecided", f"there is no point {question.name}")
    if names:  # a narrow region lies beside the zeros of its margins
        columns = sample(space, names, 2 if unknowns_in(region) else 8, ORDINARY, 3)
        starts = [point_at(columns, row) for row in range(hunting.size_of(columns))]
        columns = hunting.around_crossings(*hunting.crossings(region, starts, space), 0.0)
        for row in (
            np.flatnonzero(likely(region, columns, space)[1])[:10] if len(columns[names[0]]) else ()
        ):
            if Test(point := point_at(columns, row), space).holds(region):
                return point
    return Finding("undecided", f"no point was found {question.name}")


def _around(point: Point, space: Space) -> Space:
    example = {name: as_float(x) for name, x in point.items()}
    return Space(
        space.bounds, {**space.example, **{k: x for k, x in example.items() if math.isfinite(x)}}
    )


def decide(question: Question) -> Finding:
    region, space = question.region, question.space
    challenges = [x for x in question.challenges if x.failure != FALSE]
    names = variables_in(any_of(region, *(x.failure for x in challenges))) or variables_in(region)
    attempts = [_Attempt(x, space, names) for x in challenges]
    # Round points come first. They also check the proof that follows.
    count = 1 if not names else 20 if unknowns_in(region) else 200
    for attempt in attempts:
        if finding := attempt.among(sample(space, names, count, ORDINARY, 2), region, 3):
            return finding
    unproved = []
    for attempt in attempts:
        if isinstance(result := attempt.exactly(), Finding):
            return result
        unproved += [attempt] * (not result)
    if isinstance(witness := _witness(question, names), Finding):
        return witness
    starts = [witness, *(points_of(region, names, space) if unproved else ())]
    for attempt in unproved:
        attempt.space = _around(witness, space)
        if finding := attempt.refutation_at(witness) or attempt.by_hunt(region, starts):
            return finding
    if objection := question.second_route(question, witness):
        return objection
    if doubt := next((x.doubt for x in unproved if x.doubt), ""):
        return Finding("undecided", doubt)
    if not unproved:
        return Finding(
            "proved", "by exact algebra" + "".join({y for x in attempts for y in x.notes})
        )
    if not names:
        return Finding("agrees", "no proof; true to 60 digits or more")
    if min(x.tested for x in unproved) < _FEWEST:
        return Finding("undecided", f"no proof, and too few points were found {question.name}")
    return Finding(
        "agrees",
        "no proof; no counterexample at random points over many scales, nor beside any boundary or kink",
    )
