"""An embedded Runge-Kutta pair, with a step length for each lane."""

from collections.abc import Sequence as _Sequence
from functools import reduce as _reduce
from math import inf as _inf
from typing import NamedTuple as _NamedTuple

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
from .windows import _may_skip_window

_FEW_STEPS = 20_000  # so few are quicker than compiling an implicit method
_STIFF_STEP = 0.3  # times the fastest decay's time scale; a longer step shows stiffness
# The steps between two checks for stiffness: while a path has taken few, and from then on.
_EARLY_CHECK_STEPS = 256.0
_LATE_CHECK_STEPS = 4096.0
_RESIDUE = 1e-12  # of the largest state; a negative state within this is a rounding error
_STALLED_STEPS = 2.0**20  # over which the pace of a path is measured
_STALLED_PACE = 1e-9  # the mean step of a path that slides along a switch, as a share of its time


class _TrialStep(_NamedTuple):
    """A step that has yet to be accepted."""

    mean_slopes: list[_Lanes]
    errors: list[_Lanes]  # of the values at its end
    sampled_slopes: list[_Vector]  # at a few points along it


def _weighted(weights: _Sequence[float], slopes: list[_Vector]) -> list[_Lanes]:
    """For each state, the weighted sum of its slopes at the stages."""
    sums = [_fma(weights[0], slope, 0.0) for slope in slopes[0]]
    for weight, stage in zip(weights[1:], slopes[1:], strict=True):
        if weight:
            sums = [_fma(weight, slope, total) for slope, total in zip(stage, sums, strict=True)]
    return sums


class _Adaptive(_Timed):
    tableau = _CASH_KARP
    can_overshoot = True
    tolerance = 1e-10  # of each step, relative

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.controller = _StepController(self, self.tolerance)
        # What rounding took from each state, as in compensated summation (Kahan 1965). Without it,
        # tiny steps never reach a threshold.
        self.carries = self.reserve(model.states if model.events or model.guards else 0)
        (self.is_stiff,) = self.reserve(1)
        if model.guards:
            self.time_at_check, self.work_at_check = self.reserve(2)  # the last one for sliding

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        self.controller.start(rows)
        rows[self.carries] = [0.0] * len(self.carries)
        rows[self.is_stiff] = 0.0
        if self.model.guards:
            rows[self.time_at_check] = rows[self.work_at_check] = 0.0

    def fire_events(self, rows: _Rows) -> None:
        """A state that an event changes loses its carry."""
        before = rows[self.states]
        super().fire_events(rows)
        for x, row, carry in zip(before, self.states, self.carries, strict=False):
            rows[carry] = _where(x == rows[row], rows[carry], 0.0)

    def clipped(self, rows: _Rows, values: _Vector) -> list[_Lanes]:
        pairs = enumerate(zip(values, rows[self.floors], strict=True))
        return [self.within_limits(k, _max(x, floor)) for k, (x, floor) in pairs]

    def without_residues(self, states: list[_Lanes]) -> list[_Lanes]:
        """A fractional power reads as zero a state that only rounding has taken below zero."""
        if self.model.under_roots:
            residue = -_RESIDUE * _reduce(_max, map(_abs, states))
            for k in self.model.under_roots:
                states[k] = _where((states[k] < 0.0) & (states[k] > residue), 0.0, states[k])
        return states

    def is_held(self, state: int, x: _Lanes, slope: _Operand) -> _Lanes:
        """Whether a state is on a declared bound, with a slope that points past it."""
        low, high = self.model.limits[state]
        return (x <= low) & (_lift(slope) < 0.0) | (x >= high) & (_lift(slope) > 0.0)

    def bounded_slope(self, state: int, x: _Lanes, slope: _Operand) -> _Operand:
        """Zero on a bound, so that the error estimate sees a state meet it or leave it."""
        if state not in self.model.limits:
            return slope
        return _where(self.is_held(state, x, slope), 0.0, slope)

    def slopes(self, rows: _Rows, t: _Lanes, values: list[_Lanes]) -> _Vector:
        states = self.without_residues(self.clipped(rows, values))
        drift = self.call(rows, self.model.drift, t, states)
        return [self.bounded_slope(k, x, drift[k]) for k, x in enumerate(states)]

    def attempt(self, rows: _Rows, values: list[_Lanes], step: _Lanes) -> _TrialStep:
        stages, weights, embedded = self.tableau
        slopes = [self.slopes(rows, rows[_TIME], values)]
        for stage in stages:
            pairs = zip(_weighted(stage, slopes), values, strict=True)
            reached = [_fma(step, slope, x) for slope, x in pairs]
            slopes.append(self.slopes(rows, rows[_TIME] + sum(stage) * step, reached))
        error_weights = [a - b for a, b in zip(weights, embedded, strict=True)]
        errors = [_abs(step * slope) for slope in _weighted(error_weights, slopes)]
        at_start, _, _, at_three_fifths, at_end, _ = slopes
        return _TrialStep(_weighted(weights, slopes), errors, [at_start, at_three_fifths, at_end])

    def moved(self, rows: _Rows, step: _Lanes, mean_slopes: _Vector) -> list[_Lanes]:
        """The states at the end of a step."""
        if not self.carries:
            pairs = zip(mean_slopes, rows[self.states], strict=True)
            return [_fma(step, slope, x) for slope, x in pairs]
        columns = zip(mean_slopes, rows[self.states], rows[self.carries], strict=True)
        return [x + _fma(step, slope, carry) for slope, x, carry in columns]

    def accept(
        self,
        rows: _Rows,
        step: _Lanes,
        mean_slopes: _Vector,
        sampled_slopes: list[_Vector],
        ratio: _Lanes,
        limit: _Operand,
    ) -> _Lanes:
        """Accept or reject a step, by its error ratio. One longer than `limit` is rejected.

        Returns where it was accepted.
        """
        t = rows[_TIME]
        stop = rows[_STOP]
        states = self.moved(rows, step, mean_slopes)
        end = _where(step >= stop - t, stop, t + step)
        halve = self.triggered(rows, end, states)  # bisect towards an event
        if self.model.guards or self.model.pulses:
            slopes = [*sampled_slopes, mean_slopes]
            halve = halve | _may_skip_window(self, rows, step, states, slopes)
        limit = _where(halve, _min(limit, 0.5 * step), limit)
        accepted = (ratio <= 1.0) & (step <= limit) | (step <= self.controller.shortest(rows))
        not_finite = _any_of(~(_abs(x) < _inf) for x in states) | ~(ratio < _inf)
        self.fail(rows, accepted & not_finite, _Failure.NOT_FINITE, t)
        self.controller.adapt(rows, step, ratio, accepted, not_finite, limit)
        time = _where(accepted, end, t)
        work = rows[_WORK] + 1.0
        rows[_TIME] = time
        rows[_WORK] = work
        for k, carry in enumerate(self.carries):
            change = _fma(step, mean_slopes[k], rows[carry])
            rounded_off = change - (states[k] - rows[self.states[k]])
            rows[carry] = _where(accepted, rounded_off, rows[carry])
        for x, row in zip(self.clipped(rows, states), self.states, strict=True):
            rows[row] = _where(accepted, x, rows[row])
        self.controller.track_peaks(rows)
        return accepted

    def check_stiffness(self, rows: _Rows) -> None:
        """Give a path up to the implicit method, if stability and not accuracy limits its steps.

        The diagonal of the Jacobian stands for the rates of decay.
        """
        t = rows[_TIME]
        step = rows[_STEP]
        work = rows[_WORK]
        self.fail(rows, rows[self.is_stiff] > 0.0, _Failure.STIFF, t)
        steps_ahead = _max(rows[_TARGET] - t, rows[_LONGEST_STEP] - t) / step
        with _if_any((work >= rows[_PAUSE]) & (work > 0.0) & (steps_ahead + work > _FEW_STEPS)):
            fastest = _lift(0.0)
            for k, row in enumerate(self.call(rows, self.model.derivatives, t)):
                diagonal = _lift(row.get(k, 0.0))
                fastest = _where(diagonal < -fastest, -diagonal, fastest)
            self.fail(rows, step * fastest > _STIFF_STEP, _Failure.STIFF, t)

    def check_sliding(self, rows: _Rows) -> None:
        """End a path that slides along a switch. It would take minutes to use up its budget."""
        t = rows[_TIME]
        work = rows[_WORK]
        time_then = rows[self.time_at_check]
        work_then = rows[self.work_at_check]
        is_due = work >= work_then + _STALLED_STEPS
        pace = (t - time_then) / (work - work_then)
        time_ahead = _max(rows[_TARGET], rows[_LONGEST_STEP]) - t
        is_hopeless = (pace < _STALLED_PACE * t) & (pace * rows[_BUDGET] < time_ahead)
        self.fail(rows, is_due & is_hopeless, _Failure.OVER_BUDGET, t)
        time_then = _where(is_due, t, time_then)
        work_then = _where(is_due, work, work_then)
        rows[self.time_at_check] = time_then
        rows[self.work_at_check] = work_then

    def depart(self, rows: _Rows) -> None:
        self.check_stiffness(rows)
        if self.model.guards:
            self.check_sliding(rows)
        super().depart(rows)
        interval = _where(rows[_WORK] < _LATE_CHECK_STEPS, _EARLY_CHECK_STEPS, _LATE_CHECK_STEPS)
        rows[_PAUSE] = _min(rows[_PAUSE], (_floor(rows[_WORK] / interval) + 1.0) * interval)

    def stopped(self, rows: _Rows) -> _Lanes:
        t = rows[_TIME]
        paused = (rows[_WORK] >= rows[_PAUSE]) | (rows[_CAUSE] != _Failure.NONE)
        return (t >= rows[_STOP]) | paused | self.triggered(rows, t)

    def proceed(self, rows: _Rows) -> _Lanes:
        step = self.controller.proposed(rows)
        trial = self.attempt(rows, rows[self.states], step)
        states = self.moved(rows, step, trial.mean_slopes)
        ratio = self.controller.error_ratio(rows, states, trial.errors)
        accepted = self.accept(rows, step, trial.mean_slopes, trial.sampled_slopes, ratio, _inf)
        self.controller.track_errors(rows, trial.errors, accepted)
        return self.stopped(rows)
