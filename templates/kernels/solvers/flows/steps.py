"""Steps for differential equations, with or without noise in Itô's sense."""

from typing import NamedTuple as _NamedTuple

from ...simd.branches import _where_rarely
from ...simd.elementary import _max, _min
from ...simd.formats import _format_of
from ...simd.lanes import (
    _abs,
    _any_of,
    _converted,
    _copysign,
    _fma,
    _Lanes,
    _lift,
    _Operand,
    _sqrt,
    _where,
)
from ...simd.rows import _Rows
from ...simd.streams import _bits_aside, _log_uniform
from ..base import _STEP, _TIME
from ..equations import _Equations, _Sparse, _Vector
from ..fixed_step import _FixedStep

# The squared drift over the variance, in one step. Up to this, mirroring errs by about 1%.
_MIRRORED_UP_TO = 0.0125


class _NoiseLimit(_NamedTuple):
    """How far one source of noise may move one state."""

    exceeded: _Lanes
    room: _Lanes
    coefficient: _Operand


def _euler_step(states: _Vector, step: _Lanes, slopes: _Vector) -> list[_Lanes]:
    return [_fma(step, slope, x) for x, slope in zip(states, slopes, strict=True)]


def _average(first: _Vector, second: _Vector) -> list[_Lanes]:
    return [0.5 * (_lift(a) + b) for a, b in zip(first, second, strict=True)]


class _Euler(_FixedStep):
    """Euler-Maruyama, of weak order 1."""

    def __init__(self, model: _Equations) -> None:
        super().__init__(model, model.sources)

    def bounded_increment(
        self, rows: _Rows, states: list[_Lanes], column: dict[int, _Operand], increment: _Lanes
    ) -> _Lanes:
        """A Wiener increment that takes no state past a bound. Both signs are cut, to keep the mean."""
        limits = []
        for k, coefficient in column.items():
            if k in self.model.reflecting:
                continue
            floor = rows[self.floors[k]]
            retained = rows[self.retained[k]]
            room = _where(floor == 0.0, states[k] * (1.0 - retained), -floor)
            if k in self.model.limits:
                low, high = self.model.limits[k]
                room = _min(_where(floor == 0.0, room, states[k] - low), high - states[k])
            exceeded = _abs(coefficient * increment) > room
            self.overshoots.append(exceeded & (retained > 0.0))
            limits.append(_NoiseLimit(exceeded, room, coefficient))

        def cut() -> _Lanes:
            size = _abs(increment)
            # Four units in the last place, so that rounding leaves no state short of its bound.
            margin = 1 + 2.0 ** (2 - _format_of(increment).fraction_bits)
            for exceeded, room, coefficient in limits:
                size = _where(exceeded, _min(size, room / _abs(coefficient) * margin), size)
            return _copysign(size, increment)

        return _where_rarely(increment, _any_of(limit.exceeded for limit in limits), cut)

    def add_diffusion(
        self, rows: _Rows, states: list[_Lanes], columns: _Sparse, normals: list[_Lanes]
    ) -> list[_Lanes]:
        """Add each source of noise in turn. A reflecting state is mirrored at its bounds."""
        states = list(states)
        for column, z in zip(columns, normals, strict=True):
            increment = self.bounded_increment(rows, states, column, rows[self.sqrt_step] * z)
            for k, coefficient in column.items():
                x = _fma(coefficient, increment, states[k])
                if k in self.model.reflecting:
                    x = 2.0 * self.within_limits(k, x) - x
                states[k] = self.within_limits(k, _max(x, rows[self.floors[k]]))
        return states

    def reflected(
        self, rows: _Rows, state: int, mirrored: _Lanes, drifted: _Lanes, terms: list[list[_Lanes]]
    ) -> _Lanes:
        """Mirroring is exact without drift. Where the drift over a step rivals the noise, a bound
        pushes the path back by as much as its bridge went beyond (Lépingle 1995).

        `drifted` is where the drift alone leads, and `terms` has each coefficient with its normal.
        """
        start = rows[self.states[state]]
        low, high = self.model.limits[state]
        variance = rows[_STEP] * sum(coefficient * coefficient for coefficient, _ in terms)
        end = drifted + rows[self.sqrt_step] * sum(coefficient * z for coefficient, z in terms)

        def pushed_back() -> _Lanes:
            bits = _bits_aside(
                rows, rows[_TIME], -1 - state
            )  # crossings take the numbers from 0 up
            log_uniform = _converted(_log_uniform(bits), start.element)
            # The extreme of the Brownian bridge lies this far from the middle of its ends.
            reach = 0.5 * _sqrt((end - start) ** 2 - 2.0 * variance * log_uniform)
            middle = 0.5 * (start + end)
            push = _max(low - (middle - reach), 0.0) - _max(middle + reach - high, 0.0)
            return self.within_limits(state, end + push)

        steep = (drifted - start) ** 2 > _MIRRORED_UP_TO * variance
        return _where_rarely(mirrored, steep, pushed_back)

    def with_reflections(
        self, rows: _Rows, ends: list[_Lanes], drifted: _Vector, columns: _Sparse, normals: _Vector
    ) -> list[_Lanes]:
        for k in self.model.reflecting:
            pairs = zip(columns, normals, strict=True)
            terms = [[_lift(column[k]), _lift(z)] for column, z in pairs if k in column]
            ends[k] = self.reflected(rows, k, ends[k], _lift(drifted[k]), terms)
        return ends

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        t = rows[_TIME]
        states = _euler_step(rows[self.states], rows[_STEP], self.call(rows, self.model.drift, t))
        if not self.model.sources:
            return states
        columns = self.call(rows, self.model.noise, t)
        ends = self.add_diffusion(rows, self.clipped(rows, states), columns, normals)
        return self.with_reflections(rows, ends, states, columns, normals)


class _Heun(_Euler):
    """The trapezoid rule for the drift: of weak order 2 for drivers and additive noise.

    The noise is read halfway along the drift, before its own increment, which keeps Itô's sense.
    """

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        t = rows[_TIME]
        step = rows[_STEP]
        states = rows[self.states]
        first = self.call(rows, self.model.drift, t)
        trial = self.clipped(rows, _euler_step(states, step, first))
        if self.model.sources:
            noiseless = trial
            middle = _average([*states, *rows[self.drivers]], [*noiseless, *drivers])
            columns = self.call(rows, self.model.noise, t + 0.5 * step, middle)
            trial = self.add_diffusion(rows, noiseless, columns, normals)
        second = self.call(rows, self.model.drift, t + step, [*trial, *drivers])
        drifted = _euler_step(states, step, _average(first, second))
        if not self.model.sources:
            return drifted
        ends = []
        for k, floor in enumerate(rows[self.floors]):
            # Where noise has brought a density to zero and nothing flows in, it stays there.
            absorbed = (trial[k] == floor) & (_lift(second[k]) <= 0.0)
            ends.append(_where(absorbed, trial[k], drifted[k] + (trial[k] - noiseless[k])))
        return self.with_reflections(rows, ends, drifted, columns, normals)


class _RungeKutta(_FixedStep):
    """The classical method of order 4, for models without noise."""

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        t = rows[_TIME]
        step = rows[_STEP]
        states = rows[self.states]
        slopes = [self.call(rows, self.model.drift, t)]
        for part in 0.5 * step, 0.5 * step, step:
            trial = self.clipped(rows, _euler_step(states, part, slopes[-1]))
            slopes.append(self.call(rows, self.model.drift, t + part, trial))
        sums = [
            _lift(k1) + k4 + 2.0 * (_lift(k2) + k3) for k1, k2, k3, k4 in zip(*slopes, strict=True)
        ]
        return _euler_step(states, step * (1 / 6), sums)
