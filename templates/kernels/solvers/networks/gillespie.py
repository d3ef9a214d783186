"""Gillespie's direct method: exact, with every propensity recomputed at each event."""

from functools import reduce as _reduce
from itertools import accumulate as _accumulate
from math import inf as _inf

from ...codes import _Failure
from ...simd.branches import _if_any, _patched
from ...simd.elementary import _min
from ...simd.exponentials import _log_of_normal
from ...simd.lanes import _abs, _any_of, _floor, _Lanes, _lift, _Operand, _where
from ...simd.rows import _Rows
from ...simd.streams import (
    _log_uniform,
    _low_half,
    _normals,
    _random_bits,
    _rewind,
    _single_uniform,
    _uniform,
)
from ..base import (
    _BUDGET,
    _EVENTS,
    _LAST_EVENT_AT,
    _LONGEST_STEP,
    _PAUSE,
    _REACHED,
    _STOP,
    _SWITCH,
    _TARGET,
    _TIME,
    _WORK,
)
from ..equations import _Equations, _Vector
from ..events.crossings import _Crossings
from ..timed import _just_after, _Timed

_GROWTH_FRACTION = 0.01  # a count that has grown by this share of the budget has exploded


def _snapped(value: _Lanes, size: _Operand) -> _Lanes:
    """Zero, where a sum is only the rounding error of terms of that size."""
    return _where(_abs(value) < 1e-14 * size, 0.0, value)


class _Jumps(_Timed):
    """What the exact methods share. An `ou` driver takes its exact value at each multiple of dt,
    and keeps it for half a step either way.
    """

    can_overshoot = has_passage_clock = False

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        (self.next_update,) = self.reserve(1)
        if model.noisy_gaps:
            self.crossings = _Crossings(self, self.events, diffusing=False, leaping=False)
        self.largest_changes: dict[int, float] = {}
        for change in model.changes:
            self.largest_changes |= {
                k: max(abs(n), self.largest_changes.get(k, 0)) for k, n in change.items()
            }

    def start(self, rows: _Rows) -> None:
        rows[self.next_update] = 0.5 * rows[_LONGEST_STEP]
        super().start(rows)
        self.prepare_drivers(rows, rows[_LONGEST_STEP])

    def hold(self, rows: _Rows) -> None:
        super().hold(rows)
        if self.model.drivers:
            with _if_any(rows[self.next_update] <= _just_after(rows[_TIME])):
                self.update_drivers(rows)
                rows[self.next_update] = rows[self.next_update] + rows[_LONGEST_STEP]
            rows[_SWITCH] = (
                _min(rows[_SWITCH], rows[self.next_update]) if self.held else rows[self.next_update]
            )

    def update_drivers(self, rows: _Rows) -> None:
        if self.model.noisy_gaps:
            before = rows[self.variables]
        rows[self.drivers] = self.next_drivers(rows, _normals(rows, len(self.drivers)))
        if self.model.noisy_gaps:
            self.crossings.check_step(rows, before, rows[_LONGEST_STEP])

    def guarded(self, rows: _Rows, reaction: int, rate: _Operand) -> _Lanes:
        for state, count in self.model.reactants[reaction].items():
            rate = _where(rows[self.states[state]] >= count, rate, 0.0)
        for state, count in self.model.changes[reaction].items():
            if state in self.model.limits:
                after = rows[self.states[state]] + count
                rate = _where(self.within_limits(state, after) == after, rate, 0.0)
        return _lift(rate)

    def propensities(self, rows: _Rows, t: _Lanes, states: _Vector = ()) -> list[_Lanes]:
        rates = self.call(rows, self.model.propensities, t, states)
        return [self.guarded(rows, *pair) for pair in enumerate(rates)] or [_lift(0.0)]

    def check(self, rows: _Rows, rates: list[_Lanes], where: _Lanes) -> None:
        cause = _lift(0.0)
        for reaction, rate in enumerate(rates):
            cause = _where(
                (rate >= 0.0) & (rate < _inf), cause, _Failure.BAD_PROPENSITY + 2 * reaction
            )
        self.fail(rows, where & (cause > 0.0), cause, rows[_TIME])

    def changes(self, sums: list[_Lanes], bits: _Lanes) -> dict[int, _Operand]:
        """Of each count, by a reaction drawn in proportion to its rate."""
        pick, changes = _uniform(bits) * sums[-1], self.model.changes
        within = [pick < total for total in sums[:-1]]
        result = {}
        for state in self.largest_changes:
            change: _Operand = changes[-1].get(state, 0)
            for j in reversed(range(len(within))):
                if changes[j].get(state, 0) != changes[j + 1].get(state, 0):
                    change = _where(within[j], changes[j].get(state, 0), change)
            result[state] = change
        return result

    def fire_events(self, rows: _Rows) -> None:
        super().fire_events(rows)
        if not self.model.events:
            return
        for state in self.largest_changes:
            x = rows[self.states[state]]
            self.fail(
                rows, (x != _floor(x)) | (x < 0.0), _Failure.BAD_COUNT + 2 * state, rows[_TIME]
            )

    def depart(self, rows: _Rows) -> None:
        limit = _GROWTH_FRACTION * rows[_BUDGET]
        grown = (
            rows[self.states[k]] - rows[self.initial[k]] > limit * n
            for k, n in self.largest_changes.items()
        )
        self.fail(
            rows, (rows[_WORK] >= rows[_PAUSE]) & _any_of(grown), _Failure.EXPLODED, rows[_TIME]
        )
        super().depart(rows)


class _Gillespie(_Jumps):
    """For rates that change only at events and switches.

    A lane that has come to a stop takes nothing from its last draw, not even the stream's new state. It
    repeats the draw afterwards, so the output times have no effect on the path.
    """

    has_single = True

    def draw_event(self, rows: _Rows) -> tuple[_Lanes, _Lanes]:
        """Minus the waiting time at a total rate of 1, and the word that chooses the reaction.

        In single precision the time comes from the low half of that word. Those bits sway the
        choice only where it falls within 2^-32 of a tie.
        """
        if self.is_single:
            (word,) = _random_bits(rows, 1)
            return _log_of_normal(_single_uniform(_low_half(word))), word
        for_time, for_choice = _random_bits(rows, 2)
        return _log_uniform(for_time), for_choice

    @property
    def words(self) -> int:
        """That an event takes from its stream."""
        return 1 if self.is_single else 2

    def proceed(self, rows: _Rows) -> _Lanes:
        (log_uniform, for_choice), t = self.draw_event(rows), rows[_TIME]
        rates = self.propensities(rows, t)
        sums = list(_accumulate(rates))
        end = t - log_uniform / _abs(sums[-1])
        new = {_TIME: end, _WORK: rows[_WORK] + 1.0}
        if self.model.held or self.model.drivers or self.model.events:
            new[_LAST_EVENT_AT] = end
        for state, change in self.changes(sums, for_choice).items():
            new[self.states[state]] = rows[self.states[state]] + change
        least = _reduce(lambda a, b: _where(a < b, a, b), rates)
        invalid, triggered = (least < 0.0) | ~(sums[-1] < _inf), self.triggered(rows, t)
        stopped = (end > rows[_STOP]) | (rows[_WORK] >= rows[_PAUSE]) | invalid | triggered

        def as_they_were() -> list[_Lanes]:
            rows[_REACHED] = _where(invalid | triggered, -_inf, end)
            with _if_any(invalid):
                self.check(rows, rates, ~triggered)
            _rewind(rows, self.words, stopped)
            return [rows[row] for row in new]

        for row, value in zip(new, _patched([*new.values()], stopped, as_they_were), strict=True):
            rows[row] = value
        return stopped

    def restart_clock(self, rows: _Rows) -> None:
        """The draw that was kept aside is known to be a late one, so is thrown away."""
        _random_bits(rows, self.words)
        rows[_TIME] = rows[_REACHED] = rows[_TARGET]

    def arrive(self, rows: _Rows) -> None:
        rows[_EVENTS] = rows[_WORK]
        if not (self.model.held or self.model.drivers or self.model.events):
            rows[_LAST_EVENT_AT] = rows[_TIME]
        if self.model.held or self.model.drivers:
            end, switch = rows[_REACHED], rows[_SWITCH]
            rows[_REACHED] = _min(end, switch * (1.0 - 2.0**-45))
            with _if_any((end > switch) & (switch * (1.0 - 2.0**-45) < rows[_TARGET])):
                # That draw has shown that nothing fired before the switch.
                _random_bits(rows, self.words)
                rows[_TIME], rows[_REACHED] = switch, switch * (1.0 + 2.0**-44)
                self.reach_switch(rows)
        self.fire_events(rows)
