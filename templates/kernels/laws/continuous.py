"""The normal, lognormal and gamma laws, each given by its mean and its variance."""

from collections.abc import Sequence as _Sequence
from math import inf as _inf
from math import nan as _nan
from math import tau as _tau

from ..simd.branches import _where_rarely
from ..simd.elementary import _max
from ..simd.exponentials import _exp, _log, _log1p
from ..simd.lanes import _Lanes, _sqrt, _where
from ..simd.rows import _Rows
from ..simd.streams import _log_uniform, _normals, _random_bits
from .base import _by_rejection, _Law
from .poisson_terms import _log_poisson

_ABOVE_MINUS_ONE = -0.999999999  # keeps log1p finite for a proposal that is rejected anyway


def _draw_gamma(rows: _Rows, mean: _Lanes, variance: _Lanes) -> _Lanes:
    """Marsaglia and Tsang's method (2000), with their d and c.

    A shape below 1 is raised by 1, and the draw is then multiplied by u^(1/shape).
    """
    shape = mean * (mean / variance)
    is_random = (mean > 0.0) & (shape > 0.0) & (shape < _inf)
    d = _where(is_random, _where(shape < 1.0, shape + 1.0, shape), 1.0) - 1 / 3
    c = 1.0 / _sqrt(9.0 * d)

    def attempt() -> tuple[_Lanes, _Lanes]:
        (z,) = _normals(rows, 1)
        log_u = _log_uniform(*_random_bits(rows, 1))
        w = _max(c * z, _ABOVE_MINUS_ONE)
        limit = 0.5 * z * z + d * (3.0 * _log1p(w) - w * (3.0 + w * (3.0 + w)))
        return d * (1.0 + w) ** 3, (c * z > -1.0) & (log_u < limit)

    value = _by_rejection(rows, is_random, attempt)
    (word,) = _random_bits(rows, 1)
    value = _where_rarely(value, shape < 1.0, lambda: value * _exp(_log_uniform(word) / shape))
    fixed = _where((mean >= 0.0) & (variance >= 0.0), mean, _nan)
    return _where(is_random, value * (variance / mean), fixed)


def _log_moments(mean: _Lanes, variance: _Lanes) -> tuple[_Lanes, _Lanes]:
    """The mean and the variance of the logarithm of a lognormal variable."""
    log_variance = _where(mean == 0.0, 0.0, _log1p(variance / mean / mean))
    return _log(mean) - 0.5 * log_variance, log_variance


class _Normal(_Law):
    def draw(self, rows: _Rows, arguments: _Sequence[_Lanes]) -> _Lanes:
        mean, variance = arguments
        return mean + _sqrt(variance) * _normals(rows, 1)[0]

    def log_density(self, arguments: _Sequence[_Lanes], y: _Lanes, term: _Lanes) -> _Lanes:
        mean, variance = arguments
        return -0.5 * ((y - mean) ** 2 / variance + _log(_tau * variance))


class _Lognormal(_Normal):
    def draw(self, rows: _Rows, arguments: _Sequence[_Lanes]) -> _Lanes:
        return _exp(super().draw(rows, _log_moments(*arguments)))

    def term_of_count(self, y: _Lanes) -> _Lanes:
        return _log(y)

    def log_density(self, arguments: _Sequence[_Lanes], y: _Lanes, term: _Lanes) -> _Lanes:
        log_y = term
        return super().log_density(_log_moments(*arguments), log_y, term) - log_y


class _Gamma(_Law):
    def draw(self, rows: _Rows, arguments: _Sequence[_Lanes]) -> _Lanes:
        return _draw_gamma(rows, *arguments)

    def log_density(self, arguments: _Sequence[_Lanes], y: _Lanes, term: _Lanes) -> _Lanes:
        mean, variance = arguments
        rate = mean / variance
        shape = mean * rate
        return _where(mean > 0.0, _log(shape / y) + _log_poisson(shape, y * rate), -_inf)
