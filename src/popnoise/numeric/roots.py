"""All positive roots of a system of equations, at every point of a sweep.

Newton's method runs on the logarithms of the states and on per-capita rates, so that it neither
leaves the positive orthant nor settles on its edges. A coarse grid of points is searched from many
starts; the roots are then carried to the points between, halving the spacing each round.
"""

from collections.abc import Callable

import numpy as np

from .grid import Array, Grid
from .newton import largest, newton

# (states as (k, n), their points as (k,)) -> residuals (k, n) and their Jacobian (k, n, n)
Equations = Callable[[Array, Array], tuple[Array, Array]]
SEARCHED_IN_FULL = 1000
_COARSE_POINTS = 100
_STARTS = 48
_ITERATIONS = 120
_CHUNK = 200_000  # numbers in the Jacobians of one batch, which then stays in the cache


def _log_roots(equations: Equations, starts: Array, points: Array, damped: Array) -> Array:
    """The logarithms of the root that each start leads to, or NaN."""
    diagonal = np.arange(starts.shape[1])

    def per_capita(logs: Array, active: Array) -> tuple[Array, Array]:
        x = np.exp(logs)
        residual, slope = equations(x, points[active])
        rate, slope = residual / x, slope * x[:, None, :] / x[:, :, None]
        # Damping follows the dynamics while the root is far, and fades as it comes near.
        slope[:, diagonal, diagonal] -= rate + (damped[active] * largest(rate))[:, None]
        return rate, slope

    logs, last, previous = newton(
        per_capita, starts, tolerance=1e-9, iterations=_ITERATIONS, longest_step=2.0, limit=150.0
    )
    # A slide to the edge ends abruptly in rounding; a true root is approached in small steps.
    return np.where(((last < 1e-9) & (previous < 0.05))[:, None], logs, np.nan)


def _distinct(roots: Array) -> Array:
    """(point, start, n) without repeats, the roots first and NaN after them."""
    kept = []
    left = ~np.isnan(roots[..., 0])
    while left.any():
        first = roots[np.arange(len(roots)), left.argmax(axis=1)]
        first[~left.any(axis=1)] = np.nan
        kept.append(first)
        left &= (np.abs(roots - first[:, None]) > 1e-6).any(axis=2)
    return np.stack(kept, axis=1) if kept else np.full_like(roots[:, :1], np.nan)


def _from_starts(equations: Equations, starts: Array, points: Array, damp: bool = False) -> Array:
    count, each, n = starts.shape
    flat, owners = starts.reshape(-1, n), np.repeat(points, each)
    damped = np.tile(np.arange(each) % 2 * float(damp), count)
    roots = np.full(flat.shape, np.nan)
    usable, batch = np.flatnonzero(~np.isnan(flat[:, 0])), max(1, _CHUNK // n**2)
    with np.errstate(all="ignore"):
        for first in range(0, len(usable), batch):
            part = usable[first : first + batch]
            roots[part] = _log_roots(equations, flat[part], owners[part], damped[part])
    return _distinct(roots.reshape(starts.shape))


def _search(equations: Equations, centres: Array, points: Array) -> Array:
    offsets = np.random.default_rng(0).standard_normal((_STARTS, centres.shape[1]))
    offsets *= np.geomspace(0.3, 8.0, _STARTS)[:, None]
    offsets[:2] = 0.0
    offsets[2:34:2] = np.ravel([(-k, k) for k in np.geomspace(0.3, 12.0, 8)])[:, None]
    return _from_starts(equations, centres[points, None] + offsets, points, damp=True)


def _count(roots: Array) -> Array:
    return np.asarray((~np.isnan(roots[..., 0])).sum(axis=1))


def _stored(table: Array, points: Array, roots: Array) -> Array:
    if (extra := roots.shape[1] - table.shape[1]) > 0:
        table = np.pad(table, ((0, 0), (0, extra), (0, 0)), constant_values=np.nan)
    table[points] = np.nan
    table[points, : roots.shape[1]] = roots
    return table


def _between(
    equations: Equations, centres: Array, points: Array, below: Array, above: Array
) -> Array:
    """The roots at points, from those at their two neighbours."""
    alike = (np.abs(below - above) < 0.05).all(axis=2, keepdims=True)
    starts = np.concatenate(
        [np.where(alike, (below + above) / 2, below), np.where(alike, np.nan, above)], axis=1
    )
    counts = _count(below), _count(above)
    rootless = np.maximum(*counts) == 0
    starts[rootless, 0] = centres[points[rootless]]
    roots = _from_starts(equations, starts, points)
    doubtful = np.flatnonzero(_count(roots) < np.minimum(*counts))
    if doubtful.size:
        roots = _stored(roots, doubtful, _search(equations, centres, points[doubtful]))
    return roots


def positive_roots(equations: Equations, guesses: Array, grid: Grid) -> Array:
    """The roots as (point, root, n), padded with NaN. `guesses` (point, n) sets the scale."""
    size = largest(guesses)[:, None]
    centres = np.log(np.where(guesses > 0, guesses, np.where(size > 0, size, 1.0)))
    if grid.size <= SEARCHED_IN_FULL:
        return np.asarray(np.exp(_search(equations, centres, np.arange(grid.size))))

    order = np.ix_(*(np.argsort(values) for values in grid.axes.values()))
    layout = np.arange(grid.size).reshape(grid.shape)[order]
    side = max(3, round(_COARSE_POINTS ** (1 / sum(length > 1 for length in grid.shape))))
    known = [np.unique(np.linspace(0, length - 1, side).astype(int)) for length in grid.shape]
    coarse = layout[np.ix_(*known)].ravel()
    table = np.full((grid.size, 1, guesses.shape[1]), np.nan)
    table = _stored(table, coarse, _search(equations, centres, coarse))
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
            roots = _between(equations, centres, points, table[below], table[above])
            table, known[axis] = _stored(table, points, roots), np.union1d(done, middles)
    return np.asarray(np.exp(table))
