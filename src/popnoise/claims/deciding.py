"""Deciding a claim: a proof that it has no counterexample, or a verified one, or a hunt that finds none."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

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

# Points of the region at which a claim without a proof must have been tested.
_FEWEST_TESTED = 20
# Of the rows that doubles pick from a table, how many are tested in high precision.
_MOST_CANDIDATES = 10
# Of the rows at which doubles cannot tell, how many are tested in each step of the search.
_UNCLEAR_OF_ROUND = 3
_UNCLEAR_OF_RANDOM = 40
_UNCLEAR_AT_CROSSINGS = 300
_UNCLEAR_AT_SOLVED_CROSSINGS = 60
_MOST_BOUNDARY_POINTS = 60
# Relative offset. A row whose unknowns are solved for comes no closer to a crossing.
_CLOSEST_WHEN_SOLVING = 1e-7
# Significant digits of sampled values.
_ROUND_DIGITS = 2
_HUNT_DIGITS = 7
_LONGEST_ROUNDED = 40  # characters of a number that is tried in place of another
_LONGEST_ROUND = 8  # characters from which a solver's coordinate is worth rounding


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
    texts = ["1", "2", as_decimal(rational(example), 2)]
    texts += [as_decimal(x, digits) for digits in range(1, 16)]
    numbers = dict.fromkeys(rational(text) for text in texts if len(text) < _LONGEST_ROUNDED)
    return list(itertools.takewhile(lambda number: number != x, numbers))


def _has_round_point(finding: Finding | None) -> bool:
    return finding is not None and all(len(x) < _LONGEST_ROUND for x in finding.point.values())


def _pinned(case: Statement, name: str, value: flint.fmpq) -> Statement:
    return all_of(case, sign_is(sp.Symbol(name) * int(value.q) - int(value.p), 0))


@dataclass
class _Attempt:
    """All that is tried on one challenge.

    `doubt` is a reason to withhold a pass without proof. `tested` counts the points of the region
    that the hunt has looked at. `used_intervals` says that a case was excluded by them.
    """

    challenge: Challenge
    space: Space
    names: list[str]
    doubt: str = ""
    tested: int = 0
    used_intervals: bool = False

    @property
    def _has_unknowns(self) -> bool:
        return bool(unknowns_in(self.challenge.failure))

    def _failing(self, point: Point, ties: bool = False) -> Point | None:
        """The point with the unknowns that were found, if the claim fails there."""
        test = Test(point, self.space, ties)
        fails = test.holds(self.challenge.failure)
        if test.doubtful and fails is None:
            place = ", ".join(f"{name} = {as_decimal(point[name], 6)}" for name in self.names)
            self.doubt = f"at {place} a search finds no stable equilibrium, but cannot prove that"
        if not fails:
            return None
        return {name: point[name] for name in self.names} | test.solution

    def _rounded(self, point: Point) -> Point:
        """A counterexample in rounder numbers, from two passes over the coordinates."""
        doubt = self.doubt
        for name in [*self.names, *self.names]:
            for value in _rounder(point[name], self.space.example.get(name, 1.0)):
                trial = {x: point[x] for x in self.names} | {name: value}
                if found := self._failing(trial):
                    point = found
                    break
        self.doubt = doubt  # a trial that cannot be decided says nothing about the claim
        return point

    def refutation_at(self, point: Point, ties: bool = False) -> Finding | None:
        found = self._failing(point, ties)
        if found is None:
            return None
        finding = self.challenge.explain(self._rounded(found)) or self.challenge.explain(found)
        if finding is None:
            self.doubt = "a counterexample to the derived formula did not stand up to recomputation"
        return finding

    def among(self, columns: Columns, region: Statement, most_unclear: int) -> Finding | None:
        """Tests the rows that doubles show to fail, and then some at which they cannot tell."""
        may_fail, must_fail = likely(self.challenge.failure, columns, self.space)
        failing = np.flatnonzero(must_fail)[:_MOST_CANDIDATES]
        unclear = np.random.default_rng(0).permutation(np.flatnonzero(may_fail & ~must_fail))
        unclear = unclear[:most_unclear]
        for row in [*failing, *unclear]:
            if finding := self.refutation_at(point_at(columns, row)):
                return finding
        if most_unclear > _FEWEST_TESTED:  # the first look, at round points, does not count
            self._count_tested(columns, region, may_fail, unclear)
        return None

    def _count_tested(
        self, columns: Columns, region: Statement, may_fail: Array, unclear: Array
    ) -> None:
        inside = likely(region, columns, self.space).must
        self.tested += int((inside & ~may_fail).sum())
        if self.tested >= _FEWEST_TESTED:
            return
        for row in unclear:
            if inside[row] or Test(point_at(columns, row), self.space).holds(region):
                self.tested += 1

    def _with_round_values(self, case: Statement, point: Point) -> Point:
        """On a boundary one coordinate cannot move alone, so the solver moves the others."""
        for name in self.names:
            for value in (flint.fmpq(1), *_rounder(point[name], 1.0)[1:3], point[name]):
                if not isinstance(value, flint.fmpq):
                    continue
                pinned = _pinned(case, name, value)
                if value != point[name]:
                    answer = solve(pinned)
                    if not answer.exact:
                        continue
                    point = point | answer.points[-1]
                case = pinned
                break
        return point

    def _at_exact_point(self, point: Point) -> Finding | None:
        """An exact answer may lie on a boundary, in algebraic numbers."""
        return self.refutation_at(point) or self.refutation_at(point, ties=True)

    def _from_solver(self, case: Statement, point: Point, exact: bool) -> Finding | None:
        if not exact:
            return self.refutation_at(point)
        finding = self._at_exact_point(point)
        if _has_round_point(finding):
            return finding
        return self._at_exact_point(self._with_round_values(case, point)) or finding

    def exactly(self) -> Finding | bool:
        """A refutation, or whether it is proved that there is none."""
        proved = True
        for case in cases(self.challenge.failure):
            answer = solve(case)
            if answer.empty:
                continue
            for candidate in answer.points:
                point = completed(candidate, self.names, self.space)
                if finding := self._from_solver(case, point, answer.exact):
                    return finding
            if answer.exact:
                proved = False
                if not self.doubt:
                    self.doubt = "the solver's counterexample did not stand up to recomputation"
            elif excluded(case, self.space.bounds):
                self.used_intervals = True
            else:
                proved = False
        return proved

    def by_hunt(self, region: Statement, starts: Sequence[Point]) -> Finding | None:
        return (
            self._at_random_points(region)
            or self._along_axes(region, starts)
            or self._by_optimisation()
        )

    def _at_random_points(self, region: Statement) -> Finding | None:
        # With unknowns each row needs a search for roots, so there are fewer.
        samples = [(ORDINARY, 200)] if self._has_unknowns else [(ORDINARY, 4000), (EXTREME, 2000)]
        for decades, count in samples:
            columns = sample(self.space, self.names, count, decades, _HUNT_DIGITS)
            if finding := self.among(columns, region, _UNCLEAR_OF_RANDOM):
                return finding
        return None

    def _along_axes(self, region: Statement, starts: Sequence[Point]) -> Finding | None:
        """At thresholds in the parameters alone, and then at those that hold unknowns."""
        if not self.names:
            return None
        finding = self._at_crossings(region, starts[:8], solving=False)
        if finding is None and self._has_unknowns:
            return self._at_crossings(region, starts[:2], solving=True)
        return finding

    def _at_crossings(
        self, region: Statement, starts: Sequence[Point], solving: bool
    ) -> Finding | None:
        columns, axes = hunting.crossings(self.challenge.failure, starts, self.space, solving)
        if not len(axes):
            return None
        if self._has_unknowns:
            around = hunting.around_crossings(columns, axes, _CLOSEST_WHEN_SOLVING)
            finding = self.among(around, region, _UNCLEAR_AT_SOLVED_CROSSINGS)
        else:
            around = hunting.around_crossings(columns, axes, 0.0)
            finding = self.among(around, region, _UNCLEAR_AT_CROSSINGS)
        return finding or self._on_boundaries(columns, axes)

    def _on_boundaries(self, columns: Columns, axes: Array) -> Finding | None:
        """For a claim that fails on a boundary, and on neither side of it."""
        failure = self.challenge.failure
        may_fail = likely(failure, columns, self.space).may
        for row in np.flatnonzero(may_fail)[:_MOST_BOUNDARY_POINTS]:
            name = self.names[axes[row]]
            for point, sides in hunting.on_boundaries(failure, point_at(columns, row), name):
                if not all(Test(x, self.space).holds(failure) is False for x in sides):
                    continue
                if finding := self.refutation_at(point, ties=True):
                    return finding
        return None

    def _by_optimisation(self) -> Finding | None:
        for point in descents(self.challenge.failure, self.names, self.space):
            if finding := self.refutation_at(point):
                return finding
        return None


def _sample_size(region: Statement, names: list[str], usual: int) -> int:
    """A tenth of the usual where each row needs a search for unknowns."""
    if not names:
        return 1
    return usual // 10 if unknowns_in(region) else usual


def _inside(
    region: Statement, columns: Columns, rows: Iterable[int], space: Space
) -> Iterator[Point]:
    for row in rows:
        point = point_at(columns, row)
        if Test(point, space).holds(region):
            yield point


def points_of(region: Statement, names: list[str], space: Space) -> Iterator[Point]:
    """Some round points at which the region is verified to hold."""
    columns = sample(space, names, _sample_size(region, names, 1000), ORDINARY, _ROUND_DIGITS)
    may, must = likely(region, columns, space)
    sure = np.flatnonzero(must)[:_MOST_CANDIDATES]
    unclear = np.flatnonzero(may & ~must)[:_MOST_CANDIDATES]
    yield from _inside(region, columns, [*sure, *unclear], space)


def _point_of_narrow_region(region: Statement, names: list[str], space: Space) -> Point | None:
    """A region that random points miss lies beside the zeros of its margins."""
    count = 2 if unknowns_in(region) else 8
    columns = sample(space, names, count, ORDINARY, digits=3)
    starts = [point_at(columns, row) for row in range(hunting.size_of(columns))]
    columns = hunting.around_crossings(*hunting.crossings(region, starts, space), 0.0)
    if not hunting.size_of(columns):
        return None
    rows = np.flatnonzero(likely(region, columns, space).must)[:_MOST_CANDIDATES]
    return next(_inside(region, columns, rows, space), None)


def _witness(question: Question, names: list[str]) -> Point | Finding:
    """A point of the region, or the finding that there is none to speak of."""
    region = question.region
    space = question.space
    point = next(points_of(region, names, space), None)
    if point is not None:
        return point
    is_empty = True
    for case in cases(region):
        answer = solve(case)
        for candidate in answer.points:
            point = completed(candidate, names, space)
            if Test(point, space, ties=answer.exact).holds(region):
                return {name: point[name] for name in names}
        is_empty = is_empty and (answer.empty or excluded(case, space.bounds))
    if is_empty:
        return Finding("undecided", f"there is no point {question.name}")
    point = _point_of_narrow_region(region, names, space) if names else None
    if point is None:
        return Finding("undecided", f"no point was found {question.name}")
    return point


def _centred_on(point: Point, space: Space) -> Space:
    values = {name: as_float(x) for name, x in point.items()}
    finite = {name: x for name, x in values.items() if math.isfinite(x)}
    return Space(space.bounds, {**space.example, **finite})


def _without_proof(question: Question, unproved: list[_Attempt], names: list[str]) -> Finding:
    """The verdict where neither a proof nor a counterexample was found."""
    doubts = [x.doubt for x in unproved if x.doubt]
    if doubts:
        return Finding("undecided", doubts[0])
    if not names:
        return Finding("agrees", "no proof; true to 60 digits or more")
    if min(x.tested for x in unproved) < _FEWEST_TESTED:
        return Finding("undecided", f"no proof, and too few points were found {question.name}")
    return Finding(
        "agrees",
        "no proof; no counterexample at random points over many scales, nor beside any boundary or kink",
    )


def decide(question: Question) -> Finding:
    """Try round points, then a proof, then a hunt. A pass needs a point and the second route too."""
    region = question.region
    space = question.space
    challenges = [x for x in question.challenges if x.failure != FALSE]
    names = variables_in(any_of(region, *(x.failure for x in challenges))) or variables_in(region)
    attempts = [_Attempt(x, space, names) for x in challenges]

    # Round points come first. They also check the proof that follows.
    count = _sample_size(region, names, 200)
    for attempt in attempts:
        columns = sample(space, names, count, ORDINARY, _ROUND_DIGITS)
        if finding := attempt.among(columns, region, _UNCLEAR_OF_ROUND):
            return finding

    unproved = []
    for attempt in attempts:
        result = attempt.exactly()
        if isinstance(result, Finding):
            return result
        if not result:
            unproved.append(attempt)

    witness = _witness(question, names)
    if isinstance(witness, Finding):
        return witness

    starts = [witness]
    if unproved:
        starts += points_of(region, names, space)
    for attempt in unproved:
        attempt.space = _centred_on(witness, space)
        finding = attempt.refutation_at(witness) or attempt.by_hunt(region, starts)
        if finding:
            return finding

    if objection := question.second_route(question, witness):
        return objection
    if unproved:
        return _without_proof(question, unproved, names)
    if any(x.used_intervals for x in attempts):
        return Finding("proved", "by exact algebra and interval arithmetic")
    return Finding("proved", "by exact algebra")
