"""How each state behaves at zero, found by evaluating the model at trial states."""

import functools
from typing import Any

import numpy as np

from ..errors import PopnoiseError
from ..model.model import Model
from ..model.parts import Flow
from ..model.tables import Table
from ..model.values import Values, selected
from ..numeric.grid import Array
from ..runtime.interface import Boundary
from ..symbolic.process import process_of
from .time_scales import at_start

_TRIALS, _CHUNK = 16, 8192


_TINY, _NEGLIGIBLE = 1e-100, 1e-20


@functools.lru_cache(maxsize=64)
def _by_state(model: Model) -> list[Table]:
    """The rate of each state, and the variance of a flow's noise on it."""
    process, noisy = process_of(model), isinstance(model.dynamics, Flow)
    return [
        Table([rate], [process.diffusion[k, k] if noisy else 0])
        for k, rate in enumerate(process.rates)
    ]


def require_defined_start(model: Model, values: Values) -> None:
    start = selected(at_start(model, values), np.arange(values.grid.size))
    for state, table in zip(model.states, _by_state(model), strict=True):
        rate, variance = table(start, values.grid.size)
        bad = ~np.isfinite(rate[:, 0] + variance[:, 0])
        if bad.any():
            raise PopnoiseError(
                f"the formulas for {state} have no finite real value at the initial state"
                f"{values.grid.describe(int(bad.argmax()))}; look for a division by zero, or a root "
                "or logarithm outside its domain (cbrt takes a negative number)"
            )


def _trials(model: Model, values: Values, points: Array, signed: Array) -> dict[str, Any]:
    """The same few random states at each of some points, as (trial, point) flattened."""
    random, shape = np.random.default_rng(0), (_TRIALS, 1)
    named = {"t": 10 ** random.uniform(-1, 3, shape)}
    for k, (name, start) in enumerate(values.initial.items()):
        size = np.where(start == 0, 1.0, np.abs(start))[points] * 10 ** random.uniform(-2, 2, shape)
        named[name] = np.where(signed[:, k], random.choice([-1, 1], shape) * size, size)
    for name, ou in model.ou_drivers.items():
        mean, rate, sigma = values.of([ou.mean, ou.rate, ou.sigma])[:, points]
        named[name] = mean + random.choice([-7, 7], shape) * sigma / np.sqrt(2 * rate)
    for name, wave in model.square_drivers.items():
        named[name] = values.of([wave.low, wave.high])[:, points][random.integers(2, size=_TRIALS)]
    flat = {name: np.broadcast_to(x, (_TRIALS, len(points))).ravel() for name, x in named.items()}
    return selected(values.parameters, np.tile(points, _TRIALS)) | flat


def boundaries(model: Model, values: Values) -> Array:
    """A `Boundary` for each point and state.

    A density starts at zero or above, and at zero has no noise and no outflow. So has any count.
    """
    starts = np.stack(list(values.initial.values()), axis=1)
    result = np.where(starts >= 0, Boundary.UNATTAINABLE, Boundary.NONE)
    counted = getattr(model.dynamics, "counted", ())
    for first in range(0, len(result), _CHUNK):
        part, signed = result[first : first + _CHUNK], np.zeros(0, bool)
        while not np.array_equal(signed, signed := part == Boundary.NONE) and not signed.all():
            named = _trials(model, values, first + np.arange(len(part)), signed)
            for k, (name, table) in enumerate(zip(model.states, _by_state(model), strict=True)):
                far, near = (
                    np.hstack(table({**named, name: named[name] * scale}, _TRIALS * len(part)))
                    for scale in (1.0, _TINY)
                )
                with np.errstate(all="ignore"):
                    outflows = np.fmax(
                        -near[:, 0] / np.abs(far[:, 0]), np.sqrt(near[:, 1] / far[:, 1])
                    )
                outflow = np.fmax.reduce(outflows.reshape(_TRIALS, -1))
                part[(outflow > 1e12 * _TINY) & ~signed[:, k], k] = Boundary.ATTAINABLE
                part[(outflow > _NEGLIGIBLE) & (k not in counted), k] = Boundary.NONE
    return result
