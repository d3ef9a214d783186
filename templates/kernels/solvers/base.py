"""What every solver shares: the rows that hold a path's state, its start, and the drivers."""

from collections.abc import Collection as _Collection
from collections.abc import Sequence as _Sequence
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
from ..simd.streams import _STREAM_ROWS, _bits_aside, _normals, _start_stream, _uniform
from ..simd.tracing import _Floats, _register_bits
from .equations import _Equations, _Function, _Result, _Vector

# The rows of the random stream come first, then a path's diagnostics, and then its clock.
_DIAGNOSTICS = range(_STREAM_ROWS, _STREAM_ROWS + len(_Diagnostic))
_FAILED_AT, _CAUSE, _ALERTS, _EVENTS, _LAST_EVENT_AT = _DIAGNOSTICS
_TIME, _STEP, _LONGEST_STEP = range(9, 12)  # the longest step is the caller's dt
# The times of the next output, stop and switch, and the time until which the state is known to hold.
_TARGET, _STOP, _SWITCH, _REACHED = range(12, 16)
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
    has_single = False  # whether it has a version in 32 bits
    is_single = False
    has_passage_clock = True  # whether it draws passages of a threshold between its steps
    can_overshoot = False  # whether a step can pass a zero that the equations cannot
    whole_states: _Collection[int] = ()  # in which an event leaves no part of an individual

    def __init__(self, model: _Equations) -> None:
        self.model = model
        self.size = _COUPLING + 1
        self.states = self.reserve(model.states)
        self.drivers = self.reserve(model.drivers)
        self.held = self.reserve(model.held)
        self.drawn = self.reserve(len(model.drawn))
        self.variables = range(self.states.start, self.drawn.stop)
        self.initial = self.reserve(model.states)
        self.parameters = self.reserve(model.parameters)
        self.boundaries = self.reserve(model.states)  # each a `_Boundary`
        self.constants = self.reserve(model.constants)
        self.floors = self.reserve(model.states)
        self.retained = self.reserve(model.states)  # `_RETAINED`, or 0 if zero can be reached
        self.decays = self.reserve(model.drivers)  # the share of the way to the mean, in one step
        self.deviations = self.reserve(model.drivers)  # of the noise of one step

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
        """Tables compile sooner but run slower, so ensembles use them only for larger models."""
        return self.model.is_large if width == 1 else self.model.is_very_large

    def reserve(self, count: int) -> range:
        """Add rows to the state of a path, and return their numbers."""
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
        model = self.model
        starts = rows[self.initial]
        margins: _Sequence[_Vector] = [(-1, -1)] * len(starts)  # negative: nothing is proved
        if self.can_overshoot:
            margins = model.at_zero(rows[self.parameters])
        pairs = zip(starts, margins, strict=True)
        nonnegative = [(x >= 0.0) & (_lift(of_crossing) >= 0.0) for x, (of_crossing, _) in pairs]
        if model.groups and self.can_overshoot:
            for members, needed in model.groups:
                together = ~_any_of(~nonnegative[k] for k in (*members, *needed))
                for k in members:
                    nonnegative[k] = together
        for k, (_, of_reaching) in enumerate(margins):
            has_floor = nonnegative[k]
            if hasattr(model, "has_floor"):  # a network has its own rule
                has_floor = model.has_floor(k, nonnegative[k])
            floor = _where(has_floor, 0.0, -_LARGEST)
            if model.limits:
                floor = self.with_declared_minimum(k, floor)
            unattainable = nonnegative[k] & (_lift(of_reaching) >= 0.0)
            is_bounded = floor > -_LARGEST
            kind = _where(nonnegative[k], _Boundary.ATTAINABLE, _Boundary.NONE)
            kind = _where(is_bounded, _Boundary.ATTAINABLE, kind)
            kind = _where(unattainable, _Boundary.UNATTAINABLE, kind)
            rows[self.floors[k]] = floor
            rows[self.boundaries[k]] = kind
            rows[self.retained[k]] = _where(unattainable & (floor == 0.0), _RETAINED, 0.0)

    def with_declared_minimum(self, state: int, floor: _Lanes) -> _Lanes:
        """A negative minimum replaces the floor that the equations give; any other may raise it."""
        if state not in self.model.limits:
            return floor
        if self.can_overshoot and state not in self.model.declared_minimum:
            return floor
        low, _ = self.model.limits[state]
        return _max(floor, low) if low >= 0 else _lift(low)

    def within_limits(self, state: int, x: _Operand) -> _Lanes:
        """The nearest value within the state's declared bounds."""
        if not self.model.limits:
            return _lift(x)
        low, high = self.model.limits.get(state, (-_LARGEST, _LARGEST))
        x = _max(x, low) if low > -_LARGEST else _lift(x)
        return _min(x, high) if high < _LARGEST else x

    def after_event(
        self, rows: _Rows, event: int, values: dict[int, _Operand]
    ) -> dict[int, _Lanes]:
        """The values that an event assigns, kept within their bounds, and whole if they are counts.

        Fractions of counts are rounded by systematic sampling, which keeps their means and their sum.
        """
        results = {state: self.within_limits(state, x) for state, x in values.items()}
        counts = [state for state in results if state in self.whole_states]
        if counts:
            carried = _uniform(_bits_aside(rows, rows[_TIME], _ROUNDING_BITS + event))
            for state in counts:
                below = _floor(results[state])
                carried = carried + (results[state] - below)
                results[state] = below + _floor(carried)
                carried = carried - _floor(carried)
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
        """In a coarse run, add up the noise of two half steps. It follows each of two draws."""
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
        """At `_TARGET`: draw the wait for the next event anew, so that copies of a path part."""

    def driver_laws(self, rows: _Rows) -> list[list[_Lanes]]:
        if not self.model.drivers:
            return []
        return [list(map(_lift, law)) for law in self.model.environment(rows[self.constants])]

    def start_drivers(self, rows: _Rows) -> None:
        """Draw each Ornstein-Uhlenbeck driver from its stationary law."""
        draws = zip(self.driver_laws(rows), _normals(rows, len(self.drivers)), strict=True)
        rows[self.drivers] = [
            mean + sigma / _sqrt(2.0 * rate) * z for (mean, rate, sigma), z in draws
        ]

    def prepare_drivers(self, rows: _Rows, step: _Lanes) -> None:
        """The exact transition of each Ornstein-Uhlenbeck driver over a step."""
        for k, (_, rate, sigma) in enumerate(self.driver_laws(rows)):
            rows[self.decays[k]] = decay = -_expm1(-rate * step)
            rows[self.deviations[k]] = sigma * _sqrt(decay * (2.0 - decay) / (2.0 * rate))

    def next_drivers(self, rows: _Rows, normals: list[_Lanes]) -> list[_Lanes]:
        columns = rows[self.drivers], rows[self.decays], rows[self.deviations], normals
        laws = self.driver_laws(rows)
        return [
            x + decay * (mean - x) + deviation * z
            for (mean, _, _), x, decay, deviation, z in zip(laws, *columns, strict=True)
        ]

    def fail(self, rows: _Rows, where: _Lanes, cause: _Operand, time: _Lanes) -> None:
        """Record a path's first failure."""
        with _if_any(where):
            first = where & (rows[_CAUSE] == _Failure.NONE)
            rows[_FAILED_AT] = _where(first, time, rows[_FAILED_AT])
            rows[_CAUSE] = _where(first, cause, rows[_CAUSE])
