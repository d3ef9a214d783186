"""`simulate`."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..codegen.lowering import equations_of
from ..files import StrPath
from ..model.load import load
from ..model.model import Model
from ..model.values import Values, resolve
from ..numeric.limits import MOST_STEPS
from ..runtime.cluster import connected
from ..runtime.interface import Diagnostic
from ..runtime.moments import Moments
from ..runtime.run import RunResult, run
from ..runtime.store import Store, digest
from ..runtime.work import Work
from ..simulation import planning
from ..simulation.affordable import require_affordable
from ..simulation.failures import report_failures
from ..simulation.levels import check_event_levels
from ..simulation.methods import METHODS, chosen_method
from ..simulation.step_size import default_step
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
from .results import dataset, require_free, state_axes

_DIAGNOSTICS = {
    "failed_at": Diagnostic.FAILED_AT,
    "events_fired": Diagnostic.EVENTS,
    "last_event_at": Diagnostic.LAST_EVENT_AT,
}


@public_call
def simulate(
    model: Source,
    times: ArrayLike,
    *,
    paths: int = 1,
    seed: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    dt: float | None = None,
    method: str | None = None,
    threads: int | None = None,
    summary: bool = False,
    max_events: float = planning.MAX_EVENTS,
    client: Any = None,
    store: StrPath | None = None,
    precision: str = "double",
) -> xr.Dataset:
    """Paths from t = 0: a variable for each state and driver, with the dimensions (path, time).

    Path i depends only on the seed and i; without a seed, one is drawn and recorded. A 1-D array
    in `parameters` becomes a dimension. With `summary`, only `ensemble_mean`,
    `ensemble_covariance` and `ensemble_size` are kept. A path that fails is NaN from the time
    `failed_at`, and a warning says why.

    `client`, a Dask client or a scheduler's address, spreads the work over a cluster. `store` names
    a folder for finished blocks, from which the same call resumes. Neither changes the result.

    `precision="single"` is faster and draws other random numbers. It warns where 32 bits do not suffice.
    """
    model = load(model)
    variables = equations_of(model).variables
    require_free(variables, ["time", "path", *_DIAGNOSTICS], "state or driver")
    values = resolve(model, parameters, initial)
    times = rising_times(times, model.dynamics.in_whole_steps)
    paths = whole(paths, "paths")
    if seed is not None:  # otherwise it is drawn below, unless a store has one
        seed = chosen_seed(seed)
    threads = chosen_threads(threads)
    dt = chosen_step(model, dt)
    work = planning.plan(model, values, chosen_method(model, method, dt), times, paths)
    work = dataclasses.replace(
        work,
        precision=chosen_precision(precision),
        budget=whole(max_events, "max_events"),
        summarised=tuple(map(variables.index, _summarised(model))) if summary else (),
    )
    folder = None if store is None else Store(store, _identity(model, values, work, dt), seed)
    stored = folder.chosen if folder else {}
    work = dataclasses.replace(
        work,
        dt=stored.get("dt") or dt or default_step(model, values, work),
        seed=chosen_seed(stored.get("seed", seed)),
    )
    require_affordable(model, values, work, work.jobs, MOST_STEPS if client is None else math.inf)
    check_event_levels(model, values, work.method)
    with connected(client) as cluster:
        outcome = run(work, threads, cluster, folder)
    report_failures(model, values, work, outcome.tally)
    return labelled(model, values, work, outcome)


def _identity(model: Model, values: Values, work: Work, dt: float | None) -> dict[str, Any]:
    """What a store must share with a call."""
    left_out = ("name", "description", "parameters", "initial", "sbml_events")
    sections = {key: entry for key, entry in model.sections.items() if key not in left_out}
    if model.domains:
        sections["domains"] = dict(model.domains)
    return {
        "model": json.dumps([model.states, sections], ensure_ascii=False),
        "parameters": digest(values.parameters),
        "initial values": digest(values.initial),
        "times": digest({"times": work.times}),
        "paths": work.paths,
        "method": work.method,
        "dt": dt,
        "precision": work.precision,
        "max_events": work.budget,
        "summary": bool(work.summarised),
    }


def _summarised(model: Model) -> list[str]:
    """The variables whose moments a summary has."""
    return [*model.states, *model.ou_drivers, *model.recorded, *model.observations]


def run_record(work: Work) -> dict[str, Any]:
    return {
        "seed": work.seed,
        "method": work.method,
        "dt": work.dt,
        "precision": work.precision,
        "paths": work.paths,
    }


def labelled(model: Model, values: Values, work: Work, outcome: RunResult) -> xr.Dataset:
    if work.summarised:
        return _labelled_summary(model, values, work, outcome.moments)
    return _labelled_paths(model, values, work, outcome)


def _labelled_summary(model: Model, values: Values, work: Work, moments: Moments) -> xr.Dataset:
    count = moments.count
    mean = np.where(count[:, None], moments.mean, np.nan)
    degrees_of_freedom = np.where(count > 1, count - 1, np.nan)[:, None, None]
    variables = {
        "ensemble_mean": (("state", "time"), mean),
        "ensemble_covariance": (("state", "other", "time"), moments.scatter / degrees_of_freedom),
        "ensemble_size": (("time",), count),
    }
    axes = state_axes(_summarised(model)) | {"time": work.times}
    return dataset(model, values, variables, axes, **run_record(work))


def _labelled_paths(model: Model, values: Values, work: Work, outcome: RunResult) -> xr.Dataset:
    shape = values.grid.size, work.paths
    arrays = dict(zip(work.module.VARIABLES, outcome.values, strict=True))
    paths = {
        name: (("path", "time"), arrays[name].T.reshape(*shape, -1))
        for name in (*model.states, *model.environment, *model.recorded, *model.observations)
    }
    diagnostics = {
        name: (("path",), outcome.diagnostics[:, column].reshape(shape))
        for name, column in _DIAGNOSTICS.items()
        if name == "failed_at" or METHODS[work.method].counts_events
    }
    axes = {"path": np.arange(work.paths), "time": work.times}
    return dataset(model, values, paths, axes, diagnostics, **run_record(work))
