"""`snapshots` and `correlations`: what a lattice holds, site by site."""

import dataclasses
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from ..errors import PopnoiseError
from ..model.load import load
from ..model.model import Model
from ..model.parts import Lattice
from ..model.values import Values, resolve
from ..numeric.grid import Array, require_memory
from ..runtime.summary import OVER_BUDGET, Moments
from ..runtime.threads import progress
from ..runtime.work import Work
from . import planning
from .arguments import Source, chosen_seed, chosen_threads, rising_times, whole
from .results import dataset, require_free
from .simulation import refuse


def _prepared(
    source: Source, times: Array, seed: Any, parameters: Any, initial: Any
) -> tuple[Model, Values, Work, int]:
    model = load(source)
    if not isinstance(model.dynamics, Lattice):
        raise PopnoiseError(f"a {model.dynamics.kind} has no sites; give a model with [lattice]")
    values = resolve(model, parameters, initial)
    if values.grid.axes:
        raise PopnoiseError("this call takes no sweep; give one value for each parameter")
    work = planning.plan(model, values, "random_sequential", times, 1)
    side = round(values.of([model.dynamics.size]).item())
    return model, values, dataclasses.replace(work, seed=chosen_seed(seed)), side


def _fields(model: Model, work: Work, path: int, stop: threading.Event) -> Iterator[Array]:
    """The counts (species, y, x) of one replica at each time."""
    replica = work.module._Replica(work.module._key(work.seed), path, work.inputs[0], work.budget)
    for time in map(int, work.times):
        while replica.time < time and not stop.is_set():
            replica.advance(time)
            place = f"path {path} at t = {replica.time}"
            if replica.failure == OVER_BUDGET:
                raise PopnoiseError(
                    f"the population exploded in {place}; give the lattice a capacity"
                )
            if replica.failure:
                refuse(model, replica.failure, place)
        yield np.moveaxis(replica.cells, -1, 0)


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
    model, values, work, side = _prepared(
        model, rising_times(times, True), seed, parameters, initial
    )
    require_free(model.states, ["time", "row", "column"], "species")
    shape = len(model.states), len(work.times), side, side
    require_memory(4 * np.prod(shape, dtype=float), "the result", "take fewer snapshots")
    counts, path = np.empty(shape, np.int32), whole(path, "path", 0)
    for k, field in enumerate(_fields(model, work, path, threading.Event())):
        counts[:, k] = field
    variables = {
        name: (("time", "row", "column"), x[None])
        for name, x in zip(model.states, counts, strict=True)
    }
    return dataset(
        model,
        values,
        variables,
        {"time": work.times},
        seed=work.seed,
        method=work.method,
        path=path,
    )


def _of_replica(fields: Iterator[Array], spatial: Array, reach: int) -> tuple[Array, Array, Array]:
    """Densities (state, time), and covariances about them: across time, and across space."""
    densities, in_time, in_space, first = [], [], [], None
    for wanted, field in zip(spatial, fields, strict=True):
        densities.append(field.mean(axis=(1, 2)))
        excess, sites = field - densities[-1][:, None, None], field[0].size
        first = excess if first is None else first
        in_time.append(np.tensordot(first, excess, ((1, 2), (1, 2))) / sites)
        if wanted:
            waves = fft.rfft2(excess)
            shifted = fft.irfft2(waves.conj()[:, None] * waves, field.shape[1:]) / sites
            ways = (
                shifted[..., 0, side * np.arange(reach)] + shifted[..., side * np.arange(reach), 0]
                for side in (1, -1)
            )
            in_space.append(sum(ways) / 4)
    return np.stack(densities, axis=-1), np.stack(in_time, axis=-1), np.stack(in_space, axis=-2)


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
    times = rising_times(times, True)
    at = times[:1] if spatial_times is None else rising_times(spatial_times, True)
    if not np.isin(at, times).all():
        raise PopnoiseError("spatial_times must be among the times; add them there")
    model, values, work, side = _prepared(model, times, seed, parameters, initial)
    paths, threads, reach, stop = (
        whole(paths, "paths", 2),
        chosen_threads(threads),
        side // 2 + 1,
        threading.Event(),
    )
    n, spatial = len(model.states), np.isin(times, at)

    def one(path: int) -> tuple[Array, Array, Array]:
        return _of_replica(_fields(model, work, path, stop), spatial, reach)

    # Each series is kept beside the densities at the first time, for their covariance.
    between = Moments.zeros(1, 2 * n, len(times))
    within = [Moments.zeros(1, 1, n * n * size) for size in (len(times), len(at) * reach)]
    with ThreadPoolExecutor(threads) as pool, progress(paths) as report:
        try:
            for first in range(0, paths, 8 * threads):
                for densities, *parts in pool.map(
                    one, range(first, min(first + 8 * threads, paths))
                ):
                    both = np.vstack([np.repeat(densities[:, :1], len(times), axis=1), densities])
                    between.absorb(range(1), Moments.of(both[..., None], 1))
                    for total, part in zip(within, parts, strict=True):
                        total.absorb(range(1), Moments.of(part.reshape(1, -1, 1), 1))
                    report(between.count[0, 0])
        finally:
            stop.set()
    global_part, pair = between.scatter / (paths - 1), ("state", "other")
    variables: dict[str, Any] = {
        "density": (("state", "time"), between.mean[:, n:]),
        "density_covariance": ((*pair, "time"), global_part[:, :n, n:]),
    }
    layouts = {
        "site_covariance": (("time",), (len(times),), global_part[:, :n, n:]),
        "spatial_covariance": (
            ("spatial_time", "distance"),
            (len(at), reach),
            global_part[:, n:, n:][..., spatial, None],
        ),
    }
    for (name, (dims, shape, shared)), total in zip(layouts.items(), within, strict=True):
        variables[name] = (*pair, *dims), total.mean.reshape(1, n, n, *shape) + shared
        error = np.sqrt(total.scatter / (paths * (paths - 1)))
        variables[f"{name}_error"] = (*pair, *dims), error.reshape(1, n, n, *shape)
    axes = {
        "state": list(model.states),
        "other": list(model.states),
        "time": times,
        "spatial_time": at,
        "distance": np.arange(reach),
    }
    return dataset(model, values, variables, axes, seed=work.seed, method=work.method, paths=paths)
