"""The points of a parameter sweep."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import PopnoiseError

Array = NDArray[Any]


@dataclass(frozen=True)
class Grid:
    """Every combination of the swept values, in C order. With no sweep there is one point."""

    axes: dict[str, Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def column(self, name: str) -> Array:
        """The value of a swept parameter at each point."""
        shape = [-1 if axis == name else 1 for axis in self.axes]
        return np.broadcast_to(self.axes[name].reshape(shape), self.shape).ravel()

    def describe(self, point: int) -> str:
        """' at a = 1, b = 2' for a message; empty with no sweep."""
        pairs = zip(self.axes.items(), np.unravel_index(point, self.shape or 1), strict=False)
        place = ", ".join(f"{name} = {values[k]:g}" for (name, values), k in pairs)
        return f" at {place}" if place else ""


def _memory() -> float:
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits) if len(limits) > 1 else 64e9


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, what would take most of the machine's memory."""
    if size > 1e8 and size > 0.8 * _memory():
        raise PopnoiseError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{_memory() / 1e9:,.1f} GB; {remedy}"
        )
