"""Exact draws and log densities on lanes. A draw takes from a lane's stream only what that lane needs."""

from collections.abc import Callable as _Callable
from collections.abc import Sequence as _Sequence
from math import inf as _inf
from math import nan as _nan
from math import tau as _tau

from .branches import _out_of_line, _where_rarely, _while_any
from .elementary import _max, _min
from .exponentials import _exp, _log, _log1p
from .lanes import _abs, _floor, _Lanes, _lift, _Operand, _sqrt, _where
from .rows import _Rows
from .streams import _log_uniform, _normals, _random_bits, _uniform

_INVERTED_BELOW = 24.0  # a mean up to which inversion is quicker than rejection
_STREAM = range(4)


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


def _inverted(u: _Lanes, first: _Lanes, ratio: _Callable[[_Lanes], _Lanes]) -> _Lanes:
    """`ratio` gives k times the chance of k over that of k - 1."""

    def step(going: _Lanes, k: _Lanes, count: _Lanes, mass: _Lanes, left: _Lanes) -> list[_Lanes]:
        mass = mass * (ratio(k) / k)
        going = going & (mass > 1e-30)
        return [going & (left > mass), k + 1.0, _where(going, k, count), mass, left - mass]

    return _while_any([u > first, _lift(1.0), _lift(0.0), first, u - first], step)[2]


def _by_rejection(
    rows: _Rows, wanted: _Lanes, attempt: _Callable[[], tuple[_Lanes, _Lanes]]
) -> _Lanes:
    def step(going: _Lanes, result: _Lanes) -> list[_Lanes]:
        before = rows[_STREAM]
        value, accepted = attempt()
        rows[_STREAM] = [_where(going, a, b) for a, b in zip(rows[_STREAM], before, strict=True)]
        return [going & ~accepted, _where(going, value, result)]

    return _while_any([wanted, _lift(0.0)], step)[1]


def _transformed_rejection(
    rows: _Rows,
    wanted: _Lanes,
    hat: _Sequence[_Lanes],
    most: _Operand,
    log_chance: _Callable[[_Lanes], _Lanes],
) -> _Lanes:
    """Hörmann's PTRS and BTRS (1993)."""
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
    large, valid = (mean >= _INVERTED_BELOW) & (mean < _inf), (mean >= 0.0) & (mean < _inf)
    small = _where(valid & ~large, mean, 0.0)

    def rejected() -> _Lanes:
        own = _where(large, mean, 100.0)
        b = 0.931 + 2.53 * _sqrt(own)
        hat = -0.059 + 0.02483 * b, b, own + 0.43, 1.1239 + 1.1328 / (b - 3.4)
        return _transformed_rejection(rows, large, hat, _inf, lambda k: _log_poisson(k, own))

    count = _inverted(_uniform(*_random_bits(rows, 1)), _exp(-small), lambda _: small)
    return _where(valid, _where_rarely(count, large, rejected), _nan)


def _chance_in(trials: _Lanes, probability: _Lanes) -> _Lanes:
    """With no trial it does not matter, and may well be 0/0."""
    return _where(trials == 0.0, 0.0, probability)


def _draw_binomial(rows: _Rows, trials: _Lanes, probability: _Lanes) -> _Lanes:
    n = _floor(trials + 0.5)
    probability = _chance_in(n, probability)
    p = _min(probability, 1.0 - probability)
    valid = (n >= 0.0) & (n < _inf) & (p >= 0.0)
    large = valid & (n * p >= _INVERTED_BELOW)
    small = _where(valid & ~large, p, 0.0)

    def rejected() -> _Lanes:
        size, own = _where(large, n, 1000.0), _where(large, p, 0.5)
        spread = _sqrt(size * own * (1.0 - own))
        b = 1.15 + 2.53 * spread
        hat = -0.0873 + 0.0248 * b + 0.01 * own, b, size * own + 0.5, (2.83 + 5.1 / b) * spread

        def log_chance(k: _Lanes) -> _Lanes:
            return _log_poisson(k, size * own) + _log_poisson(size - k, size * (1.0 - own))

        at_mode = log_chance(_floor((size + 1.0) * own))
        return _transformed_rejection(rows, large, hat, size, lambda k: log_chance(k) - at_mode)

    odds, first = small / (1.0 - small), _exp(_where(valid, n, 0.0) * _log1p(-small))
    count = _inverted(_uniform(*_random_bits(rows, 1)), first, lambda k: (n + 1.0 - k) * odds)
    count = _where_rarely(count, large, rejected)
    return _where(valid, _where(probability > 0.5, n - count, count), _nan)


def _draw_gamma(rows: _Rows, mean: _Lanes, variance: _Lanes) -> _Lanes:
    """Marsaglia and Tsang's method (2000)."""
    shape = mean * (mean / variance)
    random = (mean > 0.0) & (shape > 0.0) & (shape < _inf)
    d = _where(random, _where(shape < 1.0, shape + 1.0, shape), 1.0) - 1 / 3
    c = 1.0 / _sqrt(9.0 * d)

    def attempt() -> tuple[_Lanes, _Lanes]:
        (z,), log_u = _normals(rows, 1), _log_uniform(*_random_bits(rows, 1))
        w = _max(c * z, -0.999999999)
        limit = 0.5 * z * z + d * (3.0 * _log1p(w) - w * (3.0 + w * (3.0 + w)))
        return d * (1.0 + w) ** 3, (c * z > -1.0) & (log_u < limit)

    value, (word,) = _by_rejection(rows, random, attempt), _random_bits(rows, 1)
    value = _where_rarely(value, shape < 1.0, lambda: value * _exp(_log_uniform(word) / shape))
    fixed = _where((mean >= 0.0) & (variance >= 0.0), mean, _nan)
    return _where(random, value * (variance / mean), fixed)


def _log_moments(mean: _Lanes, variance: _Lanes) -> tuple[_Lanes, _Lanes]:
    """Of the logarithm of a lognormal variable."""
    own = _where(mean == 0.0, 0.0, _log1p(variance / mean / mean))
    return _log(mean) - 0.5 * own, own


def _variate(rows: _Rows, kind: str, arguments: _Sequence[_Operand]) -> _Lanes:
    """NaN where the arguments fit no such law."""
    a, b = _lift(arguments[0]), _lift(arguments[-1])
    if kind in ("normal", "lognormal"):
        mean, variance = (a, b) if kind == "normal" else _log_moments(a, b)
        x = mean + _sqrt(variance) * _normals(rows, 1)[0]
        return x if kind == "normal" else _exp(x)
    if kind in ("binomial", "gamma"):
        return (_draw_binomial if kind == "binomial" else _draw_gamma)(rows, a, b)
    if kind == "poisson":
        return _draw_poisson(rows, a)
    variance = _where(a == 0.0, 0.0, a * (a / b))  # of the Poisson mean; the size may vanish too
    return _draw_poisson(rows, _draw_gamma(rows, a, variance))


def _term_of_count(kind: str, y: _Lanes) -> _Lanes:
    """The costly part of a log density that depends on the count alone."""
    return _log(y) if kind == "lognormal" else _log_factorial(y)


def _log_density(kind: str, arguments: _Sequence[_Operand], y: _Lanes, term: _Lanes) -> _Lanes:
    """Minus infinity where the arguments fit no such law. `term` is from `_term_of_count`."""
    a, b = _lift(arguments[0]), _lift(arguments[-1])
    if kind == "poisson":
        plain = _where(y > 0.0, y * _log(_where(y > 0.0, a, 1.0)), 0.0) - a - term
        value = _where(a >= 0.0, _where_rarely(plain, y > 1e4, lambda: _log_poisson(y, a)), -_inf)
    elif kind == "binomial":
        n = _floor(a + 0.5)
        b = _chance_in(n, b)
        value = _where(
            (y <= n) & (b >= 0.0) & (b <= 1.0),
            _log_binomial(y, _max(n - y, 0.0), b, 1.0 - b),
            -_inf,
        )
    elif kind == "negative_binomial":
        value = _log(b / (b + y)) + _log_binomial(b, y, b / (a + b), a / (a + b))
        # At a mean of zero, or an infinite size, it is Poisson's law.
        value = _where_rarely(
            _where((a >= 0.0) & (b > 0.0), value, -_inf),
            (a == 0.0) | (b == _inf),
            lambda: _log_density("poisson", [a], y, term),
        )
    elif kind == "gamma":
        shape = a * (a / b)
        value = _where(a > 0.0, _log(shape / y) + _log_poisson(shape, y * (a / b)), -_inf)
    else:
        x, (mean, variance) = (y, (a, b)) if kind == "normal" else (term, _log_moments(a, b))
        value = -0.5 * ((x - mean) ** 2 / variance + _log(_tau * variance)) - (
            0.0 if kind == "normal" else x
        )
    return _where(value < _inf, value, -_inf)
