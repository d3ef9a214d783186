"""A search for the roots of a system of equations, at every point of a sweep.

Newton's method runs on the logarithms of positive unknowns and on per-capita rates, so that it
neither leaves the positive orthant nor stops on its edges. A coarse grid of points is searched from
many starts; the roots are then carried to the points between, halving the spacing each round.
What it returns are candidates: `krawczyk_radii` tells which are roots.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .grid import Array, Grid
from .intervals import Interval
from .linear import inverse
from .newton import largest, newton

# (unknowns as (k, n), their points as (k,)) -> residuals (k, n) and their Jacobian (k, n, n)
Equations = Callable[[Array, Array], tuple[Array, Array]]
SEARCHED_IN_FULL = 1000
_COARSE_POINTS = 100
_STARTS, _FIRST_STARTS, _MANY_UNKNOWNS = 48, 2, 64
_ITERATIONS, _MOST_ROOTS = 120, 48
_CHUNK = 200_000  # numbers in the Jacobians of one batch, which then stays in the cache
_EPSILON = 2.0**-52


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))


def krawczyk_radii(
    x: Array, residual: Interval, jacobian: Array, over: Callable[[Interval], Interval]
) -> tuple[Array, Array]:
    """How far each x may be from a root, and whether that box is proved to hold exactly one.

    `residual` encloses the equations at x, and `over` their Jacobian over a box.
    """
    with np.errstate(all="ignore"):
        y, n = inverse(jacobian), x.shape[1]
        size = np.abs(y)
        step = _times(size, np.maximum(-residual.low, residual.high)) * (1 + 4 * n * _EPSILON)
        radius = 2 * step + 2 * _EPSILON * np.abs(x) + 1e-300
        radius += 1e-6 * _times(size, _times(np.abs(jacobian), radius))
        low, high = over(Interval(x - 1.5 * radius, x + 1.5 * radius))
        middle, width = (low + high) / 2, (high - low) / 2
        slack = _times(size, _times(width + (n + 2) * _EPSILON * np.abs(middle), radius))
        reach = step + slack + _times(np.abs(np.eye(n) - y @ middle), radius)
        return radius, largest(reach / radius) < 1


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
        """Of (point, start, n)."""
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
            rate, slope = residual / scale, slope * scale[:, None, :] / scale[:, :, None]
            # Damping follows the dynamics while the root is far, and fades as it comes near.
            damping = (damped[active] * largest(rate))[:, None]
            slope[:, diagonal, diagonal] -= rate * ~self.signed + damping
            return rate, slope

        u, last, previous = newton(
            per_capita,
            starts,
            tolerance=1e-9,
            iterations=_ITERATIONS,
            longest_step=2.0,
            limit=150.0,
        )
        # A slide to the edge ends abruptly in rounding; a root is approached in small steps. If it
        # is ill conditioned, they never get smaller than its rounding.
        smoothly = (last < 1e-9) & ((previous < 0.05) | self.signed.any())
        return np.where((smoothly | (np.maximum(last, previous) < 1e-3))[:, None], u, np.nan)

    def _distinct(self, roots: Array, points: Array) -> Array:
        """(point, start, n) without repeats, the roots first and NaN after them."""
        kept: list[Array] = []
        left = ~np.isnan(roots[..., 0])
        while left.any() and len(kept) < _MOST_ROOTS:
            first = roots[np.arange(len(roots)), left.argmax(axis=1)]
            first[~left.any(axis=1)] = np.nan
            kept.append(first)
            gaps = np.abs(roots - first[:, None])
            left &= (gaps > 1e-8).any(axis=2)
            close = np.flatnonzero((left & (gaps < 0.01).all(axis=2)).any(axis=1))
            if close.size and self.uncertainty:
                x, slope = self._values(first[close], points[close])
                noise = np.fmin(self.uncertainty(x, points[close]) / slope, 0.01)
                left[close] &= (gaps[close] > 1e-8 + noise[:, None]).any(axis=2)
        return np.stack(kept, axis=1) if kept else np.full_like(roots[:, :1], np.nan)

    def _from_starts(self, starts: Array, points: Array, damp: bool = False) -> Array:
        count, each, n = starts.shape
        flat, owners = starts.reshape(-1, n), np.repeat(points, each)
        damped = np.tile(np.arange(each) % 2 * float(damp), count)
        roots = np.full(flat.shape, np.nan)
        usable, batch = np.flatnonzero(np.isfinite(flat).all(axis=1)), max(1, _CHUNK // n**2)
        for first in range(0, len(usable), batch):
            part = usable[first : first + batch]
            roots[part] = self._converged(flat[part], owners[part], damped[part])
        return self._distinct(roots.reshape(starts.shape), points)

    def _sign_changes(self, centres: Array, points: Array) -> Array:
        """For one unknown: starts wherever a fine scan changes sign, or comes nearest to zero."""
        u = centres + np.sinh(np.linspace(-4.2, 4.2, max(100, min(4000, _CHUNK // len(points)))))
        owners = np.repeat(points, u.shape[1])
        f = self.equations(self._values(u.reshape(-1, 1), owners)[0], owners)[0].reshape(u.shape)
        size = np.pad(np.abs(f), ((0, 0), (1, 1)))
        dips = (size[:, 1:-1] < size[:, :-2]) & (size[:, 1:-1] < size[:, 2:])
        marked = (
            (f * np.roll(f, 1, axis=1) < 0) | np.roll(dips, 1, axis=1) | np.roll(dips, -1, axis=1)
        )
        order = np.argsort(np.where(marked, np.abs(u - centres), np.inf), axis=1)[:, :_MOST_ROOTS]
        return np.take_along_axis(np.where(marked, u, np.nan), order, axis=1)[..., None]

    def _anywhere(self, points: Array) -> Array:
        centres, n = self._centres(points), self.guesses.shape[1]
        offsets = np.random.default_rng(0).standard_normal((_STARTS, n))
        offsets *= np.geomspace(0.3, 8.0, _STARTS)[:, None]
        offsets[:2] = 0.0
        offsets[2:34:2] = np.ravel([(-k, k) for k in np.geomspace(0.3, 12.0, 8)])[:, None]
        starts = centres[:, None] + offsets
        if n > _MANY_UNKNOWNS:
            roots = self._from_starts(starts[:, :_FIRST_STARTS], points, damp=True)
            if _count(roots).all():
                return roots
        roots = self._from_starts(starts, points, damp=True)
        more = [roots]
        if n == 1:
            more.append(self._sign_changes(centres, points))
        elif n <= _MANY_UNKNOWNS:  # a root may hide another that is close to it
            more += [
                roots[:, :4] + side * size * offsets[-1] / 8
                for side in (1, -1)
                for size in (0.01, 0.3)
            ]
        if self.hints:
            more.insert(0, self._coordinates(self.hints(points), points))
        return self._from_starts(np.concatenate(more, axis=1), points)

    def _between(self, points: Array, below: Array, above: Array) -> Array:
        """The roots at points, from those at their two neighbours."""
        alike = (np.abs(below - above) < 0.05).all(axis=2, keepdims=True)
        starts = np.concatenate(
            [np.where(alike, (below + above) / 2, below), np.where(alike, np.nan, above)], axis=1
        )
        counts = _count(below), _count(above)
        rootless = np.maximum(*counts) == 0
        starts[rootless, 0] = self._centres(points[rootless])
        roots = self._from_starts(starts, points)
        doubtful = np.flatnonzero(_count(roots) < np.minimum(*counts))
        if doubtful.size:
            roots = _stored(roots, doubtful, self._anywhere(points[doubtful]))
        return roots

    def _flat(self, table: Array, points: Array) -> tuple[Array, Array]:
        rows, columns = np.nonzero(~np.isnan(table[..., 0]))
        return self._values(table[rows, columns], points[rows])[0], points[rows]

    @np.errstate(all="ignore")
    def at(self, points: Array) -> tuple[Array, Array]:
        """The roots (k, n) at some points, and the point of each."""
        return self._flat(self._anywhere(points), points)

    @np.errstate(all="ignore")
    def over(self, grid: Grid) -> tuple[Array, Array]:
        """The same for a large sweep."""
        order = np.ix_(*(np.argsort(values) for values in grid.axes.values()))
        layout = np.arange(grid.size).reshape(grid.shape)[order]
        side = max(3, round(_COARSE_POINTS ** (1 / sum(length > 1 for length in grid.shape))))
        known = [np.unique(np.linspace(0, length - 1, side).astype(int)) for length in grid.shape]
        coarse = layout[np.ix_(*known)].ravel()
        table = np.full((grid.size, 1, self.guesses.shape[1]), np.nan)
        table = _stored(table, coarse, self._anywhere(coarse))
        while tuple(map(len, known)) != grid.shape:
            for axis, done in enumerate(known):
                gaps = np.flatnonzero(np.diff(done) > 1)
                if not gaps.size:
                    continue
                middles = (done[gaps] + done[gaps + 1]) // 2
                points, below, above = (
                    layout[np.ix_(*known[:axis], places, *known[axis + 1 :])].ravel()
                    for places in (middles, done[gaps], done[gaps + 1])
                )
                roots = self._between(points, table[below], table[above])
                table, known[axis] = (
                    _stored(table, points, roots),
                    np.insert(done, gaps + 1, middles),
                )
        return self._flat(table, np.arange(grid.size))


def _count(roots: Array) -> Array:
    return np.asarray((~np.isnan(roots[..., 0])).sum(axis=1))


def _stored(table: Array, points: Array, roots: Array) -> Array:
    if (extra := roots.shape[1] - table.shape[1]) > 0:
        table = np.pad(table, ((0, 0), (0, extra), (0, 0)), constant_values=np.nan)
    table[points] = np.nan
    table[points, : roots.shape[1]] = roots
    return table
