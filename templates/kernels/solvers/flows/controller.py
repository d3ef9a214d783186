"""The choice of each lane's step, from an estimate of the local error."""

from math import inf as _inf

from ...simd.elementary import _max, _min
from ...simd.lanes import _abs, _fma, _Lanes, _lift, _sqrt, _where
from ...simd.rows import _Rows
from ..base import _LONGEST_STEP, _STEP, _STOP, _TIME, _Solver
from ..equations import _Vector

# The next step is this one times _STEP_SAFETY / (error ratio)^(1/4), with the factor kept in a range.
_STEP_SAFETY = 0.8
_LEAST_STEP_FACTOR = 0.1
_MOST_STEP_FACTOR = 4.0
_SHORTEST_STEP_SHARE = 2.0**-48  # of the time; a shorter step would hardly change it
_EARLIEST_TIME_SHARE = 1e-3  # of the longest step; it stands for the time in that rule, near t = 0
# The error of a state is measured against its size, plus these shares of other sizes.
_SHARE_OF_PEAK = 1e-3
_SHARE_OF_LARGEST_STATE = 1e-8
_LEAST_TOLERATED_ERROR = 1e-300  # so that no error ratio is 0/0


class _StepController:
    def __init__(self, solver: _Solver, tolerance: float) -> None:
        self.solver = solver
        self.first_tolerance = tolerance
        (self.tolerance,) = solver.reserve(1)
        self.peaks = solver.reserve(solver.model.states)  # the largest size of each state so far
        # The sizes that an earlier run has shown the states to have; see `_OdeSimulator`.
        self.scales = solver.reserve(solver.model.states)
        self.errors = solver.reserve(solver.model.states)  # the largest of any accepted step

    def start(self, rows: _Rows) -> None:
        rows[_STEP] = rows[_LONGEST_STEP]
        rows[self.scales] = [_inf] * len(self.scales)
        rows[self.tolerance] = self.first_tolerance
        rows[self.peaks] = rows[self.errors] = [0.0] * len(self.peaks)

    def proposed(self, rows: _Rows) -> _Lanes:
        """The next step, cut short at the next stop."""
        return _min(rows[_STEP], _max(rows[_STOP] - rows[_TIME], 0.0))

    def shortest(self, rows: _Rows) -> _Lanes:
        """A step that is accepted whatever its error."""
        return _SHORTEST_STEP_SHARE * _max(rows[_TIME], _EARLIEST_TIME_SHARE * rows[_LONGEST_STEP])

    def error_ratio(self, rows: _Rows, states: _Vector, errors: _Vector) -> _Lanes:
        """The largest error over its tolerance.

        A density that cannot reach zero is followed however small it gets; any other state only
        down to a share of its own peak. One that has none yet goes by its scale, or the largest state.
        """
        solver = self.solver
        sizes = [_max(_abs(a), _abs(b)) for a, b in zip(rows[solver.states], states, strict=True)]
        largest = worst = _lift(0.0)
        for size in sizes:
            largest = _max(largest, size)
        for k, size in enumerate(sizes):
            # The product is positive if zero is unattainable and the state starts above it.
            is_relative = rows[solver.boundaries[k]] * rows[solver.initial[k]] > 0.0
            fallback = _min(
                _SHARE_OF_LARGEST_STATE * largest, _SHARE_OF_PEAK * rows[self.scales[k]]
            )
            least = _where(is_relative, 0.0, _SHARE_OF_PEAK * rows[self.peaks[k]] + fallback)
            tolerated = _fma(rows[self.tolerance], size + least, _LEAST_TOLERATED_ERROR)
            worst = _max(worst, errors[k] / tolerated)
        return worst

    def adapt(
        self,
        rows: _Rows,
        step: _Lanes,
        ratio: _Lanes,
        accepted: _Lanes,
        not_finite: _Lanes,
        limit: _Lanes,
    ) -> None:
        """Set the next step. After a rejection it is at most `limit`."""
        factor = _STEP_SAFETY / _sqrt(_sqrt(ratio))
        factor = _min(_max(factor, _LEAST_STEP_FACTOR), _MOST_STEP_FACTOR)
        factor = _where(not_finite, _LEAST_STEP_FACTOR, factor)
        # A good step that was cut short at a stop does not shorten the next.
        wanted = _where(accepted & (factor > 1.0), _max(step * factor, rows[_STEP]), step * factor)
        wanted = _where(accepted, wanted, _min(wanted, limit))
        wanted = _min(wanted, rows[_LONGEST_STEP])
        rows[_STEP] = _max(wanted, self.shortest(rows))

    def track_peaks(self, rows: _Rows) -> None:
        for x, peak in zip(rows[self.solver.states], self.peaks, strict=True):
            rows[peak] = _max(rows[peak], _abs(x))

    def track_errors(self, rows: _Rows, errors: _Vector, accepted: _Lanes) -> None:
        for error, row in zip(errors, self.errors, strict=True):
            rows[row] = _where(accepted & (rows[row] < error), error, rows[row])
