"""The limit cycle that an unforced flow reaches: its period from recurrences, made exact by shooting."""

import dataclasses
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import warn
from ..model.model import Model
from ..model.values import Values
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.newton import largest, newton
from ..stages import stage
from ..symbolic.structure import forcing
from .orbits import integrated
from .system import System

_WINDOW, _SAMPLES = 40, 8192  # in rough periods, and times recorded in it
_MOST_RETURNS, _ROUNDS = 32, 6


class LimitCycles(NamedTuple):
    """`values` start on the cycle, or at the end of the transient, and hold `period` as a parameter.

    Where none is `found`, that is only a time scale.
    """

    period: sp.Symbol
    values: Values
    found: Array


def _rough_periods(system: System, states: Array, points: Array) -> Array:
    sizes = np.abs(system.eigenvalues(states, points))
    rate = (
        np.exp(np.nanmean(np.log(np.where(sizes > 0, sizes, np.nan)), axis=1))
        if sizes.any()
        else np.nan
    )
    return np.broadcast_to(np.where(rate > 0, 2 * np.pi / rate, 1.0), len(points)).copy()


def _returns(path: Array) -> Array | None:
    """Of (state, sample): the lengths in samples after which it may repeat, with the likeliest first.

    The section is where the state that varies most rises through the middle of its range. It is
    None if the path is at rest.
    """
    spans, sizes = np.ptp(path, axis=1), np.abs(path).max(axis=1)
    varying = np.where(sizes > 1e-12 * sizes.max(), spans / np.maximum(sizes, 1e-300), 0.0)
    if not varying.max() > 1e-7:
        return None
    x = path[varying.argmax()] - (path[varying.argmax()].min() + spans[varying.argmax()] / 2)
    k = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))[::-1]
    share = x[k] / (x[k] - x[k + 1])
    times, section = k + share, (path[:, k] * (1 - share) + path[:, k + 1] * share)[varying > 1e-7]
    counts = np.arange(1, min(_MOST_RETURNS, len(k) - 1) + 1)
    gaps = (np.abs(section[:, counts] - section[:, :1]) / spans[varying > 1e-7, None]).max(axis=0)
    near = counts[gaps < min(0.05, 3 * gaps.min(initial=1.0) + 0.01)]
    return np.asarray(times[:1] - times[near[:3]]) if len(near) else np.zeros(0)


def _largest_across(matrices: Array, speeds: Array, scales: Array) -> Array:
    """The largest multiplier but for the one along the cycle, which stiffness blurs."""
    along = speeds / scales / np.linalg.norm(speeds / scales, axis=1, keepdims=True)
    across = np.eye(speeds.shape[1]) - along[:, :, None] * along[:, None]
    scaled = matrices * scales[:, None] / scales[:, :, None]
    return np.asarray(np.abs(linear.eigenvalues(across @ scaled @ across)).max(axis=1))


class _Shooting:
    def __init__(self, system: System, symbol: sp.Symbol, threads: int) -> None:
        self.system, self.symbol, self.threads = system, symbol, threads
        self.plain, self.tangent = (
            x(system.model, symbol) for x in (forcing.in_periods, forcing.with_tangents)
        )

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
        starts = np.hstack([states, np.tile(np.append(np.eye(n), 0), (len(states), 1))])
        ends = self.flow(self.tangent, starts, periods, points, np.ones(1))[:, 0].T
        return ends[:, :n], ends[:, n:-1].reshape(-1, n, n) * np.exp(ends[:, -1, None, None])

    def turns(self, states: Array, periods: Array, scales: Array, points: Array) -> Array:
        """How many times each orbit closes within its period: a fast jump can hide the first return."""
        counts = np.arange(_MOST_RETURNS, 0, -1)
        ends = self.flow(self.plain, states, periods, points, 1 / counts)
        closes = (np.abs(ends - states.T[:, None]) < 1e-6 * scales.T[:, None]).all(axis=0)
        return np.where(closes.any(axis=0), counts[closes.argmax(axis=0)], 1)

    def refined(
        self, states: Array, periods: Array, spans: Array, points: Array
    ) -> tuple[Array, Array, Array]:
        """The cycle nearest each guess, and whether it is one that does not repel."""
        system, n = self.system, states.shape[1]
        link = system.link(points)
        link = np.broadcast_to(np.eye(n), (len(points), n, n)) if link is None else link
        free, scales = system.free, np.where(spans > 0, spans, 1.0)
        # A population that is dying out, or any state that stands still, is left where it is.
        moving = (spans > 1e-12 * spans.max(axis=1, keepdims=True))[:, free]

        def place(u: Array, rows: Array) -> tuple[Array, Array]:
            shift = np.einsum("kij,kj->ki", link[rows], u[:, :-1] * scales[rows][:, free])
            return states[rows] + shift, periods[rows] * np.exp(u[:, -1])

        def mismatch(u: Array, rows: Array) -> tuple[Array, Array]:
            (x, period), size = place(u, rows), scales[rows][:, free]
            ends, matrices = self.once_around(x, period, points[rows])
            speed = (
                system.tables.changes(system.named(ends, points[rows]), len(rows))[0][:, free]
                * period[:, None]
                / size
            )
            slopes = (
                ((matrices - np.eye(n))[:, free] @ link[rows]) * size[:, None] / size[:, :, None]
            )
            top = (
                np.concatenate([slopes * moving[rows][:, None], speed[..., None]], axis=2)
                * moving[rows][..., None]
            )
            phase = np.append(speed, np.zeros((len(rows), 1)), axis=1) * np.append(
                moving[rows], moving[rows][:, :1], axis=1
            )
            whole = np.nan_to_num(
                np.concatenate([top, phase[:, None] / largest(phase)[:, None, None]], axis=1)
            )
            residual = np.append(
                (ends - x)[:, free] / size * moving[rows], np.zeros((len(rows), 1)), axis=1
            )
            # In a family of cycles, as around a centre, the shortest step keeps to the path's own.
            step = np.einsum("kij,kj->ki", np.linalg.pinv(whole, 1e-7), residual)
            return step, np.broadcast_to(np.eye(len(free) + 1), whole.shape)

        u, last, _ = newton(
            mismatch,
            np.zeros((len(points), len(free) + 1)),
            tolerance=1e-9,
            iterations=25,
            longest_step=0.2,
            limit=3.0,
        )
        x, period = place(np.nan_to_num(u), np.arange(len(points)))
        ends, matrices = self.once_around(x, period, points)
        speed = system.tables.changes(system.named(x, points), len(points))[0] * period[:, None]
        closes = largest(((ends - x) / scales)[:, free] * moving) < 1e-6
        attracts = _largest_across(matrices, speed, scales) < 1 + 1e-3
        return (
            x,
            period / self.turns(x, period, scales, points),
            (last < 1e-6)
            & closes
            & attracts
            & (largest((speed / scales)[:, free] * moving) > 1e-3),
        )


@np.errstate(all="ignore")
@stage("finding limit cycles")
def limit_cycles(
    model: Model, values: Values, transient: int, threads: int, expected: bool
) -> LimitCycles:
    """If one is `expected`, a warning says where there is none."""
    system, (symbol,) = System(model, values), forcing.fresh_symbols(model, "period", 1)
    shooting, points = _Shooting(system, symbol, threads), np.arange(values.grid.size)
    states, found = system.initial.copy(), np.zeros(len(points), bool)
    periods = _rough_periods(system, states, points)
    for round_ in range(_ROUNDS):
        times = (transient if round_ < 2 else _WINDOW) + np.linspace(0, _WINDOW, _SAMPLES + 1)
        again, guesses = [], []
        for part in np.array_split(points, -(-len(points) // 256)):
            paths = shooting.flow(shooting.plain, states[part], periods[part], part, times)
            for point, path in zip(part, np.moveaxis(paths, -1, 0), strict=True):
                if not np.isfinite(path).all():
                    continue
                states[point], returns = path[:, -1], _returns(path)
                if returns is not None:
                    lengths = returns * periods[point] * _WINDOW / _SAMPLES
                    guesses += [(point, length, np.ptp(path, axis=1)) for length in lengths]
                    again.append(point)
                    periods[point] = (
                        lengths[0]
                        if len(lengths) and returns[0] < 50
                        else periods[point] * (1 if len(lengths) else 4)
                    )
        if guesses:
            owners, lengths, spans = map(np.array, zip(*guesses, strict=True))
            x, period, good = shooting.refined(states[owners], lengths, spans, owners)
            for k in np.flatnonzero(good)[::-1]:  # so that the shortest is kept
                states[owners[k]], periods[owners[k]], found[owners[k]] = x[k], period[k], True
        if not (points := np.array([point for point in again if not found[point]], int)).size:
            break
    for point in np.flatnonzero(~found & expected)[:1]:
        warn(
            f"found no limit cycle{f' at {(~found).sum()} points, first' * bool(values.grid.axes)}"
            f"{values.grid.describe(point)}: the path comes to rest, blows up or is chaotic, so the period "
            "is NaN; start elsewhere, or see bifurcations"
        )
    starts = dict(zip(model.states, states.T, strict=True))
    return LimitCycles(
        symbol,
        dataclasses.replace(
            values, parameters=values.parameters | {symbol.name: periods}, initial=starts
        ),
        found,
    )
