"""Vectors and matrices of formulas, evaluated at many points at once."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..numeric.grid import Array
from .cancellation import avoid_cancellation
from .evaluate import evaluate


class Table:
    """Arrays of formulas that are evaluated together; the zeros among them cost nothing."""

    def __init__(self, *arrays: Sequence[sp.Expr] | sp.MatrixBase) -> None:
        self._shapes = [getattr(array, "shape", (len(array),)) for array in arrays]
        entries = [entry for array in arrays for entry in array]
        self._places = [k for k, entry in enumerate(entries) if entry != 0]
        self._sizes = [math.prod(shape) for shape in self._shapes]
        self._formulas = [avoid_cancellation(entries[k]) for k in self._places]

    def __call__(self, values: Mapping[str, Any], count: int) -> list[Array]:
        flat = np.zeros((sum(self._sizes), count))
        for place, value in zip(self._places, evaluate(self._formulas, values), strict=True):
            flat[place] = value
        parts = zip(itertools.accumulate(self._sizes), self._sizes, self._shapes, strict=True)
        return [flat[end - size : end].T.reshape(count, *shape) for end, size, shape in parts]
