"""Stages: traced code as a series of short loops over one block of lanes.

A long chain of arithmetic, such as a logarithm, ends a stage. The core then overlaps the turns of a
short loop, and spills no register. A value that a later stage needs waits in the first-level cache.
"""

from collections.abc import Iterator as _Iterator
from contextlib import contextmanager as _contextmanager
from threading import local as _local
from typing import Any as _Any

from .internals import _cgutils, _ir

_Code = _Any  # a value, type or builder of LLVM's; llvmlite has no annotations
_REAL = _ir.DoubleType()
_SINGLE = _ir.FloatType()
_WORD = _ir.IntType(64)
_FLAG = _ir.IntType(1)
_INDEX = _ir.IntType(32)
_BLOCK = 64  # lanes; one word holds a flag for each
_CACHE_LINE = 64  # bytes


class _Tracer(_local):
    """Where a thread's instructions go, and how they are written."""

    builder: _Code = None
    width = 1  # of the vectors
    real: _Code = _REAL  # the type of a bare number
    plain_powers = False  # x^y as exp(y log x), which errs by |y log x| units in the last place
    lane: _Code = _WORD(0)  # the first lane of the vectors at hand
    stage: "_Stage | None" = None
    table: _Any = None  # that collects the operations of a large model; see `tables`
    branches = loops = 0  # that are open


_Trace = _Tracer()


@_contextmanager
def _tracing(**settings: _Any) -> _Iterator[None]:
    before = {name: getattr(_Trace, name) for name in settings}
    for name, value in settings.items():
        setattr(_Trace, name, value)
    try:
        yield
    finally:
        for name, value in before.items():
            setattr(_Trace, name, value)


class _Stage:
    """A loop over the first `lanes` of a block, of which there is at least one."""

    def __init__(self, lanes: _Code, shared: dict[_Any, _Any]) -> None:
        self.lanes = lanes
        self.shared = shared
        builder = _Trace.builder
        entry = builder.block
        self.first = builder.append_basic_block()
        builder.branch(self.first)
        builder.position_at_end(self.first)
        self.lane = builder.phi(_WORD)
        self.lane.add_incoming(_WORD(0), entry)
        self.buffers: dict[int, _Code] = {}
        _Trace.stage = self
        _Trace.lane = self.lane

    def close(self) -> None:
        builder = _Trace.builder
        self.last = builder.block
        following = builder.add(self.lane, _WORD(_Trace.width))
        self.lane.add_incoming(following, self.last)
        more = builder.icmp_signed("<", following, self.lanes)
        after = builder.append_basic_block()
        branch = builder.cbranch(more, self.first, after)
        # Forbid unrolling. LLVM wants the metadata of a loop to refer to itself first.
        rolled = builder.module.add_metadata(["llvm.loop.unroll.disable"])
        loop = _ir.values.MDValue(builder.module, [], name=str(len(builder.module.metadata)))
        loop.operands = (loop, rolled)
        branch.set_metadata("llvm.loop", loop)
        builder.position_at_end(after)

    def fetch(self, value: _Code) -> _Code:
        """Load a vector of this stage in a later one. The first call adds its store to this stage."""
        builder = _Trace.builder
        is_flag = value.type.element == _FLAG
        kind = _ir.VectorType(_INDEX, value.type.count) if is_flag else value.type

        def address(lane: _Code) -> _Code:
            return builder.bitcast(builder.gep(self.buffers[id(value)], [lane]), kind.as_pointer())

        if id(value) not in self.buffers:
            self.buffers[id(value)] = _cgutils.alloca_once(builder, kind.element, _BLOCK)
            self.buffers[id(value)].align = _CACHE_LINE
            with builder.goto_block(self.last):
                kept = builder.sext(value, kind) if is_flag else value
                builder.store(kept, address(self.lane), align=4)
        kept = builder.load(address(_Trace.lane), align=4)
        return builder.icmp_signed("<", kept, _ir.Constant(kind, 0)) if is_flag else kept


def _end_stage(in_singles: bool = True) -> None:
    """Start a new stage, unless this is inside a branch or a loop, or in code that is not staged.

    Chains in single precision are shorter, so fewer of them are worth a stage.
    """
    worthwhile = _Trace.width < _BLOCK and not _Trace.table and (in_singles or _Trace.real == _REAL)
    if _Trace.stage and worthwhile and not (_Trace.branches or _Trace.loops):
        _Trace.stage.close()
        _Stage(_Trace.stage.lanes, _Trace.stage.shared)
