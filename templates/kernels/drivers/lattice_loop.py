"""The compiled loop over the steps of one lattice."""

from collections.abc import Callable as _Callable
from functools import cache as _cache

import numpy as _np

from ..codes import _Failure
from ..simd.caching import _compiled
from ..simd.tracing import _Floats, _Integers, _on_rows, _run
from ..solvers.base import _TIME
from ..solvers.lattices.picking import (
    _BATCH,
    _LENGTH,
    _SIDE,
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

_MOST_INDIVIDUALS = 2**31 - 1000  # so that no count of 32 bits can wrap
_ATTEMPTS_AT_ONCE = 4_000_000  # after so many the loop pauses, at the end of a step
_CACHED_BYTES = 400_000  # a larger lattice is fetched ahead of its use
# The list of occupied sites is begun when fewer picks of a batch than the first number find anyone,
# and refreshed when fewer than the second do. It is dropped when it holds over a share of all sites.
_HITS_TO_BEGIN_LIST = _BATCH // 5
_HITS_TO_REFRESH_LIST = _BATCH // 2
_MOST_LISTED_SHARE = 0.45
# Why the loop returns, besides a failure.
_PAUSED = 0
_TOO_NARROW = -101
_CAPACITY_FELL = -102
_attempts: _Callable[..., int]
_can_fire: _Callable[..., bool]


@_cache
def _steps_loop(solver: _Lattice, count_type: str) -> _Callable[..., tuple[int, int]]:
    """For cells whose counts have this type."""
    global _attempts, _can_fire  # Numba's cache would never hit if they were in the closure
    _attempts = _inline(solver.model.attempts)
    _can_fire = _inline(solver.model.can_fire)
    prepare = _on_rows(solver.prepare, 1, _STREAMS)
    draw = _on_rows(solver.draw, _STREAMS, _STREAMS)
    species = solver.model.states
    rules = solver.model.rules
    gain = solver.model.gain
    removes_excess = solver.model.removes_excess
    known_drivers = len(solver.held)
    drivers_at = solver.held.start
    capacity_at = solver.capacity
    probabilities_at = solver.probabilities.start
    words_at = solver.words.start
    largest_count = int(_np.iinfo(count_type).max)

    def run(
        rows: _Floats,
        words: _Integers,
        draws: _Pointer,
        cells: _Pointer,
        occupied: _Pointer,
        thresholds: _Pointer,
        picks: _Pointer,
        last_settings: _Floats,
        totals: _Integers,
        history: _Floats,
        steps: int,
        budget: float,
    ) -> tuple[int, int]:
        """Take up to `steps` steps. Returns how many it took, and why it returns.

        `words` and `draws` are the rows as whole numbers of 64 and 32 bits. `last_settings` has the
        probability for which each rule's thresholds were made, then the room of a site at the last
        step, then scratch space. `history` gets the variables before each step, and after the last.
        """
        side = int(occupied[_SIDE])
        attempts = 0
        # Inner functions take bare pointers.
        lattice = _pointer(cells)
        listed = _pointer(occupied)
        table = _pointer(thresholds)
        counts = _pointer(totals)
        batch = _pointer(words[words_at:])
        halves = _pointer(draws[words_at:])
        for step in range(steps + 1):
            _run(prepare, rows, 0)
            capacity = rows[capacity_at, 0]
            wanted = 0  # attempts: one for each individual
            for k in range(species):
                history[step, k] = totals[k] / (side * side)
                wanted += totals[k]
            for k in range(known_drivers):
                history[step, species + k] = rows[drivers_at + k, 0]

            if not capacity >= 0:
                return step, _Failure.BAD_PROPENSITY.value + 2 * rules
            room = int(_np.ceil(min(capacity, _MOST_INDIVIDUALS)))
            fell = room < last_settings[rules]
            last_settings[rules] = room
            if fell and removes_excess:
                return step, _CAPACITY_FELL
            if step == steps or attempts > _ATTEMPTS_AT_ONCE:
                return step, _PAUSED
            if gain and room + gain > largest_count:
                return step, _TOO_NARROW
            for k in range(rules):
                probability = rows[probabilities_at + k, 0]
                if not 0 <= probability <= 1:
                    return step, _Failure.BAD_PROPENSITY.value + 2 * k
                if probability != last_settings[k]:
                    last_settings[k] = probability
                    _set_tails(table, k, probability, _pointer(last_settings[rules + 1 :]))

            attempts += wanted
            # Skip a step in which no rule can fire. Sites are searched only if their room decides that.
            if not _can_fire(counts, True):
                full = (
                    wanted >= room * side * side
                    and _least_total(lattice, side * side, species) >= room
                )
                if not _can_fire(counts, full):
                    wanted = 0
            while wanted:
                _run(draw, rows, 0)
                if occupied[_LENGTH]:
                    done = _attempts(lattice, batch, halves, table, room, wanted, counts, listed)
                else:
                    picked = _pointer(picks)
                    _pick_anywhere(picked, batch, side, species)
                    if cells.nbytes > _CACHED_BYTES:
                        for k in range(2 * _BATCH):
                            _prefetch(lattice, picked[k])
                    done = _attempts(lattice, picked, halves, table, room, wanted, counts, None)
                wanted -= done
                alive = 0
                for k in range(species):
                    alive += totals[k]
                if alive >= min(budget, _MOST_INDIVIDUALS):
                    return step, _Failure.EXPLODED.value
                if not alive:
                    break
                enough = _HITS_TO_REFRESH_LIST if occupied[_LENGTH] else _HITS_TO_BEGIN_LIST
                if wanted and done < enough:
                    _refresh_list(listed, lattice, species)
            if occupied[_LENGTH] > _MOST_LISTED_SHARE * side * side:
                occupied[_LENGTH] = 0
            rows[_TIME, 0] += 1
        return steps, _PAUSED

    signature = (
        "UniTuple(int64, 2)(float64[:, ::1], int64[:, ::1], uint32[:, ::1], "
        f"{count_type}[:, :, ::1], uint32[::1], uint32[::1], uint32[::1], "
        "float64[::1], int64[::1], float64[:, ::1], int64, float64)"
    )
    return _compiled(run, f"_steps_{count_type}", signature)
