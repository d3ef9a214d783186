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
            call = signature.bind(*values, **named)
            call.apply_defaults()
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
    """The value as LLVM's vector. A finite number stays finite in singles."""
    element = element or _element_of(value)
    if isinstance(value, _Lanes):
        return value.raw if value.element == element else value.converted(element)
    if element == _SINGLE and _LARGEST_SINGLE < abs(value) < _inf:
        value = _LARGEST_SINGLE if value > 0 else -_LARGEST_SINGLE
    number = float(value) if element in (_REAL, _SINGLE) else int(value)
    return _ir.Constant(_vector(element), number)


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
# Compiling with Numba's cache, where that works.

def _compiled(function: _Callable[..., _Any], name: str, signature: str) -> _Callable[..., _Any]:
    """The name gives each variant its own cache files, so racing processes cannot mix two up."""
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
    memory = _np.zeros(rows * width + _CACHE_LINE // 8)
    skipped = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[skipped : skipped + rows * width].reshape(rows, width)


def _begin_trace(builder: _Code, width: int) -> None:
    _Trace.builder = builder
    _Trace.width = width
    # Force the stack onto a cache line. On Numba's 16 bytes, a spilled vector can straddle two.
    with builder.goto_entry_block():
        slot = builder.alloca(_REAL)
        slot.align = _CACHE_LINE
        builder.asm(_ir.FunctionType(_ir.VoidType(), [slot.type]), "", "r", [slot], True)


def _register(name: str, operation: _Operation, width: int, staged: bool = False) -> str:
    """A handle for `_run`. It is text, because Numba's cache never hits for a closure over code."""
    handle = f"{name} on {width} in stages" if staged else f"{name} on {width}"
    _OPERATIONS[handle] = operation, width, staged
    return handle


def _in_stages(operation: _Operation, lanes: _Code, arguments: list[_Code]) -> _Code:
    builder = _Trace.builder
    flags = _cgutils.alloca_once_value(builder, _WORD(0))
    _Stage(lanes, {})
    mask = operation(*arguments)
    if mask is not None:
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
        _, packed, at_lane = values
        several = isinstance(given, _numba.types.BaseTuple)
        parts = _cgutils.unpack_tuple(builder, packed) if several else [packed]
        arguments = [
            context.make_array(kind)(context, builder, x).data if hasattr(kind, "ndim") else x
            for kind, x in zip(given if several else [given], parts, strict=True)
        ]
        with _tracing(stage=None, lane=at_lane):
            if staged and width > 1:
                return _in_stages(operation, at_lane, arguments)
            _Trace.lane = _WORD(0) if staged else at_lane
            mask = operation(*arguments)
            return _WORD(0) if mask is None else _mask_bits(mask)

    return _numba.int64(handle, given, _numba.int64), emit


# --------------------------------------------------------------------------------------------------
# A closed form can cancel its digits, or be 0/0 on a bound. Such points are redone in decimals.

_LOSS = 1e-6  # a sum below this share of its terms has only ten digits left
_DIGITS = 100  # in which a formula is worked out again
_LIMIT_DIGITS = 300  # in which a limit is taken
# A limit is taken from the values at 10^-_NEAR and 10^-_NEARER inside the bounds, if they agree.
_NEAR = 40
_NEARER = 80
_AGREED_DIGITS = 9
_IN_DECIMALS: dict[str, _Formula]
# These lack their underscores, or the linker would keep the functions in every module.
_EXACT = ("less", "less_equal", "equal", "floor", "ceil")
_EXACT_IF_ARGUMENTS_ARE = ("neg", "abs", "min", "max", "choose")


def _interpreted(formulas: _Sequence[_Formula], arguments: _Any, apply: _Formula) -> list[_Any]:
    """A formula's value and then its conditions, with each operation as `apply(name, *values)`."""

    class Value:
        def __init__(self, content: _Any) -> None:
            self.content = content

    def wrapped(name: str, order: int = 1) -> _Formula:  # -1 swaps the arguments
        return lambda *xs: Value(apply(name, *(getattr(x, "content", x) for x in xs[::order])))

    for name in "add", "sub", "mul", "truediv", "pow", "neg", "gt", "ge", "le":
        setattr(Value, f"__{name}__", wrapped(name))
        setattr(Value, f"__r{name}__", wrapped(name, -1))
    named = dict(zip(formulas[0].__code__.co_varnames, map(Value, arguments), strict=False))
    results = []
    # Each formula's code runs with globals of its own, in which every function goes to `apply`.
    for code in (formula.__code__ for formula in formulas):
        own = (named[name] for name in code.co_varnames[: code.co_argcount])
        results.append(_FunctionType(code, {name: wrapped(name) for name in code.co_names})(*own))
    value, *groups = results
    return [getattr(x, "content", x) for x in sum(groups, (value,))]


def _with_cancellations(formulas: _Sequence[_Formula], arguments: _Any, has_limit: bool) -> _Any:
    """The value and conditions, and masks of the points to redo. Nothing is computed twice."""
    done: dict[tuple[_Any, ...], _Any] = {}
    sizes: dict[int, _Any] = {}  # the total size of the terms of each inexact sum, by its id
    exact = set(map(id, arguments))
    finished: list[_Any] = []  # values that are used other than as terms of a longer sum
    comparisons: list[tuple[str, _Any, _Any]] = []

    def apply(name: str, *values: _Any) -> _Any:
        key = name, *(repr(x) if type(x) in (int, float) else id(x) for x in values)
        if key in done:
            return done[key]
        function = formulas[0].__globals__[name] if name[0] == "_" else getattr(_operators, name)
        done[key] = result = function(*values)
        from_exact = all(isinstance(x, int) or id(x) in exact for x in values)
        if name not in ("add", "sub"):
            finished.extend(values)
        elif not from_exact:
            a, b = (sizes[id(x)] if id(x) in sizes else abs(x) for x in values)
            sizes[id(result)] = a + b
        if name in ("gt", "ge", "le"):
            comparisons.append((name, values[0], result))
        if name.lstrip("_") in (_EXACT + _EXACT_IF_ARGUMENTS_ARE if from_exact else _EXACT):
            exact.add(id(result))
        return result

    value, *tests = _interpreted(formulas, arguments, apply)
    totals = {id(x): x for x in (*finished, value) if id(x) in sizes}
    redo = [abs(total) < _LOSS * sizes[key] for key, total in totals.items()]
    if has_limit:  # also redo points that fail on the edge of the region, but none outside it
        fails = value != value
        inside = arguments[0] == arguments[0]
        for name, x, holds in comparisons:
            fails = fails | ~holds
            inside = inside & (~(x < 0) if name == "gt" else holds)
        redo.append(fails & inside)
    return (value, *tests), redo


def _limit_from(near: list[_Any], nearer: list[_Any], conditions: int, otherwise: float) -> float:
    """Each list has the value, the conditions, and then quantities that must converge too."""
    (rough, *before), (value, *after) = near, nearer
    pairs = zip(before[conditions:], after[conditions:], strict=True)
    converges = all(abs(y / x - 1) < 10**-_AGREED_DIGITS for x, y in pairs)
    if not (all(after[:conditions]) and converges):
        return otherwise
    if abs(value) <= abs(rough) / 10**_AGREED_DIGITS:
        return 0.0
    return float(value) if abs(value - rough) < abs(value) / 10**_AGREED_DIGITS else otherwise


def _in_decimals(formulas: _Any, point: list[float], otherwise: float, limit: _Any) -> float:
    """The value at one point. If there is none, and an argument is on a bound, it is the limit."""
    exact = list(map(_decimal.Decimal, point))
    inwards = {_decimal.Decimal(0): 1}  # the direction, from 0 and from each bound that is met

    def apply(name: str, *values: _Any) -> _Any:
        function = _IN_DECIMALS[name] if name[0] == "_" else getattr(_operators, name)
        result = function(*(_decimal.Decimal(repr(x) if type(x) is float else x) for x in values))
        if name in ("ge", "le") and values[0] == values[1]:
            inwards[values[0]] = 1 if name == "ge" else -1
        return result

    def inside(digits: int) -> list[_Any]:
        """The direction changes with the distance, so that a limit which depends on it is refused."""
        step = _decimal.Decimal(10) ** -digits
        moved = [x + inwards.get(x, 0) * (1 + k * digits) * step for k, x in enumerate(exact)]
        return _interpreted([*formulas, limit], moved, apply)

    with _decimal.localcontext(_decimal.Context(prec=_DIGITS, traps=[])) as context:
        value, *tests = _interpreted(formulas, exact, apply)
        has_value = all(tests) and value == value
        if has_value or not limit or not any(x in inwards for x in exact):
            return float(value if all(tests) else otherwise)
        context.prec = _LIMIT_DIGITS
        return _limit_from(inside(_NEAR), inside(_NEARER), len(tests), otherwise)


# --------------------------------------------------------------------------------------------------
# Formulas over arrays, a group of lanes at a time.

@_cache
def _compiled_formula(
    formulas: tuple[_Formula, ...], otherwise: float, has_limit: bool, width: int
) -> _Formula:
    """Its `places` holds the address and the stride of each argument, and then of the result."""

    def on_group(places: _Code, group: _Code) -> _Lanes:
        builder = _Trace.builder
        arrays = []
        for k in range(formulas[0].__code__.co_argcount + 1):
            place, stride = (builder.load(builder.gep(places, [_WORD(2 * k + i)])) for i in (0, 1))
            start = builder.inttoptr(place, _REAL.as_pointer())
            arrays.append(_Rows(builder.gep(start, [builder.mul(stride, group)]), width))
        *given, result = arrays
        (value, *tests), cancelled = _with_cancellations(formulas, [x[0] for x in given], has_limit)
        result[0] = _where(_any_of(~_mask(test) for test in tests), otherwise, value)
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
    result = _np.empty(_np.broadcast_shapes(*(array.shape for array in arrays)))
    width = _widest()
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
            places[k] = flat.ctypes.data, width
            ends[k, :left] = flat[groups * width :]
    run = _compiled_formula(formulas, otherwise, bool(limit), width)
    cancelled = _np.empty(groups + 1, _np.int64)  # for each group, a bit for each lane
    run(places, cancelled[:-1])
    run(at_ends, cancelled[-1:])
    values = result.reshape(-1)
    values[groups * width :] = ends[-1, :left]
    for group in _np.flatnonzero(cancelled).tolist():
        for k in range(group * width, min(group * width + width, len(values))):
            if (cancelled[group] >> (k % width)) & 1:
                point = [x.item(k % x.size) for x in arrays]
                values[k] = _in_decimals(formulas, point, otherwise, limit)
    return result[()]


_IN_DECIMALS = {'_sqrt': _decimal.Decimal.sqrt}
_evaluate = _evaluate_on_lanes
