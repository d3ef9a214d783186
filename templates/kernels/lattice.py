"""Random sequential updates. A step has as many attempts as there are individuals at its start."""

from functools import cache as _cache
from typing import Any as _Any

import numpy as _np

from .caching import _compiled
from .compiling import _aligned
from .lanes import _from_bits, _Rows
from .loops import _SCHEMES, _do
from .picking import (
    _BATCH,
    _LENGTH,
    _LIST,
    _ROW,
    _SIDE,
    _TRIES,
    _inline,
    _least_total,
    _pick_anywhere,
    _pointer,
    _prefetch,
    _relist,
    _set_odds,
)
from .scheme import _BAD_PROPENSITY, _OVER_BUDGET, _TIME, _Scheme
from .streams import _random_bits

_STREAMS = 16  # on every machine, so that all give the same replica
_MOST_INDIVIDUALS = 2**31 - 1000  # so that no count of 32 bits can wrap
_STEPS_AT_ONCE, _ATTEMPTS_AT_ONCE = 1024, 4_000_000
_CACHED_BYTES = 400_000  # a larger lattice is fetched ahead of its use
_PAUSED, _TOO_NARROW, _CAPACITY_FELL = 0, -1, -2  # why the loop returns, besides a failure
_sweep: _Any = None
_can_fire: _Any = None


class _Lattice(_Scheme):
    has_lanes = False

    def __init__(self, model: _Any) -> None:
        global _sweep, _can_fire
        super().__init__(model)
        _sweep, _can_fire = _inline(model.sweep), _inline(model.can_fire)
        self.settings = self.take(2 + model.rules)
        self.words = self.take((2 + model.rules + 1) // 2 * _BATCH // _STREAMS)

    def prepare(self, rows: _Rows) -> None:
        rows[self.constants] = self.model.prepare(rows[self.parameters])
        if self.held:
            rows[self.held] = self.model.waves(rows[_TIME], rows[self.constants])
        rows[self.settings] = self.call(rows, self.model.settings, rows[_TIME])

    def draw(self, rows: _Rows) -> None:
        rows[self.words] = map(_from_bits, _random_bits(rows, len(self.words)))

    def run(
        self,
        key: _Any,
        values: _Any,
        path: int,
        times: _Any,
        budget: float,
        out: _Any,
        control: _Any,
    ) -> _Any:
        """Fill `out[variable, time]` with densities. Returns the time and cause of a failure."""
        replica, done, filled = _Replica(key, path, values, budget), control[1], 0
        while filled < len(times) and not control[0]:
            first, history = replica.time, replica.advance(int(times[-1]))
            reached = int(_np.searchsorted(times, replica.time, "right"))
            out[:, filled:reached] = history[times[filled:reached].astype(int) - first].T
            filled, control[1] = reached, done + replica.time / max(times[-1], 1)
            if replica.failure:
                return replica.time + 1, replica.failure
        return _np.nan, 0


@_cache
def _steps_loop(count_type: str) -> _Any:
    scheme = _SCHEMES["random_sequential"]
    species, rules, gain = scheme.model.states, scheme.model.rules, scheme.model.gain
    settings, held, waves, words_at = (
        scheme.settings.start,
        scheme.held.start,
        len(scheme.held),
        scheme.words.start,
    )
    largest, removing = int(_np.iinfo(count_type).max), scheme.model.removes_excess

    def run(
        rows: _Any,
        words: _Any,
        draws: _Any,
        cells: _Any,
        occupied: _Any,
        odds: _Any,
        picks: _Any,
        chances: _Any,
        totals: _Any,
        history: _Any,
        steps: _Any,
        budget: _Any,
    ) -> _Any:
        """`chances` holds the probabilities that `odds` were made for, then the last room."""
        side, attempts = int(occupied[_SIDE]), 0
        lattice, listed, table, counts = (
            _pointer(cells),
            _pointer(occupied),
            _pointer(odds),
            _pointer(totals),
        )
        batch, halves = _pointer(words[words_at:]), _pointer(draws[words_at:])
        for step in range(steps + 1):
            _do("random_sequential", "prepare", 1, _STREAMS, rows, 0)
            capacity, wanted = rows[settings + 1, 0], 0
            for k in range(species):
                history[step, k], wanted = totals[k] / (side * side), wanted + totals[k]
            for k in range(waves):
                history[step, species + k] = rows[held + k, 0]
            if not capacity >= 0:
                return step, _BAD_PROPENSITY + 2 * rules
            room = int(_np.ceil(min(capacity, _MOST_INDIVIDUALS)))
            fell, chances[rules] = room < chances[rules], room
            if fell and removing:
                return step, _CAPACITY_FELL
            if step == steps or attempts > _ATTEMPTS_AT_ONCE:
                return step, _PAUSED
            if gain and room + gain > largest:
                return step, _TOO_NARROW
            for k in range(rules):
                chance = rows[settings + 2 + k, 0]
                if not 0 <= chance <= 1:
                    return step, _BAD_PROPENSITY + 2 * k
                if chance != chances[k]:
                    chances[k] = chance
                    _set_odds(table, k, chance, _pointer(chances[rules + 1 :]))
            attempts += wanted
            if not _can_fire(counts, True):
                full = (
                    wanted >= room * side * side
                    and _least_total(lattice, side * side, species) >= room
                )
                wanted *= _can_fire(counts, full)
            while wanted:
                _do("random_sequential", "draw", _STREAMS, _STREAMS, rows, 0)
                if occupied[_LENGTH]:
                    done = _sweep(lattice, batch, halves, table, room, wanted, counts, listed)
                else:
                    _pick_anywhere(_pointer(picks), batch, side, species)
                    for k in range(2 * _BATCH if cells.nbytes > _CACHED_BYTES else 0):
                        _prefetch(lattice, _pointer(picks)[k])
                    done = _sweep(
                        lattice, _pointer(picks), halves, table, room, wanted, counts, None
                    )
                wanted, alive = wanted - done, 0
                for k in range(species):
                    alive += totals[k]
                if alive >= min(budget, _MOST_INDIVIDUALS):
                    return step, _OVER_BUDGET
                if not alive:
                    break
                if wanted and done < _BATCH // (2 if occupied[_LENGTH] else 5):
                    _relist(listed, lattice, species)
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

    def __init__(self, key: _Any, path: int, values: _Any, budget: float) -> None:
        self.scheme = scheme = _SCHEMES["random_sequential"]
        model, self.budget, self.time, self.failure = scheme.model, float(budget), 0, 0
        self.random = _np.random.default_rng([*map(int, key), path])
        self.rows = _aligned(scheme.size, _STREAMS)
        self.rows[:4] = self.random.bit_generator.random_raw((4, _STREAMS)).view(float)
        self.rows[scheme.parameters.start : scheme.parameters.stop, 0] = values[2 * model.states :]
        self.odds = _aligned(model.rules, _ROW // 2).view(_np.uint32).reshape(-1)
        self.picks, self.chances = (
            _np.zeros(2 * _BATCH, _np.uint32),
            _np.zeros(model.rules + 1 + _TRIES),
        )
        self.totals = _np.zeros(model.states, _np.int64)
        self.history = _np.zeros((_STEPS_AT_ONCE + 1, model.states + model.held))
        self.cells, self.occupied = (
            _np.zeros((1, 1, model.states), _np.uint8),
            _np.ones(_LIST, _np.uint32),
        )
        self.steps(0)  # which works out the size
        side = round(self.rows[scheme.settings.start, 0])
        self.totals[:] = _np.round(values[: model.states] * side**2)
        placed = [self.scattered(int(total), side**2) for total in self.totals]
        count_type = _np.uint8 if sum(placed).max() <= 255 else _np.uint32  # type: ignore[union-attr]
        self.cells = _np.stack(placed, axis=-1).astype(count_type).reshape(side, side, -1)
        self.occupied = _np.zeros(_LIST + 2 * side**2, _np.uint32)
        self.occupied[_SIDE] = side

    def scattered(self, individuals: int, sites: int) -> _Any:
        if individuals > 4 * sites:
            return self.random.multinomial(individuals, _np.full(sites, 1 / sites))
        return _np.bincount(self.random.integers(sites, size=individuals), minlength=sites)

    def steps(self, count: int) -> tuple[int, int]:
        rows = self.rows, self.rows.view(_np.int64), self.rows.view(_np.uint32)
        arrays = (
            self.cells,
            self.occupied,
            self.odds,
            self.picks,
            self.chances,
            self.totals,
            self.history,
        )
        taken, reason = _steps_loop(self.cells.dtype.name)(*rows, *arrays, count, self.budget)
        return taken, reason

    def advance(self, until: int) -> _Any:
        """Some steps towards a time. Returns the variables from where it began to where it is."""
        taken, reason = self.steps(min(until - self.time, _STEPS_AT_ONCE))
        self.time += taken
        if reason == _TOO_NARROW:
            self.cells = self.cells.astype(_np.uint32)
        elif reason == _CAPACITY_FELL:
            self.remove_excess(int(self.chances[self.scheme.model.rules]))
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
