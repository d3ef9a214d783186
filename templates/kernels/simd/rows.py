"""Memory as rows of lanes. A path's state is one lane of each row."""

from collections import Counter as _Counter
from collections.abc import Iterable as _Iterable
from typing import overload as _overload

from .lanes import _Lanes, _Operand, _raw, _vector
from .stages import _REAL, _WORD, _Code, _Trace


class _Loaded(_Lanes):
    """A row's value. A later stage reads the row again, if nothing has been stored there since."""

    def __init__(self, rows: "_Rows", row: int) -> None:
        super().__init__(rows.load(row))
        self.rows = rows
        self.row = row
        self.stores = rows.stores[row]

    def from_earlier_stage(self) -> _Code:
        is_current = self.stores == self.rows.stores[self.row] and not _Trace.loops
        return self.rows.load(self.row) if is_current else super().from_earlier_stage()


class _Rows:
    """`rows[3]` loads a row, `rows[range(2)]` two; assigning stores."""

    def __init__(self, start: _Code, stride: int) -> None:
        self.start = start
        self.stride = stride
        self.stores = _Counter[int]()  # how often each row has been written

    def after(self, count: _Code) -> "_Rows":
        """The rows from a number that is known only when the code runs."""
        builder = _Trace.builder
        return _Rows(builder.gep(self.start, [builder.mul(_WORD(self.stride), count)]), self.stride)

    def address(self, row: int, start: _Code = None, element: _Code = _REAL) -> _Code:
        builder = _Trace.builder
        place = builder.add(_WORD(self.stride * row), _Trace.lane)
        first = builder.bitcast(start or self.start, element.as_pointer())
        return builder.bitcast(builder.gep(first, [place]), _vector(element).as_pointer())

    def load(self, row: int) -> _Code:
        return _Trace.builder.load(self.address(row), align=8)

    def store(self, row: int, value: _Operand) -> None:
        _Trace.builder.store(_raw(value, _REAL), self.address(row), align=8)
        self.stores[row] += 1

    def lanes(self, row: int) -> _Lanes:
        return _Loaded(self, row)

    @_overload
    def __getitem__(self, row: int) -> _Lanes: ...
    @_overload
    def __getitem__(self, row: range) -> list[_Lanes]: ...
    def __getitem__(self, row: int | range) -> _Lanes | list[_Lanes]:
        return list(map(self.lanes, row)) if isinstance(row, range) else self.lanes(row)

    def __setitem__(self, row: int | range, value: "_Operand | _Iterable[_Operand]") -> None:
        if isinstance(row, int):
            assert not isinstance(value, _Iterable)
            self.store(row, value)
        else:
            assert isinstance(value, _Iterable)
            for k, x in zip(row, value, strict=True):
                self.store(k, x)
