"""The parts of Numba that are not its public interface, and may move between its releases."""

from typing import Any as _Any

import numba as _numba

_NUMBA_VERSIONS = "numba>=0.62,<0.69"


def _numba_mismatch(error: Exception) -> ImportError:
    return ImportError(
        f"this code cannot be compiled by Numba {_numba.__version__} ({type(error).__name__}: "
        f"{str(error).strip()[:200]}); it works with `pip install '{_NUMBA_VERSIONS}'`, and "
        "evaluators from `popnoise generate --backend numpy` need no Numba"
    )


try:
    from numba.core import cgutils as _cgutils
    from numba.core.codegen import get_host_cpu_features as _cpu_features
    from numba.cpython.unsafe.numbers import leading_zeros as _leading_zeros
    from numba.cpython.unsafe.numbers import trailing_zeros as _lowest_bit

    _ir: _Any = vars(_cgutils)["ir"]
except (ImportError, KeyError) as _error:
    raise _numba_mismatch(_error) from _error
