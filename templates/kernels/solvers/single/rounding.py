"""What rounding to 32 bits has done to a path, from the steps that are taken in doubles too."""

from ...codes import _Alert, _Failure
from ...simd.elementary import _max
from ...simd.lanes import _abs, _any_of, _floor, _fma, _Lanes, _Operand, _where
from ...simd.rows import _Rows
from ..base import _ALERTS, _CAUSE, _Solver

_SMALL, _SMALLEST_SINGLE = 2.0**-100, 2.0**-126
# Rounding is reported if it exceeds both a share of the distance that a variable has moved, and a
# share of its size. The second pair is for increments that are lost whole.
_TOLERATED = (0.01, 2.0**-19), (0.5, 2.0**-22)
# A state is stuck from when it has moved by less than the first share, until it has by the second.
_STUCK, _FREED = 2.0**-18, 2.0**-10
_MOST_GROWTH = 3.0  # e-folds of a deviation from a stuck state, which doubles would have followed


class _RoundingRecord:
    """Its variables are the states and then the drivers."""

    def __init__(self, solver: _Solver) -> None:
        self.variables, first = range(solver.states.start, solver.drivers.stop), solver.size
        # Sums for each variable: first as they are, and then as shares of its size at the time.
        self.errors, self.distances = (solver.reserve(2 * len(self.variables)) for _ in range(2))
        self.anchors, self.stuck, self.growths = (
            solver.reserve(len(solver.states)) for _ in range(3)
        )
        self.underflowed, self.repelled = solver.reserve(2)
        self.rows = range(first, solver.size)

    def add(
        self, rows: _Rows, k: int, steps: _Operand, error: _Lanes, old: _Lanes, new: _Lanes
    ) -> None:
        relative = steps / _max(_max(_abs(new), _abs(old)), 1e-290)
        for place, weight in (k, steps), (k + len(self.variables), relative):
            for sums, term in (self.errors, error), (self.distances, _abs(new - old)):
                rows[sums[place]] = _fma(weight, term, rows[sums[place]])

    def check_range(self, rows: _Rows, single: _Lanes, exact: _Lanes, old: _Lanes) -> None:
        """A zero that cancellation has left, beside the rounding error of doubles, is no underflow."""
        size = _abs(exact)
        spoilt = (size < _SMALLEST_SINGLE) | (_abs(single) < _SMALL) & (
            _abs(single - exact) > 1e-3 * size
        )
        spoilt = spoilt & (size > 0.0) & (size < _SMALL + 2.0**-30 * _abs(old))
        rows[self.underflowed] = _where(spoilt, 1.0, rows[self.underflowed])

    def find_stuck(self, rows: _Rows, k: int, old: _Lanes, new: _Lanes) -> _Lanes:
        """Whether a state was stuck at the last check, and still is."""
        gap, size = _abs(new - rows[self.anchors[k]]), _abs(new)
        still = (rows[self.stuck[k]] > 0.0) & (gap < _FREED * size)
        newly = _max(gap, _abs(new - old)) < _STUCK * size
        rows[self.stuck[k]] = _where(still | newly, 1.0, 0.0)
        rows[self.anchors[k]] = _where(still, rows[self.anchors[k]], new)
        rows[self.growths[k]] = _where(still, rows[self.growths[k]], 0.0)
        return still

    def add_growth(self, rows: _Rows, k: int, where: _Lanes, growth: _Lanes) -> None:
        total = _where(where, _max(rows[self.growths[k]] + growth, 0.0), rows[self.growths[k]])
        rows[self.growths[k]] = total
        rows[self.repelled] = _where(total > _MOST_GROWTH, 1.0, rows[self.repelled])

    def raise_alerts(self, rows: _Rows) -> None:
        sizes = [*rows[self.variables], *[1.0] * len(self.variables)]
        rounded = (rows[self.repelled] > 0.0) | _any_of(
            error > _max(of_distance * distance, of_size * _abs(size))
            for error, distance, size in zip(
                rows[self.errors], rows[self.distances], sizes, strict=True
            )
            for of_distance, of_size in _TOLERATED
        )
        overshot = rows[_ALERTS] - 2.0 * _floor(0.5 * rows[_ALERTS])
        alerts = rows[self.underflowed] * _Alert.UNDERFLOW + _where(rounded, _Alert.ROUNDING, 0.0)
        rows[_ALERTS] = overshot + _where(rows[_CAUSE] == _Failure.NONE, alerts, 0.0)
