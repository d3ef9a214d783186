"""Methods with steps of one length, which land exactly on each output time and switch."""

from ..codes import _Alert, _Coupling, _Failure
from ..simd.branches import _if_any
from ..simd.elementary import _max, _min
from ..simd.lanes import _any_of, _ceil, _Lanes, _lift, _sqrt, _where
from ..simd.rows import _Rows
from ..simd.stages import _WORD, _Code, _Trace, _tracing
from ..simd.streams import _normals
from ..simd.tracing import _register_bits
from .base import (
    _ALERTS,
    _CAUSE,
    _COUPLING,
    _LARGEST,
    _LONGEST_STEP,
    _PAUSE,
    _STEP,
    _STOP,
    _SWITCH,
    _TARGET,
    _TIME,
    _WORK,
)
from .equations import _Equations, _Vector
from .events.crossings import _Crossings
from .timed import _CHECK_INTERVAL, _Timed

_SLACK = 1e-9  # an interval this much over a whole number of steps gets no extra step


class _FixedStep(_Timed):
    can_overshoot = True
    has_single = True
    centres = range(0)  # the rows of the mean, or if lognormal the median, of a map's drivers
    leaps = False  # whether reactions fire a whole number of times

    def __init__(self, model: _Equations, sources: int = 0) -> None:
        super().__init__(model)
        self.in_lockstep = not model.held and not model.events
        self.normals_per_step = model.drivers + sources
        self.normals = self.reserve(2 * self.normals_per_step)
        (self.sqrt_step,) = self.reserve(1)
        self.merged = self.reserve(self.normals_per_step)
        self.overshoots: list[
            _Lanes
        ] = []  # where the step being traced passes an unattainable zero
        if model.noisy_gaps:
            self.crossings = _Crossings(
                self, self.events, diffusing=sources > 0, leaping=self.leaps
            )

    def width(self) -> int:
        return _register_bits() // 32  # two registers

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> _Vector:
        """The states a step later, given the drivers then and a normal for each source of noise."""
        raise NotImplementedError

    def prepare(self, rows: _Rows) -> None:
        rows[self.sqrt_step] = _sqrt(rows[_STEP])
        self.prepare_drivers(rows, rows[_STEP])

    def draw(self, rows: _Rows) -> None:
        """Normals come in pairs, so these are for two steps."""
        rows[self.normals] = _normals(rows, len(self.normals))

    def merge(self, rows: _Rows) -> None:
        """After each of two draws: the normals of two steps, as those of one that is twice as long."""
        first = self.normals[: self.normals_per_step]
        second = self.normals[self.normals_per_step :]
        sums = [(a + b) * 0.5**0.5 for a, b in zip(rows[first], rows[second], strict=True)]
        rows[first] = rows[self.merged]
        rows[second] = rows[self.merged] = sums

    def step(self, rows: _Rows, parity: _Code, afresh: bool = False) -> None:
        first = _Trace.builder.mul(parity, _WORD(self.normals_per_step))
        normals = rows.after(first)[self.normals[: self.normals_per_step]]
        if afresh and self.model.in_whole_steps:
            rows[self.drivers] = self.next_drivers(rows, normals)
        self.take_step(rows, normals)

    def clipped(self, rows: _Rows, states: _Vector) -> list[_Lanes]:
        """A density that has overshot zero stops there, or keeps a fraction of what it was."""
        result = []
        for k, (x, row, floor) in enumerate(zip(states, self.states, self.floors, strict=True)):
            below = (_lift(x) < rows[floor]) & (rows[floor] == 0.0)
            kept = rows[self.retained[k]] * rows[row]
            self.overshoots.append(below & (kept > 0.0))
            result.append(self.within_limits(k, _where(below, kept, x)))
        return result

    def stepped(self, rows: _Rows, normals: list[_Lanes]) -> list[_Lanes]:
        """The states and then the drivers, a step later."""
        self.overshoots = []
        drivers = self.next_drivers(rows, normals[: len(self.drivers)])
        with _tracing(plain_powers=not self.model.in_whole_steps):
            states = self.integrate(rows, drivers, normals[len(self.drivers) :])
        return [*map(_lift, states), *drivers]

    def take_step(self, rows: _Rows, normals: list[_Lanes]) -> None:
        new = self.stepped(rows, normals)
        states = new[: len(self.states)]
        drivers = new[len(self.states) :]
        old = rows[self.states]
        end = rows[_TIME] + rows[_STEP]
        ceilings = [_LARGEST] * len(states)
        for k in self.model.limits:
            _, ceilings[k] = self.model.limits[k]
        limits = zip(states, rows[self.floors], ceilings, strict=True)
        invalid = _any_of(~((x >= floor) & (x <= ceiling)) for x, floor, ceiling in limits)
        rows[self.states] = states
        rows[self.drivers] = drivers
        rows[_TIME] = end
        with _if_any(invalid | _any_of(self.overshoots)):
            rows[self.states] = old
            clipped = self.clipped(rows, states)
            not_finite = _any_of(~((x >= -_LARGEST) & (x <= _LARGEST)) for x in states)
            self.fail(rows, not_finite, _Failure.NOT_FINITE, end)
            overshot = _any_of(self.overshoots) & (rows[_CAUSE] == _Failure.NONE)
            rows[_ALERTS] = _where(overshot, _Alert.OVERSHOT, rows[_ALERTS])
            # A failed path starts again, unrecorded, as NaN would slow its neighbours.
            pairs = zip(rows[self.initial], clipped, strict=True)
            rows[self.states] = [_where(not_finite, start, x) for start, x in pairs]

    def next_normals(self, rows: _Rows) -> list[_Lanes]:
        """A step that is checked against its two halves takes the sum of their noise."""
        own = self.normals[: self.normals_per_step]
        rows[own] = _normals(rows, self.normals_per_step)
        with _if_any(rows[_COUPLING] == _Coupling.COARSE):
            pairs = zip(rows[own], _normals(rows, self.normals_per_step), strict=True)
            rows[own] = [(a + b) * 0.5**0.5 for a, b in pairs]
        return rows[own]

    def proceed(self, rows: _Rows) -> _Lanes:
        if self.model.has_threshold or self.model.noisy_gaps:
            before = rows[self.variables]
        self.take_step(rows, self.next_normals(rows))
        if self.model.has_threshold:
            self.passage.check_step(rows, before)
        if self.model.noisy_gaps:
            self.crossings.check_step(rows, before, rows[_STEP])
        rows[_WORK] = work = rows[_WORK] + 1.0
        return (
            (work >= rows[_PAUSE])
            | (rows[_CAUSE] != _Failure.NONE)
            | self.triggered(rows, rows[_TIME])
        )

    def fire_events(self, rows: _Rows) -> None:
        super().fire_events(rows)
        if self.model.noisy_gaps:
            self.crossings.check_events(rows)

    def arrive(self, rows: _Rows) -> None:
        # After the last of its steps a path is at the stop, whatever their sum was rounded to.
        rows[_TIME] = _where(rows[_WORK] >= rows[_PAUSE], rows[_STOP], rows[_TIME])
        super().arrive(rows)

    def depart(self, rows: _Rows) -> None:
        """Divide the way to the next output or switch into equal steps."""
        self.leave_switch(rows)
        t = rows[_TIME]
        stop = _min(rows[_TARGET], rows[_SWITCH])
        count = _max(_ceil((stop - t) / rows[_LONGEST_STEP] * (1.0 - _SLACK)), 1.0)
        count = _where(rows[_COUPLING] == _Coupling.FINE, 2.0 * count, count)
        rows[_STEP] = step = _max(stop - t, 0.0) / count
        rows[_STOP] = _where(count > _CHECK_INTERVAL, t + _CHECK_INTERVAL * step, stop)
        rows[_PAUSE] = rows[_WORK] + _min(count, _CHECK_INTERVAL)
        self.prepare(rows)
