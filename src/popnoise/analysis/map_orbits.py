"""The orbits of a map, with their multipliers and Lyapunov exponents."""

import dataclasses

import numpy as np

from ..errors import warn
from ..model.formulas.calculus import with_values_at_zero
from ..model.formulas.tables import Table
from ..model.model import Model, limits
from ..model.values import Values, known_drivers_at
from ..numeric.grid import Array
from ..numeric.limits import require_memory
from ..runtime.run import run
from ..simulation import planning
from ..simulation.affordable import require_affordable
from ..symbolic.structure.process import process_of
from .orbits import Floquet, Orbits, floquet_of, orbits_of, require_repeating

_REPELLING = 1e-6  # an exponent above rounding
_NUDGE = 1e-7  # of the start, relative


def _visited(model: Model, values: Values, period: int, cycles: range, threads: int) -> Array:
    """The states at each step of the cycles and at their end, as (state, step, point)."""
    size = 8 * (len(model.states) + 2) ** 2 * len(cycles) * period * values.grid.size
    require_memory(size, "the orbit", "keep fewer cycles, or sweep fewer values")
    times = np.arange(cycles.start * period, cycles.stop * period + 1.0)
    work = dataclasses.replace(planning.plan(model, values, "iterate", times, 1), dt=1.0)
    require_affordable(model, values, work, work.jobs)
    return run(work, threads).values[: len(model.states)]


def _jacobians(model: Model, values: Values, states: Array, period: int) -> Array:
    """Of each step, as (step, point, n, n). A bound takes away any change of a state that it holds."""
    process = process_of(model)
    n, count, points = states[:, :-1].shape
    named = {name: np.tile(x, count) for name, x in values.parameters.items()}
    named |= dict(zip(model.states, states[:, :-1].reshape(n, -1), strict=True))
    named["t"] = np.repeat(np.arange(count) % period, points)
    named |= known_drivers_at(model, named)
    table = Table(process.rates, with_values_at_zero(process.jacobian))
    updates, slopes = table(named, count * points)
    low, high = np.array([limits(*model.domains.get(x, (None, None))) for x in model.states]).T
    slopes[(updates < low) | (updates > high)] = 0.0
    require_repeating(np.clip(updates, low, high).T.reshape(n, count, points), states[:, 1:])
    return slopes.reshape(count, points, n, n)


def _monodromies(jacobians: Array, period: int) -> tuple[Array, Array]:
    """Of each cycle at unit size, and the log of its size."""
    by_cycle = jacobians.reshape(-1, period, *jacobians.shape[1:])
    matrices = np.eye(jacobians.shape[-1])
    logs = np.zeros(by_cycle[:, 0].shape[:2])
    for step in range(period):
        matrices = by_cycle[:, step] @ matrices
        sizes = np.abs(matrices).max(axis=(2, 3))
        sizes[sizes == 0] = 1.0
        matrices = matrices / sizes[..., None, None]
        logs = logs + np.log(sizes)
    return matrices, logs


def _check_underflow(
    model: Model, values: Values, points: Array, ends: Array, steps: Array, threads: int
) -> None:
    """Warn of paths that may have underflowed to a zero that repels.

    A path can also land there by coincidence, but then one from a nudged start does not.
    """
    own = values.at(points)
    nudged = {name: x * (1 - _NUDGE) for name, x in own.initial.items()}
    times, columns = np.unique(steps[points], return_inverse=True)
    work = planning.plan(model, dataclasses.replace(own, initial=nudged), "iterate", times, 1)
    paths = run(dataclasses.replace(work, dt=1.0), threads).values[: len(model.states)]
    reached = paths[:, columns, np.arange(len(points))]
    has_moved = np.stack(list(own.initial.values())) != ends[:, points]
    both_at_zero = (reached == ends[:, points]) & (reached == 0)
    stuck = points[(has_moved & both_at_zero).any(axis=0)]
    if stuck.size:
        warn(
            f"a state falls to a zero that repels at {stuck.size} points, "
            f"first{values.grid.describe(stuck[0])}; if that is underflow, the orbit is wrong, so "
            "write the map for the logarithm of the state"
        )


@np.errstate(all="ignore")
def map_orbits(
    model: Model, values: Values, periods: Array, cycles: range, threads: int
) -> tuple[Orbits, Floquet]:
    """`periods` has the steps of a cycle at each point."""
    n = len(model.states)
    keep = len(cycles)
    size = values.grid.size
    strobe = np.empty((n, keep + 1, size))
    means = np.empty((n, keep, size))
    matrices = np.empty((keep, size, n, n))
    logs = np.empty((keep, size))
    for period in map(int, np.unique(periods)):
        points = np.flatnonzero(periods == period)
        own = values.at(points)
        states = _visited(model, own, period, cycles, threads)
        strobe[..., points] = states[:, ::period]
        means[..., points] = states[:, :-1].reshape(n, keep, period, -1).mean(axis=2)
        jacobians = _jacobians(model, own, states, period)
        matrices[:, points], logs[:, points] = _monodromies(jacobians, period)
    orbits = orbits_of(values, strobe, means)
    floquet = floquet_of(matrices, logs, orbits.lengths, periods)
    repelling = np.flatnonzero((orbits.lengths > 0) & (floquet.exponent > _REPELLING))
    if repelling.size:
        _check_underflow(model, values, repelling, strobe[:, -1], periods * cycles.stop, threads)
    return orbits, floquet
