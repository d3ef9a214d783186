"""The functions of the formula language, on lanes, beyond those of `exponentials`."""

from math import inf as _inf
from math import nan as _nan

from .branches import _where_rarely
from .exponentials import _exp, _expm1, _log, _log1p, _pow_at_edges
from .formats import _DOUBLE_FORMAT, _format_of, _polynomial
from .lanes import (
    _abs,
    _copysign,
    _floor,
    _fma,
    _from_bits,
    _from_library,
    _in_doubles,
    _Lanes,
    _lift,
    _Operand,
    _tabled,
    _to_bits,
    _where,
)

_TWO_OVER_PI = 0.6366197723675814
_HALF_PI_PARTS = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
_LARGEST_REDUCED_ANGLE = 1e12  # the C library takes larger ones
_LARGEST_EXACT_QUOTIENT = 2.0**50  # and the remainders of larger quotients


def _cbrt(x: _Lanes) -> _Lanes:
    """exp(log(x)/3), and one step of Newton's method."""
    size = _abs(x)
    guess = _exp(_log(size) * (1 / 3))
    better = _fma(size / (guess * guess) - guess, 1 / 3, guess)
    return _where((size > 0.0) & (size < _inf), _copysign(better, x), x)


def _tanh(x: _Lanes) -> _Lanes:
    e = _expm1(-2.0 * _abs(x))
    return _copysign(e / (2.0 + e), x)


@_tabled
def _erf(x: _Lanes) -> _Lanes:
    return _from_library("erf", x)


def _sin_cos_near_zero(r: _Lanes) -> tuple[_Lanes, _Lanes]:
    z = r * r
    form = _format_of(r)
    return _fma(r * z, _polynomial(z, form.sin), r), _fma(z, _polynomial(z, form.cos), 1.0)


def _sin_cos(x: _Lanes) -> tuple[_Lanes, _Lanes]:
    """x is reduced to r + k pi/2, by Cody and Waite's method. The low bits of k give the quadrant."""
    shifted = _fma(x, _TWO_OVER_PI, _DOUBLE_FORMAT.rounder)
    k = shifted - _DOUBLE_FORMAT.rounder
    quadrant = _to_bits(shifted)
    r = x
    for part in _HALF_PI_PARTS:
        r = _fma(k, -part, r)
    sin, cos = _sin_cos_near_zero(r)
    odd = (quadrant & 1) == 1
    sin, cos = _where(odd, cos, sin), _where(odd, -sin, cos)
    sign_bit = (quadrant & 2) << 62
    return _from_bits(_to_bits(sin) ^ sign_bit), _from_bits(_to_bits(cos) ^ sign_bit)


def _unless_huge(value: _Lanes, name: str, x: _Lanes) -> _Lanes:
    """The value, or that of the C library's function where the angle is too large to reduce."""
    return _where_rarely(value, _abs(x) > _LARGEST_REDUCED_ANGLE, lambda: _from_library(name, x))


@_in_doubles
def _sin(x: _Lanes) -> _Lanes:
    sin, _ = _sin_cos(x)
    return _unless_huge(sin, "sin", x)


@_in_doubles
def _cos(x: _Lanes) -> _Lanes:
    _, cos = _sin_cos(x)
    return _unless_huge(cos, "cos", x)


@_in_doubles
def _tan(x: _Lanes) -> _Lanes:
    sin, cos = _sin_cos(x)
    return _unless_huge(sin / cos, "tan", x)


def _cot(x: _Lanes) -> _Lanes:
    return 1.0 / _tan(x)


@_in_doubles
def _mod(x: _Operand, y: _Operand) -> _Lanes:
    """The remainder, with the sign of y."""
    whole = _floor(_lift(x) / y)
    rest = _fma(-whole, y, x)
    is_huge = _abs(whole) > _LARGEST_EXACT_QUOTIENT
    rest = _where_rarely(rest, is_huge, lambda: _from_library("fmod", x, y))
    return _where(rest * _copysign(1.0, y) < 0.0, rest + y, rest)


@_tabled
def _min(a: _Operand, b: _Operand) -> _Lanes:
    a = _lift(a)
    return _where((a < b) | (a != a), a, b)


@_tabled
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
    """a where the test is not 0, b where it is, and NaN where it is NaN."""
    return _where(test == 0.0, b, _where(test == test, a, test))


def _exprel(x: _Lanes) -> _Lanes:
    """(exp(x) - 1)/x."""
    return _where(x == 0.0, 1.0, _expm1(x) / x)


@_tabled
def _powm1(x: _Operand, y: _Operand) -> _Lanes:
    """x^y - 1."""
    x = _lift(x)
    return _where_rarely(_expm1(y * _log(x)), ~(x > 0.0), lambda: _pow_at_edges(x, y) - 1.0)


@_tabled
def _pow1p(x: _Operand, y: _Operand) -> _Lanes:
    """(1 + x)^y."""
    x = _lift(x)
    return _where_rarely(_exp(y * _log1p(x)), ~(x > -1.0), lambda: _pow_at_edges(1.0 + x, y))


@_tabled
def _pow1pm1(x: _Operand, y: _Operand) -> _Lanes:
    """(1 + x)^y - 1."""
    x = _lift(x)
    return _where_rarely(
        _expm1(y * _log1p(x)), ~(x > -1.0), lambda: _pow_at_edges(1.0 + x, y) - 1.0
    )


@_tabled
def _atan(x: _Lanes) -> _Lanes:
    return _from_library("atan", x)


@_tabled
def _factorial(x: _Lanes) -> _Lanes:
    """Of the whole part."""
    return _where(x < 0.0, _nan, _floor(_from_library("tgamma", _floor(x) + 1.0) + 0.5))
