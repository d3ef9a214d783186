"""Steps for maps. The drivers recorded at time t are those that lead to t + 1."""

from ...simd.exponentials import _exp, _log1p
from ...simd.lanes import _fma, _Lanes, _sqrt
from ...simd.rows import _Rows
from ...simd.streams import _normals
from ..base import _TIME
from ..equations import _Equations, _Vector
from ..fixed_step import _FixedStep


class _Iteration(_FixedStep):
    can_overshoot = False

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.centres = self.reserve(model.drivers)
        self.in_lockstep = True

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        self.fire_events(rows)

    def hold(self, rows: _Rows) -> None:
        if self.model.held:
            rows[self.held] = self.model.known_values(rows[_TIME], rows[self.constants])

    def start_drivers(self, rows: _Rows) -> None:
        for k, (mean, variance) in enumerate(self.driver_laws(rows)):
            centre = mean
            if self.model.lognormal[k]:
                variance = _log1p(variance / (mean * mean))  # of the logarithm
                centre = mean * _exp(-0.5 * variance)
            deviation = _sqrt(variance)
            rows[self.centres[k]] = centre
            rows[self.deviations[k]] = deviation
        rows[self.drivers] = self.next_drivers(rows, _normals(rows, len(self.drivers)))

    def prepare(self, rows: _Rows) -> None:
        """Nothing depends on the step, which is always 1."""

    def next_normals(self, rows: _Rows) -> list[_Lanes]:
        """A step is never halved."""
        return _normals(rows, self.normals_per_step)

    def next_drivers(self, rows: _Rows, normals: list[_Lanes]) -> list[_Lanes]:
        columns = self.model.lognormal, rows[self.centres], rows[self.deviations], normals
        return [
            centre * _exp(deviation * z) if lognormal else _fma(deviation, z, centre)
            for lognormal, centre, deviation, z in zip(*columns, strict=True)
        ]

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> _Vector:
        return self.call(rows, self.model.update, rows[_TIME])

    def take_step(self, rows: _Rows, normals: list[_Lanes]) -> None:
        super().take_step(rows, normals)
        self.hold(rows)
        self.fire_events(rows)
