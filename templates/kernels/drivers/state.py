"""The state of a block of jobs, each a path at a point of a sweep."""

from collections.abc import Callable as _Callable
from copy import deepcopy as _deepcopy
from typing import Any as _Any

import numpy as _np

from ..codes import _Coupling, _Diagnostic
from ..evaluators.on_lanes import _evaluate_on_lanes
from ..simd.streams import _key
from ..simd.tracing import _Flags, _Floats
from ..solvers.base import _Solver
from .sums import _BEFORE_START, _History, _openings, _readings


class _State:
    """`memory` is the simulator's own; it is None until the first advance."""

    def __init__(
        self, seed: int, inputs: _Floats, paths: range, dt: float, budget: float, run_size: int
    ) -> None:
        self.key, self.inputs, self.paths = _key(seed), _np.array(inputs, float), paths
        self.dt, self.budget, self.jobs = dt, budget, len(inputs) * len(paths)
        self.run_size = run_size or self.jobs
        self.diagnostics = _np.zeros((self.jobs, len(_Diagnostic)))
        self.time, self.ended, self.coupling = 0.0, False, _Coupling.NONE
        self.precision = "double"
        self.stiff_tolerance: float | None = None  # in place of the implicit method's own
        self.memory: _Any = None
        self.sums: dict[int, _History] = {}  # of those that reset, by the number of the state
        self.last_row = _BEFORE_START
        self.is_row: _Flags | None = None  # for each time of the next advance; by default all are
        self.later = _np.zeros(0)  # the times at which paths will go on from a filter

    def copy(self) -> "_State":
        return _deepcopy(self)


class _Simulator:
    """Make a state, advance it, read it. A state that was copied goes on as the original would."""

    def __init__(self, solver: _Solver) -> None:
        self.solver, self.has_lanes = solver, solver.has_lanes
        self.observe: _Callable[[_State, _Floats, _Floats, _Floats], None] | None = None

    def compile(self, run_size: int, precision: str = "double") -> None:
        """Do now what the first advance in a run of so many jobs would do."""

    def start(
        self, seed: int, inputs: _Floats, paths: range, dt: float, budget: float, run_size: int = 0
    ) -> _State:
        """At t = 0. `inputs` has a row for each point: initial states, then parameters."""
        return _State(seed, inputs, paths, dt, budget, run_size)

    def integrate(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        raise NotImplementedError

    def integrate_with_sums(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        """Paths also stop where a window opens."""
        windows = self.solver.model.reset.items()
        openings = {k: _openings(times, x, state.last_row, state.is_row) for k, x in windows}
        ahead = [x[x >= state.time] for x in openings.values()]
        stops = _np.unique(_np.concatenate([times, *ahead]))
        running = _np.empty((len(out), len(stops), state.jobs))
        # A single would lose a small reading beside a large total, so totals are then kept here.
        in_parts = state.precision == "single"
        if in_parts:
            self.integrate_zeroing_sums(state, stops, None, running, control)
        else:
            self.integrate(state, stops, running, 0, control)
        if control[0]:
            return
        own = out[:, :, offset : offset + state.jobs]
        own[:] = running[:, _np.searchsorted(stops, times)]
        nothing = _History(_np.array([_BEFORE_START]), _np.zeros((1, state.jobs)))
        with _np.errstate(all="ignore"):  # a failed path holds anything
            for k, opened in openings.items():
                past = state.sums.get(k, nothing)
                totals = past.values[-1] + running[k].cumsum(axis=0) if in_parts else running[k]
                history = _History(_np.append(past.times, stops), _np.vstack([past.values, totals]))
                own[k] = _readings(history, times, opened)
                state.sums[k] = _History(history.times[[0, -1]], history.values[[0, -1]])
        state.last_row = times[-1]

    def integrate_with_bounded_sums(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        """Sums really return to zero at each row, since a bound acts on what they hold."""
        self.integrate_zeroing_sums(state, times, state.is_row, out[:, :, offset:], control)

    def integrate_zeroing_sums(
        self, state: _State, times: _Floats, at: _Flags | None, out: _Floats, control: _Floats
    ) -> None:
        sums = [self.solver.states[k] for k in self.solver.model.reset]
        values, done = _np.empty((len(out), 1, state.jobs)), control[1]
        state.ended = False
        for k, time in enumerate(times):
            control[1] = done
            self.integrate(state, times[k : k + 1], values, 0, control)
            if control[0]:
                return
            out[:, k, : state.jobs] = values[:, 0]
            state.time = time
            if at is None or at[k]:
                state.memory.view(float)[:, sums] = 0.0

    def advance(
        self,
        state: _State,
        times: _Floats,
        out: _Floats | None = None,
        offset: int = 0,
        control: _Floats | None = None,
        last: bool = False,
    ) -> _Floats:
        """Through the times, recording into `out[variable, time, offset + job]`.

        `control[0]` asks it to stop, which ends the state, and `control[1]` counts the jobs done.
        With `last`, the state is not kept for a later advance.
        """
        model, times = self.solver.model, _np.array(times, float)
        if state.ended or times[0] < state.time:
            raise ValueError(f"the state has ended, or is past t = {times[0]:g}; copy it earlier")
        count = model.states + model.drivers + model.known_drivers
        if out is None:
            out = _np.empty((count + model.recorded + len(model.observed), len(times), state.jobs))
        control, state.ended = _np.zeros(2) if control is None else control, last
        integrate = self.integrate_with_sums if model.reset else self.integrate
        if model.has_bounded_sums:
            integrate = self.integrate_with_bounded_sums
        integrate(state, times, out[:count], offset, control)
        state.time, state.ended = float(times[-1]), last or bool(control[0])
        jobs, columns = slice(offset, offset + state.jobs), state.inputs.T[model.states :]
        if self.observe and not control[0]:
            self.observe(state, times, out[:count, :, jobs], out[count + model.recorded :, :, jobs])
        for k in range(0 if control[0] else model.recorded):
            parameters = (
                x[0] if (x == x[0]).all() else x.repeat(len(state.paths)) for x in columns
            )
            arguments = times[:, None], *out[:count, :, jobs], *parameters
            out[count + k, :, jobs] = _evaluate_on_lanes(
                (getattr(model, f"record_{k}"),), arguments
            )
        for job in _np.flatnonzero(state.diagnostics[:, _Diagnostic.CAUSE]).tolist():
            failed = times >= state.diagnostics[job, _Diagnostic.FAILED_AT]
            out[:, failed & (times > 0), offset + job] = _np.nan
        return out

    def read(self, state: _State) -> _Floats:
        """The variables at the state's time, as (variable, job)."""
        return self.advance(state, _np.array([state.time]))[:, 0]
