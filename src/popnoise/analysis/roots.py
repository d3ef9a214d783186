"""The equilibria at each point of a sweep: by exact elimination, or by a search that is verified."""

import dataclasses
import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..effort import Effort, spend
from ..errors import BudgetError
from ..model.formulas.arithmetic import exact
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.newton import largest
from ..numeric.roots import SEARCHED_IN_FULL, Search
from ..stages import stage
from ..symbolic.algebra.rational_systems import as_polynomials, fraction
from ..symbolic.algebra.real_solutions import RealSolutions, real_solutions
from .faces import Face, faces
from .system import System

_MOST_STATES = 40  # for exact elimination
_MOST_HINTED = 12
_MOST_TRIED_IF_IRRATIONAL = 100  # points
_STEPS_OF_A_STATE = 5  # to put the values of a point into its equation
_ACCURATE = 1e-11  # a root that doubles leave less sure than this is found again with more digits
_MOST_POLISHED = 2000  # beyond it, candidates that may be anywhere are not tried


@dataclass(frozen=True)
class Roots:
    """Equilibria (k, state), each at a point, and within `radii` of a true one.

    `precise` holds arrays of mpmath numbers for those that have been found with many digits, and
    else None.
    """

    states: Array
    points: Array
    radii: Array
    precise: Array

    def __getitem__(self, rows: Array) -> "Roots":
        return Roots(*(getattr(self, x.name)[rows] for x in dataclasses.fields(Roots)))

    @staticmethod
    def of(states: Array, points: Array, radii: Array) -> "Roots":
        return Roots(states, points, radii, np.full(len(points), None))

    @staticmethod
    def from_precise(found: list[tuple[Array, int]], count: int) -> "Roots":
        states = np.array([x for x, _ in found], float).reshape(-1, count)
        roots = Roots.of(
            states, np.array([point for _, point in found], int), np.abs(states) * 2.0**-52
        )
        for k, (x, _) in enumerate(found):
            roots.precise[k] = np.array(x, object)
        return roots

    @staticmethod
    def joined(parts: list["Roots"]) -> "Roots":
        names = [x.name for x in dataclasses.fields(Roots)]
        return Roots(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@dataclass
class Coverage:
    """For each point: whether its list is proved whole, and whether it has a continuum of equilibria."""

    complete: Array
    continuum: Array


@dataclass
class _Finder:
    system: System
    with_zeros: bool
    effort: Effort
    coverage: Coverage = field(init=False)

    def __post_init__(self) -> None:
        self.coverage = Coverage(*np.zeros((2, self.system.grid.size), bool))
        self.inside = Face(self.system)
        self.is_rational = len(self.system.model.states) <= _MOST_STATES

    def exactly(self, point: int) -> RealSolutions | None:
        """None if the equations are not rational, or the effort is spent."""
        if self.is_rational:
            with suppress(BudgetError):
                return self.effort.run(lambda: self._eliminated(point))
        return None

    def _eliminated(self, point: int) -> RealSolutions | None:
        system, equations = self.system, self.inside.equations
        spend(_STEPS_OF_A_STATE * len(equations.unknowns))
        values = system.exact_values(point)
        polynomials = as_polynomials(equations.residuals, equations.unknowns, values)
        if not polynomials:
            # Of a small sweep, other points may be rational: an exponent may be swept.
            self.is_rational = system.grid.size <= _MOST_TRIED_IF_IRRATIONAL
            return None
        numerators, nonzero = polynomials
        unknowns = zip(numerators[0].context().gens(), system.signed, strict=True)
        nonzero += [x for x, signed in unknowns if not (signed or self.with_zeros)]
        ranges = [(_end(low), _end(high)) for low, high in system.domain.ranges]
        sizes = system.scales(system.initial[[point]], np.array([point]))[0]
        guesses = [fraction(exact(x)) for x in sizes]
        return real_solutions(numerators, nonzero, ranges, guesses)

    def hints(self, face: Face, points: Array) -> Array:
        """Exact roots at a few of the points, as starts for the search."""
        stride = -(-len(points) // _MOST_HINTED)
        found = [
            x.points if k % stride == 0 and (x := self.exactly(point)) else []
            for k, point in enumerate(points.tolist())
        ]
        hints = np.full((len(points), max(map(len, found)), len(face.free)), np.nan)
        for row, states in zip(hints, found, strict=True):
            for k, state in enumerate(states):
                row[k] = np.array(state, float)[face.free]
        return hints

    def linear(self, face: Face, points: Array) -> tuple[Array, Array]:
        x = np.zeros((len(points), len(face.free)))
        for _ in range(2):
            residual, slopes = face(x, points)
            x = x - linear.solve(slopes, residual)
        return x, points

    def candidates(self, face: Face, points: Array) -> tuple[Array, Array]:
        system = self.system
        if not face.free:
            return np.zeros((len(points), 0)), points
        large = len(points) > SEARCHED_IN_FULL
        search = Search(
            face,
            system.initial[:, face.free],
            system.signed[face.free],
            (lambda at: self.hints(face, at)) if large and self.is_rational else None,
            lambda x, at: face.radii(x, at)[0],
        )
        x, owners = search.over(system.grid) if large else search.at(points)
        wanted = np.isin(owners, points, kind="table")
        return x[wanted], owners[wanted]

    def verified(self, face: Face, x: Array, points: Array) -> Roots:
        """Those that Krawczyk's test proves, or that Newton's method confirms with many digits."""
        system, radii = self.system, np.zeros((len(x), len(self.system.signed)))
        if not face.free or not len(x):
            return Roots.of(face.states(x), points, radii)[face.at_rest(x, points)]
        radius, proved = face.radii(x, points)
        signed, scales = (
            system.signed[face.free],
            system.scales(face.states(x), points)[:, face.free],
        )
        is_zero = signed & (np.abs(x) <= radius) & (radius < 1e-14 * scales)
        with np.errstate(all="ignore"):
            proved &= largest(np.where(is_zero, 0.0, radius / x)) < _ACCURATE
            doubtful = ~proved & np.isfinite(x).all(axis=1)
            if doubtful.sum() > _MOST_POLISHED:
                doubtful &= largest(radius / scales) < 0.01
        radii[:, face.free] = radius * (1 + is_zero)
        found, rejected = [], np.zeros(system.grid.size, int)
        for k in np.flatnonzero(doubtful):
            root, sizes = face.polished(x[k], points[k]), np.abs(x[k]) + signed * scales[k]
            if root is not None and (np.abs(root[face.free] - x[k]) < 0.1 * sizes).all():
                found.append((root, points[k]))
            rejected[points[k]] += _is_singular(face(x[[k]], points[[k]])[1][0])
        # Several roots with a singular Jacobian lie on a line of equilibria.
        self.coverage.continuum |= rejected > 2
        polished = Roots.from_precise([x for x in found if rejected[x[1]] <= 2], len(system.signed))
        roots = Roots.joined([Roots.of(face.states(x * ~is_zero), points, radii)[proved], polished])
        return roots[face.at_rest(roots.states[:, face.free], roots.points)]

    def all(self) -> Roots:
        system, coverage, parts = self.system, self.coverage, []
        points, count = np.arange(system.grid.size), len(system.signed)
        if self.inside.is_linear and (count > _MOST_STATES or len(points) > 50):
            x, _ = self.linear(self.inside, points)
            radius, coverage.complete = self.inside.radii(
                x, points
            )  # a regular system has one root
            coverage.complete &= ((radius < 0.01 * np.abs(x)) | system.signed).all(axis=1)
            parts.append(
                self.verified(self.inside, x[coverage.complete], points[coverage.complete])
            )
        found: list[tuple[Array, int]] = []
        left = points[~coverage.complete]
        for point in left.tolist() if len(left) <= SEARCHED_IN_FULL else ():
            if solutions := self.exactly(point):
                found += [(np.array(x, object), point) for x in solutions.points]
                coverage.complete[point], coverage.continuum[point] = (
                    solutions.complete,
                    solutions.continuum,
                )
        parts.append(Roots.from_precise(found, count))
        if (left := points[~(coverage.complete | coverage.continuum)]).size:
            for face in faces(system, self.with_zeros):
                parts.append(self.verified(face, *self.candidates(face, left)))
        return _distinct(_within_domain(system, Roots.joined(parts), self.with_zeros))


def _end(limit: float) -> object:
    return fraction(exact(limit)) if math.isfinite(limit) else None


def _is_singular(matrix: Array) -> bool:
    """To rounding, whatever the scales of its rows and columns."""
    if not np.isfinite(matrix).all():
        return False
    for axis in 1, 0:
        matrix = matrix / np.maximum(np.abs(matrix).max(axis=axis, keepdims=True), 1e-300)
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] < 1e-14)


def _within_domain(system: System, roots: Roots, with_zeros: bool) -> Roots:
    low, high = np.array(system.domain.ranges).T
    inside = (roots.states >= low) & (roots.states <= high)
    return roots[(inside & (system.signed | with_zeros | (roots.states > 0))).all(axis=1)]


def _distinct(roots: Roots) -> Roots:
    """By point, then by the first state, then by the next; of two whose boxes meet, one."""
    if not (np.diff(roots.points) > 0).all():
        keys = roots.states.copy()
        for k, column in enumerate(keys.T[:-1]):  # so that rounding does not decide the order
            order = np.lexsort((column, roots.points))
            gaps = np.diff(column[order]) - roots.radii[order, k][1:] - roots.radii[order, k][:-1]
            column[order] = np.cumsum(np.append(0, (gaps > 0) | (np.diff(roots.points[order]) > 0)))
        roots = roots[np.lexsort((*keys.T[::-1], roots.points))]
        reach = roots.radii[1:] + roots.radii[:-1]
        same = (np.abs(np.diff(roots.states, axis=0)) <= reach).all(axis=1) & (
            np.diff(roots.points) == 0
        )
        roots = roots[np.append(True, ~same)]
    return roots


def candidates_on(face: Face, points: Array) -> tuple[Array, Array]:
    """The unknowns that a search comes to, unverified, each with its point."""
    return _Finder(face.system, True, Effort(steps=0)).candidates(face, points)


@stage("finding equilibria")
def find_roots(system: System, with_zeros: bool, effort: Effort) -> tuple[Roots, Coverage]:
    """Without `with_zeros`, only those whose populations are positive.

    Exact elimination may spend the `effort`; the search takes the points that are left.
    """
    finder = _Finder(system, with_zeros, effort)
    return finder.all(), finder.coverage
