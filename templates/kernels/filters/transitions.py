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

_Model: _Equations  # the module defines it
_STATES = _Model.states
_FREE = _np.array(_Model.free)
_SIZE = len(_FREE)
_DISCRETE = _Model.in_whole_steps


def _writing(model: _Equations, entries: _Entries) -> _Code:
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


_balance = _writing(_Model, _Model.balance)
_linearised = _writing(_Model, _Model.linearised)


@_inside_numba
def _eliminate(rows: _Floats) -> None:
    """Solve the linear system whose right side is the last column, and leave the solution there."""
    for k in range(_STATES):
        pivot = k
        for i in range(k, _STATES):
            pivot = i if abs(rows[i, k]) > abs(rows[pivot, k]) else pivot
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
    for _ in range(200):
        for i in range(_STATES):
            for j in range(_STATES + 1):
                rows[i, j] = 0.0
        _balance(x, parameters, rows)
        for i in range(_STATES):
            for j in range(_STATES):
                rows[i, j] *= x[j]
            rows[i, i] -= rows[i, _STATES]
        _eliminate(rows)
        size = 0.0
        for i in range(_STATES):
            size += abs(rows[i, _STATES])
        for i in range(_STATES):
            x[i] *= _np.exp(-rows[i, _STATES] / max(1.0, size / 2))
        if not size > 1e-9:
            return size <= 1e-9 and previous < 0.05  # a slide to the edge ends abruptly
        previous = size
    return False


@_inside_numba
def _product(m: _Floats, out: int, left: int, right: int) -> None:
    """Matrices go by their numbers in a stack, which spares Numba the counting of references."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            total = 0.0
            for k in range(_SIZE):
                total += m[left, i, k] * m[right, k, j]
            m[out, i, j] = total


# Places in the stack. An F is followed by its Q.
_A, _D, _SPAN, _POWER, _SCRATCH, _STATIONARY, _TAYLOR = 0, 1, 2, 4, 6, 8, 10
_ORDERS = 20
_GAPS = _TAYLOR + 2 * _ORDERS


@_inside_numba
def _compose(m: _Floats, out: int, first: int, second: int) -> None:
    """F and Q over two gaps in a row."""
    _product(m, _SCRATCH, second, first)
    _product(m, _SCRATCH + 1, second, first + 1)
    for i in range(_SIZE):
        for j in range(i + 1):
            total = m[second + 1, i, j]
            for k in range(_SIZE):
                total += m[_SCRATCH + 1, i, k] * m[second, j, k]
            m[out + 1, i, j] = m[out + 1, j, i] = total
    for i in range(_SIZE):
        for j in range(_SIZE):
            m[out, i, j] = m[_SCRATCH, i, j]


@_inside_numba
def _taylor_terms(m: _Floats, unit: float) -> None:
    """The terms of the Taylor series of F and Q, from the first on, for a gap of one unit."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            m[_TAYLOR, i, j], m[_TAYLOR + 1, i, j] = m[_A, i, j] * unit, m[_D, i, j] * unit
    for order in range(1, _ORDERS):
        term, factor = _TAYLOR + 2 * order, unit / (order + 1)
        _product(m, term, _A, term - 2)
        _product(m, _SCRATCH, _A, term - 1)
        for i in range(_SIZE):
            for j in range(_SIZE):
                m[term, i, j] *= factor
                m[term + 1, i, j] = (m[_SCRATCH, i, j] + m[_SCRATCH, j, i]) * factor


@_inside_numba
def _transition(m: _Floats, out: int, gap: float) -> None:
    """F and Q over a gap in units: by powers for a map, and else by the series and doubling."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            m[out, i, j], m[out + 1, i, j] = i == j, 0.0
    if _DISCRETE:
        _compose(m, _POWER, out, _A)
        while gap >= 1:
            if gap % 2:
                _compose(m, out, out, _POWER)
            _compose(m, _POWER, _POWER, _POWER)
            gap //= 2
        return
    doublings, term, power = 0, _TAYLOR, 1.0
    while gap > 1:
        gap, doublings = gap / 2, doublings + 1
    while term < _GAPS and (power > 1e-12 or term < _TAYLOR + 6):
        power *= gap
        for i in range(_SIZE):
            for j in range(_SIZE):
                m[out, i, j] += m[term, i, j] * power
                m[out + 1, i, j] += m[term + 1, i, j] * power
        term += 2
    for _ in range(doublings):
        _compose(m, out, out, out)


@_inside_numba
def _norm(m: _Floats, place: int) -> float:
    total = 0.0
    for i in range(_SIZE):
        for j in range(_SIZE):
            total += m[place, i, j] ** 2
    return float(_np.sqrt(total))


@_inside_numba
def _transitions(m: _Floats, x: _Floats, parameters: _Floats, gaps: _Floats) -> bool:
    """Fill the stack, for gaps that rise. False where the equilibrium is not stable."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            m[_A, i, j] = m[_D, i, j] = 0.0
    _linearised(x, parameters, m)
    for i in range(_SIZE):
        for j in range(_SIZE):
            m[_A, i, j] *= x[_FREE[j]] / x[_FREE[i]]
            m[_D, i, j] /= x[_FREE[j]] * x[_FREE[i]]
        if m[_D, i, i] < 0:
            return False
    norm = _norm(m, _A)
    if not (norm + _norm(m, _D) < 1e150 and (_DISCRETE or norm > 0)):
        return False
    unit = 1.0 if _DISCRETE else 0.5 / norm
    if not _DISCRETE:
        _taylor_terms(m, unit)
    _transition(m, _STATIONARY, 1.0)
    for _ in range(40):
        if _norm(m, _STATIONARY) > 1e-30:
            _compose(m, _STATIONARY, _STATIONARY, _STATIONARY)
    if not _norm(m, _STATIONARY) <= 1e-30:
        return False
    _transition(m, _GAPS, gaps[0] / unit)
    for k in range(1, len(gaps)):
        _transition(m, _SPAN, (gaps[k] - gaps[k - 1]) / unit)
        _compose(m, _GAPS + 2 * k, _GAPS + 2 * k - 2, _SPAN)
    return True
