"""A flow's drift and Jacobian at one point, for a solver outside this module."""

from collections.abc import Callable as _Callable
from functools import cache as _cache

import numpy as _np

from ..simd.caching import _compiled
from ..simd.rows import _Rows
from ..simd.tracing import _Floats, _on_rows, _run
from ..solvers.base import _SWITCH, _TIME
from ..solvers.equations import _Equations
from ..solvers.timed import _Timed


@_cache
def _at_one_point(method: _Callable[[_Rows], None]) -> _Callable[[_Floats], None]:
    operation = _on_rows(method, 1, 1)

    def run(rows: _Floats) -> None:
        _run(operation, rows, 0)

    return _compiled(run, f"_pointwise_{method.__name__}", "void(float64[::1])")


class _Pointwise(_Timed):
    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.slopes = self.reserve(model.states)
        self.entries = self.reserve(len(model.pattern))  # of the Jacobian

    def drift(self, rows: _Rows) -> None:
        rows[self.slopes] = self.call(rows, self.model.drift, rows[_TIME])

    def jacobian(self, rows: _Rows) -> None:
        rows[self.entries] = self.call(rows, self.model.jacobian, rows[_TIME])

    def at(self, parameters: _Floats) -> "_RightHandSide":
        return _RightHandSide(self, parameters)


class _RightHandSide:
    """The equations at some values of the parameters."""

    def __init__(self, solver: _Pointwise, parameters: _Floats) -> None:
        self.solver = solver
        self.rows = _np.zeros(solver.size)
        self.rows[solver.parameters] = parameters
        self.pattern = tuple(_np.array(solver.model.pattern, int).reshape(-1, 2).T)
        _at_one_point(solver.start)(self.rows)

    def smooth_until(self, t: float) -> float:
        """Take the switches as they stand from t on; returns the time of the next."""
        self.rows[_TIME] = t
        _at_one_point(self.solver.hold)(self.rows)
        return float(self.rows[_SWITCH])

    def computed(
        self, method: _Callable[[_Rows], None], t: float, states: _Floats, results: range
    ) -> _Floats:
        self.rows[_TIME] = t
        self.rows[self.solver.states.start : self.solver.states.stop] = states
        _at_one_point(method)(self.rows)
        return self.rows[results.start : results.stop].copy()

    def drift(self, t: float, states: _Floats) -> _Floats:
        return self.computed(self.solver.drift, t, states, self.solver.slopes)

    def jacobian(self, t: float, states: _Floats) -> _Floats:
        matrix = _np.zeros((len(states), len(states)))
        matrix[self.pattern] = self.computed(self.solver.jacobian, t, states, self.solver.entries)
        return matrix


_Model: _Equations  # the module defines it
_right_hand_side = _Pointwise(_Model).at
