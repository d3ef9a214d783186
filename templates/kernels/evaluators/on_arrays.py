"""Formulas over arrays, in NumPy."""

from typing import Any as _Any

import numpy as _np

from .cancellation import _in_decimals, _with_cancellations


def _evaluate_on_arrays(formulas: _Any, arguments: _Any, otherwise: float, limit: _Any) -> _Any:
    arrays = [_np.asarray(x).astype(float, casting="same_kind") for x in arguments]
    shape = _np.broadcast_shapes(*(x.shape for x in arrays))
    result = _np.empty(shape)
    redo = _np.zeros(shape, bool)
    with _np.errstate(all="ignore"):
        (result[...], *tests), cancelled = _with_cancellations(formulas, arrays, bool(limit))
    for test in tests:
        result[...] = _np.where(test, result, otherwise)
    for where in cancelled:
        redo |= where
    for k in _np.flatnonzero(redo):
        point = [float(_np.broadcast_to(x, shape).flat[k]) for x in arrays]
        result.flat[k] = _in_decimals(formulas, point, otherwise, limit)
    return result[()]
