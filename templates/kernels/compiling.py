"""Handing lane code to Numba, with its cache where that works."""

import sys as _sys
from collections.abc import Callable as _Callable
from contextlib import suppress as _suppress
from typing import Any as _Any

import numba as _numba
import numpy as _np
from numba.core.codegen import get_host_cpu_features as _cpu_features

from .lanes import _REAL, _ir, _Trace


def _widest() -> int:
    """Lanes in a group: four vector registers, whose work overlaps."""
    features = _numba.config.CPU_FEATURES
    return 32 if "+avx512f" in (_cpu_features() if features is None else features) else 16


def _aligned(rows: int, width: int) -> _Any:
    """Zeros that start on a cache line."""
    memory = _np.zeros(rows * width + 8)
    skipped = -memory.ctypes.data % 64 // 8
    return memory[skipped : skipped + rows * width].reshape(rows, width)


def _begin_trace(builder: _Any, width: int) -> None:
    _Trace.builder, _Trace.width = builder, width
    # Numba keeps the stack on 16 bytes, where a spilled vector straddles two cache lines.
    with builder.goto_entry_block():
        slot = builder.alloca(_REAL)
        slot.align = 64
        builder.asm(_ir.FunctionType(_ir.VoidType(), [slot.type]), "", "r", [slot], True)


def _compiled(function: _Callable[..., _Any], name: str, signature: str) -> _Any:
    """Each variant has a name, so files of its own: processes that race cannot mix two up."""
    function.__qualname__ = name
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if __name__ in _sys.modules:
        with _suppress(Exception):  # no folder can be written
            cached = _numba.njit(cache=True, **options)(function)
            try:
                cached.compile(signature)
            except Exception:  # a damaged file, which may raise anything
                cached.recompile()
                cached.compile(signature)
            cached.disable_compile()
            return cached
    return _numba.njit(signature, **options)(function)
