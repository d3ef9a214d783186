"""Steps for a map that makes draws."""

from ..simd.lanes import _floor, _Lanes, _Operand
from ..simd.laws import _variate
from ..simd.rows import _Rows
from .base import _TIME
from .equations import _Vector
from .maps import _Iteration


class _IterationWithDraws(_Iteration):
    has_single = False  # counts must stay whole

    def start(self, rows: _Rows) -> None:
        for state in self.model.whole:
            rows[self.initial[state]] = self.within_limits(state, rows[self.initial[state]])
        super().start(rows)

    def within_limits(self, state: int, x: _Operand) -> _Lanes:
        """Neither a start nor an event leaves part of an individual."""
        x = super().within_limits(state, x)
        return _floor(x + 0.5) if state in self.model.whole else x

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> _Vector:
        for k, kind in enumerate(self.model.drawn):
            rows[self.drawn[k]] = _variate(
                rows, kind, self.call(rows, self.model.draws, rows[_TIME])[k]
            )
        return super().integrate(rows, drivers, normals)
