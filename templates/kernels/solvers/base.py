"""What every solver shares: the rows that hold a path's state, its start, and the drivers."""

from collections.abc import Collection as _Collection
from math import inf as _inf
from math import nan as _nan
from sys import float_info as _float_info

from ..codes import _Boundary, _Diagnostic, _Failure
from ..simd.branches import _if_any
from ..simd.elementary import _max, _min
from ..simd.exponentials import _expm1
from ..simd.lanes import _any_of, _floor, _Lanes, _lift, _Operand, _sqrt, _where
from ..simd.rows import _Rows
from ..simd.stages import _Code
from ..simd.streams import _bits_aside, _normals, _start_stream, _uniform
from ..simd.tracing import _Floats, _register_bits
from .equations import _Equations, _Function, _Result, _Vector

# After the random stream's four words come a path's diagnostics, and then its clock.
_DIAGNOSTICS = range(4, 4 + len(_Diagnostic))
_FAILED_AT, _CAUSE, _ALERTS, _EVENTS, _LAST_EVENT_AT = _DIAGNOSTICS
_TIME, _STEP, _LONGEST_STEP, _TARGET, _STOP, _SWITCH, _REACHED = range(9, 16)
_WORK, _PAUSE, _BUDGET = range(16, 19)  # steps or events: so far, at the next check, and at most
_COUPLING = 19
_ROUNDING_BITS = 2**20  # the first number for `_bits_aside` that no crossing takes
_LARGEST = _float_info.max
_RETAINED = 1 / 16  # of a state that cannot reach zero, after a step that overshoots it


class _Solver:
    """A method applied to a model. Its operations are traced once, into the loop that runs them.

    After `start`, a solver in lockstep takes `prepare`, `draw` and `step`; any other takes
    `arrive`, `depart` and `proceed`.
    """

    in_lockstep = False  # whether all paths take the same steps
    has_lanes = True
    has_single = is_single = False  # whether it has a version in 32 bits, and whether it is that
    has_passage_clock = True  # whether it draws one, for the passages between its steps
    can_overshoot = False  # so a state that its equations keep above zero needs a floor
    whole_states: _Collection[int] = ()  # in which an event leaves no part of an individual

    def __init__(self, model: _Equations) -> None:
        self.model, self.size = model, _COUPLING + 1
        self.states, self.drivers, self.held = map(
            self.reserve, (model.states, model.drivers, model.held)
        )
        self.drawn = self.reserve(len(model.drawn))
        self.variables = range(self.states.start, self.drawn.stop)
        self.initial, self.parameters = self.reserve(model.states), self.reserve(model.parameters)
        self.boundaries = self.reserve(model.states)
        self.constants = self.reserve(model.constants)
        self.floors, self.retained = self.reserve(model.states), self.reserve(model.states)
        self.decays, self.deviations = self.reserve(model.drivers), self.reserve(model.drivers)

    @property
    def kept(self) -> int:
        """The number of leading rows from which a path can be resumed."""
        return self.size

    def width(self) -> int:
        """The lanes in one turn of a stage's loop."""
        if not self.has_lanes:
            return 1
        return _register_bits() // 32 if self.is_single else 8

    def uses_tables(self, operation: str, width: int) -> bool:
        """Tables are slower to run, so ensembles put up with more compiling."""
        return self.model.is_large if width == 1 else self.model.is_very_large

    def reserve(self, count: int) -> range:
        self.size += count
        return range(self.size - count, self.size)

    def fill(self, rows: _Floats) -> None:
        """Put tables that all paths share into the array of rows."""

    def call(
        self, rows: _Rows, function: _Function[_Result], t: _Lanes, leading: _Vector = ()
    ) -> _Result:
        """One of the model's functions, with these values in place of the first variables."""
        variables = [*map(_lift, leading), *rows[self.variables[len(leading) :]]]
        return function(t, variables, rows[self.constants])

    def start(self, rows: _Rows) -> None:
        _start_stream(rows)
        rows[self.constants] = self.model.prepare(rows[self.parameters])
        rows[self.states] = rows[self.initial]
        rows[_DIAGNOSTICS] = _nan, _Failure.NONE, 0.0, 0.0, 0.0
        for row in _TIME, _STEP, _TARGET, _STOP, _REACHED, _WORK, _PAUSE:
            rows[row] = 0.0
        self.start_bounds(rows)
        rows[_SWITCH] = _inf
        self.start_drivers(rows)

    def start_bounds(self, rows: _Rows) -> None:
        """A floor is declared, or is zero where the equations cannot cross that, at these parameters."""
        model, starts = self.model, rows[self.initial]
        margins = (
            model.at_zero(rows[self.parameters]) if self.can_overshoot else [(-1, -1)] * len(starts)
        )
        proved = [
            (x >= 0.0) & (_lift(margin[0]) >= 0.0)
            for x, margin in zip(starts, margins, strict=True)
        ]
        for members, needed in model.groups if self.can_overshoot else ():
            together = ~_any_of(~proved[k] for k in (*members, *needed))
            proved = [together if k in members else x for k, x in enumerate(proved)]
        has_floor = getattr(
            model, "has_floor", lambda _, proved: proved
        )  # a network has its own rule
        for k, margin in enumerate(margins):
            floor = _where(has_floor(k, proved[k]), 0.0, -_LARGEST)
            if k in model.limits and (not self.can_overshoot or k in model.declared_minimum):
                floor = (
                    _max(floor, model.limits[k][0])
                    if model.limits[k][0] >= 0
                    else _lift(model.limits[k][0])
                )
            unattainable = proved[k] & (_lift(margin[1]) >= 0.0)
            kind = _where(
                floor > -_LARGEST,
                _Boundary.ATTAINABLE,
                _where(proved[k], _Boundary.ATTAINABLE, _Boundary.NONE),
            )
            rows[self.floors[k]], rows[self.boundaries[k]] = (
                floor,
                _where(unattainable, _Boundary.UNATTAINABLE, kind),
            )
            rows[self.retained[k]] = _where(unattainable & (floor == 0.0), _RETAINED, 0.0)

    def within_limits(self, state: int, x: _Operand) -> _Lanes:
        """Within its declared bounds."""
        low, high = self.model.limits.get(state, (-_LARGEST, _LARGEST))
        x = _max(x, low) if low > -_LARGEST else _lift(x)
        return _min(x, high) if high < _LARGEST else x

    def after_event(
        self, rows: _Rows, event: int, values: dict[int, _Operand]
    ) -> dict[int, _Lanes]:
        """What becomes of the values that an event assigns.

        Fractions of counts are rounded by systematic sampling, which keeps their means and their sum.
        """
        results = {state: self.within_limits(state, x) for state, x in values.items()}
        if whole := [state for state in results if state in self.whole_states]:
            carried = _uniform(_bits_aside(rows, rows[_TIME], _ROUNDING_BITS + event))
            for state in whole:
                below = _floor(results[state])
                carried = carried + (results[state] - below)
                results[state], carried = below + _floor(carried), carried - _floor(carried)
        if not self.can_overshoot:
            return results
        return {state: _max(x, rows[self.floors[state]]) for state, x in results.items()}

    def prepare(self, rows: _Rows) -> None:
        """Compute what depends on the length of the step."""
        raise NotImplementedError

    def draw(self, rows: _Rows) -> None:
        """Draw the random numbers for the next steps."""
        raise NotImplementedError

    def merge(self, rows: _Rows) -> None:
        """In a coarse run, after each of two draws."""
        raise NotImplementedError

    def step(self, rows: _Rows, parity: _Code, afresh: bool = False) -> None:
        """Take the first or the second of the two steps that were drawn for.

        With `afresh`, a map uses the drivers that it draws now, so that copies of a path part at once.
        """
        raise NotImplementedError

    def narrow(self, rows: _Rows) -> None:
        """In single precision: copy the rows that steps read, after anything else has set them."""

    def widen(self, rows: _Rows) -> None:
        """In single precision: copy back the rows that steps write, before anything else reads them."""

    def narrow_variables(self, rows: _Rows) -> None:
        """As `narrow`, for the variables alone."""

    def widen_variables(self, rows: _Rows) -> None:
        """As `widen`, for the variables alone."""

    def arrive(self, rows: _Rows) -> None:
        """At a stop: pass switches and fire events. The state then holds until `_REACHED`."""
        raise NotImplementedError

    def depart(self, rows: _Rows) -> None:
        """Choose the next stop, on the way to `_TARGET`."""
        raise NotImplementedError

    def proceed(self, rows: _Rows) -> _Lanes:
        """One step or event. Returns the lanes that have come to a stop."""
        raise NotImplementedError

    def restart_clock(self, rows: _Rows) -> None:
        """At `_TARGET`: give a copy of a path a future of its own."""

    def laws(self, rows: _Rows) -> list[list[_Lanes]]:
        laws = self.model.environment(rows[self.constants]) if self.drivers else ()
        return [list(map(_lift, law)) for law in laws]

    def start_drivers(self, rows: _Rows) -> None:
        draws = zip(self.laws(rows), _normals(rows, len(self.drivers)), strict=True)
        rows[self.drivers] = [
            mean + sigma / _sqrt(2.0 * rate) * z for (mean, rate, sigma), z in draws
        ]

    def prepare_drivers(self, rows: _Rows, step: _Lanes) -> None:
        """The exact transition of each Ornstein-Uhlenbeck driver over a step."""
        for k, (_, rate, sigma) in enumerate(self.laws(rows)):
            rows[self.decays[k]] = decay = -_expm1(-rate * step)
            rows[self.deviations[k]] = sigma * _sqrt(decay * (2.0 - decay) / (2.0 * rate))

    def next_drivers(self, rows: _Rows, normals: list[_Lanes]) -> list[_Lanes]:
        columns = rows[self.drivers], rows[self.decays], rows[self.deviations], normals
        return [
            x + decay * (law[0] - x) + deviation * z
            for law, x, decay, deviation, z in zip(self.laws(rows), *columns, strict=True)
        ]

    def fail(self, rows: _Rows, where: _Lanes, cause: _Operand, time: _Lanes) -> None:
        """Record a path's first failure."""
        with _if_any(where):
            first = where & (rows[_CAUSE] == _Failure.NONE)
            rows[_FAILED_AT] = _where(first, time, rows[_FAILED_AT])
            rows[_CAUSE] = _where(first, cause, rows[_CAUSE])
