"""The likelihood of counts, by a Kalman filter."""

import functools as _functools
from typing import Any as _Any

import numba as _numba
import numpy as _np
from numba.core.cgutils import alloca_once as _alloca
from numba.extending import intrinsic as _intrinsic

from .caching import _compiled
from .scalars import _inf, _inside_numba
from .transitions import (
    _FREE,
    _GAPS,
    _SIZE,
    _STATES,
    _STATIONARY,
    _balance,
    _linearised,
    _settle,
    _transitions,
)

_LINK: _Any  # the deviations of all variables, from those of the free ones


@_intrinsic
def _on_stack(typing: _Any) -> _Any:
    """Room for the filter's state. Nothing else can point to it, so it ends up in registers."""

    def code(context: _Any, builder: _Any, signature: _Any, arguments: _Any) -> _Any:
        return _alloca(builder, context.get_data_type(_numba.float64), (2 * _SIZE + 2) * _SIZE)

    return _numba.types.CPointer(_numba.float64)(), code


_MEAN, _GAIN, _HALF = -1, -2, -3  # rows of the filter's state, after those of its covariance
_ERROR, _OFFSET, _FACTOR, _VARIANCE, _WEIGHT = (
    -1,
    -2,
    -3,
    -4,
    -5,
)  # of a view, after loadings and gains


@_inside_numba
def _filter(m: _Any, gap_of: _Any, data: _Any, views: _Any, forecasts: _Any) -> float:
    """Counts enter one by one. Over even gaps the covariance settles, and is then left alone."""
    work = _numba.carray(_on_stack(), (2 * _SIZE + 2, _SIZE))
    for i in range(2 * _SIZE + 2):
        for j in range(_SIZE):
            work[i, j] = 0.0
    squares, logs, product, calm = 0.0, 0.0, 1.0, 0
    for row in range(len(data)):
        f = _STATIONARY if gap_of[row] < 0 else _GAPS + 2 * gap_of[row]
        whole = True
        for species in range(len(views)):
            whole &= data[row, species] == data[row, species]
        calm = calm + 1 if whole and gap_of[row] == gap_of[row - 1] >= 0 else 0
        moving = calm < 4
        for i in range(_SIZE):
            work[_GAIN, i] = 0.0
            for k in range(_SIZE):
                work[_GAIN, i] += m[f, i, k] * work[_MEAN, k]
        for i in range(_SIZE):
            work[_MEAN, i] = work[_GAIN, i]
        if moving:
            for i in range(_SIZE):
                for j in range(_SIZE):
                    work[_HALF - j, i] = 0.0
                    for k in range(_SIZE):
                        work[_HALF - j, i] += m[f, i, k] * work[j, k]
            for i in range(_SIZE):
                for j in range(_SIZE):
                    total = m[f + 1, i, j]
                    for k in range(_SIZE):
                        total += work[_HALF - k, max(i, j)] * m[f, min(i, j), k]
                    work[i, j] = total
        for species in range(len(views)):
            value = data[row, species]
            if moving:
                variance, scale = views[species, _ERROR] ** 2, 0.0
                for i in range(_SIZE):
                    work[_GAIN, i] = 0.0
                    for k in range(_SIZE):
                        work[_GAIN, i] += work[i, k] * views[species, k]
                    variance += views[species, i] * work[_GAIN, i]
                    scale += views[species, i] ** 2 * m[_STATIONARY + 1, i, i]
                if value == value and not variance > 1e-13 * scale:  # all rounding
                    return -_inf
                if abs(variance - views[species, _VARIANCE]) > 1e-11 * variance:
                    calm = 0
                weight = 1 / variance if value == value else 0.0
                views[species, _VARIANCE], views[species, _WEIGHT] = variance, weight
                for i in range(_SIZE):
                    views[species, _SIZE + i] = work[_GAIN, i] * weight
                    for k in range(_SIZE):
                        work[i, k] -= work[_GAIN, i] * work[_GAIN, k] * weight
            expected = 0.0
            for i in range(_SIZE):
                expected += views[species, i] * work[_MEAN, i]
            if len(forecasts):
                forecasts[row, species, 0] = expected
                forecasts[row, species, 1] = views[species, _VARIANCE]
            if value == value:
                surprise = value * views[species, _FACTOR] - views[species, _OFFSET] - expected
                squares += surprise**2 * views[species, _WEIGHT]
                product *= views[species, _VARIANCE]
                if not 1e-100 < product < 1e100:
                    logs, product = logs + _np.log(product), 1.0
                for i in range(_SIZE):
                    work[_MEAN, i] += views[species, _SIZE + i] * surprise
    return float(-(squares + logs + _np.log(product)) / 2)


def _likelihoods(
    points: _Any,
    guess: _Any,
    observed: _Any,
    logarithmic: bool,
    gaps: _Any,
    gap_of: _Any,
    data: _Any,
    forecasts: _Any,
    results: _Any,
) -> None:
    """A point is the parameters, each species' error, and its level (0 for the equilibrium).

    A result is the logarithm of the likelihood, less its constant, and then the equilibrium.
    """
    count = len(observed)
    m = _np.zeros((_GAPS + 2 * len(gaps), _SIZE, _SIZE))
    rows, views = _np.zeros((_STATES, _STATES + 1)), _np.zeros((count, 2 * _SIZE + 5))
    for k in range(len(points)):
        point, x = points[k], _np.ones(len(_LINK))
        for i in range(_STATES):
            x[i] = guess[i]
        results[k, 0] = -_inf
        if not (_settle(x, point, rows) and _transitions(m, x, point, gaps)):
            continue
        for species, state in enumerate(observed):
            level = point[species - count] or x[state]
            for i in range(_SIZE):
                views[species, i] = _LINK[state, i] * x[_FREE[i]] / x[state]
            views[species, _ERROR] = point[species - 2 * count]
            views[species, _OFFSET] = _np.log(level) if logarithmic else 1.0
            views[species, _FACTOR] = 1.0 if logarithmic else 1 / level
        for i in range(_STATES):
            results[k, 1 + i] = x[i]
        value = _filter(m, gap_of, data, views, forecasts)
        results[k, 0] = value if value < _inf else -_inf


@_functools.cache
def _kernel() -> _Any:
    for function in _balance, _linearised:
        _inside_numba(function)
    given = "f8[:, ::1], f8[::1], i8[::1], b1, f8[::1], i8[::1], f8[:, ::1]"
    return _compiled(_likelihoods, "_likelihoods", f"void({given}, f8[:, :, ::1], f8[:, ::1])")
