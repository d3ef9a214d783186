"""Compiling with Numba's cache, where that works."""

import sys as _sys
from collections.abc import Callable as _Callable
from contextlib import suppress as _suppress
from typing import Any as _Any

import numba as _numba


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
