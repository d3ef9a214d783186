"""`snapshots` and `correlations`: what a lattice holds, site by site."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import PopnoiseError
from ..model.load import load
from ..model.model import Model
from ..model.values import Values, resolve
from ..numeric.grid import Array
from ..numeric.limits import require_memory
from ..runtime.threads import map_on_threads
from ..runtime.work import Work
from ..simulation import planning
from ..simulation.affordable import require_affordable
from ..simulation.lattices import site_counts
from ..statistics.spatial import Correlations
from ..symbolic.structure.support import require_support
from .arguments import Source, chosen_seed, chosen_threads, rising_times, whole
from .calls import public_call
from .results import dataset, require_free, state_axes

_DIMENSIONS = {
    "density": ("state", "time"),
    "density_covariance": ("state", "other", "time"),
    "site_covariance": ("state", "other", "time"),
    "spatial_covariance": ("state", "other", "spatial_time", "distance"),
}


class _Lattice(NamedTuple):
    model: Model
    values: Values
    work: Work
    side: int  # sites along each axis


def _prepared(
    call: str,
    source: Source,
    times: Array,
    seed: Any,
    parameters: Any,
    initial: Any,
    paths: int = 1,
) -> _Lattice:
    model = load(source)
    has_sites = model.dynamics.sites != 1
    require_support(model, call, None if has_sites else "it has no sites, so give a [lattice]")
    values = resolve(model, parameters, initial)
    if values.grid.axes:
        raise PopnoiseError("this call takes no sweep; give one value for each parameter")
    work = planning.plan(model, values, "random_sequential", times, 1)
    require_affordable(model, values, work, paths)
    side = round(values.of([model.dynamics.sites]).item() ** 0.5)
    return _Lattice(model, values, dataclasses.replace(work, seed=chosen_seed(seed)), side)


@public_call
def snapshots(
    model: Source,
    times: ArrayLike,
    *,
    path: int = 0,
    seed: int | None = None,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """The count of each species at (time, row, column), in one of the replicas that `simulate` runs."""
    times = rising_times(times, are_whole=True)
    model, values, work, side = _prepared("snapshots", model, times, seed, parameters, initial)
    require_free(model.states, ["time", "row", "column"], "species")
    shape = len(model.states), len(work.times), side, side
    require_memory(4 * np.prod(shape, dtype=float), "the result", "take fewer snapshots")
    counts = np.empty(shape, np.int32)
    path = whole(path, "path", 0)
    for k, field in enumerate(site_counts(model, work, path)):
        counts[:, k] = field
    variables = {
        name: (("time", "row", "column"), x[None])
        for name, x in zip(model.states, counts, strict=True)
    }
    axes = {"time": work.times}
    return dataset(model, values, variables, axes, seed=work.seed, method=work.method, path=path)


@public_call
def correlations(
    model: Source,
    times: ArrayLike,
    *,
    spatial_times: ArrayLike | None = None,
    paths: int = 16,
    seed: int | None = None,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Connected correlation functions of a lattice, over replicas, in memory that does not grow.

    `site_covariance` is of `state` at the first of `times` with `other` at each, on one site;
    `density_covariance` is the same for the whole lattice's densities. `spatial_covariance` is of
    sites a `distance` apart along an axis, at `spatial_times` (by default the first time). Each
    `_error` is a standard error, from the spread between replicas.
    """
    times = rising_times(times, are_whole=True)
    at = times[:1] if spatial_times is None else rising_times(spatial_times, are_whole=True)
    if not np.isin(at, times).all():
        raise PopnoiseError("spatial_times must be among the times; add them there")
    paths = whole(paths, "paths", 2)
    threads = chosen_threads(threads)
    model, values, work, side = _prepared(
        "correlations", model, times, seed, parameters, initial, paths
    )
    total = Correlations(len(model.states), np.isin(times, at), side)

    def of_replica(path: int, control: Array) -> Any:
        return total.of_replica(site_counts(model, work, path, control))

    for replica in map_on_threads(of_replica, paths, threads):
        total.add(replica)
    variables = {
        name: (_DIMENSIONS[name.removesuffix("_error")], x) for name, x in total.results().items()
    }
    axes = state_axes(model.states) | {
        "time": times,
        "spatial_time": at,
        "distance": total.distances,
    }
    return dataset(model, values, variables, axes, seed=work.seed, method=work.method, paths=paths)
