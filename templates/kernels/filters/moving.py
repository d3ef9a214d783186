"""Moving particles from one count to the next, and weighing them there, a block of lanes at a time."""

from collections.abc import Callable as _Callable
from math import ceil as _round_up
from math import inf as _inf

import numpy as _np

from ..codes import _Failure
from ..drivers.observing import _log_density_and_means
from ..laws.base import _term_of_count
from ..simd.exponentials import _exp_parts, _scaled
from ..simd.internals import _lowest_bit
from ..simd.lanes import _fma, _Lanes, _where
from ..simd.rows import _Rows
from ..simd.stages import _BLOCK, _WORD, _Code, _Trace
from ..simd.streams import _STREAM_ROWS
from ..simd.tracing import _Floats, _Integers, _on_rows, _register, _run, _widest, _Words
from ..solvers.base import _CAUSE, _LONGEST_STEP, _REACHED, _STEP, _TARGET, _TIME, _WORK
from ..solvers.fixed_step import _SLACK
from ..solvers.timed import _Timed

_LEAST_LOG_WEIGHT = -700.0  # relative to the largest; a weight below it is 0, before exp underflows


class _Particles:
    """The rows that a filter adds to a solver's, and its operations on them.

    Between counts, particles are stored as an array (carried row, particle). Results are an array
    whose first row has the log weights, and the others the mean of each observation's law.
    """

    def __init__(self, solver: _Timed) -> None:
        model = solver.model
        self.solver = solver
        self.width = solver.width()
        self.stride = _BLOCK if solver.has_lanes else 1
        self.size = solver.size
        self.counts = self.reserve(len(model.observed))
        self.count_terms = self.reserve(len(model.observed))
        # Each lane keeps these totals over the particles that pass through it.
        self.largest_log_weight = self.reserve(1).start
        self.failed = self.reserve(1).start  # the number of particles that have failed
        self.weight_sum = self.reserve(1).start
        self.squares = self.reserve(1).start  # the sum of the squared weights
        self.number = self.reserve(1).start  # of the particle that is in the lane
        summarised = list(solver.states)
        if not model.in_whole_steps:  # the drivers of a map last one step
            summarised += solver.drivers
        self.summarised = len(summarised)
        self.carried = list(dict.fromkeys([*summarised, *solver.held, *self.solver_rows()]))

    def reserve(self, count: int) -> range:
        self.size += count
        return range(self.size - count, self.size)

    def solver_rows(self) -> range:
        """What a particle must carry besides its variables. Random streams stay with the lanes."""
        solver = self.solver
        if not solver.in_lockstep:
            return range(_STREAM_ROWS, solver.kept)
        # A particle that has failed has no offspring, so its diagnostics need not be carried.
        if solver.model.events:
            return solver.events.previous
        return range(0)

    def operation(self, method: _Callable[..., _Lanes | None], width: int = 0) -> str:
        """A handle for `_run`, which takes a method through a block of lanes in stages."""

        def traced(start: _Code, *others: _Code) -> _Lanes | None:
            return method(_Rows(start, self.stride), *others)

        name = f"{type(self.solver).__name__} filter {method.__name__}"
        return _register(name, traced, width or min(self.width, _widest() // 2), staged=True)

    def take_counts(self, rows: _Rows) -> None:
        """Prepare to weigh particles against the counts in their rows."""
        rows[self.count_terms] = map(_term_of_count, self.solver.model.observed, rows[self.counts])
        rows[self.largest_log_weight] = -_inf
        for row in self.failed, self.weight_sum, self.squares:
            rows[row] = 0

    def step_afresh(self, rows: _Rows, parity: _Code) -> None:
        self.solver.step(rows, parity, afresh=True)

    def put(self, table: _Code, first: _Code, total: _Code, values: list[_Lanes]) -> None:
        """Write values into the rows of an array of `total` particles, from the particle `first` on."""
        builder = _Trace.builder
        for k, value in enumerate(values):
            place = builder.add(first, builder.mul(total, _WORD(k)))
            _Rows(table, 1).after(place)[0] = value

    def save(self, rows: _Rows, stored: _Code, first: _Code, total: _Code) -> None:
        self.put(stored, first, total, [rows[row] for row in self.carried])

    def weigh(self, rows: _Rows, results: _Code, first: _Code, total: _Code) -> None:
        density, means = _log_density_and_means(
            self.solver, rows, rows[self.counts], rows[self.count_terms]
        )
        failed = rows[_CAUSE] != _Failure.NONE
        density = _where(failed, -_inf, density)
        self.put(results, first, total, [density, *means])
        rows[self.largest_log_weight] = _where(
            density > rows[self.largest_log_weight], density, rows[self.largest_log_weight]
        )
        rows[self.failed] = rows[self.failed] + _where(failed, 1.0, 0.0)

    def exponentiate(self, rows: _Rows, results: _Code, first: _Code) -> None:
        """Turn log weights into weights, of which the largest is 1. If all are -inf, all become 1."""
        weights = _Rows(results, 1).after(first)
        gap = _where(
            rows[self.largest_log_weight] > -_inf, weights[0] - rows[self.largest_log_weight], 0.0
        )
        weight = _where(gap > _LEAST_LOG_WEIGHT, _scaled(*_exp_parts(gap)), 0.0)
        weights[0] = weight
        rows[self.weight_sum] = rows[self.weight_sum] + weight
        rows[self.squares] = _fma(weight, weight, rows[self.squares])


def _move_in_lockstep(particles: _Particles) -> _Callable[..., None]:
    """For a solver whose paths all take the same steps: particles move a whole block at a time.

    The function that it returns takes each particle from its parent in `old`, moves it from `now` to
    `end`, stores it in `new`, and weighs it into `results`. `now` is negative at the start.
    """
    solver = particles.solver
    width = particles.width
    start = particles.operation(solver.start, width)
    prepare = particles.operation(solver.prepare, width)
    draw = particles.operation(solver.draw, width)
    take_step = particles.operation(particles.step_afresh, width)
    narrow = particles.operation(solver.narrow, width)
    widen = particles.operation(solver.widen, width)
    narrow_variables = particles.operation(solver.narrow_variables, width)
    widen_variables = particles.operation(solver.widen_variables, width)
    save = particles.operation(particles.save)
    weigh = particles.operation(particles.weigh)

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
        at_start = now < 0
        begin = max(now, 0.0)
        total = new.shape[1]
        steps_taken = int(rows[_WORK, 0])
        steps = _round_up((end - begin) / rows[_LONGEST_STEP, 0] * (1.0 - _SLACK))
        for first in range(0, total, _BLOCK):
            if at_start:
                _run(start, rows, _BLOCK)
                steps_taken = 0
            if at_start or first == 0:
                for lane in range(_BLOCK):
                    rows[_STEP, lane] = (end - begin) / max(steps, 1)
                _run(prepare, rows, _BLOCK)
                _run(narrow, rows, _BLOCK)
            if not at_start:
                for k in range(len(carried)):
                    source = old[k]
                    target = rows[carried[k]]
                    for lane in range(_BLOCK):
                        target[lane] = source[parents[_np.uint64(first + lane)]]
                for lane in range(_BLOCK):
                    rows[_CAUSE, lane] = 0.0
            for lane in range(_BLOCK):
                rows[_TIME, lane] = begin
            _run(narrow_variables, rows, _BLOCK)
            for _ in range(steps):
                parity = steps_taken & 1
                if parity == 0:  # one draw serves two steps
                    _run(draw, rows, _BLOCK)
                _run(take_step, (rows, parity), _BLOCK)
                steps_taken += 1
            for lane in range(_BLOCK):
                rows[_TIME, lane] = end
            _run(widen_variables, rows, _BLOCK)
            _run(save, (rows, new, first, total), _BLOCK)
            _run(weigh, (rows, results, first, total), _BLOCK)
        _run(widen, rows, _BLOCK)
        rows[_WORK, 0] = steps_taken

    return move


def _move_in_own_time(particles: _Particles) -> _Callable[..., None]:
    """As `_move_in_lockstep`, for paths that keep their own time.

    A lane whose particle has arrived takes the next one, so that no lane waits for the slowest.
    """
    solver = particles.solver
    stride = particles.stride
    number_row = particles.number
    start = _on_rows(solver.start, 1, stride)
    arrive = _on_rows(solver.arrive, 1, stride)
    depart = _on_rows(solver.depart, 1, stride)
    restart = _on_rows(solver.restart_clock, 1, stride)
    advance = particles.operation(solver.proceed, particles.width)
    weigh = particles.operation(particles.weigh)
    cause = particles.carried.index(_CAUSE)
    variables = solver.held.stop - solver.states.start
    all_lanes = -1 if stride > 1 else 1  # as bits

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
        at_start = now < 0
        total = new.shape[1]
        started = 0  # particles
        # These have a bit for each lane: whether it holds a particle, and whether it needs attention.
        live = 0
        stopped = all_lanes
        while stopped:
            while stopped:
                lane = _lowest_bit(stopped)
                is_empty = not (live >> lane) & 1
                if is_empty and started == total:
                    stopped &= stopped - 1  # clears the lane's bit
                    continue
                if is_empty:
                    if not at_start:
                        for k in range(len(carried)):
                            rows[carried[k], lane] = old[k, parents[started]]
                    _run(restart, rows, lane)
                    if at_start:
                        _run(start, rows, lane)
                    rows[number_row, lane] = started
                    started += 1
                    live |= 1 << lane
                if at_start or not is_empty:
                    _run(arrive, rows, lane)
                rows[_TARGET, lane] = end
                if end > rows[_REACHED, lane]:
                    _run(depart, rows, lane)
                if end > rows[_REACHED, lane] and not rows[_CAUSE, lane]:
                    stopped &= stopped - 1
                    continue
                # The particle has arrived or failed. Its lane stays stopped, and so takes the next.
                for k in range(len(carried)):
                    new[k, int(rows[number_row, lane])] = rows[carried[k], lane]
                live ^= 1 << lane
            while live and not stopped:
                stopped = _run(advance, rows, stride) & live
        for first in range(0, total, stride):
            for lane in range(stride):
                rows[_TIME, lane] = end
                rows[_CAUSE, lane] = new[cause, first + lane]
                for k in range(variables):
                    rows[carried[k], lane] = new[k, first + lane]
            _run(weigh, (rows, results, first, total), stride)

    return move
