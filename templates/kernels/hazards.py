"""Exact jumps at rates that change smoothly: the total rate is integrated up to each event."""

from itertools import accumulate as _accumulate
from math import inf as _inf
from typing import Any as _Any

from .adaptive import _Adaptive
from .elementary import _max, _min
from .jumps import _Jumps
from .lanes import _either, _if_any, _lift, _Rows, _where
from .scheme import _EVENTS, _LAST_EVENT_AT, _STEP, _TIME
from .streams import _log_uniform, _random_bits

_HAZARD_TOLERANCE = 1e-8  # in the expected number of events, for each step and each event


class _VaryingGillespie(_Jumps, _Adaptive):
    """Steps close in on an event by Newton's rule, or after going too far, by the secant's."""

    def __init__(self, model: _Any) -> None:
        super().__init__(model)
        self.remaining, self.reach = self.take(2)

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        rows[self.remaining], rows[self.reach] = -_log_uniform(*_random_bits(rows, 1)), _inf

    def with_moving(self, states: list[_Any], values: list[_Any]) -> list[_Any]:
        moved = dict(zip(self.model.moving, values, strict=False))
        return [moved.get(k, x) for k, x in enumerate(states)]

    def slopes(self, rows: _Rows, t: _Any, values: list[_Any]) -> _Any:
        states = self.with_moving(rows[self.states], values)
        drift = self.call(rows, self.model.continuous, t, states) if self.model.moving else ()
        return [*drift, sum(_max(rate, 0.0) for rate in self.propensities(rows, t, states))]

    def advance(self, rows: _Rows) -> _Any:
        remaining, proposed = rows[self.remaining], rows[_STEP]
        start = [*(rows[self.states[k]] for k in self.model.moving), _lift(0.0)]
        newton = remaining / self.slopes(rows, rows[_TIME], start)[-1]
        step = _min(
            self.next_step(rows), _where(newton < rows[self.reach], newton, rows[self.reach])
        )
        (*moved, gained), (*errors, slip) = self.attempt(rows, start, step)
        states = self.with_moving(rows[self.states], moved)
        excess = slip * (1 / _HAZARD_TOLERANCE)
        if moved:
            excess = _max(
                excess, self.excess(rows, states, self.with_moving([0.0] * len(states), errors))
            )
        over = (gained > remaining + _HAZARD_TOLERANCE) & (excess <= 1.0)
        rows[self.reach] = limit = _where(over, step * remaining / gained, _inf)
        self.check_now(rows, self.propensities(rows, rows[_TIME]))
        taken = self.settle(rows, step, states, excess, limit)
        rows[_STEP] = _where(over, proposed, rows[_STEP])
        remaining = _where(taken, remaining - gained, remaining)

        t, (for_time, for_choice) = rows[_TIME], _random_bits(rows, 2)
        sums = list(_accumulate(_max(rate, 0.0) for rate in self.propensities(rows, t)))
        spent = remaining < _HAZARD_TOLERANCE
        fired = spent & (sums[-1] > 0.0)
        rows[self.remaining] = _where(spent, -_log_uniform(for_time), remaining)
        for state, change in self.changes(sums, for_choice).items():
            rows[self.states[state]] = rows[self.states[state]] + _where(fired, change, 0.0)
        rows[_EVENTS] = rows[_EVENTS] + _where(fired, 1.0, 0.0)
        rows[_LAST_EVENT_AT] = _where(fired, t, rows[_LAST_EVENT_AT])
        return self.due(rows)

    def check_now(self, rows: _Rows, rates: list[_Any]) -> None:
        odd = _either(~((rate >= 0.0) & (rate < _inf)) for rate in rates)
        with _if_any(odd):
            self.check(rows, rates, odd)
