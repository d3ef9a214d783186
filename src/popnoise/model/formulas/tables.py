"""Vectors and matrices of formulas, evaluated at many points at once."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ...numeric.grid import Array
from ...numeric.intervals import Interval
from .cancellation import avoid_cancellation
from .evaluate import enclose, evaluate, evaluate_precisely


class Table:
    """Arrays of formulas that are evaluated together; the zeros among them cost nothing."""

    def __init__(self, *arrays: Sequence[sp.Expr] | sp.MatrixBase) -> None:
        self._shapes = [getattr(array, "shape", (len(array),)) for array in arrays]
        # All arrays are laid end to end, row by row; an entry goes by its place in that order.
        self._ends = list(itertools.accumulate(map(math.prod, self._shapes), initial=0))
        self._entries: dict[int, sp.Expr] = {}
        for start, array in zip(self._ends, arrays, strict=False):
            if isinstance(array, sp.MatrixBase):
                self._entries |= {
                    start + i * array.cols + j: x for (i, j), x in array.todok().items()
                }
            else:
                self._entries |= {start + k: sp.S(x) for k, x in enumerate(array) if x != 0}

    @functools.cached_property
    def _formulas(self) -> list[sp.Expr]:
        return list(map(avoid_cancellation, self._entries.values()))

    def _arranged(self, values: Sequence[Any], count: int, kind: type = float) -> list[Array]:
        """The arrays, each with a first axis for the `count` points, from the entries' values."""
        flat: Array = np.zeros((self._ends[-1], count), kind)
        for place, value in zip(self._entries, values, strict=True):
            flat[place] = value
        parts = zip(itertools.pairwise(self._ends), self._shapes, strict=True)
        return [flat[start:end].T.reshape(count, *shape) for (start, end), shape in parts]

    def __call__(self, values: Mapping[str, Any], count: int) -> list[Array]:
        return self._arranged(evaluate(self._formulas, values), count)

    def enclosures(self, values: Mapping[str, Any], count: int) -> list[Interval]:
        results = enclose(self._formulas, values)
        lows = self._arranged([x.low for x in results], count)
        highs = self._arranged([x.high for x in results], count)
        return list(map(Interval, lows, highs))

    def precisely(self, values: Mapping[str, Any]) -> list[Array]:
        """At one point, as arrays of mpmath numbers."""
        results = evaluate_precisely(self._formulas, values)
        return [array[0] for array in self._arranged(results, count=1, kind=object)]
