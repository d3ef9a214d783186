"""Handing lane code to Numba."""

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
