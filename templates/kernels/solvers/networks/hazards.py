"""Exact jumps at rates that change smoothly: the total rate is integrated up to each event."""

from itertools import accumulate as _accumulate
from math import inf as _inf

from ...simd.branches import _if_any
from ...simd.elementary import _max, _min
from ...simd.lanes import _any_of, _Lanes, _lift, _where
from ...simd.rows import _Rows
from ...simd.streams import _log_uniform, _random_bits
from ..base import _EVENTS, _LAST_EVENT_AT, _STEP, _TIME
from ..equations import _Equations, _Vector
from ..flows.adaptive import _Adaptive
from .gillespie import _Jumps

_HAZARD_TOLERANCE = 1e-8  # in the expected number of events, for each step and each event


class _VaryingGillespie(_Jumps, _Adaptive):
    """Steps close in on an event by Newton's rule, or after going too far, by the secant's."""

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.remaining, self.step_limit = self.reserve(2)

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        rows[self.remaining], rows[self.step_limit] = -_log_uniform(*_random_bits(rows, 1)), _inf

    def restart_clock(self, rows: _Rows) -> None:
        rows[self.remaining] = -_log_uniform(*_random_bits(rows, 1))

    def look_for_stiffness(self, rows: _Rows) -> None:
        """No implicit method could take over."""

    def with_continuous(self, states: _Vector, values: _Vector) -> _Vector:
        moved = dict(zip(self.model.continuous_states, values, strict=False))
        return [moved.get(k, x) for k, x in enumerate(states)]

    def slopes(self, rows: _Rows, t: _Lanes, values: list[_Lanes]) -> _Vector:
        states = self.with_continuous(rows[self.states], values)
        states = [self.within_limits(k, x) for k, x in enumerate(states)]
        drift = (
            self.call(rows, self.model.continuous, t, states)
            if self.model.continuous_states
            else ()
        )
        pairs = zip(self.model.continuous_states, drift, strict=True)
        drift = [self.bounded(k, states[k], slope) for k, slope in pairs]
        return [*drift, sum(_max(rate, 0.0) for rate in self.propensities(rows, t, states))]

    def proceed(self, rows: _Rows) -> _Lanes:
        remaining, proposed = rows[self.remaining], rows[_STEP]
        start = [*(rows[self.states[k]] for k in self.model.continuous_states), _lift(0.0)]
        newton = remaining / self.slopes(rows, rows[_TIME], start)[-1]
        step = _min(
            self.controller.proposed(rows),
            _where(newton < rows[self.step_limit], newton, rows[self.step_limit]),
        )
        (*moved, rate), (*errors, hazard_error), along = self.attempt(rows, start, step)
        means, *along = (self.with_continuous([0.0] * len(self.states), x) for x in (moved, *along))
        gained, states = step * rate, self.moved(rows, step, means)
        ratio = hazard_error * (1 / _HAZARD_TOLERANCE)
        if moved:
            ratio = _max(
                ratio,
                self.controller.error_ratio(
                    rows, states, self.with_continuous([0.0] * len(states), errors)
                ),
            )
        overshot = (gained > remaining + _HAZARD_TOLERANCE) & (ratio <= 1.0)
        rows[self.step_limit] = limit = _where(overshot, step * remaining / gained, _inf)
        self.check_now(rows, self.propensities(rows, rows[_TIME]))
        accepted = self.accept(rows, step, means, along, ratio, limit)
        rows[_STEP] = _where(overshot, proposed, rows[_STEP])
        remaining = _where(accepted, remaining - gained, remaining)

        t, (for_time, for_choice) = rows[_TIME], _random_bits(rows, 2)
        sums = list(_accumulate(_max(rate, 0.0) for rate in self.propensities(rows, t)))
        spent = remaining < _HAZARD_TOLERANCE
        fired = spent & (sums[-1] > 0.0)
        rows[self.remaining] = _where(spent, -_log_uniform(for_time), remaining)
        for state, change in self.changes(sums, for_choice).items():
            rows[self.states[state]] = rows[self.states[state]] + _where(fired, change, 0.0)
        rows[_EVENTS] = rows[_EVENTS] + _where(fired, 1.0, 0.0)
        rows[_LAST_EVENT_AT] = _where(fired, t, rows[_LAST_EVENT_AT])
        return self.stopped(rows)

    def check_now(self, rows: _Rows, rates: list[_Lanes]) -> None:
        invalid = _any_of(~((rate >= 0.0) & (rate < _inf)) for rate in rates)
        with _if_any(invalid):
            self.check(rows, rates, invalid)
