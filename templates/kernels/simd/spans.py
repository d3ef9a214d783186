"""Interval arithmetic on lanes. Ends are not rounded outwards: spans only choose steps."""

from math import inf as _inf
from math import pi as _pi
from typing import TypeAlias as _TypeAlias

from .elementary import _max, _min, _sin
from .lanes import _floor, _Lanes, _lift, _Operand, _where

_Range: _TypeAlias = "_Span | _Operand"


def _low(x: _Range) -> _Lanes:
    return x.low if isinstance(x, _Span) else _lift(x)


def _high(x: _Range) -> _Lanes:
    return x.high if isinstance(x, _Span) else _lift(x)


def _span(*values: _Operand) -> "_Span":
    """The narrowest span that holds all the values."""
    low = high = _lift(values[0])
    for x in values[1:]:
        low, high = _min(low, x), _max(high, x)
    return _Span(low, high)


class _Span:
    def __init__(self, low: _Lanes, high: _Lanes) -> None:
        self.low, self.high = low, high

    def __add__(self, other: _Range) -> "_Span":
        return _Span(self.low + _low(other), self.high + _high(other))

    def __neg__(self) -> "_Span":
        return _Span(-self.high, -self.low)

    def __sub__(self, other: _Range) -> "_Span":
        return self + -other

    def __rsub__(self, other: _Range) -> "_Span":
        return -self + other

    def __mul__(self, other: _Range) -> "_Span":
        """Zero times infinity is zero."""
        ends = (other.low, other.high) if isinstance(other, _Span) else (_lift(other),)
        products = [
            _where((a == 0.0) | (b == 0.0), 0.0, a * b) for a in (self.low, self.high) for b in ends
        ]
        return _span(*products)

    def __truediv__(self, other: _Range) -> "_Span":
        return self * (1.0 / other)

    def __rtruediv__(self, other: _Range) -> "_Span":
        pole = (self.low <= 0.0) & (self.high >= 0.0)
        low = _where(pole, -_inf, 1.0 / self.high)
        high = _where(pole, _inf, 1.0 / self.low)
        return _Span(low, high) * other

    def __pow__(self, count: int) -> "_Span":
        ends = _span(self.low**count, self.high**count)
        through_zero = (self.low < 0.0) & (self.high > 0.0) & (count % 2 == 0)
        return _Span(_where(through_zero, 0.0, ends.low), ends.high)

    __radd__ = __add__
    __rmul__ = __mul__


def _span_sin(x: _Range) -> _Span:
    def passes(phase: float) -> _Lanes:
        """Whether x holds this phase in some period."""
        return _floor((_high(x) - phase) / (2 * _pi)) > _floor((_low(x) - phase) / (2 * _pi))

    ends = _span(_sin(_low(x)), _sin(_high(x)))
    return _Span(_where(passes(-_pi / 2), -1.0, ends.low), _where(passes(_pi / 2), 1.0, ends.high))
