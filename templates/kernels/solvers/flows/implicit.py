"""A linearly implicit method for stiff equations, with the derived Jacobian."""

from math import inf as _inf

from ...simd.lanes import _abs, _fma, _Lanes, _lift, _where
from ...simd.rows import _Rows
from ..base import _TIME
from ..equations import _Vector
from .adaptive import _Adaptive, _weighted
from .tableaus import _RODAS


class _SparseFactors:
    """LU on the diagonal, in Markowitz's order. A bad pivot shows as an error, and shortens the step."""

    def __init__(self, matrix: list[dict[int, _Lanes]]) -> None:
        self.steps: list[tuple[int, _Lanes, dict[int, _Lanes], dict[int, _Lanes]]] = []
        left = dict(enumerate(matrix))
        users: dict[int, set[int]] = {k: set() for k in left}
        for i, row in left.items():
            for k in row.keys() - {i}:
                users[k].add(i)
        while left:
            k = min(left, key=lambda k: len(users[k]) * (len(left[k]) - 1))
            upper = left.pop(k)
            inverse = 1.0 / upper.pop(k)
            lower = {i: -left[i].pop(k) * inverse for i in sorted(users[k])}
            for j, entry in upper.items():
                users[j] = (users[j] | lower.keys()) - {k, j}
                for i, factor in lower.items():
                    left[i][j] = _fma(factor, entry, left[i].get(j, 0.0))
            self.steps.append((k, inverse, lower, upper))

    def solve(self, x: list[_Lanes]) -> list[_Lanes]:
        for k, _, lower, _ in self.steps:
            for i, factor in lower.items():
                x[i] = _fma(factor, x[k], x[i])
        for k, inverse, _, upper in reversed(self.steps):
            for j, entry in upper.items():
                x[k] = _fma(-entry, x[j], x[k])
            x[k] = x[k] * inverse
        return x


class _Rosenbrock(_Adaptive):
    """It has the rows of `_Adaptive`, so takes a path over where that finds it stiff."""

    has_lanes = False

    def look_for_stiffness(self, rows: _Rows) -> None:
        """It stays with the path to the end."""

    def attempt(
        self, rows: _Rows, values: list[_Lanes], step: _Lanes
    ) -> tuple[list[_Lanes], list[_Lanes], list[_Vector]]:
        t, per_step, size = rows[_TIME], 1.0 / step, len(values)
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
        in_time = [row.pop(size, None) for row in matrix]
        for k, row in enumerate(matrix):
            row[k] = _fma(per_step, 1 / _RODAS.diagonal, row.get(k, 0.0))
        factors, changes, slopes = _SparseFactors(matrix), list[_Vector](), []
        for stage, couplings, part, weight in zip(*_RODAS[1:], strict=True):
            offsets = _weighted(stage, changes) if stage else [_lift(0.0)] * size
            slopes.append(
                self.slopes(
                    rows, t + part * step, [x + y for x, y in zip(values, offsets, strict=True)]
                )
            )
            coupled = _weighted(couplings, changes) if stage else offsets
            right = [_fma(per_step, y, slope) for y, slope in zip(coupled, slopes[-1], strict=True)]
            right = [
                x if y is None else _fma(-weight * step, y, x)
                for x, y in zip(right, in_time, strict=True)
            ]
            changes.append(factors.solve(right))
        means = [(x + y) * per_step for x, y in zip(offsets, changes[-1], strict=True)]
        # An output may fall where the path already stands.
        means, errors = (
            [_where(step > 0.0, x, 0.0) for x in y] for y in (means, map(_abs, changes[-1]))
        )
        return means, errors, [slopes[0], slopes[-1]]
