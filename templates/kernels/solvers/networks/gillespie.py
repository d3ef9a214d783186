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
_SNAPPED_SHARE = 1e-14  # of the size of its terms; a smaller sum is their rounding error
# Factors that put a time to either side of a switch, further than `_just_after` reaches.
_SHORT_OF_SWITCH = 1.0 - 2.0**-45
_PAST_SWITCH = 1.0 + 2.0**-44


def _snapped(value: _Lanes, size: _Operand) -> _Lanes:
    """Zero, where a sum is only the rounding error of terms of that size."""
    return _where(_abs(value) < _SNAPPED_SHARE * size, 0.0, value)


class _Jumps(_Timed):
    """What the exact methods share. An `ou` driver takes its exact value at each multiple of dt,
    and keeps it for half a step either way.
    """

    can_overshoot = False
    has_passage_clock = False

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        (self.next_update,) = self.reserve(1)  # the time at which the drivers next change
        if model.noisy_gaps:
            self.crossings = _Crossings(self, self.events, diffusing=False, leaping=False)
        self.largest_changes: dict[int, float] = {}  # of each count that a reaction changes
        for change in model.changes:
            for state, count in change.items():
                self.largest_changes[state] = max(abs(count), self.largest_changes.get(state, 0))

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
            if self.model.held:
                rows[_SWITCH] = _min(rows[_SWITCH], rows[self.next_update])
            else:
                rows[_SWITCH] = rows[self.next_update]

    def update_drivers(self, rows: _Rows) -> None:
        if self.model.noisy_gaps or self.model.has_threshold:
            before = rows[self.variables]
        rows[self.drivers] = self.next_drivers(rows, _normals(rows, len(self.drivers)))
        if self.model.noisy_gaps:
            self.crossings.check_step(rows, before, rows[_LONGEST_STEP])
        if self.model.has_threshold:
            self.passage.check_drivers(rows, before, rows[_LONGEST_STEP])

    def guarded(self, rows: _Rows, reaction: int, rate: _Operand) -> _Lanes:
        """The rate, or zero if the reaction lacks reactants or would pass a declared bound."""
        for state, count in self.model.reactants[reaction].items():
            rate = _where(rows[self.states[state]] >= count, rate, 0.0)
        for state, count in self.model.changes[reaction].items():
            if state in self.model.limits:
                after = rows[self.states[state]] + count
                rate = _where(self.within_limits(state, after) == after, rate, 0.0)
        return _lift(rate)

    def propensities(self, rows: _Rows, t: _Lanes, states: _Vector = ()) -> list[_Lanes]:
        """A network without reactions is given one that never fires."""
        rates = self.call(rows, self.model.propensities, t, states)
        if not rates:
            return [_lift(0.0)]
        return [self.guarded(rows, reaction, rate) for reaction, rate in enumerate(rates)]

    def fail_on_bad_rates(self, rows: _Rows, rates: list[_Lanes], where: _Lanes) -> None:
        """The cause names the last reaction whose rate is negative or not finite."""
        cause = _lift(0.0)
        for reaction, rate in enumerate(rates):
            is_valid = (rate >= 0.0) & (rate < _inf)
            cause = _where(is_valid, cause, _Failure.BAD_PROPENSITY + 2 * reaction)
        self.fail(rows, where & (cause > 0.0), cause, rows[_TIME])

    def drawn_changes(self, sums: list[_Lanes], bits: _Lanes) -> dict[int, _Operand]:
        """What a reaction adds to each count. It is drawn by the cumulative sums of the rates."""
        changes = self.model.changes
        pick = _uniform(bits) * sums[-1]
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
        """An event must leave each count whole, and not negative."""
        super().fire_events(rows)
        if not self.model.events:
            return
        for state in self.largest_changes:
            x = rows[self.states[state]]
            is_bad = (x != _floor(x)) | (x < 0.0)
            self.fail(rows, is_bad, _Failure.BAD_COUNT + 2 * state, rows[_TIME])

    def depart(self, rows: _Rows) -> None:
        limit = _GROWTH_FRACTION * rows[_BUDGET]
        paused = rows[_WORK] >= rows[_PAUSE]
        exploded = _any_of(
            rows[self.states[k]] - rows[self.initial[k]] > limit * largest
            for k, largest in self.largest_changes.items()
        )
        self.fail(rows, paused & exploded, _Failure.EXPLODED, rows[_TIME])
        super().depart(rows)


class _Gillespie(_Jumps):
    """The direct method (Gillespie 1977), for rates that change only at events and switches.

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
    def words_per_event(self) -> int:
        return 1 if self.is_single else 2

    def proceed(self, rows: _Rows) -> _Lanes:
        log_uniform, for_choice = self.draw_event(rows)
        t = rows[_TIME]
        rates = self.propensities(rows, t)
        sums = list(_accumulate(rates))
        end = t - log_uniform / _abs(sums[-1])
        new = {_TIME: end, _WORK: rows[_WORK] + 1.0}  # by row
        if self.model.held or self.model.drivers or self.model.events:
            new[_LAST_EVENT_AT] = end
        for state, change in self.drawn_changes(sums, for_choice).items():
            new[self.states[state]] = rows[self.states[state]] + change
        least = _reduce(lambda a, b: _where(a < b, a, b), rates)
        invalid = (least < 0.0) | ~(sums[-1] < _inf)
        triggered = self.triggered(rows, t)
        stopped = (end > rows[_STOP]) | (rows[_WORK] >= rows[_PAUSE]) | invalid | triggered

        def undo_event() -> list[_Lanes]:
            """For the lanes that stop: take the draw back, and return the rows as they were."""
            rows[_REACHED] = _where(invalid | triggered, -_inf, end)
            with _if_any(invalid):
                self.fail_on_bad_rates(rows, rates, ~triggered)
            _rewind(rows, self.words_per_event, stopped)
            return [rows[row] for row in new]

        values = _patched([*new.values()], stopped, undo_event)
        for row, value in zip(new, values, strict=True):
            rows[row] = value
        return stopped

    def restart_clock(self, rows: _Rows) -> None:
        """The draw that was taken back is known to fall after `_TARGET`, so is discarded."""
        _random_bits(rows, self.words_per_event)
        rows[_TIME] = rows[_REACHED] = rows[_TARGET]

    def arrive(self, rows: _Rows) -> None:
        rows[_EVENTS] = rows[_WORK]
        if not (self.model.held or self.model.drivers or self.model.events):
            rows[_LAST_EVENT_AT] = rows[_TIME]
        if self.model.held or self.model.drivers:
            end = rows[_REACHED]
            switch = rows[_SWITCH]
            rows[_REACHED] = _min(end, switch * _SHORT_OF_SWITCH)
            with _if_any((end > switch) & (switch * _SHORT_OF_SWITCH < rows[_TARGET])):
                # That draw has shown that nothing fired before the switch.
                _random_bits(rows, self.words_per_event)
                reached = switch * _PAST_SWITCH
                rows[_TIME] = switch
                rows[_REACHED] = reached
                self.reach_switch(rows)
        self.fire_events(rows)
