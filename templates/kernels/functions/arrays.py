"""The functions of formulas that NumPy lacks, on arrays. NaN in an argument gives NaN."""

import math as _math

import numpy as _np
from numpy.typing import NDArray as _NDArray

_Values = _NDArray[_np.float64] | float
_FIRST_INFINITE_FACTORIAL = 171  # in doubles


def _array_pow(x: _Values, y: _Values) -> _Values:
    if _np.ndim(y) == 0 and y == 2:
        return x * x
    return _np.where(_np.isnan(x + 0 * y), _np.nan, _np.power(x, y, dtype=float))


def _array_two_pows(x: _Values, y: _Values, u: _Values, v: _Values) -> _Values:
    return _array_pow(x, y) * _array_pow(u, v)


def _array_cot(x: _Values) -> _Values:
    return 1 / _np.tan(x)


def _array_erf(x: _Values) -> _Values:
    return _np.asarray(_np.frompyfunc(_math.erf, 1, 1)(x), float)


def _array_less(a: _Values, b: _Values) -> _Values:
    return _np.where(_np.isnan(a) | _np.isnan(b), _np.nan, a < b)


def _array_less_equal(a: _Values, b: _Values) -> _Values:
    return 1 - _array_less(b, a)


def _array_equal(a: _Values, b: _Values) -> _Values:
    return _np.where(_np.isnan(a) | _np.isnan(b), _np.nan, a == b)


def _array_choose(test: _Values, a: _Values, b: _Values) -> _Values:
    return _np.where(_np.isnan(test), _np.nan, _np.where(test != 0, a, b))


def _array_exprel(x: _Values) -> _Values:
    """(exp(x) - 1)/x."""
    return _np.where(x == 0, 1.0, _np.expm1(x) / x)


def _array_log1prel(x: _Values) -> _Values:
    """log(1 + x)/x."""
    return _np.where(x == 0, 1.0, _np.log1p(x) / x)


def _array_powm1(x: _Values, y: _Values) -> _Values:
    """x^y - 1."""
    return _np.where(x > 0, _np.expm1(y * _np.log(x)), _array_pow(x, y) - 1)


def _array_pow1p(x: _Values, y: _Values) -> _Values:
    """(1 + x)^y."""
    return _np.where(x > -1, _np.exp(y * _np.log1p(x)), _array_pow(1 + x, y))


def _array_pow1pm1(x: _Values, y: _Values) -> _Values:
    """(1 + x)^y - 1."""
    return _np.where(x > -1, _np.expm1(y * _np.log1p(x)), _array_pow(1 + x, y) - 1)


def _array_factorial(x: _Values) -> _Values:
    """Of the whole part."""
    factors = _np.maximum(_np.arange(float(_FIRST_INFINITE_FACTORIAL)), 1)
    table = _np.append(_np.cumprod(factors), _np.inf)
    whole = _np.clip(_np.nan_to_num(x), 0, _FIRST_INFINITE_FACTORIAL).astype(int)
    return _np.where(x >= 0, table[whole], _np.nan)
