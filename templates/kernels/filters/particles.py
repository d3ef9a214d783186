"""A bootstrap particle filter with systematic resampling, compiled from end to end.

Particles pass through one group of lanes, whose random streams stay with the lanes. The group has
one width on every machine, so the result depends on the seed alone.
"""

from collections.abc import Callable as _Callable
from copy import copy as _copy
from functools import cache as _cache
from math import ceil as _round_up
from math import inf as _inf
from math import log as _scalar_log
from threading import Lock as _Lock

import numba as _numba
import numpy as _np

from ..codes import _Diagnostic, _Failure
from ..drivers.loops import _LaneSimulator, _load
from ..drivers.observing import _Observer, _weighed
from ..drivers.state import _State
from ..simd.caching import _compiled
from ..simd.elementary import _exp, _max
from ..simd.internals import _lowest_bit
from ..simd.lanes import _WORD, _Code, _Rows, _where
from ..simd.laws import _log_factorial
from ..simd.tracing import _aligned, _Floats, _Integers, _name_of, _on_rows, _register, _run, _Words
from ..solvers.base import (
    _BUDGET,
    _CAUSE,
    _LONGEST_STEP,
    _REACHED,
    _STEP,
    _TARGET,
    _TIME,
    _WORK,
    _Solver,
)
from ..solvers.fixed_step import _SLACK
from ..solvers.timed import _Timed

_PARTICLE_GROUP, _COMPILING_FILTER = 32, _Lock()
_move: _Callable[
    ..., None
]  # the way in which the filter that is being compiled moves its particles
_FILTER_SIGNATURE = (
    "void(float64[:, ::1], uint64[:, ::1], uint64[::1], int64, float64[::1], float64[::1], "
    "float64[:, ::1], float64[::1], int64[::1], int64[::1], float64[:, :, ::1], float64[:, ::1], "
    "uint32[::1], boolean, float64[:, ::1], float64[::1])"
)


@_numba.extending.register_jitable(_nrt=False, fastmath={"reassoc"})
def _sum_of_products(a: _Floats, b: _Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@_numba.extending.register_jitable(_nrt=False, fastmath={"reassoc"})
def _summarise(values: _Floats, weights: _Floats, mass: float, out: _Floats, at: int) -> None:
    """The mean before the counts, and the mean and the variance after them."""
    before = after = scatter = known = 0.0
    for k in range(len(weights)):
        finite = abs(values[k]) < _inf
        x = values[k] if finite else 0.0
        before, after, known = before + x, after + weights[k] * x, known + (1.0 if finite else 0.0)
    mean = after / mass
    for k in range(len(weights)):
        gap = values[k] - mean if weights[k] > 0 else 0.0
        scatter += weights[k] * gap * gap
    out[at], out[at + 1], out[at + 2] = before / known, mean, scatter / mass


@_numba.extending.register_jitable(_nrt=False, fastmath={"reassoc"})
def _share_failed(causes: _Floats) -> float:
    count = 0.0
    for k in range(len(causes)):
        count += 1.0 if causes[k] != 0 else 0.0
    return count / len(causes)


@_numba.extending.register_jitable(_nrt=False)
def _resample(weights: _Floats, mass: float, place: float, parents: _Words) -> None:
    """Each particle writes its number where its first copy goes; a running maximum fills the rest."""
    scale, parent = len(weights) / mass, _np.uint32(0)
    for k in range(len(parents)):
        parents[k] = 0
    for k in range(len(weights)):
        parents[_np.uint64(_np.int64(place))] = k
        place += weights[k] * scale
    for k in range(len(weights)):
        parents[k] = parent = max(parent, parents[k])


def _shown(solver: _Solver) -> int:
    """The variables that are summarised: not the drivers of a map, which last one step."""
    return solver.model.states + solver.model.drivers * (not solver.model.in_whole_steps)


def _filter_loop(solver: _Solver, width: int) -> _Callable[..., None]:
    observed, size, lockstep = len(solver.model.observed), solver.size, solver.in_lockstep
    counts_at, factorials_at, results_at, top_row, index_row = (
        size,
        size + observed,
        size + 2 * observed,
        size + 3 * observed + 1,
        size + 3 * observed + 2,
    )
    inputs_at, shown = solver.initial.start, _shown(solver)
    variables = solver.held.stop - solver.states.start

    def weigh(address: _Code, _: _Code) -> None:
        rows = _Rows(address, _WORD(width))
        given = rows[range(counts_at, factorials_at)], rows[range(factorials_at, results_at)]
        density, rows[range(results_at + 1, top_row)] = _weighed(solver, rows, *given)
        rows[results_at] = density = _where(rows[_CAUSE] == _Failure.NONE, density, -_inf)
        rows[top_row] = _max(rows[top_row], density)

    def take_counts(address: _Code, _: _Code) -> None:
        rows = _Rows(address, _WORD(width))
        rows[range(factorials_at, results_at)] = map(
            _log_factorial, rows[range(counts_at, factorials_at)]
        )
        rows[top_row] = -_inf

    def exponentiate(address: _Code, _: _Code) -> None:
        rows = _Rows(address, _WORD(width))
        rows[0] = _where(rows[0] > -700.0, _exp(_max(rows[0], -700.0)), 0.0)

    def one_step(address: _Code, parity: _Code) -> None:
        solver.step(_Rows(address, _WORD(width)), parity, afresh=True)

    name = _name_of(solver.start)
    weigh_all, exp_all, count_all = (
        _register(f"{name} {x.__name__}", x, width) for x in (weigh, exponentiate, take_counts)
    )
    start = _on_rows(solver.start, width if lockstep else 1, width)
    prepare, draw, advance = (
        _on_rows(x, width, width) for x in (solver.prepare, solver.draw, solver.advance)
    )
    arrive, depart, restart = (
        _on_rows(x, 1, width) for x in (solver.arrive, solver.depart, solver.restart_clock)
    )
    take_step = _register(f"{name} step afresh", one_step, width)

    @_numba.extending.register_jitable(_nrt=False)
    def move_in_lockstep(
        rows: _Floats,
        carried: _Integers,
        old: _Floats,
        new: _Floats,
        parents: _Words,
        now: float,
        end: float,
    ) -> None:
        """`now` is negative at the start."""
        begin, taken = max(now, 0.0), int(rows[_WORK, 0])
        count = _round_up((end - begin) / rows[_LONGEST_STEP, 0] * (1.0 - _SLACK))
        for first in range(0, new.shape[1], width):
            if now < 0:
                _run(start, rows, 0)
            for k in range(len(carried) * (now >= 0)):
                source, target = old[k], rows[carried[k]]
                for lane in range(width):
                    target[lane] = source[parents[_np.uint64(first + lane)]]
            for lane in range(width):
                rows[_TIME, lane], rows[_STEP, lane] = begin, (end - begin) / max(count, 1)
            if now < 0 or first == 0:
                _run(prepare, rows, 0)
            for _ in range(count):
                if taken & 1 == 0:
                    _run(draw, rows, 0)
                _run(take_step, rows, taken & 1)
                taken += 1
            for k in range(len(carried)):
                source, target = rows[carried[k]], new[k, first:]
                for lane in range(width):
                    target[lane] = source[lane]
        rows[_WORK, 0] = taken

    @_numba.extending.register_jitable(_nrt=False)
    def move_in_own_time(
        rows: _Floats,
        carried: _Integers,
        old: _Floats,
        new: _Floats,
        parents: _Words,
        now: float,
        end: float,
    ) -> None:
        """A lane whose particle has arrived takes the next."""
        started, live, stopped = 0, 0, (1 << width) - 1
        while True:
            while stopped:
                lane = _lowest_bit(stopped)
                loaded = not live >> lane & 1
                if loaded and started == new.shape[1]:
                    stopped &= stopped - 1
                    continue
                if loaded:
                    for k in range(len(carried) * (now >= 0)):
                        rows[carried[k], lane] = old[k, parents[started]]
                    _run(restart, rows, lane)
                    if now < 0:
                        _run(start, rows, lane)
                    rows[index_row, lane], started, live = started, started + 1, live | 1 << lane
                if now < 0 or not loaded:
                    _run(arrive, rows, lane)
                rows[_TARGET, lane] = end
                if end > rows[_REACHED, lane]:
                    _run(depart, rows, lane)
                if end > rows[_REACHED, lane] and not rows[_CAUSE, lane]:
                    stopped &= stopped - 1
                    continue
                for k in range(len(carried)):
                    new[k, int(rows[index_row, lane])] = rows[carried[k], lane]
                live ^= 1 << lane
            if not live:
                return
            while not stopped:
                stopped = _run(advance, rows, 0) & live

    # A global, since Numba's cache never hits for a closure over code.
    globals()["_move"] = move_in_lockstep if lockstep else move_in_own_time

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
        particles: _Floats,
        results: _Floats,
        parents: _Words,
        detailed: bool,
        out: _Floats,
        control: _Floats,
    ) -> None:
        weights, total = results[0], results.shape[1]
        for lane in range(width):
            _load(rows, words, lane, key, number * width + lane, inputs, inputs_at)
        for step in range(len(times)):
            if control[0]:
                return
            new, top = particles[step & 1], -_inf
            now = times[step - 1] if step else -1.0
            _move(rows, carried, particles[1 - (step & 1)], new, parents, now, times[step])
            for lane in range(width):
                rows[_TIME, lane] = times[step]
                for k in range(observed):
                    rows[counts_at + k, lane] = counts[step, k]
            _run(count_all, rows, 0)
            for first in range(0, total, width):
                for k in range(variables + 1):
                    source, target = new[k, first:], rows[carried[k]]
                    for lane in range(width):
                        target[lane] = source[lane]
                _run(weigh_all, rows, 0)
                for k in range(1 + observed * detailed):
                    source, target = rows[results_at + k], results[k, first:]
                    for lane in range(width):
                        target[lane] = source[lane]
            for lane in range(width):
                top = max(top, rows[top_row, lane])
            for k in range(total):
                weights[k] = weights[k] - top if top > -_inf else 0.0
            for first in range(0, total, width):
                _run(exp_all, weights[first:], 0)
            mass = _sum_of_products(weights, results[-1])
            out[step, 0] = top + _scalar_log(mass / total)
            out[step, 1] = mass * mass / _sum_of_products(weights, weights) if top > -_inf else 0.0
            for k in range((shown + observed) * detailed):
                _summarise(
                    new[k] if k < shown else results[1 + k - shown],
                    weights,
                    mass,
                    out[step],
                    3 + 3 * k,
                )
            out[step, 2] = _share_failed(new[variables]) if detailed else 0.0
            _resample(weights, mass, offsets[step], parents)
            for k in range(len(reset)):
                for particle in range(total):
                    new[reset[k], particle] = 0.0

    return run


@_cache
def _compiled_filter(solver: _Solver, width: int) -> _Callable[..., None]:
    with _COMPILING_FILTER:
        return _compiled(
            _filter_loop(solver, width), f"_filter{type(solver).__name__}", _FILTER_SIGNATURE
        )


class _ParticleFilter:
    """Without noise there is one particle, which is the simulator's own path."""

    def __init__(self, simulator: _LaneSimulator, observer: _Observer) -> None:
        self.simulator, self.observer = simulator, observer
        simulator.observe, solver = observer.observe, simulator.solver
        assert isinstance(solver, _Timed)
        self.solver, self.width = solver, _PARTICLE_GROUP if solver.has_lanes else 1
        first = [*range(solver.states.start, solver.held.stop), _CAUSE]
        others = solver.events.previous if solver.in_lockstep else range(4, solver.size)
        self.carried = _np.array([*first, *(row for row in others if row not in first)])

    def compile(self) -> None:
        _compiled_filter(self.solver, self.width)

    def _along_one_path(
        self, state: _State, times: _Floats, counts: _Floats, control: _Floats
    ) -> _Floats:
        quiet, model = _copy(self.simulator), self.solver.model
        quiet.observe = None
        values = quiet.advance(state, times, control=control)[: model.states + model.square_count]
        *means, density = self.observer.densities(state, times, values, counts)[..., 0]
        failed = times >= state.diagnostics[0, _Diagnostic.FAILED_AT]
        columns = [x for y in (*values[: model.states, :, 0], *means) for x in (y, y, 0 * y)]
        density = _np.where(failed, -_inf, density)
        return _np.stack([density, density > -_inf, failed, *columns], axis=1)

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
        solver, model, total = (
            self.solver,
            self.solver.model,
            -(-particles // _PARTICLE_GROUP) * _PARTICLE_GROUP,
        )
        rows = _aligned(solver.size + 3 * len(model.observed) + 3, self.width)
        rows[_LONGEST_STEP], rows[_BUDGET] = state.dt, state.budget
        solver.fill(rows)
        cloud, parents = _np.empty((2, len(self.carried), total)), _np.zeros(total + 2, _np.uint32)
        results = _np.ones((len(model.observed) + 2, total))
        out = _np.zeros((len(times), 3 + 3 * (_shown(solver) + len(model.observed)) * detailed))
        offsets = _np.random.default_rng([*state.key, state.paths.start]).random(len(times))
        given = ~state.key, state.paths.start, state.inputs[0], times, counts, offsets
        memory = self.carried, _np.array(model.reset, int), cloud, results, parents
        _compiled_filter(solver, self.width)(
            rows, rows.view(_np.uint64), *given, *memory, detailed, out, control
        )
        state.memory, state.time = (
            cloud[(len(times) - 1) & 1][:, parents[:total]] if detailed else None,
            times[-1],
        )
        return out

    def continued(self, filtered: _State, fresh: _State) -> _State:
        """A state of the simulator, whose paths start from particles that `run` has left."""
        solver, cloud = self.solver, filtered.memory
        self.simulator.advance(fresh, _np.zeros(1))
        picked = _np.random.default_rng([*fresh.key]).integers(cloud.shape[1], size=fresh.jobs)
        rows = fresh.memory.view(float)
        drivers = rows[:, solver.drivers]
        rows[:, self.carried] = cloud[:, picked].T
        if (
            solver.model.in_whole_steps
        ):  # the filter's drivers have led to this time, not on from it
            rows[:, solver.drivers] = drivers
        fresh.time, fresh.sums = filtered.time, 0.0
        rows[:, _TIME] = rows[:, _REACHED] = filtered.time
        return fresh
