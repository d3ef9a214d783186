"""Steps for a map that makes draws."""

from ...laws.base import _variate
from ...simd.lanes import _floor, _Lanes
from ...simd.rows import _Rows
from ..base import _TIME
from ..equations import _Equations, _Vector
from .iteration import _Iteration


class _IterationWithDraws(_Iteration):
    has_single = False  # counts must stay whole

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.whole_states = model.whole

    def start(self, rows: _Rows) -> None:
        for state in self.model.whole:
            rows[self.initial[state]] = _floor(rows[self.initial[state]] + 0.5)
        super().start(rows)

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> _Vector:
        for k, kind in enumerate(self.model.drawn):
            # A law may depend on earlier draws, so the arguments are computed anew for each.
            arguments = self.call(rows, self.model.draws, rows[_TIME])[k]
            rows[self.drawn[k]] = _variate(rows, kind, arguments)
        return super().integrate(rows, drivers, normals)
