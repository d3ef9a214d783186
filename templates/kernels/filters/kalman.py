"""The likelihood of counts, by a Kalman filter."""

from collections.abc import Callable as _Callable
from functools import cache as _cache
from math import inf as _inf

import numba as _numba
import numpy as _np
from numba.extending import intrinsic as _intrinsic

from ..simd.caching import _compiled
from ..simd.internals import _cgutils
from ..simd.stages import _Code
from ..simd.tracing import _Floats, _Integers
from ..solvers.equations import _Equations
from .transitions import (
    _FREE,
    _GAPS,
    _SIZE,
    _STATES,
    _STATIONARY,
    _find_equilibrium,
    _inside_numba,
    _transitions,
    _writing,
)

_Model: _Equations  # the module defines it
_VARIABLES = _Model.variables
_link = _writing(_Model, _Model.link)


@_intrinsic
def _on_stack(typing: _Code) -> _Code:
    """Room for the filter's state. Nothing else can point to it, so it ends up in registers."""

    def code(context: _Code, builder: _Code, signature: _Code, arguments: _Code) -> _Code:
        return _cgutils.alloca_once(
            builder, context.get_data_type(_numba.float64), (2 * _SIZE + 2) * _SIZE
        )

    return _numba.types.CPointer(_numba.float64)(), code


_MEAN, _GAIN, _HALF = -1, -2, -3  # rows of the filter's state, after those of its covariance
# A row of the observation matrix goes on with its Kalman gain, and then with these.
_ERROR, _OFFSET, _FACTOR, _VARIANCE, _WEIGHT = -1, -2, -3, -4, -5


@_inside_numba
def _filter(
    m: _Floats, gap_of: _Integers, data: _Floats, observation: _Floats, forecasts: _Floats
) -> float:
    """Counts enter one by one. Over even gaps the covariance converges, and is then left alone."""
    work = _numba.carray(_on_stack(), (2 * _SIZE + 2, _SIZE))
    for i in range(2 * _SIZE + 2):
        for j in range(_SIZE):
            work[i, j] = 0.0
    squares, logs, product, unchanged = 0.0, 0.0, 1.0, 0
    for row in range(len(data)):
        f = _STATIONARY if gap_of[row] < 0 else _GAPS + 2 * gap_of[row]
        complete = True
        for species in range(len(observation)):
            complete &= data[row, species] == data[row, species]
        unchanged = unchanged + 1 if complete and gap_of[row] == gap_of[row - 1] >= 0 else 0
        updating = unchanged < 4
        for i in range(_SIZE):
            work[_GAIN, i] = 0.0
            for k in range(_SIZE):
                work[_GAIN, i] += m[f, i, k] * work[_MEAN, k]
        for i in range(_SIZE):
            work[_MEAN, i] = work[_GAIN, i]
        if updating:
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
        for species in range(len(observation)):
            value = data[row, species]
            if updating:
                variance, scale = observation[species, _ERROR] ** 2, 0.0
                for i in range(_SIZE):
                    work[_GAIN, i] = 0.0
                    for k in range(_SIZE):
                        work[_GAIN, i] += work[i, k] * observation[species, k]
                    variance += observation[species, i] * work[_GAIN, i]
                    scale += observation[species, i] ** 2 * m[_STATIONARY + 1, i, i]
                if value == value and not variance > 1e-13 * scale:  # all rounding
                    return -_inf
                if abs(variance - observation[species, _VARIANCE]) > 1e-11 * variance:
                    unchanged = 0
                weight = 1 / variance if value == value else 0.0
                observation[species, _VARIANCE], observation[species, _WEIGHT] = variance, weight
                for i in range(_SIZE):
                    observation[species, _SIZE + i] = work[_GAIN, i] * weight
                    for k in range(_SIZE):
                        work[i, k] -= work[_GAIN, i] * work[_GAIN, k] * weight
            expected = 0.0
            for i in range(_SIZE):
                expected += observation[species, i] * work[_MEAN, i]
            if len(forecasts):
                forecasts[row, species, 0] = expected
                forecasts[row, species, 1] = observation[species, _VARIANCE]
            if value == value:
                innovation = (
                    value * observation[species, _FACTOR] - observation[species, _OFFSET] - expected
                )
                squares += innovation**2 * observation[species, _WEIGHT]
                product *= observation[species, _VARIANCE]
                if not 1e-100 < product < 1e100:
                    logs, product = logs + _np.log(product), 1.0
                for i in range(_SIZE):
                    work[_MEAN, i] += observation[species, _SIZE + i] * innovation
    return float(-(squares + logs + _np.log(product)) / 2)


def _likelihoods(
    points: _Floats,
    guess: _Floats,
    observed: _Integers,
    logarithmic: bool,
    gaps: _Floats,
    gap_of: _Integers,
    data: _Floats,
    forecasts: _Floats,
    results: _Floats,
) -> None:
    """A point is the parameters, each species' error, and its level (0 for the equilibrium).

    A result is the logarithm of the likelihood, less its constant, and then the equilibrium.
    """
    count = len(observed)
    m = _np.zeros((_GAPS + 2 * len(gaps), _SIZE, _SIZE))
    rows, observation = _np.zeros((_STATES, _STATES + 1)), _np.zeros((count, 2 * _SIZE + 5))
    link = _np.zeros((_VARIABLES, _SIZE))
    for k in range(len(points)):
        point, x = points[k], _np.ones(_VARIABLES)
        for i in range(_STATES):
            x[i] = guess[i]
        results[k, 0] = -_inf
        if not (_find_equilibrium(x, point, rows) and _transitions(m, x, point, gaps)):
            continue
        _link(x, point, link)
        for species, state in enumerate(observed):
            level = point[species - count] or x[state]
            for i in range(_SIZE):
                observation[species, i] = link[state, i] * x[_FREE[i]] / x[state]
            observation[species, _ERROR] = point[species - 2 * count]
            observation[species, _OFFSET] = _np.log(level) if logarithmic else 1.0
            observation[species, _FACTOR] = 1.0 if logarithmic else 1 / level
        for i in range(_STATES):
            results[k, 1 + i] = x[i]
        value = _filter(m, gap_of, data, observation, forecasts)
        results[k, 0] = value if value < _inf else -_inf


@_cache
def _kalman_filter() -> _Callable[..., None]:
    given = "f8[:, ::1], f8[::1], i8[::1], b1, f8[::1], i8[::1], f8[:, ::1]"
    return _compiled(_likelihoods, "_likelihoods", f"void({given}, f8[:, :, ::1], f8[:, ::1])")
