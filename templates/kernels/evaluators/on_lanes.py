"""Formulas over arrays, a group of lanes at a time."""

from collections.abc import Sequence as _Sequence
from functools import cache as _cache
from math import nan as _nan

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from ..simd.caching import _compiled
from ..simd.lanes import _any_of, _Lanes, _mask, _where
from ..simd.rows import _Rows
from ..simd.stages import _REAL, _WORD, _Code, _Trace
from ..simd.tracing import _aligned, _Floats, _Integers, _register, _run, _widest
from .cancellation import _in_decimals, _with_cancellations
from .decorator import _Formula


@_cache
def _compiled_formula(
    formulas: tuple[_Formula, ...], otherwise: float, has_limit: bool, width: int
) -> _Formula:
    """Its `places` holds the address and the stride of each argument, and then of the result."""

    def on_group(places: _Code, group: _Code) -> _Lanes:
        builder = _Trace.builder
        arrays = []
        for k in range(formulas[0].__code__.co_argcount + 1):
            place, stride = (builder.load(builder.gep(places, [_WORD(2 * k + i)])) for i in (0, 1))
            start = builder.inttoptr(place, _REAL.as_pointer())
            arrays.append(_Rows(builder.gep(start, [builder.mul(stride, group)]), width))
        *given, result = arrays
        (value, *tests), cancelled = _with_cancellations(formulas, [x[0] for x in given], has_limit)
        result[0] = _where(_any_of(~_mask(test) for test in tests), otherwise, value)
        return _any_of(cancelled)

    operation = _register(formulas[0].__name__, on_group, width)

    def run(places: _Integers, cancelled: _Integers) -> None:
        for group in range(len(cancelled)):
            cancelled[group] = _run(operation, (places, group), 0)

    return _compiled(run, f"{formulas[0].__name__}_{width}", "void(int64[:, ::1], int64[::1])")


def _evaluate_on_lanes(
    formulas: tuple[_Formula, ...],
    arguments: _Sequence[_ArrayLike],
    otherwise: float = _nan,
    limit: _Formula | None = None,
) -> _Floats:
    """`formulas` are the value and then its conditions."""
    arrays = [_np.asarray(x).astype(float, casting="same_kind", copy=False) for x in arguments]
    result = _np.empty(_np.broadcast_shapes(*(array.shape for array in arrays)))
    width = _widest()
    groups, left = divmod(result.size, width)
    # Single numbers, and the elements that do not fill a group, go through `ends`.
    ends = _aligned(len(arrays) + 1, width)
    at_ends = _np.array([(row.ctypes.data, 0) for row in ends], _np.int64)
    places = at_ends.copy()
    places[-1] = result.ctypes.data, width
    for k, array in enumerate(arrays):
        if array.size == 1:
            ends[k] = array.item()
        else:
            arrays[k] = flat = _np.require(_np.broadcast_to(array, result.shape).ravel(), None, "A")
            places[k] = flat.ctypes.data, width
            ends[k, :left] = flat[groups * width :]
    run = _compiled_formula(formulas, otherwise, bool(limit), width)
    cancelled = _np.empty(groups + 1, _np.int64)  # for each group, a bit for each lane
    run(places, cancelled[:-1])
    run(at_ends, cancelled[-1:])
    values = result.reshape(-1)
    values[groups * width :] = ends[-1, :left]
    for group in _np.flatnonzero(cancelled).tolist():
        for k in range(group * width, min(group * width + width, len(values))):
            if (cancelled[group] >> (k % width)) & 1:
                point = [x.item(k % x.size) for x in arrays]
                values[k] = _in_decimals(formulas, point, otherwise, limit)
    return result[()]
