"""SIMD lanes: plain Python arithmetic on `_Lanes` writes vector instructions for Numba.

A function of `_Lanes` runs once, while Numba compiles. Each operation is rounded on its own, with
no fast-math, so a lane holds the same bits whatever the width of its vector.
"""

from collections.abc import Callable as _Callable
from collections.abc import Iterable as _Iterable
from functools import partial as _partial
from functools import reduce as _reduce
from functools import wraps as _wraps
from math import inf as _inf
from typing import Any as _Any
from typing import TypeAlias as _TypeAlias
from typing import TypeVar as _TypeVar

from .internals import _cgutils, _ir
from .stages import _FLAG, _INDEX, _REAL, _SINGLE, _WORD, _Code, _Trace, _tracing

_Operand: _TypeAlias = "_Lanes | float"
_Traced = _TypeVar("_Traced", bound=_Callable[..., _Any])
_LARGEST_SINGLE = 3.4028234663852886e38


def _vector(element: _Code) -> _Code:
    return _ir.VectorType(element, _Trace.width)


def _element_of(*values: _Operand) -> _Code:
    """Doubles prevail over singles, and a bare number takes the type of what it meets."""
    elements = [x.element for x in values if isinstance(x, _Lanes)] or [_Trace.real]
    return _REAL if _REAL in elements else elements[0]


def _raw(value: _Operand, element: _Code = None) -> _Code:
    """The value as LLVM's vector. A finite number stays finite in singles."""
    element = element or _element_of(value)
    if isinstance(value, _Lanes):
        return value.raw if value.element == element else value.converted(element)
    if element == _SINGLE and _LARGEST_SINGLE < abs(value) < _inf:
        value = _LARGEST_SINGLE if value > 0 else -_LARGEST_SINGLE
    number = float(value) if element in (_REAL, _SINGLE) else int(value)
    return _ir.Constant(_vector(element), number)


def _number_in(value: _Operand) -> float:
    """The number itself, or the one in each lane of a constant."""
    return value.raw.constant[0].constant if isinstance(value, _Lanes) else value


def _alike(*values: _Operand) -> list[_Code]:
    element = _element_of(*values)
    return [_raw(x, element) for x in values]


def _tabled(function: _Traced, name: str = "", result: _Code = None, flags: int = 0) -> _Traced:
    """A function of lanes alone, which for a large model becomes an entry in a table.

    The first `flags` arguments are flags. The others share one type, by default the result's too.
    """

    @_wraps(function)
    def call(*values: _Operand) -> _Any:
        if not _Trace.table:
            return function(*values)
        element = _element_of(*values[flags:])
        elements = (_FLAG,) * flags + (element,) * (len(values) - flags)
        label = name or function.__name__
        return _Trace.table.add(function, label, values, elements, result or element)

    return call  # type: ignore[return-value]


def _operator(
    on_reals: str, on_words: str, reflected: bool = False
) -> _Callable[["_Lanes", _Operand], "_Lanes"]:
    def apply(self: "_Lanes", other: _Operand) -> "_Lanes":
        pair = _alike(self, other)
        emit = getattr(_Trace.builder, on_reals if self.element in (_REAL, _SINGLE) else on_words)
        return _Lanes(emit(*(pair[::-1] if reflected else pair)))

    tabled = _tabled(apply, f"{on_words}{reflected}")
    return lambda a, b: tabled(a, b) if isinstance(b, _Lanes | int | float) else NotImplemented


def _comparison(sign: str) -> _Callable[["_Lanes", object], "_Lanes"]:
    def apply(self: "_Lanes", other: _Any) -> "_Lanes":
        builder = _Trace.builder
        on_reals = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        emit = on_reals if self.element in (_REAL, _SINGLE) else builder.icmp_unsigned
        return _Lanes(emit(sign, *_alike(self, other)))

    return _tabled(apply, sign, _FLAG)


class _Lanes:
    """One real, one word or one flag for each lane. Reals and words have 64 bits or 32."""

    def __init__(self, raw: _Code) -> None:
        self.value = raw
        self.element = raw.type.element
        self.stage = None if isinstance(raw, _ir.Constant) else _Trace.stage

    @property
    def raw(self) -> _Code:
        """LLVM's vector, in the present stage."""
        return self.value if self.stage in (None, _Trace.stage) else self.from_earlier_stage()

    def from_earlier_stage(self) -> _Code:
        assert self.stage
        return self.stage.fetch(self.value)

    def converted(self, element: _Code) -> _Code:
        convert = _Trace.builder.fpext if element == _REAL else _Trace.builder.fptrunc
        return convert(self.raw, _vector(element))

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
        power: _Lanes = half * half * self if count % 2 else half * half
        return power

    @_tabled
    def __neg__(self) -> "_Lanes":
        return _Lanes(_Trace.builder.fneg(self.raw))

    def __abs__(self) -> "_Lanes":
        return _abs(self)

    def __invert__(self) -> "_Lanes":
        return self ^ True

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot steer a Python branch: use _where or _where_rarely")


def _lift(value: _Operand) -> _Lanes:
    return value if isinstance(value, _Lanes) else _Lanes(_raw(value))


def _converted(value: _Operand, element: _Code) -> _Lanes:
    """As doubles, or as singles."""
    same = isinstance(value, _Lanes) and value.element == element
    return _lift(value) if same else _Lanes(_raw(value, element))


def _in_doubles(function: _Traced) -> _Traced:
    """For a function that has no version in 32 bits."""

    @_wraps(function)
    def call(*values: _Operand) -> _Lanes:
        with _tracing(real=_REAL):
            result = function(*(_converted(x, _REAL) for x in values))
        return _converted(result, _element_of(*values))

    return _tabled(call)  # type: ignore[return-value]


def _shared(function: _Traced) -> _Traced:
    """Computed once for the same lanes. LLVM would see to that, but not across stages."""

    @_wraps(function)
    def call(*values: _Operand) -> _Any:
        key = function, *(id(x) if isinstance(x, _Lanes) else x for x in values)
        known = _Trace.stage.shared if _Trace.stage and not _Trace.table else {}
        if key in known:
            result, _ = known[key]
            return result
        result = function(*values)
        if not (_Trace.branches or _Trace.loops):
            known[key] = result, values  # keeping the values alive keeps their ids unique
        return result

    return call  # type: ignore[return-value]


def _call(name: str, *arguments: _Code) -> _Code:
    kind = _ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    function = _cgutils.get_or_insert_function(_Trace.builder.module, kind, name)
    return _Trace.builder.call(function, arguments)


def _instruction(name: str) -> _Callable[..., _Lanes]:
    def apply(*values: _Operand) -> _Lanes:
        bits = 64 if _element_of(*values) == _REAL else 32
        return _Lanes(_call(f"llvm.{name}.v{_Trace.width}f{bits}", *_alike(*values)))

    return _tabled(apply, name)


_fma, _sqrt, _abs = map(_instruction, ("fma", "sqrt", "fabs"))
_floor, _ceil, _copysign = map(_instruction, ("floor", "ceil", "copysign"))


def _from_library(name: str, *values: _Operand) -> _Lanes:
    """A function of the C library, one lane at a time."""
    builder = _Trace.builder
    result = _raw(0.0, _REAL)
    for lane in map(_INDEX, range(_Trace.width)):
        value = _call(name, *(builder.extract_element(_raw(x, _REAL), lane) for x in values))
        result = builder.insert_element(result, value, lane)
    return _converted(_Lanes(result), _element_of(*values))


def _splat(scalar: _Code) -> _Lanes:
    """One scalar in every lane."""
    builder = _Trace.builder
    empty = _ir.Constant(_vector(scalar.type), None)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return _Lanes(builder.shuffle_vector(first, empty, _raw(0, _INDEX)))


def _to_bits(x: _Operand) -> _Lanes:
    if _Trace.table:
        return _Trace.table.reinterpreted(x, _WORD)
    word = _WORD if _element_of(x) == _REAL else _INDEX
    return _Lanes(_Trace.builder.bitcast(_raw(x), _vector(word)))


def _from_bits(bits: _Lanes) -> _Lanes:
    if _Trace.table:
        return _Trace.table.reinterpreted(bits, _REAL)
    real = _REAL if bits.element == _WORD else _SINGLE
    return _Lanes(_Trace.builder.bitcast(bits.raw, _vector(real)))


def _mask(condition: _Operand) -> _Lanes:
    return condition if isinstance(condition, _Lanes) else _Lanes(_raw(condition, _FLAG))


def _any_of(conditions: _Iterable[_Operand]) -> _Lanes:
    return _reduce(lambda a, b: a | b, conditions, _mask(False))


@_partial(_tabled, flags=1)
def _where(condition: _Operand, a: _Operand, b: _Operand) -> _Lanes:
    return _Lanes(_Trace.builder.select(_raw(condition, _FLAG), *_alike(a, b)))
