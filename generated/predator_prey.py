"""Predator and prey with any attack rate, by its log sensitivities f_h and f_p. r_hat and
gamma_r_hat are the prey's mean growth rate and its rate of decay, over the predator's death
rate.

Generated from derivations/predator_prey.py by `make regenerate`. Do not edit it.

It needs only NumPy and Numba. Its functions are cv2_ratio_h, cv2_ratio_p, mean_shift_h,
mean_shift_p, correlation, stable, discriminant. Evaluators broadcast like ufuncs, and are NaN
where one of their conditions fails.
"""

from collections.abc import Callable as _Callable
from functools import wraps as _wraps
from inspect import signature as _signature
from math import nan as _nan
from typing import Any as _Any

FORMAT_VERSION = 1


_Formula = _Callable[..., _Any]
_evaluate: _Formula


def _evaluator(*conditions: _Formula, otherwise: float = _nan, limit: _Any = None) -> _Formula:
    """The formula broadcasts like a ufunc, and gives `otherwise` where a condition fails."""

    def decorate(formula: _Formula) -> _Formula:
        @_wraps(formula)
        def evaluate(*values: _Any, **named: _Any) -> _Any:
            (call := signature.bind(*values, **named)).apply_defaults()
            result = _evaluate((formula, *conditions), call.args, otherwise, limit)
            return result > 0 if otherwise is False else result

        signature = _signature(formula)
        return evaluate

    return decorate


def _if_within_bounds(r_hat, gamma_r_hat):
    return (r_hat >= 0, gamma_r_hat >= 0)


def _if_conditions_of_cv2_ratio_h(f_h, f_p, r_hat):
    return (r_hat > 0, f_h + f_p + 1 > 0, f_h*r_hat - f_p > 0)


def _if_conditions_of_cv2_ratio_h_(gamma_r_hat):
    return (gamma_r_hat > 0,)


@_evaluator(_if_within_bounds, _if_conditions_of_cv2_ratio_h, _if_conditions_of_cv2_ratio_h_)
def cv2_ratio_h(f_h, f_p, r_hat, gamma_r_hat):
    """The prey's CV² over that of its growth rate."""
    return (
        r_hat*(gamma_r_hat*r_hat + f_h*gamma_r_hat*r_hat + f_p*gamma_r_hat*r_hat +
        gamma_r_hat*f_p**2 + f_h*r_hat*f_p**2 - f_p**3)/((f_h + f_p + 1)*(f_h*r_hat -
        f_p)*(r_hat + gamma_r_hat**2 + f_h*r_hat + f_p*r_hat + f_h*gamma_r_hat*r_hat -
        f_p*gamma_r_hat))
    )


@_evaluator(_if_within_bounds, _if_conditions_of_cv2_ratio_h, _if_conditions_of_cv2_ratio_h_)
def cv2_ratio_p(f_h, f_p, r_hat, gamma_r_hat):
    """The predator's CV² over that of the growth rate."""
    return (
        r_hat*(f_h + 1)**2*((f_h*r_hat - f_p) + gamma_r_hat)/((f_h*r_hat - f_p)*((f_h + 1) +
        f_p)*(r_hat + gamma_r_hat**2 + f_h*r_hat + f_p*r_hat + f_h*gamma_r_hat*r_hat -
        f_p*gamma_r_hat))
    )


@_evaluator(_if_within_bounds, _if_conditions_of_cv2_ratio_h, _if_conditions_of_cv2_ratio_h_)
def mean_shift_h(f_h, f_p, r_hat, gamma_r_hat):
    """For a power law: the relative shift of the mean of h, over the CV² of r."""
    return (
        r_hat*((f_h + 1) + 2*f_p)*(f_p - gamma_r_hat)/(2*((f_h + 1) + f_p)*(r_hat +
        gamma_r_hat**2 + f_h*r_hat + f_p*r_hat + f_h*gamma_r_hat*r_hat - f_p*gamma_r_hat))
    )


@_evaluator(_if_within_bounds, _if_conditions_of_cv2_ratio_h, _if_conditions_of_cv2_ratio_h_)
def mean_shift_p(f_h, f_p, r_hat, gamma_r_hat):
    """For a power law: the relative shift of the mean of p, over the CV² of r."""
    return (
        -(f_h + 1)*r_hat*(f_p - gamma_r_hat)/(2*((f_h + 1) + f_p)*(r_hat + gamma_r_hat**2 +
        f_h*r_hat + f_p*r_hat + f_h*gamma_r_hat*r_hat - f_p*gamma_r_hat))
    )


@_evaluator(_if_within_bounds, _if_conditions_of_cv2_ratio_h, _if_conditions_of_cv2_ratio_h_)
def correlation(f_h, f_p, r_hat, gamma_r_hat):
    """The correlation of prey and predator."""
    return (
        -f_p*_sqrt((gamma_r_hat + f_h*r_hat - f_p)/(gamma_r_hat*r_hat +
        f_h*gamma_r_hat*r_hat + f_p*gamma_r_hat*r_hat + gamma_r_hat*f_p**2 +
        f_h*r_hat*f_p**2 - f_p**3))
    )


@_evaluator(_if_conditions_of_cv2_ratio_h, otherwise=False)
def stable(f_h, f_p, r_hat):
    """Whether the equilibrium is stable."""
    return True


@_evaluator()
def discriminant(f_h, f_p, r_hat):
    """Negative at a focus, positive at a node."""
    return f_p**2 + f_h**2*r_hat**2 - 4*r_hat - 4*f_h*r_hat - 4*f_p*r_hat - 2*f_h*f_p*r_hat


# ==================================================================================================
# The rest is support code: the parts of popnoise's kernels that this model uses.

import decimal as _decimal
import operator as _operators
import sys as _sys
from collections import Counter as _Counter
from collections.abc import Iterable as _Iterable
from collections.abc import Iterator as _Iterator
from collections.abc import Sequence as _Sequence
from contextlib import contextmanager as _contextmanager
from contextlib import suppress as _suppress
from functools import cache as _cache
from functools import partial as _partial
from functools import reduce as _reduce
from math import inf as _inf
from threading import local as _local
from types import FunctionType as _FunctionType
from typing import TypeAlias as _TypeAlias
from typing import TypeVar as _TypeVar
from typing import overload as _overload
import numba as _numba
import numpy as _np
from numba.extending import intrinsic as _intrinsic
from numpy.typing import ArrayLike as _ArrayLike
from numpy.typing import NDArray as _NDArray

# --------------------------------------------------------------------------------------------------
# The parts of Numba that are not its public interface, and may move between its releases.

_NUMBA_VERSIONS = "numba>=0.62,<0.69"


def _numba_mismatch(error: Exception) -> ImportError:
    return ImportError(
        f"this code cannot be compiled by Numba {_numba.__version__} ({type(error).__name__}: "
        f"{str(error).strip()[:200]}); it works with `pip install '{_NUMBA_VERSIONS}'`, and "
        "evaluators from `popnoise generate --backend numpy` need no Numba"
    )


try:
    from numba.core import cgutils as _cgutils
    from numba.core.codegen import get_host_cpu_features as _cpu_features
    from numba.cpython.unsafe.numbers import leading_zeros as _leading_zeros
    from numba.cpython.unsafe.numbers import trailing_zeros as _lowest_bit

    _ir: _Any = vars(_cgutils)["ir"]
except (ImportError, KeyError) as _error:
    raise _numba_mismatch(_error) from _error


# --------------------------------------------------------------------------------------------------
# Stages: traced code as a series of short loops over one block of lanes.
#
# A long chain of arithmetic, such as a logarithm, ends a stage. The core then overlaps the turns of a
# short loop, and spills no register. A value that a later stage needs waits in the first-level cache.

_Code = _Any  # a value, type or builder of LLVM's; llvmlite has no annotations
_REAL, _SINGLE = _ir.DoubleType(), _ir.FloatType()
_WORD, _FLAG, _INDEX = _ir.IntType(64), _ir.IntType(1), _ir.IntType(32)
_BLOCK = 64  # lanes; one word holds a flag for each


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
        builder, self.lanes, self.shared = _Trace.builder, lanes, shared
        entry, self.first = builder.block, builder.append_basic_block()
        builder.branch(self.first)
        builder.position_at_end(self.first)
        self.lane = builder.phi(_WORD)
        self.lane.add_incoming(_WORD(0), entry)
        self.buffers: dict[int, _Code] = {}
        _Trace.stage, _Trace.lane = self, self.lane

    def close(self) -> None:
        builder = _Trace.builder
        self.last, following = builder.block, builder.add(self.lane, _WORD(_Trace.width))
        self.lane.add_incoming(following, self.last)
        more = builder.icmp_signed("<", following, self.lanes)
        branch = builder.cbranch(more, self.first, after := builder.append_basic_block())
        rolled = builder.module.add_metadata(["llvm.loop.unroll.disable"])
        loop = _ir.values.MDValue(builder.module, [], name=str(len(builder.module.metadata)))
        loop.operands = (loop, rolled)
        branch.set_metadata("llvm.loop", loop)
        builder.position_at_end(after)

    def fetch(self, value: _Code) -> _Code:
        """In a later stage, a vector of this one. Only now is the code added that keeps it."""
        builder, is_flag = _Trace.builder, value.type.element == _FLAG
        kind = _ir.VectorType(_INDEX, value.type.count) if is_flag else value.type

        def address(lane: _Code) -> _Code:
            return builder.bitcast(builder.gep(self.buffers[id(value)], [lane]), kind.as_pointer())

        if id(value) not in self.buffers:
            self.buffers[id(value)] = _cgutils.alloca_once(builder, kind.element, _BLOCK)
            self.buffers[id(value)].align = 64
            with builder.goto_block(self.last):
                kept = builder.sext(value, kind) if is_flag else value
                builder.store(kept, address(self.lane), align=4)
        kept = builder.load(address(_Trace.lane), align=4)
        return builder.icmp_signed("<", kept, _ir.Constant(kind, 0)) if is_flag else kept


# --------------------------------------------------------------------------------------------------
# SIMD lanes: plain Python arithmetic on `_Lanes` writes vector instructions for Numba.
#
# A function of `_Lanes` runs once, while Numba compiles. Each operation is rounded on its own, with
# no fast-math, so a lane holds the same bits whatever the width of its vector.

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
    element = element or _element_of(value)
    if isinstance(value, _Lanes):
        return value.raw if value.element == element else value.converted(element)
    if element == _SINGLE and _LARGEST_SINGLE < abs(value) < _inf:
        value = _LARGEST_SINGLE if value > 0 else -_LARGEST_SINGLE
    return _ir.Constant(_vector(element), (float if element in (_REAL, _SINGLE) else int)(value))


def _alike(*values: _Operand) -> list[_Code]:
    element = _element_of(*values)
    return [_raw(x, element) for x in values]


def _tabled(function: _Traced, name: str = "", result: _Code = None, flags: int = 0) -> _Traced:
    """A function of lanes alone, which for a large model becomes an entry in a table.

    Its first arguments may be `flags`. The others are of one type, which by default is the result's.
    """

    @_wraps(function)
    def call(*values: _Operand) -> _Any:
        if not _Trace.table:
            return function(*values)
        element = _element_of(*values[flags:])
        elements = (_FLAG,) * flags + (element,) * (len(values) - flags)
        return _Trace.table.add(
            function, name or function.__name__, values, elements, result or element
        )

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
        self.value, self.element = raw, raw.type.element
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


def _call(name: str, *arguments: _Code) -> _Code:
    kind = _ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    function = _cgutils.get_or_insert_function(_Trace.builder.module, kind, name)
    return _Trace.builder.call(function, arguments)


def _instruction(name: str) -> _Callable[..., _Lanes]:
    def apply(*values: _Operand) -> _Lanes:
        bits = 64 if _element_of(*values) == _REAL else 32
        return _Lanes(_call(f"llvm.{name}.v{_Trace.width}f{bits}", *_alike(*values)))

    return _tabled(apply, name)


_fma, _sqrt, _abs = _instruction("fma"), _instruction("sqrt"), _instruction("fabs")
_floor, _ceil, _copysign = _instruction("floor"), _instruction("ceil"), _instruction("copysign")


def _mask(condition: _Operand) -> _Lanes:
    return condition if isinstance(condition, _Lanes) else _Lanes(_raw(condition, _FLAG))


def _any_of(conditions: _Iterable[_Operand]) -> _Lanes:
    return _reduce(lambda a, b: a | b, conditions, _mask(False))


@_partial(_tabled, flags=1)
def _where(condition: _Operand, a: _Operand, b: _Operand) -> _Lanes:
    return _Lanes(_Trace.builder.select(_raw(condition, _FLAG), *_alike(a, b)))


# --------------------------------------------------------------------------------------------------
# Branches and loops on lanes, which are taken if any lane needs them.

def _mask_bits(condition: _Operand) -> _Code:
    """A word with one bit for each lane."""
    bits = _Trace.builder.bitcast(_raw(condition, _FLAG), _ir.IntType(_Trace.width))
    return _Trace.builder.zext(bits, _WORD)


# --------------------------------------------------------------------------------------------------
# The functions of the formula language, on lanes, beyond those of `exponentials`.

@_tabled
def _min(a: _Operand, b: _Operand) -> _Lanes:
    a = _lift(a)
    return _where((a < b) | (a != a), a, b)


@_tabled
def _max(a: _Operand, b: _Operand) -> _Lanes:
    a = _lift(a)
    return _where((a > b) | (a != a), a, b)


def _less(a: _Operand, b: _Operand) -> _Lanes:
    """1 or 0, and NaN for NaN, like the other comparisons."""
    return _where(_lift(a) < b, 1.0, _where(_lift(a) >= b, 0.0, _nan))


def _less_equal(a: _Operand, b: _Operand) -> _Lanes:
    return 1.0 - _less(b, a)


def _equal(a: _Operand, b: _Operand) -> _Lanes:
    return _less_equal(a, b) - _less(a, b)


def _choose(test: _Lanes, a: _Operand, b: _Operand) -> _Lanes:
    return _where(test == 0.0, b, _where(test == test, a, test))


# --------------------------------------------------------------------------------------------------
# Compiling with Numba's cache, where that works.

def _compiled(function: _Callable[..., _Any], name: str, signature: str) -> _Callable[..., _Any]:
    """Each variant has a name, so files of its own: processes that race cannot mix two up."""
    function.__qualname__ = name
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if __name__ in _sys.modules:
        with _suppress(Exception):  # no folder can be written
            cached: _Any = _numba.njit(cache=True, **options)(function)
            try:
                cached.compile(signature)
            except Exception:  # a damaged file, which may raise anything
                cached.recompile()
                cached.compile(signature)
            cached.disable_compile()
            return cached
    try:
        return _numba.njit(signature, **options)(function)
    except (_numba.NumbaError, AttributeError, RuntimeError, TypeError) as error:
        raise _numba_mismatch(error) from error


# --------------------------------------------------------------------------------------------------
# Memory as rows of lanes. A path's state is one lane of each row.

class _Loaded(_Lanes):
    """A later stage reads the row again, if nothing has been stored there since."""

    def __init__(self, rows: "_Rows", row: int) -> None:
        super().__init__(rows.load(row))
        self.rows, self.row, self.stores = rows, row, rows.stores[row]

    def is_current(self) -> bool:
        return self.stores == self.rows.stores[self.row] and not _Trace.loops

    def from_earlier_stage(self) -> _Code:
        return self.rows.load(self.row) if self.is_current() else super().from_earlier_stage()


class _Rows:
    """`rows[3]` loads a row, `rows[range(2)]` two; assigning stores."""

    def __init__(self, start: _Code, stride: int) -> None:
        self.start, self.stride, self.stores = start, stride, _Counter[int]()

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


# --------------------------------------------------------------------------------------------------
# Handing lane code to Numba. An operation is traced into the compiled function that runs it.

_Floats = _NDArray[_np.float64]
_Integers = _NDArray[_np.int64]
_Operation = _Callable[..., _Lanes | None]  # of addresses of arrays, and numbers
_OPERATIONS: dict[str, tuple[_Operation, int, bool]] = {}


@_cache
def _register_bits() -> int:
    features = _numba.config.CPU_FEATURES
    return 512 if "+avx512f" in (_cpu_features() if features is None else features) else 256


def _widest() -> int:
    """The doubles in four vector registers, whose work overlaps."""
    return _register_bits() // 16


def _aligned(rows: int, width: int) -> _Floats:
    """Zeros that start on a cache line."""
    memory = _np.zeros(rows * width + 8)
    skipped = -memory.ctypes.data % 64 // 8
    return memory[skipped : skipped + rows * width].reshape(rows, width)


def _begin_trace(builder: _Code, width: int) -> None:
    _Trace.builder, _Trace.width = builder, width
    # Numba keeps the stack on 16 bytes, where a spilled vector straddles two cache lines.
    with builder.goto_entry_block():
        slot = builder.alloca(_REAL)
        slot.align = 64
        builder.asm(_ir.FunctionType(_ir.VoidType(), [slot.type]), "", "r", [slot], True)


def _register(name: str, operation: _Operation, width: int, staged: bool = False) -> str:
    """A handle for `_run`. It is text, because Numba's cache never hits for a closure over code."""
    _OPERATIONS[handle := f"{name} on {width}{' in stages' * staged}"] = operation, width, staged
    return handle


def _in_stages(operation: _Operation, lanes: _Code, arguments: list[_Code]) -> _Code:
    builder, flags = _Trace.builder, _cgutils.alloca_once_value(_Trace.builder, _WORD(0))
    _Stage(lanes, {})
    if (mask := operation(*arguments)) is not None:
        bits = builder.shl(_mask_bits(mask), _Trace.lane)
        builder.store(builder.or_(builder.load(flags), bits), flags)
    assert _Trace.stage
    _Trace.stage.close()
    return builder.load(flags)


@_intrinsic(prefer_literal=True)
def _run(_: _Code, handle: _Code, given: _Code, lane: _Code) -> _Code:
    """In compiled code: run an operation on an array, or on a tuple of arrays and numbers.

    One in stages takes all lanes below `lane`, rounded up to its width. Any other takes one vector,
    from that lane on. Returns the operation's mask as bits.
    """

    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> _Code:
        operation, width, staged = _OPERATIONS[handle.literal_value]
        _begin_trace(builder, width)
        several = isinstance(given, _numba.types.BaseTuple)
        parts = _cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
        arguments = [
            context.make_array(kind)(context, builder, x).data if hasattr(kind, "ndim") else x
            for kind, x in zip(given if several else [given], parts, strict=True)
        ]
        with _tracing(stage=None, lane=values[2]):
            if staged and width > 1:
                return _in_stages(operation, values[2], arguments)
            _Trace.lane = _WORD(0) if staged else values[2]
            mask = operation(*arguments)
            return _WORD(0) if mask is None else _mask_bits(mask)

    return _numba.int64(handle, given, _numba.int64), emit


# --------------------------------------------------------------------------------------------------
# A closed form can cancel its digits, or be 0/0 on a bound. Such points are redone in decimals.

_LOSS = 1e-6  # a sum below this share of its terms has only ten digits left
_IN_DECIMALS: dict[str, _Formula]
_WHOLE = ("_less", "_less_equal", "_equal", "_floor", "_ceil")  # their results are exact
_SELECTING = ("neg", "_abs", "_min", "_max", "_choose")  # and these, if their arguments are


def _interpreted(formulas: _Sequence[_Formula], arguments: _Any, apply: _Formula) -> list[_Any]:
    """A formula's value and then its conditions, with each operation as `apply(name, *values)`."""

    class Value:
        def __init__(self, content: _Any) -> None:
            self.content = content

    def wrapped(name: str, order: int = 1) -> _Formula:
        return lambda *xs: Value(apply(name, *(getattr(x, "content", x) for x in xs[::order])))

    for name in "add", "sub", "mul", "truediv", "pow", "neg", "gt", "ge", "le":
        setattr(Value, f"__{name}__", wrapped(name))
        setattr(Value, f"__r{name}__", wrapped(name, -1))
    named = dict(zip(formulas[0].__code__.co_varnames, map(Value, arguments), strict=False))
    results = []
    for code in (formula.__code__ for formula in formulas):
        own = (named[name] for name in code.co_varnames[: code.co_argcount])
        results.append(_FunctionType(code, {name: wrapped(name) for name in code.co_names})(*own))
    return [getattr(x, "content", x) for x in (results[0], *sum(results[1:], ()))]


def _watched(formulas: _Sequence[_Formula], arguments: _Any, has_limit: bool) -> _Any:
    """The value and conditions, and masks of the points to redo. Nothing is computed twice."""
    done: dict[tuple[_Any, ...], _Any] = {}
    sums: dict[int, tuple[_Any, _Any]] = {}  # each with the total size of its terms
    exact, used, tests = set(map(id, arguments)), list[_Any](), list[_Any]()

    def apply(name: str, *values: _Any) -> _Any:
        if (
            key := (name, *(repr(x) if type(x) in (int, float) else id(x) for x in values))
        ) in done:
            return done[key]
        function = formulas[0].__globals__[name] if name[0] == "_" else getattr(_operators, name)
        done[key] = result = function(*values)
        from_exact = all(isinstance(x, int) or id(x) in exact for x in values)
        if name not in ("add", "sub"):
            used.extend(values)
            tests.extend([(name, values[0], result)] * (name in ("gt", "ge", "le")))
            exact.update([id(result)] * (name in _WHOLE or (from_exact and name in _SELECTING)))
        elif not from_exact:
            a, b = (sums[id(x)][1] if id(x) in sums else abs(x) for x in values)
            sums[id(result)] = result, a + b
        return result

    results = _interpreted(formulas, arguments, apply)
    finished = {id(x): sums[id(x)] for x in (*used, results[0]) if id(x) in sums}
    redo = [abs(total) < _LOSS * size for total, size in finished.values()]
    if has_limit:  # on the edge of the region, and nowhere outside it
        edge, inside = results[0] != results[0], arguments[0] == arguments[0]
        for name, x, test in tests:
            edge, inside = edge | ~test, inside & (~(x < 0) if name == "gt" else test)
        redo.append(edge & inside)
    return results, redo


def _in_decimals(formulas: _Any, point: list[float], otherwise: float, limit: _Any) -> float:
    def apply(name: str, *values: _Any) -> _Any:
        function = _IN_DECIMALS[name] if name[0] == "_" else getattr(_operators, name)
        result = function(*(_decimal.Decimal(repr(x) if type(x) is float else x) for x in values))
        if name in ("ge", "le") and values[0] == values[1]:
            sides[values[0]] = 1 if name == "ge" else -1
        return result

    def at(shift: int, *more: _Formula) -> list[_Any]:
        """Arguments that are zero or on a bound move inwards, in a direction that `shift` sets too."""
        steps = (
            sides.get(x, 0) * (1 + k * shift) * _decimal.Decimal(10) ** -shift
            for k, x in enumerate(exact)
        )
        return _interpreted(
            [*formulas, *more], map(_operators.add, exact, steps) if shift else exact, apply
        )

    exact, sides = list(map(_decimal.Decimal, point)), {_decimal.Decimal(0): 1}
    with _decimal.localcontext(_decimal.Context(prec=100, traps=[])) as context:
        value, *tests = at(0)
        if (all(tests) and value == value) or not (limit and any(x in sides for x in exact)):
            return float(value if all(tests) else otherwise)
        context.prec = 300
        (rough, *before), (value, *after) = at(40, limit), at(80, limit)
        gaps = (
            abs(y / x - 1) for x, y in zip(before[len(tests) :], after[len(tests) :], strict=True)
        )
        if not (all(after[: len(tests)]) and all(gap < 1e-9 for gap in gaps)):
            return otherwise
        vanishes = abs(value) <= abs(rough) / 10**9
        return (
            0.0
            if vanishes
            else float(value)
            if abs(value - rough) < abs(value) / 10**9
            else otherwise
        )


# --------------------------------------------------------------------------------------------------
# Formulas over arrays, a group of lanes at a time.

@_cache
def _compiled_formula(
    formulas: tuple[_Formula, ...], otherwise: float, has_limit: bool, width: int
) -> _Formula:
    """Its `places` holds the address and the stride of each argument, and then of the result."""

    def on_group(places: _Code, group: _Code) -> _Lanes:
        builder, arrays = _Trace.builder, []
        for k in range(formulas[0].__code__.co_argcount + 1):
            start, stride = (builder.load(builder.gep(places, [_WORD(2 * k + i)])) for i in (0, 1))
            first = builder.gep(
                builder.inttoptr(start, _REAL.as_pointer()), [builder.mul(stride, group)]
            )
            arrays.append(_Rows(first, width))
        (value, *tests), cancelled = _watched(
            formulas, [array[0] for array in arrays[:-1]], has_limit
        )
        arrays[-1][0] = _where(_any_of(~_mask(test) for test in tests), otherwise, value)
        return _any_of(cancelled)

    operation = _register(formulas[0].__name__, on_group, width)

    def run(places: _Integers, cancelled: _Integers) -> None:
        for group in range(len(cancelled)):
            cancelled[group] = _run(operation, (places, group), 0)

    return _compiled(run, f"{formulas[0].__name__}_{width}", "void(int64[:, ::1], int64[::1])")


def _evaluate_on_lanes(
    formulas: tuple[_Formula, ...],
    arguments: _Sequence[_ArrayLike],
    otherwise: float = _nan,
    limit: _Formula | None = None,
) -> _Floats:
    """`formulas` are the value and then its conditions."""
    arrays = [_np.asarray(x).astype(float, casting="same_kind", copy=False) for x in arguments]
    result, width = _np.empty(_np.broadcast_shapes(*(array.shape for array in arrays))), _widest()
    groups, left = divmod(result.size, width)
    # Single numbers, and the elements that do not fill a group, go through `ends`.
    ends = _aligned(len(arrays) + 1, width)
    at_ends = _np.array([(row.ctypes.data, 0) for row in ends], _np.int64)
    places = at_ends.copy()
    places[-1] = result.ctypes.data, width
    for k, array in enumerate(arrays):
        if array.size == 1:
            ends[k] = array.item()
        else:
            arrays[k] = flat = _np.require(_np.broadcast_to(array, result.shape).ravel(), None, "A")
            places[k], ends[k, :left] = (flat.ctypes.data, width), flat[groups * width :]
    run, cancelled = (
        _compiled_formula(formulas, otherwise, bool(limit), width),
        _np.empty(groups + 1, _np.int64),
    )
    run(places, cancelled[:-1])
    run(at_ends, cancelled[-1:])
    values = result.reshape(-1)
    values[groups * width :] = ends[-1, :left]
    for group in _np.flatnonzero(cancelled).tolist():
        for k in range(group * width, min(group * width + width, len(values))):
            if cancelled[group] >> k % width & 1:
                values[k] = _in_decimals(
                    formulas, [x.item(k % x.size) for x in arrays], otherwise, limit
                )
    return result[()]


_IN_DECIMALS = {'_sqrt': _decimal.Decimal.sqrt}
_evaluate = _evaluate_on_lanes
