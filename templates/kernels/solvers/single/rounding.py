"""What rounding to 32 bits has done to a path, from the steps that are taken in doubles too."""

from ...codes import _Alert, _Failure
from ...simd.elementary import _max
from ...simd.lanes import _abs, _any_of, _floor, _fma, _Lanes, _Operand, _where
from ...simd.rows import _Rows
from ..base import _ALERTS, _CAUSE, _Solver

_SMALLEST_SINGLE = 2.0**-126  # that has all its digits
_SMALL = 2.0**-100  # below this, a relative error of `_UNDERFLOW_ERROR` counts as underflow
_UNDERFLOW_ERROR = 1e-3
_UNDERFLOW_SHARE = 2.0**-30  # of its old size; a state that stays larger has not underflowed
# Rounding is reported if it exceeds both a share of the distance that a variable has moved, and a
# share of its size. The second pair is for increments that are lost whole.
_TOLERATED = (0.01, 2.0**-19), (0.5, 2.0**-22)
# A state is stuck from when it has moved by less than the first share, until it has by the second.
_STUCK = 2.0**-18
_FREED = 2.0**-10
_MOST_GROWTH = 3.0  # e-folds of a deviation from a stuck state, which doubles would have followed


class _RoundingRecord:
    """Its variables are the states and then the drivers."""

    def __init__(self, solver: _Solver) -> None:
        self.variables = range(solver.states.start, solver.drivers.stop)
        # Sums for each variable: first as they are, and then as shares of its size at the time.
        self.errors = solver.reserve(2 * len(self.variables))
        self.distances = solver.reserve(2 * len(self.variables))
        self.stuck_at = solver.reserve(len(solver.states))
        self.stuck = solver.reserve(len(solver.states))
        self.growths = solver.reserve(len(solver.states))
        (self.underflowed,) = solver.reserve(1)
        (self.repelled,) = solver.reserve(1)  # whether a growth has passed `_MOST_GROWTH`
        self.rows = range(self.errors.start, solver.size)

    def add(
        self, rows: _Rows, k: int, steps: _Operand, error: _Lanes, old: _Lanes, new: _Lanes
    ) -> None:
        """Count the error and the distance of one step of variable k, as if for so many steps."""
        relative = steps / _max(_max(_abs(new), _abs(old)), 1e-290)  # never a division by zero
        for place, weight in (k, steps), (k + len(self.variables), relative):
            for sums, term in (self.errors, error), (self.distances, _abs(new - old)):
                rows[sums[place]] = _fma(weight, term, rows[sums[place]])

    def check_underflow(self, rows: _Rows, single: _Lanes, exact: _Lanes, old: _Lanes) -> None:
        """A zero that cancellation has left, beside the rounding error of doubles, is no underflow."""
        size = _abs(exact)
        subnormal = size < _SMALLEST_SINGLE
        inexact = (_abs(single) < _SMALL) & (_abs(single - exact) > _UNDERFLOW_ERROR * size)
        spoilt = (subnormal | inexact) & (size > 0.0)
        spoilt = spoilt & (size < _SMALL + _UNDERFLOW_SHARE * _abs(old))
        rows[self.underflowed] = _where(spoilt, 1.0, rows[self.underflowed])

    def find_stuck(self, rows: _Rows, k: int, old: _Lanes, new: _Lanes) -> _Lanes:
        """Whether a state was stuck at the last check, and still is."""
        gap = _abs(new - rows[self.stuck_at[k]])
        size = _abs(new)
        still = (rows[self.stuck[k]] > 0.0) & (gap < _FREED * size)
        newly = _max(gap, _abs(new - old)) < _STUCK * size
        rows[self.stuck[k]] = _where(still | newly, 1.0, 0.0)
        rows[self.stuck_at[k]] = _where(still, rows[self.stuck_at[k]], new)
        rows[self.growths[k]] = _where(still, rows[self.growths[k]], 0.0)
        return still

    def add_growth(self, rows: _Rows, k: int, where: _Lanes, growth: _Lanes) -> None:
        total = _where(where, _max(rows[self.growths[k]] + growth, 0.0), rows[self.growths[k]])
        rows[self.growths[k]] = total
        rows[self.repelled] = _where(total > _MOST_GROWTH, 1.0, rows[self.repelled])

    def raise_alerts(self, rows: _Rows) -> None:
        sizes = [*rows[self.variables], *[1.0] * len(self.variables)]
        repelled = rows[self.repelled] > 0.0
        columns = zip(rows[self.errors], rows[self.distances], sizes, strict=True)
        rounded = repelled | _any_of(
            error > _max(of_distance * distance, of_size * _abs(size))
            for error, distance, size in columns
            for of_distance, of_size in _TOLERATED
        )
        overshot = rows[_ALERTS] - 2.0 * _floor(0.5 * rows[_ALERTS])  # the lowest bit
        alerts = rows[self.underflowed] * _Alert.UNDERFLOW + _where(rounded, _Alert.ROUNDING, 0.0)
        rows[_ALERTS] = overshot + _where(rows[_CAUSE] == _Failure.NONE, alerts, 0.0)
