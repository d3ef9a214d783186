"""Whether the initial state leads to the chosen equilibrium."""

import warnings

import numpy as np

from ..errors import warn
from ..messages import keyword
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.newton import largest
from .equilibrium import Equilibria, Equilibrium, listed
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
