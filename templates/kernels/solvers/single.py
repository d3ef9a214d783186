"""Single precision. Steps work on 32-bit copies of their rows; all else, and time, stays in doubles."""

from copy import copy as _copy
from functools import cache as _cache
from functools import reduce as _reduce

from ..codes import _Alert
from ..simd.elementary import _max, _min
from ..simd.lanes import (
    _LARGEST_SINGLE,
    _abs,
    _any_of,
    _converted,
    _floor,
    _fma,
    _if_any,
    _Lanes,
    _Operand,
    _raw,
    _where,
)
from ..simd.rows import _Loaded, _Rows
from ..simd.stages import _REAL, _SINGLE, _WORD, _Code, _Trace, _tracing
from ..simd.tracing import _register_bits
from .base import _ALERTS, _LARGE_ALONE, _STEP, _Solver
from .fixed_step import _FixedStep

_CHECKED_EVERY = 128.0  # steps
_SMALL, _SMALLEST_SINGLE = 2.0**-100, 2.0**-126
# Rounding is reported if it exceeds both a share of the distance that a variable has moved, and a
# share of its size. The second pair is for increments that are lost whole.
_TOLERATED = (0.01, 2.0**-19), (0.5, 2.0**-22)


class _Setting(_Loaded):
    """It does not change in a step, so where it meets a double, as time is, its own double serves."""

    def converted(self, element: _Code) -> _Code:
        return _Rows.load(self.rows, self.row)


class _SingleRows(_Rows):
    def __init__(self, rows: _Rows, solver: "_SingleSteps") -> None:
        super().__init__(rows.start, rows.stride)
        self.solver, self.copies = solver, rows.after(_WORD(solver.copies.start)).start

    def after(self, count: _Code) -> _Rows:
        builder, later = _Trace.builder, _SingleRows(super().after(count), self.solver)
        copies = builder.bitcast(self.copies, _SINGLE.as_pointer())
        later.copies = builder.gep(copies, [builder.mul(count, _WORD(self.stride))])
        return later

    def place(self, row: int) -> _Code:
        return self.address(self.solver.narrowed[row], self.copies, _SINGLE)

    def load(self, row: int) -> _Code:
        if row in self.solver.narrowed:
            return _Trace.builder.load(self.place(row), align=4)
        return super().load(row)

    def store(self, row: int, value: _Operand) -> None:
        if row not in self.solver.narrowed:
            return super().store(row, value)
        _Trace.builder.store(_raw(value, _SINGLE), self.place(row), align=4)
        self.stores[row] += 1

    def lanes(self, row: int) -> _Lanes:
        return (_Setting if row in self.solver.settings else _Loaded)(self, row)


class _WidenedRows(_SingleRows):
    def lanes(self, row: int) -> _Lanes:
        return _converted(super().lanes(row), _REAL)


class _SingleSteps(_FixedStep):
    """Goes before a method's class. Some steps are taken in doubles too, to see what rounding does:
    the 1st, 2nd, 4th and so on, then one in `_CHECKED_EVERY`, and each that leaves a variable very small.
    """

    def reserve_copies(self) -> None:
        self.moving = range(self.states.start, self.drivers.stop)
        # Sums for each variable: first as they are, and then as shares of its size at the time.
        self.errors, self.distances = (self.reserve(2 * len(self.moving)) for _ in range(2))
        self.underflowed, self.until_check, self.interval, self.steps = self.reserve(4)
        self.changing = [*self.variables, *self.normals, *self.merged, self.until_check]
        self.settings = {
            *range(self.initial.start, self.deviations.stop),
            *getattr(self, "centres", ()),
            _STEP,
            self.root,
        } - {*self.parameters, *self.boundaries}
        self.narrowed = {row: k for k, row in enumerate([*self.changing, *sorted(self.settings)])}
        self.copies = self.reserve(len(self.narrowed) // 2 + 1)

    @property
    def kept(self) -> int:
        return self.copies.start

    def width(self) -> int:
        return 64 if _register_bits() == 512 else 16

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        for row in (*self.errors, *self.distances, self.steps):
            rows[row] = 0.0
        rows[self.until_check] = rows[self.interval] = 1.0
        lost = _any_of((x != 0.0) & (_abs(x) < _SMALLEST_SINGLE) for x in rows[self.moving])
        rows[self.underflowed] = _where(lost, 1.0, 0.0)
        self.narrow(rows)

    def narrow_variables(self, rows: _Rows) -> None:
        _SingleRows(rows, self)[self.variables] = rows[self.variables]

    def widen_variables(self, rows: _Rows) -> None:
        values = _WidenedRows(rows, self)[self.variables]
        rows[self.variables] = [self.within_limits(k, x) for k, x in enumerate(values)]

    def narrow(self, rows: _Rows) -> None:
        singles = _SingleRows(rows, self)
        for row in self.narrowed:
            singles[row] = _max(rows[row], -_LARGEST_SINGLE) if row in self.floors else rows[row]

    def widen(self, rows: _Rows) -> None:
        """It also raises the alerts."""
        self.widen_variables(rows)
        for row in self.changing[len(self.variables) :]:
            rows[row] = _WidenedRows(rows, self)[row]
        sizes = [*rows[self.moving], *[1.0] * len(self.moving)]
        sums = zip(rows[self.errors], rows[self.distances], sizes, strict=True)
        rounded = _any_of(
            error > _max(of_distance * distance, of_size * _abs(x))
            for error, distance, x in sums
            for of_distance, of_size in _TOLERATED
        )
        overshot = rows[_ALERTS] - 2.0 * _floor(0.5 * rows[_ALERTS])
        underflow = rows[self.underflowed] * _Alert.UNDERFLOW
        rows[_ALERTS] = overshot + underflow + _where(rounded, _Alert.ROUNDING, 0.0)

    def compare(self, rows: _Rows, normals: list[_Lanes], new: list[_Lanes]) -> None:
        overshoots, wide = self.overshoots, _WidenedRows(rows, self)
        with _tracing(real=_REAL):
            since = (
                rows[self.interval] - wide[self.until_check]
            )  # the steps that this one stands for
            exact = super().stepped(wide, [_converted(z, _REAL) for z in normals])
            for k, (x, y, old) in enumerate(zip(new, exact, wide[self.moving], strict=True)):
                error, size = _abs(x - y), _abs(y)
                relative = since / _max(_max(size, _abs(old)), 1e-290)
                for place, weight in (k, since), (k + len(new), relative):
                    for sums, term in (self.errors, error), (self.distances, _abs(y - old)):
                        rows[sums[place]] = _fma(weight, term, rows[sums[place]])
                spoilt = (size < _SMALLEST_SINGLE) | (_abs(x) < _SMALL) & (error > 1e-3 * size)
                spoilt = spoilt & (size > 0.0) & (size < _SMALL + 2.0**-30 * _abs(old))
                rows[self.underflowed] = _where(spoilt, 1.0, rows[self.underflowed])
        rows[self.steps] = steps = rows[self.steps] + since
        rows[self.until_check] = rows[self.interval] = _min(steps, _CHECKED_EVERY)
        self.overshoots = overshoots

    def stepped(self, rows: _Rows, normals: list[_Lanes]) -> list[_Lanes]:
        new = [_converted(x, _SINGLE) for x in super().stepped(rows, normals)]
        rows[self.until_check] = left = rows[self.until_check] - 1.0
        least = _reduce(lambda a, b: _where(a < b, a, b), map(_abs, new[: len(self.states)]), left)
        with _if_any(least < _SMALL):
            pairs = zip(new, rows[self.states], strict=False)
            shrunk = _any_of((_abs(x) < _SMALL) & (x != old) for x, old in pairs)
            with _if_any((left < 1.0) | shrunk & (rows[self.underflowed] == 0.0)):
                self.compare(rows, normals, new)
        return new

    def draw(self, rows: _Rows) -> None:
        with _tracing(real=_SINGLE):
            super().draw(_SingleRows(rows, self))

    def merge(self, rows: _Rows) -> None:
        super().merge(_SingleRows(rows, self))

    def step(self, rows: _Rows, parity: _Code, afresh: bool = False) -> None:
        with _tracing(real=_SINGLE):
            super().step(_SingleRows(rows, self), parity, afresh)

    def advance(self, rows: _Rows) -> _Lanes:
        with _tracing(real=_SINGLE):
            return super().advance(_SingleRows(rows, self))

    def arrive(self, rows: _Rows) -> None:
        self.widen(rows)
        super().arrive(rows)

    def depart(self, rows: _Rows) -> None:
        super().depart(rows)
        self.narrow(rows)


@_cache
def _in_single(solver: _Solver) -> _Solver:
    """A method without a version in 32 bits stays as it is, and so does a large model."""
    if not solver.has_single or solver.model.states >= _LARGE_ALONE:
        return solver
    own, has_steps = _copy(solver), isinstance(solver, _FixedStep)
    bases = (_SingleSteps,) * has_steps + (type(solver),)
    own.__class__ = type(f"{type(solver).__name__}InSingle", bases, {"is_single": True})
    if isinstance(own, _SingleSteps):
        own.reserve_copies()
    return own
