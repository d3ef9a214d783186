"""Conditions that noise turns and turns back within one step, drawn from the Brownian bridge.

A gap is the difference between the two sides of a comparison in a condition.
"""

from typing import NamedTuple as _NamedTuple

from ...codes import _Failure
from ...simd.branches import _if_any
from ...simd.lanes import _abs, _ceil, _floor, _Lanes, _lift, _sqrt, _where
from ...simd.rows import _Rows
from ...simd.streams import _bits_aside, _log_uniform
from ..base import _TIME, _Solver
from ..equations import _Vector
from .firing import _Events, _truth

_LARGEST_EXPONENTIAL = 37.0  # no uniform number is as small as exp(-37)


class _Gap(_NamedTuple):
    value: _Lanes
    variance: _Lanes  # of its bridge, per unit of time
    jump: _Lanes  # the largest that a reaction makes


class _Crossings:
    """With `diffusing`, reactions add to the noise of a gap; with `leaping`, they move it in jumps."""

    def __init__(self, solver: _Solver, events: _Events, diffusing: bool, leaping: bool) -> None:
        self.solver = solver
        self.model = solver.model
        self.events = events
        self.diffusing = diffusing
        self.leaping = leaping

    def gaps(self, rows: _Rows, t: _Lanes, variables: _Vector = ()) -> list[_Gap]:
        result = []
        formulas = self.solver.call(rows, self.model.gaps, t, variables)
        for gap, variance, rising, falling, jump in formulas:
            if self.diffusing:
                # Given its ends, a walk depends only on the product of its rates up and down.
                variance = variance + 2.0 * _sqrt(_lift(rising) * falling)
            result.append(_Gap(_lift(gap), _lift(variance), _lift(jump)))
        return result

    def distance(self, gap: _Lanes, jump: _Lanes, turns_at_zero: _Lanes) -> _Lanes:
        """From a gap of 0 or more to the first value at which the condition has turned."""
        if not self.leaping:
            return gap
        jumps = _where(turns_at_zero, _ceil(gap / jump), _floor(gap / jump) + 1.0)
        return _where(jump > 0.0, jumps * jump, gap)

    def check_window(
        self, rows: _Rows, before: _Vector, number: int, first: _Lanes, last: _Lanes
    ) -> None:
        """A step may enter a window by this gap and leave it by another, so that neither end shows it."""
        end = rows[_TIME]
        crossed = first * last < 0.0
        with _if_any(crossed):
            share = first / (first - last)
            pairs = zip(before, rows[self.solver.variables], strict=True)
            at_zero = [a + share * (b - a) for a, b in pairs]
            by_side = self.solver.call(rows, self.model.triggers_by_side, end, at_zero)[number]
            at_end = self.events.triggers(rows, end)
            for event, (below, _, above) in by_side.items():
                beyond = _where(last > 0.0, _truth(above), _truth(below))
                previous = rows[self.events.previous[event]]
                met = crossed & (beyond != previous) & (at_end[event] == previous)
                row = self.events.within_step[event]
                rows[row] = _where(met, beyond, rows[row])

    def check_step(self, rows: _Rows, before: _Vector, step: _Lanes) -> None:
        """After a step from these variables. A bridge from a to b meets zero with the chance
        exp(-2 a b / (variance * step)).
        """
        end = rows[_TIME]
        pairs = zip(self.gaps(rows, end - step, before), self.gaps(rows, end), strict=True)
        for number, (first, last) in enumerate(pairs):
            spread = 0.5 * _sqrt(first.variance * last.variance) * step
            same_side = first.value * last.value >= 0.0
            near = same_side & (first.value * last.value < _LARGEST_EXPONENTIAL * spread)
            if len(self.model.noisy_gaps) > 1:
                self.check_window(rows, before, number, first.value, last.value)
            with _if_any(near):
                reach = -_log_uniform(_bits_aside(rows, end, number)) * spread
                by_side = self.solver.call(rows, self.model.triggers_by_side, end)[number]
                for event, sides in by_side.items():
                    below, on, above = map(_truth, sides)
                    now = _where(last.value > 0.0, above, _where(last.value < 0.0, below, on))
                    a = self.distance(_abs(first.value), last.jump, on != now)
                    b = self.distance(_abs(last.value), last.jump, on != now)
                    unchanged = now == rows[self.events.previous[event]]
                    met = near & unchanged & (above != below) & (a * b < reach)
                    row = self.events.within_step[event]
                    rows[row] = _where(met, 1.0 - now, rows[row])

    def check_events(self, rows: _Rows) -> None:
        """Fail a path that an event has put on its own threshold: noise would fire it without end."""
        if self.leaping or not any(self.model.noisy_gaps):
            return
        t = rows[_TIME]
        by_side = self.solver.call(rows, self.model.triggers_by_side, t)
        for (gap, variance, _), movers, triggers in zip(
            self.gaps(rows, t), self.model.noisy_gaps, by_side, strict=True
        ):
            on_threshold = (rows[self.events.fired_at] == t) & (gap == 0.0) & (variance > 0.0)
            for event in movers:
                below, _, above = map(_truth, triggers[event])
                endless = on_threshold & (rows[self.events.last_fired] == event) & (above != below)
                self.solver.fail(rows, endless, _Failure.ENDLESS_EVENT - event, t)
