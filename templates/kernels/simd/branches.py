"""Branches and loops on lanes, which are taken if any lane needs them."""

from collections.abc import Callable as _Callable
from collections.abc import Iterator as _Iterator
from collections.abc import Sequence as _Sequence
from contextlib import contextmanager as _contextmanager
from functools import wraps as _wraps

from .internals import _ir
from .lanes import _converted, _in_doubles, _Lanes, _Operand, _raw, _vector, _where
from .stages import _FLAG, _REAL, _WORD, _Code, _Trace, _tracing


def _flush() -> None:
    """Run the operations that wait in a table, before a branch or a loop begins or ends."""
    if _Trace.table:
        _Trace.table.flush()


def _mask_bits(condition: _Operand) -> _Code:
    """A word with one bit for each lane."""
    bits = _Trace.builder.bitcast(_raw(condition, _FLAG), _ir.IntType(_Trace.width))
    return _Trace.builder.zext(bits, _WORD)


def _in_any_lane(condition: _Operand) -> _Code:
    return _Trace.builder.icmp_unsigned("!=", _mask_bits(condition), _WORD(0))


@_contextmanager
def _if_any(condition: _Operand) -> _Iterator[None]:
    """A `with` block that is skipped unless the condition holds in some lane."""
    _flush()
    branch = _Trace.builder.if_then(_in_any_lane(condition), likely=False)
    with branch, _tracing(branches=_Trace.branches + 1):
        yield
        _flush()


def _patched(
    values: _Sequence[_Operand], rare: _Operand, replacements: _Callable[[], _Sequence[_Operand]]
) -> list[_Lanes]:
    """The values, replaced where `rare` holds, at no cost while it holds in no lane."""
    builder = _Trace.builder
    usual = [_Lanes(_raw(x)) for x in values]
    before = builder.block
    with _if_any(rare):
        pairs = zip(replacements(), usual, strict=True)
        patched = [_where(rare, _converted(new, old.element), old).raw for new, old in pairs]
        unusual = builder.block
    merged = [builder.phi(x.raw.type) for x in usual]
    for phi, old, new in zip(merged, usual, patched, strict=True):
        phi.add_incoming(old.raw, before)
        phi.add_incoming(new, unusual)
    return list(map(_Lanes, merged))


def _where_rarely(value: _Operand, rare: _Operand, replacement: _Callable[[], _Operand]) -> _Lanes:
    return _patched([value], rare, lambda: [replacement()])[0]


def _while_any(
    starts: _Sequence[_Lanes], body: _Callable[..., _Sequence[_Lanes]]
) -> _Sequence[_Lanes]:
    """Repeats `body` on its own results, while the first of them holds in some lane."""
    _flush()
    builder = _Trace.builder
    firsts = [start.raw for start in starts]
    entry = builder.block
    loop = builder.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    carried = [builder.phi(first.type) for first in firsts]
    with _tracing(loops=_Trace.loops + 1, table=None):
        ends = body(*map(_Lanes, carried))
        for phi, first, end in zip(carried, firsts, ends, strict=True):
            phi.add_incoming(first, entry)
            phi.add_incoming(end.raw, builder.block)
    again = _in_any_lane(ends[0])
    done = builder.append_basic_block()
    builder.cbranch(again, loop, done)
    builder.position_at_end(done)
    return ends


def _out_of_line(function: _Callable[..., _Lanes]) -> _Callable[..., _Lanes]:
    """Compile a rarely needed function once, out of line, where it crowds no register."""

    @_wraps(function)
    def call(*values: _Operand) -> _Lanes:
        caller = _Trace.builder
        name = f"{function.__name__}{_Trace.width}"
        if name not in caller.module.globals:
            kind = _ir.FunctionType(_vector(_REAL), [_vector(_REAL)] * len(values))
            compiled = _ir.Function(caller.module, kind, name)
            compiled.linkage = "internal"
            compiled.attributes.add("noinline")
            builder = _ir.IRBuilder(compiled.append_basic_block())
            with _tracing(builder=builder, stage=None, plain_powers=False):
                builder.ret(function(*map(_Lanes, compiled.args)).raw)
        return _Lanes(caller.call(caller.module.globals[name], [_raw(x) for x in values]))

    return _in_doubles(call)
