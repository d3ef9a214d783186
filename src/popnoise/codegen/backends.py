"""The languages that modules can be written in."""

from collections.abc import Callable
from dataclasses import dataclass

from ..errors import PopnoiseError, unknown
from . import python
from .ir import Lowered


@dataclass(frozen=True)
class Backend:
    """`text` writes a module, which `needs` these packages and whose file ends in `suffix`."""

    text: Callable[[Lowered], str]
    suffix: str
    needs: str
    has_simulator: bool = False


DEFAULT_BACKEND = "numba"
BACKENDS = {
    "numba": Backend(python.for_numba, ".py", "NumPy and Numba", has_simulator=True),
    "numpy": Backend(python.for_numpy, ".py", "NumPy"),
}


def backend_named(name: str) -> Backend:
    if not isinstance(name, str) or name not in BACKENDS:
        raise PopnoiseError(unknown("backend", name, BACKENDS))
    return BACKENDS[name]
