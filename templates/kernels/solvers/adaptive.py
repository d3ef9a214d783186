"""An embedded Runge-Kutta pair, with a step length for each lane."""

from collections.abc import Sequence as _Sequence
from math import inf as _inf

from ..codes import _Failure
from ..simd.elementary import _max, _min
from ..simd.lanes import _abs, _any_of, _fma, _Lanes, _Operand, _Rows, _where
from .base import _CAUSE, _PAUSE, _STOP, _TIME, _WORK
from .controller import _StepController
from .equations import _Equations, _Vector
from .tableaus import _CASH_KARP
from .timed import _Timed


def _weighted(weights: _Sequence[float], slopes: list[_Vector]) -> list[_Lanes]:
    sums = [_fma(weights[0], slope, 0.0) for slope in slopes[0]]
    for weight, stage in zip(weights[1:], slopes[1:], strict=True):
        if weight:
            sums = [_fma(weight, slope, total) for slope, total in zip(stage, sums, strict=True)]
    return sums


class _Adaptive(_Timed):
    tableau = _CASH_KARP

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.controller = _StepController(self)

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        self.controller.start(rows)

    def slopes(self, rows: _Rows, t: _Lanes, values: list[_Lanes]) -> _Vector:
        pairs = zip(values, rows[self.floors], strict=True)
        return self.call(rows, self.model.drift, t, [_max(x, floor) for x, floor in pairs])

    def attempt(
        self, rows: _Rows, values: list[_Lanes], step: _Lanes
    ) -> tuple[list[_Lanes], list[_Lanes]]:
        """The values after a step, and their errors."""

        def reached(weights: _Sequence[float]) -> list[_Lanes]:
            pairs = zip(_weighted(weights, slopes), values, strict=True)
            return [_fma(step, slope, x) for slope, x in pairs]

        stages, weights, embedded = self.tableau
        slopes = [self.slopes(rows, rows[_TIME], values)]
        for stage in stages:
            slopes.append(self.slopes(rows, rows[_TIME] + sum(stage) * step, reached(stage)))
        gaps = [a - b for a, b in zip(weights, embedded, strict=True)]
        return reached(weights), [_abs(step * slope) for slope in _weighted(gaps, slopes)]

    def accept(
        self, rows: _Rows, step: _Lanes, states: _Vector, ratio: _Lanes, limit: _Operand
    ) -> _Lanes:
        """Accept or reject a step, by its error ratio. One longer than `limit` is rejected."""
        t, stop = rows[_TIME], rows[_STOP]
        end = _where(step >= stop - t, stop, t + step)
        crossed = self.events.changed(rows, end, states)
        limit = _where(crossed, _min(limit, 0.5 * step), limit)  # bisect towards an event
        accepted = (ratio <= 1.0) & (step <= limit) | (step <= self.controller.shortest(rows))
        lost = _any_of(~(_abs(x) < _inf) for x in states) | ~(ratio < _inf)
        self.fail(rows, accepted & lost, _Failure.NOT_FINITE, t)
        self.controller.adapt(rows, step, ratio, accepted, lost, limit)
        rows[_TIME], rows[_WORK] = _where(accepted, end, t), rows[_WORK] + 1.0
        for x, row, floor in zip(states, self.states, self.floors, strict=True):
            rows[row] = _where(accepted, _max(x, rows[floor]), rows[row])
        self.controller.track_peaks(rows)
        return accepted

    def stopped(self, rows: _Rows) -> _Lanes:
        t = rows[_TIME]
        paused = (rows[_WORK] >= rows[_PAUSE]) | (rows[_CAUSE] != _Failure.NONE)
        return (t >= rows[_STOP]) | paused | self.events.changed(rows, t)

    def advance(self, rows: _Rows) -> _Lanes:
        step = self.controller.proposed(rows)
        states, errors = self.attempt(rows, rows[self.states], step)
        self.accept(rows, step, states, self.controller.error_ratio(rows, states, errors), _inf)
        return self.stopped(rows)
