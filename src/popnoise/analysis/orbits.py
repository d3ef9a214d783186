"""The orbits of a periodically forced model, with Floquet multipliers and Lyapunov exponents."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import PopnoiseError, warn
from ..messages import keyword
from ..model.formulas.arithmetic import exact
from ..model.formulas.functions import LessEqual, Min
from ..model.model import Model, limits
from ..model.values import Values
from ..numeric import linear
from ..numeric.grid import Array, Grid
from ..runtime.run import run
from ..simulation import planning
from ..simulation.affordable import LONG_RUN, require_within_budget
from ..simulation.step_size import default_step
from ..stages import stage
from ..symbolic.structure import forcing
from ..symbolic.structure.edges import Bound, edges_of
from ..symbolic.structure.process import process_of

_LONGEST_ORBIT = 64  # in cycles
_SAME = 1e-6  # the relative gap within which an orbit counts as closed
_SAME_IF_SPIRALLING = 100 * _SAME
_REPEATED = 1e-3  # the relative gap within which a cycle that is run again must end
_VANISHED = 1e-9  # a state, beside the largest
_STEADY = 0.99  # a state's late size over its early one, above which it is not dying out
_BATCHES = 10  # for the standard error of a Lyapunov exponent, by batch means
_STIFF_TOLERANCE = 1e-10  # a small change grows a millionfold in a fast jump, and so does its error
_NUDGE = 1e-5  # of a state, relative
_AGREEMENT = 0.02  # relative, between a monodromy matrix and finite differences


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


def tangent_start(n: int) -> Array:
    """The start of what `forcing.with_tangents` adds to n states: the identity, and a log size of 0."""
    return np.append(np.eye(n), 0)


def integrated(
    model: Model,
    parameters: dict[str, Array],
    starts: Array,
    times: Array,
    threads: int,
    is_long: bool = False,
) -> Array:
    """(state, time, point), from starts (state, point). A run that `is_long` is tried first."""
    grid = Grid({"point": np.arange(starts.shape[1])})
    values = Values(grid, parameters, dict(zip(model.states, starts, strict=True)))
    work = planning.plan(model, values, "adaptive", times, 1)
    step = min(1.0, default_step(model, values, work))
    work = dataclasses.replace(work, dt=step, stiff_tolerance=_STIFF_TOLERANCE)
    if is_long:
        require_within_budget(work)
    return run(work, threads).values[: len(starts)]


def _alike(first: Array, second: Array, tolerance: float) -> Array:
    """Of (state, cycle, point): states that have all but vanished count as equal."""
    scale = np.maximum(np.abs(first), _VANISHED * np.abs(first).max(axis=0))
    return np.asarray((np.abs(first - second) <= tolerance * scale + 1e-300).all(axis=(0, 1)))


def _in_own_units(strobe: Array, starts: Array) -> Array:
    """A state that stays near the size of its start has not vanished, however large the others are."""
    sizes = np.abs(strobe)
    early, late = (part.max(axis=1) for part in np.array_split(sizes, 2, axis=1))
    lasts = (late > _SAME * np.abs(starts)) & (starts != 0) & (late > _STEADY * early)
    return np.asarray(strobe * np.where(lasts, late.max(axis=0) / late, 1.0)[:, None])


def _orbit_lengths(strobe: Array) -> Array:
    """The fewest cycles after which each point repeats, or 0."""
    lengths = np.zeros(strobe.shape[2], int)
    for k in range(min(_LONGEST_ORBIT, strobe.shape[1] // 3), 0, -1):
        repeats = _alike(strobe[:, -2 * k :], strobe[:, -3 * k : -k], _SAME)
        lengths[repeats] = k
    # An orbit that is still spiralling in comes back to itself sooner after several cycles.
    for k in range(lengths.max() // 2, 0, -1):
        is_multiple = (lengths % k == 0) & (lengths > 0)
        nearly_repeats = _alike(strobe[:, -k:], strobe[:, -2 * k : -k], _SAME_IF_SPIRALLING)
        lengths[is_multiple & nearly_repeats] = k
    return lengths


def require_repeating(again: Array, seen: Array) -> None:
    """`again` are the states (state, cycle, point) that come of starting each cycle at t = 0."""
    if not (_alike(again, seen, _REPEATED) | ~np.isfinite(seen).all(axis=(0, 1))).all():
        raise PopnoiseError(
            "the model does not repeat after that period; give the period of its forcing"
        )


def _monodromy(model: Model, values: Values, strobe: Array, threads: int) -> tuple[Array, Array]:
    """Each cycle's monodromy matrix (cycle, point, n, n) at unit size, and the log of its size."""
    n, count, points = strobe[:, :-1].shape
    failed = ~np.isfinite(strobe).all(axis=(0, 1))
    states = np.where(failed, np.stack(list(values.initial.values()))[:, None], strobe[:, :-1])
    starts = np.vstack([states.reshape(n, -1), np.tile(tangent_start(n)[:, None], count * points)])
    parameters = {name: np.tile(x, count) for name, x in values.parameters.items()}
    ends = integrated(model, parameters, starts, np.ones(1), threads).reshape(-1, count, points)
    end_states = ends[:n]
    entries = ends[n:-1]
    log_sizes = ends[-1]
    unchecked = failed | np.isnan(log_sizes).any(axis=0)
    require_repeating(np.where(unchecked, strobe[:, 1:], end_states), strobe[:, 1:])
    entries[..., failed] = np.nan
    log_sizes[..., failed] = np.nan
    return np.moveaxis(entries, 0, -1).reshape(count, points, n, n), log_sizes


def _lyapunov_exponents(matrices: Array, logs: Array, periods: Array) -> tuple[Array, Array]:
    """The largest exponent and its standard error, from the growth of the matrices' product."""
    count, points, n, _ = matrices.shape
    product = np.broadcast_to(np.eye(n), (points, n, n))
    growth = logs.copy()
    for cycle in range(count):
        product = matrices[cycle] @ product
        norm = np.linalg.norm(product, axis=(1, 2))
        product = product / norm[:, None, None]
        growth[cycle] += np.log(norm)
    # The first batch only turns the change towards its fastest direction.
    batches = np.array_split(growth, min(count, _BATCHES))[1:]
    means = np.array([batch.mean(axis=0) for batch in batches]) / periods
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))


def _over_last_orbit(matrices: Array, logs: Array, lengths: Array) -> tuple[Array, Array]:
    """The product of the matrices of each point's last `lengths` cycles, and the sum of their logs."""
    count, points, n, _ = matrices.shape
    product = np.tile(np.eye(n), (points, 1, 1))
    log_size = np.zeros(points)
    for cycle in range(count):
        in_orbit = cycle >= count - lengths
        product[in_orbit] = matrices[cycle, in_orbit] @ product[in_orbit]
        log_size[in_orbit] += logs[cycle, in_orbit]
    return product, log_size


def floquet_of(matrices: Array, logs: Array, lengths: Array, periods: Array) -> Floquet:
    """From each cycle's monodromy matrix (cycle, point, n, n) at unit size, and the log of its size."""
    monodromy, log_size = _over_last_orbit(matrices, logs, lengths)
    roots = linear.eigenvalues(monodromy)
    roots = np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=1), axis=1)
    from_multiplier = (np.log(np.abs(roots[:, 0])) + log_size) / (lengths * periods)
    estimate, error = _lyapunov_exponents(matrices, logs, periods)
    is_closed = lengths > 0
    return Floquet(
        multipliers=np.where(is_closed[:, None], roots * np.exp(log_size)[:, None], np.nan),
        exponent=np.where(is_closed, from_multiplier, estimate),
        exponent_error=np.where(is_closed, 0, error),
    )


def orbits_of(values: Values, strobe: Array, means: Array) -> Orbits:
    """From the states as cycles begin, and their means over each."""
    failed = np.flatnonzero(np.isnan(strobe[0, -1]))
    if failed.size:
        warn(
            f"the solution blew up or stalled at {failed.size} points, "
            f"first{values.grid.describe(failed[0])}; they are NaN"
        )
    with np.errstate(all="ignore"):
        lengths = _orbit_lengths(_in_own_units(strobe, np.stack(list(values.initial.values()))))
    keep = means.shape[1]
    left_over = keep % np.where(lengths, lengths, keep)  # cycles that make no whole orbit
    in_whole_orbits = np.arange(keep)[:, None] >= left_over
    mean = (means * in_whole_orbits).sum(axis=1) / in_whole_orbits.sum(axis=0)
    return Orbits(strobe, means, mean, lengths)


def _deficit(model: Model, bound: Bound) -> sp.Expr:
    """Negative while the bound would act."""
    x = sp.Symbol(model.states[bound.state])
    if bound.needed_by:
        return Min(x, 0)
    outflow = Min(bound.side * process_of(model).rates[bound.state], 0)
    return outflow * LessEqual(bound.side * (x - exact(bound.value)), 0)


def forced_orbits(
    model: Model,
    values: Values,
    period: sp.Expr,
    cycles: range,
    floors: Sequence[Bound],
    threads: int,
) -> Orbits:
    """Over these cycles. It is refused if a count falls to one of the `floors` of its network."""
    n = len(model.states)
    starts = np.stack(list(values.initial.values()))
    deficits = [_deficit(model, bound) for bound in floors]
    paths = integrated(
        forcing.with_integrals(model, period, deficits),
        values.parameters,
        np.vstack([starts, np.zeros((n + len(floors), starts.shape[1]))]),
        np.arange(cycles.start, cycles.stop + 1.0),
        threads,
        is_long=values.of([period]).max() * cycles.stop >= LONG_RUN,
    )
    states, integrals, deficit_integrals = np.split(paths, [n, 2 * n])
    for bound, deficit in zip(floors, deficit_integrals, strict=True):
        if (deficit < 0).any():
            raise PopnoiseError(
                f"paths meet {bound.name}, which cycles does not handle; make that propensity "
                "vanish there, or use simulate"
            )
    return orbits_of(values, states, np.diff(integrals, axis=1))


def _check_across_switches(
    model: Model, values: Values, period: sp.Expr, states: Array, monodromy: Array, threads: int
) -> None:
    """Check the matrices (point, n, n) of one cycle from these states against central differences."""
    low, high = np.array([limits(*model.domains.get(x, (None, None))) for x in model.states]).T
    states = states.T
    size = len(states)
    room = np.minimum(states - low, high - states)
    nudges = _NUDGE * np.minimum(np.abs(states), room) * np.cos(np.arange(states.shape[1]))
    parameters = {name: np.tile(x, 2) for name, x in values.parameters.items()}
    starts = np.nan_to_num(np.vstack([states + nudges, states - nudges]).T, nan=1.0)
    plain = forcing.in_periods(model, period)
    ends = integrated(plain, parameters, starts, np.ones(1), threads)[:, 0].T
    seen = (ends[:size] - ends[size:]) / 2
    expected = linear.times(monodromy, nudges)
    allowed = _AGREEMENT * (np.abs(seen) + _NUDGE * 0.1 * np.abs(ends[:size])) + 1e-300
    agrees = (np.abs(seen - expected) <= allowed).all(axis=1) | np.isnan(states).any(axis=1)
    if not agrees.all():
        name = next(edge.name for edge in edges_of(model) if edge.kind != "kink")
        raise PopnoiseError(
            f"the orbit{values.grid.describe(int(agrees.argmin()))} slides along or steps over {name}, "
            "so cycles cannot tell its stability; smooth the switch, or pass "
            + keyword("stability", False)
        )


@np.errstate(all="ignore")
@stage("finding Floquet multipliers")
def floquet_analysis(
    model: Model, values: Values, period: sp.Expr, orbits: Orbits, threads: int
) -> Floquet:
    tangent = forcing.with_tangents(model, period)
    matrices, logs = _monodromy(tangent, values, orbits.strobe, threads)
    if any(edge.kind != "kink" for edge in edges_of(model)):
        last = matrices[-1] * np.exp(logs[-1])[:, None, None]
        _check_across_switches(model, values, period, orbits.strobe[:, -2], last, threads)
    return floquet_of(matrices, logs, orbits.lengths, values.of([period])[0])
