"""Random numbers: each path owns a xoshiro256++ stream (Blackman and Vigna 2021)."""

from math import pi as _pi

import numpy as _np

from .elementary import _sin_cos_near_zero
from .exponentials import _log_of_normal
from .lanes import _converted, _fma, _from_bits, _Lanes, _sqrt, _to_bits, _vector, _where
from .rows import _Rows
from .stages import _INDEX, _REAL, _SINGLE, _end_stage, _Trace
from .tracing import _Words

_STREAM_ROWS = 4  # a path's first rows hold the state of its stream
_PATH_STRIDE = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio, as in SplitMix64
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_SINGLE_ONE = 0x3F800000


def _key(seed: int) -> _Words:
    return _np.random.SeedSequence(seed).generate_state(_STREAM_ROWS, _np.uint64).view(_np.uint64)


def _scrambled(z: _Lanes) -> _Lanes:
    """SplitMix64's output function (Steele, Lea and Flood 2014). It is one to one."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def _start_stream(rows: _Rows) -> None:
    """The rows come holding key + path * stride, so no two paths get the same state."""
    for word in range(_STREAM_ROWS):
        rows[word] = _from_bits(_scrambled(_to_bits(rows[word])))


def _bits_aside(rows: _Rows, time: _Lanes, number: int) -> _Lanes:
    """Random bits for a time and a number. The stream, and so the path's noise, is not advanced."""
    mixed = _scrambled(_to_bits(rows[0]) ^ _to_bits(time))
    return _scrambled(mixed + number * _PATH_STRIDE % 2**64)


def _random_bits(rows: _Rows, count: int) -> list[_Lanes]:
    a, b, c, d = (_to_bits(rows[word]) for word in range(_STREAM_ROWS))
    words = []
    for _ in range(count):
        total = a + d
        words.append(((total << 23) | (total >> 41)) + a)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)
    rows[0], rows[1], rows[2], rows[3] = map(_from_bits, (a, b, c, d))
    return words


def _rewind(rows: _Rows, count: int, where: _Lanes) -> None:
    """Undo the last `count` steps of the streams in some lanes."""
    a, b, c, d = (_to_bits(rows[word]) for word in range(_STREAM_ROWS))
    for _ in range(count):
        d = (d >> 45) | (d << 19)
        mixed = b ^ c
        before = mixed ^ (mixed << 17) ^ (mixed << 34) ^ (mixed << 51)
        a, b, c, d = a ^ d, before, b ^ before ^ a ^ d, d ^ before
    for word, bits in enumerate((a, b, c, d)):
        rows[word] = _where(where, _from_bits(bits), rows[word])


def _uniform(bits: _Lanes) -> _Lanes:
    """The top 52 bits as a number strictly between 0 and 1."""
    return _from_bits((bits >> 12) | _BITS_OF_ONE) - (1.0 - 2.0**-53)


def _log_uniform(bits: _Lanes) -> _Lanes:
    return _log_of_normal(_uniform(bits))


def _low_half(bits: _Lanes) -> _Lanes:
    return _Lanes(_Trace.builder.trunc(bits.raw, _vector(_INDEX)))


def _single_uniform(half: _Lanes) -> _Lanes:
    """The top 31 bits of 32 as a number strictly between 0 and 1. Small ones keep their digits."""
    whole = _Lanes(_Trace.builder.sitofp((half >> 1).raw, _vector(_SINGLE)))
    return _fma(whole, 2.0**-31 - 2.0**-55, 2.0**-32)


def _two_normals(rows: _Rows) -> tuple[_Lanes, _Lanes]:
    """Box-Muller. The angle is drawn in one quadrant; two spare bits, for sign and swap, give the rest."""
    if _Trace.real == _REAL:
        for_radius, for_angle = _random_bits(rows, 2)
        _end_stage()
        square = -2.0 * _log_uniform(for_radius)
        angle = (_uniform(for_angle) - 0.5) * (_pi / 2)
        sign = for_angle << 63
    else:
        (word,) = _random_bits(rows, 1)
        # Its top 40 bits make the radius, as a double first, so that the tails keep their digits.
        fine = _from_bits(((word >> 12) & 0xFFFFFFFFFF000) | _BITS_OF_ONE) - (1.0 - 2.0**-41)
        for_angle = _low_half(word)
        square = -2.0 * _log_of_normal(_converted(fine, _SINGLE))
        one_to_two = _from_bits(((for_angle >> 1) & 0x7FFFFE) | (_BITS_OF_SINGLE_ONE + 1))
        angle = (one_to_two - 1.5) * (_pi / 2)
        sign = for_angle << 31
    radius = _from_bits(_to_bits(_sqrt(square)) ^ sign)
    sin, cos = _sin_cos_near_zero(angle)
    swap = (for_angle & 2) == 0
    return radius * _where(swap, sin, cos), radius * _where(swap, cos, sin)


def _normals(rows: _Rows, count: int) -> list[_Lanes]:
    return [z for _ in range(0, count, 2) for z in _two_normals(rows)][:count]
