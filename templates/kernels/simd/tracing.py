"""Handing lane code to Numba. An operation is traced into the compiled function that runs it."""

from collections.abc import Callable as _Callable
from functools import cache as _cache
from typing import Any as _Any

import numba as _numba
import numpy as _np
from numba.extending import intrinsic as _intrinsic
from numpy.typing import NDArray as _NDArray

from .branches import _mask_bits
from .internals import _cgutils, _cpu_features, _ir
from .lanes import _Lanes
from .rows import _Rows
from .stages import _CACHE_LINE, _REAL, _WORD, _Code, _Stage, _Trace, _tracing
from .tables import _through_tables

_Flags = _NDArray[_np.bool_]
_Floats = _NDArray[_np.float64]
_Integers = _NDArray[_np.int64]
_Words = _NDArray[_np.uint64]
_Operation = _Callable[..., _Lanes | None]  # of addresses of arrays, and numbers
_OPERATIONS: dict[str, tuple[_Operation, int, bool]] = {}


@_cache
def _register_bits() -> int:
    features = _numba.config.CPU_FEATURES
    return 512 if "+avx512f" in (_cpu_features() if features is None else features) else 256


def _widest() -> int:
    """The doubles in four vector registers, whose work overlaps."""
    return _register_bits() // 16


def _aligned(rows: int, width: int) -> _Floats:
    """Zeros that start on a cache line."""
    memory = _np.zeros(rows * width + _CACHE_LINE // 8)
    skipped = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[skipped : skipped + rows * width].reshape(rows, width)


def _begin_trace(builder: _Code, width: int) -> None:
    _Trace.builder = builder
    _Trace.width = width
    # Force the stack onto a cache line. On Numba's 16 bytes, a spilled vector can straddle two.
    with builder.goto_entry_block():
        slot = builder.alloca(_REAL)
        slot.align = _CACHE_LINE
        builder.asm(_ir.FunctionType(_ir.VoidType(), [slot.type]), "", "r", [slot], True)


def _register(name: str, operation: _Operation, width: int, staged: bool = False) -> str:
    """A handle for `_run`. It is text, because Numba's cache never hits for a closure over code."""
    handle = f"{name} on {width} in stages" if staged else f"{name} on {width}"
    _OPERATIONS[handle] = operation, width, staged
    return handle


def _trace(method: _Any, width: int, rows: _Rows, *others: _Code) -> _Lanes | None:
    if method.__self__.model.has_tables and method.__self__.uses_tables(method.__name__, width):
        return _through_tables(method, rows, *others)
    return method(rows, *others)


def _on_rows(method: _Any, width: int, stride: int, staged: bool = False) -> str:
    """A solver's method as an operation. Its first argument is an array of rows."""

    def operation(start: _Code, *others: _Code) -> _Lanes | None:
        return _trace(method, width, _Rows(start, stride), *others)

    name = f"{type(method.__self__).__name__}.{method.__name__} of {stride}"
    return _register(name, operation, width, staged)


def _in_stages(operation: _Operation, lanes: _Code, arguments: list[_Code]) -> _Code:
    builder = _Trace.builder
    flags = _cgutils.alloca_once_value(builder, _WORD(0))
    _Stage(lanes, {})
    mask = operation(*arguments)
    if mask is not None:
        bits = builder.shl(_mask_bits(mask), _Trace.lane)
        builder.store(builder.or_(builder.load(flags), bits), flags)
    assert _Trace.stage
    _Trace.stage.close()
    return builder.load(flags)


@_intrinsic(prefer_literal=True)
def _run(_: _Code, handle: _Code, given: _Code, lane: _Code) -> _Code:
    """In compiled code: run an operation on an array, or on a tuple of arrays and numbers.

    One in stages takes all lanes below `lane`, rounded up to its width. Any other takes one vector,
    from that lane on. Returns the operation's mask as bits.
    """

    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> _Code:
        operation, width, staged = _OPERATIONS[handle.literal_value]
        _begin_trace(builder, width)
        _, packed, at_lane = values
        several = isinstance(given, _numba.types.BaseTuple)
        parts = _cgutils.unpack_tuple(builder, packed) if several else [packed]
        arguments = [
            context.make_array(kind)(context, builder, x).data if hasattr(kind, "ndim") else x
            for kind, x in zip(given if several else [given], parts, strict=True)
        ]
        with _tracing(stage=None, lane=at_lane):
            if staged and width > 1:
                return _in_stages(operation, at_lane, arguments)
            _Trace.lane = _WORD(0) if staged else at_lane
            mask = operation(*arguments)
            return _WORD(0) if mask is None else _mask_bits(mask)

    return _numba.int64(handle, given, _numba.int64), emit
