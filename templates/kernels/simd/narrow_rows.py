"""Rows with copies in 32 bits, which stand in for them."""

from collections.abc import Collection as _Collection
from typing import NamedTuple as _NamedTuple

from .lanes import _converted, _Lanes, _Operand, _raw
from .rows import _Loaded, _Rows
from .stages import _REAL, _SINGLE, _WORD, _Code, _Trace


class _Copies(_NamedTuple):
    """The copies start at the row `first`, in the order of `places`. No step changes `settings`."""

    first: int
    places: dict[int, int]
    settings: _Collection[int]


class _Setting(_Loaded):
    """A row that no step changes. Where it meets a double, such as time, its original is read."""

    def converted(self, element: _Code) -> _Code:
        return _Rows.load(self.rows, self.row)


class _SingleRows(_Rows):
    def __init__(self, rows: _Rows, layout: _Copies) -> None:
        super().__init__(rows.start, rows.stride)
        self.layout = layout
        self.copies = rows.after(_WORD(layout.first)).start
        self.stores = rows.stores

    def after(self, count: _Code) -> _Rows:
        builder = _Trace.builder
        later = _SingleRows(super().after(count), self.layout)
        copies = builder.bitcast(self.copies, _SINGLE.as_pointer())
        later.copies = builder.gep(copies, [builder.mul(count, _WORD(self.stride))])
        return later

    def place(self, row: int) -> _Code:
        return self.address(self.layout.places[row], self.copies, _SINGLE)

    def load(self, row: int) -> _Code:
        if row in self.layout.places:
            return _Trace.builder.load(self.place(row), align=4)
        return super().load(row)

    def store(self, row: int, value: _Operand) -> None:
        if row not in self.layout.places:
            return super().store(row, value)
        _Trace.builder.store(_raw(value, _SINGLE), self.place(row), align=4)
        self.stores[row] += 1

    def lanes(self, row: int) -> _Lanes:
        return (_Setting if row in self.layout.settings else _Loaded)(self, row)


class _WidenedRows(_SingleRows):
    """The copies as doubles, some of them times `factors`."""

    def __init__(
        self, rows: _Rows, layout: _Copies, factors: dict[int, _Lanes] | None = None
    ) -> None:
        super().__init__(rows, layout)
        self.factors = factors or {}

    def lanes(self, row: int) -> _Lanes:
        value = _converted(super().lanes(row), _REAL)
        return value * self.factors[row] if row in self.factors else value
