"""The equilibria at each point of a sweep: by exact elimination, or by a search that is verified."""

import dataclasses
import functools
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
_MOST_EXACT_IF_LINEAR = 50  # points; a larger sweep of a linear model is solved in doubles
_MOST_HINTED = 12  # points whose exact roots start the search of a large sweep
_MOST_TRIED_IF_IRRATIONAL = 100  # points; a larger sweep gives up at the first irrational one
_EFFORT_PER_STATE = 5  # steps charged for putting the values of a point into one equation
_ACCURATE = 1e-11  # a root that doubles leave less sure than this is found again with more digits
_MOST_POLISHED = 2000  # candidates; beyond it, only candidates that are well located are tried
_WELL_LOCATED = 0.01  # the radius of a candidate, over its size
_LONGEST_POLISH = 0.1  # how far more digits may move a candidate, over its size
_ZERO = 1e-14  # a signed state is zero if its box holds zero and is so small beside its scale
_SINGULAR = 1e-14  # the least singular value of an equilibrated Jacobian
_MOST_SINGULAR = 2  # more roots with a singular Jacobian are taken for a line of equilibria
_TINY = 1e-300  # keeps a row or column of zeros from being divided by zero


@dataclass(frozen=True)
class Roots:
    """Equilibria, one in each row.

    `states` (root, state) lie within `radii` of a true root. `points` says at which point of the
    sweep each was found. `precise` has an array of mpmath numbers for a root that was found with
    many digits, and None for the others.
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
    def from_precise(found: list[tuple[Array, int]], state_count: int) -> "Roots":
        """From pairs of a root with many digits and its point."""
        states = np.array([x for x, _ in found], float).reshape(-1, state_count)
        roots = Roots.of(
            states,
            np.array([point for _, point in found], int),
            np.abs(states) * np.finfo(float).eps,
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
    """Tries one linear solve, then exact elimination, then a search, each on the points left."""

    system: System
    with_zeros: bool
    effort: Effort
    coverage: Coverage = field(init=False)

    def __post_init__(self) -> None:
        size = self.system.grid.size
        self.coverage = Coverage(complete=np.zeros(size, bool), continuum=np.zeros(size, bool))
        self.interior = Face(self.system)
        self.may_eliminate = len(self.system.model.states) <= _MOST_STATES

    def exact_solutions(self, point: int) -> RealSolutions | None:
        """None if the equations are not rational, or the effort is spent."""
        if self.may_eliminate:
            with suppress(BudgetError):
                return self.effort.run(lambda: self._eliminated(point))
        return None

    def _eliminated(self, point: int) -> RealSolutions | None:
        system = self.system
        equations = self.interior.equations
        spend(_EFFORT_PER_STATE * len(equations.unknowns))
        values = system.exact_values(point)
        polynomials = as_polynomials(equations.residuals, equations.unknowns, values)
        if not polynomials:
            # If an exponent is swept, other points may be rational. A small sweep tries them.
            self.may_eliminate = system.grid.size <= _MOST_TRIED_IF_IRRATIONAL
            return None
        numerators, nonzero = polynomials
        unknowns = zip(numerators[0].context().gens(), system.signed, strict=True)
        nonzero += [x for x, signed in unknowns if not (signed or self.with_zeros)]
        ranges = [(_exact_limit(low), _exact_limit(high)) for low, high in system.domain.ranges]
        sizes = system.scales(system.initial[[point]], np.array([point]))[0]
        guesses = [fraction(exact(x)) for x in sizes]
        return real_solutions(numerators, nonzero, ranges, guesses)

    def hints(self, face: Face, points: Array) -> Array:
        """Exact roots at a few of the points, as starts for the search."""
        stride = math.ceil(len(points) / _MOST_HINTED)
        found = []
        for k, point in enumerate(points.tolist()):
            solutions = self.exact_solutions(point) if k % stride == 0 else None
            found.append(solutions.points if solutions else [])
        hints = np.full((len(points), max(map(len, found)), len(face.free)), np.nan)
        for row, states in zip(hints, found, strict=True):
            for k, state in enumerate(states):
                row[k] = np.array(state, float)[face.free]
        return hints

    def candidates(self, face: Face, points: Array) -> tuple[Array, Array]:
        """What a numerical search finds on a face: values of its free states, and their points."""
        system = self.system
        if not face.free:
            return np.zeros((len(points), 0)), points
        large = len(points) > SEARCHED_IN_FULL
        search = Search(
            face,
            system.initial[:, face.free],
            system.signed[face.free],
            hints=functools.partial(self.hints, face) if large and self.may_eliminate else None,
            uncertainty=lambda x, at: face.radii(x, at).radius,
        )
        x, found_at = search.over(system.grid) if large else search.at(points)
        wanted = np.isin(found_at, points, kind="table")
        return x[wanted], found_at[wanted]

    def verified(self, face: Face, x: Array, points: Array) -> Roots:
        """Those that Krawczyk's test proves, or that Newton's method confirms with many digits."""
        system = self.system
        radii = np.zeros((len(x), len(self.system.signed)))
        if not face.free or not len(x):
            return Roots.of(face.states(x), points, radii)[face.at_rest(x, points)]
        radius, proved = face.radii(x, points)
        signed = system.signed[face.free]
        scales = system.scales(face.states(x), points)[:, face.free]
        is_zero = signed & (np.abs(x) <= radius) & (radius < _ZERO * scales)
        with np.errstate(all="ignore"):
            proved &= largest(np.where(is_zero, 0.0, radius / x)) < _ACCURATE
            doubtful = ~proved & np.isfinite(x).all(axis=1)
            if doubtful.sum() > _MOST_POLISHED:
                doubtful &= largest(radius / scales) < _WELL_LOCATED
        # A box whose centre is moved to zero needs twice the radius to still contain the root.
        radii[:, face.free] = np.where(is_zero, 2 * radius, radius)
        in_doubles = Roots.of(face.states(np.where(is_zero, 0.0, x)), points, radii)[proved]
        sizes = np.abs(x) + np.where(signed, scales, 0.0)
        polished = self._polished(face, x[doubtful], points[doubtful], sizes[doubtful])
        roots = Roots.joined([in_doubles, polished])
        return roots[face.at_rest(roots.states[:, face.free], roots.points)]

    def _polished(self, face: Face, x: Array, points: Array, sizes: Array) -> Roots:
        """The candidates that more digits confirm, but for those that lie on a line of equilibria."""
        found = []
        singular = np.zeros(self.system.grid.size, int)
        for k, point in enumerate(points):
            root = face.polished(x[k], point)
            if root is not None:
                moved = np.abs(root[face.free] - x[k])
                if (moved < _LONGEST_POLISH * sizes[k]).all():
                    found.append((root, point))
            _, (jacobian,) = face(x[[k]], points[[k]])
            if _is_singular(jacobian):
                singular[point] += 1
        on_line = singular > _MOST_SINGULAR
        self.coverage.continuum |= on_line
        isolated = [(root, point) for root, point in found if not on_line[point]]
        return Roots.from_precise(isolated, len(self.system.signed))

    def _by_linear_solve(self, points: Array) -> Roots:
        """A regular linear system has one root, so a point at which that is proved is complete."""
        face = self.interior
        x = np.zeros((len(points), len(face.free)))
        for _ in range(2):  # the second pass is iterative refinement
            residual, slopes = face(x, points)
            x = x - linear.solve(slopes, residual)
        radius, proved = face.radii(x, points)
        complete = proved & ((radius < _WELL_LOCATED * np.abs(x)) | self.system.signed).all(axis=1)
        self.coverage.complete = complete
        return self.verified(face, x[complete], points[complete])

    def _by_elimination(self, points: Array) -> Roots:
        """The exact roots at each point; none for a large sweep, which is left to the search."""
        found: list[tuple[Array, int]] = []
        if len(points) <= SEARCHED_IN_FULL:
            for point in points.tolist():
                if solutions := self.exact_solutions(point):
                    found += [(np.array(x, object), point) for x in solutions.points]
                    self.coverage.complete[point] = solutions.complete
                    self.coverage.continuum[point] = solutions.continuum
        return Roots.from_precise(found, len(self.system.signed))

    def all_roots(self) -> Roots:
        system = self.system
        coverage = self.coverage
        parts = []
        points = np.arange(system.grid.size)
        is_large = len(system.signed) > _MOST_STATES or len(points) > _MOST_EXACT_IF_LINEAR
        if self.interior.is_linear and is_large:
            parts.append(self._by_linear_solve(points))
        parts.append(self._by_elimination(points[~coverage.complete]))
        left = points[~(coverage.complete | coverage.continuum)]
        if left.size:
            for face in faces(system, self.with_zeros):
                parts.append(self.verified(face, *self.candidates(face, left)))
        return _distinct(_within_domain(system, Roots.joined(parts), self.with_zeros))


def _exact_limit(limit: float) -> object:
    return fraction(exact(limit)) if math.isfinite(limit) else None


def _is_singular(matrix: Array) -> bool:
    """To rounding, whatever the scales of its rows and columns."""
    if not np.isfinite(matrix).all():
        return False
    for axis in (1, 0):  # rows, then columns
        matrix = matrix / np.maximum(np.abs(matrix).max(axis=axis, keepdims=True), _TINY)
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] < _SINGULAR)


def _within_domain(system: System, roots: Roots, with_zeros: bool) -> Roots:
    low, high = np.array(system.domain.ranges).T
    inside = (roots.states >= low) & (roots.states <= high)
    return roots[(inside & (system.signed | with_zeros | (roots.states > 0))).all(axis=1)]


def _distinct(roots: Roots) -> Roots:
    """Sorted, and without repeats: of neighbours whose boxes meet, the first is kept."""
    if (np.diff(roots.points) > 0).all():
        return roots
    roots = _sorted(roots)
    reach = roots.radii[1:] + roots.radii[:-1]
    boxes_meet = (np.abs(np.diff(roots.states, axis=0)) <= reach).all(axis=1)
    is_repeat = boxes_meet & (np.diff(roots.points) == 0)
    return roots[np.append(True, ~is_repeat)]


def _sorted(roots: Roots) -> Roots:
    """By point, then by each state in turn.

    Each state but the last is replaced by its rank, which is the same where boxes overlap, so that
    rounding does not decide the order.
    """
    keys = roots.states.copy()
    for k, column in enumerate(keys.T[:-1]):
        order = np.lexsort((column, roots.points))
        radii = roots.radii[order, k]
        gaps = np.diff(column[order]) - radii[1:] - radii[:-1]
        starts_rank = (gaps > 0) | (np.diff(roots.points[order]) > 0)
        column[order] = np.cumsum(np.append(0, starts_rank))
    return roots[np.lexsort((*keys.T[::-1], roots.points))]


def candidates_on(face: Face, points: Array) -> tuple[Array, Array]:
    """The unknowns that a search comes to, unverified, each with its point."""
    return _Finder(face.system, with_zeros=True, effort=Effort(steps=0)).candidates(face, points)


@stage("finding equilibria")
def find_roots(system: System, with_zeros: bool, effort: Effort) -> tuple[Roots, Coverage]:
    """Without `with_zeros`, only those whose populations are positive.

    Exact elimination may spend the `effort`; the search takes the points that are left.
    """
    finder = _Finder(system, with_zeros, effort)
    return finder.all_roots(), finder.coverage
