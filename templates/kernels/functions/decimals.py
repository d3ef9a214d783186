"""The functions of formulas in decimals, at the precision of the context, which has no traps."""

from decimal import Decimal as _Decimal
from decimal import getcontext as _decimal_context
from decimal import localcontext as _local_context

_MOST_EXTRA_DIGITS = 1000
_QUOTIENT_DIGITS = 700  # room for any quotient of doubles
_LARGEST_ANGLE = "1e400"  # beyond all doubles
_ANGLE_HALVINGS = 8  # beyond those that bring an angle below 1
_ATAN_HALVINGS = 4
_ERF_IS_ONE = 16  # here erf is 1 to 112 digits
_LARGEST_FACTORIAL = 1000  # larger arguments count as this one, which overflows a double already


def _digits_for(x: _Decimal) -> int:
    """The precision at which 1 + x keeps all the digits of a small x."""
    return _decimal_context().prec + min(max(0, -x.adjusted()), _MOST_EXTRA_DIGITS)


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
    if not abs(x) < _Decimal(_LARGEST_ANGLE):
        return _Decimal("NaN"), _Decimal("NaN")
    halvings = int(abs(x)).bit_length() + _ANGLE_HALVINGS
    with _local_context(prec=_decimal_context().prec + halvings):
        angle = x / 2**halvings
        term = _Decimal(1)
        sin = cos = _Decimal(0)
        for n in range(1, _decimal_context().prec // 2, 2):
            cos += term
            term = term * angle / n
            sin += term
            term = -term * angle / (n + 1)
        for _ in range(halvings):
            sin, cos = 2 * sin * cos, cos * cos - sin * sin
    return sin, cos


def _decimal_sin(x: _Decimal) -> _Decimal:
    sin, _ = _decimal_sin_cos(x)
    return sin


def _decimal_cos(x: _Decimal) -> _Decimal:
    _, cos = _decimal_sin_cos(x)
    return cos


def _decimal_tan(x: _Decimal) -> _Decimal:
    sin, cos = _decimal_sin_cos(x)
    return sin / cos


def _decimal_cot(x: _Decimal) -> _Decimal:
    return 1 / _decimal_tan(x)


def _decimal_tanh(x: _Decimal) -> _Decimal:
    e = _decimal_expm1(-2 * abs(x))
    return (e / (2 + e)).copy_sign(x)


def _decimal_erf(x: _Decimal) -> _Decimal:
    """A series of positive terms. Dividing by its value where erf is 1 avoids computing pi."""

    def series(x: _Decimal) -> _Decimal:
        total = _Decimal(0)
        term = x
        n = 1
        while total + term != total:
            total += term
            n += 2
            term *= 2 * x * x / n
        return total * (-x * x).exp()

    if x.is_nan():
        return x
    limit = _Decimal(_ERF_IS_ONE)
    return (series(min(abs(x), limit)) / series(limit)).copy_sign(x)


def _decimal_floor(x: _Decimal) -> _Decimal:
    return x.to_integral_value("ROUND_FLOOR")


def _decimal_ceil(x: _Decimal) -> _Decimal:
    return x.to_integral_value("ROUND_CEILING")


def _decimal_mod(x: _Decimal, y: _Decimal) -> _Decimal:
    with _local_context(prec=_decimal_context().prec + _QUOTIENT_DIGITS):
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
    if test.is_nan():
        return test
    return a if test else b


def _decimal_atan(x: _Decimal) -> _Decimal:
    """Halve the angle until the series is quick."""
    for _ in range(_ATAN_HALVINGS):
        x /= 1 + (1 + x * x).sqrt()
    terms = (x * (-x * x) ** n / (2 * n + 1) for n in range(1, _decimal_context().prec))
    return 2**_ATAN_HALVINGS * sum(terms, x)


def _decimal_factorial(x: _Decimal) -> _Decimal:
    if not x >= 0:
        return _Decimal("NaN")
    result = _Decimal(1)
    for k in range(2, int(min(x, _Decimal(_LARGEST_FACTORIAL))) + 1):
        result *= k
    return result
