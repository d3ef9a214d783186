"""The functions of formulas, on plain numbers in compiled code."""

import math as _math

import numpy as _np
from numba.extending import register_jitable as _register

_inside_numba = _register(error_model="numpy")
_nan, _inf = _math.nan, _math.inf
_exp, _log, _sqrt, _expm1, _log1p, _cbrt = (
    _np.exp,
    _np.log,
    _np.sqrt,
    _np.expm1,
    _np.log1p,
    _np.cbrt,
)
_sin, _cos, _tan, _tanh, _erf = _np.sin, _np.cos, _np.tan, _np.tanh, _math.erf
_abs, _min, _max, _floor, _ceil, _mod = abs, _np.minimum, _np.maximum, _np.floor, _np.ceil, _np.mod


@_inside_numba
def _pow(x: float, y: float) -> float:
    return _math.pow(x + 0.0, y + 0.0)


@_inside_numba
def _two_pows(x: float, y: float, u: float, v: float) -> float:
    return float(_pow(x, y) * _pow(u, v))


@_inside_numba
def _less(a: float, b: float) -> float:
    return 1.0 if a < b else 0.0 if a >= b else _nan


@_inside_numba
def _less_equal(a: float, b: float) -> float:
    return 1.0 if a <= b else 0.0 if a > b else _nan


@_inside_numba
def _equal(a: float, b: float) -> float:
    return 1.0 if a == b else 0.0 if a < b or a > b else _nan


@_inside_numba
def _choose(test: float, a: float, b: float) -> float:
    return b if test == 0 else a if test == test else _nan


@_inside_numba
def _exprel(x: float) -> float:
    return _math.expm1(x) / x if x else 1.0


@_inside_numba
def _log1prel(x: float) -> float:
    return _math.log1p(x) / x if x else 1.0


@_inside_numba
def _powm1(x: float, y: float) -> float:
    return _math.expm1(y * _math.log(x)) if x > 0 else float(_pow(x, y)) - 1


@_inside_numba
def _pow1p(x: float, y: float) -> float:
    return _math.exp(y * _math.log1p(x)) if x > -1 else float(_pow(1 + x, y))


@_inside_numba
def _pow1pm1(x: float, y: float) -> float:
    return _math.expm1(y * _math.log1p(x)) if x > -1 else float(_pow(1 + x, y)) - 1
