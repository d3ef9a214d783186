"""Equations without noise: paths that turn out stiff, or to have a tiny state, are taken up again."""

from copy import copy as _copy

import numpy as _np

from ..codes import _Diagnostic, _Failure
from ..simd.tracing import _Flags, _Floats, _Integers, _Words
from ..solvers.base import _BUDGET, _CAUSE, _FAILED_AT, _LONGEST_STEP, _REACHED, _STEP, _TIME, _WORK
from ..solvers.flows.adaptive import _Adaptive
from ..solvers.flows.implicit import _Rosenbrock
from .loops import _LaneSimulator
from .state import _ASKED_TO_STOP, _JOBS_DONE, _State

_MOST_RERUNS = 8
# Tolerances of the implicit method, whose estimate is that of a lower order. A path that the explicit
# method could finish in `_AFFORDABLE_STEPS` keeps that method's accuracy.
_TIGHT_TOLERANCE = 1e-8
_LOOSE_TOLERANCE = 1e-6
_AFFORDABLE_STEPS = 3e5
# A path is run again if a step's error, as a share of the state's peak, exceeds both this multiple of
# the tolerance and the share below. An error under the last constant never counts.
_RERUN_TOLERANCES = 10
_RERUN_SHARE = 1e-7
_RERUN_LEAST_ERROR = 1e-290
# A rerun may take this multiple of the steps of the last run, and so many more. A state that is
# nothing but the rounding error of others has no size to be found, and would use up any budget.
_RERUN_WORK_FACTOR = 100
_RERUN_EXTRA_STEPS = 1e6


def _state_of_jobs(state: _State, jobs: _Integers, memory: _Words | None) -> _State:
    part = _copy(state)
    part.jobs = len(jobs)
    part.memory = memory
    part.diagnostics = state.diagnostics[jobs]
    return part


class _OdeSimulator(_LaneSimulator):
    keeps_memory = True

    def __init__(self, solver: _Adaptive) -> None:
        super().__init__(solver)
        self.explicit = solver
        self.implicit = _Rosenbrock(solver.model)

    def mark_as_stiff(self, path: _Floats, end: float, tolerance: float | None) -> None:
        """Clear the failure in the rows of a path. The first time, choose its new tolerance."""
        if not path[self.explicit.is_stiff]:
            steps_ahead = (max(end, path[_LONGEST_STEP]) - path[_TIME]) / path[_STEP]
            usual = _TIGHT_TOLERANCE if steps_ahead < _AFFORDABLE_STEPS else _LOOSE_TOLERANCE
            path[self.explicit.controller.tolerance] = tolerance or usual
        path[_CAUSE] = _Failure.NONE
        path[_FAILED_AT] = _np.nan
        path[self.explicit.is_stiff] = 1.0

    def integrate_once(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        """The implicit method goes on from where the explicit one has given a path up."""
        super().integrate(state, times, out, offset, control)
        rows = state.memory.view(float)
        done = control[_JOBS_DONE]
        for job in _np.flatnonzero(state.diagnostics[:, _Diagnostic.CAUSE] == _Failure.STIFF):
            self.mark_as_stiff(rows[job], times[-1], state.stiff_tolerance)
            first = _np.searchsorted(times, rows[job, _REACHED], "right")
            part = _state_of_jobs(state, _np.array([job]), state.memory[job : job + 1])
            rest = _np.empty((len(out), len(times) - first, 1))
            self.compute(self.implicit, 1, part, times[first:], rest, 0, control)
            out[:, first:, offset + job] = rest[..., 0]
            state.diagnostics[job] = part.diagnostics[0]
        control[_JOBS_DONE] = done

    def memory_at_start(self, state: _State, variables: int) -> _Words:
        fresh = _state_of_jobs(state, _np.arange(state.jobs), None)
        unused = _np.empty((variables, 1, state.jobs))
        super().integrate(fresh, _np.zeros(1), unused, 0, control=_np.zeros(2))
        memory: _Words = fresh.memory
        return memory

    def needs_rerun(self, rows: _Floats) -> _Flags:
        """For each path, whether it came through with an error that is large beside a state's peak."""
        controller = self.explicit.controller
        share = _np.maximum(_RERUN_TOLERANCES * rows[:, [controller.tolerance]], _RERUN_SHARE)
        allowed = share * rows[:, controller.peaks] + _RERUN_LEAST_ERROR
        inaccurate = (rows[:, controller.errors] > allowed).any(axis=1)
        needed: _Flags = inaccurate & (rows[:, _CAUSE] == _Failure.NONE)
        return needed

    def prepare_rerun(self, rows: _Floats, last_run: _Floats, budget: float) -> None:
        """Give the rows of some paths their scales and a budget, from their rows after the last run."""
        controller = self.explicit.controller
        peaks = last_run[:, controller.peaks]
        errors = last_run[:, controller.errors]
        rows[:, controller.scales] = _np.where(errors > 0, _np.maximum(peaks, errors), _np.inf)
        rows[:, controller.errors] = 0.0
        most_steps = _RERUN_WORK_FACTOR * last_run[:, _WORK] + _RERUN_EXTRA_STEPS
        rows[:, _BUDGET] = _np.minimum(budget, most_steps)

    def integrate(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        """A state that starts at zero has no size to measure its error by. If that error turns out
        large beside its peak, the path is run again with that peak as its scale.
        """
        before = None if state.memory is None else state.memory.copy()
        self.integrate_once(state, times, out, offset, control)
        jobs = _np.arange(state.jobs)
        for _ in range(_MOST_RERUNS):
            last_run = state.memory[jobs].view(float)
            doubtful = self.needs_rerun(last_run)
            if control[_ASKED_TO_STOP] or not doubtful.any():
                return
            if before is None:
                before = self.memory_at_start(state, len(out))
            jobs = jobs[doubtful]
            part = _state_of_jobs(state, jobs, before[jobs])
            rows = part.memory.view(float)
            self.prepare_rerun(rows, last_run[doubtful], state.budget)
            again = _np.empty((len(out), len(times), len(jobs)))
            self.integrate_once(part, times, again, 0, control)
            rows[:, _BUDGET] = state.budget
            # A path that has used up the budget of its rerun keeps its earlier result.
            finished = part.diagnostics[:, _Diagnostic.CAUSE] != _Failure.OVER_BUDGET
            jobs = jobs[finished]
            state.memory[jobs] = part.memory[finished]
            state.diagnostics[jobs] = part.diagnostics[finished]
            out[:, :, offset + jobs] = again[..., finished]
