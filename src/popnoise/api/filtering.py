"""`likelihood` and `forecast`, and the particle route of `fit`."""

import dataclasses
import json
import os
from collections.abc import Mapping
from typing import Any, TypeGuard

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import PopnoiseError
from ..files import StrPath
from ..inference import particles as filters
from ..inference.counting import model_times, observed_counts
from ..inference.forecasting import paths_ahead, plan_ahead
from ..inference.mechanisms import ModelSelection
from ..inference.particle_fitting import particle_maximum
from ..inference.particle_likelihood import FilterOptions
from ..inference.particle_mechanisms import ParticleSelection
from ..inference.particle_result import Maximum, particle_result
from ..inference.particles import AFTER, BEFORE, VARIANCE, Counts, Filtered
from ..inference.result import Fit, saved_filter
from ..inference.rows import rows_of
from ..messages import keyword
from ..model.load import load
from ..model.model import Model
from ..model.values import Values, resolve
from ..runtime.cluster import connected
from ..runtime.filtering import Filtering
from ..runtime.interface import Column
from ..statistics.observations import HAS_ROW, origin_of
from ..symbolic.structure.support import require_support
from .arguments import (
    Source,
    chosen_precision,
    chosen_seed,
    chosen_step,
    chosen_threads,
    rising_times,
    whole,
)
from .calls import public_call
from .dates import series_times
from .results import dataset, require_free
from .simulation import labelled


def _counts(model: Model, series: xr.Dataset, start: Any) -> Counts:
    times, values = observed_counts(model, series)
    origin = origin_of(series)
    begin = times[0] if start is None else series_times(start, origin, "start")
    if begin.ndim or begin > times[0]:
        raise PopnoiseError(
            f"start must be one time, at or before the first count at {times[0]:g}; change it"
        )
    counts = Counts(times, values, float(begin), rows_of(model, series, times, values), origin)
    filters.require_possible(model, counts)
    return counts


def _planned(
    model: Model,
    values: Values,
    counts: Counts,
    method: Any,
    dt: Any,
    seed: int,
    precision: str = "double",
) -> Filtering:
    times = model_times(model, counts.times, counts.start)
    return filters.filtering_of(
        model, values, counts, times, method, chosen_step(model, dt), seed, precision
    )


def _labelled(
    model: Model, values: Values, counts: Counts, filtering: Filtering, result: Filtered
) -> xr.Dataset:
    columns = result.columns
    states = [*model.states, *model.ou_drivers]
    before, after, variance = (columns[..., k] for k in (BEFORE, AFTER, VARIANCE))
    of_states = slice(len(states))
    of_counts = slice(len(states), None)
    by_time = ("run", "time")
    by_count = ("run", "time", "observation")
    variables = {
        "log_likelihood": ((), result.log_likelihood),
        "log_likelihood_error": ((), result.error),
        "terms": (by_time, columns[..., Column.TERM]),
        "effective_sample_size": (by_time, columns[..., Column.SAMPLE_SIZE]),
        "filtered_mean": ((*by_time, "state"), after[..., of_states]),
        "filtered_deviation": ((*by_time, "state"), np.sqrt(variance[..., of_states])),
        "predicted_count": (by_count, before[..., of_counts]),
        "filtered_count": (by_count, after[..., of_counts]),
        "filtered_count_deviation": (by_count, np.sqrt(variance[..., of_counts])),
    }
    axes = {"time": counts.times, "state": states, "observation": list(model.observations)}
    work = filtering.work
    record: dict[str, Any] = {
        "seed": work.seed,
        "method": work.method,
        "dt": work.dt,
        "precision": work.precision,
        "particles": filtering.particles or 1,
    }
    if counts.origin:
        record["origin"] = counts.origin
    require_free(list(values.grid.axes), ["count", HAS_ROW], "swept parameter")
    found = dataset(model, values, variables, axes, start=counts.start, **record)
    found["count"] = by_count, counts.values
    if counts.rows is not None:
        found[HAS_ROW] = by_time, counts.rows
    return found if len(counts.values) > 1 else found.isel(run=0)


@public_call
def likelihood(
    model: Source,
    series: xr.Dataset,
    *,
    parameters: Mapping[str, Any] | None = None,
    particles: int = 2000,
    replicates: int = 10,
    seed: int | None = None,
    start: float | None = None,
    threads: int | None = None,
    method: str | None = None,
    dt: float | None = None,
    precision: str = "double",
) -> xr.Dataset:
    """The `log_likelihood` of counts under a model with `[observe]`, with its Monte Carlo error.

    It is that of the mean over `replicates` particle filters, which depends on the seed and not on
    the threads. By time come its `terms`, the `effective_sample_size`, and each state's
    `filtered_mean` and `filtered_deviation`. A 1-D array in `parameters` becomes a dimension.

    `start` is the time of the series at which the model's t = 0 stands: by default its first time,
    whose count is scored against the initial state. `method`, `dt` and `precision` are those of `simulate`.
    """
    model = load(model)
    require_support(model, "likelihood")
    values = resolve(model, parameters)
    counts = _counts(model, series, start)
    filtering = _planned(
        model, values, counts, method, dt, chosen_seed(seed), chosen_precision(precision)
    )
    filtering = filters.with_particles(filtering, whole(particles, "particles"))
    replicates = whole(replicates, "replicates")
    filters.require_filters(filtering, replicates)
    result = filters.filtered(filtering, filtering.work.inputs, replicates, chosen_threads(threads))
    filters.report_trouble(model, counts, filtering, values, result)
    return _labelled(model, values, counts, filtering, result)


def _table(maximum: Maximum) -> xr.Dataset:
    """The filter's output at the estimates, as `likelihood` would give it."""
    search = maximum.search
    fitted = search.likelihood
    values = fitted.values_at(search.point(search.best))
    return _labelled(fitted.model, values, fitted.counts, maximum.filtering, maximum.filtered)


def particle_fit(
    model: Model,
    series: xr.Dataset,
    values: Values,
    free: Mapping[str, tuple[float, float]],
    start: float | None,
    starts: int,
    options: FilterOptions,
) -> Fit:
    counts = _counts(model, series, start)
    options = dataclasses.replace(options, dt=chosen_step(model, options.dt))
    maximum = particle_maximum(model, values, counts, free, starts, options)
    return particle_result(maximum, _table(maximum))


def particle_mechanisms(kalman: ModelSelection, options: FilterOptions) -> Fit:
    with connected(options.client) as client:
        selection = ParticleSelection(kalman, dataclasses.replace(options, client=client))
        return selection.result(_table(selection.general))


def _counts_of_run(table: xr.Dataset, run: Any) -> Counts:
    """The counts of one replicate, up to its own last row."""
    runs = table.sizes.get("run", 1)
    if (run is None and runs > 1) or whole(run or 0, "run", 0) >= runs:
        raise PopnoiseError(
            f"the series has {runs} runs; pick one with " + keyword("run") + ", from 0"
        )
    own = table.isel(run=int(run or 0)) if "run" in table.dims else table
    rows = None
    if HAS_ROW in own:
        own = own.isel(time=slice(np.flatnonzero(own[HAS_ROW]).max(initial=0) + 1))
        rows = own[HAS_ROW].to_numpy()[None] == 1
    times = own["time"].to_numpy()
    counts = own["count"].to_numpy()[None]
    return Counts(times, counts, table.attrs["start"], rows, table.attrs.get("origin"))


def _is_filtered(table: Any) -> TypeGuard[xr.Dataset]:
    if not (isinstance(table, xr.Dataset) and {"terms", "count", "log_likelihood"} <= set(table)):
        return False
    has_record = {"start", "definition"} <= table.attrs.keys()
    return has_record and "time" in table.dims and not table["log_likelihood"].ndim


@public_call
def forecast(
    result: Fit | xr.Dataset | StrPath,
    times: ArrayLike,
    *,
    paths: int = 1000,
    seed: int | None = None,
    run: int | None = None,
    dt: float | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Paths from the filtered state at the last count, observations included, as `simulate` gives them.

    `result` is a particle fit, the JSON file of one, or what `likelihood` gave at one point.
    `times` are on the clock of its series, or dates if that has dates. Paths are in double precision.
    The parameters are taken as known. Of replicates, `run` picks one by its position.

    `dt` is by default that of the filter, or shorter if the time ahead needs that.
    """
    result = saved_filter(result) if isinstance(result, str | os.PathLike) else result
    table = result.filtered if isinstance(result, Fit) else result
    if not _is_filtered(table):
        raise PopnoiseError(
            "forecast takes the fit of a model with [observe], or its whole likelihood at one point"
        )
    record = table.attrs
    counts = _counts_of_run(table, run)
    model = Model(**json.loads(record["definition"]))
    require_support(model, "forecast")
    values = resolve(model, json.loads(record["parameters"]), json.loads(record["initial"]))
    later = np.atleast_1d(series_times(times, counts.origin, "times"))
    if later[0] <= counts.times[-1]:
        raise PopnoiseError(
            f"times begin at {later[0]:g}; give times after the last count, at {counts.times[-1]:g}"
        )
    ahead = rising_times(model_times(model, later, counts.start), are_whole=False)
    paths = whole(paths, "paths")
    threads = chosen_threads(threads)
    step = record["dt"] if dt is None else dt
    filtering = _planned(model, values, counts, record["method"], step, chosen_seed(seed))
    filtering, work = plan_ahead(model, values, filtering, ahead, paths, keeps_step=dt is not None)
    filtering = filters.with_particles(filtering, max(record["particles"], paths))
    outcome = paths_ahead(model, values, filtering, work, threads)
    found = labelled(model, values, work, outcome)
    return found.assign_coords(time=later, failed_at=found["failed_at"] + counts.start)
