"""A search for the roots of a system of equations, at every point of a sweep.

Newton's method runs on the logarithms of positive unknowns and on per-capita rates, so that it
neither leaves the positive orthant nor stops on its edges. A coarse grid of points is searched from
many starts; the roots are then carried to the points between, halving the spacing each round.
What it returns are candidates: Krawczyk's test tells which are roots.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .grid import Array, Grid
from .newton import largest, newton

# (unknowns as (k, n), their points as (k,)) -> residuals (k, n) and their Jacobian (k, n, n)
Equations = Callable[[Array, Array], tuple[Array, Array]]

SEARCHED_IN_FULL = 1000  # points; a larger sweep starts from a coarse grid
_COARSE_POINTS = 100
_MOST_ROOTS = 48  # at one point
_CHUNK = 200_000  # numbers in the Jacobians of one batch, which then stays in the cache

# Distances from here on are in the coordinates of the search: log, or asinh for a signed unknown.
_STARTS = 48
_NEAREST_START = 0.3  # from the guess
_FARTHEST_RANDOM = 8.0
_FARTHEST_DIAGONAL = 12.0
_DIAGONAL_DISTANCES = 8  # at which all unknowns are moved alike, both up and down
_MANY_UNKNOWNS = 64  # beyond it, the other starts are tried only if those at the guess fail
_STARTS_AT_GUESS = 2  # one with damping, and one without
_PROBED_ROOTS = 4  # beside each of the first so many roots, more starts are tried
_PROBE_DISTANCES = (0.01, 0.3)
_SCAN_REACH = 4.2  # a scan of one unknown reaches sinh of this, some 14 decades, to each side

_ITERATIONS = 120
_TOLERANCE = 1e-9
_LONGEST_STEP = 2.0
_FARTHEST = 150.0  # a start that gets so far has run off to zero or infinity
_SMALL_STEP = 0.05  # the step before the last, on the way to a root
_STALLED_STEP = 1e-3  # both last steps, at an ill-conditioned root

_SAME_ROOT = 1e-8
_MAYBE_SAME_ROOT = 0.01  # if rounding may have moved them so far
_SAME_BRANCH = 0.05  # for the roots at two neighbouring points


@dataclass(frozen=True)
class Search:
    """`guesses` (point, n) sets the scale. The unknowns that are not `signed` are positive.

    `hints` gives more starts (k, start, n) at some points, and `uncertainty` how far rounding may
    have moved some roots.
    """

    equations: Equations
    guesses: Array
    signed: Array
    hints: Callable[[Array], Array] | None = None
    uncertainty: Callable[[Array, Array], Array] | None = None

    def _scales(self, points: Array) -> Array:
        sizes = np.abs(self.guesses[points])
        fallback = largest(sizes)[:, None]
        return np.where(sizes > 0, sizes, np.where(fallback > 0, fallback, 1.0))

    def _values(self, u: Array, points: Array) -> tuple[Array, Array]:
        """The unknowns at some coordinates, and their derivatives."""
        x = slope = np.exp(u)
        if self.signed.any():
            scales = self._scales(points)
            x = np.where(self.signed, scales * np.sinh(u), x)
            slope = np.where(self.signed, scales * np.cosh(u), slope)
        return x, slope

    def _coordinates(self, x: Array, points: Array) -> Array:
        """The coordinates of unknowns (point, start, n)."""
        with np.errstate(all="ignore"):
            return np.where(self.signed, np.arcsinh(x / self._scales(points)[:, None]), np.log(x))

    def _centres(self, points: Array) -> Array:
        guesses = self.guesses[points]
        starts = np.where(self.signed | (guesses > 0), guesses, self._scales(points))
        return self._coordinates(starts[:, None], points)[:, 0]

    def _converged(self, starts: Array, points: Array, damped: Array) -> Array:
        """The coordinates of the root that each start leads to, or NaN."""
        diagonal = np.arange(starts.shape[1])

        def per_capita(u: Array, active: Array) -> tuple[Array, Array]:
            x, scale = self._values(u, points[active])
            residual, slope = self.equations(x, points[active])
            rate = residual / scale
            slope = slope * scale[:, None, :] / scale[:, :, None]
            # Damping follows the dynamics while the root is far, and fades as it comes near.
            damping = (damped[active] * largest(rate))[:, None]
            slope[:, diagonal, diagonal] -= rate * ~self.signed + damping
            return rate, slope

        u, last, previous = newton(
            per_capita,
            starts,
            tolerance=_TOLERANCE,
            iterations=_ITERATIONS,
            longest_step=_LONGEST_STEP,
            limit=_FARTHEST,
        )
        # A slide to the edge ends abruptly in rounding; a root is approached in small steps. If it
        # is ill conditioned, they never get smaller than its rounding.
        converged = (last < _TOLERANCE) & ((previous < _SMALL_STEP) | self.signed.any())
        stalled = np.maximum(last, previous) < _STALLED_STEP
        return np.where((converged | stalled)[:, None], u, np.nan)

    def _distinct(self, roots: Array, points: Array) -> Array:
        """(point, start, n) without repeats, the roots first and NaN after them."""
        kept: list[Array] = []
        left = ~np.isnan(roots[..., 0])
        while left.any() and len(kept) < _MOST_ROOTS:
            first = roots[np.arange(len(roots)), left.argmax(axis=1)]
            first[~left.any(axis=1)] = np.nan
            kept.append(first)
            gaps = np.abs(roots - first[:, None])
            left &= (gaps > _SAME_ROOT).any(axis=2)
            close = np.flatnonzero((left & (gaps < _MAYBE_SAME_ROOT).all(axis=2)).any(axis=1))
            if close.size and self.uncertainty:
                x, slope = self._values(first[close], points[close])
                noise = np.fmin(self.uncertainty(x, points[close]) / slope, _MAYBE_SAME_ROOT)
                left[close] &= (gaps[close] > _SAME_ROOT + noise[:, None]).any(axis=2)
        return np.stack(kept, axis=1) if kept else np.full_like(roots[:, :1], np.nan)

    def _from_starts(self, starts: Array, points: Array, damp: bool = False) -> Array:
        """The distinct roots that starts (point, start, n) lead to. `damp` damps every second one."""
        count, each, n = starts.shape
        flat = starts.reshape(-1, n)
        owners = np.repeat(points, each)
        damped = np.zeros(count * each)
        if damp:
            damped = np.tile(np.arange(each) % 2.0, count)
        roots = np.full(flat.shape, np.nan)
        usable = np.flatnonzero(np.isfinite(flat).all(axis=1))
        batch = max(1, _CHUNK // n**2)
        for first in range(0, len(usable), batch):
            part = usable[first : first + batch]
            roots[part] = self._converged(flat[part], owners[part], damped[part])
        return self._distinct(roots.reshape(starts.shape), points)

    def _sign_changes(self, centres: Array, points: Array) -> Array:
        """For one unknown: starts wherever a fine scan changes sign, or comes nearest to zero."""
        samples = max(100, min(4000, _CHUNK // len(points)))
        u = centres + np.sinh(np.linspace(-_SCAN_REACH, _SCAN_REACH, samples))
        owners = np.repeat(points, samples)
        x, _ = self._values(u.reshape(-1, 1), owners)
        residuals, _ = self.equations(x, owners)
        f = residuals.reshape(u.shape)
        size = np.pad(np.abs(f), ((0, 0), (1, 1)))
        dips = (size[:, 1:-1] < size[:, :-2]) & (size[:, 1:-1] < size[:, 2:])
        changes_sign = f * np.roll(f, 1, axis=1) < 0
        marked = changes_sign | np.roll(dips, 1, axis=1) | np.roll(dips, -1, axis=1)
        order = np.argsort(np.where(marked, np.abs(u - centres), np.inf), axis=1)[:, :_MOST_ROOTS]
        return np.take_along_axis(np.where(marked, u, np.nan), order, axis=1)[..., None]

    def _multistart(self, points: Array) -> Array:
        """The roots as (point, start, n), from many starts around the guess and then beside the roots."""
        centres = self._centres(points)
        n = self.guesses.shape[1]
        offsets = _start_offsets(n)
        starts = centres[:, None] + offsets
        if n > _MANY_UNKNOWNS:
            roots = self._from_starts(starts[:, :_STARTS_AT_GUESS], points, damp=True)
            if _root_counts(roots).all():
                return roots
        roots = self._from_starts(starts, points, damp=True)
        more = [roots]
        if n == 1:
            more.append(self._sign_changes(centres, points))
        elif n <= _MANY_UNKNOWNS:  # a root may hide another that is close to it
            for side in 1, -1:
                for distance in _PROBE_DISTANCES:
                    shift = side * distance * offsets[-1] / _FARTHEST_RANDOM
                    more.append(roots[:, :_PROBED_ROOTS] + shift)
        if self.hints:
            more.insert(0, self._coordinates(self.hints(points), points))
        return self._from_starts(np.concatenate(more, axis=1), points)

    def _from_neighbours(self, points: Array, below: Array, above: Array) -> Array:
        """The roots at points, from those at their two neighbours."""
        alike = (np.abs(below - above) < _SAME_BRANCH).all(axis=2, keepdims=True)
        starts = np.concatenate(
            [np.where(alike, (below + above) / 2, below), np.where(alike, np.nan, above)], axis=1
        )
        counts = _root_counts(below), _root_counts(above)
        rootless = np.maximum(*counts) == 0
        starts[rootless, 0] = self._centres(points[rootless])
        roots = self._from_starts(starts, points)
        doubtful = np.flatnonzero(_root_counts(roots) < np.minimum(*counts))
        if doubtful.size:
            roots = _stored(roots, doubtful, self._multistart(points[doubtful]))
        return roots

    def _flat(self, table: Array, points: Array) -> tuple[Array, Array]:
        rows, columns = np.nonzero(~np.isnan(table[..., 0]))
        return self._values(table[rows, columns], points[rows])[0], points[rows]

    @np.errstate(all="ignore")
    def at(self, points: Array) -> tuple[Array, Array]:
        """The roots (k, n) at some points, and the point of each."""
        return self._flat(self._multistart(points), points)

    @np.errstate(all="ignore")
    def over(self, grid: Grid) -> tuple[Array, Array]:
        """The same for a large sweep: a coarse grid first, and then the midpoints of its gaps."""
        order = np.ix_(*(np.argsort(values) for values in grid.axes.values()))
        layout = np.arange(grid.size).reshape(grid.shape)[order]
        dimensions = sum(length > 1 for length in grid.shape)
        side = max(3, round(_COARSE_POINTS ** (1 / dimensions)))
        searched = [
            np.unique(np.linspace(0, length - 1, side).astype(int)) for length in grid.shape
        ]
        coarse = layout[np.ix_(*searched)].ravel()
        table = np.full((grid.size, 1, self.guesses.shape[1]), np.nan)
        table = _stored(table, coarse, self._multistart(coarse))
        while tuple(map(len, searched)) != grid.shape:
            for axis, done in enumerate(searched):
                gaps = np.flatnonzero(np.diff(done) > 1)
                if not gaps.size:
                    continue
                middles = (done[gaps] + done[gaps + 1]) // 2
                points, below, above = (
                    layout[np.ix_(*searched[:axis], places, *searched[axis + 1 :])].ravel()
                    for places in (middles, done[gaps], done[gaps + 1])
                )
                roots = self._from_neighbours(points, table[below], table[above])
                table = _stored(table, points, roots)
                searched[axis] = np.insert(done, gaps + 1, middles)
        return self._flat(table, np.arange(grid.size))


def _start_offsets(n: int) -> Array:
    """(start, n): the guess itself, then diagonal and random offsets in turn, ever farther from it."""
    offsets = np.random.default_rng(0).standard_normal((_STARTS, n))
    offsets *= np.geomspace(_NEAREST_START, _FARTHEST_RANDOM, _STARTS)[:, None]
    offsets[:_STARTS_AT_GUESS] = 0.0
    distances = np.geomspace(_NEAREST_START, _FARTHEST_DIAGONAL, _DIAGONAL_DISTANCES)
    diagonal = np.ravel([(-distance, distance) for distance in distances])
    rows = _STARTS_AT_GUESS + 2 * np.arange(len(diagonal))
    offsets[rows] = diagonal[:, None]
    return offsets


def _root_counts(roots: Array) -> Array:
    return np.asarray((~np.isnan(roots[..., 0])).sum(axis=1))


def _stored(table: Array, points: Array, roots: Array) -> Array:
    """The table with these points' roots replaced; it is widened if they need more room."""
    extra = roots.shape[1] - table.shape[1]
    if extra > 0:
        table = np.pad(table, ((0, 0), (0, extra), (0, 0)), constant_values=np.nan)
    table[points] = np.nan
    table[points, : roots.shape[1]] = roots
    return table
