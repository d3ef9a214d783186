"""The choice of each lane's step, from an estimate of the local error."""

from math import inf as _inf

from ...simd.elementary import _max, _min
from ...simd.lanes import _abs, _fma, _Lanes, _lift, _sqrt, _where
from ...simd.rows import _Rows
from ..base import _LONGEST_STEP, _STEP, _STOP, _TIME, _Solver
from ..equations import _Vector


class _StepController:
    """`scales` are sizes that an earlier run has shown the states to have; see `_OdeSimulator`."""

    def __init__(self, solver: _Solver, tolerance: float) -> None:
        self.solver, self.first_tolerance = solver, tolerance
        (self.tolerance,) = solver.reserve(1)
        self.peaks, self.scales, self.errors = (
            solver.reserve(solver.model.states) for _ in range(3)
        )

    def start(self, rows: _Rows) -> None:
        rows[_STEP], rows[self.scales] = rows[_LONGEST_STEP], [_inf] * len(self.scales)
        rows[self.tolerance] = self.first_tolerance
        rows[self.peaks] = rows[self.errors] = [0.0] * len(self.peaks)

    def proposed(self, rows: _Rows) -> _Lanes:
        return _min(rows[_STEP], _max(rows[_STOP] - rows[_TIME], 0.0))

    def shortest(self, rows: _Rows) -> _Lanes:
        """A step that is accepted whatever its error."""
        return 2.0**-48 * _max(rows[_TIME], 1e-3 * rows[_LONGEST_STEP])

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
            relative = rows[solver.boundaries[k]] * rows[solver.initial[k]] > 0.0
            unknown = _min(1e-8 * largest, 1e-3 * rows[self.scales[k]])
            least = _where(relative, 0.0, 1e-3 * rows[self.peaks[k]] + unknown)
            worst = _max(worst, errors[k] / _fma(rows[self.tolerance], size + least, 1e-300))
        return worst

    def adapt(
        self,
        rows: _Rows,
        step: _Lanes,
        ratio: _Lanes,
        accepted: _Lanes,
        lost: _Lanes,
        limit: _Lanes,
    ) -> None:
        """Set the next step. After a rejection it is at most `limit`."""
        factor = _where(lost, 0.1, _min(_max(0.8 / _sqrt(_sqrt(ratio)), 0.1), 4.0))
        wanted = _where(accepted & (factor > 1.0), _max(step * factor, rows[_STEP]), step * factor)
        wanted = _min(_where(accepted, wanted, _min(wanted, limit)), rows[_LONGEST_STEP])
        rows[_STEP] = _max(wanted, self.shortest(rows))

    def track_peaks(self, rows: _Rows) -> None:
        for x, peak in zip(rows[self.solver.states], self.peaks, strict=True):
            rows[peak] = _max(rows[peak], _abs(x))

    def track_errors(self, rows: _Rows, errors: _Vector, accepted: _Lanes) -> None:
        for error, row in zip(errors, self.errors, strict=True):
            rows[row] = _where(accepted & (rows[row] < error), error, rows[row])
