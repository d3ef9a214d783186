"""Amplitude spectra of paths on evenly spaced times."""

import numpy as np

from ..numeric.grid import Array


def frequencies(count: int, step: float) -> Array:
    """Those above zero, in cycles per unit time."""
    return np.fft.rfftfreq(count, step)[1:]


def amplitudes(paths: Array) -> Array:
    """Of (..., path, time): each sine wave's amplitude, as the root mean square over the paths."""
    count = paths.shape[-1]
    sizes = np.abs(np.fft.rfft(paths))[..., 1:]
    at_nyquist = 2 * np.arange(1, sizes.shape[-1] + 1) == count
    return np.asarray(np.sqrt(((sizes * np.where(at_nyquist, 1, 2) / count) ** 2).mean(axis=-2)))
