"""A bootstrap particle filter (Gordon, Salmond and Smith 1993), compiled from end to end.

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
from ..drivers.state import _ASKED_TO_STOP, _BEFORE_START, _State
from ..simd.caching import _compiled
from ..simd.stages import _BLOCK
from ..simd.tracing import _aligned, _Floats, _Integers, _run, _Words
from ..solvers.base import _ALERTS, _BUDGET, _LONGEST_STEP, _REACHED, _TIME
from ..solvers.timed import _Timed
from .moving import _move_in_lockstep, _move_in_own_time, _Particles
from .weights import _SUMMARIES, _resample, _summarise
from .windows import _histories, _inherit_marks, _reset_plan, _reset_sum

_COMPILING_FILTER = _Lock()
_COLUMNS = len(_Column)
_TERM, _SAMPLE_SIZE, _FAILED, _FILTER_ALERTS = map(int, _Column)
_SPARE_PARENTS = 2  # resampling may write just past the last particle
_move: _Callable[..., None]  # of the filter that is being compiled
_FILTER_SIGNATURE = (
    "void(float64[:, ::1], uint64[:, ::1], uint64[::1], int64, float64[::1], float64[::1], "
    "float64[:, ::1], float64[::1], int64[::1], int64[::1], int64[:, :, ::1], "
    "int64[::1], float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1], "
    "uint32[::1], boolean, float64[:, ::1], float64[::1])"
)


def _filter_loop(layout: _Particles) -> _Callable[..., None]:
    """The filter for one solver, as a function for Numba to compile."""
    # Compiled code can read numbers and text from a closure, but no attributes of `layout`.
    solver = layout.solver
    stride = layout.stride
    summarised = layout.summarised
    observed = len(layout.counts)
    counts_at = layout.counts[0]
    inputs_at = solver.initial.start
    largest_row = layout.largest_log_weight
    failed_row = layout.failed
    weight_sum_row = layout.weight_sum
    squares_row = layout.squares
    take_counts = layout.operation(layout.take_counts)
    exponentiate = layout.operation(layout.exponentiate)
    move = _move_in_lockstep(layout) if solver.in_lockstep else _move_in_own_time(layout)
    # Cached machine code is linked by name, so each solver's needs its own.
    move.__qualname__ = f"_move{type(solver).__name__}"
    # A global, since Numba's cache never hits for a closure over code.
    globals()["_move"] = _numba.extending.register_jitable(_nrt=False)(move)

    def run(
        rows: _Floats,
        words: _Words,
        key: _Words,
        replicate: int,
        inputs: _Floats,
        times: _Floats,
        counts: _Floats,
        offsets: _Floats,
        carried: _Integers,
        reset: _Integers,
        actions: _Integers,
        owners: _Integers,
        marks: _Floats,
        stored: _Floats,
        results: _Floats,
        parents: _Words,
        detailed: bool,
        out: _Floats,
        control: _Floats,
    ) -> None:
        """At each time: move and weigh the particles, report to `out`, resample, and reset sums.

        `rows` is the block of lanes, and `words` the same memory as integers. `key` and the
        `replicate` seed its streams. `offsets` has the random number for each resampling.
        `stored` has the `carried` rows of every particle, and `results` their weights and the
        means of their observations. `reset`, `actions`, `owners` and `marks` are for the sums that
        start again; see `_reset_plan`. `stored` and `marks` each have two halves, which take turns
        as the old and the new.
        """
        weights = results[0]
        total = results.shape[1]
        for lane in range(stride):
            _load(rows, words, lane, key, replicate * stride + lane, inputs, inputs_at)
        for step in range(len(times)):
            if control[_ASKED_TO_STOP]:
                return
            for lane in range(stride):
                for k in range(observed):
                    rows[counts_at + k, lane] = counts[step, k]
            _run(take_counts, rows, stride)
            current = step % 2
            new = stored[current]
            now = times[step - 1] if step else _BEFORE_START
            _move(rows, carried, stored[1 - current], new, parents, results, now, times[step])
            _inherit_marks(marks[1 - current], marks[current], parents)

            # Weights are taken relative to the largest, so that they do not all underflow.
            largest = -_inf
            for lane in range(stride):
                largest = max(largest, rows[largest_row, lane])
            for lane in range(stride):
                rows[largest_row, lane] = largest
            for first in range(0, total, stride):
                _run(exponentiate, (rows, results, first), stride)

            failed = weight_sum = squares = 0.0
            alerts = 0
            for lane in range(stride):
                failed += rows[failed_row, lane]
                weight_sum += rows[weight_sum_row, lane]
                squares += rows[squares_row, lane]
                alerts |= int(rows[_ALERTS, lane])
            out[step, _TERM] = largest + _scalar_log(weight_sum / total)
            out[step, _SAMPLE_SIZE] = weight_sum * weight_sum / squares if largest > -_inf else 0.0
            out[step, _FAILED] = failed / total
            out[step, _FILTER_ALERTS] = alerts
            if detailed:
                for k in range(summarised + observed):
                    values = new[k] if k < summarised else results[1 + k - summarised]
                    _summarise(values, weights, weight_sum, out[step], _COLUMNS + _SUMMARIES * k)

            _resample(weights, weight_sum, offsets[step], parents)
            for k in range(len(reset)):
                _reset_sum(new[reset[k]], k, actions[step, k], marks[current], owners)

    return run


@_cache
def _compiled_filter(solver: _Timed) -> tuple[_Particles, _Callable[..., None]]:
    with _COMPILING_FILTER:
        layout = _Particles(solver)
        name = f"_filter{type(solver).__name__}"
        return layout, _compiled(_filter_loop(layout), name, _FILTER_SIGNATURE)


def _at_counts(out: _Floats, counted: _Integers) -> _Floats:
    """The rows of `out` that have counts, with the stops between them folded in.

    Particles that fail on the way to the opening of a window count towards the next count.
    """
    firsts = _np.append(0, counted[:-1] + 1)
    table = out[counted]
    table[:, _TERM] = _np.add.reduceat(out[:, _TERM], firsts)
    table[:, _FAILED] = _np.maximum.reduceat(out[:, _FAILED], firsts)
    return table


class _ParticleFilter:
    """Without noise there is one particle, which is the simulator's own path."""

    def __init__(self, simulator: _LaneSimulator, observer: _Observer) -> None:
        self.simulator = simulator
        self.observer = observer
        self.model = simulator.solver.model
        simulator.observe = observer.observe

    def compile(self, precision: str) -> tuple[_Particles, _Callable[..., None]]:
        return _compiled_filter(self.simulator.solver_for(precision))

    def _along_one_path(
        self, state: _State, times: _Floats, counts: _Floats, control: _Floats
    ) -> _Floats:
        """The table of `run`, for a model without noise."""
        model = self.model
        unobserved = _copy(self.simulator)
        unobserved.observe = None
        recorded = unobserved.advance(state, times, control=control)
        values = recorded[: model.states + model.known_drivers]
        *means, density = self.observer.densities(state, times, values, counts)[..., 0]
        failed = times >= state.diagnostics[0, _Diagnostic.FAILED_AT]
        density = _np.where(failed, -_inf, density)
        sample_size = density > -_inf
        alerts = _np.full(len(times), state.diagnostics[0, _Diagnostic.ALERTS])
        columns = [density, sample_size, failed, alerts]
        for value in (*values[: model.states, :, 0], *means):
            # The mean before the counts, the same mean after them, and a variance of 0.
            columns += [value, value, 0 * value]
        return _np.stack(columns, axis=1)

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
        layout, loop = self.compile(state.precision)
        model = self.model
        blocks = (particles + _BLOCK - 1) // _BLOCK  # rounded up
        total = blocks * _BLOCK
        rows = _aligned(layout.size, layout.stride)
        rows[_LONGEST_STEP] = state.dt
        rows[_BUDGET] = state.budget
        layout.solver.fill(rows)
        stored = _aligned(2 * len(layout.carried), total).reshape(2, -1, total)
        results = _aligned(1 + len(model.observed), total)
        parents = _np.zeros(total + _SPARE_PARENTS, _np.uint32)

        plan = _reset_plan(model.reset, times, state)
        stops = plan.stops
        counted = _np.searchsorted(stops, times)
        counts_at_stops = _np.full((len(stops), counts.shape[1]), _np.nan)
        counts_at_stops[counted] = counts
        marks = _np.zeros((2, len(plan.owners), total))
        summaries = _SUMMARIES * (layout.summarised + len(model.observed)) if detailed else 0
        out = _np.zeros((len(stops), _COLUMNS + summaries))
        offsets = _np.random.default_rng([*state.key, state.paths.start]).random(len(stops))
        loop(
            rows,
            rows.view(_np.uint64),
            ~state.key,  # inverted, so the streams differ from a simulation's with the same seed
            state.paths.start,
            state.inputs[0],
            stops,
            counts_at_stops,
            offsets,
            _np.array(layout.carried),
            _np.array(list(model.reset), int),
            plan.actions,
            plan.owners,
            marks,
            stored,
            results,
            parents,
            detailed,
            out,
            control,
        )
        state.time = times[-1]
        if detailed:
            last = (len(stops) - 1) % 2
            state.memory = stored[last][:, parents[:total]]
            state.sums = _histories(plan, marks[last][:, parents[:total]])
        return _at_counts(out, counted)

    def continued(self, filtered: _State, fresh: _State) -> _State:
        """A state of the simulator, whose paths start from particles that `run` has left."""
        layout, _ = self.compile(filtered.precision)
        stored = filtered.memory
        self.simulator.advance(fresh, _np.zeros(1))  # allocates `fresh.memory`
        # Choices are drawn from path 0 on, so a path gets the same particle in any block.
        choices = _np.random.default_rng([*fresh.key])
        picked = choices.integers(stored.shape[1], size=fresh.paths.stop)[fresh.paths.start :]
        rows = fresh.memory.view(float)
        rows[:, layout.carried] = stored[:, picked].T
        rows[:, _TIME] = rows[:, _REACHED] = filtered.time
        rows[:, _BUDGET] = fresh.budget
        fresh.time = fresh.last_row = filtered.time
        fresh.sums = {k: x._replace(values=x.values[:, picked]) for k, x in filtered.sums.items()}
        return fresh
