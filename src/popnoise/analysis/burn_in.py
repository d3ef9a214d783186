"""Where to start a simulation and when to record it, for stationary statistics."""

import math
from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..symbolic.structure.process import process_of

_BURN_IN, _LENGTH, _SAMPLES = 20, 60, 240  # the first two in the slowest time scale


class StationaryRun(NamedTuple):
    initial: dict[str, float]
    times: Array
    length: float


def stationary_run(
    model: Model, values: Values, point: int, equilibrium: Array, eigenvalues: Array
) -> StationaryRun:
    process = process_of(model)
    decays = (
        -np.log(np.clip(np.abs(eigenvalues), 1e-9, None)) if process.discrete else -eigenvalues.real
    )
    slowest = 1 / min([*decays, *values.of(ou.rate for ou in model.ou_drivers.values())[:, point]])
    burn_in, step = _BURN_IN * slowest, _LENGTH * slowest / _SAMPLES
    if process.discrete:
        burn_in, step = math.ceil(burn_in) + 10, math.ceil(step)
    initial = dict(zip(model.states, equilibrium, strict=False))
    if model.dynamics.has_jumps:
        if process.conserved:  # rounding the equilibrium would change a conserved sum
            initial = {name: x[point] for name, x in values.initial.items()}
        else:
            counted = model.dynamics.counted
            initial |= {model.states[k]: max(1, round(equilibrium[k])) for k in counted}
    return StationaryRun(initial, burn_in + step * np.arange(_SAMPLES), step * _SAMPLES)
