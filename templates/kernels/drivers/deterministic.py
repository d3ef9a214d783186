"""Equations without noise: paths that turn out stiff, or to have a tiny state, are taken up again."""

from copy import copy as _copy

import numpy as _np

from ..codes import _Diagnostic, _Failure
from ..simd.tracing import _Floats, _Integers, _Words
from ..solvers.base import _BUDGET, _CAUSE, _FAILED_AT, _LONGEST_STEP, _REACHED, _STEP, _TIME, _WORK
from ..solvers.flows.adaptive import _Adaptive
from ..solvers.flows.implicit import _Rosenbrock
from .loops import _LaneSimulator
from .state import _State

_MOST_PASSES = 8
# Of the implicit method, whose estimate is that of a lower order. A path that the explicit method
# could finish in `_AFFORDABLE` steps keeps that method's accuracy.
_TIGHT, _LOOSE, _AFFORDABLE = 1e-8, 1e-6, 3e5


def _some(state: _State, jobs: _Integers, memory: _Words) -> _State:
    part = _copy(state)
    part.jobs, part.memory, part.diagnostics = len(jobs), memory, state.diagnostics[jobs]
    return part


class _OdeSimulator(_LaneSimulator):
    keeps_memory = True

    def __init__(self, solver: _Adaptive) -> None:
        super().__init__(solver)
        self.explicit, self.implicit = solver, _Rosenbrock(solver.model)

    def with_stiff_paths(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        """The implicit method goes on from where the explicit one has given a path up."""
        super().integrate(state, times, out, offset, control)
        rows, done = state.memory.view(float), control[1]
        for job in _np.flatnonzero(state.diagnostics[:, _Diagnostic.CAUSE] == _Failure.STIFF):
            if not (own := rows[job])[self.explicit.is_stiff]:
                ahead = (max(times[-1], own[_LONGEST_STEP]) - own[_TIME]) / own[_STEP]
                usual = _TIGHT if ahead < _AFFORDABLE else _LOOSE
                own[self.explicit.controller.tolerance] = state.stiff_tolerance or usual
            rows[job, [_CAUSE, _FAILED_AT, self.explicit.is_stiff]] = _Failure.NONE, _np.nan, 1.0
            first = _np.searchsorted(times, rows[job, _REACHED], "right")
            part = _some(state, _np.array([job]), state.memory[job : job + 1])
            rest = _np.empty((len(out), len(times) - first, 1))
            self.compute(self.implicit, 1, part, times[first:], rest, 0, control)
            out[:, first:, offset + job], state.diagnostics[job] = rest[..., 0], part.diagnostics[0]
        control[1] = done

    def beginning(self, state: _State, variables: int) -> _Words:
        fresh = _some(state, _np.arange(state.jobs), state.memory)
        fresh.memory = None
        super().integrate(
            fresh, _np.zeros(1), _np.empty((variables, 1, state.jobs)), 0, _np.zeros(2)
        )
        memory: _Words = fresh.memory
        return memory

    def integrate(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        """A state that starts at zero has no size to measure its error by. If that error turns out
        large beside its peak, the path is redone with that peak as its scale.
        """
        before, controller = (
            None if state.memory is None else state.memory.copy(),
            self.explicit.controller,
        )
        self.with_stiff_paths(state, times, out, offset, control)
        jobs = _np.arange(state.jobs)
        for _ in range(_MOST_PASSES):
            rows = state.memory[jobs].view(float)
            peaks, errors = rows[:, controller.peaks], rows[:, controller.errors]
            allowed = _np.maximum(10 * rows[:, [controller.tolerance]], 1e-7)
            doubtful = (errors > allowed * peaks + 1e-290).any(axis=1) & (
                rows[:, _CAUSE] == _Failure.NONE
            )
            if control[0] or not doubtful.any():
                return
            before = self.beginning(state, len(out)) if before is None else before
            part = _some(state, jobs := jobs[doubtful], before[jobs])
            own, again = part.memory.view(float), _np.empty((len(out), len(times), len(jobs)))
            own[:, controller.scales] = _np.where(errors > 0, _np.maximum(peaks, errors), _np.inf)[
                doubtful
            ]
            own[:, controller.errors] = 0.0
            # A state that is nothing but the rounding error of others has no size to be found.
            own[:, _BUDGET] = _np.minimum(state.budget, 100 * rows[doubtful, _WORK] + 1e6)
            self.with_stiff_paths(part, times, again, 0, control)
            own[:, _BUDGET], fine = (
                state.budget,
                part.diagnostics[:, _Diagnostic.CAUSE] != _Failure.OVER_BUDGET,
            )
            jobs = jobs[fine]
            state.memory[jobs], state.diagnostics[jobs] = part.memory[fine], part.diagnostics[fine]
            out[:, :, offset + jobs] = again[..., fine]
