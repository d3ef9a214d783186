"""What every method of simulation shares: a path's rows, its start, and the drivers."""

from math import inf as _inf
from math import nan as _nan
from sys import float_info as _float_info
from typing import Any as _Any

from .elementary import _expm1
from .lanes import _if_any, _lift, _Rows, _sqrt, _where
from .streams import _normals, _start_stream

# After the stream's four words come the notes on a path, which a run hands back, then its clock.
_NOTES = range(4, 9)
_FAILED_AT, _CAUSE, _OVERSHOT, _EVENTS, _LAST_EVENT_AT = _NOTES
_TIME, _STEP, _LONGEST_STEP, _TARGET, _STOP, _SWITCH, _REACHED = range(9, 16)
_WORK, _PAUSE, _BUDGET = range(16, 19)
# Causes of failure. The last two rise by twice the number of the reaction or state.
_NOT_FINITE, _OVER_BUDGET, _BAD_PROPENSITY, _BAD_COUNT = range(1, 5)
_LARGEST = _float_info.max


class _Scheme:
    """A method applied to a model. Its operations write the code that the loops repeat."""

    in_lockstep = False  # whether all paths take the same steps
    has_lanes = True
    share = 0.0  # of the shortest time scale that a step takes by default, if steps are fixed

    def __init__(self, model: _Any) -> None:
        self.model, self.size = model, _BUDGET + 1
        self.states, self.drivers, self.held = map(
            self.take, (model.states, model.drivers, model.held)
        )
        self.variables = range(self.states.start, self.held.stop)
        self.initial, self.guards, self.parameters = map(
            self.take, (model.states, model.states, model.parameters)
        )
        self.constants, self.floors = self.take(model.constants), self.take(model.states)
        self.pulls, self.spreads = self.take(model.drivers), self.take(model.drivers)

    def take(self, count: int) -> range:
        """Reserve rows."""
        self.size += count
        return range(self.size - count, self.size)

    def fill(self, rows: _Any) -> None:
        """Put tables that all paths share into the array of rows."""

    def call(self, rows: _Rows, function: _Any, t: _Any, leading: _Any = ()) -> _Any:
        """One of the model's functions, with these values in place of the first variables."""
        variables = [*map(_lift, leading), *rows[self.variables[len(leading) :]]]
        return function(t, variables, rows[self.constants])

    def start(self, rows: _Rows) -> None:
        _start_stream(rows)
        rows[self.constants] = self.model.prepare(rows[self.parameters])
        rows[self.states] = rows[self.initial]
        rows[_NOTES] = _nan, 0.0, 0.0, 0.0, 0.0
        for row in _TIME, _TARGET, _STOP, _REACHED, _WORK, _PAUSE:
            rows[row] = 0.0
        starts = zip(rows[self.initial], rows[self.guards], strict=True)
        rows[self.floors] = [_where((x >= 0.0) & (g >= 0.0), 0.0, -_LARGEST) for x, g in starts]
        rows[_SWITCH] = _inf
        self.start_drivers(rows)

    def laws(self, rows: _Rows) -> list[list[_Any]]:
        return [list(map(_lift, law)) for law in self.model.environment(rows[self.constants])]

    def start_drivers(self, rows: _Rows) -> None:
        draws = zip(self.laws(rows), _normals(rows, len(self.drivers)), strict=True)
        rows[self.drivers] = [
            mean + sigma / _sqrt(2.0 * rate) * z for (mean, rate, sigma), z in draws
        ]

    def prepare_drivers(self, rows: _Rows, step: _Any) -> None:
        """The exact transition of each Ornstein-Uhlenbeck driver over a step."""
        for k, (_, rate, sigma) in enumerate(self.laws(rows)):
            rows[self.pulls[k]] = pull = -_expm1(-rate * step)
            rows[self.spreads[k]] = sigma * _sqrt(pull * (2.0 - pull) / (2.0 * rate))

    def next_drivers(self, rows: _Rows, normals: list[_Any]) -> list[_Any]:
        columns = rows[self.drivers], rows[self.pulls], rows[self.spreads], normals
        return [
            x + pull * (law[0] - x) + spread * z
            for law, x, pull, spread, z in zip(self.laws(rows), *columns, strict=True)
        ]

    def fail(self, rows: _Rows, where: _Any, cause: _Any, time: _Any) -> None:
        """Note a path's first failure."""
        with _if_any(where):
            first = where & (rows[_CAUSE] == 0.0)
            rows[_FAILED_AT] = _where(first, time, rows[_FAILED_AT])
            rows[_CAUSE] = _where(first, cause, rows[_CAUSE])
