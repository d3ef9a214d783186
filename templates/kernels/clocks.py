"""Paths that keep their own time: they stop at each output, switch and event.

`advance` runs on all lanes and flags those that are due. For each of these alone, the loop calls
`arrive`, records the outputs up to `_REACHED`, sets the next `_TARGET`, and calls `depart`.
"""

from math import inf as _inf
from typing import Any as _Any

from .elementary import _min
from .lanes import _abs, _copysign, _either, _floor, _if_any, _lift, _Rows, _where
from .scheme import (
    _BUDGET,
    _LAST_EVENT_AT,
    _OVER_BUDGET,
    _PAUSE,
    _REACHED,
    _STOP,
    _SWITCH,
    _TARGET,
    _TIME,
    _WORK,
    _Scheme,
)

_STINT = 65536.0  # steps or events between two looks at the budget and at Ctrl-C


def _nudged(t: _Any) -> _Any:
    """Just past t, so that a switch which rounding put beside t counts as passed."""
    return t * (1.0 + 2.0**-46)


def _positive_until(t: _Any, offset: _Any, slope: _Any) -> tuple[_Any, _Any]:
    """Whether offset + slope*t is positive from t on, and the time at which that ends."""
    offset, slope = _lift(offset), _lift(slope)
    crossing = -offset / slope
    ahead = crossing > t
    positive = (slope == 0.0) & (offset > 0.0) | (slope != 0.0) & (ahead ^ (slope > 0.0))
    return _where(positive, 1.0, 0.0), _where(ahead, crossing, _inf)


def _floor_until(t: _Any, offset: _Any, slope: _Any) -> tuple[_Any, _Any]:
    """floor(offset + slope*t) from t on, and the time at which that ends."""
    slope = _lift(slope)
    whole = _floor(offset + slope * t)
    crossing = (whole + _where(slope > 0.0, 1.0, 0.0) - offset) / slope
    late = (crossing <= t) & (slope != 0.0)
    crossing = _where(late, crossing + 1.0 / _abs(slope), crossing)
    return _where(late, whole + _copysign(1.0, slope), whole), _where(slope == 0.0, _inf, crossing)


def _truth(value: _Any) -> _Any:
    return _where(_abs(value) > 0.0, 1.0, 0.0)


class _Clocked(_Scheme):
    def __init__(self, model: _Any) -> None:
        super().__init__(model)
        self.triggers = self.take(model.events)

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        self.hold(rows)
        if self.triggers:
            rows[self.triggers] = map(_truth, self.call(rows, self.model.seen_before, rows[_TIME]))

    def hold(self, rows: _Rows) -> None:
        """Fix the steps in time at their present values, until the first of them changes."""
        if self.held:
            rows[self.held], ends = self.model.switches(_nudged(rows[_TIME]), rows[self.constants])
            switch = _inf
            for end in ends:
                switch = _min(switch, end)
            rows[_SWITCH] = switch

    def truths(self, rows: _Rows, t: _Any, states: _Any = ()) -> list[_Any]:
        values = self.call(rows, self.model.triggers, t, states) if self.triggers else ()
        return list(map(_truth, values))

    def tripped(self, rows: _Rows, t: _Any, states: _Any = ()) -> _Any:
        """Whether the condition of some event differs from when it was last seen."""
        pairs = zip(self.truths(rows, t, states), rows[self.triggers], strict=True)
        return _either(now != before for now, before in pairs)

    def fire_events(self, rows: _Rows) -> None:
        """Events whose conditions have turned true, in order, with values from before any."""
        if not self.triggers:
            return
        t, truths = rows[_TIME], self.truths(rows, rows[_TIME])
        effects = self.call(rows, self.model.effects, t)
        for now, before, effect in zip(truths, rows[self.triggers], effects, strict=True):
            with _if_any(now > before):
                rows[_LAST_EVENT_AT] = t
                for state, value in effect.items():
                    rows[self.states[state]] = value
        rows[self.triggers] = truths
        with _if_any(self.tripped(rows, t)):  # one event has set off another
            rows[_REACHED], rows[_WORK] = -_inf, rows[_WORK] + 1.0

    def arrive(self, rows: _Rows) -> None:
        rows[_REACHED] = _nudged(rows[_TIME])
        self.hold(rows)
        self.fire_events(rows)

    def depart(self, rows: _Rows) -> None:
        rows[_STOP] = _min(rows[_TARGET], rows[_SWITCH])
        self.fail(rows, rows[_WORK] >= rows[_BUDGET], _OVER_BUDGET, rows[_TIME])
        rows[_PAUSE] = _min(rows[_BUDGET], (_floor(rows[_WORK] / _STINT) + 1.0) * _STINT)
