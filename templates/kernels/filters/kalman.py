"""The likelihood of counts, by a Kalman filter.

F and Q are those of `transitions`, P is the covariance of the state, and h is a species' row of the
observation matrix.
"""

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
    _array_writer,
    _find_equilibrium,
    _inlined,
    _inside_numba,
    _transitions,
)

_Model: _Equations  # the module defines it
_VARIABLES = _Model.variables
_link = _array_writer(_Model, _Model.link)

# The filter's state is an array whose first rows are P. These rows are counted from its end.
_STATE_ROWS = 2 * _SIZE + 2
_MEAN = -1
_PRODUCT = -2  # F times the mean, or P times h
_FP = -3  # column j of F times P is the row _FP - j

# A species' row of `observation` holds h, the Kalman gain, and these, counted from its end.
_OBSERVATION_COLUMNS = 2 * _SIZE + 5
_ERROR = -1  # the standard deviation of the observation error
_OFFSET = -2  # a count deviates from the equilibrium by count * factor - offset
_FACTOR = -3
_VARIANCE = -4  # of the forecast
_WEIGHT = -5  # 1 / variance, or 0 for a missing count

_STEADY_ROWS = 4  # after so many rows without a change, P is taken to have converged
_STEADY_CHANGE = 1e-11  # a smaller relative change in a forecast's variance counts as none
_NEGLIGIBLE_VARIANCE = 1e-13  # as a share of the stationary variance; less is only rounding error
_PRODUCT_FLOOR = 1e-100  # far from underflow
_PRODUCT_CEILING = 1e100  # far from overflow


@_intrinsic
def _on_stack(typing: _Code) -> _Code:
    """Room for the filter's state. Nothing else can point to it, so it ends up in registers.

    That holds only while each function that takes the state is inlined.
    """

    def code(context: _Code, builder: _Code, signature: _Code, arguments: _Code) -> _Code:
        double = context.get_data_type(_numba.float64)
        return _cgutils.alloca_once(builder, double, _STATE_ROWS * _SIZE)

    return _numba.types.CPointer(_numba.float64)(), code


@_inlined
def _predict_mean(state: _Floats, stack: _Floats, f: int) -> None:
    """Multiply the mean by F, which is `stack[f]`."""
    for i in range(_SIZE):
        state[_PRODUCT, i] = 0.0
        for k in range(_SIZE):
            state[_PRODUCT, i] += stack[f, i, k] * state[_MEAN, k]
    for i in range(_SIZE):
        state[_MEAN, i] = state[_PRODUCT, i]


@_inlined
def _predict_covariance(state: _Floats, stack: _Floats, f: int) -> None:
    """Replace P by F P F' + Q. Both triangles take the same sums, so it stays exactly symmetric."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            state[_FP - j, i] = 0.0
            for k in range(_SIZE):
                state[_FP - j, i] += stack[f, i, k] * state[j, k]
    for i in range(_SIZE):
        for j in range(_SIZE):
            total = stack[f + 1, i, j]
            for k in range(_SIZE):
                total += state[_FP - k, max(i, j)] * stack[f, min(i, j), k]
            state[i, j] = total


@_inlined
def _forecast_variance(
    state: _Floats, stack: _Floats, observation: _Floats, species: int
) -> tuple[float, float]:
    """The variance of a count's forecast, and a stationary one for scale. It leaves P h in the state."""
    variance = observation[species, _ERROR] ** 2
    scale = 0.0
    for i in range(_SIZE):
        state[_PRODUCT, i] = 0.0
        for k in range(_SIZE):
            state[_PRODUCT, i] += state[i, k] * observation[species, k]
        variance += observation[species, i] * state[_PRODUCT, i]
        scale += observation[species, i] ** 2 * stack[_STATIONARY + 1, i, i]
    return variance, scale


@_inlined
def _update_covariance(state: _Floats, observation: _Floats, species: int, weight: float) -> None:
    """Store the Kalman gain, and condition P on the count. The state must hold P h."""
    for i in range(_SIZE):
        observation[species, _SIZE + i] = state[_PRODUCT, i] * weight
        for k in range(_SIZE):
            state[i, k] -= state[_PRODUCT, i] * state[_PRODUCT, k] * weight


@_inside_numba
def _kalman_log_likelihood(
    stack: _Floats, gap_of: _Integers, data: _Floats, observation: _Floats, forecasts: _Floats
) -> float:
    """Counts enter one by one. Over even gaps the covariance converges, and is then left alone.

    `gap_of` has the number of the gap before each row of `data`, or -1 where a series starts.
    """
    state = _numba.carray(_on_stack(), (_STATE_ROWS, _SIZE))
    for i in range(_STATE_ROWS):
        for j in range(_SIZE):
            state[i, j] = 0.0
    squares = 0.0
    # Variances are multiplied up, and a logarithm is taken only when the product grows extreme.
    product = 1.0
    logs = 0.0
    steady_rows = 0
    for row in range(len(data)):
        f = _STATIONARY if gap_of[row] < 0 else _GAPS + 2 * gap_of[row]
        complete = True
        for species in range(len(observation)):
            complete &= not _np.isnan(data[row, species])
        if complete and gap_of[row] == gap_of[row - 1] >= 0:
            steady_rows += 1
        else:
            steady_rows = 0
        updating = steady_rows < _STEADY_ROWS
        _predict_mean(state, stack, f)
        if updating:
            _predict_covariance(state, stack, f)
        for species in range(len(observation)):
            value = data[row, species]
            is_counted = not _np.isnan(value)
            if updating:
                variance, scale = _forecast_variance(state, stack, observation, species)
                if is_counted and not variance > _NEGLIGIBLE_VARIANCE * scale:
                    return -_inf
                if abs(variance - observation[species, _VARIANCE]) > _STEADY_CHANGE * variance:
                    steady_rows = 0
                weight = 1 / variance if is_counted else 0.0
                observation[species, _VARIANCE] = variance
                observation[species, _WEIGHT] = weight
                _update_covariance(state, observation, species, weight)
            expected = 0.0
            for i in range(_SIZE):
                expected += observation[species, i] * state[_MEAN, i]
            if len(forecasts):
                forecasts[row, species, 0] = expected
                forecasts[row, species, 1] = observation[species, _VARIANCE]
            if is_counted:
                deviation = value * observation[species, _FACTOR] - observation[species, _OFFSET]
                innovation = deviation - expected
                squares += innovation**2 * observation[species, _WEIGHT]
                product *= observation[species, _VARIANCE]
                if not _PRODUCT_FLOOR < product < _PRODUCT_CEILING:
                    logs += _np.log(product)
                    product = 1.0
                for i in range(_SIZE):
                    state[_MEAN, i] += observation[species, _SIZE + i] * innovation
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
    stack = _np.zeros((_GAPS + 2 * len(gaps), _SIZE, _SIZE))
    newton_system = _np.zeros((_STATES, _STATES + 1))
    observation = _np.zeros((count, _OBSERVATION_COLUMNS))
    link = _np.zeros((_VARIABLES, _SIZE))
    for k in range(len(points)):
        point = points[k]
        x = _np.ones(_VARIABLES)
        for i in range(_STATES):
            x[i] = guess[i]
        results[k, 0] = -_inf
        if not _find_equilibrium(x, point, newton_system):
            continue
        if not _transitions(stack, x, point, gaps):
            continue
        _link(x, point, link)
        for species, state in enumerate(observed):
            error = point[species - 2 * count]
            level = point[species - count] or x[state]
            for i in range(_SIZE):
                observation[species, i] = link[state, i] * x[_FREE[i]] / x[state]
            observation[species, _ERROR] = error
            observation[species, _OFFSET] = _np.log(level) if logarithmic else 1.0
            observation[species, _FACTOR] = 1.0 if logarithmic else 1 / level
        for i in range(_STATES):
            results[k, 1 + i] = x[i]
        value = _kalman_log_likelihood(stack, gap_of, data, observation, forecasts)
        results[k, 0] = value if value < _inf else -_inf


@_cache
def _kalman_filter() -> _Callable[..., None]:
    given = "f8[:, ::1], f8[::1], i8[::1], b1, f8[::1], i8[::1], f8[:, ::1]"
    return _compiled(_likelihoods, "_likelihoods", f"void({given}, f8[:, :, ::1], f8[:, ::1])")
