"""The replicas of a lattice, and the simulator that advances them."""

from copy import deepcopy as _deepcopy

import numpy as _np

from ..codes import _Diagnostic
from ..simd.streams import _STREAM_ROWS
from ..simd.tracing import _aligned, _Floats, _Integers, _Words
from ..solvers.lattices.picking import _BATCH, _LIST, _SIDE, _THRESHOLDS_PER_RULE, _TRIES, _Pointer
from ..solvers.lattices.random_sequential import _STREAMS, _Lattice
from .lattice_loop import _CAPACITY_FELL, _TOO_NARROW, _steps_loop
from .simulator import _Simulator
from .state import _ASKED_TO_STOP, _JOBS_DONE, _State

_STEPS_AT_ONCE = 1024  # in one call of the compiled loop
_PLACED_SINGLY_UP_TO = 4  # individuals per site; more are placed by one multinomial draw


class _Replica:
    """One lattice. `cells[y, x, species]` holds bytes for as long as no count can outgrow one."""

    def __init__(
        self, solver: _Lattice, key: _Words, path: int, values: _Floats, budget: float
    ) -> None:
        self.solver = solver
        model = solver.model
        self.budget = float(budget)
        self.time = 0
        self.failure = 0
        self.random = _np.random.default_rng([*map(int, key), path])
        self.rows = _aligned(solver.size, _STREAMS)
        seeds = self.random.bit_generator.random_raw((_STREAM_ROWS, _STREAMS))
        self.rows[:_STREAM_ROWS] = seeds.view(float)
        self.rows[solver.parameters.start : solver.parameters.stop, 0] = values[model.states :]
        doubles = _aligned(model.rules, _THRESHOLDS_PER_RULE // 2)  # each holds two thresholds
        self.thresholds = doubles.view(_np.uint32).reshape(-1)
        self.picks = _np.zeros(2 * _BATCH, _np.uint32)
        self.last_settings = _np.zeros(model.rules + 1 + _TRIES)  # see `_steps_loop`
        self.totals = _np.zeros(model.states, _np.int64)
        self.history = _np.zeros((_STEPS_AT_ONCE + 1, model.states + model.held))
        # The size is a formula, which the loop computes: so run it for no step, on a single site.
        self.cells: _Pointer = _np.zeros((1, 1, model.states), _np.uint8)
        self.occupied = _np.ones(_LIST, _np.uint32)
        self.take_steps(0)
        self.populate(round(self.rows[solver.side, 0]), densities=values[: model.states])

    def __deepcopy__(self, memo: dict[int, object]) -> "_Replica":
        """A copy shares the solver, and so its compiled loop."""
        copy = object.__new__(_Replica)
        vars(copy).update(_deepcopy(vars(self), {id(self.solver): self.solver}))
        return copy

    def populate(self, side: int, densities: _Floats) -> None:
        self.totals[:] = _np.round(densities * side**2)
        placed = _np.stack([self.scattered(int(total), side**2) for total in self.totals], axis=-1)
        fits_a_byte = placed.sum(axis=-1).max() <= _np.iinfo(_np.uint8).max
        self.cells = placed.astype(_np.uint8 if fits_a_byte else _np.uint32).reshape(side, side, -1)
        self.occupied = _np.zeros(_LIST + 2 * side**2, _np.uint32)
        self.occupied[_SIDE] = side

    def scattered(self, individuals: int, sites: int) -> _Integers:
        """The count on each site, when each individual goes to one at random."""
        if individuals > _PLACED_SINGLY_UP_TO * sites:
            return self.random.multinomial(individuals, _np.full(sites, 1 / sites))
        return _np.bincount(self.random.integers(sites, size=individuals), minlength=sites)

    def take_steps(self, count: int) -> tuple[int, int]:
        """Up to so many. Returns how many were taken, and why the loop returned."""
        loop = _steps_loop(self.solver, self.cells.dtype.name)
        return loop(
            self.rows,
            self.rows.view(_np.int64),
            self.rows.view(_np.uint32),
            self.cells,
            self.occupied,
            self.thresholds,
            self.picks,
            self.last_settings,
            self.totals,
            self.history,
            count,
            self.budget,
        )

    def advance(self, until: int) -> _Floats:
        """Some steps towards a time. Returns the variables from where it began to where it is."""
        taken, reason = self.take_steps(min(until - self.time, _STEPS_AT_ONCE))
        self.time += taken
        if reason == _TOO_NARROW:
            self.cells = self.cells.astype(_np.uint32)
        elif reason == _CAPACITY_FELL:
            room = int(self.last_settings[self.solver.model.rules])
            self.remove_excess(room)
            self.history[taken, : len(self.totals)] = self.totals / len(self.cells) ** 2
        else:
            self.failure = reason
        return self.history[: taken + 1]

    def remove_excess(self, room: int) -> None:
        """Each crowded site keeps a random sample of its individuals."""
        crowded = self.cells.sum(axis=2) > room
        counts = self.cells[crowded].astype(_np.int64)
        others = counts.sum(axis=1)
        left = _np.full(len(counts), room)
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
            replica = state.memory.pop(job, None)
            if replica is None:
                point, path = divmod(job, len(state.paths))
                replica = _Replica(
                    self.solver, state.key, state.paths[path], state.inputs[point], state.budget
                )
            filled = 0
            while filled < len(times) and not (control[_ASKED_TO_STOP] or replica.failure):
                first = replica.time
                history = replica.advance(int(times[-1]))
                reached = int(_np.searchsorted(times, replica.time, "right"))
                rows = times[filled:reached].astype(int) - first
                out[:, filled:reached, offset + job] = history[rows].T
                filled = reached
                control[_JOBS_DONE] = job + replica.time / max(times[-1], 1)
            failed_at = replica.time + 1 if replica.failure else _np.nan
            state.diagnostics[job, _Diagnostic.FAILED_AT] = failed_at
            state.diagnostics[job, _Diagnostic.CAUSE] = replica.failure
            if not state.ended:
                state.memory[job] = replica

    def sites(self, state: _State, job: int) -> _Pointer:
        """The counts (species, y, x) of a replica that has been advanced."""
        replica: _Replica = state.memory[job]
        return _np.moveaxis(replica.cells, -1, 0)
