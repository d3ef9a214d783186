"""What every simulator offers, whatever loop it runs."""

from collections.abc import Callable as _Callable

import numpy as _np

from ..codes import _Diagnostic
from ..evaluators.on_lanes import _evaluate_on_lanes
from ..simd.tracing import _Floats
from ..solvers.base import _Solver
from ..solvers.equations import _Equations
from .state import _ASKED_TO_STOP, _State
from .sums import _Sums


def _record_formulas(
    model: _Equations, state: _State, times: _Floats, variables: _Floats, out: _Floats
) -> None:
    columns = state.inputs.T[model.states :]
    # A parameter that is not swept stays a single number.
    parameters = [x[0] if (x == x[0]).all() else x.repeat(len(state.paths)) for x in columns]
    arguments = times[:, None], *variables, *parameters
    for k in range(model.recorded):
        out[k] = _evaluate_on_lanes((getattr(model, f"record_{k}"),), arguments)


class _Simulator:
    """Make a state, advance it, read it. A state that was copied goes on as the original would."""

    def __init__(self, solver: _Solver) -> None:
        self.solver = solver
        self.has_lanes = solver.has_lanes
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

    def record_variables(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        if self.solver.model.reset:
            return _Sums(self.solver, self.integrate).record(state, times, out, offset, control)
        return self.integrate(state, times, out, offset, control)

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
        model = self.solver.model
        times = _np.array(times, float)
        if state.ended or times[0] < state.time:
            raise ValueError(f"the state has ended, or is past t = {times[0]:g}; copy it earlier")
        count = model.states + model.drivers + model.known_drivers
        if out is None:
            out = _np.empty((count + model.recorded + len(model.observed), len(times), state.jobs))
        control = _np.zeros(2) if control is None else control
        state.ended = last
        self.record_variables(state, times, out[:count], offset, control)
        state.time = float(times[-1])
        state.ended = last or bool(control[_ASKED_TO_STOP])
        own = out[:, :, offset : offset + state.jobs]
        if self.observe and not control[_ASKED_TO_STOP]:
            self.observe(state, times, own[:count], own[count + model.recorded :])
        if model.recorded and not control[_ASKED_TO_STOP]:
            _record_formulas(model, state, times, own[:count], own[count:])
        for job in _np.flatnonzero(state.diagnostics[:, _Diagnostic.CAUSE]).tolist():
            failed = times >= state.diagnostics[job, _Diagnostic.FAILED_AT]
            out[:, failed & (times > 0), offset + job] = _np.nan
        return out

    def read(self, state: _State) -> _Floats:
        """The variables at the state's time, as (variable, job)."""
        return self.advance(state, _np.array([state.time]))[:, 0]
