"""What is done with the weights of particles: summaries, and systematic resampling."""

from math import inf as _inf

import numba as _numba
import numpy as _np

from ..simd.tracing import _Floats, _Words

_SUMMARIES = 3  # the numbers that `_summarise` writes
_PLACE_BITS = 32  # after the binary point


@_numba.extending.register_jitable(_nrt=False, fastmath={"reassoc"})
def _summarise(values: _Floats, weights: _Floats, mass: float, out: _Floats, at: int) -> None:
    """Write, from `out[at]` on, the plain mean, and the weighted mean and variance.

    They describe the particles before and after the counts. `mass` is the sum of the weights.
    """
    plain_sum = weighted_sum = squares = finite_count = 0.0
    for k in range(len(weights)):
        finite = abs(values[k]) < _inf
        x = values[k] if finite else 0.0
        plain_sum += x
        weighted_sum += weights[k] * x
        finite_count += 1.0 if finite else 0.0
    mean = weighted_sum / mass
    for k in range(len(weights)):
        gap = values[k] - mean if weights[k] > 0 else 0.0
        squares += weights[k] * gap * gap
    out[at] = plain_sum / finite_count
    out[at + 1] = mean
    out[at + 2] = squares / mass


@_numba.extending.register_jitable(_nrt=False)
def _resample(weights: _Floats, mass: float, offset: float, parents: _Words) -> None:
    """Systematic resampling (Kitagawa 1996), with a uniform `offset` between 0 and 1.

    Each particle writes its number where its first copy goes, and a running maximum fills the rest.
    Places are in fixed point, since integers are quick to add up.
    """
    scale = 2.0**_PLACE_BITS * len(weights) / mass
    place = int(2.0**_PLACE_BITS * offset)
    for k in range(len(parents)):
        parents[k] = 0
    for k in range(len(weights)):
        parents[_np.uint64(place >> _PLACE_BITS)] = k
        place += int(weights[k] * scale)
    parent = _np.uint32(0)
    for k in range(len(weights)):
        parent = max(parent, parents[k])
        parents[k] = parent
