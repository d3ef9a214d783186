"""The functions of formulas in decimals, at the precision of the context, which has no traps."""

from decimal import Decimal as _Decimal
from decimal import getcontext as _decimal_context
from decimal import localcontext as _local_context


def _digits_for(x: _Decimal) -> int:
    """The precision at which 1 + x keeps all the digits of a small x."""
    return _decimal_context().prec + min(max(0, -x.adjusted()), 1000)


def _decimal_expm1(x: _Decimal) -> _Decimal:
    with _local_context(prec=_digits_for(x)):
        return x.exp() - 1


def _decimal_log1p(x: _Decimal) -> _Decimal:
    with _local_context(prec=_digits_for(x)):
        return (1 + x).ln()


def _decimal_exprel(x: _Decimal) -> _Decimal:
    return _decimal_expm1(x) / x if x else _Decimal(1)


def _decimal_log1prel(x: _Decimal) -> _Decimal:
    return _decimal_log1p(x) / x if x else _Decimal(1)


def _decimal_pow(x: _Decimal, y: _Decimal) -> _Decimal:
    return x**y if y or x.is_nan() else _Decimal(1)


def _decimal_two_pows(x: _Decimal, y: _Decimal, u: _Decimal, v: _Decimal) -> _Decimal:
    return _decimal_pow(x, y) * _decimal_pow(u, v)


def _decimal_powm1(x: _Decimal, y: _Decimal) -> _Decimal:
    return _decimal_expm1(y * x.ln()) if x > 0 else _decimal_pow(x, y) - 1


def _decimal_pow1p(x: _Decimal, y: _Decimal) -> _Decimal:
    return (y * _decimal_log1p(x)).exp() if x > -1 else _decimal_pow(1 + x, y)


def _decimal_pow1pm1(x: _Decimal, y: _Decimal) -> _Decimal:
    return _decimal_expm1(y * _decimal_log1p(x)) if x > -1 else _decimal_pow(1 + x, y) - 1


def _decimal_cbrt(x: _Decimal) -> _Decimal:
    return (abs(x) ** (_Decimal(1) / 3)).copy_sign(x)


def _decimal_sin_cos(x: _Decimal) -> tuple[_Decimal, _Decimal]:
    """Taylor's series at x/2^k, and k doublings of the angle."""
    if not abs(x) < _Decimal("1e400"):
        return _Decimal("NaN"), _Decimal("NaN")
    halvings = int(abs(x)).bit_length() + 8
    with _local_context(prec=_decimal_context().prec + halvings):
        angle, term, sin, cos = x / 2**halvings, _Decimal(1), _Decimal(0), _Decimal(0)
        for n in range(1, _decimal_context().prec // 2, 2):
            cos, term = cos + term, term * angle / n
            sin, term = sin + term, -term * angle / (n + 1)
        for _ in range(halvings):
            sin, cos = 2 * sin * cos, cos * cos - sin * sin
    return sin, cos


def _decimal_sin(x: _Decimal) -> _Decimal:
    return _decimal_sin_cos(x)[0]


def _decimal_cos(x: _Decimal) -> _Decimal:
    return _decimal_sin_cos(x)[1]


def _decimal_tan(x: _Decimal) -> _Decimal:
    sin, cos = _decimal_sin_cos(x)
    return sin / cos


def _decimal_cot(x: _Decimal) -> _Decimal:
    return 1 / _decimal_tan(x)


def _decimal_tanh(x: _Decimal) -> _Decimal:
    e = _decimal_expm1(-2 * abs(x))
    return (e / (2 + e)).copy_sign(x)


def _decimal_erf(x: _Decimal) -> _Decimal:
    """A series of positive terms, over its value at 16, where erf is 1 to 112 digits."""

    def series(x: _Decimal) -> _Decimal:
        total, term, n = _Decimal(0), x, 1
        while total != (total := total + term):
            n += 2
            term *= 2 * x * x / n
        return total * (-x * x).exp()

    limit = _Decimal(16)
    return x if x.is_nan() else (series(min(abs(x), limit)) / series(limit)).copy_sign(x)


def _decimal_floor(x: _Decimal) -> _Decimal:
    return x.to_integral_value("ROUND_FLOOR")


def _decimal_ceil(x: _Decimal) -> _Decimal:
    return x.to_integral_value("ROUND_CEILING")


def _decimal_mod(x: _Decimal, y: _Decimal) -> _Decimal:
    with _local_context(prec=_decimal_context().prec + 700):  # room for any quotient of doubles
        return x - y * _decimal_floor(x / y)


def _decimal_min(a: _Decimal, b: _Decimal) -> _Decimal:
    return a if a < b or a.is_nan() else b


def _decimal_max(a: _Decimal, b: _Decimal) -> _Decimal:
    return a if a > b or a.is_nan() else b


def _decimal_less(a: _Decimal, b: _Decimal) -> _Decimal:
    return _Decimal("NaN" if a.is_nan() or b.is_nan() else a < b)


def _decimal_less_equal(a: _Decimal, b: _Decimal) -> _Decimal:
    return 1 - _decimal_less(b, a)


def _decimal_equal(a: _Decimal, b: _Decimal) -> _Decimal:
    return _Decimal("NaN" if a.is_nan() or b.is_nan() else a == b)


def _decimal_choose(test: _Decimal, a: _Decimal, b: _Decimal) -> _Decimal:
    return test if test.is_nan() else a if test else b


def _decimal_atan(x: _Decimal) -> _Decimal:
    """Halve the angle until the series is quick."""
    for _ in range(4):
        x /= 1 + (1 + x * x).sqrt()
    return 16 * sum((x * (-x * x) ** n / (2 * n + 1) for n in range(1, _decimal_context().prec)), x)


def _decimal_factorial(x: _Decimal) -> _Decimal:
    result = _Decimal(1 if x >= 0 else "NaN")
    for k in range(2, int(min(x, _Decimal(1000))) + 1 if x >= 0 else 0):
        result *= k
    return result
