"""Steps for differential equations, with or without noise in Itô's sense."""

from ..simd.branches import _where_rarely
from ..simd.elementary import _max, _min
from ..simd.formats import _format_of
from ..simd.lanes import _abs, _any_of, _copysign, _fma, _Lanes, _lift, _Operand, _where
from ..simd.rows import _Rows
from .base import _STEP, _TIME
from .equations import _Equations, _Sparse, _Vector
from .fixed_step import _FixedStep


def _euler_step(states: _Vector, step: _Lanes, slopes: _Vector) -> list[_Lanes]:
    return [_fma(step, slope, x) for x, slope in zip(states, slopes, strict=True)]


def _average(first: _Vector, second: _Vector) -> list[_Lanes]:
    return [0.5 * (_lift(a) + b) for a, b in zip(first, second, strict=True)]


class _Euler(_FixedStep):
    """Euler-Maruyama, of weak order 1."""

    def __init__(self, model: _Equations) -> None:
        super().__init__(model, model.sources)

    def bounded(
        self, rows: _Rows, states: list[_Lanes], column: dict[int, _Operand], increment: _Lanes
    ) -> _Lanes:
        """An increment that takes no state past a bound. Both signs are cut, to keep the mean."""
        limits = []
        for k, coefficient in column.items():
            if k in self.model.reflecting:
                continue
            floor, retained = rows[self.floors[k]], rows[self.retained[k]]
            room = _where(floor == 0.0, states[k] * (1.0 - retained), -floor)
            if k in self.model.limits:
                low, high = self.model.limits[k]
                room = _min(_where(floor == 0.0, room, states[k] - low), high - states[k])
            beyond = _abs(coefficient * increment) > room
            self.overshoots.append(beyond & (retained > 0.0))
            limits.append((beyond, room, coefficient))

        def cut() -> _Lanes:
            size, margin = _abs(increment), 1 + 2.0 ** (2 - _format_of(increment).fraction_bits)
            for beyond, room, coefficient in limits:
                size = _where(beyond, _min(size, room / _abs(coefficient) * margin), size)
            return _copysign(size, increment)

        return _where_rarely(increment, _any_of(beyond for beyond, _, _ in limits), cut)

    def add_diffusion(
        self, rows: _Rows, states: list[_Lanes], columns: _Sparse, normals: list[_Lanes]
    ) -> list[_Lanes]:
        states = list(states)
        for column, z in zip(columns, normals, strict=True):
            increment = self.bounded(rows, states, column, rows[self.root] * z)
            for k, coefficient in column.items():
                x = _fma(coefficient, increment, states[k])
                x = 2.0 * self.within_limits(k, x) - x if k in self.model.reflecting else x
                states[k] = self.within_limits(k, _max(x, rows[self.floors[k]]))
        return states

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        t = rows[_TIME]
        states = _euler_step(rows[self.states], rows[_STEP], self.call(rows, self.model.drift, t))
        if not normals:
            return states
        columns = self.call(rows, self.model.noise, t)
        return self.add_diffusion(rows, self.clipped(rows, states), columns, normals)


class _Heun(_Euler):
    """The trapezoid rule for the drift: of weak order 2 for drivers and additive noise.

    The noise is read halfway along the drift, before its own increment, which keeps Itô's sense.
    """

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        t, step, states = rows[_TIME], rows[_STEP], rows[self.states]
        first = self.call(rows, self.model.drift, t)
        trial = predictor = self.clipped(rows, _euler_step(states, step, first))
        if normals:
            middle = _average([*states, *rows[self.drivers]], [*predictor, *drivers])
            columns = self.call(rows, self.model.noise, t + 0.5 * step, middle)
            trial = self.add_diffusion(rows, predictor, columns, normals)
        second = self.call(rows, self.model.drift, t + step, [*trial, *drivers])
        ends = _euler_step(states, step, _average(first, second))
        if not normals:
            return ends
        # Where noise has brought a density to zero and nothing flows in, it stays there.
        return [
            _where((y == floor) & (_lift(slope) <= 0.0), y, end + (y - x))
            for end, x, y, slope, floor in zip(
                ends, predictor, trial, second, rows[self.floors], strict=True
            )
        ]


class _RungeKutta(_FixedStep):
    """The classical method of order 4, for models without noise."""

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        t, step, states = rows[_TIME], rows[_STEP], rows[self.states]
        slopes = [self.call(rows, self.model.drift, t)]
        for part in 0.5 * step, 0.5 * step, step:
            trial = self.clipped(rows, _euler_step(states, part, slopes[-1]))
            slopes.append(self.call(rows, self.model.drift, t + part, trial))
        sums = [_lift(a) + d + 2.0 * (_lift(b) + c) for a, b, c, d in zip(*slopes, strict=True)]
        return _euler_step(states, step * (1 / 6), sums)
