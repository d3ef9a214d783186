"""Times of models that move in steps of 1."""

import numpy as np

from ..errors import PopnoiseError
from .grid import Array

_ROUNDING = 1e-9  # a time so near a whole number is that number


def whole_steps(times: Array, what: str) -> Array:
    rounded = np.round(times)
    between = times[np.abs(times - rounded) > _ROUNDING]
    if between.size:
        raise PopnoiseError(
            f"{what} include {between[0]:g}, but this model moves in whole steps; round them"
        )
    return rounded
