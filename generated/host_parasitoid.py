"""Host and parasitoid with the mean reproduction R. Functions of H_R hold for any escape response
that depends on the parasitoid alone, risk_ ones for a gamma-distributed risk, and type_iii_
ones for an attack rate with the exponent m.

Generated from derivations/host_parasitoid.py by `make regenerate`. Do not edit it.

It needs only NumPy and Numba. Its functions are cv2_ratio_H, cv2_ratio_P, correlation,
risk_cv2_ratio_H, risk_cv2_ratio_P, risk_correlation, risk_H_R, type_iii_cv2_ratio_H,
type_iii_cv2_ratio_P, type_iii_correlation, type_iii_H_R. Evaluators broadcast like ufuncs, and
are NaN where one of their conditions fails.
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


def _if_R_within_bounds(R):
    return (R >= 1,)


def _if_conditions_of_cv2_ratio_H(H_R):
    return (H_R > 0,)


def _if_conditions_of_cv2_ratio_H_(R):
    return (R - 1 > 0,)


def _if_CV_within_bounds(CV):
    return (CV >= 0,)


def _if_conditions_of_risk_cv2_ratio_H(R, CV):
    _0 = _powm1(R, CV**2)
    _1 = CV**2*_pow(R, CV**2)
    _2 = _pow(R, CV**2 + 1)
    return (_2*CV**2 - _1 - _0*R > 0, _0 + _0*R + 2*_2*CV**2 - 2*_1 > 0)


def _if_conditions_of_risk_cv2_ratio_H_(R, CV):
    return (_powm1(R, CV**2) > 0, CV > 0)


def _if_m_within_bounds(m):
    return (m >= 0,)


def _if_conditions_of_type_iii_cv2_ratio_H(R, m):
    _0 = _powm1(R, m)
    _1 = m*_pow(R, m)
    _2 = _pow(R, m + 1)
    return (_2*m - _1 - _0*R > 0, _0 + _0*R + _2*m + R*m - _1 - m > 0)


def _if_conditions_of_type_iii_cv2_ratio_H_(R, m):
    _0 = _powm1(R, m)
    _1 = 1/(m + 1)
    return (_pow(_0, _1) > 0, _pow(R - 1, _1) > 0, _pow(m, _1) > 0, _0 > 0, m > 0)


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H, _if_conditions_of_cv2_ratio_H_)
def cv2_ratio_H(R, H_R):
    """The host's CV² over the variance of its reproduction."""
    return (
        (H_R**3 + 2*R**2 + H_R**3*R**2 + 2*H_R*R**2 + 2*H_R**2*R**2 - 2*H_R**3*R - 2*H_R*R -
        2*R*H_R**2)/(H_R*R**2*(R - 1)*(3*R + 2*H_R*R - 2*H_R + 1))
    )


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H, _if_conditions_of_cv2_ratio_H_)
def cv2_ratio_P(R, H_R):
    """The parasitoid's CV² over the variance of the host's reproduction."""
    return (
        ((H_R*R - H_R) + R)**2*((H_R*R - H_R) + 2*R)/(H_R*R**2*(R - 1)**2*(3*R + 2*H_R*R -
        2*H_R + 1))
    )


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H, _if_conditions_of_cv2_ratio_H_)
def correlation(R, H_R):
    """The correlation of host and parasitoid in the same year."""
    return (
        (R + 2*H_R*R + R*H_R**2 - H_R**2)*_sqrt((R - 1)/((2*R + H_R*R - H_R)*(H_R**3 +
        2*R**2 + H_R**3*R**2 + 2*H_R*R**2 + 2*H_R**2*R**2 - 2*H_R**3*R - 2*H_R*R -
        2*R*H_R**2)))
    )


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H_, _if_CV_within_bounds, _if_conditions_of_risk_cv2_ratio_H, _if_conditions_of_risk_cv2_ratio_H_)
def risk_cv2_ratio_H(R, CV):
    """The host's CV² over the variance of its reproduction."""
    _0 = _powm1(R, CV**2)
    _1 = _pow(R, CV**2)
    _2 = _pow(R, CV**2 + 1)
    return (
        (_2*(2*CV**2 + 3*R**2 + CV**2*R**2 - 3*R*CV**2) + _pow(R, 2*CV**2 + 1)*(CV**4 +
        CV**4*R**2 + 6*R*CV**2 - 2*CV**4*R - 4*CV**2 - 3*R**2 - 2*CV**2*R**2) + _pow(R,
        3*CV**2)*(R**3 + CV**6*R**3 + 3*CV**6*R + R**3*CV**2 + 2*CV**4*R**2 + 2*R*CV**2 -
        CV**6 - CV**4*R**3 - CV**4*R - 3*CV**6*R**2 - 3*CV**2*R**2) - R**3)/(_0*R**2*(R -
        1)*(_2*CV**2 - _0*R - _1*CV**2)*(_1*((R + 1) + 2*R*CV**2 - 2*CV**2) - (R + 1)))
    )


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H_, _if_CV_within_bounds, _if_conditions_of_risk_cv2_ratio_H, _if_conditions_of_risk_cv2_ratio_H_)
def risk_cv2_ratio_P(R, CV):
    """The parasitoid's CV² over the variance of the host's reproduction."""
    _0 = _log(R)
    _1 = _pow(R, CV**2)
    _2 = R*_powm1(R, CV**2)
    _3 = _pow(R, CV**2 + 1)
    return (
        CV**2*(R - 1)*_pow(R, 2*CV**2 - 2)*(_2 + _3*CV**2 -
        _1*CV**2)/(_0*_exprel(_0*CV**2)*(_3*CV**2 - _2 - _1*CV**2)*(_1*((R + 1) + 2*R*CV**2
        - 2*CV**2) - (R + 1)))
    )


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H_, _if_CV_within_bounds, _if_conditions_of_risk_cv2_ratio_H, _if_conditions_of_risk_cv2_ratio_H_)
def risk_correlation(R, CV):
    """The correlation of host and parasitoid in the same year."""
    _0 = _pow(R, CV**2 + 1)
    return (
        (2*_0 + _pow(R, 2*CV**2)*(CV**4 + CV**4*R**2 - R - 2*CV**4*R) - R)/(_sqrt(_0*CV**2 +
        R*_powm1(R, CV**2) - CV**2*_pow(R, CV**2))*_sqrt(_0*(2*CV**2 + 3*R**2 + CV**2*R**2 -
        3*R*CV**2) + _pow(R, 2*CV**2 + 1)*(CV**4 + CV**4*R**2 + 6*R*CV**2 - 2*CV**4*R -
        4*CV**2 - 3*R**2 - 2*CV**2*R**2) + _pow(R, 3*CV**2)*(R**3 + CV**6*R**3 + 3*CV**6*R +
        R**3*CV**2 + 2*CV**4*R**2 + 2*R*CV**2 - CV**6 - CV**4*R**3 - CV**4*R - 3*CV**6*R**2
        - 3*CV**2*R**2) - R**3))
    )


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H_, _if_CV_within_bounds, _if_conditions_of_risk_cv2_ratio_H_)
def risk_H_R(R, CV):
    """The log sensitivity of the host's equilibrium to R."""
    _0 = _powm1(R, CV**2)
    return (CV**2*_pow(R, CV**2 + 1) - _0*R - CV**2*_pow(R, CV**2))/(_0*(R - 1))


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H_, _if_m_within_bounds, _if_conditions_of_type_iii_cv2_ratio_H, _if_conditions_of_type_iii_cv2_ratio_H_)
def type_iii_cv2_ratio_H(R, m):
    """The host's CV² over the variance of its reproduction."""
    _0 = _powm1(R, m)
    _1 = _pow(R, m)
    return (
        ((R + R*m - m)*_pow(R, 3*m + 2) + _1*(3*R**3 + R**3*m**3 + R**3*m + 3*m**3*R +
        3*m*R**2 + 2*R**2*m**2 - m**3 - 4*R*m - R**3*m**2 - 3*m**3*R**2 - R*m**2) - _pow(R,
        2*m + 1)*(3*R**2 + 2*m*R**2 - 2*m) - R*(R**2 + 2*R*m + 2*R*m**2 - 2*m - m**2 -
        R**2*m**2))/((m + 1)*_0*R**2*(R - 1)*(m*_pow(R, m + 1) - _0*R - _1*m)*(R*m + _1*((R
        + R*m - m) + 1) - (m + 1) - R))
    )


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H_, _if_m_within_bounds, _if_conditions_of_type_iii_cv2_ratio_H, _if_conditions_of_type_iii_cv2_ratio_H_)
def type_iii_cv2_ratio_P(R, m):
    """The parasitoid's CV² over the variance of the host's reproduction."""
    _0 = _log(R)
    _1 = _pow(R, m + 1)
    _2 = R*_powm1(R, m)
    _3 = _pow(R, m)
    return (
        m*(_1 - 1)**2*(_2 + _1*m - _3*m)/(_0*(m + 1)*R**2*(R - 1)*_exprel(_0*m)*(_1*m - _2 -
        _3*m)*(R*m + _3*(R + R*m - m + 1) - (m + 1) - R))
    )


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H_, _if_m_within_bounds, _if_conditions_of_type_iii_cv2_ratio_H, _if_conditions_of_type_iii_cv2_ratio_H_)
def type_iii_correlation(R, m):
    """The correlation of host and parasitoid in the same year."""
    _0 = _pow(R, m)
    _1 = _pow(R, 2*m + 1)
    _2 = m**2 + R**2*m**2 - 2*R*m**2
    return (
        -(_1 + R + _0*(-_2 - 2*R))/(_sqrt(R*_powm1(R, m) + m*_pow(R, m + 1) -
        _0*m)*_sqrt(_pow(R, 3*m + 2)*(R + R*m - m) + _0*(3*R**3 + R**3*m**3 + R**3*m +
        3*m**3*R + 3*m*R**2 + 2*R**2*m**2 - m**3 - 4*R*m - R**3*m**2 - 3*m**3*R**2 - R*m**2)
        - R*(R**2 + 2*R*m - _2 - 2*m) - _1*(3*R**2 + 2*m*R**2 - 2*m)))
    )


@_evaluator(_if_R_within_bounds, _if_conditions_of_cv2_ratio_H_, _if_m_within_bounds, _if_conditions_of_type_iii_cv2_ratio_H_)
def type_iii_H_R(R, m):
    """The log sensitivity of the host's equilibrium to R."""
    _0 = _powm1(R, m)
    return -(m + _0*R - R*m)/(_0*(R - 1)*(m + 1))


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
from decimal import Decimal as _Decimal
from decimal import getcontext as _decimal_context
from decimal import localcontext as _local_context
from functools import cache as _cache
from functools import partial as _partial
from functools import reduce as _reduce
from math import inf as _inf
from threading import local as _local
from types import FunctionType as _FunctionType
from typing import NamedTuple as _NamedTuple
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


def _end_stage(in_singles: bool = True) -> None:
    """Start a new stage, unless this is inside a branch or a loop, or in code that is not staged.

    Chains in single precision are shorter, so fewer of them are worth a stage.
    """
    worthwhile = _Trace.width < _BLOCK and not _Trace.table and (in_singles or _Trace.real == _REAL)
    if _Trace.stage and worthwhile and not (_Trace.branches or _Trace.loops):
        _Trace.stage.close()
        _Stage(_Trace.stage.lanes, _Trace.stage.shared)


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


# --------------------------------------------------------------------------------------------------
# Branches and loops on lanes, which are taken if any lane needs them.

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


# --------------------------------------------------------------------------------------------------
# The two formats of reals, and the polynomials that are accurate in each.
#
# The polynomials are Chebyshev fits, and the long ones sum their odd and even terms apart, to halve
# their latency.

class _Format(_NamedTuple):
    fraction_bits: int
    bias: int
    largest_power: float  # of e, well inside the normal range
    root_half: int  # the bits of sqrt(1/2)
    ln2_high: float  # the leading bits of log(2), so few that whole multiples are exact
    ln2_low: float  # and the rest
    exp: tuple[float, ...]  # (exp(r) - 1 - r)/r^2
    atanh: tuple[float, ...]  # (2 atanh(s) - 2s)/s^3, in s^2
    sin: tuple[float, ...]  # (sin(r) - r)/r^3, in r^2
    cos: tuple[float, ...]  # (cos(r) - 1)/r^2, in r^2

    @property
    def rounder(self) -> float:
        """Adding it leaves the nearest integer in the low bits."""
        return 1.5 * 2.0**self.fraction_bits


_DOUBLE_FORMAT = _Format(
    52, 1023, 700.0, 0x3FE6A09E667F3BCD, 0.6931471805598903, 5.497923018708371e-14,
    exp=(
        0.5000000000000001, 0.16666666666666669, 0.041666666666623824, 0.008333333333330039,
        0.0013888888917367081, 0.00019841269863171557, 2.4801521057868204e-05,
        2.7557268276905696e-06, 2.7620201591031547e-07, 2.5100472505694996e-08,
    ),
    atanh=(
        0.666666666666667, 0.3999999999989889, 0.28571428626253836, 0.22222211089379496,
        0.1818289243253687, 0.15331611722055008, 0.14617807153417325,
    ),
    sin=(
        -0.16666666666666666, 0.0083333333333307, -0.00019841269836385435, 2.7557315910939e-06,
        -2.5051092308431318e-08, 1.5915309183057952e-10,
    ),
    cos=(
        -0.5, 0.04166666666666663, -0.0013888888888879927, 2.4801587293040553e-05,
        -2.755731534181856e-07, 2.0875851505773207e-09, -1.1365942454032322e-11,
    ),
)
_SINGLE_FORMAT = _Format(
    23, 127, 86.0, 0x3F3504F3, 0.693359375, -2.12194440e-4,
    exp=(0.5, 0.16666577, 0.0416665547, 0.00836317307, 0.00139261761),
    atanh=(0.66666685, 0.399887806, 0.295799494),
    sin=(-0.166666647, 0.00833274827, -0.000195878909),
    cos=(-0.5, 0.0416666506, -0.00138875892, 2.44637883e-05),
)


def _format_of(*values: _Operand) -> _Format:
    return _DOUBLE_FORMAT if _element_of(*values) == _REAL else _SINGLE_FORMAT


def _polynomial(x: _Lanes, terms: _Sequence[float]) -> _Lanes:
    def horner(variable: _Lanes, coefficients: _Sequence[float]) -> _Lanes:
        total = _converted(coefficients[-1], x.element)
        for term in coefficients[-2::-1]:
            total = _fma(total, variable, term)
        return total

    if len(terms) <= 5:  # too short to gain from splitting
        return horner(x, terms)
    square = x * x
    return _fma(horner(square, terms[1::2]), x, horner(square, terms[::2]))


# --------------------------------------------------------------------------------------------------
# Exponentials, logarithms and powers on lanes. Rare arguments are dealt with out of line, in doubles.

_TINY = 2.0**-1022  # the smallest normal double
_LOG2_E = 1.4426950408889634
_LN_2 = 0.6931471805599453
_OUT_OF_RANGE = 750.0  # beyond it, exp is 0 or infinite in doubles
_SUBNORMAL_SHIFT = 54.0  # a subnormal times 2 to this power is normal


def _exp_parts(x: _Lanes, tail: _Lanes | None = None) -> tuple[_Lanes, _Lanes]:
    """(e, k) with exp(x + tail) = (1 + e) 2^k; k lies in the low bits of a word, with its bias."""
    form = _format_of(x)
    shifted = _fma(x, _LOG2_E, form.rounder + form.bias)
    k = shifted - (form.rounder + form.bias)
    r = _fma(k, -form.ln2_high, x)
    r = _fma(k, -form.ln2_low, r) if tail is None else r + _fma(k, -form.ln2_low, tail)
    return _fma(r * r, _polynomial(r, form.exp), r), _to_bits(shifted)


def _scaled(e: _Lanes, k: _Lanes) -> _Lanes:
    """(1 + e) 2^k, from `_exp_parts`."""
    scale = _from_bits(k << _format_of(e).fraction_bits)
    return _fma(e, scale, scale)


def _scaled_at_edges(x: _Lanes, e: _Lanes, k: _Lanes) -> _Lanes:
    """2^k is split into two factors, so that the product underflows and overflows as it should."""
    size, bias = _DOUBLE_FORMAT.fraction_bits, _DOUBLE_FORMAT.bias
    half = (k + bias) >> 1
    value = (1.0 + e) * _from_bits(half << size) * _from_bits((k + bias - half) << size)
    return _where(x > _OUT_OF_RANGE, _inf, _where(x < -_OUT_OF_RANGE, 0.0, value))


@_out_of_line
def _exp_at_edges(x: _Lanes) -> _Lanes:
    return _scaled_at_edges(x, *_exp_parts(x))


def _is_extreme(power: _Lanes) -> _Lanes:
    return ~(_abs(power) < _format_of(power).largest_power)


@_shared
def _exp_factors(x: _Lanes) -> list[_Lanes]:
    """(e, s) with exp(x) = (1 + e) s. At the edges e is negligible, but not 0, since s may be infinite."""
    _end_stage(in_singles=False)
    e, k = _exp_parts(x)
    scale = _from_bits(k << _format_of(x).fraction_bits)
    return _patched([e, scale], _is_extreme(x), lambda: [1e-30, _exp_at_edges(x)])


@_tabled
def _expm1(x: _Lanes) -> _Lanes:
    e, scale = _exp_factors(x)
    return _fma(e, scale, scale - 1.0)


def _is_special(x: _Operand) -> _Lanes:
    """Zero, negative, subnormal, infinite or NaN."""
    form = _format_of(x)
    smallest_normal = 1 << form.fraction_bits
    normal_count = (2 * form.bias) << form.fraction_bits
    return _to_bits(x) - smallest_normal >= normal_count  # unsigned, so smaller bits wrap round


def _split(x: _Operand) -> tuple[_Lanes, _Lanes]:
    """(k, f) with x = 2^k (1 + f) and 1 + f between sqrt(1/2) and sqrt(2), for a normal x."""
    form = _format_of(x)
    size, bias = form.fraction_bits, form.bias
    bits = _to_bits(x) + ((bias << size) - form.root_half)
    # The exponent becomes a real by way of the low bits of 2^size.
    k = _from_bits((bits >> size) | ((bias + size) << size)) - (2.0**size + bias)
    fraction = bits & ((1 << size) - 1)
    return k, _from_bits(fraction + form.root_half) - 1.0


def _split_at_edges(x: _Lanes) -> tuple[_Lanes, _Lanes]:
    """As `_split`, for a subnormal x too."""
    k, f = _split(_where(x < _TINY, x * 2.0**_SUBNORMAL_SHIFT, x))
    return _where(x < _TINY, k - _SUBNORMAL_SHIFT, k), f


def _log_of_parts(k: _Lanes, f: _Lanes) -> _Lanes:
    """log(2^k (1 + f)), by log(1 + f) = 2 atanh(s)."""
    s = f / (2.0 + f)
    _end_stage()
    z = s * s
    series = _fma(z, _polynomial(z, _format_of(f).atanh), -f)
    return _fma(k, _LN_2, _fma(s, series, f))


@_shared
def _log_of_normal(x: _Operand) -> _Lanes:
    """For an x that is not special."""
    value = _log_of_parts(*_split(x))
    _end_stage()
    return value


@_out_of_line
def _log_at_edges(x: _Lanes) -> _Lanes:
    value = _where(x < _inf, _log_of_parts(*_split_at_edges(x)), x)
    return _where(x > 0.0, value, _where(x == 0.0, -_inf, _nan))


@_tabled
def _log(x: _Lanes) -> _Lanes:
    return _where_rarely(_log_of_normal(x), _is_special(x), lambda: _log_at_edges(x))


def _times_log(y: _Operand, k: _Lanes, f: _Lanes) -> tuple[_Lanes, _Lanes]:
    """y log(2^k (1 + f)) as the sum of two doubles."""
    ln2_high, ln2_low = _DOUBLE_FORMAT.ln2_high, _DOUBLE_FORMAT.ln2_low
    s = f / (2.0 + f)
    z = s * s
    lost = _fma(-s, f, _fma(-2.0, s, f))  # what the division rounded away
    high = _fma(k, ln2_high, s + s)
    low = _fma(lost, (1.0 - s) + z, _fma(k, ln2_low, _fma(k, ln2_high, -high) + (s + s)))
    low = _fma(s * z, _polynomial(z, _DOUBLE_FORMAT.atanh), low)
    product = _fma(y, low, y * high)
    tail = _fma(y, low, _fma(y, high, -product))
    _end_stage()
    return product, tail


@_out_of_line
def _pow_at_edges(x: _Lanes, y: _Lanes) -> _Lanes:
    power, tail = _times_log(y, *_split_at_edges(_abs(x)))
    rough = y * _log_at_edges(_abs(x))
    size = _where(rough == rough, _scaled_at_edges(rough, *_exp_parts(power, tail)), _nan)
    sign = _where(_floor(y) == y, _where(_floor(0.5 * y) == 0.5 * y, 1.0, -1.0), _nan)
    is_one = ((y == 0.0) & (x == x)) | ((y == y) & (x == 1.0))
    return _where(is_one, 1.0, _where(x < 0.0, sign * size, size))


def _sum_of_parts(parts: list[tuple[_Lanes, _Lanes]]) -> tuple[_Lanes, _Lanes, _Lanes]:
    """Add terms that have tails, by Knuth's two-sum: the total, its tail, and the sum of their sizes."""
    (total, tail), *others = parts
    size = _abs(total)
    for term, its_tail in others:
        before = total
        total = total + term
        size = size + _abs(term)
        added = total - before
        tail = ((before - (total - added)) + (term - added)) + (tail + its_tail)
    return total, tail, size


def _product_of_powers(*pairs: tuple[_Operand, _Operand]) -> _Lanes:
    """The product of x^y over the pairs, as one exponential of the sum of y log x.

    That sum is kept to twice the precision, except in singles and with `plain_powers`.
    """
    operands = [x for pair in pairs for x in pair]
    element = _element_of(*operands)
    bases = [_converted(x, element) for x, _ in pairs]
    exponents = [y for _, y in pairs]
    tail = None
    if _Trace.plain_powers or element == _SINGLE:
        terms = [y * _log_of_normal(x) for x, y in zip(bases, exponents, strict=True)]
        power = size = _reduce(_Lanes.__add__, terms)
    else:
        parts = [_times_log(y, *_split(x)) for x, y in zip(bases, exponents, strict=True)]
        power, tail, size = _sum_of_parts(parts)

    @_in_doubles
    def at_edges(*values: _Operand) -> _Lanes:
        return _reduce(_Lanes.__mul__, map(_pow_at_edges, values[::2], values[1::2]))

    value = _scaled(*_exp_parts(power, tail))
    rare = _any_of(map(_is_special, bases)) | _is_extreme(size)
    value = _where_rarely(value, rare, lambda: at_edges(*operands))
    _end_stage(in_singles=False)
    return value


@_tabled
def _pow(x: _Operand, y: _Operand) -> _Lanes:
    """x^y. A negative x needs a whole y, and NaN in either gives NaN."""
    return _product_of_powers((x, y))


# --------------------------------------------------------------------------------------------------
# The functions of the formula language, on lanes, beyond those of `exponentials`.

def _exprel(x: _Lanes) -> _Lanes:
    """(exp(x) - 1)/x."""
    return _where(x == 0.0, 1.0, _expm1(x) / x)


@_tabled
def _powm1(x: _Operand, y: _Operand) -> _Lanes:
    """x^y - 1."""
    x = _lift(x)
    return _where_rarely(_expm1(y * _log(x)), ~(x > 0.0), lambda: _pow_at_edges(x, y) - 1.0)


# --------------------------------------------------------------------------------------------------
# The functions of formulas in decimals, at the precision of the context, which has no traps.

_MOST_EXTRA_DIGITS = 1000


def _digits_for(x: _Decimal) -> int:
    """The precision at which 1 + x keeps all the digits of a small x."""
    return _decimal_context().prec + min(max(0, -x.adjusted()), _MOST_EXTRA_DIGITS)


def _decimal_expm1(x: _Decimal) -> _Decimal:
    with _local_context(prec=_digits_for(x)):
        return x.exp() - 1


def _decimal_exprel(x: _Decimal) -> _Decimal:
    return _decimal_expm1(x) / x if x else _Decimal(1)


def _decimal_pow(x: _Decimal, y: _Decimal) -> _Decimal:
    return x**y if y or x.is_nan() else _Decimal(1)


def _decimal_powm1(x: _Decimal, y: _Decimal) -> _Decimal:
    return _decimal_expm1(y * x.ln()) if x > 0 else _decimal_pow(x, y) - 1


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


_IN_DECIMALS = {
    '_log': _decimal.Decimal.ln,
    '_sqrt': _decimal.Decimal.sqrt,
    '_pow': _decimal_pow,
    '_exprel': _decimal_exprel,
    '_powm1': _decimal_powm1,
}
_evaluate = _evaluate_on_lanes
