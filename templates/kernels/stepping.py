"""Methods with steps of one length, which land exactly on each output time and switch."""

from typing import Any as _Any

from .clocks import _STINT, _Clocked
from .elementary import _max, _min
from .lanes import _WORD, _ceil, _either, _if_any, _lift, _Rows, _sqrt, _Trace, _where
from .scheme import (
    _CAUSE,
    _LARGEST,
    _LONGEST_STEP,
    _NOT_FINITE,
    _OVERSHOT,
    _PAUSE,
    _STEP,
    _STOP,
    _SWITCH,
    _TARGET,
    _TIME,
    _WORK,
)
from .streams import _normals

_SLACK = 1e-9  # an interval this much over a whole number of steps gets no extra step


class _Stepping(_Clocked):
    def __init__(self, model: _Any, sources: int = 0) -> None:
        super().__init__(model)
        self.in_lockstep = not self.held and not self.triggers
        self.draws = model.drivers + sources
        self.normals, (self.root,) = self.take(2 * self.draws), self.take(1)
        self.overshoots: list[_Any] = []

    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        """The states a step later, given the drivers then and a normal for each source of noise."""
        raise NotImplementedError

    def prepare(self, rows: _Rows) -> None:
        rows[self.root] = _sqrt(rows[_STEP])
        self.prepare_drivers(rows, rows[_STEP])

    def draw(self, rows: _Rows) -> None:
        """Normals come in pairs, so these are for two steps."""
        rows[self.normals] = _normals(rows, len(self.normals))

    def step(self, rows: _Rows, half: _Any) -> None:
        first = _Trace.builder.mul(half, _WORD(self.draws))
        self.take_step(rows, rows.after(first)[self.normals[: self.draws]])

    def kept(self, rows: _Rows, states: list[_Any]) -> list[_Any]:
        """A density that has overshot zero keeps its guard's share of what it was."""
        result = []
        for x, row, floor, guard in zip(states, self.states, self.floors, self.guards, strict=True):
            below = (_lift(x) < rows[floor]) & (rows[floor] == 0.0)
            self.overshoots.append(below & (rows[guard] * rows[row] > 0.0))
            result.append(_where(below, rows[guard] * rows[row], x))
        return result

    def take_step(self, rows: _Rows, normals: list[_Any]) -> None:
        self.overshoots = []
        drivers = self.next_drivers(rows, normals[: len(self.drivers)])
        states = list(map(_lift, self.moved(rows, drivers, normals[len(self.drivers) :])))
        old, end = rows[self.states], rows[_TIME] + rows[_STEP]
        limits = zip(states, rows[self.floors], strict=True)
        odd = _either(~((x >= floor) & (x <= _LARGEST)) for x, floor in limits)
        rows[self.states], rows[self.drivers], rows[_TIME] = states, drivers, end
        with _if_any(odd | _either(self.overshoots)):
            rows[self.states] = old
            mended = self.kept(rows, states)
            lost = _either(~((x >= -_LARGEST) & (x <= _LARGEST)) for x in states)
            self.fail(rows, lost, _NOT_FINITE, end)
            overshot = _either(self.overshoots) & (rows[_CAUSE] == 0.0)
            rows[_OVERSHOT] = _where(overshot, 1.0, rows[_OVERSHOT])
            # A failed path starts again, unrecorded, as NaN would slow its neighbours.
            pairs = zip(rows[self.initial], mended, strict=True)
            rows[self.states] = [_where(lost, start, x) for start, x in pairs]

    def advance(self, rows: _Rows) -> _Any:
        self.take_step(rows, _normals(rows, self.draws))
        rows[_WORK] = work = rows[_WORK] + 1.0
        return (work >= rows[_PAUSE]) | (rows[_CAUSE] != 0.0) | self.tripped(rows, rows[_TIME])

    def arrive(self, rows: _Rows) -> None:
        rows[_TIME] = _where(rows[_WORK] >= rows[_PAUSE], rows[_STOP], rows[_TIME])
        super().arrive(rows)

    def depart(self, rows: _Rows) -> None:
        t, stop = rows[_TIME], _min(rows[_TARGET], rows[_SWITCH])
        count = _max(_ceil((stop - t) / rows[_LONGEST_STEP] * (1.0 - _SLACK)), 1.0)
        rows[_STEP] = step = _max(stop - t, 0.0) / count
        rows[_STOP] = _where(count > _STINT, t + _STINT * step, stop)
        rows[_PAUSE] = rows[_WORK] + _min(count, _STINT)
        self.prepare(rows)
