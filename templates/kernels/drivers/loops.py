"""The two compiled loops that take jobs through a solver, a group of lanes at a time.

Both start each job, or with `resumed` take it from its row of `saved`. They leave it there at the
end, unless `saved` is empty.
"""

from collections.abc import Callable as _Callable
from functools import cache as _cache
from math import ceil as _round_up

import numba as _numba
import numpy as _np

from ..codes import _Coupling
from ..simd.caching import _compiled
from ..simd.internals import _leading_zeros, _lowest_bit
from ..simd.stages import _BLOCK
from ..simd.streams import _PATH_STRIDE, _STREAM_ROWS
from ..simd.tracing import _aligned, _Floats, _on_rows, _run, _Words
from ..solvers.base import (
    _BUDGET,
    _CAUSE,
    _COUPLING,
    _DIAGNOSTICS,
    _FAILED_AT,
    _LONGEST_STEP,
    _REACHED,
    _STEP,
    _TARGET,
    _TIME,
    _WORK,
    _Solver,
)
from ..solvers.fixed_step import _SLACK
from ..solvers.single.steps import _in_single
from .simulator import _Simulator
from .state import _ASKED_TO_STOP, _JOBS_DONE, _State

_FEW = 4  # so few jobs run quicker one by one than with idle lanes
_POLL_STEPS = 1024  # in lockstep, between two looks at `control`; a power of 2
_DIAGNOSTIC_COUNT = len(_DIAGNOSTICS)
_COARSE = int(_Coupling.COARSE)
_FINE = int(_Coupling.FINE)
_SIGNATURE = (
    "void(float64[:, ::1], uint64[:, ::1], uint64[::1], float64[:, ::1], int64, int64, "
    "uint64[:, ::1], boolean, float64, float64[::1], float64[:, :, ::1], int64, float64[:, ::1], "
    "float64[::1])"
)


@_numba.extending.register_jitable(_nrt=False)
def _load(
    rows: _Floats, words: _Words, lane: int, key: _Words, path: int, values: _Floats, at: int
) -> None:
    """Give a lane the seed of its path, and its inputs from the row `at` on."""
    for word in range(_STREAM_ROWS):
        words[word, lane] = key[word] + _np.uint64(path) * _np.uint64(_PATH_STRIDE)
    for k in range(len(values)):
        rows[at + k, lane] = values[k]


@_numba.extending.register_jitable(_nrt=False)
def _all_ended(rows: _Floats, lanes: int) -> bool:
    going = 0
    for lane in range(lanes):
        if not rows[_CAUSE, lane]:
            going += 1
    return going == 0


def _lockstep_loop(solver: _Solver, width: int) -> _Callable[..., None]:
    """Jobs go a block at a time, with equal steps between two outputs."""
    stride = _BLOCK if width > 1 else 1
    start, prepare, draw, merge, take_step = (
        _on_rows(method, width, stride, staged=True)
        for method in (solver.start, solver.prepare, solver.draw, solver.merge, solver.step)
    )
    narrow, widen, widen_variables = (
        _on_rows(x, width, stride, staged=True)
        for x in (solver.narrow, solver.widen, solver.widen_variables)
    )
    inputs_at = solver.initial.start
    states_at = solver.states.start
    kept_rows = solver.kept
    ends_early = solver.model.has_threshold

    def run(
        rows: _Floats,
        words: _Words,
        key: _Words,
        inputs: _Floats,
        first_path: int,
        paths: int,
        saved: _Words,
        resumed: bool,
        begin: float,
        times: _Floats,
        out: _Floats,
        offset: int,
        diagnostics: _Floats,
        control: _Floats,
    ) -> None:
        jobs = len(diagnostics)
        coarse = rows[_COUPLING, 0] == _COARSE
        fine = rows[_COUPLING, 0] == _FINE
        for first in range(0, jobs, stride):
            used = min(stride, jobs - first)
            lanes = (used + width - 1) // width * width
            for lane in range(lanes):
                job = first + min(lane, used - 1)  # spare lanes repeat the last job
                path = first_path + job % paths
                _load(rows, words, lane, key, path, inputs[job // paths], inputs_at)
                if resumed:
                    for row in range(kept_rows):
                        words[row, lane] = saved[job, row]
            if not resumed:
                _run(start, rows, lanes)
            _run(narrow, rows, lanes)
            now = begin
            step = rows[_STEP, 0]
            taken = int(rows[_WORK, 0])
            for k in range(len(times)):
                count = _round_up((times[k] - now) / rows[_LONGEST_STEP, 0] * (1.0 - _SLACK))
                if fine:
                    count *= 2
                if count and abs((times[k] - now) / count - step) > _SLACK * step:
                    step = (times[k] - now) / count
                    for lane in range(lanes):
                        rows[_STEP, lane] = step
                    _run(widen, rows, lanes)
                    _run(prepare, rows, lanes)
                    _run(narrow, rows, lanes)
                for lane in range(lanes):
                    rows[_TIME, lane] = now
                for _ in range(count):
                    if taken & 1 == 0:  # one draw serves two steps
                        if taken & (_POLL_STEPS - 1) == 0:
                            control[_JOBS_DONE] = first + used * rows[_TIME, 0] / times[-1]
                            if control[_ASKED_TO_STOP]:
                                return
                            if ends_early and _all_ended(rows, used):
                                break
                        for _ in range(2 if coarse else 1):
                            _run(draw, rows, lanes)
                            if coarse:
                                _run(merge, rows, lanes)
                    _run(take_step, (rows, taken & 1), lanes)
                    taken += 1
                now = times[k]
                _run(widen_variables, rows, lanes)
                for variable in range(len(out)):
                    for lane in range(used):
                        job_at = _np.uint64(offset + first + lane)  # unsigned: no wrapping around
                        out[variable, k, job_at] = rows[states_at + variable, lane]
            _run(widen, rows, lanes)
            for lane in range(used):
                rows[_WORK, lane] = taken
                for column in range(_DIAGNOSTIC_COUNT):
                    diagnostics[first + lane, column] = rows[_FAILED_AT + column, lane]
                for row in range(saved.shape[1]):
                    saved[first + lane, row] = words[row, lane]

    return run


def _timed_loop(solver: _Solver, width: int) -> _Callable[..., None]:
    """A lane whose path has ended takes the next job; the last few jobs finish one by one.

    Lanes proceed together until some come to a stop. Each of those is then served alone: it arrives,
    records its outputs, and departs or ends.
    """
    stride = _BLOCK if width > 1 else 1
    start, arrive, depart, advance_one = (
        _on_rows(method, 1, stride)
        for method in (solver.start, solver.arrive, solver.depart, solver.proceed)
    )
    restart_clock = _on_rows(solver.restart_clock, 1, stride)
    advance_all = _on_rows(solver.proceed, width, stride, staged=True)
    has_bounded_sums = solver.model.has_bounded_sums
    job_row = solver.size
    next_output_row = solver.size + 1
    inputs_at = solver.initial.start
    states_at = solver.states.start
    kept_rows = solver.kept

    def run(
        rows: _Floats,
        words: _Words,
        key: _Words,
        inputs: _Floats,
        first_path: int,
        paths: int,
        saved: _Words,
        resumed: bool,
        begin: float,
        times: _Floats,
        out: _Floats,
        offset: int,
        diagnostics: _Floats,
        control: _Floats,
    ) -> None:
        started = 0  # jobs
        running = 0
        recorded = 0  # outputs, of all jobs
        # A bit for each lane: whether it has a job, and whether it waits to be served, as all do now.
        live = 0
        stopped = -1 if width > 1 else 1
        while not control[_ASKED_TO_STOP]:
            while stopped:
                lane = _lowest_bit(stopped)
                arrived = False
                if not live >> lane & 1:
                    if started == len(diagnostics):
                        stopped &= stopped - 1  # clears the lowest bit, which is this lane's
                        continue
                    if resumed:
                        for row in range(kept_rows):
                            words[row, lane] = saved[started, row]
                        if has_bounded_sums:  # a sum that was full has room again
                            rows[_TARGET, lane] = begin
                            _run(restart_clock, rows, lane)
                        arrived = True
                    else:
                        path = first_path + started % paths
                        _load(rows, words, lane, key, path, inputs[started // paths], inputs_at)
                        _run(start, rows, lane)
                    rows[job_row, lane] = started
                    rows[next_output_row, lane] = 0
                    started += 1
                    running += 1
                    live |= 1 << lane
                job = int(rows[job_row, lane])
                k = int(rows[next_output_row, lane])
                if not arrived:
                    _run(arrive, rows, lane)
                while k < len(times) and times[k] <= rows[_REACHED, lane]:
                    for variable in range(len(out)):
                        out[variable, k, offset + job] = rows[states_at + variable, lane]
                    k += 1
                    recorded += 1
                if k < len(times):
                    rows[next_output_row, lane] = k
                    rows[_TARGET, lane] = times[k]
                    _run(depart, rows, lane)
                    if not rows[_CAUSE, lane]:
                        stopped &= stopped - 1
                        continue
                # The job has ended. Its lane stays stopped, so takes the next one.
                for column in range(_DIAGNOSTIC_COUNT):
                    diagnostics[job, column] = rows[_FAILED_AT + column, lane]
                for row in range(saved.shape[1]):
                    saved[job, row] = words[row, lane]
                running -= 1
                live ^= 1 << lane
                recorded += len(times) - k
            if not live:
                return
            control[_JOBS_DONE] = recorded / len(times)
            if width > 1 and running > _FEW:
                lanes = _BLOCK - _leading_zeros(live)
                while not stopped:
                    stopped = _run(advance_all, rows, lanes) & live
            else:
                lane = _lowest_bit(live)
                while not stopped:
                    stopped = _run(advance_one, rows, lane) << lane

    return run


@_cache
def _loop(solver: _Solver, width: int) -> _Callable[..., None]:
    name = f"{type(solver).__name__}_{width}"
    if solver.model.keeps_own_time and not solver.in_lockstep:
        return _compiled(_timed_loop(solver, width), name, _SIGNATURE)
    assert solver.in_lockstep
    return _compiled(_lockstep_loop(solver, width), name, _SIGNATURE)


class _LaneSimulator(_Simulator):
    """A state's memory is the solver's rows, as words (job, row)."""

    keeps_memory = False  # after its last advance too

    def width(self, solver: _Solver, run_size: int) -> int:
        return solver.width() if run_size > _FEW else 1

    def solver_for(self, precision: str) -> _Solver:
        return _in_single(self.solver) if precision == "single" else self.solver

    def compile(self, run_size: int, precision: str = "double") -> None:
        solver = self.solver_for(precision)
        _loop(solver, self.width(solver, run_size))

    def integrate(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        solver = self.solver_for(state.precision)
        self.compute(solver, self.width(solver, state.run_size), state, times, out, offset, control)

    def compute(
        self,
        solver: _Solver,
        width: int,
        state: _State,
        times: _Floats,
        out: _Floats,
        offset: int,
        control: _Floats,
    ) -> None:
        # The loop for paths that keep their own time has two rows of its own.
        rows = _aligned(solver.size + 2, _BLOCK if width > 1 else 1)
        rows[_LONGEST_STEP] = state.dt
        rows[_BUDGET] = state.budget
        rows[_COUPLING] = state.coupling
        solver.fill(rows)
        resumed = state.memory is not None
        if not resumed:
            kept_rows = solver.kept if self.keeps_memory or not state.ended else 0
            state.memory = _np.empty((state.jobs, kept_rows), _np.uint64)
        jobs = state.key, state.inputs, state.paths.start, len(state.paths)
        memory = state.memory, resumed, state.time
        results = out, offset, state.diagnostics
        _loop(solver, width)(rows, rows.view(_np.uint64), *jobs, *memory, times, *results, control)
