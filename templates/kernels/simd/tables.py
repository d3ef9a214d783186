"""Loops over tables, in place of straight code, which for a large model would take minutes to compile.

Operations are collected until a branch or a value is needed. They are then sorted by their depth, and
those of one kind and depth become a table of slots in memory, for a loop that is compiled once.

Such a flush emits one array of 32-bit numbers. For each table it holds the code of its kind, the
number of its entries, and the entries; a 0 ends the array. A slot holds one vector of 64-bit words.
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
from .lanes import _element_of, _Lanes, _number_in, _Operand, _raw, _splat, _vector
from .rows import _Rows
from .stages import _CACHE_LINE, _FLAG, _INDEX, _REAL, _WORD, _Code, _Trace, _tracing

_WORD_POINTER = _WORD.as_pointer()
_ENTRY_POINTER = _INDEX.as_pointer()
_LOOP_TYPE = _ir.FunctionType(_ENTRY_POINTER, [_ENTRY_POINTER, _WORD_POINTER, _WORD_POINTER])
_STORE_DEPTH = 2**30  # deeper than any operation, so that stores come last
_END_OF_TABLES = 0  # the codes of kinds start at 1


class _Kind(_NamedTuple):
    """An operation, with the types of its arguments; or "load", "store" or "number", without a function."""

    name: str
    function: _Callable[..., _Lanes] | None = None
    elements: tuple[_Code, ...] = ()
    plain_powers: bool = False

    @property
    def length(self) -> int:
        """Of an entry: its target, and then its sources."""
        if self.function:
            return 1 + len(self.elements)
        return 3 if self.name == "number" else 2  # a number's sources are its two halves


def _word_vector(start: _Code, place: _Code) -> _Code:
    return _Trace.builder.bitcast(_Trace.builder.gep(start, [place]), _vector(_WORD).as_pointer())


def _read_slot(slots: _Code, place: _Code, element: _Code) -> _Code:
    builder = _Trace.builder
    word = builder.load(_word_vector(slots, place), align=8)
    if element == _FLAG:
        return builder.icmp_signed("<", word, _raw(0, _WORD))
    return builder.bitcast(word, _vector(element))


def _write_slot(slots: _Code, place: _Code, value: _Code) -> None:
    convert = _Trace.builder.sext if value.type.element == _FLAG else _Trace.builder.bitcast
    _Trace.builder.store(convert(value, _vector(_WORD)), _word_vector(slots, place), align=8)


def _run_entry(kind: _Kind, target: _Code, sources: list[_Code], slots: _Code, rows: _Code) -> None:
    """Emit the code for one entry of a table."""
    builder = _Trace.builder
    if kind.function:
        pairs = zip(sources, kind.elements, strict=True)
        arguments = [_Lanes(_read_slot(slots, source, element)) for source, element in pairs]
        value = kind.function(*arguments).raw
    elif kind.name == "number":
        low, high = sources
        value = _splat(builder.or_(low, builder.shl(high, _WORD(32)))).raw
    else:
        (source,) = sources
        value = _read_slot(rows if kind.name == "load" else slots, source, _WORD)
    _write_slot(rows if kind.name == "store" else slots, target, value)


def _loop_over(kind: _Kind) -> _Code:
    """A function that takes a count and that many entries, and returns where they end."""
    module = _Trace.builder.module
    name = f"{kind.name} {' '.join(map(str, kind.elements))} {kind.plain_powers} {_Trace.width}"
    if name in module.globals:
        return module.globals[name]
    function = _ir.Function(module, _LOOP_TYPE, name)
    function.linkage = "internal"
    function.attributes.add("noinline")
    table, slots, rows = function.args
    builder = _ir.IRBuilder(function.append_basic_block())
    count = builder.zext(builder.load(table), _WORD)
    with (
        _tracing(builder=builder, table=None, stage=None, plain_powers=kind.plain_powers),
        _cgutils.for_range(builder, count) as loop,
    ):
        entry = builder.gep(table, [builder.mul(loop.index, _WORD(kind.length))])
        target, *sources = (
            builder.zext(builder.load(builder.gep(entry, [_WORD(k)])), _WORD)
            for k in range(1, kind.length + 1)  # from 1, since the count comes first
        )
        _run_entry(kind, target, sources, slots, rows)
    end = builder.add(builder.mul(count, _WORD(kind.length)), _WORD(1))
    builder.ret(builder.gep(table, [end]))
    return function


def _call_library(name: str, result: _Code, argument: _Code) -> _Code:
    signature = _ir.FunctionType(result, [argument.type])
    function = _cgutils.get_or_insert_function(_Trace.builder.module, signature, name)
    return _Trace.builder.call(function, [argument])


def _global_constant(value: _Code) -> _Code:
    module = _Trace.builder.module
    variable = _cgutils.global_constant(module, module.get_unique_name("table"), value)
    variable.align = 8
    return variable


def _slot_bytes(number: float, element: _Code) -> bytes:
    """A number as a slot holds it. A true flag has all its bits set."""
    if element == _REAL:
        return _pack("d", number)
    whole = -int(number) if element == _FLAG else int(number)
    return _pack("Q", whole % 2**64)


class _Slot(_Lanes):
    """A value of a table. `depth` counts the operations that lead to it, within its own flush."""

    stage = None

    def __init__(
        self, table: "_Table", place: int, element: _Code, depth: int, flush_number: int
    ) -> None:
        self.table = table
        self.place = place
        self.element = element
        self.depth = depth
        self.flush_number = flush_number

    @property
    def raw(self) -> _Code:
        self.table.flush()
        return _read_slot(self.table.slots, _WORD(self.place), self.element)


class _Table(_Rows):
    """It stands for the rows too: they are loaded before the operations of a flush, and stored after."""

    def __init__(self, rows: _Rows) -> None:
        super().__init__(rows.start, rows.stride)
        builder = _Trace.builder
        self.length = 0  # of all slots, in words
        self.flushes = 0
        self.kinds: dict[_Kind, int] = {}  # with their codes
        self.entries: dict[int, dict[_Kind, list[int]]] = {}  # by depth and kind
        self.known: dict[int | bytes, _Slot] = {}  # rows and numbers
        self.stored: dict[int, _Slot] = {}
        # The size of the memory and the body of the runner are filled in by `close`.
        self.size = _global_constant(_WORD(0))
        signature = _ir.FunctionType(_ir.VoidType(), _LOOP_TYPE.args)
        name = builder.module.get_unique_name("tables")
        self.runner = _ir.Function(builder.module, signature, name)
        self.memory = _call_library("malloc", _cgutils.voidptr_t, builder.load(self.size))
        padded = builder.add(builder.ptrtoint(self.memory, _WORD), _WORD(_CACHE_LINE - 1))
        self.slots = builder.inttoptr(builder.and_(padded, _WORD(-_CACHE_LINE)), _WORD_POINTER)
        self.first = builder.bitcast(builder.gep(rows.start, [_Trace.lane]), _WORD_POINTER)

    def new_slot(self, element: _Code, depth: int) -> _Slot:
        slot = _Slot(self, self.length, element, depth, self.flushes)
        self.length += _Trace.width
        return slot

    def add_entry(self, depth: int, kind: _Kind, target: int, *sources: int) -> None:
        self.entries.setdefault(depth, {}).setdefault(kind, []).extend((target, *sources))

    def enter(self, kind: _Kind, sources: _Sequence[int], element: _Code, depth: int) -> _Slot:
        """Add an entry whose target is a new slot, and return that slot."""
        slot = self.new_slot(element, depth)
        self.add_entry(depth, kind, slot.place, *sources)
        return slot

    def slot_of(self, value: _Operand, element: _Code) -> _Slot:
        """The slot that holds a value. A number, or a vector from straight code, is put into one."""
        if isinstance(value, _Slot):
            return value
        if isinstance(value, _Lanes) and not isinstance(value.raw, _ir.Constant):
            slot = self.new_slot(element, 0)
            _write_slot(self.slots, _WORD(slot.place), value.raw)
            return slot
        bits = _slot_bytes(_number_in(value), element)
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
        """Record a call from `_tabled`. `elements` and `result` are the types of its values."""
        slots = list(map(self.slot_of, values, elements))
        depth = 1 + max(x.depth if x.flush_number == self.flushes else 0 for x in slots)
        kind = _Kind(name, function, elements, _Trace.plain_powers and "pow" in name)
        return self.enter(kind, [x.place for x in slots], result, depth)

    def reinterpreted(self, value: _Operand, element: _Code) -> _Slot:
        """The same bits as another type."""
        slot = self.slot_of(value, _element_of(value))
        return _Slot(self, slot.place, element, slot.depth, slot.flush_number)

    def lanes(self, row: int) -> _Lanes:
        if not _Trace.table:
            return super().lanes(row)
        if row not in self.known:
            self.known[row] = self.enter(_Kind("load"), [row * self.stride], _REAL, 0)
        return self.known[row]

    def store(self, row: int, value: _Operand) -> None:
        if not _Trace.table:
            return super().store(row, value)
        self.known[row] = self.stored[row] = self.reinterpreted(value, _REAL)

    def after(self, count: _Code) -> _Rows:
        self.flush()
        return super().after(count)

    def encoded(self) -> bytes:
        """The tables that are waiting, in order of depth."""
        numbers = _array("I")
        for depth in sorted(self.entries):
            for kind, entries in self.entries[depth].items():
                code = self.kinds.setdefault(kind, len(self.kinds) + 1)
                numbers.extend((code, len(entries) // kind.length, *entries))
        numbers.append(_END_OF_TABLES)
        return numbers.tobytes()

    def flush(self) -> None:
        """Emit a call that runs all that has been collected."""
        for row, slot in self.stored.items():
            self.add_entry(_STORE_DEPTH, _Kind("store"), row * self.stride, slot.place)
        if not self.entries:
            return
        builder = _Trace.builder
        tables = _global_constant(_cgutils.make_bytearray(self.encoded()))
        builder.call(self.runner, [builder.bitcast(tables, _ENTRY_POINTER), self.slots, self.first])
        self.entries = {}
        self.known = {}
        self.stored = {}
        self.flushes += 1

    def close(self) -> None:
        self.flush()
        _call_library("free", _ir.VoidType(), self.memory)
        self.size.initializer = _WORD(8 * self.length + _CACHE_LINE)
        self.define_runner()

    def define_runner(self) -> None:
        """The runner reads a code, calls the loop of that kind, and goes on where the loop ended."""
        self.runner.linkage = "internal"
        self.runner.attributes.add("noinline")
        tables, slots, rows = self.runner.args
        entry = self.runner.append_basic_block()
        builder = _ir.IRBuilder(entry)
        head = builder.append_basic_block()
        builder.branch(head)
        builder.position_at_end(head)
        place = builder.phi(_ENTRY_POINTER)
        place.add_incoming(tables, entry)
        after_code = builder.gep(place, [_WORD(1)])
        next_code = builder.load(place)
        done = builder.append_basic_block()
        switch = builder.switch(next_code, done)
        for kind, code in self.kinds.items():
            case = builder.append_basic_block()
            builder.position_at_end(case)
            switch.add_case(_INDEX(code), case)
            place.add_incoming(builder.call(_loop_over(kind), [after_code, slots, rows]), case)
            builder.branch(head)
        builder.position_at_end(done)
        builder.ret_void()


def _through_tables(
    operation: _Callable[..., _Lanes | None], rows: _Rows, *others: _Code
) -> _Lanes | None:
    """Trace an operation on rows as tables. Returns its mask, if it has one."""
    table = _Table(rows)
    with _tracing(table=table):
        mask = operation(table, *others)
        result = None if mask is None else _Lanes(mask.raw)
        table.close()
    return result


@_contextmanager
def _as_straight_code() -> _Iterator[None]:
    _flush()
    with _tracing(table=None):
        yield
