"""A model's equilibrium, and how deviations from it move on over the gaps between counts.

Deviations are relative to the equilibrium. Over a gap they are multiplied by F and gain noise of the
covariance Q. Sizes are constants, so that the loops unroll.
"""

import numba as _numba
import numpy as _np
from numba.extending import intrinsic as _intrinsic

from ..simd.lanes import _lift
from ..simd.rows import _Rows
from ..simd.stages import _Code
from ..simd.tracing import _begin_trace, _Floats
from ..solvers.equations import _Entries, _Equations

_inside_numba = _numba.extending.register_jitable(error_model="numpy")
_inlined = _numba.extending.register_jitable(error_model="numpy", forceinline=True, _nrt=False)

_Model: _Equations  # the module defines it
_STATES = _Model.states
_FREE = _np.array(_Model.free)
_SIZE = len(_FREE)
_DISCRETE = _Model.in_whole_steps

_NEWTON_STEPS = 200  # at most
_NEWTON_TOLERANCE = 1e-9  # of a step, summed over the logarithms of the states
_LONGEST_NEWTON_STEP = 2
# Near a root the steps shrink gradually. A slide towards zero ends abruptly, after a longer step.
_LONGEST_LAST_STEP = 0.05

_TAYLOR_ORDERS = 20
_FEWEST_TAYLOR_ORDERS = 3
_NEGLIGIBLE_POWER = 1e-12  # of the gap, at which the series is cut short
_UNIT_NORM = 0.5  # of the Jacobian times the unit of time, so that the series converges quickly
_LARGEST_NORM = 1e150  # its square is still finite
_MOST_DOUBLINGS = 40  # of the gap, on the way to the stationary law
_DECAYED = 1e-30  # the norm of an F that has forgotten the start

# Places of matrices in the stack. Each F is followed by its Q.
_JACOBIAN = 0  # for a map, this and the next are the F and Q of one step
_DIFFUSION = 1
_EXTRA_GAP = 2  # from one gap to the next longer one
_POWER = 4  # over 1, 2, 4, ... steps of a map
_SCRATCH = 6
_STATIONARY = 8  # over an endless gap
_TAYLOR = 10  # a pair for each order
_GAPS = _TAYLOR + 2 * _TAYLOR_ORDERS  # a pair for each gap between counts


def _array_writer(model: _Equations, entries: _Entries) -> _Code:
    """For compiled code: a function of states and parameters that writes into an array of zeros."""

    @_intrinsic
    def write(_: _Code, x: _Code, parameters: _Code, out: _Code) -> _Code:
        def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> None:
            _begin_trace(builder, 1)
            states, given, results = (
                _Rows(context.make_array(kind)(context, builder, value).data, 1)
                for kind, value in zip(signature.args, values, strict=True)
            )
            constants = list(map(_lift, model.prepare(given[range(model.parameters)])))
            for place, value in entries(states[range(model.states)], constants).items():
                results[place] = value

        return _numba.none(x, parameters, out), emit

    return write


_balance = _array_writer(_Model, _Model.balance)
_linearised = _array_writer(_Model, _Model.linearised)


@_inside_numba
def _gauss_jordan(rows: _Floats) -> None:
    """Solve the linear system whose right side is the last column, and leave the solution there."""
    for k in range(_STATES):
        pivot = k
        for i in range(k, _STATES):
            if abs(rows[i, k]) > abs(rows[pivot, k]):
                pivot = i
        divisor = rows[pivot, k]
        for j in range(_STATES + 1):
            rows[pivot, j], rows[k, j] = rows[k, j], rows[pivot, j] / divisor
        for i in range(_STATES):
            factor = rows[i, k] if i != k else 0.0
            for j in range(_STATES + 1):
                rows[i, j] -= factor * rows[k, j]


@_inside_numba
def _find_equilibrium(x: _Floats, parameters: _Floats, rows: _Floats) -> bool:
    """Move x to the equilibrium, by Newton's method on logarithms and per-capita rates.

    It runs for each of thousands of likelihoods, so it cannot call the solver on arrays.
    """
    previous = 0.0
    for _ in range(_NEWTON_STEPS):
        for i in range(_STATES):
            for j in range(_STATES + 1):
                rows[i, j] = 0.0
        _balance(x, parameters, rows)
        # The Jacobian of the rates becomes that of per-capita rates, with respect to logarithms.
        for i in range(_STATES):
            for j in range(_STATES):
                rows[i, j] *= x[j]
            rows[i, i] -= rows[i, _STATES]
        _gauss_jordan(rows)
        size = 0.0
        for i in range(_STATES):
            size += abs(rows[i, _STATES])
        for i in range(_STATES):
            x[i] *= _np.exp(-rows[i, _STATES] / max(1.0, size / _LONGEST_NEWTON_STEP))
        if not size > _NEWTON_TOLERANCE:  # or it is NaN
            return size <= _NEWTON_TOLERANCE and previous < _LONGEST_LAST_STEP
        previous = size
    return False


@_inside_numba
def _matrix_product(stack: _Floats, out: int, left: int, right: int) -> None:
    """Matrices are given by their places in the stack, since Numba counts references to views."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            total = 0.0
            for k in range(_SIZE):
                total += stack[left, i, k] * stack[right, k, j]
            stack[out, i, j] = total


@_inside_numba
def _compose(stack: _Floats, out: int, first: int, second: int) -> None:
    """F and Q over two gaps in a row."""
    _matrix_product(stack, _SCRATCH, second, first)
    _matrix_product(stack, _SCRATCH + 1, second, first + 1)
    for i in range(_SIZE):
        for j in range(i + 1):
            total = stack[second + 1, i, j]
            for k in range(_SIZE):
                total += stack[_SCRATCH + 1, i, k] * stack[second, j, k]
            stack[out + 1, i, j] = stack[out + 1, j, i] = total
    for i in range(_SIZE):
        for j in range(_SIZE):
            stack[out, i, j] = stack[_SCRATCH, i, j]


@_inside_numba
def _taylor_terms(stack: _Floats, unit: float) -> None:
    """The terms of the Taylor series of F and Q, from the first on, for a gap of one unit."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            stack[_TAYLOR, i, j] = stack[_JACOBIAN, i, j] * unit
            stack[_TAYLOR + 1, i, j] = stack[_DIFFUSION, i, j] * unit
    for order in range(1, _TAYLOR_ORDERS):
        term = _TAYLOR + 2 * order
        factor = unit / (order + 1)
        _matrix_product(stack, term, _JACOBIAN, term - 2)
        _matrix_product(stack, _SCRATCH, _JACOBIAN, term - 1)
        for i in range(_SIZE):
            for j in range(_SIZE):
                stack[term, i, j] *= factor
                stack[term + 1, i, j] = (stack[_SCRATCH, i, j] + stack[_SCRATCH, j, i]) * factor


@_inlined
def _by_squaring(stack: _Floats, out: int, gap: float) -> None:
    """F and Q over whole steps of a map. `out` must hold those over no time."""
    _compose(stack, _POWER, out, _JACOBIAN)
    while gap >= 1:
        if gap % 2:
            _compose(stack, out, out, _POWER)
        _compose(stack, _POWER, _POWER, _POWER)
        gap //= 2


@_inlined
def _by_series(stack: _Floats, out: int, gap: float) -> None:
    """F and Q of a flow, by scaling and squaring. `out` must hold those over no time."""
    doublings = 0
    while gap > 1:
        gap /= 2
        doublings += 1
    term = _TAYLOR
    power = 1.0
    required = _TAYLOR + 2 * _FEWEST_TAYLOR_ORDERS
    while term < _GAPS and (power > _NEGLIGIBLE_POWER or term < required):
        power *= gap
        for i in range(_SIZE):
            for j in range(_SIZE):
                stack[out, i, j] += stack[term, i, j] * power
                stack[out + 1, i, j] += stack[term + 1, i, j] * power
        term += 2
    for _ in range(doublings):
        _compose(stack, out, out, out)


@_inside_numba
def _transition(stack: _Floats, out: int, gap: float) -> None:
    """F and Q over a gap that is given in units."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            stack[out, i, j] = 1.0 if i == j else 0.0
            stack[out + 1, i, j] = 0.0
    if _DISCRETE:
        _by_squaring(stack, out, gap)
    else:
        _by_series(stack, out, gap)


@_inside_numba
def _frobenius_norm(stack: _Floats, place: int) -> float:
    total = 0.0
    for i in range(_SIZE):
        for j in range(_SIZE):
            total += stack[place, i, j] ** 2
    return float(_np.sqrt(total))


@_inside_numba
def _transitions(stack: _Floats, x: _Floats, parameters: _Floats, gaps: _Floats) -> bool:
    """Fill the stack, for gaps in rising order. Returns False if the equilibrium is not stable."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            stack[_JACOBIAN, i, j] = stack[_DIFFUSION, i, j] = 0.0
    _linearised(x, parameters, stack)
    for i in range(_SIZE):
        for j in range(_SIZE):
            stack[_JACOBIAN, i, j] *= x[_FREE[j]] / x[_FREE[i]]
            stack[_DIFFUSION, i, j] /= x[_FREE[j]] * x[_FREE[i]]
        if stack[_DIFFUSION, i, i] < 0:
            return False
    norm = _frobenius_norm(stack, _JACOBIAN)
    is_finite = norm + _frobenius_norm(stack, _DIFFUSION) < _LARGEST_NORM
    if not (is_finite and (_DISCRETE or norm > 0)):
        return False
    unit = 1.0 if _DISCRETE else _UNIT_NORM / norm
    if not _DISCRETE:
        _taylor_terms(stack, unit)
    _transition(stack, _STATIONARY, 1.0)
    for _ in range(_MOST_DOUBLINGS):
        if _frobenius_norm(stack, _STATIONARY) > _DECAYED:
            _compose(stack, _STATIONARY, _STATIONARY, _STATIONARY)
    if not _frobenius_norm(stack, _STATIONARY) <= _DECAYED:
        return False
    _transition(stack, _GAPS, gaps[0] / unit)
    for k in range(1, len(gaps)):
        _transition(stack, _EXTRA_GAP, (gaps[k] - gaps[k - 1]) / unit)
        _compose(stack, _GAPS + 2 * k, _GAPS + 2 * k - 2, _EXTRA_GAP)
    return True
