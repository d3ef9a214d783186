"""SIMD lanes: plain Python arithmetic on `_Lanes` writes vector instructions for Numba.

A function of `_Lanes` runs once, while Numba compiles. Each operation is rounded on its own, with
no fast-math, so a lane holds the same bits whatever the width of its vector.
"""

from collections.abc import Callable as _Callable
from collections.abc import Iterable as _Iterable
from collections.abc import Sequence as _Sequence
from contextlib import AbstractContextManager as _Block
from functools import reduce as _reduce
from typing import Any as _Any
from typing import TypeAlias as _TypeAlias
from typing import overload as _overload

from .internals import _cgutils, _ir

_Code = _Any  # a value, type or builder of LLVM's; llvmlite has no annotations
_Operand: _TypeAlias = "_Lanes | float"
_REAL, _WORD, _FLAG, _INDEX = _ir.DoubleType(), _ir.IntType(64), _ir.IntType(1), _ir.IntType(32)


class _Trace:
    """Where instructions go. Numba compiles one function at a time, so one record serves."""

    builder: _Code = None
    width = 1


def _vector(element: _Code) -> _Code:
    return _ir.VectorType(element, _Trace.width)


def _raw(value: _Operand, element: _Code = _REAL) -> _Code:
    if isinstance(value, _Lanes):
        return value.raw
    return _ir.Constant(_vector(element), float(value) if element == _REAL else int(value))


def _operator(
    on_reals: str, on_words: str, reflected: bool = False
) -> _Callable[["_Lanes", _Operand], "_Lanes"]:
    def apply(self: "_Lanes", other: _Operand) -> "_Lanes":
        if not isinstance(other, _Lanes | int | float):
            return NotImplemented
        element = self.raw.type.element
        pair = self.raw, _raw(other, element)
        emit = getattr(_Trace.builder, on_reals if element == _REAL else on_words)
        return _Lanes(emit(*(pair[::-1] if reflected else pair)))

    return apply


def _comparison(sign: str) -> _Callable[["_Lanes", object], "_Lanes"]:
    def apply(self: "_Lanes", other: _Any) -> "_Lanes":
        element, builder = self.raw.type.element, _Trace.builder
        on_reals = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        emit = on_reals if element == _REAL else builder.icmp_unsigned
        return _Lanes(emit(sign, self.raw, _raw(other, element)))

    return apply


class _Lanes:
    """One double, one 64-bit word or one flag for each lane."""

    def __init__(self, raw: _Code) -> None:
        self.raw = raw

    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv", "udiv"), _operator("fdiv", "udiv", True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __rand__, __ror__ = __and__, __or__
    __lt__, __le__, __eq__ = _comparison("<"), _comparison("<="), _comparison("==")  # type: ignore[assignment]
    __gt__, __ge__, __ne__ = _comparison(">"), _comparison(">="), _comparison("!=")  # type: ignore[assignment]

    def __pow__(self, count: int) -> "_Lanes":
        if count == 1:
            return self
        half = self ** (count // 2)
        return _Lanes((half * half * self if count % 2 else half * half).raw)

    def __neg__(self) -> "_Lanes":
        return _Lanes(_Trace.builder.fneg(self.raw))

    def __abs__(self) -> "_Lanes":
        return _abs(self)

    def __invert__(self) -> "_Lanes":
        return _Lanes(_Trace.builder.xor(self.raw, _raw(1, _FLAG)))

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot steer a Python branch: use _where or _where_rarely")


def _lift(value: _Operand) -> _Lanes:
    return _Lanes(_raw(value))


def _call(name: str, *arguments: _Code) -> _Code:
    kind = _ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    function = _cgutils.get_or_insert_function(_Trace.builder.module, kind, name)
    return _Trace.builder.call(function, arguments)


def _instruction(name: str) -> _Callable[..., _Lanes]:
    return lambda *values: _Lanes(_call(f"llvm.{name}.v{_Trace.width}f64", *map(_raw, values)))


_fma, _sqrt, _abs = _instruction("fma"), _instruction("sqrt"), _instruction("fabs")
_floor, _ceil, _copysign = _instruction("floor"), _instruction("ceil"), _instruction("copysign")


def _from_library(name: str, *values: _Operand) -> _Lanes:
    """A function of the C library, one lane at a time."""
    builder, result = _Trace.builder, _raw(0.0)
    for lane in map(_INDEX, range(_Trace.width)):
        value = _call(name, *(builder.extract_element(_raw(x), lane) for x in values))
        result = builder.insert_element(result, value, lane)
    return _Lanes(result)


def _splat(scalar: _Code) -> _Lanes:
    builder, empty = _Trace.builder, _ir.Constant(_vector(scalar.type), None)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return _Lanes(builder.shuffle_vector(first, empty, _raw(0, _INDEX)))


def _to_bits(x: _Operand) -> _Lanes:
    return _Lanes(_Trace.builder.bitcast(_raw(x), _vector(_WORD)))


def _from_bits(bits: _Lanes) -> _Lanes:
    return _Lanes(_Trace.builder.bitcast(bits.raw, _vector(_REAL)))


def _mask(condition: _Operand) -> _Lanes:
    return _Lanes(_raw(condition, _FLAG))


def _any_of(conditions: _Iterable[_Operand]) -> _Lanes:
    return _reduce(lambda a, b: a | b, conditions, _mask(False))


def _where(condition: _Operand, a: _Operand, b: _Operand) -> _Lanes:
    return _Lanes(_Trace.builder.select(_raw(condition, _FLAG), _raw(a), _raw(b)))


def _mask_bits(condition: _Operand) -> _Code:
    """A word with one bit for each lane."""
    bits = _Trace.builder.bitcast(_raw(condition, _FLAG), _ir.IntType(_Trace.width))
    return _Trace.builder.zext(bits, _WORD)


def _in_any_lane(condition: _Operand) -> _Code:
    return _Trace.builder.icmp_unsigned("!=", _mask_bits(condition), _WORD(0))


def _if_any(condition: _Operand) -> _Block[None]:
    """A `with` block that is skipped unless the condition holds in some lane."""
    block: _Block[None] = _Trace.builder.if_then(_in_any_lane(condition), likely=False)
    return block


def _where_rarely(value: _Operand, rare: _Operand, replacement: _Callable[[], _Operand]) -> _Lanes:
    """`_where(rare, replacement(), value)`, at no cost while no lane needs the replacement."""
    builder = _Trace.builder
    usual = builder.block
    with _if_any(rare):
        patched, unusual = _where(rare, replacement(), value), builder.block
    merged = builder.phi(patched.raw.type)
    merged.add_incoming(_raw(value), usual)
    merged.add_incoming(patched.raw, unusual)
    return _Lanes(merged)


def _while_any(
    starts: _Sequence[_Lanes], body: _Callable[..., _Sequence[_Lanes]]
) -> _Sequence[_Lanes]:
    """Repeats `body` on its own results, while the first of them holds in some lane."""
    builder = _Trace.builder
    entry, loop = builder.block, builder.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    carried = [builder.phi(start.raw.type) for start in starts]
    ends = body(*map(_Lanes, carried))
    for phi, start, end in zip(carried, starts, ends, strict=True):
        phi.add_incoming(start.raw, entry)
        phi.add_incoming(end.raw, builder.block)
    builder.cbranch(_in_any_lane(ends[0]), loop, done := builder.append_basic_block())
    builder.position_at_end(done)
    return ends


def _out_of_line(function: _Callable[..., _Lanes]) -> _Callable[..., _Lanes]:
    """Compile a rarely needed function once, out of line, where it crowds no register."""

    def call(*values: _Operand) -> _Lanes:
        caller, name = _Trace.builder, f"{function.__name__}{_Trace.width}"
        if name not in caller.module.globals:
            kind = _ir.FunctionType(_vector(_REAL), [_vector(_REAL)] * len(values))
            compiled = _ir.Function(caller.module, kind, name)
            compiled.linkage = "internal"
            compiled.attributes.add("noinline")
            _Trace.builder = _ir.IRBuilder(compiled.append_basic_block())
            _Trace.builder.ret(function(*map(_Lanes, compiled.args)).raw)
            _Trace.builder = caller
        return _Lanes(caller.call(caller.module.globals[name], [_raw(x) for x in values]))

    return call


class _Rows:
    """Memory as rows of lanes: `rows[3]` loads a row, `rows[range(2)]` two; assigning stores."""

    def __init__(self, start: _Code, stride: _Code) -> None:
        self.start, self.stride = start, stride

    def after(self, count: _Code) -> "_Rows":
        """The rows from a number that is known only when the code runs."""
        builder = _Trace.builder
        return _Rows(builder.gep(self.start, [builder.mul(self.stride, count)]), self.stride)

    def _address(self, row: int) -> _Code:
        return _Trace.builder.bitcast(self.after(_WORD(row)).start, _vector(_REAL).as_pointer())

    @_overload
    def __getitem__(self, row: int) -> _Lanes: ...
    @_overload
    def __getitem__(self, row: range) -> list[_Lanes]: ...
    def __getitem__(self, row: int | range) -> _Lanes | list[_Lanes]:
        if isinstance(row, range):
            return [self[k] for k in row]
        return _Lanes(_Trace.builder.load(self._address(row), align=8))

    def __setitem__(self, row: int | range, value: "_Operand | _Iterable[_Operand]") -> None:
        if isinstance(row, int):
            assert not isinstance(value, _Iterable)
            self.store(row, value)
        else:
            assert isinstance(value, _Iterable)
            for k, x in zip(row, value, strict=True):
                self.store(k, x)

    def store(self, row: int, value: _Operand) -> None:
        _Trace.builder.store(_raw(value), self._address(row), align=8)
