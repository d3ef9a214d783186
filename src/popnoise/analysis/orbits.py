"""The orbits of a periodically forced model, with Floquet multipliers and Lyapunov exponents."""

import dataclasses
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import PopnoiseError, warn
from ..model.model import Model
from ..model.values import Values
from ..numeric import linear
from ..numeric.grid import Array, Grid
from ..runtime.run import run
from ..simulation import planning
from ..simulation.step_size import default_step
from ..symbolic import forcing

_LONGEST_ORBIT, _SAME = 64, 1e-6


class Orbits(NamedTuple):
    """`strobe` is the stroboscopic map, as (state, cycle, point), with one cycle more than the means."""

    strobe: Array
    cycle_means: Array
    mean: Array
    lengths: Array


class Floquet(NamedTuple):
    """The multipliers of each closed orbit, and the largest Lyapunov exponent at every point."""

    multipliers: Array
    exponent: Array
    exponent_error: Array


def integrated(
    model: Model, parameters: dict[str, Array], starts: Array, times: Array, threads: int
) -> Array:
    """(state, time, point), from starts (state, point)."""
    grid = Grid({"point": np.arange(starts.shape[1])})
    values = Values(grid, parameters, dict(zip(model.states, starts, strict=True)))
    work = planning.plan(model, values, "adaptive", times, 1)
    work = dataclasses.replace(work, dt=min(1.0, default_step(model, values, work)))
    return run(work, threads).values[: len(starts)]


def _alike(first: Array, second: Array, tolerance: float) -> Array:
    """Of (state, cycle, point): states that have all but vanished count as equal."""
    scale = np.maximum(np.abs(first), 1e-9 * np.abs(first).max(axis=0))
    return np.asarray((np.abs(first - second) <= tolerance * scale + 1e-300).all(axis=(0, 1)))


def _orbit_lengths(strobe: Array) -> Array:
    """The fewest cycles after which each point repeats, or 0."""
    lengths = np.zeros(strobe.shape[2], int)
    for k in range(min(_LONGEST_ORBIT, strobe.shape[1] // 3), 0, -1):
        lengths[_alike(strobe[:, -2 * k :], strobe[:, -3 * k : -k], _SAME)] = k
    # An orbit that is still spiralling in comes back to itself sooner after several cycles.
    for k in range(lengths.max() // 2, 0, -1):
        lengths[
            (lengths % k == 0)
            & (lengths > 0)
            & _alike(strobe[:, -k:], strobe[:, -2 * k : -k], 100 * _SAME)
        ] = k
    return lengths


def _monodromy(model: Model, values: Values, strobe: Array, threads: int) -> tuple[Array, Array]:
    """Each cycle's monodromy matrix (cycle, point, n, n) at unit size, and the log of its size."""
    n, count, points = strobe[:, :-1].shape
    failed = ~np.isfinite(strobe).all(axis=(0, 1))
    states = np.where(failed, np.stack(list(values.initial.values()))[:, None], strobe[:, :-1])
    starts = np.vstack(
        [states.reshape(n, -1), np.tile(np.append(np.eye(n), 0)[:, None], count * points)]
    )
    parameters = {name: np.tile(x, count) for name, x in values.parameters.items()}
    ends = integrated(model, parameters, starts, np.ones(1), threads).reshape(-1, count, points)
    if not (_alike(ends[:n], strobe[:, 1:], 1e-3) | failed).all():
        raise PopnoiseError(
            "the model does not repeat after that period; give the period of its forcing"
        )
    ends[..., failed] = np.nan
    return np.moveaxis(ends[n:-1], 0, -1).reshape(count, points, n, n), ends[-1]


def _stability(matrices: Array, logs: Array, lengths: Array, periods: Array) -> Floquet:
    count, points, n, _ = matrices.shape
    product, growth = np.broadcast_to(np.eye(n), (points, n, n)), logs.copy()
    orbit, size = product.copy(), np.zeros(points)
    for cycle in range(count):
        product = matrices[cycle] @ product
        norm = np.linalg.norm(product, axis=(1, 2))
        product, growth[cycle] = product / norm[:, None, None], logs[cycle] + np.log(norm)
        last = cycle >= count - lengths
        orbit[last], size[last] = (
            matrices[cycle, last] @ orbit[last],
            size[last] + logs[cycle, last],
        )
    roots = linear.eigenvalues(orbit)
    roots = np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=1), axis=1)
    # The first tenth of the cycles only turns the change towards its fastest direction.
    batches = (
        np.array([part.mean(axis=0) for part in np.array_split(growth, min(count, 10))[1:]])
        / periods
    )
    exact = (np.log(np.abs(roots[:, 0])) + size) / (lengths * periods)
    error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    return Floquet(
        np.where(lengths[:, None] > 0, roots * np.exp(size)[:, None], np.nan),
        np.where(lengths > 0, exact, batches.mean(axis=0)),
        np.where(lengths > 0, 0, error),
    )


def forced_orbits(
    model: Model, values: Values, period: sp.Expr, transient: int, keep: int, threads: int
) -> Orbits:
    """`keep` cycles, after a transient of that many."""
    n, starts = len(model.states), np.stack(list(values.initial.values()))
    paths = integrated(
        forcing.with_integrals(model, period),
        values.parameters,
        np.vstack([starts, 0 * starts]),
        transient + np.arange(keep + 1.0),
        threads,
    )
    if (failed := np.flatnonzero(np.isnan(paths[0, -1]))).size:
        warn(
            f"the solution blew up at {failed.size} points, "
            f"first{values.grid.describe(failed[0])}; they are NaN"
        )
    strobe, means = paths[:n], np.diff(paths[n:], axis=1)
    lengths = _orbit_lengths(strobe)
    in_whole_orbits = np.arange(keep)[:, None] >= keep % np.where(lengths, lengths, keep)
    mean = (means * in_whole_orbits).sum(axis=1) / in_whole_orbits.sum(axis=0)
    return Orbits(strobe, means, mean, lengths)


def floquet_analysis(
    model: Model, values: Values, period: sp.Expr, orbits: Orbits, threads: int
) -> Floquet:
    with np.errstate(all="ignore"):
        tangent = forcing.with_tangents(model, period)
        matrices, logs = _monodromy(tangent, values, orbits.strobe, threads)
        return _stability(matrices, logs, orbits.lengths, values.of([period])[0])
