"""Steps for maps. The drivers recorded at time t are those that lead to t + 1."""

from typing import Any as _Any

from .elementary import _exp, _log1p
from .lanes import _fma, _Rows, _sqrt
from .scheme import _TIME
from .stepping import _Stepping
from .streams import _normals


class _Iteration(_Stepping):
    def __init__(self, model: _Any) -> None:
        super().__init__(model)
        self.centres, self.in_lockstep = self.take(model.drivers), True

    def hold(self, rows: _Rows) -> None:
        if self.held:
            rows[self.held] = self.model.waves(rows[_TIME], rows[self.constants])

    def start_drivers(self, rows: _Rows) -> None:
        for k, (mean, variance) in enumerate(self.laws(rows)):
            if self.model.lognormal[k]:
                variance = _log1p(variance / (mean * mean))
                mean = mean * _exp(-0.5 * variance)
            rows[self.centres[k]], rows[self.spreads[k]] = mean, _sqrt(variance)
        rows[self.drivers] = self.next_drivers(rows, _normals(rows, len(self.drivers)))

    def prepare(self, rows: _Rows) -> None:
        """Nothing depends on the step, which is always 1."""

    def next_drivers(self, rows: _Rows, normals: list[_Any]) -> list[_Any]:
        columns = self.model.lognormal, rows[self.centres], rows[self.spreads], normals
        return [
            centre * _exp(spread * z) if lognormal else _fma(spread, z, centre)
            for lognormal, centre, spread, z in zip(*columns, strict=True)
        ]

    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        return list(self.call(rows, self.model.update, rows[_TIME]))

    def take_step(self, rows: _Rows, normals: list[_Any]) -> None:
        super().take_step(rows, normals)
        self.hold(rows)
