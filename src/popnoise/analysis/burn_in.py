"""Where to start a simulation and when to record it, for stationary statistics."""

import math
from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..symbolic.structure.process import process_of

_BURN_IN = 20  # in the slowest time scale
_LENGTH = 60  # of the record, in the same
_SAMPLES = 240
_EXTRA_STEPS = 10  # of a map's burn-in, since its time scale may be far below one step
_SMALLEST_MULTIPLIER = 1e-9  # keeps the logarithm finite


class StationaryRun(NamedTuple):
    initial: dict[str, float]
    times: Array
    length: float


def stationary_run(
    model: Model, values: Values, point: int, equilibrium: Array, eigenvalues: Array
) -> StationaryRun:
    process = process_of(model)
    if process.discrete:
        decays = -np.log(np.clip(np.abs(eigenvalues), _SMALLEST_MULTIPLIER, None))
    else:
        decays = -eigenvalues.real
    driver_rates = values.of(ou.rate for ou in model.ou_drivers.values())[:, point]
    slowest = 1 / min([*decays, *driver_rates])
    burn_in = _BURN_IN * slowest
    step = _LENGTH * slowest / _SAMPLES
    if process.discrete:
        burn_in = math.ceil(burn_in) + _EXTRA_STEPS
        step = math.ceil(step)
    initial = dict(zip(model.states, equilibrium, strict=False))
    if model.dynamics.has_jumps:
        if process.conserved:  # rounding the equilibrium would change a conserved sum
            initial = {name: x[point] for name, x in values.initial.items()}
        else:
            counted = model.dynamics.counted
            initial |= {model.states[k]: max(1, round(equilibrium[k])) for k in counted}
    return StationaryRun(initial, burn_in + step * np.arange(_SAMPLES), step * _SAMPLES)
