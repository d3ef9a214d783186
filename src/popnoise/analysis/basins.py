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

_CHECKED_POINTS = 256
_MOST_STATES = 64  # a larger model is not checked
_RELAXATIONS = 60  # for how long a path is followed, in the slowest time scale of any equilibrium
_MOST_STEPS = 2000

# Over the scale of a state. A path is stopped a little beyond where it counts as gone.
_GONE_ABOVE = 1e5
_GONE_BELOW = -1e-4
_STOPPED_ABOVE = 1e6
_STOPPED_BELOW = -1e-3
_AT_REST = 1e-3  # the change over the whole span of time, at the final speed
_ELSEWHERE = 1e-4  # the distance from the chosen equilibrium
_SHOWN_AS_ZERO = 1e-9


def _iterated(system: System, x: Array, points: Array, steps: float) -> Array:
    for _ in range(int(min(steps, _MOST_STEPS))):
        x = x + system.changes(x, points)
    return x


def _integrated(system: System, start: Array, points: Array, spans: Array, scales: Array) -> Array:
    """All points as one banded system, each over its own span of time. One that blows up stops."""
    from scipy.integrate import LSODA

    def rates(_: float, y: Array) -> Array:
        x = y.reshape(start.shape) * scales
        slopes = system.changes(x, points) / scales
        in_domain = (system.signed | (x > _STOPPED_BELOW * scales)).all(axis=1)
        going = (largest(x / scales) < _STOPPED_ABOVE) & in_domain
        return np.where(going[:, None] & np.isfinite(slopes), slopes * spans[:, None], 0.0).ravel()

    band = start.shape[1] - 1
    solver = LSODA(
        rates, 0, (start / scales).ravel(), 1, rtol=1e-6, atol=1e-14, lband=band, uband=band
    )
    with warnings.catch_warnings(action="ignore"):
        for _ in range(_MOST_STEPS):
            if solver.status != "running":
                break
            solver.step()
    if solver.status != "finished":
        return start
    return np.asarray(solver.y.reshape(start.shape) * scales)


def _slowest_rates(system: System, found: Equilibria) -> Array:
    """At each point, the smallest growth or decay rate above zero of any of its equilibria."""
    slowest = np.full(system.grid.size, np.inf)
    rates = np.abs(linear.growth(found.stability.eigenvalues, system.discrete)).min(axis=1)
    np.fmin.at(slowest, found.roots.points, np.where(rates > 0, rates, np.inf))
    return slowest


@np.errstate(all="ignore")
def check_basin(system: System, found: Equilibria, rows: Array, chosen: Equilibrium) -> None:
    """Warn if the equations without noise lead elsewhere. Of a large sweep, a sample is followed."""
    counts = np.bincount(found.roots.points, minlength=system.grid.size)
    points = np.flatnonzero(chosen.stable & (counts > 1))
    if not points.size or len(system.signed) > _MOST_STATES:
        return
    points = points[np.unique(np.linspace(0, len(points) - 1, _CHECKED_POINTS).astype(int))]
    start = system.initial[points]
    target = chosen.states[points]
    target_scales = system.state_scales(target, points)
    scales = np.maximum(target_scales, np.abs(start))
    spans = _RELAXATIONS / _slowest_rates(system, found)[points]
    if system.discrete:
        ends = _iterated(system, start, points, spans.max())
    else:
        ends = _integrated(system, start, points, spans, scales)
    # It counts only if it has come to rest elsewhere, or has run off: not if it is merely slow.
    resting = largest(system.changes(ends, points) / scales) * spans < _AT_REST
    negative = (~system.signed & (ends < _GONE_BELOW * scales)).any(axis=1)
    gone = ~(largest(ends / scales) < _GONE_ABOVE) | negative
    elsewhere = largest((ends - target) / target_scales) > _ELSEWHERE
    strays = np.flatnonzero((resting & elsewhere) | gone)
    if strays.size:
        k = strays[0]
        end = np.where(np.abs(ends[k]) < _SHOWN_AS_ZERO * scales[k], 0.0, ends[k])
        fate = "leave the domain" if gone[k] else f"go to {system.describe(end)}"
        warn(
            f"the initial state lies in another basin{system.grid.describe(points[k])}: without noise, paths "
            f"{fate}, but the results are for {system.describe(target[k])}. The others are "
            f"{listed(system, found, points[k], rows[points[k]])}; choose one with " + keyword("at")
        )


# Natural continuation between neighbours in a sweep. Its steps are shares of the way.
_FIRST_STEP = 0.125
_SHORTEST_STEP = 1e-7
_STEP_GROWTH = 1.5  # after a step is accepted
_STEP_CUT = 0.25  # after one is rejected
_TOLERANCE = 1e-5  # of Newton's method
_LONGEST_MOVE = 0.2  # of a state in one step, relative

# Relative gaps between the equilibria of neighbours, beyond which continuation checks them.
_SUSPECT = 0.05
_SUSPECT_AMONG_SEVERAL = 1e-3  # where there are other equilibria to jump to


def _system_between(system: System, first: Array, second: Array, share: Array) -> System:
    """At a share of the way from each point of `first` to that of `second`."""

    def between(columns: dict[str, Array]) -> dict[str, Array]:
        return {name: x[first] * (1 - share) + x[second] * share for name, x in columns.items()}

    grid = Grid({"step": np.arange(len(share))})
    values = Values(grid, between(system.values.parameters), between(system.values.initial))
    return System(system.model, values, system.domain)


def _corrected(face: Face, x: Array, sizes: Array) -> tuple[Array, Array]:
    """A few steps of Newton's method from x, and whether they converged nearby."""

    def scaled(u: Array, rows: Array) -> tuple[Array, Array]:
        residual, slopes = face(u * sizes[rows], rows)
        return residual, slopes * sizes[rows][:, None]

    u, last_step, _ = newton(
        scaled, x / sizes, tolerance=_TOLERANCE, iterations=5, longest_step=1.0
    )
    return u * sizes, (last_step < _TOLERANCE) & (largest(u - x / sizes) < _LONGEST_MOVE)


def _continued(system: System, face: Face, states: Array, first: Array, second: Array) -> Array:
    """Natural continuation from one point of the sweep to another; NaN where a fold is in the way."""
    done = np.zeros(len(states))
    step = np.full(len(states), _FIRST_STEP)
    x = states[:, face.free].copy()
    scales = system.scales(states, first)[:, face.free]
    signed = system.signed[face.free]
    while True:
        active = np.flatnonzero((done < 1) & (step > _SHORTEST_STEP))
        if not active.size:
            return face.states(np.where(done[:, None] >= 1, x, np.nan))
        share = np.minimum(done + step, 1.0)[active]
        between = _system_between(system, first[active], second[active], share)
        sizes = np.where(signed, np.maximum(scales[active], np.abs(x[active])), np.abs(x[active]))
        moved, accepted = _corrected(Face(between, face.pins), x[active], sizes)
        x[active[accepted]] = moved[accepted]
        done[active[accepted]] = share[accepted]
        step[active] *= np.where(accepted, _STEP_GROWTH, _STEP_CUT)


@np.errstate(all="ignore")
def branch_changes(system: System, found: Equilibria, chosen: Equilibrium) -> Array:
    """For each point, whether its equilibrium does not continue that of a neighbour before it."""
    grid = system.grid
    states = chosen.states
    changed = np.zeros(system.grid.size, bool)
    if Face(system).is_linear:
        return changed
    counts = np.bincount(found.roots.points, minlength=grid.size)
    for axis, values in enumerate(grid.axes.values()):
        layout = np.moveaxis(np.arange(grid.size).reshape(grid.shape), axis, 0)[np.argsort(values)]
        first = layout[:-1].ravel()
        second = layout[1:].ravel()
        sizes = system.state_scales(states[first], first)
        gaps = largest((states[second] - states[first]) / sizes)
        has_several = counts[first] + counts[second] > 2
        suspect = (gaps > _SUSPECT) | ((gaps > _SUSPECT_AMONG_SEVERAL) & has_several)
        first = first[suspect]
        second = second[suspect]
        on_bounds = (states[first, :, None] == system.domain.ranges).any(axis=2)
        for pattern in np.unique(on_bounds, axis=0):
            on_face = (on_bounds == pattern).all(axis=1)
            sources = first[on_face]
            targets = second[on_face]
            face = face_of(system, states[sources[0]])
            ends = _continued(system, face, states[sources], sources, targets)
            sizes = system.state_scales(states[targets], targets)
            changed[targets] |= ~(largest((ends - states[targets]) / sizes) < _ELSEWHERE)
    return changed


def report_branch_changes(system: System, chosen: Equilibrium, changed: Array) -> None:
    if changed.any():
        point = np.flatnonzero(changed)[0]
        warn(
            f"the sweep jumps to another branch of equilibria{system.grid.describe(point)}, to "
            f"{system.describe(chosen.states[point])}; see them all with `bifurcations`"
        )
