"""The limit cycle that an unforced flow reaches: its period from recurrences, made exact by shooting."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import warn
from ..model.model import Model
from ..model.values import Values
from ..numeric import linear
from ..numeric.grid import Array, Grid
from ..numeric.newton import largest, newton
from ..stages import stage
from ..symbolic.structure import forcing
from .orbits import integrated, tangent_start
from .system import System

_WINDOW = 40  # rough periods for which a path is recorded
_SAMPLES = 8192  # times recorded in that window
_POINTS_AT_ONCE = 256  # whose windows are in memory together
_ROUNDS = 6  # of recording and shooting, each from where the last one ended
_ROUNDS_WITH_TRANSIENT = 2  # the later ones skip only a window
_FEWEST_SAMPLES = 50  # in a period; with fewer, the next round takes it as the rough period
_WINDOW_GROWTH = 4  # for the next round, if a path does not return

_NEGLIGIBLE = 1e-12  # a state's size or span, beside the largest
_AT_REST = 1e-7  # a state's span over its size
_MOST_RETURNS = 32  # to the Poincaré section, in one period
_MOST_GUESSES = 3  # of the period, from one path

_CLOSED = 1e-6  # the gap between an orbit's ends, over its span
_NEUTRAL = 1e-3  # how far above 1 a multiplier may come out on a cycle that does not repel
_SLOWEST = 1e-3  # in spans per period; a slower orbit counts as an equilibrium
_RANK_CUTOFF = 1e-7  # a singular value that counts as zero, beside the largest


class LimitCycles(NamedTuple):
    """`values` start on the cycle, or at the end of the transient, and hold `period` as a parameter.

    Where none is `found`, that is only a time scale.
    """

    period: sp.Symbol
    values: Values
    found: Array


class _Guess(NamedTuple):
    """A possible period at a point of the sweep, and the span of each state along the path."""

    point: int
    period: float
    spans: Array


def _rough_periods(system: System, states: Array, points: Array) -> Array:
    """2 pi over the geometric mean of the eigenvalues' sizes; 1 if they are all zero."""
    sizes = np.abs(system.eigenvalues(states, points))
    if not sizes.any():
        return np.ones(len(points))
    rate = np.exp(np.nanmean(np.log(np.where(sizes > 0, sizes, np.nan)), axis=1))
    return np.where(rate > 0, 2 * np.pi / rate, 1.0)


def _return_times(path: Array) -> Array | None:
    """The numbers of samples after which a path (state, sample) may repeat, the shortest first.

    The Poincaré section is where the state that varies most rises through the middle of its range.
    The result is None if the path is at rest.
    """
    spans = np.ptp(path, axis=1)
    sizes = np.abs(path).max(axis=1)
    variation = np.where(sizes > _NEGLIGIBLE * sizes.max(), spans / np.maximum(sizes, 1e-300), 0.0)
    if not variation.max() > _AT_REST:
        return None
    varies = variation > _AT_REST
    leader = variation.argmax()
    height = path[leader] - (path[leader].min() + spans[leader] / 2)

    # The crossings, from the last one backwards.
    before = np.flatnonzero((height[:-1] < 0) & (height[1:] >= 0))[::-1]
    share = height[before] / (height[before] - height[before + 1])
    times = before + share
    crossings = (path[:, before] * (1 - share) + path[:, before + 1] * share)[varies]

    # Keep those within 5% of the last, and not much farther from it than the nearest is.
    earlier = np.arange(1, min(_MOST_RETURNS, len(before) - 1) + 1)
    gaps = (np.abs(crossings[:, earlier] - crossings[:, :1]) / spans[varies, None]).max(axis=0)
    near = earlier[gaps < min(0.05, 3 * gaps.min(initial=1.0) + 0.01)]
    if not len(near):
        return np.zeros(0)
    return np.asarray(times[:1] - times[near[:_MOST_GUESSES]])


def _largest_transverse_multiplier(matrices: Array, speeds: Array, scales: Array) -> Array:
    """The largest multiplier but for the one along the cycle, which stiffness blurs."""
    along = speeds / scales / np.linalg.norm(speeds / scales, axis=1, keepdims=True)
    across = np.eye(speeds.shape[1]) - along[:, :, None] * along[:, None]
    scaled = matrices * scales[:, None] / scales[:, :, None]
    return np.asarray(np.abs(linear.eigenvalues(across @ scaled @ across)).max(axis=1))


def _shooting_step(slopes: Array, speed: Array, gap: Array, moving: Array) -> Array:
    """Newton's step in the start and the log of the period, to close the `gap` of each orbit.

    `slopes` is the monodromy matrix less the identity, and `speed` the derivative of the end by the
    log of the period. The phase condition keeps the step at right angles to the flow.
    """
    zeros = np.zeros((len(gap), 1))
    closing = np.concatenate([slopes * moving[:, None], speed[..., None]], axis=2)
    closing = closing * moving[..., None]
    phase = np.append(speed * moving, zeros, axis=1)
    phase = phase / largest(phase)[:, None]
    bordered = np.nan_to_num(np.concatenate([closing, phase[:, None]], axis=1))
    residual = np.append(gap * moving, zeros, axis=1)
    # In a family of cycles, as around a centre, the shortest step keeps to the path's own cycle.
    return linear.times(np.linalg.pinv(bordered, _RANK_CUTOFF), residual)


class _Shooting:
    """Single shooting, in time that is measured in periods. `symbol` stands for the period."""

    def __init__(self, system: System, symbol: sp.Symbol, threads: int) -> None:
        self.system = system
        self.symbol = symbol
        self.threads = threads
        self.plain = forcing.in_periods(system.model, symbol)
        self.tangent = forcing.with_tangents(system.model, symbol)

    def flow(
        self, model: Model, starts: Array, periods: Array, points: Array, times: Array
    ) -> Array:
        parameters = {name: x[points] for name, x in self.system.values.parameters.items()}
        return integrated(
            model, parameters | {self.symbol.name: periods}, starts.T, times, self.threads
        )

    def once_around(self, states: Array, periods: Array, points: Array) -> tuple[Array, Array]:
        """The end of one period, and the monodromy matrix."""
        n = states.shape[1]
        starts = np.hstack([states, np.tile(tangent_start(n), (len(states), 1))])
        ends = self.flow(self.tangent, starts, periods, points, np.ones(1))[:, 0].T
        matrices = ends[:, n:-1].reshape(-1, n, n)
        log_sizes = ends[:, -1, None, None]
        return ends[:, :n], matrices * np.exp(log_sizes)

    def turns(self, states: Array, periods: Array, scales: Array, points: Array) -> Array:
        """How many times each orbit closes within its period: a fast jump can hide the first return."""
        counts = np.arange(_MOST_RETURNS, 0, -1)
        ends = self.flow(self.plain, states, periods, points, 1 / counts)
        closes = (np.abs(ends - states.T[:, None]) < _CLOSED * scales.T[:, None]).all(axis=0)
        return np.where(closes.any(axis=0), counts[closes.argmax(axis=0)], 1)

    def refined(
        self, states: Array, periods: Array, spans: Array, points: Array
    ) -> tuple[Array, Array, Array]:
        """The cycle nearest each guess, and whether it is one that does not repel."""
        system = self.system
        n = states.shape[1]
        link = system.link(points)
        link = np.broadcast_to(np.eye(n), (len(points), n, n)) if link is None else link
        free = system.free
        scales = np.where(spans > 0, spans, 1.0)
        # A population that is dying out, or any state that stands still, is left where it is.
        moving = (spans > _NEGLIGIBLE * spans.max(axis=1, keepdims=True))[:, free]

        def orbit_at(u: Array, rows: Array) -> tuple[Array, Array]:
            """`u` has the shift of each free state over its scale, then that of the log period."""
            shift = linear.times(link[rows], u[:, :-1] * scales[rows][:, free])
            return states[rows] + shift, periods[rows] * np.exp(u[:, -1])

        def linearised(u: Array, rows: Array) -> tuple[Array, Array]:
            x, period = orbit_at(u, rows)
            size = scales[rows][:, free]
            ends, monodromy = self.once_around(x, period, points[rows])
            speed = system.changes(ends, points[rows])[:, free] * period[:, None] / size
            slopes = (monodromy - np.eye(n))[:, free] @ link[rows]
            slopes = slopes * size[:, None] / size[:, :, None]
            step = _shooting_step(slopes, speed, (ends - x)[:, free] / size, moving[rows])
            # The step is already solved for, so `newton` gets the identity as its Jacobian.
            count = len(free) + 1
            return step, np.broadcast_to(np.eye(count), (len(rows), count, count))

        u, last_step, _ = newton(
            linearised,
            np.zeros((len(points), len(free) + 1)),
            tolerance=1e-9,
            iterations=25,
            longest_step=0.2,
            limit=3.0,
        )
        x, period = orbit_at(np.nan_to_num(u), np.arange(len(points)))
        ends, monodromy = self.once_around(x, period, points)
        speed = system.changes(x, points) * period[:, None]
        converged = last_step < _CLOSED
        closes = largest(((ends - x) / scales)[:, free] * moving) < _CLOSED
        attracts = _largest_transverse_multiplier(monodromy, speed, scales) < 1 + _NEUTRAL
        moves = largest((speed / scales)[:, free] * moving) > _SLOWEST
        least_period = period / self.turns(x, period, scales, points)
        return x, least_period, converged & closes & attracts & moves


def _guess_periods(
    shooting: _Shooting, states: Array, periods: Array, points: Array, skipped: int
) -> tuple[list[_Guess], list[int]]:
    """Record a window of each path, after `skipped` rough periods, and guess at its period.

    Also returns the points whose paths still move. `states` and `periods` are updated in place, for
    the next round.
    """
    times = skipped + np.linspace(0, _WINDOW, _SAMPLES + 1)
    guesses = []
    moving = []
    for part in np.array_split(points, math.ceil(len(points) / _POINTS_AT_ONCE)):
        paths = shooting.flow(shooting.plain, states[part], periods[part], part, times)
        for point, path in zip(part, np.moveaxis(paths, -1, 0), strict=True):
            if not np.isfinite(path).all():
                continue
            states[point] = path[:, -1]
            returns = _return_times(path)
            if returns is None:
                continue
            moving.append(point)
            lengths = returns * periods[point] * _WINDOW / _SAMPLES
            guesses += [_Guess(point, length, np.ptp(path, axis=1)) for length in lengths]
            if not len(returns):
                periods[point] *= _WINDOW_GROWTH
            elif returns[0] < _FEWEST_SAMPLES:
                periods[point] = lengths[0]
    return guesses, moving


def _warn_of_missing(grid: Grid, missing: Array) -> None:
    count = f" at {len(missing)} points, first" if grid.axes else ""
    warn(
        f"found no limit cycle{count}{grid.describe(missing[0])}: the path comes to rest, blows up or "
        "is chaotic, so the period is NaN; start elsewhere, or see bifurcations"
    )


@np.errstate(all="ignore")
@stage("finding limit cycles")
def limit_cycles(
    model: Model, values: Values, transient: int, threads: int, expected: bool
) -> LimitCycles:
    """If one is `expected`, a warning says where there is none."""
    system = System(model, values)
    (symbol,) = forcing.fresh_symbols(model, "period", 1)
    shooting = _Shooting(system, symbol, threads)
    points = np.arange(values.grid.size)
    states = system.initial.copy()
    found = np.zeros(len(points), bool)
    periods = _rough_periods(system, states, points)
    for attempt in range(_ROUNDS):
        skipped = transient if attempt < _ROUNDS_WITH_TRANSIENT else _WINDOW
        guesses, moving = _guess_periods(shooting, states, periods, points, skipped)
        if guesses:
            owners, lengths, spans = map(np.array, zip(*guesses, strict=True))
            x, period, is_cycle = shooting.refined(states[owners], lengths, spans, owners)
            for k in np.flatnonzero(is_cycle)[::-1]:  # so that the shortest is kept
                states[owners[k]] = x[k]
                periods[owners[k]] = period[k]
                found[owners[k]] = True
        points = np.array([point for point in moving if not found[point]], int)
        if not points.size:
            break
    if expected and not found.all():
        _warn_of_missing(values.grid, np.flatnonzero(~found))
    on_cycles = dataclasses.replace(
        values,
        parameters=values.parameters | {symbol.name: periods},
        initial=dict(zip(model.states, states.T, strict=True)),
    )
    return LimitCycles(symbol, on_cycles, found)
