"""What is done with the weights of particles: summaries, and systematic resampling."""

from math import inf as _inf

import numba as _numba
import numpy as _np

from ..simd.tracing import _Floats, _Words


@_numba.extending.register_jitable(_nrt=False, fastmath={"reassoc"})
def _summarise(values: _Floats, weights: _Floats, mass: float, out: _Floats, at: int) -> None:
    """The mean before the counts, and the mean and the variance after them."""
    before = after = scatter = known = 0.0
    for k in range(len(weights)):
        finite = abs(values[k]) < _inf
        x = values[k] if finite else 0.0
        before, after, known = before + x, after + weights[k] * x, known + (1.0 if finite else 0.0)
    mean = after / mass
    for k in range(len(weights)):
        gap = values[k] - mean if weights[k] > 0 else 0.0
        scatter += weights[k] * gap * gap
    out[at], out[at + 1], out[at + 2] = before / known, mean, scatter / mass


@_numba.extending.register_jitable(_nrt=False)
def _resample(weights: _Floats, mass: float, offset: float, parents: _Words) -> None:
    """Each particle writes its number where its first copy goes; a running maximum fills the rest.

    Places are counted in whole multiples of 2^-32, whose sum is quick.
    """
    scale, place, parent = 2.0**32 * len(weights) / mass, int(2.0**32 * offset), _np.uint32(0)
    for k in range(len(parents)):
        parents[k] = 0
    for k in range(len(weights)):
        parents[_np.uint64(place >> 32)] = k
        place += int(weights[k] * scale)
    for k in range(len(weights)):
        parents[k] = parent = max(parent, parents[k])
