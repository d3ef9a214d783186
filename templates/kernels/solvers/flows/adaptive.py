"""An embedded Runge-Kutta pair, with a step length for each lane."""

from collections.abc import Sequence as _Sequence
from functools import reduce as _reduce
from math import inf as _inf

from ...codes import _Failure
from ...simd.branches import _if_any
from ...simd.elementary import _max, _min
from ...simd.lanes import _abs, _any_of, _floor, _fma, _Lanes, _lift, _Operand, _where
from ...simd.rows import _Rows
from ..base import _BUDGET, _CAUSE, _LONGEST_STEP, _PAUSE, _STEP, _STOP, _TARGET, _TIME, _WORK
from ..equations import _Equations, _Vector
from ..timed import _Timed
from .controller import _StepController
from .tableaus import _CASH_KARP
from .windows import _may_hide_something

_FEW_STEPS = 20_000  # so few are quicker than compiling an implicit method
_RESIDUE = 1e-12  # of the largest state
_STALLED_STEPS = 2.0**20  # over which the pace of a path is measured
_STALLED_PACE = 1e-9  # the mean step of a path that slides along a switch, as a share of its time


def _weighted(weights: _Sequence[float], slopes: list[_Vector]) -> list[_Lanes]:
    sums = [_fma(weights[0], slope, 0.0) for slope in slopes[0]]
    for weight, stage in zip(weights[1:], slopes[1:], strict=True):
        if weight:
            sums = [_fma(weight, slope, total) for slope, total in zip(stage, sums, strict=True)]
    return sums


class _Adaptive(_Timed):
    tableau, can_overshoot = _CASH_KARP, True
    tolerance = 1e-10  # of each step, relative

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.controller = _StepController(self, self.tolerance)
        # What rounding took from each state. Without it, tiny steps never reach a threshold.
        self.carries = self.reserve(model.states if model.events or model.guards else 0)
        (self.is_stiff,) = self.reserve(1)
        self.last_look = self.reserve(2 if model.guards else 0)  # its time, and the work by then

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        self.controller.start(rows)
        rows[self.carries], rows[self.is_stiff] = [0.0] * len(self.carries), 0.0
        rows[self.last_look] = [0.0] * len(self.last_look)

    def fire_events(self, rows: _Rows) -> None:
        before = rows[self.states]
        super().fire_events(rows)
        for x, row, carry in zip(before, self.states, self.carries, strict=False):
            rows[carry] = _where(x == rows[row], rows[carry], 0.0)

    def clipped(self, rows: _Rows, values: _Vector) -> list[_Lanes]:
        pairs = enumerate(zip(values, rows[self.floors], strict=True))
        return [self.within_limits(k, _max(x, floor)) for k, (x, floor) in pairs]

    def for_roots(self, states: list[_Lanes]) -> list[_Lanes]:
        """A fractional power reads as zero a state that only rounding has taken below zero."""
        if self.model.under_roots:
            residue = -_RESIDUE * _reduce(_max, map(_abs, states))
            for k in self.model.under_roots:
                states[k] = _where((states[k] < 0.0) & (states[k] > residue), 0.0, states[k])
        return states

    def is_held(self, state: int, x: _Lanes, slope: _Operand) -> _Lanes:
        """By a declared bound that its slope points past."""
        low, high = self.model.limits[state]
        return (x <= low) & (_lift(slope) < 0.0) | (x >= high) & (_lift(slope) > 0.0)

    def bounded(self, state: int, x: _Lanes, slope: _Operand) -> _Operand:
        """Without this, the error estimate would not see a state meet or leave its bound."""
        if state not in self.model.limits:
            return slope
        return _where(self.is_held(state, x, slope), 0.0, slope)

    def slopes(self, rows: _Rows, t: _Lanes, values: list[_Lanes]) -> _Vector:
        states = self.for_roots(self.clipped(rows, values))
        drift = self.call(rows, self.model.drift, t, states)
        return [self.bounded(k, x, drift[k]) for k, x in enumerate(states)]

    def attempt(
        self, rows: _Rows, values: list[_Lanes], step: _Lanes
    ) -> tuple[list[_Lanes], list[_Lanes], list[_Vector]]:
        """The mean slopes over a step, the errors of its values, and some slopes along the way."""
        stages, weights, embedded = self.tableau
        slopes = [self.slopes(rows, rows[_TIME], values)]
        for stage in stages:
            reached = [
                _fma(step, slope, x)
                for slope, x in zip(_weighted(stage, slopes), values, strict=True)
            ]
            slopes.append(self.slopes(rows, rows[_TIME] + sum(stage) * step, reached))
        gaps = [a - b for a, b in zip(weights, embedded, strict=True)]
        errors = [_abs(step * slope) for slope in _weighted(gaps, slopes)]
        return _weighted(weights, slopes), errors, [slopes[0], slopes[3], slopes[4]]

    def moved(self, rows: _Rows, step: _Lanes, means: _Vector) -> list[_Lanes]:
        if not self.carries:
            return [_fma(step, slope, x) for slope, x in zip(means, rows[self.states], strict=True)]
        columns = zip(means, rows[self.states], rows[self.carries], strict=True)
        return [x + _fma(step, slope, carry) for slope, x, carry in columns]

    def accept(
        self,
        rows: _Rows,
        step: _Lanes,
        means: _Vector,
        along: list[_Vector],
        ratio: _Lanes,
        limit: _Operand,
    ) -> _Lanes:
        """Accept or reject a step, by its error ratio. One longer than `limit` is rejected."""
        t, stop, states = rows[_TIME], rows[_STOP], self.moved(rows, step, means)
        end = _where(step >= stop - t, stop, t + step)
        halve = self.triggered(rows, end, states)  # bisect towards an event
        if self.model.guards or self.model.pulses:
            halve = halve | _may_hide_something(self, rows, step, states, [*along, means])
        limit = _where(halve, _min(limit, 0.5 * step), limit)
        accepted = (ratio <= 1.0) & (step <= limit) | (step <= self.controller.shortest(rows))
        lost = _any_of(~(_abs(x) < _inf) for x in states) | ~(ratio < _inf)
        self.fail(rows, accepted & lost, _Failure.NOT_FINITE, t)
        self.controller.adapt(rows, step, ratio, accepted, lost, limit)
        rows[_TIME], rows[_WORK] = _where(accepted, end, t), rows[_WORK] + 1.0
        for x, slope, row, carry in zip(states, means, self.states, self.carries, strict=False):
            rows[carry] = _where(
                accepted, _fma(step, slope, rows[carry]) - (x - rows[row]), rows[carry]
            )
        for x, row in zip(self.clipped(rows, states), self.states, strict=True):
            rows[row] = _where(accepted, x, rows[row])
        self.controller.track_peaks(rows)
        return accepted

    def look_for_stiffness(self, rows: _Rows) -> None:
        """Steps as long as the fastest decay are held back by stability, not by accuracy."""
        t, step, work = rows[_TIME], rows[_STEP], rows[_WORK]
        self.fail(rows, rows[self.is_stiff] > 0.0, _Failure.STIFF, t)
        ahead = _max(rows[_TARGET] - t, rows[_LONGEST_STEP] - t) / step
        with _if_any((work >= rows[_PAUSE]) & (work > 0.0) & (ahead + work > _FEW_STEPS)):
            fastest = _lift(0.0)
            for k, row in enumerate(self.call(rows, self.model.derivatives, t)):
                fastest = _where(
                    _lift(row.get(k, 0.0)) < -fastest, -_lift(row.get(k, 0.0)), fastest
                )
            self.fail(rows, step * fastest > 0.3, _Failure.STIFF, t)

    def look_for_sliding(self, rows: _Rows) -> None:
        """A path that slides along a switch would take minutes to use up its budget."""
        if not self.model.guards:
            return
        t, work = rows[_TIME], rows[_WORK]
        then, work_by_then = rows[self.last_look]
        is_due = work >= work_by_then + _STALLED_STEPS
        pace = (t - then) / (work - work_by_then)
        ahead = _max(rows[_TARGET], rows[_LONGEST_STEP]) - t
        is_hopeless = (pace < _STALLED_PACE * t) & (pace * rows[_BUDGET] < ahead)
        self.fail(rows, is_due & is_hopeless, _Failure.OVER_BUDGET, t)
        rows[self.last_look] = [_where(is_due, t, then), _where(is_due, work, work_by_then)]

    def depart(self, rows: _Rows) -> None:
        self.look_for_stiffness(rows)
        self.look_for_sliding(rows)
        super().depart(rows)
        interval = _where(rows[_WORK] < 4096.0, 256.0, 4096.0)
        rows[_PAUSE] = _min(rows[_PAUSE], (_floor(rows[_WORK] / interval) + 1.0) * interval)

    def stopped(self, rows: _Rows) -> _Lanes:
        t = rows[_TIME]
        paused = (rows[_WORK] >= rows[_PAUSE]) | (rows[_CAUSE] != _Failure.NONE)
        return (t >= rows[_STOP]) | paused | self.triggered(rows, t)

    def proceed(self, rows: _Rows) -> _Lanes:
        step = self.controller.proposed(rows)
        means, errors, along = self.attempt(rows, rows[self.states], step)
        ratio = self.controller.error_ratio(rows, self.moved(rows, step, means), errors)
        self.controller.track_errors(
            rows, errors, self.accept(rows, step, means, along, ratio, _inf)
        )
        return self.stopped(rows)
