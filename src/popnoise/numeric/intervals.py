"""Interval arithmetic on arrays: each result holds all values over the arguments' intervals.

Ends are rounded outwards, but zero stays exact. An infinite end is a limit. NaN ends mean that
there may be no value. The functions go by their names in the registry.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_ULPS = 2.0**-51  # the relative widening for one rounding: at least two units in the last place
_TINIEST = 5e-324
_LARGEST = np.finfo(float).max
_LIBRARY_ERROR = 4  # in `_ULPS`, allowed for an elementary function
_FACTORIAL_ERROR = 64  # in `_ULPS`, for a running product
_INFINITE_FACTORIAL = 171  # the first that overflows


class Interval(NamedTuple):
    low: Any
    high: Any

    def __add__(self, other: "Interval") -> "Interval":  # type: ignore[override]
        return _outward(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __mul__(self, other: "Interval") -> "Interval":  # type: ignore[override]
        sign = _side(self)
        other_sign = _side(other) if sign else 0
        if not other_sign:
            return _hull(*(_product(a, b) for a in self for b in other))
        # Neither holds zero, so only the ends nearest to it and farthest from it are multiplied.
        near, far = self if sign > 0 else (self.high, self.low)
        other_near, other_far = other if other_sign > 0 else (other.high, other.low)
        near = near * other_near * (1 - _ULPS)
        far = far * other_far * (1 + _ULPS)
        return Interval(near, far) if sign == other_sign else Interval(far, near)

    def __truediv__(self, other: "Interval") -> "Interval":
        return self * _reciprocal(other)


def _side(x: Interval) -> int:
    """The sign of all its values; 0 if they differ, or if a product might overflow or underflow."""
    low = np.min(x.low, initial=np.inf)
    high = np.max(x.high, initial=-np.inf)
    positive = low > 1e-150 and high < 1e150
    negative = low > -1e150 and high < -1e-150
    return int(positive) - int(negative)


def _outward(low: Any, high: Any, ulps: float = 1) -> Interval:
    low = np.minimum(low, _LARGEST)
    high = np.maximum(high, -_LARGEST)
    return Interval(low - np.abs(low) * (ulps * _ULPS), high + np.abs(high) * (ulps * _ULPS))


def _hull(*values: Any, ulps: float = 1) -> Interval:
    low = functools.reduce(np.minimum, values)
    high = functools.reduce(np.maximum, values)
    return _outward(low, high, ulps)


def _product(a: Any, b: Any) -> Any:
    """Zero times infinity is zero, and no other product underflows to it."""
    result = a * b
    if np.all(np.abs(result) > 0):
        return result
    result = np.where(result == 0, np.copysign(_TINIEST, result), result)
    has_zero_factor = (a == 0) & (b == b) | (b == 0) & (a == a)  # x == x is false only for NaN
    return np.where(has_zero_factor, 0.0, result)


def _where(test: Any, a: Interval, b: Interval) -> Interval:
    return Interval(np.where(test, a.low, b.low), np.where(test, a.high, b.high))


def _undefined(test: Any, x: Interval) -> Interval:
    return _where(test, Interval(np.nan, np.nan), x) if np.any(test) else x


def _has_nan(*xs: Interval) -> Any:
    return functools.reduce(np.logical_or, (np.isnan(end) for x in xs for end in x))


def point(value: Any) -> Interval:
    """A double, and the decimal that it is written as. Whole numbers are exact."""
    value = np.asarray(value, float)
    radius = np.where(value == np.round(value), 0.0, np.abs(value) * _ULPS)
    return Interval(value - radius, value + radius)


ONE = Interval(1.0, 1.0)


def _reciprocal(x: Interval) -> Interval:
    low = np.asarray(x.low, float)
    high = np.asarray(x.high, float)
    result = _outward(np.where(high == 0, -np.inf, 1 / high), np.where(low == 0, np.inf, 1 / low))
    return _undefined((low < 0) & (high > 0) | (low == 0) & (high == 0), result)


def _rising(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    def apply(x: Interval) -> Interval:
        result = _outward(function(x.low), function(x.high), _LIBRARY_ERROR)
        return _undefined(_has_nan(result), result)

    return apply


def _erf(x: Any) -> Any:
    return np.asarray(np.frompyfunc(math.erf, 1, 1)(x), float)


log = _rising(np.log)
sqrt = _rising(np.sqrt)
cbrt = _rising(np.cbrt)
tanh = _rising(np.tanh)
expm1 = _rising(np.expm1)
log1p = _rising(np.log1p)
erf = _rising(_erf)
atan = _rising(np.arctan)
exprel = _rising(lambda x: np.where(x == 0, 1.0, np.where(x == np.inf, x, np.expm1(x) / x)))


def factorial(x: Interval) -> Interval:
    factors = np.maximum(np.arange(_INFINITE_FACTORIAL, dtype=float), 1)
    values = np.append(np.cumprod(factors), np.inf)
    low, high = (
        values[np.clip(np.nan_to_num(end), 0, _INFINITE_FACTORIAL).astype(int)] for end in x
    )
    return _undefined(_has_nan(x) | (x.low < 0), _outward(low, high, _FACTORIAL_ERROR))


def exp(x: Interval) -> Interval:
    low, high = _rising(np.exp)(x)
    return Interval(low, high + _TINIEST)


def _minus_log1prel(x: Any) -> Any:
    return np.where(x == 0, -1.0, np.where(x == np.inf, 0.0, -np.log1p(x) / x))


def log1prel(x: Interval) -> Interval:
    return -_rising(_minus_log1prel)(x)


def abs(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0.0), np.maximum(-x.low, x.high))


def min(a: Interval, b: Interval) -> Interval:
    return Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high))


def max(a: Interval, b: Interval) -> Interval:
    return -min(-a, -b)


def floor(x: Interval) -> Interval:
    return Interval(np.floor(x.low), np.floor(x.high))


def ceil(x: Interval) -> Interval:
    return -floor(-x)


def mod(a: Interval, b: Interval) -> Interval:
    whole = floor(a / b)
    anywhere = Interval(np.minimum(b.low, 0.0), np.maximum(b.high, 0.0))
    return _undefined(_has_nan(whole), _where(whole.low == whole.high, a + -(b * whole), anywhere))


def pow(x: Interval, y: Interval) -> Interval:
    """A base that may be negative needs an exponent that is one whole number."""
    whole = (y.low == y.high) & (y.low == np.round(y.low))
    if np.ndim(whole) == 0 and whole and y.low in (-1, 2):
        return _reciprocal(x) if y.low < 0 else abs(x) * abs(x)
    base = _where(whole & (y.low % 2 == 0), abs(x), x)
    # A zero end takes the sign of the interval's side, which decides the sign of an infinite power.
    base = Interval(base.low + 0.0, np.where((base.high == 0) & (base.low < 0), -0.0, base.high))
    low, high = _hull(*(np.power(a, b, dtype=float) for a in base for b in y), ulps=_LIBRARY_ERROR)
    # A power may have underflowed to zero.
    result = Interval(
        low - np.where(base.low < 0, _TINIEST, 0.0), high + np.where(base.high > 0, _TINIEST, 0.0)
    )
    pole = (base.low < 0) & (base.high > 0) & (y.low < 0)
    return _undefined(pole | (base.low < 0) & ~whole | _has_nan(x, y), result)


def two_pows(x: Interval, y: Interval, u: Interval, v: Interval) -> Interval:
    return pow(x, y) * pow(u, v)


def powm1(x: Interval, y: Interval) -> Interval:
    return _where(x.low > 0, expm1(y * log(x)), pow(x, y) + -ONE)


def pow1p(x: Interval, y: Interval) -> Interval:
    return _where(x.low > -1, exp(y * log1p(x)), pow(ONE + x, y))


def pow1pm1(x: Interval, y: Interval) -> Interval:
    return _where(x.low > -1, expm1(y * log1p(x)), pow(ONE + x, y) + -ONE)


def _passes(x: Interval, phase: float, period: float) -> Any:
    """Whether it may hold phase + k*period."""
    low, high = ((end - phase) / period for end in x)
    slack = 1e-14 * (1 + np.maximum(np.abs(low), np.abs(high)))
    return np.floor(high + slack) >= low - slack


def _wave(function: Callable[[Any], Any], crest: float, x: Interval) -> Interval:
    low, high = _hull(function(x.low), function(x.high), ulps=_LIBRARY_ERROR)
    return Interval(
        np.where(_passes(x, crest + math.pi, math.tau), -1.0, np.maximum(low, -1.0)),
        np.where(_passes(x, crest, math.tau), 1.0, np.minimum(high, 1.0)),
    )


sin = functools.partial(_wave, np.sin, math.pi / 2)
cos = functools.partial(_wave, np.cos, 0.0)


def tan(x: Interval) -> Interval:
    return _undefined(_passes(x, math.pi / 2, math.pi), _rising(np.tan)(x))


def cot(x: Interval) -> Interval:
    return cos(x) / sin(x)


def _truth(surely: Any, possibly: Any, *xs: Interval) -> Interval:
    return _undefined(_has_nan(*xs), Interval(1.0 * surely, 1.0 * possibly))


def less(a: Interval, b: Interval) -> Interval:
    return _truth(a.high < b.low, a.low < b.high, a, b)


def less_equal(a: Interval, b: Interval) -> Interval:
    return _truth(a.high <= b.low, a.low <= b.high, a, b)


def equal(a: Interval, b: Interval) -> Interval:
    return min(less_equal(a, b), less_equal(b, a))


def choose(test: Interval, a: Interval, b: Interval) -> Interval:
    either = Interval(np.minimum(a.low, b.low), np.maximum(a.high, b.high))
    result = _where((test.low == 0) & (test.high == 0), b, either)
    return _undefined(_has_nan(test), _where((test.low > 0) | (test.high < 0), a, result))
