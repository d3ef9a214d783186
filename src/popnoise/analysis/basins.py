"""Whether the chosen equilibrium is the one to expect: from the initial state, and along a sweep."""

import warnings

import numpy as np

from ..errors import warn
from ..messages import keyword
from ..model.values import Values
from ..numeric import linear
from ..numeric.grid import Array, Grid
from ..numeric.newton import largest, newton
from .equilibrium import Equilibria, Equilibrium, listed
from .faces import Face, face_of
from .system import System

_CHECKED_POINTS, _MOST_STATES = 256, 64
_RELAXATIONS, _MOST_STEPS = 60, 20_000


def _iterated(system: System, x: Array, points: Array, steps: float) -> Array:
    for _ in range(int(min(steps, _MOST_STEPS / 10))):
        x = x + system.tables.changes(system.named(x, points), len(points))[0]
    return x


def _integrated(system: System, start: Array, points: Array, spans: Array, scales: Array) -> Array:
    """All points as one banded system, each over its own span of time. One that blows up stops."""
    from scipy.integrate import LSODA

    def rates(_: float, y: Array) -> Array:
        x = y.reshape(start.shape) * scales
        slopes = system.tables.changes(system.named(x, points), len(points))[0] / scales
        going = (largest(x / scales) < 1e6) & (system.signed | (x > -1e-3 * scales)).all(axis=1)
        return np.where(going[:, None] & np.isfinite(slopes), slopes * spans[:, None], 0.0).ravel()

    band = start.shape[1] - 1
    solver = LSODA(
        rates, 0, (start / scales).ravel(), 1, rtol=1e-6, atol=1e-14, lband=band, uband=band
    )
    with warnings.catch_warnings(action="ignore"):
        for _ in range(_MOST_STEPS // 10):
            if solver.status == "running":
                solver.step()
    return (
        np.asarray(solver.y.reshape(start.shape) * scales) if solver.status == "finished" else start
    )


@np.errstate(all="ignore")
def check_basin(system: System, found: Equilibria, rows: Array, chosen: Equilibrium) -> None:
    """Warn if the equations without noise lead elsewhere. Of a large sweep, a sample is followed."""
    counts = np.bincount(found.roots.points, minlength=system.grid.size)
    points = np.flatnonzero(chosen.stable & (counts > 1))
    if not points.size or len(system.signed) > _MOST_STATES:
        return
    points = points[np.unique(np.linspace(0, len(points) - 1, _CHECKED_POINTS).astype(int))]
    start, target = system.initial[points], chosen.states[points]
    scales = np.maximum(system.scales(target, points)[:, : start.shape[1]], np.abs(start))
    slowest = np.full(system.grid.size, np.inf)
    rates = np.abs(linear.growth(found.stability.eigenvalues, system.discrete)).min(axis=1)
    np.fmin.at(slowest, found.roots.points, np.where(rates > 0, rates, np.inf))
    spans = _RELAXATIONS / slowest[points]
    if system.discrete:
        ends = _iterated(system, start, points, spans.max())
    else:
        ends = _integrated(system, start, points, spans, scales)
    # It counts only if it has come to rest elsewhere, or has run off: not if it is merely slow.
    changes = system.tables.changes(system.named(ends, points), len(points))[0]
    resting = largest(changes / scales) * spans < 1e-3
    gone = ~(largest(ends / scales) < 1e5) | (~system.signed & (ends < -1e-4 * scales)).any(axis=1)
    gaps = largest((ends - target) / system.scales(target, points)[:, : start.shape[1]])
    for k in np.flatnonzero((resting & (gaps > 1e-4)) | gone)[:1]:
        end = np.where(np.abs(ends[k]) < 1e-9 * scales[k], 0.0, ends[k])
        fate = "leave the domain" if gone[k] else f"go to {system.describe(end)}"
        warn(
            f"the initial state lies in another basin{system.grid.describe(points[k])}: without noise, paths "
            f"{fate}, but the results are for {system.describe(target[k])}. The others are "
            f"{listed(system, found, points[k], rows[points[k]])}; choose one with " + keyword("at")
        )


def _continued(system: System, pins: Face, states: Array, first: Array, second: Array) -> Array:
    """Natural continuation from one point of the sweep to another; NaN where a fold is in the way."""
    done, step = np.zeros(len(states)), np.full(len(states), 0.125)
    x, scales = states[:, pins.free].copy(), system.scales(states, first)[:, pins.free]
    signed = system.signed[pins.free]
    while (active := np.flatnonzero((done < 1) & (step > 1e-7))).size:
        share = np.minimum(done + step, 1.0)[active]
        parameters, initial = (
            {
                name: c[first[active]] * (1 - share) + c[second[active]] * share
                for name, c in own.items()
            }
            for own in (system.values.parameters, system.values.initial)
        )
        values = Values(Grid({"step": active}), parameters, initial)
        face = Face(System(system.model, values, system.domain), pins.pins)
        sizes = np.where(signed, np.maximum(scales[active], np.abs(x[active])), np.abs(x[active]))

        def scaled(
            u: Array, rows: Array, face: Face = face, sizes: Array = sizes
        ) -> tuple[Array, Array]:
            residual, slopes = face(u * sizes[rows], rows)
            return residual, slopes * sizes[rows][:, None]

        u, last, _ = newton(
            scaled, x[active] / sizes, tolerance=1e-5, iterations=5, longest_step=1.0
        )
        accepted = (last < 1e-5) & (largest(u - x[active] / sizes) < 0.2)
        x[active[accepted]], done[active[accepted]] = (u * sizes)[accepted], share[accepted]
        step[active] *= np.where(accepted, 1.5, 0.25)
    return pins.states(np.where(done[:, None] >= 1, x, np.nan))


@np.errstate(all="ignore")
def branch_changes(system: System, found: Equilibria, chosen: Equilibrium) -> Array:
    """For each point, whether its equilibrium does not continue that of a neighbour before it."""
    grid, states, changed = system.grid, chosen.states, np.zeros(system.grid.size, bool)
    if Face(system).is_linear:
        return changed
    counts = np.bincount(found.roots.points, minlength=grid.size)
    for axis, values in enumerate(grid.axes.values()):
        layout = np.moveaxis(np.arange(grid.size).reshape(grid.shape), axis, 0)[np.argsort(values)]
        first, second = layout[:-1].ravel(), layout[1:].ravel()
        sizes = system.scales(states[first], first)[:, : states.shape[1]]
        gaps = largest((states[second] - states[first]) / sizes)
        suspect = (gaps > 0.05) | ((gaps > 1e-3) & (counts[first] + counts[second] > 2))
        first, second = first[suspect], second[suspect]
        on_bounds = (states[first, :, None] == system.domain.ranges).any(axis=2)
        for pattern in np.unique(on_bounds, axis=0):
            a, b = (x[(on_bounds == pattern).all(axis=1)] for x in (first, second))
            ends = _continued(system, face_of(system, states[a[0]]), states[a], a, b)
            sizes = system.scales(states[b], b)[:, : states.shape[1]]
            changed[b] |= ~(largest((ends - states[b]) / sizes) < 1e-4)
    return changed


def report_branch_changes(system: System, chosen: Equilibrium, changed: Array) -> None:
    for point in np.flatnonzero(changed)[:1]:
        warn(
            f"the sweep jumps to another branch of equilibria{system.grid.describe(point)}, to "
            f"{system.describe(chosen.states[point])}; see them all with `bifurcations`"
        )
