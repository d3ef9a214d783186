"""Steps for a map that makes draws."""

from ..simd.lanes import _Lanes
from ..simd.laws import _variate
from ..simd.rows import _Rows
from .base import _TIME
from .equations import _Vector
from .maps import _Iteration


class _IterationWithDraws(_Iteration):
    has_single = False  # counts must stay whole

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> _Vector:
        for k, kind in enumerate(self.model.drawn):
            rows[self.drawn[k]] = _variate(
                rows, kind, self.call(rows, self.model.draws, rows[_TIME])[k]
            )
        return super().integrate(rows, drivers, normals)
