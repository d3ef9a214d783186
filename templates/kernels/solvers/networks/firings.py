"""The Poisson number of times that a reaction fires in a leap."""

from ...simd.branches import _out_of_line, _where_rarely, _while_any
from ...simd.elementary import _max
from ...simd.exponentials import _exp
from ...simd.lanes import _floor, _Lanes, _lift, _sqrt, _where

_LARGE_MEAN = 16.0  # from which the expansion takes the place of inversion
_MOST_FIRINGS_BY_INVERSION = 100.0  # so that the search ends even if rounding leaves some mass over


def _by_inversion(mean: _Lanes, u: _Lanes) -> _Lanes:
    """The least count at which the Poisson distribution function reaches u."""

    def step(_: _Lanes, tried: _Lanes, count: _Lanes, mass: _Lanes, left: _Lanes) -> list[_Lanes]:
        going = (left > 0.0) & (tried < _MOST_FIRINGS_BY_INVERSION)
        mass = mass * mean / (tried + 1.0)
        return [going, tried + 1.0, _where(going, tried + 1.0, count), mass, left - mass]

    of_zero = _exp(-mean)
    starts = [u > of_zero, _lift(0.0), _lift(0.0), of_zero, u - of_zero]
    _, _, count, _, _ = _while_any(starts, step)
    return count


@_out_of_line
def _poisson(mean: _Lanes, u: _Lanes, z: _Lanes) -> _Lanes:
    """For a small mean, by inversion of the uniform u. For a large one, from the normal z by the
    asymptotic expansion of the quantile (Giles 2016).
    """
    root = _sqrt(mean)
    square = z * z
    even_terms = (-8 / 405 + square * (7 / 810 + square * (1 / 270))) / root
    tail = even_terms - z * (1 / 36 + square * (1 / 72))
    large = _max(_floor(mean + root * z + (1 / 3 + square * (1 / 6)) + tail / root), 0.0)
    is_small = mean < _LARGE_MEAN
    return _where_rarely(large, is_small, lambda: _by_inversion(_where(is_small, mean, 0.0), u))
