"""The replicas of a lattice, each with a compiled loop over its steps."""

from collections.abc import Callable as _Callable
from copy import deepcopy as _deepcopy
from functools import cache as _cache

import numpy as _np

from ..codes import _Diagnostic, _Failure
from ..simd.caching import _compiled
from ..simd.tracing import _aligned, _Floats, _Integers, _on_rows, _run, _Words
from ..solvers.base import _TIME
from ..solvers.lattices.picking import (
    _BATCH,
    _LENGTH,
    _LIST,
    _ROW,
    _SIDE,
    _TRIES,
    _inline,
    _least_total,
    _pick_anywhere,
    _Pointer,
    _pointer,
    _prefetch,
    _refresh_list,
    _set_tails,
)
from ..solvers.lattices.random_sequential import _STREAMS, _Lattice
from .simulator import _Simulator
from .state import _State

_MOST_INDIVIDUALS = 2**31 - 1000  # so that no count of 32 bits can wrap
_STEPS_AT_ONCE, _ATTEMPTS_AT_ONCE = 1024, 4_000_000
_CACHED_BYTES = 400_000  # a larger lattice is fetched ahead of its use
_PAUSED, _TOO_NARROW, _CAPACITY_FELL = 0, -101, -102  # why the loop returns, besides a failure
_attempts: _Callable[..., int]
_can_fire: _Callable[..., bool]


@_cache
def _steps_loop(solver: _Lattice, count_type: str) -> _Callable[..., tuple[int, int]]:
    global _attempts, _can_fire  # not a closure's, with which Numba's cache would never hit
    _attempts, _can_fire = _inline(solver.model.attempts), _inline(solver.model.can_fire)
    prepare, draw = _on_rows(solver.prepare, 1, _STREAMS), _on_rows(solver.draw, _STREAMS, _STREAMS)
    species, rules, gain = solver.model.states, solver.model.rules, solver.model.gain
    settings, held, waves, words_at = (
        solver.settings.start,
        solver.held.start,
        len(solver.held),
        solver.words.start,
    )
    largest, removing = int(_np.iinfo(count_type).max), solver.model.removes_excess

    def run(
        rows: _Floats,
        words: _Integers,
        draws: _Pointer,
        cells: _Pointer,
        occupied: _Pointer,
        thresholds: _Pointer,
        picks: _Pointer,
        probabilities: _Floats,
        totals: _Integers,
        history: _Floats,
        steps: int,
        budget: float,
    ) -> tuple[int, int]:
        """`probabilities` holds the probabilities that `thresholds` were made for, then the last room."""
        side, attempts = int(occupied[_SIDE]), 0
        lattice, listed, table, counts = (
            _pointer(cells),
            _pointer(occupied),
            _pointer(thresholds),
            _pointer(totals),
        )
        batch, halves = _pointer(words[words_at:]), _pointer(draws[words_at:])
        for step in range(steps + 1):
            _run(prepare, rows, 0)
            capacity, wanted = rows[settings + 1, 0], 0
            for k in range(species):
                history[step, k], wanted = totals[k] / (side * side), wanted + totals[k]
            for k in range(waves):
                history[step, species + k] = rows[held + k, 0]
            if not capacity >= 0:
                return step, _Failure.BAD_PROPENSITY.value + 2 * rules
            room = int(_np.ceil(min(capacity, _MOST_INDIVIDUALS)))
            fell, probabilities[rules] = room < probabilities[rules], room
            if fell and removing:
                return step, _CAPACITY_FELL
            if step == steps or attempts > _ATTEMPTS_AT_ONCE:
                return step, _PAUSED
            if gain and room + gain > largest:
                return step, _TOO_NARROW
            for k in range(rules):
                probability = rows[settings + 2 + k, 0]
                if not 0 <= probability <= 1:
                    return step, _Failure.BAD_PROPENSITY.value + 2 * k
                if probability != probabilities[k]:
                    probabilities[k] = probability
                    _set_tails(table, k, probability, _pointer(probabilities[rules + 1 :]))
            attempts += wanted
            if not _can_fire(counts, True):
                full = (
                    wanted >= room * side * side
                    and _least_total(lattice, side * side, species) >= room
                )
                wanted *= _can_fire(counts, full)
            while wanted:
                _run(draw, rows, 0)
                if occupied[_LENGTH]:
                    done = _attempts(lattice, batch, halves, table, room, wanted, counts, listed)
                else:
                    _pick_anywhere(_pointer(picks), batch, side, species)
                    for k in range(2 * _BATCH if cells.nbytes > _CACHED_BYTES else 0):
                        _prefetch(lattice, _pointer(picks)[k])
                    done = _attempts(
                        lattice, _pointer(picks), halves, table, room, wanted, counts, None
                    )
                wanted, alive = wanted - done, 0
                for k in range(species):
                    alive += totals[k]
                if alive >= min(budget, _MOST_INDIVIDUALS):
                    return step, _Failure.EXPLODED.value
                if not alive:
                    break
                if wanted and done < _BATCH // (2 if occupied[_LENGTH] else 5):
                    _refresh_list(listed, lattice, species)
            if occupied[_LENGTH] > 0.45 * side * side:
                occupied[_LENGTH] = 0
            rows[_TIME, 0] += 1
        return steps, _PAUSED

    arrays = ["float64[:, ::1]", "int64[:, ::1]", "uint32[:, ::1]", f"{count_type}[:, :, ::1]"]
    arrays += [*["uint32[::1]"] * 3, "float64[::1]", "int64[::1]", "float64[:, ::1]"]
    signature = f"UniTuple(int64, 2)({', '.join(arrays)}, int64, float64)"
    return _compiled(run, f"_steps_{count_type}", signature)


class _Replica:
    """One lattice. `cells[y, x, species]` holds bytes for as long as no count can outgrow one."""

    def __init__(
        self, solver: _Lattice, key: _Words, path: int, values: _Floats, budget: float
    ) -> None:
        self.solver = solver
        model, self.budget, self.time, self.failure = solver.model, float(budget), 0, 0
        self.random = _np.random.default_rng([*map(int, key), path])
        self.rows = _aligned(solver.size, _STREAMS)
        self.rows[:4] = self.random.bit_generator.random_raw((4, _STREAMS)).view(float)
        self.rows[solver.parameters.start : solver.parameters.stop, 0] = values[model.states :]
        self.thresholds = _aligned(model.rules, _ROW // 2).view(_np.uint32).reshape(-1)
        self.picks, self.probabilities = (
            _np.zeros(2 * _BATCH, _np.uint32),
            _np.zeros(model.rules + 1 + _TRIES),
        )
        self.totals = _np.zeros(model.states, _np.int64)
        self.history = _np.zeros((_STEPS_AT_ONCE + 1, model.states + model.held))
        self.cells: _Pointer = _np.zeros((1, 1, model.states), _np.uint8)
        self.occupied = _np.ones(_LIST, _np.uint32)
        self.steps(0)  # which works out the size
        side = round(self.rows[solver.settings.start, 0])
        self.totals[:] = _np.round(values[: model.states] * side**2)
        placed = [self.scattered(int(total), side**2) for total in self.totals]
        count_type = _np.uint8 if sum(placed).max() <= 255 else _np.uint32  # type: ignore[union-attr]
        self.cells = _np.stack(placed, axis=-1).astype(count_type).reshape(side, side, -1)
        self.occupied = _np.zeros(_LIST + 2 * side**2, _np.uint32)
        self.occupied[_SIDE] = side

    def __deepcopy__(self, memo: dict[int, object]) -> "_Replica":
        copy = object.__new__(_Replica)
        vars(copy).update(_deepcopy(vars(self), {id(self.solver): self.solver}))
        return copy

    def scattered(self, individuals: int, sites: int) -> _Integers:
        if individuals > 4 * sites:
            return self.random.multinomial(individuals, _np.full(sites, 1 / sites))
        return _np.bincount(self.random.integers(sites, size=individuals), minlength=sites)

    def steps(self, count: int) -> tuple[int, int]:
        rows = self.rows, self.rows.view(_np.int64), self.rows.view(_np.uint32)
        arrays = (
            self.cells,
            self.occupied,
            self.thresholds,
            self.picks,
            self.probabilities,
            self.totals,
            self.history,
        )
        taken, reason = _steps_loop(self.solver, self.cells.dtype.name)(
            *rows, *arrays, count, self.budget
        )
        return taken, reason

    def advance(self, until: int) -> _Floats:
        """Some steps towards a time. Returns the variables from where it began to where it is."""
        taken, reason = self.steps(min(until - self.time, _STEPS_AT_ONCE))
        self.time += taken
        if reason == _TOO_NARROW:
            self.cells = self.cells.astype(_np.uint32)
        elif reason == _CAPACITY_FELL:
            self.remove_excess(int(self.probabilities[self.solver.model.rules]))
            self.history[taken, : len(self.totals)] = self.totals / len(self.cells) ** 2
        else:
            self.failure = reason
        return self.history[: taken + 1]

    def remove_excess(self, room: int) -> None:
        """Each crowded site keeps a random sample of its individuals."""
        crowded = self.cells.sum(axis=2) > room
        counts = self.cells[crowded].astype(_np.int64)
        others, left = counts.sum(axis=1), _np.full(len(counts), room)
        for column in counts.T:
            others -= column
            column[:] = self.random.hypergeometric(column, others, left)
            left -= column
        self.cells[crowded] = counts
        self.totals[:] = self.cells.sum(axis=(0, 1))


class _LatticeSimulator(_Simulator):
    """A state's memory is a replica for each job. The variables are densities."""

    solver: _Lattice

    def integrate(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        state.memory = state.memory or {}
        for job in range(state.jobs):
            point, path = divmod(job, len(state.paths))
            replica = state.memory.pop(job, None) or _Replica(
                self.solver, state.key, state.paths[path], state.inputs[point], state.budget
            )
            filled = 0
            while filled < len(times) and not (control[0] or replica.failure):
                first, history = replica.time, replica.advance(int(times[-1]))
                reached = int(_np.searchsorted(times, replica.time, "right"))
                rows = times[filled:reached].astype(int) - first
                out[:, filled:reached, offset + job] = history[rows].T
                filled, control[1] = reached, job + replica.time / max(times[-1], 1)
            failed_at = replica.time + 1 if replica.failure else _np.nan
            state.diagnostics[job, _Diagnostic.FAILED_AT] = failed_at
            state.diagnostics[job, _Diagnostic.CAUSE] = replica.failure
            if not state.ended:
                state.memory[job] = replica

    def sites(self, state: _State, job: int) -> _Pointer:
        """The counts (species, y, x) of a replica that has been advanced."""
        replica: _Replica = state.memory[job]
        return _np.moveaxis(replica.cells, -1, 0)
