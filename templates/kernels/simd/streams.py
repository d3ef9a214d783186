"""Random numbers: each path owns a xoshiro256++ stream, in the first four rows of its lane."""

import numpy as _np

from .elementary import _log_of_parts, _sin_cos_near_zero, _split
from .lanes import _from_bits, _Lanes, _Rows, _sqrt, _to_bits, _where
from .tracing import _Words

_PATH_STRIDE = 0x9E3779B97F4A7C15


def _key(seed: int) -> _Words:
    return _np.random.SeedSequence(seed).generate_state(4, _np.uint64).view(_np.uint64)


def _start_stream(rows: _Rows) -> None:
    """Scramble key + path * stride as SplitMix64 does. It is one to one, so no two paths agree."""
    for word in range(4):
        z = _to_bits(rows[word])
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB
        rows[word] = _from_bits(z ^ (z >> 31))


def _random_bits(rows: _Rows, count: int) -> list[_Lanes]:
    a, b, c, d = (_to_bits(rows[word]) for word in range(4))
    words = []
    for _ in range(count):
        total = a + d
        words.append(((total << 23) | (total >> 41)) + a)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)
    rows[0], rows[1], rows[2], rows[3] = map(_from_bits, (a, b, c, d))
    return words


def _uniform(bits: _Lanes) -> _Lanes:
    """The top 52 bits as a number strictly between 0 and 1."""
    return _from_bits((bits >> 12) | 0x3FF0000000000000) - (1.0 - 2.0**-53)


def _log_uniform(bits: _Lanes) -> _Lanes:
    return _log_of_parts(*_split(_uniform(bits)))


def _two_normals(rows: _Rows) -> tuple[_Lanes, _Lanes]:
    """Box-Muller. The angle is drawn in one quadrant; two spare bits turn it into the others."""
    for_radius, for_angle = _random_bits(rows, 2)
    radius = _sqrt(-2.0 * _log_uniform(for_radius))
    sin, cos = _sin_cos_near_zero((_uniform(for_angle) - 0.5) * 1.5707963267948966)
    radius = _from_bits(_to_bits(radius) ^ (for_angle << 63))
    swap = (for_angle & 2) == 0
    return radius * _where(swap, sin, cos), radius * _where(swap, cos, sin)


def _normals(rows: _Rows, count: int) -> list[_Lanes]:
    return [z for _ in range(0, count, 2) for z in _two_normals(rows)][:count]
