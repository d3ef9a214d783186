"""Cash and Karp's Runge-Kutta pair of orders 5 and 4, with a step length for each lane."""

from math import inf as _inf
from typing import Any as _Any

from .clocks import _Clocked
from .elementary import _max, _min
from .lanes import _abs, _either, _flags, _fma, _Rows, _sqrt, _where
from .scheme import _CAUSE, _LONGEST_STEP, _NOT_FINITE, _PAUSE, _STEP, _STOP, _TIME, _WORK

_TOLERANCE = 1e-10  # of each step, relative
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_FIFTH_ORDER = (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771)
_FOURTH_ORDER = (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4)


def _weighted(weights: _Any, slopes: list[_Any]) -> list[_Any]:
    sums = [_fma(weights[0], slope, 0.0) for slope in slopes[0]]
    for weight, stage in zip(weights[1:], slopes[1:], strict=True):
        if weight:
            sums = [_fma(weight, slope, total) for slope, total in zip(stage, sums, strict=True)]
    return sums


class _Adaptive(_Clocked):
    def __init__(self, model: _Any) -> None:
        super().__init__(model)
        self.peaks = self.take(model.states)

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        rows[_STEP], rows[self.peaks] = rows[_LONGEST_STEP], [0.0] * len(self.peaks)

    def slopes(self, rows: _Rows, t: _Any, values: list[_Any]) -> _Any:
        pairs = zip(values, rows[self.floors], strict=True)
        return self.call(rows, self.model.drift, t, [_max(x, floor) for x, floor in pairs])

    def attempt(self, rows: _Rows, values: list[_Any], step: _Any) -> tuple[list[_Any], list[_Any]]:
        """The values after a step, and their errors."""

        def reached(weights: _Any) -> list[_Any]:
            pairs = zip(_weighted(weights, slopes), values, strict=True)
            return [_fma(step, slope, x) for slope, x in pairs]

        slopes = [self.slopes(rows, rows[_TIME], values)]
        for weights in _STAGES:
            slopes.append(self.slopes(rows, rows[_TIME] + sum(weights) * step, reached(weights)))
        gaps = [a - b for a, b in zip(_FIFTH_ORDER, _FOURTH_ORDER, strict=True)]
        return reached(_FIFTH_ORDER), [_abs(step * slope) for slope in _weighted(gaps, slopes)]

    def excess(self, rows: _Rows, states: list[_Any], errors: list[_Any]) -> _Any:
        """The largest error over its tolerance.

        A density that cannot reach zero is followed however small it gets; any other state only
        down to a share of its own peak, and to the rounding of the largest state.
        """
        sizes = [_max(_abs(a), _abs(b)) for a, b in zip(rows[self.states], states, strict=True)]
        largest = worst = 0.0
        for size in sizes:
            largest = _max(largest, size)
        for k, size in enumerate(sizes):
            positive = rows[self.guards[k]] * rows[self.initial[k]] > 0.0
            least = _where(positive, 0.0, 1e-3 * rows[self.peaks[k]] + 1e-8 * largest)
            worst = _max(worst, errors[k] / _fma(_TOLERANCE, size + least, 1e-300))
        return worst

    def next_step(self, rows: _Rows) -> _Any:
        return _min(rows[_STEP], _max(rows[_STOP] - rows[_TIME], 0.0))

    def settle(
        self, rows: _Rows, step: _Any, states: list[_Any], excess: _Any, limit: _Any
    ) -> _Any:
        """Take or refuse a step, and choose the next. One longer than `limit` is refused."""
        t, stop = rows[_TIME], rows[_STOP]
        end = _where(step >= stop - t, stop, t + step)
        shortest = 2.0**-48 * _max(t, 1e-3 * rows[_LONGEST_STEP])
        tripped = self.tripped(rows, end, states)
        limit = _where(tripped, _min(limit, 0.5 * step), limit)  # bisect towards an event
        taken = (excess <= 1.0) & (step <= limit) | (step <= shortest)
        lost = _either(~(_abs(x) < _inf) for x in states) | ~(excess < _inf)
        self.fail(rows, taken & lost, _NOT_FINITE, t)
        growth = _where(lost, 0.1, _min(_max(0.8 / _sqrt(_sqrt(excess)), 0.1), 4.0))
        wanted = _where(taken & (growth > 1.0), _max(step * growth, rows[_STEP]), step * growth)
        wanted = _min(_where(taken, wanted, _min(wanted, limit)), rows[_LONGEST_STEP])
        rows[_STEP], rows[_TIME] = _max(wanted, shortest), _where(taken, end, t)
        for x, row, floor, peak in zip(states, self.states, self.floors, self.peaks, strict=True):
            rows[row] = x = _where(taken, _max(x, rows[floor]), rows[row])
            rows[peak] = _max(rows[peak], _abs(x))
        rows[_WORK] = rows[_WORK] + 1.0
        return taken

    def due(self, rows: _Rows) -> _Any:
        t = rows[_TIME]
        paused = (rows[_WORK] >= rows[_PAUSE]) | (rows[_CAUSE] != 0.0)
        return _flags(t >= rows[_STOP]) | paused | self.tripped(rows, t)

    def advance(self, rows: _Rows) -> _Any:
        step = self.next_step(rows)
        states, errors = self.attempt(rows, rows[self.states], step)
        self.settle(rows, step, states, self.excess(rows, states, errors), _inf)
        return self.due(rows)
