"""The Poisson, binomial and negative binomial laws, drawn exactly."""

from collections.abc import Callable as _Callable
from collections.abc import Sequence as _Sequence
from math import inf as _inf
from math import nan as _nan
from typing import NamedTuple as _NamedTuple

from ..simd.branches import _where_rarely, _while_any
from ..simd.elementary import _max, _min
from ..simd.exponentials import _exp, _log, _log1p
from ..simd.lanes import _abs, _floor, _Lanes, _lift, _Operand, _sqrt, _where
from ..simd.rows import _Rows
from ..simd.streams import _random_bits, _uniform
from .base import _by_rejection, _Law
from .continuous import _draw_gamma
from .poisson_terms import _log_binomial, _log_factorial, _log_poisson

_INVERTED_BELOW = 24.0  # a mean up to which inversion is quicker than rejection
_CANCELLING_COUNT = 1e4  # above it, the terms of the plain Poisson density cancel
_NEGLIGIBLE_CHANCE = 1e-30  # inversion stops here, in case rounding has left u above the total
# Lanes that do not need rejection pass through it too, with these harmless arguments.
_IDLE_MEAN = 100.0
_IDLE_TRIALS = 1000.0
_IDLE_PROBABILITY = 0.5


class _Hat(_NamedTuple):
    """The hat function of transformed rejection. `a` and `b` are named as in Hörmann (1993)."""

    a: _Lanes
    b: _Lanes
    centre: _Lanes
    height: _Lanes


def _sequential_search(u: _Lanes, first: _Lanes, ratio: _Callable[[_Lanes], _Lanes]) -> _Lanes:
    """The count at which the cumulative chance reaches u, by sequential search.

    `first` is the chance of 0, and `ratio` gives k times the chance of k over that of k - 1.
    """

    def step(going: _Lanes, k: _Lanes, count: _Lanes, mass: _Lanes, left: _Lanes) -> list[_Lanes]:
        mass = mass * (ratio(k) / k)
        going = going & (mass > _NEGLIGIBLE_CHANCE)
        return [going & (left > mass), k + 1.0, _where(going, k, count), mass, left - mass]

    _, _, count, _, _ = _while_any([u > first, _lift(1.0), _lift(0.0), first, u - first], step)
    return count


def _transformed_rejection(
    rows: _Rows,
    wanted: _Lanes,
    hat: _Hat,
    most: _Operand,
    log_chance: _Callable[[_Lanes], _Lanes],
) -> _Lanes:
    """A count from 0 to `most`, by Hörmann's PTRS and BTRS (1993)."""
    a, b, centre, height = hat

    def attempt() -> tuple[_Lanes, _Lanes]:
        u, v = map(_uniform, _random_bits(rows, 2))
        inverse = 1.0 / (0.5 - _abs(u - 0.5))
        k = _floor((2.0 * a * inverse + b) * (u - 0.5) + centre)
        inside = (k >= 0.0) & (k <= most)
        chance = log_chance(_where(inside & wanted, k, _floor(centre)))
        return k, inside & ~(_log(v * height / (a * inverse * inverse + b)) > chance)

    return _by_rejection(rows, wanted, attempt)


def _draw_poisson(rows: _Rows, mean: _Lanes) -> _Lanes:
    large = (mean >= _INVERTED_BELOW) & (mean < _inf)
    valid = (mean >= 0.0) & (mean < _inf)
    small_mean = _where(valid & ~large, mean, 0.0)

    def by_rejection() -> _Lanes:
        """The constants are those of PTRS."""
        large_mean = _where(large, mean, _IDLE_MEAN)
        b = 0.931 + 2.53 * _sqrt(large_mean)
        hat = _Hat(
            a=-0.059 + 0.02483 * b,
            b=b,
            centre=large_mean + 0.43,
            height=1.1239 + 1.1328 / (b - 3.4),
        )
        return _transformed_rejection(rows, large, hat, _inf, lambda k: _log_poisson(k, large_mean))

    u = _uniform(*_random_bits(rows, 1))
    count = _sequential_search(u, _exp(-small_mean), lambda _: small_mean)
    return _where(valid, _where_rarely(count, large, by_rejection), _nan)


def _chance_in(trials: _Lanes, probability: _Lanes) -> _Lanes:
    """The probability, or 0 where there is no trial: a model may well give 0/0 there."""
    return _where(trials == 0.0, 0.0, probability)


def _draw_binomial(rows: _Rows, trials: _Lanes, probability: _Lanes) -> _Lanes:
    """The rarer of successes and failures is drawn."""
    n = _floor(trials + 0.5)
    probability = _chance_in(n, probability)
    p = _min(probability, 1.0 - probability)
    valid = (n >= 0.0) & (n < _inf) & (p >= 0.0)
    large = valid & (n * p >= _INVERTED_BELOW)
    small_p = _where(valid & ~large, p, 0.0)

    def by_rejection() -> _Lanes:
        """The constants are those of BTRS."""
        size = _where(large, n, _IDLE_TRIALS)
        chance = _where(large, p, _IDLE_PROBABILITY)
        spread = _sqrt(size * chance * (1.0 - chance))
        b = 1.15 + 2.53 * spread
        hat = _Hat(
            a=-0.0873 + 0.0248 * b + 0.01 * chance,
            b=b,
            centre=size * chance + 0.5,
            height=(2.83 + 5.1 / b) * spread,
        )

        def log_chance(k: _Lanes) -> _Lanes:
            """Up to a constant."""
            return _log_poisson(k, size * chance) + _log_poisson(size - k, size * (1.0 - chance))

        at_mode = log_chance(_floor((size + 1.0) * chance))
        return _transformed_rejection(rows, large, hat, size, lambda k: log_chance(k) - at_mode)

    odds = small_p / (1.0 - small_p)
    chance_of_none = _exp(_where(valid, n, 0.0) * _log1p(-small_p))
    u = _uniform(*_random_bits(rows, 1))
    count = _sequential_search(u, chance_of_none, lambda k: (n + 1.0 - k) * odds)
    count = _where_rarely(count, large, by_rejection)
    return _where(valid, _where(probability > 0.5, n - count, count), _nan)


class _Poisson(_Law):
    def draw(self, rows: _Rows, arguments: _Sequence[_Lanes]) -> _Lanes:
        return _draw_poisson(rows, *arguments)

    def term_of_count(self, y: _Lanes) -> _Lanes:
        return _log_factorial(y)

    def log_density(self, arguments: _Sequence[_Lanes], y: _Lanes, term: _Lanes) -> _Lanes:
        (mean,) = arguments
        log_power = _where(y > 0.0, y * _log(_where(y > 0.0, mean, 1.0)), 0.0)
        plain = log_power - mean - term
        value = _where_rarely(plain, y > _CANCELLING_COUNT, lambda: _log_poisson(y, mean))
        return _where(mean >= 0.0, value, -_inf)


class _Binomial(_Law):
    def draw(self, rows: _Rows, arguments: _Sequence[_Lanes]) -> _Lanes:
        return _draw_binomial(rows, *arguments)

    def log_density(self, arguments: _Sequence[_Lanes], y: _Lanes, term: _Lanes) -> _Lanes:
        trials, probability = arguments
        n = _floor(trials + 0.5)
        p = _chance_in(n, probability)
        possible = (y <= n) & (p >= 0.0) & (p <= 1.0)
        return _where(possible, _log_binomial(y, _max(n - y, 0.0), p, 1.0 - p), -_inf)

    def mean(self, arguments: _Sequence[_Lanes]) -> _Lanes:
        trials, probability = arguments
        return trials * probability


class _NegativeBinomial(_Poisson):
    """Poisson's law, with a mean that is drawn from a gamma law."""

    def draw(self, rows: _Rows, arguments: _Sequence[_Lanes]) -> _Lanes:
        mean, size = arguments
        variance = _where(mean == 0.0, 0.0, mean * (mean / size))  # the size may vanish too
        return _draw_poisson(rows, _draw_gamma(rows, mean, variance))

    def log_density(self, arguments: _Sequence[_Lanes], y: _Lanes, term: _Lanes) -> _Lanes:
        mean, size = arguments
        total = mean + size
        value = _log(size / (size + y)) + _log_binomial(size, y, size / total, mean / total)
        value = _where((mean >= 0.0) & (size > 0.0), value, -_inf)
        is_poisson = (mean == 0.0) | (size == _inf)
        as_poisson = super().log_density
        return _where_rarely(value, is_poisson, lambda: as_poisson([mean], y, term))
