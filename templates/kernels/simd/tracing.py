"""Handing lane code to Numba. An operation is traced into the compiled function that runs it."""

from collections.abc import Callable as _Callable
from typing import Any as _Any

import numba as _numba
import numpy as _np
from numba.extending import intrinsic as _intrinsic
from numpy.typing import NDArray as _NDArray

from .internals import _cpu_features, _ir
from .lanes import _REAL, _WORD, _Code, _Lanes, _mask_bits, _Rows, _Trace

_Floats = _NDArray[_np.float64]
_Integers = _NDArray[_np.int64]
_Words = _NDArray[_np.uint64]
_Operation = _Callable[[_Code, _Code], _Lanes | None]  # of an array's address and an index
_OPERATIONS: dict[str, tuple[_Operation, int]] = {}


def _widest() -> int:
    """Lanes in a group: four vector registers, whose work overlaps."""
    features = _numba.config.CPU_FEATURES
    return 32 if "+avx512f" in (_cpu_features() if features is None else features) else 16


def _aligned(rows: int, width: int) -> _Floats:
    """Zeros that start on a cache line."""
    memory = _np.zeros(rows * width + 8)
    skipped = -memory.ctypes.data % 64 // 8
    return memory[skipped : skipped + rows * width].reshape(rows, width)


def _begin_trace(builder: _Code, width: int) -> None:
    _Trace.builder, _Trace.width = builder, width
    # Numba keeps the stack on 16 bytes, where a spilled vector straddles two cache lines.
    with builder.goto_entry_block():
        slot = builder.alloca(_REAL)
        slot.align = 64
        builder.asm(_ir.FunctionType(_ir.VoidType(), [slot.type]), "", "r", [slot], True)


def _register(name: str, operation: _Operation, width: int) -> str:
    """A handle for `_run`. It is text, because Numba's cache never hits for a closure over code."""
    _OPERATIONS[handle := f"{name} on {width}"] = operation, width
    return handle


def _on_rows(method: _Callable[[_Rows], _Lanes | None], width: int, stride: int) -> str:
    """A solver's method as an operation on `width` lanes, from the one that the index names."""

    def operation(start: _Code, lane: _Code) -> _Lanes | None:
        return method(_Rows(_Trace.builder.gep(start, [lane]), _WORD(stride)))

    return _register(f"{_name_of(method)} of {stride}", operation, width)


def _name_of(method: _Any) -> str:
    return f"{type(method.__self__).__name__}.{method.__name__}"


@_intrinsic(prefer_literal=True)
def _run(_: _Code, handle: _Code, array: _Code, index: _Code) -> _Code:
    """In compiled code: run an operation. Returns its mask as bits."""

    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> _Code:
        operation, width = _OPERATIONS[handle.literal_value]
        _begin_trace(builder, width)
        mask = operation(context.make_array(array)(context, builder, values[1]).data, values[2])
        return _WORD(0) if mask is None else _mask_bits(mask)

    return _numba.int64(handle, array, _numba.int64), emit
