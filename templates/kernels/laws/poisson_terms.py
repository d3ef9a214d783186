"""The logarithm of a Poisson probability, from which the densities of other laws are built."""

from math import tau as _tau

from ..simd.branches import _out_of_line, _where_rarely
from ..simd.elementary import _max
from ..simd.exponentials import _log
from ..simd.lanes import _abs, _Lanes, _lift, _where


def _stirling_series(x: _Lanes) -> _Lanes:
    square = (r := 1.0 / x) * r
    return r * (
        1 / 12
        - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square * (1 / 1188))))
    )


@_out_of_line
def _log_poisson(k: _Lanes, mean: _Lanes) -> _Lanes:
    """For any real k of 0 or more, in Loader's form, where nothing large cancels."""

    def shifted() -> _Lanes:
        product = _lift(1.0)
        for step in range(1, 9):
            product = product * (k + float(step))
        factorial = _stirling_series(k + 8.0) + (k + 8.5) * _log(k + 8.0) - (k + 8.0)
        return _where(k > 0.0, k * _log(mean), 0.0) - mean - factorial + _log(product * _tau**-0.5)

    large, gap = _max(k, 8.0), k - mean
    # The second term is what rounding took from the quotient.
    ratio = _log(quotient := large / mean) + _where(
        _abs(gap) < 0.5 * mean, (gap / mean - (quotient - 1.0)) / quotient, 0.0
    )
    usual = gap - large * ratio - 0.5 * _log(_tau * large) - _stirling_series(large)
    return _where_rarely(usual, k < 8.0, shifted)


def _log_factorial(k: _Lanes) -> _Lanes:
    return -1.0 - _log_poisson(k, _lift(1.0))


def _log_binomial(k: _Lanes, rest: _Lanes, p: _Lanes, q: _Lanes) -> _Lanes:
    n = k + rest
    return _log_poisson(k, n * p) + _log_poisson(rest, n * q) - _log_poisson(n, n)
