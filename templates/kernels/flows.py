"""Steps for differential equations, with or without noise in Itô's sense."""

from typing import Any as _Any

from .elementary import _max, _min
from .lanes import _abs, _copysign, _either, _fma, _lift, _patch, _Rows, _where
from .scheme import _STEP, _TIME
from .stepping import _Stepping


def _along(states: list[_Any], step: _Any, slopes: _Any) -> list[_Any]:
    return [_fma(step, slope, x) for x, slope in zip(states, slopes, strict=True)]


def _midway(first: _Any, second: _Any) -> list[_Any]:
    return [0.5 * (_lift(a) + b) for a, b in zip(first, second, strict=True)]


class _Euler(_Stepping):
    """Euler-Maruyama, of weak order 1."""

    share = 0.005

    def __init__(self, model: _Any) -> None:
        super().__init__(model, model.sources)

    def bounded(self, rows: _Rows, states: list[_Any], column: _Any, increment: _Any) -> _Any:
        """An increment that takes no density below zero. Both signs are cut, to keep the mean."""
        reaches = []
        for k, coefficient in column.items():
            floor, guard = rows[self.floors[k]], rows[self.guards[k]]
            room = _where(floor == 0.0, states[k] * (1.0 - guard), -floor)
            beyond = _abs(coefficient * increment) > room
            self.overshoots.append(beyond & (guard > 0.0))
            reaches.append((beyond, room, coefficient))

        def cut() -> _Any:
            size = _abs(increment)
            for beyond, room, coefficient in reaches:
                size = _where(beyond, _min(size, room / _abs(coefficient) * (1 + 2.0**-50)), size)
            return _copysign(size, increment)

        return _patch(increment, _either(beyond for beyond, _, _ in reaches), cut)

    def shaken(self, rows: _Rows, states: list[_Any], columns: _Any, normals: _Any) -> list[_Any]:
        states = list(states)
        for column, z in zip(columns, normals, strict=True):
            increment = self.bounded(rows, states, column, rows[self.root] * z)
            for k, coefficient in column.items():
                states[k] = _max(_fma(coefficient, increment, states[k]), rows[self.floors[k]])
        return states

    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        t = rows[_TIME]
        states = _along(rows[self.states], rows[_STEP], self.call(rows, self.model.drift, t))
        if not normals:
            return states
        columns = self.call(rows, self.model.noise, t)
        return self.shaken(rows, self.kept(rows, states), columns, normals)


class _Heun(_Euler):
    """The trapezoid rule for the drift: of weak order 2 for drivers and additive noise.

    The noise is read halfway along the drift, before its own increment, which keeps Itô's sense.
    """

    share = 0.05

    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        t, step, states = rows[_TIME], rows[_STEP], rows[self.states]
        first = self.call(rows, self.model.drift, t)
        guess = calm = self.kept(rows, _along(states, step, first))
        if normals:
            middle = _midway([*states, *rows[self.drivers]], [*calm, *drivers])
            columns = self.call(rows, self.model.noise, t + 0.5 * step, middle)
            guess = self.shaken(rows, calm, columns, normals)
        second = self.call(rows, self.model.drift, t + step, [*guess, *drivers])
        ends = _along(states, step, _midway(first, second))
        if not normals:
            return ends
        # Where noise has brought a density to zero and nothing flows in, it stays there.
        return [
            _where((y == floor) & (_lift(slope) <= 0.0), y, end + (y - x))
            for end, x, y, slope, floor in zip(
                ends, calm, guess, second, rows[self.floors], strict=True
            )
        ]


class _RungeKutta(_Stepping):
    """The classical method of order 4, for models without noise."""

    share = 0.02

    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        t, step, states = rows[_TIME], rows[_STEP], rows[self.states]
        slopes = [self.call(rows, self.model.drift, t)]
        for part in 0.5 * step, 0.5 * step, step:
            guess = self.kept(rows, _along(states, part, slopes[-1]))
            slopes.append(self.call(rows, self.model.drift, t + part, guess))
        sums = [_lift(a) + d + 2.0 * (_lift(b) + c) for a, b, c, d in zip(*slopes, strict=True)]
        return _along(states, step * (1 / 6), sums)
