"""Loops over tables, in place of straight code, which for a large model would take minutes to compile.

Operations are collected until a branch or a value is needed. They are then sorted by their depth, and
those of one kind and depth become a table of slots in memory, for a loop that is compiled once.
"""

from array import array as _array
from collections.abc import Callable as _Callable
from collections.abc import Iterator as _Iterator
from collections.abc import Sequence as _Sequence
from contextlib import contextmanager as _contextmanager
from struct import pack as _pack
from typing import NamedTuple as _NamedTuple

from .branches import _flush
from .internals import _cgutils, _ir
from .lanes import _element_of, _Lanes, _Operand, _raw, _splat, _vector
from .rows import _Rows
from .stages import _FLAG, _INDEX, _REAL, _WORD, _Code, _Trace, _tracing

_WORDS, _ENTRIES = _WORD.as_pointer(), _INDEX.as_pointer()
_LOOP_TYPE = _ir.FunctionType(_ENTRIES, [_ENTRIES, _WORDS, _WORDS])
_LAST = 2**30  # the depth of stores


class _Kind(_NamedTuple):
    """An operation, with the types of its arguments; or "load", "store" or "number", without a function."""

    name: str
    function: _Callable[..., _Lanes] | None = None
    elements: tuple[_Code, ...] = ()
    plain_powers: bool = False

    @property
    def length(self) -> int:
        """Of an entry: its target, and then its sources."""
        return 1 + (len(self.elements) if self.function else 2 if self.name == "number" else 1)


def _word_vector(start: _Code, place: _Code) -> _Code:
    return _Trace.builder.bitcast(_Trace.builder.gep(start, [place]), _vector(_WORD).as_pointer())


def _read_slot(slots: _Code, place: _Code, element: _Code) -> _Code:
    builder, word = _Trace.builder, _Trace.builder.load(_word_vector(slots, place), align=8)
    if element == _FLAG:
        return builder.icmp_signed("<", word, _raw(0, _WORD))
    return builder.bitcast(word, _vector(element))


def _write_slot(slots: _Code, place: _Code, value: _Code) -> None:
    convert = _Trace.builder.sext if value.type.element == _FLAG else _Trace.builder.bitcast
    _Trace.builder.store(convert(value, _vector(_WORD)), _word_vector(slots, place), align=8)


def _loop_over(kind: _Kind) -> _Code:
    """A function that takes a count and that many entries, and returns where they end."""
    name = f"{kind.name} {' '.join(map(str, kind.elements))} {kind.plain_powers} {_Trace.width}"
    if name in (module := _Trace.builder.module).globals:
        return module.globals[name]
    function = _ir.Function(module, _LOOP_TYPE, name)
    function.linkage, (table, slots, rows) = "internal", function.args
    function.attributes.add("noinline")
    builder = _ir.IRBuilder(function.append_basic_block())
    length, count = kind.length, builder.zext(builder.load(table), _WORD)
    settings = {"builder": builder, "table": None, "stage": None, "plain_powers": kind.plain_powers}
    with _tracing(**settings), _cgutils.for_range(builder, count) as loop:
        entry = builder.gep(table, [builder.mul(loop.index, _WORD(length))])
        target, *sources = (
            builder.zext(builder.load(builder.gep(entry, [_WORD(k + 1)])), _WORD)
            for k in range(length)
        )
        if kind.function:
            pairs = zip(sources, kind.elements, strict=True)
            value = kind.function(*(_Lanes(_read_slot(slots, *pair)) for pair in pairs)).raw
        elif kind.name == "number":
            value = _splat(builder.or_(sources[0], builder.shl(sources[1], _WORD(32)))).raw
        else:
            value = _read_slot(rows if kind.name == "load" else slots, sources[0], _WORD)
        _write_slot(rows if kind.name == "store" else slots, target, value)
    builder.ret(builder.gep(table, [builder.add(builder.mul(count, _WORD(length)), _WORD(1))]))
    return function


class _Slot(_Lanes):
    """A value of a table. `depth` counts the operations that lead to it, since the flush `made`."""

    stage = None

    def __init__(self, table: "_Table", place: int, element: _Code, depth: int, made: int) -> None:
        self.table, self.place, self.element, self.depth, self.made = (
            table,
            place,
            element,
            depth,
            made,
        )

    @property
    def raw(self) -> _Code:
        self.table.flush()
        return _read_slot(self.table.slots, _WORD(self.place), self.element)


class _Table(_Rows):
    """It stands for the rows too: they are loaded before the operations of a flush, and stored after."""

    def __init__(self, rows: _Rows) -> None:
        super().__init__(rows.start, rows.stride)
        builder, self.length, self.flushes = _Trace.builder, 0, 0
        self.entries: dict[tuple[int, _Kind], list[int]] = {}
        self.known: dict[int | bytes, _Slot] = {}  # rows and numbers
        self.stored: dict[int, _Slot] = {}
        self.kinds: dict[_Kind, int] = {}
        # The size and the body are filled in by `close`.
        self.size = self.constant(_WORD(0))
        signature = _ir.FunctionType(_ir.VoidType(), _LOOP_TYPE.args)
        self.runner = _ir.Function(
            builder.module, signature, builder.module.get_unique_name("tables")
        )
        allocate = _ir.FunctionType(_cgutils.voidptr_t, [_WORD])
        self.memory = builder.call(
            _cgutils.get_or_insert_function(builder.module, allocate, "malloc"),
            [builder.load(self.size)],
        )
        aligned = builder.and_(
            builder.add(builder.ptrtoint(self.memory, _WORD), _WORD(63)), _WORD(-64)
        )
        self.slots = builder.inttoptr(aligned, _WORDS)
        self.first = builder.bitcast(builder.gep(rows.start, [_Trace.lane]), _WORDS)

    def constant(self, value: _Code) -> _Code:
        module = _Trace.builder.module
        variable = _cgutils.global_constant(module, module.get_unique_name("table"), value)
        variable.align = 8
        return variable

    def new_slot(self, element: _Code, depth: int) -> _Slot:
        self.length += _Trace.width
        return _Slot(self, self.length - _Trace.width, element, depth, self.flushes)

    def enter(self, kind: _Kind, sources: _Sequence[int], element: _Code, depth: int) -> _Slot:
        slot = self.new_slot(element, depth)
        self.entries.setdefault((depth, kind), []).extend((slot.place, *sources))
        return slot

    def slot_of(self, value: _Operand, element: _Code) -> _Slot:
        if isinstance(value, _Slot):
            return value
        if isinstance(value, _Lanes) and not isinstance(value.raw, _ir.Constant):
            _write_slot(self.slots, _WORD((slot := self.new_slot(element, 0)).place), value.raw)
            return slot
        number = value.raw.constant[0].constant if isinstance(value, _Lanes) else value
        whole = 0 if element == _REAL else -int(number) if element == _FLAG else int(number)
        bits = _pack("d", number) if element == _REAL else _pack("Q", whole % 2**64)
        if bits not in self.known:
            self.known[bits] = self.enter(_Kind("number"), _array("I", bits), element, 0)
        return self.known[bits]

    def add(
        self,
        function: _Callable[..., _Lanes],
        name: str,
        values: _Sequence[_Operand],
        elements: tuple[_Code, ...],
        result: _Code,
    ) -> _Slot:
        slots = list(map(self.slot_of, values, elements))
        depth = 1 + max(x.depth if x.made == self.flushes else 0 for x in slots)
        kind = _Kind(name, function, elements, _Trace.plain_powers and "pow" in name)
        return self.enter(kind, [x.place for x in slots], result, depth)

    def reread(self, value: _Operand, element: _Code) -> _Slot:
        """The same bits as another type."""
        slot = self.slot_of(value, _element_of(value))
        return _Slot(self, slot.place, element, slot.depth, slot.made)

    def lanes(self, row: int) -> _Lanes:
        if not _Trace.table:
            return super().lanes(row)
        if row not in self.known:
            self.known[row] = self.enter(_Kind("load"), [row * self.stride], _REAL, 0)
        return self.known[row]

    def store(self, row: int, value: _Operand) -> None:
        if not _Trace.table:
            return super().store(row, value)
        self.known[row] = self.stored[row] = self.reread(value, _REAL)

    def after(self, count: _Code) -> _Rows:
        self.flush()
        return super().after(count)

    def flush(self) -> None:
        for row, slot in self.stored.items():
            self.entries.setdefault((_LAST, _Kind("store")), []).extend(
                (row * self.stride, slot.place)
            )
        if not self.entries:
            return
        table = _array("I")
        for (_, kind), entries in sorted(self.entries.items(), key=lambda pair: pair[0][0]):
            code = self.kinds.setdefault(kind, len(self.kinds) + 1)
            table.extend((code, len(entries) // kind.length, *entries))
        text = self.constant(_cgutils.make_bytearray(table.tobytes() + bytes(4)))
        _Trace.builder.call(
            self.runner, [_Trace.builder.bitcast(text, _ENTRIES), self.slots, self.first]
        )
        self.entries, self.known, self.stored, self.flushes = {}, {}, {}, self.flushes + 1

    def close(self) -> None:
        self.flush()
        release = _ir.FunctionType(_ir.VoidType(), [_cgutils.voidptr_t])
        _Trace.builder.call(
            _cgutils.get_or_insert_function(_Trace.builder.module, release, "free"), [self.memory]
        )
        self.size.initializer, self.runner.linkage = _WORD(8 * self.length + 64), "internal"
        self.runner.attributes.add("noinline")
        builder = _ir.IRBuilder(entry := self.runner.append_basic_block())
        builder.branch(head := builder.append_basic_block())
        builder.position_at_end(head)
        (place := builder.phi(_ENTRIES)).add_incoming(self.runner.args[0], entry)
        arguments = builder.gep(place, [_WORD(1)]), *self.runner.args[1:]
        switch = builder.switch(builder.load(place), done := builder.append_basic_block())
        for kind, code in self.kinds.items():
            builder.position_at_end(case := builder.append_basic_block())
            switch.add_case(_INDEX(code), case)
            place.add_incoming(builder.call(_loop_over(kind), arguments), case)
            builder.branch(head)
        builder.position_at_end(done)
        builder.ret_void()


def _through_tables(
    operation: _Callable[..., _Lanes | None], rows: _Rows, *others: _Code
) -> _Lanes | None:
    with _tracing(table=(table := _Table(rows))):
        mask = operation(table, *others)
        result = None if mask is None else _Lanes(mask.raw)
        table.close()
    return result


@_contextmanager
def _as_straight_code() -> _Iterator[None]:
    _flush()
    with _tracing(table=None):
        yield
