"""Paths that keep their own time: they stop at each output, switch and event."""

from math import inf as _inf

from ..codes import _Failure
from ..simd.branches import _if_any
from ..simd.elementary import _min
from ..simd.lanes import _abs, _copysign, _floor, _Lanes, _lift, _mask, _Operand, _where
from ..simd.rows import _Rows
from .base import _BUDGET, _PAUSE, _REACHED, _STOP, _SWITCH, _TARGET, _TIME, _WORK, _Solver
from .equations import _Equations, _Vector
from .events.firing import _Events
from .events.passage import _Passage

_CHECK_INTERVAL = 65536.0  # steps or events between two looks at the budget and at Ctrl-C
_TIME_ROUNDING = 2.0**-46  # times that differ by less than this share count as the same


def _just_after(t: _Lanes) -> _Lanes:
    """Just past t, so that a switch which rounding put beside t counts as passed."""
    return t * (1.0 + _TIME_ROUNDING)


def _just_before(t: _Lanes) -> _Lanes:
    return t * (1.0 - _TIME_ROUNDING) - 1e-300  # the last term is for t = 0


def _positive_until(
    since: _Lanes, t: _Lanes, offset: _Operand, slope: _Operand
) -> tuple[_Lanes, _Lanes]:
    """Whether offset + slope*t is positive from t on, and the time at which that ends.

    If it has switched after `since`, the value is that at the instant of the switch.
    """
    offset, slope = _lift(offset), _lift(slope)
    crossing = -offset / slope
    ahead = crossing > t
    positive = (slope == 0.0) & (offset > 0.0) | (slope != 0.0) & (ahead ^ (slope > 0.0))
    at_switch = (crossing > since) & ~ahead
    return _where(positive & ~at_switch, 1.0, 0.0), _where(ahead, crossing, _inf)


def _floor_until(
    since: _Lanes, t: _Lanes, offset: _Operand, slope: _Operand
) -> tuple[_Lanes, _Lanes]:
    """floor(offset + slope*t) from t on, and the time at which that ends; `since` as above."""
    slope = _lift(slope)
    whole = _floor(offset + slope * t)
    crossing = (whole + _where(slope > 0.0, 1.0, 0.0) - offset) / slope
    # Rounding may give a crossing that has passed already; the next one is then meant.
    late = (crossing <= t) & (slope != 0.0)
    crossing = _where(late, crossing + 1.0 / _abs(slope), crossing)
    whole = _where(late, whole + _copysign(1.0, slope), whole)
    fell_at = (whole + 1.0 - offset) / slope
    at_switch = (slope < 0.0) & (fell_at > since) & (fell_at <= t)
    return _where(at_switch, whole + 1.0, whole), _where(slope == 0.0, _inf, crossing)


class _Timed(_Solver):
    """A condition such as t >= 5 turns at the instant of its switch, and t > 5 just after it.

    So events fire twice at a switch: on arriving, before the output of that time, and on departing.
    """

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        if model.events:
            self.events = _Events(self)
        if model.has_threshold:
            self.passage = _Passage(self)

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        self.reach_switch(rows)
        if self.model.events:
            self.events.start(rows)
        if self.model.has_threshold:
            self.passage.start(rows)

    def hold(self, rows: _Rows) -> None:
        """Fix the step functions of time at their present values, until the first switch."""
        if self.model.held:
            t = _just_after(rows[_TIME])
            rows[self.held], ends = self.model.switches(t, t, rows[self.constants])
            switch = _lift(_inf)
            for end in ends:
                switch = _min(switch, end)
            rows[_SWITCH] = switch

    def reach_switch(self, rows: _Rows) -> None:
        self.hold(rows)
        if self.model.has_instants:
            t = rows[_TIME]
            constants = rows[self.constants]
            rows[self.held], _ = self.model.switches(_just_before(t), _just_after(t), constants)

    def leave_switch(self, rows: _Rows) -> None:
        """Fire the events whose conditions turn just after a switch."""
        if self.model.has_instants:
            self.hold(rows)
            self.fire_events(rows)

    def fire_events(self, rows: _Rows) -> None:
        if self.model.has_threshold:
            self.passage.check(rows, before_events=True)
        if self.model.events:
            self.events.fire(rows)
        if self.model.has_threshold:
            self.passage.check(rows)

    def triggered(self, rows: _Rows, t: _Lanes, states: _Vector = ()) -> _Lanes:
        """Where the condition of an event differs from when it was last seen."""
        if self.model.events:
            return self.events.changed(rows, t, states)
        return _mask(False)

    def arrive(self, rows: _Rows) -> None:
        rows[_REACHED] = _just_after(rows[_TIME])
        with _if_any(rows[_REACHED] >= rows[_SWITCH]):
            self.reach_switch(rows)
        self.fire_events(rows)

    def depart(self, rows: _Rows) -> None:
        self.leave_switch(rows)
        rows[_STOP] = _min(rows[_TARGET], rows[_SWITCH])
        self.fail(rows, rows[_WORK] >= rows[_BUDGET], _Failure.OVER_BUDGET, rows[_TIME])
        next_check = (_floor(rows[_WORK] / _CHECK_INTERVAL) + 1.0) * _CHECK_INTERVAL
        rows[_PAUSE] = _min(rows[_BUDGET], next_check)
