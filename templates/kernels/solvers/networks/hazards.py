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
    """The values that are integrated are the continuous states, and then the hazard.

    An event comes when the hazard has used up an exponential draw. Steps close in on that time by
    Newton's method, or after going too far, by the secant method.
    """

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        (self.remaining,) = self.reserve(1)  # the hazard until the next event
        (self.step_limit,) = self.reserve(1)  # the secant's step, after one that went too far

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        self.restart_clock(rows)
        rows[self.step_limit] = _inf

    def restart_clock(self, rows: _Rows) -> None:
        rows[self.remaining] = -_log_uniform(*_random_bits(rows, 1))

    def check_stiffness(self, rows: _Rows) -> None:
        """No implicit method could take over."""

    def with_continuous(self, states: _Vector, values: _Vector) -> _Vector:
        """The states, with the leading values in place of the continuous ones."""
        moved = dict(zip(self.model.continuous_states, values, strict=False))
        return [moved.get(k, x) for k, x in enumerate(states)]

    def by_state(self, values: _Vector) -> _Vector:
        """The leading values in the places of the continuous states, and zero for each count."""
        return self.with_continuous([0.0] * len(self.states), values)

    def slopes(self, rows: _Rows, t: _Lanes, values: list[_Lanes]) -> _Vector:
        states = self.with_continuous(rows[self.states], values)
        states = [self.within_limits(k, x) for k, x in enumerate(states)]
        slopes = []
        if self.model.continuous_states:
            drift = self.call(rows, self.model.continuous, t, states)
            for k, slope in zip(self.model.continuous_states, drift, strict=True):
                slopes.append(self.bounded_slope(k, states[k], slope))
        total_rate = sum(_max(rate, 0.0) for rate in self.propensities(rows, t, states))
        return [*slopes, total_rate]

    def proceed(self, rows: _Rows) -> _Lanes:
        remaining = self.step_towards_event(rows)
        self.react(rows, remaining)
        return self.stopped(rows)

    def step_towards_event(self, rows: _Rows) -> _Lanes:
        """Try one step. Returns the hazard that remains."""
        remaining = rows[self.remaining]
        step_before = rows[_STEP]
        start = [*(rows[self.states[k]] for k in self.model.continuous_states), _lift(0.0)]
        *_, total_rate = self.slopes(rows, rows[_TIME], start)
        newton = remaining / total_rate
        proposed = self.controller.proposed(rows)
        to_event = _where(newton < rows[self.step_limit], newton, rows[self.step_limit])
        step = _min(proposed, to_event)

        trial = self.attempt(rows, start, step)
        *_, mean_rate = trial.mean_slopes
        *_, hazard_error = trial.errors
        mean_slopes = self.by_state(trial.mean_slopes)
        sampled_slopes = [self.by_state(slopes) for slopes in trial.sampled_slopes]
        hazard = step * mean_rate
        states = self.moved(rows, step, mean_slopes)
        ratio = hazard_error * (1 / _HAZARD_TOLERANCE)
        if self.model.continuous_states:
            errors = self.by_state(trial.errors)
            ratio = _max(ratio, self.controller.error_ratio(rows, states, errors))

        overshot = (hazard > remaining + _HAZARD_TOLERANCE) & (ratio <= 1.0)
        rows[self.step_limit] = limit = _where(overshot, step * remaining / hazard, _inf)
        self.check_rates(rows)
        accepted = self.accept(rows, step, mean_slopes, sampled_slopes, ratio, limit)
        # A step that only went past the event was accurate, so does not shorten later ones.
        rows[_STEP] = _where(overshot, step_before, rows[_STEP])
        return _where(accepted, remaining - hazard, remaining)

    def react(self, rows: _Rows, remaining: _Lanes) -> None:
        """Where no hazard remains, fire a reaction and draw the hazard until the next."""
        t = rows[_TIME]
        for_time, for_choice = _random_bits(rows, 2)
        sums = list(_accumulate(_max(rate, 0.0) for rate in self.propensities(rows, t)))
        spent = remaining < _HAZARD_TOLERANCE
        fired = spent & (sums[-1] > 0.0)
        rows[self.remaining] = _where(spent, -_log_uniform(for_time), remaining)
        for state, change in self.drawn_changes(sums, for_choice).items():
            rows[self.states[state]] = rows[self.states[state]] + _where(fired, change, 0.0)
        rows[_EVENTS] = rows[_EVENTS] + _where(fired, 1.0, 0.0)
        rows[_LAST_EVENT_AT] = _where(fired, t, rows[_LAST_EVENT_AT])

    def check_rates(self, rows: _Rows) -> None:
        rates = self.propensities(rows, rows[_TIME])
        invalid = _any_of(~((rate >= 0.0) & (rate < _inf)) for rate in rates)
        with _if_any(invalid):
            self.fail_on_bad_rates(rows, rates, invalid)
