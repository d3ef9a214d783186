"""The logarithm of a Poisson probability, from which the densities of other laws are built."""

from math import tau as _tau

from ..simd.branches import _out_of_line, _where_rarely
from ..simd.elementary import _max
from ..simd.exponentials import _log
from ..simd.lanes import _abs, _Lanes, _lift, _where

_STIRLING_FROM = 8  # a smaller count is raised by this much, where the series is accurate


def _stirling_series(x: _Lanes) -> _Lanes:
    """log(x!) less Stirling's approximation to it."""
    inverse = 1.0 / x
    square = inverse * inverse
    tail = 1 / 1260 - square * (1 / 1680 - square * (1 / 1188))
    return inverse * (1 / 12 - square * (1 / 360 - square * tail))


@_out_of_line
def _log_poisson(k: _Lanes, mean: _Lanes) -> _Lanes:
    """For any real k of 0 or more, in Loader's form (2000), where nothing large cancels."""
    shift = float(_STIRLING_FROM)

    def for_small_k() -> _Lanes:
        """k! is (k + shift)! over the product of the factors in between."""
        product = _lift(1.0)
        for step in range(1, _STIRLING_FROM + 1):
            product = product * (k + float(step))
        factorial = (
            _stirling_series(k + shift) + (k + (shift + 0.5)) * _log(k + shift) - (k + shift)
        )
        return _where(k > 0.0, k * _log(mean), 0.0) - mean - factorial + _log(product * _tau**-0.5)

    large = _max(k, shift)
    gap = k - mean
    quotient = large / mean
    log_quotient = _log(quotient)
    is_near = _abs(gap) < 0.5 * mean
    rounded_away = (gap / mean - (quotient - 1.0)) / quotient
    log_quotient = log_quotient + _where(is_near, rounded_away, 0.0)
    usual = gap - large * log_quotient - 0.5 * _log(_tau * large) - _stirling_series(large)
    return _where_rarely(usual, k < shift, for_small_k)


def _log_factorial(k: _Lanes) -> _Lanes:
    return -1.0 - _log_poisson(k, _lift(1.0))


def _log_binomial(k: _Lanes, rest: _Lanes, p: _Lanes, q: _Lanes) -> _Lanes:
    """The log chance of k successes and `rest` failures, whose chances are p and q."""
    n = k + rest
    return _log_poisson(k, n * p) + _log_poisson(rest, n * q) - _log_poisson(n, n)
