"""A linearly implicit method for stiff equations, with the derived Jacobian."""

from math import inf as _inf
from typing import NamedTuple as _NamedTuple

from ...simd.lanes import _abs, _fma, _Lanes, _lift, _where
from ...simd.rows import _Rows
from ..base import _TIME
from ..equations import _Vector
from .adaptive import _Adaptive, _TrialStep, _weighted
from .tableaus import _RODAS


class _EliminatedPivot(_NamedTuple):
    """One step of Gaussian elimination."""

    pivot: int  # its row and its column
    inverse: _Lanes
    lower: dict[int, _Lanes]  # the multiple of the pivot's row that is added to each later row
    upper: dict[int, _Lanes]  # the rest of the pivot's row, by column


class _SparseFactors:
    """A sparse LU factorisation. Pivots lie on the diagonal, in the order of Markowitz (1957).

    That order does not depend on values. A bad pivot shows as a large error, which shortens the step.
    """

    def __init__(self, matrix: list[dict[int, _Lanes]]) -> None:
        self.pivots: list[_EliminatedPivot] = []
        remaining = dict(enumerate(matrix))
        # For each column, the other rows that have an entry in it.
        in_column: dict[int, set[int]] = {k: set() for k in remaining}
        for i, row in remaining.items():
            for k in row.keys() - {i}:
                in_column[k].add(i)
        while remaining:
            k = min(remaining, key=lambda k: len(in_column[k]) * (len(remaining[k]) - 1))
            upper = remaining.pop(k)
            inverse = 1.0 / upper.pop(k)
            lower = {i: -remaining[i].pop(k) * inverse for i in sorted(in_column[k])}
            for j, entry in upper.items():
                in_column[j] = (in_column[j] | lower.keys()) - {k, j}
                for i, factor in lower.items():
                    remaining[i][j] = _fma(factor, entry, remaining[i].get(j, 0.0))
            self.pivots.append(_EliminatedPivot(k, inverse, lower, upper))

    def solve(self, x: list[_Lanes]) -> list[_Lanes]:
        """Overwrite a right-hand side with the solution."""
        for k, _, lower, _ in self.pivots:
            for i, factor in lower.items():
                x[i] = _fma(factor, x[k], x[i])
        for k, inverse, _, upper in reversed(self.pivots):
            for j, entry in upper.items():
                x[k] = _fma(-entry, x[j], x[k])
            x[k] = x[k] * inverse
        return x


class _Rosenbrock(_Adaptive):
    """RODAS. It has the rows of `_Adaptive`, so can take over a path which that has found stiff."""

    has_lanes = False

    def check_stiffness(self, rows: _Rows) -> None:
        """This method keeps a path to its end."""

    def negated_jacobian(
        self, rows: _Rows, t: _Lanes, values: list[_Lanes]
    ) -> list[dict[int, _Lanes]]:
        """Its last column is for the time. A state that a bound holds has a row of zeros."""
        # A root or a power may have no slope at zero.
        matrix = [
            {k: _where(_abs(x) < _inf, -_lift(x), 0.0) for k, x in row.items()}
            for row in self.call(rows, self.model.derivatives, t)
        ]
        if self.model.limits:
            drift = self.call(rows, self.model.drift, t)
            for state in self.model.limits:
                is_held = self.is_held(state, values[state], drift[state])
                matrix[state] = {k: _where(is_held, 0.0, x) for k, x in matrix[state].items()}
        return matrix

    def attempt(self, rows: _Rows, values: list[_Lanes], step: _Lanes) -> _TrialStep:
        t = rows[_TIME]
        per_step = 1.0 / step
        matrix = self.negated_jacobian(rows, t, values)
        time_column = [row.pop(len(values), None) for row in matrix]
        for k, row in enumerate(matrix):
            row[k] = _fma(per_step, 1 / _RODAS.diagonal, row.get(k, 0.0))
        factors = _SparseFactors(matrix)

        changes: list[_Vector] = []  # the solution of each stage
        slopes = []
        zeros = [_lift(0.0)] * len(values)
        for stage, couplings, part, time_weight in zip(
            _RODAS.stages, _RODAS.couplings, _RODAS.times, _RODAS.time_weights, strict=True
        ):
            offsets = _weighted(stage, changes) if changes else zeros
            time = t + part * step
            reached = [x + y for x, y in zip(values, offsets, strict=True)]
            slopes.append(self.slopes(rows, time, reached))
            coupled = _weighted(couplings, changes) if changes else zeros
            right = [_fma(per_step, y, slope) for y, slope in zip(coupled, slopes[-1], strict=True)]
            for k, in_time in enumerate(time_column):
                if in_time is not None:
                    right[k] = _fma(-time_weight * step, in_time, right[k])
            changes.append(factors.solve(right))

        means = [(x + y) * per_step for x, y in zip(offsets, changes[-1], strict=True)]
        # The step is 0 if an output falls where the path already stands.
        means = [_where(step > 0.0, x, 0.0) for x in means]
        errors = [_where(step > 0.0, x, 0.0) for x in map(_abs, changes[-1])]
        return _TrialStep(means, errors, [slopes[0], slopes[-1]])
