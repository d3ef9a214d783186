"""Interval arithmetic on arrays: each result holds all values over the arguments' intervals.

Ends are rounded outwards, but zero stays exact. An infinite end is a limit. NaN ends mean that
there may be no value. The functions go by their names in the registry.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_ULPS, _TINIEST, _LARGEST = 2.0**-51, 5e-324, np.finfo(float).max


class Interval(NamedTuple):
    low: Any
    high: Any

    def __add__(self, other: "Interval") -> "Interval":  # type: ignore[override]
        return _outward(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __mul__(self, other: "Interval") -> "Interval":  # type: ignore[override]
        if (a := _side(self)) and (b := _side(other)):  # the common case needs two products
            near, far = self[a < 0] * other[b < 0], self[a > 0] * other[b > 0]
            near, far = near * (1 - _ULPS), far * (1 + _ULPS)
            return Interval(near, far) if a == b else Interval(far, near)
        return _hull(*(_product(a, b) for a in self for b in other))

    def __truediv__(self, other: "Interval") -> "Interval":
        return self * _reciprocal(other)


def _side(x: Interval) -> int:
    """The sign of all its values, if no product with another such can overflow or underflow."""
    low, high = np.min(x.low, initial=np.inf), np.max(x.high, initial=-np.inf)
    return int(low > 1e-150 and high < 1e150) - int(low > -1e150 and high < -1e-150)


def _outward(low: Any, high: Any, ulps: float = 1) -> Interval:
    low, high = np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)
    return Interval(low - np.abs(low) * (ulps * _ULPS), high + np.abs(high) * (ulps * _ULPS))


def _hull(*values: Any, ulps: float = 1) -> Interval:
    ends = (functools.reduce(pick, values) for pick in (np.minimum, np.maximum))
    return _outward(next(ends), next(ends), ulps)


def _product(a: Any, b: Any) -> Any:
    """Zero times infinity is zero, and no other product underflows to it."""
    result = a * b
    if np.all(np.abs(result) > 0):
        return result
    result = np.where(result == 0, np.copysign(_TINIEST, result), result)
    return np.where((a == 0) & (b == b) | (b == 0) & (a == a), 0.0, result)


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
    low, high = np.asarray(x.low, float), np.asarray(x.high, float)
    result = _outward(np.where(high == 0, -np.inf, 1 / high), np.where(low == 0, np.inf, 1 / low))
    return _undefined((low < 0) & (high > 0) | (low == 0) & (high == 0), result)


def _rising(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    def apply(x: Interval) -> Interval:
        result = _outward(function(x.low), function(x.high), 4)
        return _undefined(_has_nan(result), result)

    return apply


def _erf(x: Any) -> Any:
    return np.asarray(np.frompyfunc(math.erf, 1, 1)(x), float)


log, sqrt, cbrt, tanh = _rising(np.log), _rising(np.sqrt), _rising(np.cbrt), _rising(np.tanh)
expm1, log1p, erf = _rising(np.expm1), _rising(np.log1p), _rising(_erf)
atan = _rising(np.arctan)
exprel = _rising(lambda x: np.where(x == 0, 1.0, np.where(x == np.inf, x, np.expm1(x) / x)))


def factorial(x: Interval) -> Interval:
    values = np.append(np.cumprod(np.maximum(np.arange(171.0), 1)), np.inf)
    low, high = (values[np.clip(np.nan_to_num(end), 0, 171).astype(int)] for end in x)
    return _undefined(_has_nan(x) | (x.low < 0), _outward(low, high, 64))


def exp(x: Interval) -> Interval:
    low, high = _rising(np.exp)(x)
    return Interval(low, high + _TINIEST)


def log1prel(x: Interval) -> Interval:
    return -_rising(lambda x: np.where(x == 0, -1.0, np.where(x == np.inf, 0.0, -np.log1p(x) / x)))(
        x
    )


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
    base = Interval(base.low + 0.0, np.where((base.high == 0) & (base.low < 0), -0.0, base.high))
    low, high = _hull(*(np.power(a, b, dtype=float) for a in base for b in y), ulps=4)
    result = Interval(low - _TINIEST * (base.low < 0), high + _TINIEST * (base.high > 0))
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
    low, high = _hull(function(x.low), function(x.high), ulps=4)
    return Interval(
        np.where(_passes(x, crest + math.pi, math.tau), -1.0, np.maximum(low, -1.0)),
        np.where(_passes(x, crest, math.tau), 1.0, np.minimum(high, 1.0)),
    )


sin, cos = functools.partial(_wave, np.sin, math.pi / 2), functools.partial(_wave, np.cos, 0.0)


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
