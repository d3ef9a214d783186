"""The functions of the formula language, on lanes.

The polynomials are Chebyshev fits, with odd and even terms summed apart to halve their latency.
"""

from collections.abc import Sequence as _Sequence
from math import inf as _inf
from math import nan as _nan

from .lanes import (
    _abs,
    _copysign,
    _floor,
    _fma,
    _from_bits,
    _from_library,
    _Lanes,
    _lift,
    _Operand,
    _out_of_line,
    _to_bits,
    _where,
    _where_rarely,
)

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_TINY = 2.0**-1022
_LN2_HIGH, _LN2_LOW = 0.6931471805598903, 5.497923018708371e-14
# fmt: off
_EXP = (  # (exp(r) - 1 - r)/r^2
    0.5000000000000001, 0.16666666666666669, 0.041666666666623824, 0.008333333333330039,
    0.0013888888917367081, 0.00019841269863171557, 2.4801521057868204e-05,
    2.7557268276905696e-06, 2.7620201591031547e-07, 2.5100472505694996e-08,
)
_ATANH = (  # (2 atanh(s) - 2s)/s^3, in s^2
    0.666666666666667, 0.3999999999989889, 0.28571428626253836, 0.22222211089379496,
    0.1818289243253687, 0.15331611722055008, 0.14617807153417325,
)
_SIN = (  # (sin(r) - r)/r^3, in r^2
    -0.16666666666666666, 0.0083333333333307, -0.00019841269836385435, 2.7557315910939e-06,
    -2.5051092308431318e-08, 1.5915309183057952e-10,
)
_COS = (  # (cos(r) - 1)/r^2, in r^2
    -0.5, 0.04166666666666663, -0.0013888888888879927, 2.4801587293040553e-05,
    -2.755731534181856e-07, 2.0875851505773207e-09, -1.1365942454032322e-11,
)
# fmt: on


def _polynomial(x: _Lanes, terms: _Sequence[float]) -> _Lanes:
    square, sums = x * x, []
    for half in terms[::2], terms[1::2]:
        total = _lift(half[-1])
        for term in half[-2::-1]:
            total = _fma(total, square, term)
        sums.append(total)
    return _fma(sums[1], x, sums[0])


def _exp_parts(x: _Lanes, tail: _Operand = 0.0) -> tuple[_Lanes, _Lanes]:
    """(e, k) with exp(x + tail) = (1 + e) 2^k; k lies in the low bits of a word."""
    shifted = _fma(x, 1.4426950408889634, _ROUNDER)
    k = shifted - _ROUNDER
    r = _fma(k, -_LN2_HIGH, x) + _fma(k, -_LN2_LOW, tail)
    return _fma(r * r, _polynomial(r, _EXP), r), _to_bits(shifted)


def _scaled(e: _Lanes, k: _Lanes) -> _Lanes:
    return _from_bits(_to_bits(1.0 + e) + (k << 52))


def _scaled_at_edges(x: _Lanes, e: _Lanes, k: _Lanes) -> _Lanes:
    """Two factors of two reach the subnormals and overflow as they should."""
    half = (k + 2046) >> 1
    value = (1.0 + e) * _from_bits(half << 52) * _from_bits((k + 2046 - half) << 52)
    return _where(x > 750.0, _inf, _where(x < -750.0, 0.0, value))


@_out_of_line
def _exp_at_edges(x: _Lanes) -> _Lanes:
    return _scaled_at_edges(x, *_exp_parts(x))


def _exp(x: _Lanes) -> _Lanes:
    return _where_rarely(_scaled(*_exp_parts(x)), ~(_abs(x) < 700.0), lambda: _exp_at_edges(x))


def _expm1(x: _Lanes) -> _Lanes:
    e, k = _exp_parts(x)
    scale = _from_bits((k + 1023) << 52)
    value = _fma(e, scale, scale - 1.0)
    return _where_rarely(value, ~(_abs(x) < 700.0), lambda: _exp_at_edges(x) - 1.0)


def _is_special(x: _Operand) -> _Lanes:
    """Zero, negative, subnormal, infinite or NaN."""
    return _to_bits(x) - (1 << 52) >= 0x7FE << 52


def _split(x: _Operand) -> tuple[_Lanes, _Lanes]:
    """(k, f) with x = 2^k (1 + f) and 1 + f between sqrt(1/2) and sqrt(2), for a normal x."""
    bits = _to_bits(x) + 0x00095F619980C433
    k = _from_bits((bits >> 52) | 0x4330000000000000) - (2.0**52 + 1023.0)
    return k, _from_bits((bits & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD) - 1.0


def _split_at_edges(x: _Lanes) -> tuple[_Lanes, _Lanes]:
    k, f = _split(_where(x < _TINY, x * 2.0**54, x))
    return _where(x < _TINY, k - 54.0, k), f


def _log_of_parts(k: _Lanes, f: _Lanes) -> _Lanes:
    s = f / (2.0 + f)
    z = s * s
    return _fma(k, 0.6931471805599453, _fma(s, _fma(z, _polynomial(z, _ATANH), -f), f))


@_out_of_line
def _log_at_edges(x: _Lanes) -> _Lanes:
    value = _where(x < _inf, _log_of_parts(*_split_at_edges(x)), x)
    return _where(x > 0.0, value, _where(x == 0.0, -_inf, _nan))


def _log(x: _Lanes) -> _Lanes:
    return _where_rarely(_log_of_parts(*_split(x)), _is_special(x), lambda: _log_at_edges(x))


def _log1p(x: _Lanes) -> _Lanes:
    u = 1.0 + x
    value = _log_of_parts(*_split(u)) + (x - (u - 1.0)) / u
    return _where_rarely(value, _is_special(u), lambda: _log_at_edges(u))


def _times_log(y: _Operand, k: _Lanes, f: _Lanes) -> tuple[_Lanes, _Lanes]:
    """y log(2^k (1 + f)) as the sum of two doubles."""
    s = f / (2.0 + f)
    z = s * s
    lost = _fma(-s, f, _fma(-2.0, s, f))  # what the division rounded away
    high = _fma(k, _LN2_HIGH, s + s)
    low = _fma(lost, (1.0 - s) + z, _fma(k, _LN2_LOW, _fma(k, _LN2_HIGH, -high) + (s + s)))
    low = _fma(s * z, _polynomial(z, _ATANH), low)
    product = _fma(y, low, y * high)
    return product, _fma(y, low, _fma(y, high, -product))


@_out_of_line
def _pow_at_edges(x: _Lanes, y: _Lanes) -> _Lanes:
    power, tail = _times_log(y, *_split_at_edges(_abs(x)))
    rough = y * _log_at_edges(_abs(x))
    size = _where(rough == rough, _scaled_at_edges(rough, *_exp_parts(power, tail)), _nan)
    sign = _where(_floor(y) == y, _where(_floor(0.5 * y) == 0.5 * y, 1.0, -1.0), _nan)
    one = (y == 0.0) & (x == x) | (y == y) & (x == 1.0)
    return _where(one, 1.0, _where(x < 0.0, sign * size, size))


def _pow(x: _Operand, y: _Operand) -> _Lanes:
    """x^y. A negative x needs a whole y, and NaN in either gives NaN."""
    power, tail = _times_log(y, *_split(x))
    rare = _is_special(x) | ~(_abs(power) < 700.0)
    return _where_rarely(_scaled(*_exp_parts(power, tail)), rare, lambda: _pow_at_edges(x, y))


def _two_pows(x: _Operand, y: _Operand, u: _Operand, v: _Operand) -> _Lanes:
    """x^y u^v, with one exponential."""
    (a, a_tail), (b, b_tail) = _times_log(y, *_split(x)), _times_log(v, *_split(u))
    power = a + b
    from_b = power - a
    tail = ((a - (power - from_b)) + (b - from_b)) + (a_tail + b_tail)
    rare = _is_special(x) | _is_special(u) | ~(_abs(a) + _abs(b) < 700.0)
    value = _scaled(*_exp_parts(power, tail))
    return _where_rarely(value, rare, lambda: _pow_at_edges(x, y) * _pow_at_edges(u, v))


def _cbrt(x: _Lanes) -> _Lanes:
    size = _abs(x)
    guess = _exp(_log(size) * (1 / 3))
    better = _fma(size / (guess * guess) - guess, 1 / 3, guess)
    return _where((size > 0.0) & (size < _inf), _copysign(better, x), x)


def _tanh(x: _Lanes) -> _Lanes:
    e = _expm1(-2.0 * _abs(x))
    return _copysign(e / (2.0 + e), x)


def _erf(x: _Lanes) -> _Lanes:
    return _from_library("erf", x)


def _sin_cos_near_zero(r: _Lanes) -> tuple[_Lanes, _Lanes]:
    z = r * r
    return _fma(r * z, _polynomial(z, _SIN), r), _fma(z, _polynomial(z, _COS), 1.0)


def _sin_cos(x: _Lanes) -> tuple[_Lanes, _Lanes]:
    shifted = _fma(x, 0.6366197723675814, _ROUNDER)
    k, quadrant = shifted - _ROUNDER, _to_bits(shifted)
    r = _fma(k, -6.123233995736766e-17, _fma(k, -1.5707963267948966, x))
    sin, cos = _sin_cos_near_zero(_fma(k, 1.4973849048591698e-33, r))
    odd = (quadrant & 1) == 1
    sin, cos = _where(odd, cos, sin), _where(odd, -sin, cos)
    flip = (quadrant & 2) << 62
    return _from_bits(_to_bits(sin) ^ flip), _from_bits(_to_bits(cos) ^ flip)


def _sin(x: _Lanes) -> _Lanes:
    return _where_rarely(_sin_cos(x)[0], _abs(x) > 1e12, lambda: _from_library("sin", x))


def _cos(x: _Lanes) -> _Lanes:
    return _where_rarely(_sin_cos(x)[1], _abs(x) > 1e12, lambda: _from_library("cos", x))


def _tan(x: _Lanes) -> _Lanes:
    sin, cos = _sin_cos(x)
    return _where_rarely(sin / cos, _abs(x) > 1e12, lambda: _from_library("tan", x))


def _cot(x: _Lanes) -> _Lanes:
    return 1.0 / _tan(x)


def _mod(x: _Operand, y: _Operand) -> _Lanes:
    """The remainder, with the sign of y."""
    whole = _floor(_lift(x) / y)
    rest = _where_rarely(
        _fma(-whole, y, x), _abs(whole) > 2.0**50, lambda: _from_library("fmod", x, y)
    )
    return _where(rest * _copysign(1.0, y) < 0.0, rest + y, rest)


def _min(a: _Operand, b: _Operand) -> _Lanes:
    a = _lift(a)
    return _where((a < b) | (a != a), a, b)


def _max(a: _Operand, b: _Operand) -> _Lanes:
    a = _lift(a)
    return _where((a > b) | (a != a), a, b)


def _less(a: _Operand, b: _Operand) -> _Lanes:
    """1 or 0, and NaN for NaN, like the other comparisons."""
    return _where(_lift(a) < b, 1.0, _where(_lift(a) >= b, 0.0, _nan))


def _less_equal(a: _Operand, b: _Operand) -> _Lanes:
    return 1.0 - _less(b, a)


def _equal(a: _Operand, b: _Operand) -> _Lanes:
    return _less_equal(a, b) - _less(a, b)


def _choose(test: _Lanes, a: _Operand, b: _Operand) -> _Lanes:
    return _where(test == 0.0, b, _where(test == test, a, test))


def _exprel(x: _Lanes) -> _Lanes:
    """(exp(x) - 1)/x."""
    return _where(x == 0.0, 1.0, _expm1(x) / x)


def _log1prel(x: _Lanes) -> _Lanes:
    """log(1 + x)/x."""
    return _where(x == 0.0, 1.0, _log1p(x) / x)


def _powm1(x: _Operand, y: _Operand) -> _Lanes:
    """x^y - 1."""
    x = _lift(x)
    return _where_rarely(_expm1(y * _log(x)), ~(x > 0.0), lambda: _pow_at_edges(x, y) - 1.0)


def _pow1p(x: _Operand, y: _Operand) -> _Lanes:
    """(1 + x)^y."""
    x = _lift(x)
    return _where_rarely(_exp(y * _log1p(x)), ~(x > -1.0), lambda: _pow_at_edges(1.0 + x, y))


def _pow1pm1(x: _Operand, y: _Operand) -> _Lanes:
    """(1 + x)^y - 1."""
    x = _lift(x)
    return _where_rarely(
        _expm1(y * _log1p(x)), ~(x > -1.0), lambda: _pow_at_edges(1.0 + x, y) - 1.0
    )


def _atan(x: _Lanes) -> _Lanes:
    return _from_library("atan", x)


def _factorial(x: _Lanes) -> _Lanes:
    """Of the whole part."""
    return _where(x < 0.0, _nan, _floor(_from_library("tgamma", _floor(x) + 1.0) + 0.5))
