"""Amplitude spectra of paths on evenly spaced times."""

import numpy as np

from ..errors import PopnoiseError
from ..numeric.grid import Array

_FEWEST_TIMES = 4
_UNEVEN = 1e-6  # as a share of a step, by which rounding may part two of them


def frequencies(times: Array) -> Array:
    """Those above zero, in cycles per unit time."""
    steps = np.diff(times)
    if len(times) < _FEWEST_TIMES or np.ptp(steps) > _UNEVEN * steps[0]:
        raise PopnoiseError(
            "fourier needs at least four evenly spaced times; simulate on such a grid"
        )
    return np.fft.rfftfreq(len(times), steps.mean())[1:]


def amplitudes(paths: Array) -> Array:
    """Of (..., path, time): each sine wave's amplitude, as the root mean square over the paths."""
    count = paths.shape[-1]
    sizes = np.abs(np.fft.rfft(paths))[..., 1:]
    at_nyquist = 2 * np.arange(1, sizes.shape[-1] + 1) == count
    return np.asarray(np.sqrt(((sizes * np.where(at_nyquist, 1, 2) / count) ** 2).mean(axis=-2)))
