"""The points of a parameter sweep."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
