"""`cycles` and `fourier`: where a periodically forced model settles."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from ..errors import PopnoiseError, warn
from ..model.load import load
from ..model.model import Model
from ..model.parser import parse
from ..model.parts import Flow, Network
from ..model.scope import at, formula_text, plain
from ..model.values import Values, resolve
from ..numeric import linear
from ..numeric.grid import Array, Grid
from ..runtime.run import run
from ..symbolic import forcing
from ..symbolic.system import require_concrete, require_no_events
from . import planning
from .arguments import Source, chosen_threads, whole
from .results import dataset

_LONGEST_ORBIT, _SAME = 64, 1e-6


def _period(model: Model, period: Any, values: Values) -> sp.Expr:
    if period is None:
        periods = {wave.period for wave in model.square_drivers.values()}
        if len(periods) != 1:
            raise PopnoiseError(
                'the period is not that of one square driver; give it, as in period="2*pi/w"'
            )
        return periods.pop()
    with at("period"):
        formula = parse(
            formula_text(plain(period)), {name: sp.Symbol(name) for name in model.parameters}
        )
        if not (values.of([formula]) > 0).all():
            raise PopnoiseError("it must be positive")
    return formula


def _integrated(
    model: Model, parameters: dict[str, Array], starts: Array, times: Array, threads: int
) -> Array:
    """(state, time, point), from starts (state, point)."""
    grid = Grid({"point": np.arange(starts.shape[1])})
    values = Values(grid, parameters, dict(zip(model.states, starts, strict=True)))
    work = planning.plan(model, values, "adaptive", times, 1)
    work = dataclasses.replace(work, dt=min(1.0, planning.default_step(model, values, work)))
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


def _stretching(model: Model, values: Values, strobe: Array, threads: int) -> tuple[Array, Array]:
    """Each cycle's matrix (cycle, point, n, n) at unit size, and the log of its size."""
    n, count, points = strobe[:, :-1].shape
    failed = ~np.isfinite(strobe).all(axis=(0, 1))
    states = np.where(failed, np.stack(list(values.initial.values()))[:, None], strobe[:, :-1])
    starts = np.vstack(
        [states.reshape(n, -1), np.tile(np.append(np.eye(n), 0)[:, None], count * points)]
    )
    parameters = {name: np.tile(x, count) for name, x in values.parameters.items()}
    ends = _integrated(model, parameters, starts, np.ones(1), threads).reshape(-1, count, points)
    if not (_alike(ends[:n], strobe[:, 1:], 1e-3) | failed).all():
        raise PopnoiseError(
            "the model does not repeat after that period; give the period of its forcing"
        )
    ends[..., failed] = np.nan
    return np.moveaxis(ends[n:-1], 0, -1).reshape(count, points, n, n), ends[-1]


def _stability(matrices: Array, logs: Array, lengths: Array, periods: Array) -> dict[str, Any]:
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
    return {
        "floquet": (
            ("mode",),
            np.where(lengths[:, None] > 0, roots * np.exp(size)[:, None], np.nan),
        ),
        "lyapunov": ((), np.where(lengths > 0, exact, batches.mean(axis=0))),
        "lyapunov_error": (
            (),
            np.where(lengths > 0, 0, batches.std(axis=0, ddof=1) / np.sqrt(len(batches))),
        ),
    }


def cycles(
    model: Source,
    *,
    period: float | str | None = None,
    settle: int = 500,
    keep: int = 200,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    stability: bool = True,
    threads: int | None = None,
) -> xr.Dataset:
    """A model without noise, over `keep` periods of its forcing, after `settle` of them.

    `strobe` is the state as each cycle begins and `cycle_mean` its average over the cycle.
    `orbit_length` is the number of cycles after which it repeats, or 0, and `mean` the average
    over whole orbits. With `stability` come the largest `lyapunov` exponent per unit time, and
    the `floquet` multipliers of an orbit. Sweep a parameter for a bifurcation diagram.
    """
    model, settle, keep = load(model), whole(settle, "settle", 0), whole(keep, "keep", 3)
    require_concrete(model)
    require_no_events(model)
    noisy = model.ou_drivers or (isinstance(model.dynamics, Flow) and model.dynamics.noise.cols)
    if noisy or not isinstance(model.dynamics, Flow | Network):
        raise PopnoiseError(
            "cycles takes differential equations without noise; remove it, or use simulate"
        )
    values, n, threads = (
        resolve(model, parameters, initial),
        len(model.states),
        chosen_threads(threads),
    )
    formula, starts = _period(model, period, values), np.stack(list(values.initial.values()))
    times = settle + np.arange(keep + 1.0)
    paths = _integrated(
        forcing.with_integrals(model, formula),
        values.parameters,
        np.vstack([starts, 0 * starts]),
        times,
        threads,
    )
    if (failed := np.flatnonzero(np.isnan(paths[0, -1]))).size:
        warn(
            f"the solution blew up at {failed.size} points, "
            f"first{values.grid.describe(failed[0])}; they are NaN"
        )
    strobe, means = paths[:n], np.diff(paths[n:], axis=1)
    lengths = _orbit_lengths(strobe)
    counted = np.arange(keep)[:, None] >= keep % np.where(lengths, lengths, keep)
    results = {
        "strobe": (("state", "cycle"), np.moveaxis(strobe[:, :-1], -1, 0)),
        "cycle_mean": (("state", "cycle"), np.moveaxis(means, -1, 0)),
        "mean": (("state",), ((means * counted).sum(axis=1) / counted.sum(axis=0)).T),
        "orbit_length": ((), lengths),
    }
    if stability:
        with np.errstate(all="ignore"):
            stretching = _stretching(forcing.with_tangents(model, formula), values, strobe, threads)
            results |= _stability(*stretching, lengths, values.of([formula])[0])
    axes = {"state": list(model.states), "cycle": settle + np.arange(keep)}
    return dataset(model, values, results, axes, method="adaptive")


def fourier(run: xr.Dataset) -> xr.Dataset:
    """The amplitude of each sine wave in a run on evenly spaced times, by `frequency` and `period`.

    Over several paths it is the root mean square. Record whole periods, or peaks will spread.
    """
    steps = np.diff(run["time"].values)
    if len(steps) < 3 or np.ptp(steps) > 1e-6 * steps[0]:
        raise PopnoiseError(
            "fourier needs at least four evenly spaced times; simulate on such a grid"
        )
    count, variables = len(steps) + 1, {}
    frequencies = np.fft.rfftfreq(count, steps.mean())[1:]
    weights = np.where(2 * np.arange(1, len(frequencies) + 1) == count, 1, 2) / count
    for name, series in run.data_vars.items():
        if "time" in series.dims:
            series = series.transpose(..., "time")
            sizes = np.abs(np.fft.rfft(series.values))[..., 1:] * weights
            amplitude = xr.DataArray(sizes, dims=(*series.dims[:-1], "frequency"))
            variables[name] = (
                np.sqrt((amplitude**2).mean("path", skipna=False))
                if "path" in series.dims
                else amplitude
            )
    axes: dict[Any, Any] = {dim: run[dim].values for dim in run.dims if dim not in ("time", "path")}
    axes |= {"frequency": frequencies, "period": ("frequency", 1 / frequencies)}
    return xr.Dataset(variables, axes, run.attrs)
