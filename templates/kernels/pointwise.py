"""A flow's drift and Jacobian at one point, for a solver outside this module."""

from functools import cache as _cache
from typing import Any as _Any

import numpy as _np

from .caching import _compiled
from .clocks import _Clocked
from .lanes import _Rows
from .loops import _SCHEMES, _do
from .scheme import _SWITCH, _TIME


class _Pointwise(_Clocked):
    def __init__(self, model: _Any) -> None:
        super().__init__(model)
        self.slopes, self.entries = self.take(model.states), self.take(len(model.pattern))

    def drift(self, rows: _Rows) -> None:
        rows[self.slopes] = self.call(rows, self.model.drift, rows[_TIME])

    def jacobian(self, rows: _Rows) -> None:
        rows[self.entries] = self.call(rows, self.model.jacobian, rows[_TIME])


@_cache
def _operation(name: str) -> _Any:
    def run(rows: _Any) -> None:
        _do("pointwise", name, 1, 1, rows, 0)

    return _compiled(run, f"_pointwise_{name}", "void(float64[::1])")


class _Equations:
    """The equations at some values of the parameters."""

    def __init__(self, parameters: _Any) -> None:
        self.scheme = scheme = _SCHEMES["pointwise"]
        self.rows = _np.zeros(scheme.size)
        self.rows[scheme.parameters] = parameters
        self.pattern = tuple(_np.array(scheme.model.pattern, int).reshape(-1, 2).T)
        _operation("start")(self.rows)

    def smooth_until(self, t: float) -> float:
        """Take the switches as they stand from t on; returns the time of the next."""
        self.rows[_TIME] = t
        _operation("hold")(self.rows)
        return float(self.rows[_SWITCH])

    def _computed(self, name: str, t: float, states: _Any, results: range) -> _Any:
        self.rows[_TIME], self.rows[self.scheme.states.start : self.scheme.states.stop] = t, states
        _operation(name)(self.rows)
        return self.rows[results.start : results.stop].copy()

    def drift(self, t: float, states: _Any) -> _Any:
        return self._computed("drift", t, states, self.scheme.slopes)

    def jacobian(self, t: float, states: _Any) -> _Any:
        matrix = _np.zeros((len(states), len(states)))
        matrix[self.pattern] = self._computed("jacobian", t, states, self.scheme.entries)
        return matrix
