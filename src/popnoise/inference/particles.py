"""The likelihood of counts under a model with `[observe]`, by particle filters."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..errors import PopnoiseError, warn
from ..model.laws import Law
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..numeric.limits import require_memory, require_steps
from ..runtime.filtering import Filtering
from ..runtime.interface import Column
from ..simulation import planning
from ..simulation.affordable import require_affordable
from ..simulation.failures import FAULTS_OF_SINGLES, USE_DOUBLES
from ..simulation.methods import chosen_method, has_noise
from ..simulation.step_size import default_step
from ..stages import stage
from ..statistics.errors import jackknife

# The columns with each variable's mean before the counts, and its mean and variance after them.
BEFORE, AFTER, VARIANCE = (slice(len(Column) + k, None, 3) for k in range(3))
_COLLAPSED = 3.0  # effective particles
_MOST_EVENTS = 1e7  # of one particle
_MOST_FILTER_STEPS = 1e12  # of all particles: some hours
_LEAST_PARTICLES = 256  # any filter costs as much as one with so many


@dataclass(frozen=True)
class Counts:
    """`values` are (run, time, observation). `start` is the time of the series at the model's t = 0.

    `rows` (run, time) are where sums reset, if not everywhere. `origin` is the date of the series' 0.
    """

    times: Array
    values: Array
    start: float
    rows: Array | None = None
    origin: str | None = None

    @property
    def size(self) -> int:
        return int(np.isfinite(self.values).sum())


class Filtered(NamedTuple):
    """By point: the log likelihood, its error, and the filter's columns as (run, time, column)."""

    log_likelihood: Array
    error: Array
    columns: Array


def impossible_under(law: Law | type[Law], counts: Array) -> Array:
    if law.is_discrete:
        return np.asarray((counts < 0) | (counts % 1 > 0))
    return np.asarray((counts <= 0) & (not law.is_signed))


def require_possible(model: Model, counts: Counts) -> None:
    for (name, law), own in zip(
        model.observations.items(), np.moveaxis(counts.values, 2, 0), strict=True
    ):
        for run, row in np.argwhere(impossible_under(law, own))[:1]:
            raise PopnoiseError(
                f"{name} is {own[run, row]:g} at time {counts.times[row]:g}, which a {law.kind} "
                f"law cannot give; "
                "correct the count, or choose another kind in [observe]"
            )


def filtering_of(
    model: Model,
    values: Values,
    counts: Counts,
    times: Array,
    method: str | None,
    dt: float | None,
    seed: int,
    precision: str = "double",
) -> Filtering:
    """With one particle, or none for a model without noise; `times` are the model's own."""
    work = planning.plan(model, values, chosen_method(model, method, dt), times, 32)
    work = dataclasses.replace(work, budget=_MOST_EVENTS, precision=precision)
    work = dataclasses.replace(work, seed=seed, dt=dt or default_step(model, values, work))
    require_affordable(model, values, work, work.jobs)
    particles = int(has_noise(model, work.method))
    return Filtering(work, np.ascontiguousarray(counts.values), particles, counts.rows)


def with_particles(filtering: Filtering, particles: int) -> Filtering:
    require_memory(
        particles * 32 * (filtering.work.inputs.shape[1] + 8), "the filter", "give fewer particles"
    )
    return dataclasses.replace(filtering, particles=particles * bool(filtering.particles))


def require_filters(filtering: Filtering, replicates: int) -> None:
    """That so many at each point can be run, and their tables held."""
    work, (runs, times, observed) = filtering.work, filtering.counts.shape
    filters = len(work.inputs) * runs * (replicates if filtering.particles else 1)
    steps = max(work.times[-1] / work.dt, times) * max(filtering.particles, _LEAST_PARTICLES)
    remedy = "give fewer replicates, particles or points"
    require_steps(filters * steps, "the likelihood", remedy, _MOST_FILTER_STEPS)
    columns = len(Column) + 3 * (work.inputs.shape[1] + observed)
    require_memory(32 * filters * times * columns, "the likelihood", remedy)


def _log_means_without_each(logs: Array) -> Array:
    """Over the last axis."""
    nothing = np.full((*logs.shape[:-1], 1), -np.inf)
    before = np.logaddexp.accumulate(np.concatenate([nothing, logs[..., :-1]], -1), axis=-1)
    after = np.logaddexp.accumulate(np.concatenate([nothing, logs[..., :0:-1]], -1), axis=-1)
    return np.asarray(np.logaddexp(before, after[..., ::-1]) - np.log(logs.shape[-1] - 1))


def _log_mean(logs: Array) -> Array:
    """Over the last axis."""
    return np.asarray(logsumexp(logs, axis=-1) - np.log(logs.shape[-1]))


@np.errstate(all="ignore")
@stage("running particle filters")
def filtered(
    filtering: Filtering,
    inputs: Array,
    replicates: int,
    threads: int,
    client: Any = None,
    first: int = 0,
) -> Filtered:
    """Replicates are pooled by their likelihoods so far, as one large filter would be."""
    replicates = replicates if filtering.particles else 1
    numbers = list(range(first, first + replicates)) * len(inputs)
    tables = np.array(
        list(
            filtering.tables_in_parallel(
                inputs.repeat(replicates, axis=0), numbers, True, threads, client
            )
        )
    )
    tables = np.moveaxis(tables.reshape(len(inputs), replicates, *tables.shape[1:]), 1, -1)
    so_far = tables[:, :, :, Column.TERM].cumsum(axis=2)  # (point, run, time, replicate)
    pooled, columns = _log_mean(so_far), tables.mean(axis=-1)
    alone = _log_mean(tables[:, :, :, Column.TERM])
    columns[..., Column.TERM] = np.where(
        np.isfinite(pooled), np.diff(pooled, axis=2, prepend=0.0), alone
    )
    columns[..., VARIANCE] += tables[:, :, :, AFTER].var(axis=-1)
    columns[..., Column.ALERTS] = np.bitwise_or.reduce(
        tables[:, :, :, Column.ALERTS].astype(int), -1
    )
    # The weights alone show a least error, which a few replicates may miss by chance.
    least = (
        np.maximum(1 / tables[:, :, :, Column.SAMPLE_SIZE] - 1 / max(filtering.particles, 1), 0)
        .mean(axis=-1)
        .sum(axis=2)
    )
    variance, totals = least / replicates, so_far[:, :, -1]
    if replicates > 1:
        estimates = np.concatenate([pooled[:, :, -1:], _log_means_without_each(totals)], axis=-1)
        variance = np.fmax(variance, jackknife(estimates)[1] ** 2)
    return Filtered(pooled[:, :, -1].sum(axis=1), np.sqrt(variance.sum(axis=1)), columns)


def trouble(model: Model, counts: Counts, filtering: Filtering, columns: Array) -> list[str]:
    """Of one point: where the particles collapse or fail."""
    sizes, found = columns[..., Column.SAMPLE_SIZE], []
    lost = np.argwhere(sizes < (_COLLAPSED if filtering.particles else 0.5))
    if len(lost):
        run, row = lost[0] if sizes.min() > 0 else np.argwhere(sizes == 0)[0]
        expected = columns[run, row, BEFORE][-len(model.observations) :]
        triples = zip(model.observations, counts.values[run, row], expected, strict=True)
        gaps = "; ".join(
            f"{x} is {y:.6g}, where the model expects {z:.4g}" for x, y, z in triples if y == y
        )
        place = f"at time {counts.times[row]:.10g}" + f" of run {run}" * (len(sizes) > 1)
        what = "the particles collapse" if sizes[run, row] else "the count is impossible"
        more = f", and at {len(lost) - 1} more times" * (len(lost) > 1)
        remedy = "give more particles, " * bool(filtering.particles)
        found.append(
            f"{what} {place} ({gaps}){more}, so the log likelihood is too low; {remedy}"
            "check the count and the parameters, or allow more error in [observe]"
        )
    for run, row in np.argwhere(columns[..., Column.FAILED] > 0.01)[:1]:
        found.append(
            f"{columns[run, row, Column.FAILED]:.0%} of the particles have blown up, left the domain of a "
            "formula or a law, met an event that fires without end, "
            f"or run out of events by time {counts.times[row]:.10g}, and count as impossible; "
            "check with simulate"
            + (", or " + USE_DOUBLES if filtering.work.precision == "single" else "")
        )
    alerts = np.bitwise_or.reduce(columns[..., Column.ALERTS].astype(int), axis=None)
    found += [
        f"in some particles, {x}; " + USE_DOUBLES
        for k, x in FAULTS_OF_SINGLES.items()
        if alerts & k
    ]
    return found


def report_trouble(
    model: Model, counts: Counts, filtering: Filtering, values: Values, result: Filtered
) -> None:
    """At the first point of a sweep that has any."""
    for point, columns in enumerate(result.columns):
        if messages := trouble(model, counts, filtering, columns):
            for message in messages:
                warn(f"{values.grid.describe(point).strip()}: ".removeprefix(": ") + message)
            return
