"""Gillespie's direct method: exact, with every propensity recomputed at each event."""

from itertools import accumulate as _accumulate
from math import inf as _inf
from typing import Any as _Any

from .clocks import _Clocked, _nudged
from .elementary import _min
from .lanes import _abs, _either, _floor, _if_any, _in_any_lane, _lift, _Rows, _Trace, _where
from .scheme import (
    _BAD_COUNT,
    _BAD_PROPENSITY,
    _BUDGET,
    _EVENTS,
    _LAST_EVENT_AT,
    _LONGEST_STEP,
    _OVER_BUDGET,
    _PAUSE,
    _REACHED,
    _STOP,
    _SWITCH,
    _TARGET,
    _TIME,
    _WORK,
)
from .streams import _log_uniform, _normals, _random_bits, _uniform

_GROWTH_SHARE = 0.01  # a count that has grown by this share of the budget has exploded


def _snapped(value: _Any, size: _Any) -> _Any:
    return _where(_abs(value) < 1e-14 * size, 0.0, value)


class _Draft(_Rows):
    """Rows whose new values are kept aside, until it is known which lanes take them."""

    def __init__(self, rows: _Rows) -> None:
        super().__init__(rows.start, rows.stride)
        self.written: dict[int, _Any] = {}

    def __setitem__(self, row: int | range, value: _Any) -> None:
        self.written.update(
            zip(row, value, strict=True) if isinstance(row, range) else [(row, value)]
        )

    def commit(self, but: _Any = False) -> None:
        for row, value in self.written.items():
            super().__setitem__(row, _where(but, self[row], value))


class _Jumps(_Clocked):
    """What the exact methods share. An `ou` driver takes its exact value at each multiple of dt,
    and keeps it for half a step either way.
    """

    def __init__(self, model: _Any) -> None:
        super().__init__(model)
        (self.tick,) = self.take(1)
        self.strides: dict[int, float] = {}  # the largest change of each count
        for change in model.changes:
            self.strides |= {k: max(abs(n), self.strides.get(k, 0)) for k, n in change.items()}

    def start(self, rows: _Rows) -> None:
        rows[self.tick] = 0.5 * rows[_LONGEST_STEP]
        super().start(rows)
        self.prepare_drivers(rows, rows[_LONGEST_STEP])

    def hold(self, rows: _Rows) -> None:
        super().hold(rows)
        if self.drivers:
            with _if_any(rows[self.tick] <= _nudged(rows[_TIME])):
                rows[self.drivers] = self.next_drivers(rows, _normals(rows, len(self.drivers)))
                rows[self.tick] = rows[self.tick] + rows[_LONGEST_STEP]
            rows[_SWITCH] = _min(rows[_SWITCH], rows[self.tick]) if self.held else rows[self.tick]

    def guarded(self, rows: _Rows, reaction: int, rate: _Any) -> _Any:
        for state, count in self.model.needs[reaction].items():
            rate = _where(rows[self.states[state]] >= count, rate, 0.0)
        return _lift(rate)

    def propensities(self, rows: _Rows, t: _Any, states: _Any = ()) -> list[_Any]:
        rates = self.call(rows, self.model.propensities, t, states)
        return [self.guarded(rows, *pair) for pair in enumerate(rates)] or [_lift(0.0)]

    def check(self, rows: _Rows, rates: list[_Any], where: _Any) -> None:
        cause = _lift(0.0)
        for reaction, rate in enumerate(rates):
            cause = _where((rate >= 0.0) & (rate < _inf), cause, _BAD_PROPENSITY + 2 * reaction)
        self.fail(rows, where & (cause > 0.0), cause, rows[_TIME])

    def changes(self, sums: list[_Any], bits: _Any) -> dict[int, _Any]:
        """Of each count, by a reaction drawn in proportion to its rate."""
        pick, changes = _uniform(bits) * sums[-1], self.model.changes
        within = [pick < total for total in sums[:-1]]
        result = {}
        for state in self.strides:
            change = changes[-1].get(state, 0)
            for j in reversed(range(len(within))):
                if changes[j].get(state, 0) != changes[j + 1].get(state, 0):
                    change = _where(within[j], changes[j].get(state, 0), change)
            result[state] = change
        return result

    def fire_events(self, rows: _Rows) -> None:
        super().fire_events(rows)
        for state in self.strides if self.triggers else ():
            x = rows[self.states[state]]
            self.fail(rows, (x != _floor(x)) | (x < 0.0), _BAD_COUNT + 2 * state, rows[_TIME])

    def depart(self, rows: _Rows) -> None:
        limit = _GROWTH_SHARE * rows[_BUDGET]
        grown = (
            rows[self.states[k]] - rows[self.initial[k]] > limit * n
            for k, n in self.strides.items()
        )
        self.fail(rows, (rows[_WORK] >= rows[_PAUSE]) & _either(grown), _OVER_BUDGET, rows[_TIME])
        super().depart(rows)


class _Gillespie(_Jumps):
    """For rates that change only at events and switches.

    A lane that is due takes nothing from its last draw, not even the stream's new state. It
    repeats the draw afterwards, so the output times have no effect on the path.
    """

    def advance(self, rows: _Rows) -> _Any:
        draft, t = _Draft(rows), rows[_TIME]
        rates = self.propensities(rows, t)
        sums = list(_accumulate(rates))
        for_time, for_choice = _random_bits(draft, 2)
        draft[_TIME] = end = t - _log_uniform(for_time) / _abs(sums[-1])
        draft[_WORK] = rows[_WORK] + 1.0
        if self.held or self.drivers or self.triggers:
            draft[_LAST_EVENT_AT] = end
        for state, change in self.changes(sums, for_choice).items():
            draft[self.states[state]] = rows[self.states[state]] + change
        odd = _either(rate < 0.0 for rate in rates) | ~(sums[-1] < _inf)
        tripped = self.tripped(rows, t)
        due = (end > rows[_STOP]) | (rows[_WORK] >= rows[_PAUSE]) | odd | tripped
        with _Trace.builder.if_else(_in_any_lane(due), likely=False) as (some, none):
            with some:
                rows[_REACHED] = _where(odd | tripped, -_inf, end)
                with _if_any(odd):
                    self.check(rows, rates, ~tripped)
                draft.commit(but=due)
            with none:
                draft.commit()
        return due

    def arrive(self, rows: _Rows) -> None:
        rows[_EVENTS] = rows[_WORK]
        if self.held or self.drivers:
            end, switch = rows[_REACHED], rows[_SWITCH]
            rows[_REACHED] = _min(end, switch * (1.0 - 2.0**-45))
            with _if_any((end > switch) & (switch * (1.0 - 2.0**-45) < rows[_TARGET])):
                _random_bits(rows, 2)  # that draw has shown that nothing fired before the switch
                rows[_TIME], rows[_REACHED] = switch, switch * (1.0 + 2.0**-44)
                self.hold(rows)
        elif not self.triggers:
            rows[_LAST_EVENT_AT] = rows[_TIME]
        self.fire_events(rows)
