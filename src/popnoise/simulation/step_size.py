"""The default step: a fraction of the shortest time scale met at the start and in a pilot run."""

import dataclasses
import math

import numpy as np

from ..model.model import Model
from ..model.values import Values, selected
from ..numeric.grid import Array
from ..runtime.work import Block, Work
from . import time_scales
from .methods import method_of

_DRIVER_UPDATES = 20  # values of an `ou` driver for each of its time scales, in an exact simulation


_PILOT_PATHS, _PILOT_STEPS, _PILOT_TIMES = 32, 10_000, 32


def _evenly_spaced(size: int, most: int) -> Array:
    return np.unique(np.linspace(0, size - 1, min(size, most)).astype(int))


def _pilot(model: Model, values: Values, work: Work, points: Array) -> tuple[int, float]:
    """How many paths of a short run failed or overshot, and the fastest rate that they often met."""
    horizon = min(work.times[-1], _PILOT_STEPS * work.dt)
    times = np.linspace(
        0, horizon, max(4, _PILOT_TIMES // max(1, len(model.states) // 8) ** 2) + 1
    )[1:]
    paths = max(1, _PILOT_PATHS // len(points))
    # As many jobs as the run itself, so that both use one kernel; only the first are computed.
    inputs = np.concatenate([work.inputs[points], work.inputs])[
        : max(len(points), len(work.inputs))
    ]
    result = dataclasses.replace(work, inputs=inputs, times=times, summarised=()).compute(
        Block(range(len(points)), range(paths))
    )
    assert result.values is not None
    owners = np.tile(np.repeat(points, paths), len(times))
    visited = dict(
        zip(work.module.VARIABLES, result.values.reshape(len(result.values), -1), strict=True)
    )
    named = (
        selected(values.parameters, owners) | visited | {"t": np.repeat(times, len(points) * paths)}
    )
    drift, noise = (
        x.reshape(len(times), len(points), paths)
        for x in time_scales.rates(model, named, len(owners))
    )
    # Near zero, the noise of a count acts ever faster, but on ever less: hence the median.
    rate = max(np.quantile(drift, 0.98, axis=(0, 2)).max(), 5 * np.median(noise, axis=(0, 2)).max())
    failed = sum(count for count, _, _ in result.tally.failures.values())
    return failed + result.tally.overshot, float(rate)


def _rounded_down(step: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return float(f"{math.floor(step / unit + 1e-9) * unit:.2g}")


def default_step(model: Model, values: Values, work: Work) -> float:
    """From the rates at the start, the forcing, and the rates that a seeded pilot run meets."""
    horizon, size = float(work.times[-1]) or 1.0, values.grid.size
    if (method := method_of(model, work.method)).whole_steps:
        return 1.0
    points = _evenly_spaced(size, 4096 // len(model.states) + 2)
    forcing = time_scales.forcing_rate(model, values, points, min(horizon, 1e6))
    if not (fraction := method.step_fraction):
        driving = values.of(ou.rate for ou in model.ou_drivers.values()).max(initial=0.0)
        forcing = max(forcing, 0.5 * _DRIVER_UPDATES * driving)
        return min(horizon, 0.5 / forcing) if forcing else horizon
    drift, noise = time_scales.rates(
        model, selected(time_scales.at_start(model, values), points), len(points)
    )
    starting = np.maximum(drift, 5 * noise)
    step = fraction / (max(starting.max(), forcing, 1 / horizon) or 1.0)
    points = np.union1d(points[starting.argmax()], _evenly_spaced(size, _PILOT_PATHS - 1))
    failed, rate = _pilot(model, values, dataclasses.replace(work, dt=step), points)
    for _ in range(3):
        if not failed:
            break
        fewer, met = _pilot(model, values, dataclasses.replace(work, dt=step / 8), points)
        if fewer < failed or met < rate / 2:  # the step was at fault, not the model
            step /= 8
        elif fewer < _PILOT_PATHS:
            break
        failed, rate = fewer, met
    return _rounded_down(max(min(step, fraction / rate) if rate else step, step / 1000))
