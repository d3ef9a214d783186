"""Moving particles from one count to the next, and weighing them there, a block of lanes at a time."""

from collections.abc import Callable as _Callable
from math import ceil as _round_up
from math import inf as _inf

import numpy as _np

from ..codes import _Failure
from ..drivers.observing import _weighed
from ..laws.base import _term_of_count
from ..simd.exponentials import _exp_parts, _scaled
from ..simd.internals import _lowest_bit
from ..simd.lanes import _fma, _Lanes, _where
from ..simd.rows import _Rows
from ..simd.stages import _BLOCK, _WORD, _Code, _Trace
from ..simd.tracing import _Floats, _Integers, _on_rows, _register, _run, _widest, _Words
from ..solvers.base import _CAUSE, _LONGEST_STEP, _REACHED, _STEP, _TARGET, _TIME, _WORK
from ..solvers.fixed_step import _SLACK
from ..solvers.timed import _Timed


class _Particles:
    """The rows that a filter adds to a solver's, and its operations on them.

    A cloud is an array (carried row, particle). Results are an array whose first row has the log
    weights, and the others the mean of each observation's law.
    """

    def __init__(self, solver: _Timed) -> None:
        self.solver, model, size = solver, solver.model, solver.size
        self.width, self.stride = solver.width(), _BLOCK if solver.has_lanes else 1
        observed = len(model.observed)
        self.counts = range(size, size + observed)
        self.count_terms = range(size + observed, size + 2 * observed)
        self.top, self.failed, self.mass, self.squares, self.number, self.size = (
            self.count_terms.stop + k for k in range(6)
        )
        # The drivers of a map last one step. A particle that has failed has no offspring.
        shown = [*solver.states, *([] if model.in_whole_steps else solver.drivers)]
        others = range(0) if solver.in_lockstep else range(4, solver.kept)
        if model.events and solver.in_lockstep:
            others = solver.events.previous
        self.shown, self.carried = len(shown), [*dict.fromkeys([*shown, *solver.held, *others])]

    def operation(self, method: _Callable[..., _Lanes | None], width: int = 0) -> str:
        def traced(start: _Code, *others: _Code) -> _Lanes | None:
            return method(_Rows(start, self.stride), *others)

        name = f"{type(self.solver).__name__} filter {method.__name__}"
        return _register(name, traced, width or min(self.width, _widest() // 2), staged=True)

    def take_counts(self, rows: _Rows) -> None:
        rows[self.count_terms] = map(_term_of_count, self.solver.model.observed, rows[self.counts])
        rows[self.top], rows[self.failed], rows[self.mass], rows[self.squares] = -_inf, 0, 0, 0

    def step_afresh(self, rows: _Rows, parity: _Code) -> None:
        self.solver.step(rows, parity, afresh=True)

    def put(self, table: _Code, first: _Code, total: _Code, values: list[_Lanes]) -> None:
        """Into the rows of an array, from the particle `first` on."""
        builder = _Trace.builder
        for k, value in enumerate(values):
            _Rows(table, 1).after(builder.add(first, builder.mul(total, _WORD(k))))[0] = value

    def save(self, rows: _Rows, cloud: _Code, first: _Code, total: _Code) -> None:
        self.put(cloud, first, total, [rows[row] for row in self.carried])

    def weigh(self, rows: _Rows, results: _Code, first: _Code, total: _Code) -> None:
        density, means = _weighed(self.solver, rows, rows[self.counts], rows[self.count_terms])
        failed = rows[_CAUSE] != _Failure.NONE
        density = _where(failed, -_inf, density)
        self.put(results, first, total, [density, *means])
        rows[self.top] = _where(density > rows[self.top], density, rows[self.top])
        rows[self.failed] = rows[self.failed] + _where(failed, 1.0, 0.0)

    def exponentiate(self, rows: _Rows, results: _Code, first: _Code) -> None:
        """Relative to the top. If all particles are impossible, they all go on."""
        weights = _Rows(results, 1).after(first)
        gap = _where(rows[self.top] > -_inf, weights[0] - rows[self.top], 0.0)
        weights[0] = weight = _where(gap > -700.0, _scaled(*_exp_parts(gap)), 0.0)
        rows[self.mass] = rows[self.mass] + weight
        rows[self.squares] = _fma(weight, weight, rows[self.squares])


def _move_in_lockstep(particles: _Particles) -> _Callable[..., None]:
    solver, width = particles.solver, particles.width
    start, prepare, draw, take_step, narrow, widen, narrow_variables, widen_variables = (
        particles.operation(method, width)
        for method in (
            *(solver.start, solver.prepare, solver.draw, particles.step_afresh),
            *(solver.narrow, solver.widen, solver.narrow_variables, solver.widen_variables),
        )
    )
    save, weigh = map(particles.operation, (particles.save, particles.weigh))

    def move(
        rows: _Floats,
        carried: _Integers,
        old: _Floats,
        new: _Floats,
        parents: _Words,
        results: _Floats,
        now: float,
        end: float,
    ) -> None:
        """`now` is negative at the start."""
        begin, taken, total = max(now, 0.0), int(rows[_WORK, 0]), new.shape[1]
        count = _round_up((end - begin) / rows[_LONGEST_STEP, 0] * (1.0 - _SLACK))
        for first in range(0, total, _BLOCK):
            if now < 0:
                _run(start, rows, _BLOCK)
                taken = 0
            if now < 0 or first == 0:
                for lane in range(_BLOCK):
                    rows[_STEP, lane] = (end - begin) / max(count, 1)
                _run(prepare, rows, _BLOCK)
                _run(narrow, rows, _BLOCK)
            for k in range(len(carried) * (now >= 0)):
                source, target = old[k], rows[carried[k]]
                for lane in range(_BLOCK):
                    target[lane] = source[parents[_np.uint64(first + lane)]]
            for lane in range(_BLOCK):
                rows[_TIME, lane] = begin
            for lane in range(_BLOCK * (now >= 0)):
                rows[_CAUSE, lane] = 0.0
            _run(narrow_variables, rows, _BLOCK)
            for _ in range(count):
                if taken & 1 == 0:
                    _run(draw, rows, _BLOCK)
                _run(take_step, (rows, taken & 1), _BLOCK)
                taken += 1
            for lane in range(_BLOCK):
                rows[_TIME, lane] = end
            _run(widen_variables, rows, _BLOCK)
            _run(save, (rows, new, first, total), _BLOCK)
            _run(weigh, (rows, results, first, total), _BLOCK)
        _run(widen, rows, _BLOCK)
        rows[_WORK, 0] = taken

    return move


def _move_in_own_time(particles: _Particles) -> _Callable[..., None]:
    """A lane whose particle has arrived takes the next."""
    solver, stride, number_row = particles.solver, particles.stride, particles.number
    start, arrive, depart, restart = (
        _on_rows(method, 1, stride)
        for method in (solver.start, solver.arrive, solver.depart, solver.restart_clock)
    )
    advance = particles.operation(solver.proceed, particles.width)
    weigh, cause = particles.operation(particles.weigh), particles.carried.index(_CAUSE)
    variables = solver.held.stop - solver.states.start

    def move(
        rows: _Floats,
        carried: _Integers,
        old: _Floats,
        new: _Floats,
        parents: _Words,
        results: _Floats,
        now: float,
        end: float,
    ) -> None:
        started, live, stopped, total = 0, 0, -1 if stride > 1 else 1, new.shape[1]
        while stopped:
            while stopped:
                lane = _lowest_bit(stopped)
                loaded = not live >> lane & 1
                if loaded and started == total:
                    stopped &= stopped - 1
                    continue
                if loaded:
                    for k in range(len(carried) * (now >= 0)):
                        rows[carried[k], lane] = old[k, parents[started]]
                    _run(restart, rows, lane)
                    if now < 0:
                        _run(start, rows, lane)
                    rows[number_row, lane], started, live = started, started + 1, live | 1 << lane
                if now < 0 or not loaded:
                    _run(arrive, rows, lane)
                rows[_TARGET, lane] = end
                if end > rows[_REACHED, lane]:
                    _run(depart, rows, lane)
                if end > rows[_REACHED, lane] and not rows[_CAUSE, lane]:
                    stopped &= stopped - 1
                    continue
                for k in range(len(carried)):
                    new[k, int(rows[number_row, lane])] = rows[carried[k], lane]
                live ^= 1 << lane
            while live and not stopped:
                stopped = _run(advance, rows, stride) & live
        for first in range(0, total, stride):
            for lane in range(stride):
                rows[_TIME, lane], rows[_CAUSE, lane] = end, new[cause, first + lane]
                for k in range(variables):
                    rows[carried[k], lane] = new[k, first + lane]
            _run(weigh, (rows, results, first, total), stride)

    return move
