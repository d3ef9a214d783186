"""A bootstrap particle filter with systematic resampling, compiled from end to end.

Particles pass through one block of lanes, whose random streams stay with the lanes. The block has
one size on every machine, so the result depends on the seed alone.
"""

from collections.abc import Callable as _Callable
from copy import copy as _copy
from functools import cache as _cache
from math import inf as _inf
from math import log as _scalar_log
from threading import Lock as _Lock

import numba as _numba
import numpy as _np

from ..codes import _Column, _Diagnostic
from ..drivers.loops import _LaneSimulator, _load
from ..drivers.observing import _Observer
from ..drivers.state import _State
from ..simd.caching import _compiled
from ..simd.stages import _BLOCK
from ..simd.tracing import _aligned, _Floats, _Integers, _run, _Words
from ..solvers.base import _ALERTS, _BUDGET, _LONGEST_STEP, _REACHED, _TIME
from ..solvers.timed import _Timed
from .moving import _move_in_lockstep, _move_in_own_time, _Particles
from .weights import _resample, _summarise
from .windows import _histories, _inherit_marks, _reset_plan, _reset_sum

_COMPILING_FILTER, _COLUMNS = _Lock(), len(_Column)
_TERM, _SAMPLE_SIZE, _FAILED, _FILTER_ALERTS = map(int, _Column)
_move: _Callable[..., None]  # of the filter that is being compiled
_FILTER_SIGNATURE = (
    "void(float64[:, ::1], uint64[:, ::1], uint64[::1], int64, float64[::1], float64[::1], "
    "float64[:, ::1], float64[::1], int64[::1], int64[::1], int64[:, :, ::1], "
    "int64[::1], float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1], "
    "uint32[::1], boolean, float64[:, ::1], float64[::1])"
)


def _filter_loop(layout: _Particles) -> _Callable[..., None]:
    solver, stride, shown, counts_at = layout.solver, layout.stride, layout.shown, layout.counts[0]
    top_row, failed_row, mass_row, squares_row = (
        layout.top,
        layout.failed,
        layout.mass,
        layout.squares,
    )
    take_counts, exponentiate = (
        layout.operation(layout.take_counts),
        layout.operation(layout.exponentiate),
    )
    inputs_at, observed = solver.initial.start, len(layout.counts)
    move = (_move_in_lockstep if solver.in_lockstep else _move_in_own_time)(layout)
    # Cached machine code is linked by name, so each solver's needs its own.
    move.__qualname__ = f"_move{type(solver).__name__}"
    # A global, since Numba's cache never hits for a closure over code.
    globals()["_move"] = _numba.extending.register_jitable(_nrt=False)(move)

    def run(
        rows: _Floats,
        words: _Words,
        key: _Words,
        number: int,
        inputs: _Floats,
        times: _Floats,
        counts: _Floats,
        offsets: _Floats,
        carried: _Integers,
        reset: _Integers,
        actions: _Integers,
        owners: _Integers,
        marks: _Floats,
        clouds: _Floats,
        results: _Floats,
        parents: _Words,
        detailed: bool,
        out: _Floats,
        control: _Floats,
    ) -> None:
        weights, total = results[0], results.shape[1]
        for lane in range(stride):
            _load(rows, words, lane, key, number * stride + lane, inputs, inputs_at)
        for step in range(len(times)):
            if control[0]:
                return
            for lane in range(stride):
                for k in range(observed):
                    rows[counts_at + k, lane] = counts[step, k]
            _run(take_counts, rows, stride)
            old, new = clouds[1 - (step & 1)], clouds[step & 1]
            now = times[step - 1] if step else -1.0
            _move(rows, carried, old, new, parents, results, now, times[step])
            _inherit_marks(marks[1 - (step & 1)], marks[step & 1], parents)
            top, failed, mass, squares, alerts = -_inf, 0.0, 0.0, 0.0, 0
            for lane in range(stride):
                top = max(top, rows[top_row, lane])
            for lane in range(stride):
                rows[top_row, lane] = top
            for first in range(0, total, stride):
                _run(exponentiate, (rows, results, first), stride)
            for lane in range(stride):
                failed, mass = failed + rows[failed_row, lane], mass + rows[mass_row, lane]
                squares += rows[squares_row, lane]
                alerts |= int(rows[_ALERTS, lane])
            out[step, _TERM] = top + _scalar_log(mass / total)
            out[step, _SAMPLE_SIZE] = mass * mass / squares if top > -_inf else 0.0
            out[step, _FAILED], out[step, _FILTER_ALERTS] = failed / total, alerts
            for k in range((shown + observed) * detailed):
                values = new[k] if k < shown else results[1 + k - shown]
                _summarise(values, weights, mass, out[step], _COLUMNS + 3 * k)
            _resample(weights, mass, offsets[step], parents)
            for k in range(len(reset)):
                _reset_sum(new[reset[k]], k, actions[step, k], marks[step & 1], owners)

    return run


@_cache
def _compiled_filter(solver: _Timed) -> tuple[_Particles, _Callable[..., None]]:
    with _COMPILING_FILTER:
        layout, name = _Particles(solver), f"_filter{type(solver).__name__}"
        return layout, _compiled(_filter_loop(layout), name, _FILTER_SIGNATURE)


class _ParticleFilter:
    """Without noise there is one particle, which is the simulator's own path."""

    def __init__(self, simulator: _LaneSimulator, observer: _Observer) -> None:
        self.simulator, self.observer = simulator, observer
        simulator.observe, self.model = observer.observe, simulator.solver.model

    def compile(self, precision: str) -> tuple[_Particles, _Callable[..., None]]:
        return _compiled_filter(self.simulator.solver_for(precision))

    def _along_one_path(
        self, state: _State, times: _Floats, counts: _Floats, control: _Floats
    ) -> _Floats:
        quiet, model = _copy(self.simulator), self.model
        quiet.observe = None
        values = quiet.advance(state, times, control=control)[: model.states + model.known_drivers]
        *means, density = self.observer.densities(state, times, values, counts)[..., 0]
        failed = times >= state.diagnostics[0, _Diagnostic.FAILED_AT]
        columns = [x for y in (*values[: model.states, :, 0], *means) for x in (y, y, 0 * y)]
        density = _np.where(failed, -_inf, density)
        alerts = _np.full(len(times), state.diagnostics[0, _Diagnostic.ALERTS])
        return _np.stack([density, density > -_inf, failed, alerts, *columns], axis=1)

    def run(
        self,
        state: _State,
        times: _Floats,
        counts: _Floats,
        particles: int,
        detailed: bool,
        control: _Floats,
    ) -> _Floats:
        """As `ParticleFilter` in popnoise's `runtime/interface.py` describes."""
        if not particles:
            return self._along_one_path(state, times, counts, control)
        (layout, loop), model = self.compile(state.precision), self.model
        rows, total = _aligned(layout.size, layout.stride), -(-particles // _BLOCK) * _BLOCK
        rows[_LONGEST_STEP], rows[_BUDGET] = state.dt, state.budget
        layout.solver.fill(rows)
        clouds = _aligned(2 * len(layout.carried), total).reshape(2, -1, total)
        results, parents = (
            _aligned(1 + len(model.observed), total),
            _np.zeros(total + 2, _np.uint32),
        )
        plan = _reset_plan(model.reset, times, state)
        stops, counted = plan.stops, _np.searchsorted(plan.stops, times)
        at_stops = _np.full((len(stops), counts.shape[1]), _np.nan)
        at_stops[counted] = counts
        marks = _np.zeros((2, len(plan.owners), total))
        summaries = 3 * (layout.shown + len(model.observed)) if detailed else 0
        out = _np.zeros((len(stops), _COLUMNS + summaries))
        offsets = _np.random.default_rng([*state.key, state.paths.start]).random(len(stops))
        given = ~state.key, state.paths.start, state.inputs[0], stops, at_stops, offsets
        sums = _np.array(list(model.reset), int), plan.actions, plan.owners, marks
        memory = _np.array(layout.carried), *sums, clouds, results, parents
        loop(rows, rows.view(_np.uint64), *given, *memory, detailed, out, control)
        state.time, last = times[-1], (len(stops) - 1) & 1
        if detailed:
            state.memory = clouds[last][:, parents[:total]]
            state.sums = _histories(plan, marks[last][:, parents[:total]])
        # Particles that fail on the way to an opening count towards the next count.
        firsts, table = _np.append(0, counted[:-1] + 1), out[counted]
        table[:, _TERM] = _np.add.reduceat(out[:, _TERM], firsts)
        table[:, _FAILED] = _np.maximum.reduceat(out[:, _FAILED], firsts)
        return table

    def continued(self, filtered: _State, fresh: _State) -> _State:
        """A state of the simulator, whose paths start from particles that `run` has left."""
        (layout, _), cloud = self.compile(filtered.precision), filtered.memory
        self.simulator.advance(fresh, _np.zeros(1))
        choices = _np.random.default_rng([*fresh.key])
        picked = choices.integers(cloud.shape[1], size=fresh.paths.stop)[fresh.paths.start :]
        rows = fresh.memory.view(float)
        rows[:, layout.carried] = cloud[:, picked].T
        rows[:, _TIME] = rows[:, _REACHED] = fresh.time = fresh.last_row = filtered.time
        rows[:, _BUDGET] = fresh.budget
        fresh.sums = {k: x._replace(values=x.values[:, picked]) for k, x in filtered.sums.items()}
        return fresh
