"""The first time at which a formula falls to zero."""

from ...codes import _Failure
from ...simd.elementary import _min
from ...simd.exponentials import _exp, _log1p
from ...simd.lanes import _abs, _Lanes, _lift, _sqrt
from ...simd.rows import _Rows
from ...simd.streams import _bits_aside, _log_uniform, _random_bits
from ..base import _STEP, _TIME, _Solver
from ..equations import _Vector

_PASSAGE_BITS = 2**19  # a number for `_bits_aside` that no crossing and no rounding takes


class _Passage:
    """A path ends there, with the cause AT_THRESHOLD."""

    def __init__(self, solver: _Solver) -> None:
        self.solver = solver
        # An exponential draw, less the hazard of the passages within all steps so far.
        (self.remaining,) = solver.reserve(1)

    def distance(self, rows: _Rows, t: _Lanes, variables: _Vector = ()) -> tuple[_Lanes, _Lanes]:
        """The formula's value, and the variance of its noise."""
        value, variance = self.solver.call(rows, self.solver.model.threshold, t, variables)
        return _lift(value), _lift(variance)

    def start(self, rows: _Rows) -> None:
        if self.solver.has_passage_clock:
            rows[self.remaining] = -_log_uniform(*_random_bits(rows, 1))

    def check(self, rows: _Rows, before_events: bool = False) -> None:
        """The start is the state after the events of t = 0."""
        distance, _ = self.distance(rows, rows[_TIME])
        reached = distance <= 0.0
        if before_events:
            reached = reached & (rows[_TIME] > 0.0)
        self.solver.fail(rows, reached, _Failure.AT_THRESHOLD, rows[_TIME])

    def check_drivers(self, rows: _Rows, before: _Vector, step: _Lanes) -> None:
        """After the drivers alone have moved on by a step, in which their bridge may have touched zero."""
        t = rows[_TIME]
        a, variance_before = self.distance(rows, t, before)
        b, variance_after = self.distance(rows, t)
        spread = 0.5 * _sqrt(variance_before * variance_after) * step
        reach = -_log_uniform(_bits_aside(rows, t, _PASSAGE_BITS)) * spread
        self.solver.fail(rows, (reach > 0.0) & (a * b < reach), _Failure.AT_THRESHOLD, t)

    def check_step(self, rows: _Rows, before: _Vector) -> None:
        """After a step from these variables. A Brownian bridge may have touched zero between its ends."""
        step = rows[_STEP]
        end = rows[_TIME]
        a, variance_at_start = self.distance(rows, end - step, before)
        b, variance_at_end = self.distance(rows, end)
        exponent = -2.0 * a * b / (_sqrt(variance_at_start * variance_at_end) * step)
        chance = _min(_exp(exponent), 1.0)
        rows[self.remaining] = remaining = rows[self.remaining] + _log1p(-chance)
        time = end - step * _abs(b) / (a + _abs(b))
        self.solver.fail(rows, (b <= 0.0) | (remaining < 0.0), _Failure.AT_THRESHOLD, time)
