"""Single precision. Steps work on 32-bit copies of their rows; all else, and time, stays in doubles."""

from copy import copy as _copy
from functools import cache as _cache
from functools import reduce as _reduce

from ...simd.branches import _if_any, _while_any
from ...simd.elementary import _max, _min
from ...simd.lanes import _LARGEST_SINGLE, _abs, _any_of, _converted, _Lanes, _lift, _mask, _where
from ...simd.narrow_rows import _Copies, _SingleRows, _WidenedRows
from ...simd.rows import _Rows
from ...simd.stages import _REAL, _SINGLE, _Code, _Trace, _tracing
from ...simd.tracing import _register_bits
from ..base import _STEP, _Solver
from ..fixed_step import _FixedStep
from .rounding import _SMALL, _RoundingRecord

_CHECKED_EVERY = 127.0  # steps; a prime, so that the checks meet every phase of a short period
_NUDGE = 2.0**-24  # the relative change of a state, for a finite difference


class _SingleSteps(_FixedStep):
    """A mixin for a method's class. Some steps are taken in doubles too, to see what rounding does:
    the 1st, 2nd, 4th and so on, then one in `_CHECKED_EVERY`, and each that leaves a state very small.
    """

    def reserve_copies(self) -> None:
        """Steps write the rows in `changing`, and only read the settings."""
        self.record = _RoundingRecord(self)
        self.exact = self.reserve(len(self.record.variables))
        # Steps: until the next comparison with doubles, from the last to the next, and up to the last.
        self.until_check, self.interval, self.steps = self.reserve(3)
        self.changing = [*self.variables, *self.normals, *self.merged, self.until_check]
        settings = {*range(self.initial.start, self.deviations.stop), *self.centres}
        settings |= {_STEP, self.sqrt_step}
        settings -= {*self.parameters, *self.boundaries}
        places = {row: k for k, row in enumerate([*self.changing, *sorted(settings)])}
        storage = self.reserve(len(places) // 2 + 1)  # a row holds two rows of singles
        self.copies = _Copies(storage.start, places, settings)

    @property
    def kept(self) -> int:
        return self.copies.first

    def width(self) -> int:
        return 64 if _register_bits() == 512 else 16

    def start(self, rows: _Rows) -> None:
        rows[self.record.rows] = [0.0] * len(self.record.rows)
        super().start(rows)
        rows[self.steps] = 0.0
        rows[self.until_check] = rows[self.interval] = 1.0
        for x in rows[self.record.variables]:
            self.record.check_underflow(rows, x, x, x)
        self.narrow(rows)

    def narrow_variables(self, rows: _Rows) -> None:
        _SingleRows(rows, self.copies)[self.variables] = rows[self.variables]

    def widen_variables(self, rows: _Rows) -> None:
        values = _WidenedRows(rows, self.copies)[self.variables]
        rows[self.variables] = [self.within_limits(k, x) for k, x in enumerate(values)]

    def narrow(self, rows: _Rows) -> None:
        singles = _SingleRows(rows, self.copies)
        for row in self.copies.places:
            singles[row] = _max(rows[row], -_LARGEST_SINGLE) if row in self.floors else rows[row]

    def widen(self, rows: _Rows) -> None:
        self.widen_variables(rows)
        for row in self.changing[len(self.variables) :]:
            rows[row] = _WidenedRows(rows, self.copies)[row]
        self.record.raise_alerts(rows)

    def fire_events(self, rows: _Rows) -> None:
        """In doubles, even within the step of a map."""
        if not self.model.events:
            return super().fire_events(rows)
        plain = _Rows(rows.start, rows.stride)
        within_step = isinstance(rows, _SingleRows)
        with _tracing(real=_REAL, branches=_Trace.branches + 1):
            if within_step:
                self.widen_variables(plain)
            before = plain[self.states]
            super().fire_events(plain)
            for k, (old, new) in enumerate(zip(before, plain[self.states], strict=True)):
                single = _converted(new, _SINGLE)
                error = _where(new == old, 0.0, _abs(single - new))
                self.record.add(plain, k, 1.0, error, old, new)
                self.record.check_underflow(plain, single, new, old)
            if within_step:
                self.narrow_variables(plain)

    def step_in_doubles(
        self, rows: _Rows, normals: list[_Lanes], stuck: list[_Lanes], steps: _Lanes
    ) -> None:
        """Step into `exact`. If a state is stuck, step again with each nudged, to see if it grows."""

        def turn(_: _Lanes, nudged: _Lanes) -> list[_Lanes]:  # the number of a state, or -1
            factors = {
                row: _where(nudged == k, 1.0 + _NUDGE, 1.0) for k, row in enumerate(self.states)
            }
            wide = _WidenedRows(rows, self.copies, factors)
            new = super(_SingleSteps, self).stepped(wide, normals)
            for x, row in zip(new, self.exact, strict=True):
                rows[row] = _where(nudged < 0.0, x, rows[row])
            with _if_any(nudged >= 0.0):
                for k, old in enumerate(wide[self.states]):
                    slope = _abs((new[k] - rows[self.exact[k]]) / (_NUDGE * old))
                    growth = steps * _min(slope - 1.0, 1.0)
                    self.record.add_growth(rows, k, stuck[k] & (nudged == k), growth)
            return [_any_of(stuck) & (nudged < len(stuck) - 1), nudged + 1.0]

        _while_any([_mask(True), _lift(-1.0)], turn)

    def compare_with_doubles(self, rows: _Rows, normals: list[_Lanes], new: list[_Lanes]) -> None:
        overshoots = self.overshoots  # a step in doubles replaces them
        wide = _WidenedRows(rows, self.copies)
        record = self.record
        with _tracing(real=_REAL):
            steps = rows[self.interval] - wide[self.until_check]  # since the last comparison
            olds = wide[record.variables]
            stuck = [record.find_stuck(rows, k, olds[k], new[k]) for k in range(len(self.states))]
            self.step_in_doubles(rows, [_converted(z, _REAL) for z in normals], stuck, steps)
            for k, (x, y, old) in enumerate(zip(new, rows[self.exact], olds, strict=True)):
                error = _abs(x - y)
                driver = k - len(self.states)
                if driver >= 0:  # of a driver, only the noise can be lost
                    error = _where(wide[self.deviations[driver]] == 0.0, 0.0, error)
                    old = wide[self.centres[driver]] if self.centres else old
                record.add(rows, k, steps, error, old, y)
                record.check_underflow(rows, x, y, old)
        rows[self.steps] = so_far = rows[self.steps] + steps
        rows[self.until_check] = rows[self.interval] = _min(so_far, _CHECKED_EVERY)
        self.overshoots = overshoots

    def stepped(self, rows: _Rows, normals: list[_Lanes]) -> list[_Lanes]:
        new = [_converted(x, _SINGLE) for x in super().stepped(rows, normals)]
        rows[self.until_check] = left = rows[self.until_check] - 1.0
        # One cheap test for both a comparison that is due and a state that is very small.
        least = _reduce(lambda a, b: _where(a < b, a, b), map(_abs, new[: len(self.states)]), left)
        with _if_any(least < _SMALL):
            pairs = zip(new, rows[self.states], strict=False)
            shrunk = _any_of((_abs(x) < _SMALL) & (x != old) for x, old in pairs)
            with _if_any((left < 1.0) | shrunk & (rows[self.record.underflowed] == 0.0)):
                self.compare_with_doubles(rows, normals, new)
        return new

    def draw(self, rows: _Rows) -> None:
        with _tracing(real=_SINGLE):
            super().draw(_SingleRows(rows, self.copies))

    def merge(self, rows: _Rows) -> None:
        super().merge(_SingleRows(rows, self.copies))

    def step(self, rows: _Rows, parity: _Code, afresh: bool = False) -> None:
        with _tracing(real=_SINGLE):
            super().step(_SingleRows(rows, self.copies), parity, afresh)

    def proceed(self, rows: _Rows) -> _Lanes:
        with _tracing(real=_SINGLE):
            return super().proceed(_SingleRows(rows, self.copies))

    def arrive(self, rows: _Rows) -> None:
        self.widen(rows)
        super().arrive(rows)

    def depart(self, rows: _Rows) -> None:
        super().depart(rows)
        self.narrow(rows)


@_cache
def _in_single(solver: _Solver) -> _Solver:
    """A method without a version in 32 bits stays as it is, and so does a large model."""
    if not solver.has_single or solver.model.is_large:
        return solver
    own = _copy(solver)
    bases = (_SingleSteps, type(solver)) if isinstance(solver, _FixedStep) else (type(solver),)
    own.__class__ = type(f"{type(solver).__name__}InSingle", bases, {"is_single": True})
    if isinstance(own, _SingleSteps):
        own.reserve_copies()
    return own
