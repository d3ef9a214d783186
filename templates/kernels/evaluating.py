"""Formulas over arrays, a group of lanes at a time."""

from collections.abc import Callable as _Callable
from functools import cache as _cache
from math import nan as _nan
from typing import Any as _Any

import numba as _numba
import numpy as _np
from numba.extending import intrinsic as _intrinsic

from .caching import _compiled
from .cancellation import _in_decimals, _watched
from .compiling import _aligned, _begin_trace, _widest
from .lanes import _REAL, _WORD, _either, _flags, _packed, _Rows, _where

_FORMULAS: dict[str, _Callable[..., _Any]] = {}


def _inside(value: _Any, *conditions: _Any, otherwise: float = _nan) -> _Any:
    return _where(_either(~_flags(condition) for condition in conditions), otherwise, value)


@_intrinsic(prefer_literal=True)
def _apply(_: _Any, name: _Any, width: _Any, places: _Any, group: _Any) -> _Any:
    def emit(context: _Any, builder: _Any, signature: _Any, values: _Any) -> _Any:
        _begin_trace(builder, width.literal_value)
        formula = _FORMULAS[name.literal_value]
        table, arrays = context.make_array(places)(context, builder, values[2]).data, []
        for k in range(formula.__code__.co_argcount + 1):
            start, stride = (builder.load(builder.gep(table, [_WORD(2 * k + i)])) for i in (0, 1))
            arrays.append(_Rows(builder.inttoptr(start, _REAL.as_pointer()), stride))
        *arguments, result = (array.after(values[3]) for array in arrays)
        result[0], cancelled = _watched(formula, [argument[0] for argument in arguments])
        return _packed(cancelled)

    return _numba.int64(name, width, places, group), emit


@_cache
def _evaluator(name: str, width: int) -> _Any:
    def run(places: _Any, cancelled: _Any) -> None:
        for group in range(len(cancelled)):
            cancelled[group] = _apply(name, width, places, group)

    return _compiled(run, f"{name}_{width}", "void(int64[:, ::1], int64[::1])")


def _evaluate(formula: _Callable[..., _Any], *arguments: _Any) -> _Any:
    """Broadcast like a ufunc."""
    _FORMULAS[formula.__name__] = formula
    arrays = [_np.asarray(x).astype(float, casting="same_kind", copy=False) for x in arguments]
    result, width = _np.empty(_np.broadcast_shapes(*(array.shape for array in arrays))), _widest()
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
            places[k], ends[k, :left] = (flat.ctypes.data, width), flat[groups * width :]
    run, cancelled = _evaluator(formula.__name__, width), _np.empty(groups + 1, _np.int64)
    run(places, cancelled[:-1])
    run(at_ends, cancelled[-1:])
    values = result.reshape(-1)
    values[groups * width :] = ends[-1, :left]
    for group in _np.flatnonzero(cancelled).tolist():
        for k in range(group * width, min(group * width + width, len(values))):
            if cancelled[group] >> k % width & 1:
                values[k] = _in_decimals(formula, [x.item(k % x.size) for x in arrays])
    return result[()]
