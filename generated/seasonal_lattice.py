"""The model seasonal_lattice: Predators A and prey B on a lattice whose capacity switches.

    on a square torus, where ' marks a neighbouring site, and whose side is L
    A + B' -> A + A' with the probability lambda
    A -> nothing with the probability mu
    B -> B + B' with the probability sigma
    nothing enters a full site, an excess stays, and the capacity is K
    K follows square(low = K_low, high = K_high, low_time = T_k*low_share, high_time = T_k*(1 -
        low_share))

Generated from derivations/seasonal.py by `make regenerate`. Do not edit it.

It needs only NumPy and Numba. Its functions are simulate.
"""

from math import inf as _inf

FORMAT_VERSION = 1
VARIABLES = ('A', 'B', 'K')
STATES = ('A', 'B')
PARAMETERS = {
    'sigma': 0.1,
    'mu': 0.1,
    'lambda': 0.1,
    'K_low': 1.0,
    'K_high': 10.0,
    'T_k': 100.0,
    'low_share': 0.5,
    'L': 256.0,
}
BOUNDS = {
    'sigma': (0.0, 1.0),
    'mu': (0.0, 1.0),
    'lambda': (0.0, 1.0),
    'K_low': (0.0, _inf),
    'K_high': (0.0, _inf),
    'T_k': (0.0, _inf),
    'low_share': (0.0, 1.0),
    'L': (2.0, _inf),
}
METHODS = {'random_sequential': 1.0}
_FINGERPRINT = '53cb4e0ac95062a7d26b4233'
_INITIAL = (0.5, 0.5)


class _Model:
    """The model, as the solvers below see it."""

    @staticmethod
    def settings(t, _variables, _constants):
        """The size, the capacity, and each rule's probability."""
        A, B, K = _variables
        sigma, mu, lambda_, K_low, K_high, T_k, low_share, L, _c0, _T_k_times_low_share = _constants
        return (L, K, lambda_, mu, sigma)

    @staticmethod
    def known_values(t, _constants):
        """The drivers that are known in advance, at a time."""
        sigma, mu, lambda_, K_low, K_high, T_k, low_share, L, _c0, _T_k_times_low_share = _constants
        return (_choose(_less(_mod(t, _c0), _T_k_times_low_share), K_low, K_high),)

    @staticmethod
    def attempts(_cells, _picks, _draws, _thresholds, _room, _wanted, _totals, _occupied):
        """Up to `_wanted` attempts; a pick of an empty site is none."""
        _done = 0
        _fired0 = 0
        _fired1 = 0
        _fired2 = 0
        for _pick in _each(_BATCH):
            _here, _there = _sites(_picks, _pick, _occupied, 2)
            A = _int(_cells[_here])
            B = _int(_cells[_here + 1])
            _near_A = _int(_cells[_there])
            _near_B = _int(_cells[_there + 1])
            _done += A + B > 0
            # predation
            _n = _successes(_near_B*(A >= 1), _draws, _thresholds, 0, _pick)
            _near_A += _n
            _near_B -= _n
            _fired0 += _n
            # death
            _n = _int((A >= 1) & _happens(_draws, _thresholds, 1, _pick))
            A -= _n
            _fired1 += _n
            # birth
            _n = (
                _int((B >= 1) & (_room > _near_A + _near_B) & _happens(_draws, _thresholds, 2,
                _pick))
            )
            _near_B += _n
            _fired2 += _n
            _cells[_here] = A
            _cells[_there] = _near_A
            _cells[_there + 1] = _near_B
            _list_site(_occupied, _there, _near_A + _near_B, 2)
            if _done == _wanted:
                break
        _totals[0] += _fired0
        _totals[1] -= _fired0
        _totals[0] -= _fired1
        _totals[1] += _fired2
        return _done

    @staticmethod
    def can_fire(_totals, _full):
        """False if each rule lacks a species, or lacks room while every site is `_full`."""
        if (_totals[0] > 0) & (_totals[1] > 0):
            return True
        if _totals[0] > 0:
            return True
        if (_totals[1] > 0) & (_full == 0):
            return True
        return False

    @staticmethod
    def prepare(_parameters):
        """The parameters, and the parts of the formulas that hold nothing else."""
        sigma, mu, lambda_, K_low, K_high, T_k, low_share, L = _parameters
        _c0 = T_k*low_share + T_k*(1 - low_share)
        _T_k_times_low_share = T_k*low_share
        return (sigma, mu, lambda_, K_low, K_high, T_k, low_share, L, _c0, _T_k_times_low_share)

    states = 2  # the number of states
    drivers = 0  # the number of random drivers
    known_drivers = 1  # the number of drivers that are known in advance
    held = 1  # the number of values that only switches change; known drivers first
    parameters = 8  # the number of parameters
    constants = 10  # the number of values that `prepare` returns
    recorded = 0  # the number of formulas that are recorded
    observed = ()  # the law of each observation
    drawn = ()  # the law of each draw
    in_whole_steps = True  # whether time moves in steps of 1
    rules = 3  # the number of rules
    gain = 1  # the most individuals that one rule adds to a site
    removes_excess = False  # whether a site is thinned when the capacity falls


def simulate(
    times,
    *,
    paths=1,
    seed=0,
    parameters=None,
    initial=None,
    dt=None,
    method="random_sequential",
    max_events=1e9,
    precision="double",
):
    """Paths from t = 0, as a dictionary with an array (path, time) for each of VARIABLES.

    `parameters` and `initial` are dictionaries that override the model's values. METHODS gives
    each method's default dt, which suits the model's own values: halve it to check a result.
    Path i depends only on the seed and i, and at the same dt equals that of popnoise.simulate.
    `precision="single"` is faster, and warns where 32 bits do not suffice.
    """
    return _simulate(globals(), **locals())


def _requirements(sigma, mu, lambda_, K_low, K_high, T_k, low_share, L):
    """What the drivers and the schedules ask of the parameters."""
    return (T_k*low_share > 0, T_k*(1 - low_share) > 0)


def _allowed(sigma, mu, lambda_, K_low, K_high, T_k, low_share, L):
    """A value to evaluate under the requirements."""
    return 1


# ==================================================================================================
# The rest is support code: the parts of popnoise's kernels that this model uses.

import decimal as _decimal
import operator as _operators
import sys as _sys
from collections import Counter as _Counter
from collections.abc import Callable as _Callable
from collections.abc import Collection as _Collection
from collections.abc import Iterable as _Iterable
from collections.abc import Iterator as _Iterator
from collections.abc import Mapping as _Mapping
from collections.abc import Sequence as _Sequence
from contextlib import contextmanager as _contextmanager
from contextlib import suppress as _suppress
from copy import deepcopy as _deepcopy
from enum import IntEnum as _IntEnum
from functools import cache as _cache
from functools import partial as _partial
from functools import reduce as _reduce
from functools import wraps as _wraps
from math import nan as _nan
from math import pi as _pi
from sys import float_info as _float_info
from threading import local as _local
from types import FunctionType as _FunctionType
from typing import Any as _Any
from typing import NamedTuple as _NamedTuple
from typing import Protocol as _Protocol
from typing import TypeAlias as _TypeAlias
from typing import TypeVar as _TypeVar
from typing import overload as _overload
from warnings import warn as _warn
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


def _from_library(name: str, *values: _Operand) -> _Lanes:
    """A function of the C library, one lane at a time."""
    builder = _Trace.builder
    result = _raw(0.0, _REAL)
    for lane in map(_INDEX, range(_Trace.width)):
        value = _call(name, *(builder.extract_element(_raw(x, _REAL), lane) for x in values))
        result = builder.insert_element(result, value, lane)
    return _converted(_Lanes(result), _element_of(*values))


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

_LN_2 = 0.6931471805599453


def _split(x: _Operand) -> tuple[_Lanes, _Lanes]:
    """(k, f) with x = 2^k (1 + f) and 1 + f between sqrt(1/2) and sqrt(2), for a normal x."""
    form = _format_of(x)
    size, bias = form.fraction_bits, form.bias
    bits = _to_bits(x) + ((bias << size) - form.root_half)
    # The exponent becomes a real by way of the low bits of 2^size.
    k = _from_bits((bits >> size) | ((bias + size) << size)) - (2.0**size + bias)
    fraction = bits & ((1 << size) - 1)
    return k, _from_bits(fraction + form.root_half) - 1.0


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


# --------------------------------------------------------------------------------------------------
# The functions of the formula language, on lanes, beyond those of `exponentials`.

_LARGEST_EXACT_QUOTIENT = 2.0**50  # and the remainders of larger quotients


def _sin_cos_near_zero(r: _Lanes) -> tuple[_Lanes, _Lanes]:
    z = r * r
    form = _format_of(r)
    return _fma(r * z, _polynomial(z, form.sin), r), _fma(z, _polynomial(z, form.cos), 1.0)


@_in_doubles
def _mod(x: _Operand, y: _Operand) -> _Lanes:
    """The remainder, with the sign of y."""
    whole = _floor(_lift(x) / y)
    rest = _fma(-whole, y, x)
    is_huge = _abs(whole) > _LARGEST_EXACT_QUOTIENT
    rest = _where_rarely(rest, is_huge, lambda: _from_library("fmod", x, y))
    return _where(rest * _copysign(1.0, y) < 0.0, rest + y, rest)


def _less(a: _Operand, b: _Operand) -> _Lanes:
    """1 or 0, and NaN for NaN, like the other comparisons."""
    return _where(_lift(a) < b, 1.0, _where(_lift(a) >= b, 0.0, _nan))


def _choose(test: _Lanes, a: _Operand, b: _Operand) -> _Lanes:
    """a where the test is not 0, b where it is, and NaN where it is NaN."""
    return _where(test == 0.0, b, _where(test == test, a, test))


# --------------------------------------------------------------------------------------------------
# The codes that compiled code and its callers share. Stores hold them, so the numbers are fixed.

class _Failure(_IntEnum):
    """Why a path ended. BAD_PROPENSITY and BAD_COUNT rise by twice the number of their subject,
    and ENDLESS_EVENT falls by the number of its event.
    """

    NONE = 0
    NOT_FINITE = 1
    OVER_BUDGET = 2
    BAD_PROPENSITY = 3
    BAD_COUNT = 4
    STIFF = -1
    EXPLODED = -2
    AT_THRESHOLD = -3
    ENDLESS_EVENT = -1000


class _Diagnostic(_IntEnum):
    """What is reported of each path, by column."""

    FAILED_AT = 0
    CAUSE = 1
    ALERTS = 2
    EVENTS = 3
    LAST_EVENT_AT = 4


class _Alert(_IntEnum):
    """What may have spoilt a path that went on. Those of one path are added up."""

    OVERSHOT = 1
    UNDERFLOW = 2
    ROUNDING = 4


class _Boundary(_IntEnum):
    """What zero is to a state: no boundary, or one that it can or cannot reach, in Feller's terms."""

    NONE = -1
    ATTAINABLE = 0
    UNATTAINABLE = 1


class _Coupling(_IntEnum):
    """A coarse run adds up the noise that a fine run, from the same seed, takes in two half steps."""

    NONE = 0
    COARSE = 1
    FINE = 2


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

_Flags = _NDArray[_np.bool_]
_Floats = _NDArray[_np.float64]
_Integers = _NDArray[_np.int64]
_Words = _NDArray[_np.uint64]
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


def _trace(method: _Any, width: int, rows: _Rows, *others: _Code) -> _Lanes | None:
    return method(rows, *others)


def _on_rows(method: _Any, width: int, stride: int, staged: bool = False) -> str:
    """A solver's method as an operation. Its first argument is an array of rows."""

    def operation(start: _Code, *others: _Code) -> _Lanes | None:
        return _trace(method, width, _Rows(start, stride), *others)

    name = f"{type(method.__self__).__name__}.{method.__name__} of {stride}"
    return _register(name, operation, width, staged)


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
# Random numbers: each path owns a xoshiro256++ stream (Blackman and Vigna 2021).

_STREAM_ROWS = 4  # a path's first rows hold the state of its stream
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_SINGLE_ONE = 0x3F800000


def _key(seed: int) -> _Words:
    return _np.random.SeedSequence(seed).generate_state(_STREAM_ROWS, _np.uint64).view(_np.uint64)


def _scrambled(z: _Lanes) -> _Lanes:
    """SplitMix64's output function (Steele, Lea and Flood 2014). It is one to one."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def _start_stream(rows: _Rows) -> None:
    """The rows come holding key + path * stride, so no two paths get the same state."""
    for word in range(_STREAM_ROWS):
        rows[word] = _from_bits(_scrambled(_to_bits(rows[word])))


def _random_bits(rows: _Rows, count: int) -> list[_Lanes]:
    a, b, c, d = (_to_bits(rows[word]) for word in range(_STREAM_ROWS))
    words = []
    for _ in range(count):
        total = a + d
        words.append(((total << 23) | (total >> 41)) + a)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)
    rows[0], rows[1], rows[2], rows[3] = map(_from_bits, (a, b, c, d))
    return words


def _uniform(bits: _Lanes) -> _Lanes:
    """The top 52 bits as a number strictly between 0 and 1."""
    return _from_bits((bits >> 12) | _BITS_OF_ONE) - (1.0 - 2.0**-53)


def _log_uniform(bits: _Lanes) -> _Lanes:
    return _log_of_normal(_uniform(bits))


def _low_half(bits: _Lanes) -> _Lanes:
    return _Lanes(_Trace.builder.trunc(bits.raw, _vector(_INDEX)))


def _two_normals(rows: _Rows) -> tuple[_Lanes, _Lanes]:
    """Box-Muller. The angle is drawn in one quadrant; two spare bits, for sign and swap, give the rest."""
    if _Trace.real == _REAL:
        for_radius, for_angle = _random_bits(rows, 2)
        _end_stage()
        square = -2.0 * _log_uniform(for_radius)
        angle = (_uniform(for_angle) - 0.5) * (_pi / 2)
        sign = for_angle << 63
    else:
        (word,) = _random_bits(rows, 1)
        # Its top 40 bits make the radius, as a double first, so that the tails keep their digits.
        fine = _from_bits(((word >> 12) & 0xFFFFFFFFFF000) | _BITS_OF_ONE) - (1.0 - 2.0**-41)
        for_angle = _low_half(word)
        square = -2.0 * _log_of_normal(_converted(fine, _SINGLE))
        one_to_two = _from_bits(((for_angle >> 1) & 0x7FFFFE) | (_BITS_OF_SINGLE_ONE + 1))
        angle = (one_to_two - 1.5) * (_pi / 2)
        sign = for_angle << 31
    radius = _from_bits(_to_bits(_sqrt(square)) ^ sign)
    sin, cos = _sin_cos_near_zero(angle)
    swap = (for_angle & 2) == 0
    return radius * _where(swap, sin, cos), radius * _where(swap, cos, sin)


def _normals(rows: _Rows, count: int) -> list[_Lanes]:
    return [z for _ in range(0, count, 2) for z in _two_normals(rows)][:count]


# --------------------------------------------------------------------------------------------------
# Picks of a site and a neighbour, and the probabilities of a lattice's rules, for a batch at a time.
#
# Draws and thresholds are whole numbers below 2^31. While few sites are occupied, picks come from a list
# that holds them all: as an empty pick never counts, the process is the same.

_inline = _numba.extending.register_jitable(_nrt=False, forceinline=True, error_model="numpy")
# Under names that no species can have.
_int: _Callable[[_Any], int] = _np.int64  # type: ignore[assignment]
_word = _np.uint64
_each = range
_Pointer = _NDArray[_Any]  # to the data of an array; compiled code indexes it alike
_BATCH = 256  # picks that are drawn at once
_TRIES = 16  # the most that one row of thresholds settles at once
_THRESHOLDS_PER_RULE = (_TRIES + 1) * _TRIES  # a row for each number of tries, from 0
# The head of `occupied`; the list follows, and then a mark for each site that is in it. The list
# holds a site as y << 16 | x. Its length is 0 while it is not in use.
_LENGTH, _SIDE, _LIST = range(3)


@_intrinsic
def _pointer(_: _Code, array: _Code) -> _Code:
    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> _Code:
        return context.make_array(array)(context, builder, values[0]).data

    return _numba.types.CPointer(array.dtype)(array), emit


@_intrinsic
def _prefetch(_: _Code, cells: _Code, place: _Code) -> _Code:
    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> None:
        start, offset = values
        address = builder.bitcast(builder.gep(start, [offset]), _cgutils.voidptr_t)
        kind = _ir.FunctionType(_ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        fetch = _cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading = _INDEX(0)
        all_cache_levels = _INDEX(3)
        data_cache = _INDEX(1)
        builder.call(fetch, [address, for_reading, all_cache_levels, data_cache])

    return _numba.none(cells, _numba.int64), emit


@_intrinsic
def _count_above(_: _Code, thresholds: _Code, first: _Code, draw: _Code) -> _Code:
    """How many of a row of thresholds exceed a draw, in one vector comparison."""

    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> _Code:
        kind = _ir.VectorType(_INDEX, _TRIES)
        start, offset, drawn = values
        address = builder.bitcast(builder.gep(start, [offset]), kind.as_pointer())
        row = builder.load(address, align=4)
        one = builder.insert_element(kind(None), builder.trunc(drawn, _INDEX), _INDEX(0))
        above = builder.icmp_unsigned(">", row, builder.shuffle_vector(one, one, kind(None)))
        return builder.ctpop(builder.zext(builder.bitcast(above, _ir.IntType(_TRIES)), _WORD))

    return _numba.int64(thresholds, _numba.int64, _numba.int64), emit


@_inline
def _set_tails(thresholds: _Pointer, rule: int, probability: float, tails: _Pointer) -> None:
    """Entry j of row n is the probability of over j successes in n tries. `tails` is scratch space."""
    for j in range(_TRIES):
        tails[j] = 0.0
    for n in range(1, _TRIES + 1):
        for j in range(n - 1, -1, -1):
            tails[j] += probability * ((tails[j - 1] if j else 1.0) - tails[j])
            thresholds[rule * _THRESHOLDS_PER_RULE + n * _TRIES + j] = round(tails[j] * 2.0**31)


@_inline
def _draw(draws: _Pointer, rule: int, pick: int) -> int:
    """A rule's 31 random bits. The first two batches of `draws` are the words that pick the sites."""
    return _int(draws[(2 + rule) * _BATCH + pick]) >> 1


@_inline
def _happens(draws: _Pointer, thresholds: _Pointer, rule: int, pick: int) -> bool:
    return _draw(draws, rule, pick) < _int(thresholds[rule * _THRESHOLDS_PER_RULE + _TRIES])


@_inline
def _successes(tries: int, draws: _Pointer, thresholds: _Pointer, rule: int, pick: int) -> int:
    """A binomial count. Very many tries take more draws, from a SplitMix64 stream."""
    count = 0
    draw = _draw(draws, rule, pick)
    first_row = rule * _THRESHOLDS_PER_RULE
    if tries > _TRIES:
        stream = (
            _word(draws[2 * pick]) << _word(32)
            ^ _word(draws[2 * pick + 1])
            ^ _word(draw) << _word(16)
        )
        while tries > _TRIES:
            stream += _word(0x9E3779B97F4A7C15)
            z = (stream ^ stream >> _word(30)) * _word(0xBF58476D1CE4E5B9)
            z = (z ^ z >> _word(27)) * _word(0x94D049BB133111EB)
            count += _count_above(thresholds, first_row + _TRIES * _TRIES, _int(z >> _word(33)))
            tries -= _TRIES
    return count + _count_above(thresholds, first_row + tries * _TRIES, draw)


@_inline
def _neighbour(x: int, y: int, way: int, side: int) -> int:
    """The number of a neighbouring site. Bit 0 of `way` gives the axis, and bit 1 the direction."""
    step = (way & 2) - 1
    x = x + (0 if way & 1 else step)
    y = y + (step if way & 1 else 0)
    if x < 0:
        x = side - 1
    elif x == side:
        x = 0
    if y < 0:
        y = side - 1
    elif y == side:
        y = 0
    return y * side + x


@_inline
def _pick_anywhere(picks: _Pointer, words: _Pointer, side: int, species: int) -> None:
    """Fill `picks` with where the counts of a batch of sites begin, and then those of their neighbours.

    From its low end, a word has 2 bits for the neighbour, 31 for x and 31 for y.
    """
    for pick in range(_BATCH):
        word = _int(words[pick])
        x = ((word >> 2 & 0x7FFFFFFF) * side) >> 31
        y = ((word >> 33 & 0x7FFFFFFF) * side) >> 31
        picks[pick] = (y * side + x) * species
        picks[_BATCH + pick] = _neighbour(x, y, word & 3, side) * species


@_inline
def _sites(picks: _Pointer, pick: int, occupied: _Pointer | None, species: int) -> tuple[int, int]:
    """Where the counts of the picked site and its neighbour begin.

    Without a list, `occupied` is None and `_pick_anywhere` has filled `picks`. With one, `picks` are
    random words, whose top 53 bits choose a place in it.
    """
    if occupied is None:
        return _int(picks[pick]), _int(picks[_BATCH + pick])
    word = _int(picks[pick])
    side = _int(occupied[_SIDE])
    uniform = _np.float64(word >> 11 & 0x1FFFFFFFFFFFFF) * 2.0**-53
    entry = _int(occupied[_LIST + _int(uniform * occupied[_LENGTH])])
    x = entry & 0xFFFF
    y = entry >> 16
    return (y * side + x) * species, _neighbour(x, y, word & 3, side) * species


@_inline
def _list_site(occupied: _Pointer | None, start: int, count: int, species: int) -> None:
    """Add the site whose counts begin at `start` to the list, if it has individuals and is not there."""
    if occupied is not None:
        side = _int(occupied[_SIDE])
        site = _int(_word(start) // _word(species))
        mark = _LIST + side * side + site
        if (count > 0) & (occupied[mark] == 0):
            occupied[_LIST + occupied[_LENGTH]] = site // side << 16 | site % side
            occupied[mark] = 1
            occupied[_LENGTH] += 1


@_inline
def _refresh_list(occupied: _Pointer, cells: _Pointer, species: int) -> None:
    """Drop the sites that have emptied; with no list yet, look at them all."""
    side = _int(occupied[_SIDE])
    length = _int(occupied[_LENGTH])
    occupied[_LENGTH] = 0
    for place in range(length or side * side):
        entry = _int(occupied[_LIST + place])
        site = (entry >> 16) * side + (entry & 0xFFFF) if length else place
        count = 0
        for k in range(species):
            count += _int(cells[site * species + k])
        occupied[_LIST + side * side + site] = 0
        _list_site(occupied, site * species, count, species)


@_inline
def _least_total(cells: _Pointer, sites: int, species: int) -> int:
    """The fewest individuals on any site."""
    least = 1 << 40  # more than a site can hold
    for site in range(sites):
        count = 0
        for k in range(species):
            count += _int(cells[site * species + k])
        least = min(least, count)
    return least


# --------------------------------------------------------------------------------------------------
# What a solver may ask of `_Model`. Each kind of model has the members that it needs.

_Result = _TypeVar("_Result")
_Vector = _Sequence[_Operand]
# Of the time, the variables (states, drivers, held values, draws) and the constants.
_Function = _Callable[[_Lanes, _Sequence[_Lanes], _Sequence[_Lanes]], _Result]


class _Equations(_Protocol):
    states: int
    drivers: int  # the random ones
    held: int  # values that are constant between switches
    known_drivers: int  # the first of those are the drivers that are known in advance
    parameters: int
    constants: int
    recorded: int
    observed: _Sequence[str]  # the kind of each observation's law
    in_whole_steps: bool
    drawn: _Sequence[str]
    prepare: _Callable[[_Sequence[_Lanes]], _Vector]
    known_values: _Callable[[_Lanes, _Sequence[_Lanes]], _Vector]
    at_zero: _Callable[[_Sequence[_Lanes]], _Sequence[_Vector]]
    # The Kalman filter
    variables: int
    update: _Function[_Vector]
    changes: _Sequence[dict[int, float]]
    # Lattices
    rules: int
    gain: int  # the most that one rule adds to a site
    removes_excess: bool
    settings: _Function[_Vector]
    attempts: _Callable[..., int]
    can_fire: _Callable[..., bool]


# --------------------------------------------------------------------------------------------------
# What every solver shares: the rows that hold a path's state, its start, and the drivers.

# The rows of the random stream come first, then a path's diagnostics, and then its clock.
_DIAGNOSTICS = range(_STREAM_ROWS, _STREAM_ROWS + len(_Diagnostic))
_TIME, _STEP, _LONGEST_STEP = range(9, 12)  # the longest step is the caller's dt
# The times of the next output, stop and switch, and the time until which the state is known to hold.
_TARGET, _STOP, _SWITCH, _REACHED = range(12, 16)
_WORK, _PAUSE, _BUDGET = range(16, 19)  # steps or events: so far, at the next check, and at most
_COUPLING = 19
_LARGEST = _float_info.max
_RETAINED = 1 / 16  # of a state that cannot reach zero, after a step that overshoots it


class _Solver:
    """A method applied to a model. Its operations are traced once, into the loop that runs them.

    After `start`, a solver in lockstep takes `prepare`, `draw` and `step`; any other takes
    `arrive`, `depart` and `proceed`.
    """

    in_lockstep = False  # whether all paths take the same steps
    has_lanes = True
    has_single = False  # whether it has a version in 32 bits
    is_single = False
    has_passage_clock = True  # whether it draws passages of a threshold between its steps
    can_overshoot = False  # whether a step can pass a zero that the equations cannot
    whole_states: _Collection[int] = ()  # in which an event leaves no part of an individual

    def __init__(self, model: _Equations) -> None:
        self.model = model
        self.size = _COUPLING + 1
        self.states = self.reserve(model.states)
        self.drivers = self.reserve(model.drivers)
        self.held = self.reserve(model.held)
        self.drawn = self.reserve(len(model.drawn))
        self.variables = range(self.states.start, self.drawn.stop)
        self.initial = self.reserve(model.states)
        self.parameters = self.reserve(model.parameters)
        self.boundaries = self.reserve(model.states)  # each a `_Boundary`
        self.constants = self.reserve(model.constants)
        self.floors = self.reserve(model.states)
        self.retained = self.reserve(model.states)  # `_RETAINED`, or 0 if zero can be reached
        self.decays = self.reserve(model.drivers)  # the share of the way to the mean, in one step
        self.deviations = self.reserve(model.drivers)  # of the noise of one step

    def width(self) -> int:
        """The lanes in one turn of a stage's loop."""
        if not self.has_lanes:
            return 1
        return _register_bits() // 32 if self.is_single else 8

    def reserve(self, count: int) -> range:
        """Add rows to the state of a path, and return their numbers."""
        self.size += count
        return range(self.size - count, self.size)

    def call(
        self, rows: _Rows, function: _Function[_Result], t: _Lanes, leading: _Vector = ()
    ) -> _Result:
        """One of the model's functions, with these values in place of the first variables."""
        variables = [*map(_lift, leading), *rows[self.variables[len(leading) :]]]
        return function(t, variables, rows[self.constants])

    def start(self, rows: _Rows) -> None:
        _start_stream(rows)
        rows[self.constants] = self.model.prepare(rows[self.parameters])
        rows[self.states] = rows[self.initial]
        rows[_DIAGNOSTICS] = _nan, _Failure.NONE, 0.0, 0.0, 0.0
        for row in _TIME, _STEP, _TARGET, _STOP, _REACHED, _WORK, _PAUSE:
            rows[row] = 0.0
        self.start_bounds(rows)
        rows[_SWITCH] = _inf
        self.start_drivers(rows)

    def start_bounds(self, rows: _Rows) -> None:
        """A floor is declared, or is zero where the equations cannot cross that, at these parameters."""
        model = self.model
        starts = rows[self.initial]
        margins: _Sequence[_Vector] = [(-1, -1)] * len(starts)  # negative: nothing is proved
        if self.can_overshoot:
            margins = model.at_zero(rows[self.parameters])
        pairs = zip(starts, margins, strict=True)
        nonnegative = [(x >= 0.0) & (_lift(of_crossing) >= 0.0) for x, (of_crossing, _) in pairs]
        for k, (_, of_reaching) in enumerate(margins):
            has_floor = nonnegative[k]
            if hasattr(model, "has_floor"):  # a network has its own rule
                has_floor = model.has_floor(k, nonnegative[k])
            floor = _where(has_floor, 0.0, -_LARGEST)
            unattainable = nonnegative[k] & (_lift(of_reaching) >= 0.0)
            is_bounded = floor > -_LARGEST
            kind = _where(nonnegative[k], _Boundary.ATTAINABLE, _Boundary.NONE)
            kind = _where(is_bounded, _Boundary.ATTAINABLE, kind)
            kind = _where(unattainable, _Boundary.UNATTAINABLE, kind)
            rows[self.floors[k]] = floor
            rows[self.boundaries[k]] = kind
            rows[self.retained[k]] = _where(unattainable & (floor == 0.0), _RETAINED, 0.0)

    def prepare(self, rows: _Rows) -> None:
        """Compute what depends on the length of the step."""
        raise NotImplementedError

    def draw(self, rows: _Rows) -> None:
        """Draw the random numbers for the next steps."""
        raise NotImplementedError

    def driver_laws(self, rows: _Rows) -> list[list[_Lanes]]:
        return []

    def start_drivers(self, rows: _Rows) -> None:
        """Draw each Ornstein-Uhlenbeck driver from its stationary law."""
        draws = zip(self.driver_laws(rows), _normals(rows, len(self.drivers)), strict=True)
        rows[self.drivers] = [
            mean + sigma / _sqrt(2.0 * rate) * z for (mean, rate, sigma), z in draws
        ]


# --------------------------------------------------------------------------------------------------
# Random sequential updates. A step has as many attempts as there are individuals at its start.

_STREAMS = 16  # on every machine, so that all give the same replica


class _Lattice(_Solver):
    has_lanes = False

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.settings = self.reserve(2 + model.rules)
        self.side, self.capacity = self.settings[:2]
        self.probabilities = self.settings[2:]
        # A pick takes a word for its sites, and half a word for each rule.
        words_per_pick = 1 + (model.rules + 1) // 2
        self.words = self.reserve(words_per_pick * _BATCH // _STREAMS)

    def prepare(self, rows: _Rows) -> None:
        rows[self.constants] = self.model.prepare(rows[self.parameters])
        rows[self.held] = self.model.known_values(rows[_TIME], rows[self.constants])
        rows[self.settings] = self.call(rows, self.model.settings, rows[_TIME])

    def draw(self, rows: _Rows) -> None:
        rows[self.words] = map(_from_bits, _random_bits(rows, len(self.words)))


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
# The compiled loop over the steps of one lattice.

_MOST_INDIVIDUALS = 2**31 - 1000  # so that no count of 32 bits can wrap
_ATTEMPTS_AT_ONCE = 4_000_000  # after so many the loop pauses, at the end of a step
_CACHED_BYTES = 400_000  # a larger lattice is fetched ahead of its use
# The list of occupied sites is begun when fewer picks of a batch than the first number find anyone,
# and refreshed when fewer than the second do. It is dropped when it holds over a share of all sites.
_HITS_TO_BEGIN_LIST = _BATCH // 5
_HITS_TO_REFRESH_LIST = _BATCH // 2
_MOST_LISTED_SHARE = 0.45
# Why the loop returns, besides a failure.
_PAUSED = 0
_TOO_NARROW = -101
_CAPACITY_FELL = -102
_attempts: _Callable[..., int]
_can_fire: _Callable[..., bool]


@_cache
def _steps_loop(solver: _Lattice, count_type: str) -> _Callable[..., tuple[int, int]]:
    """For cells whose counts have this type."""
    global _attempts, _can_fire  # Numba's cache would never hit if they were in the closure
    _attempts = _inline(solver.model.attempts)
    _can_fire = _inline(solver.model.can_fire)
    prepare = _on_rows(solver.prepare, 1, _STREAMS)
    draw = _on_rows(solver.draw, _STREAMS, _STREAMS)
    species = solver.model.states
    rules = solver.model.rules
    gain = solver.model.gain
    removes_excess = solver.model.removes_excess
    known_drivers = len(solver.held)
    drivers_at = solver.held.start
    capacity_at = solver.capacity
    probabilities_at = solver.probabilities.start
    words_at = solver.words.start
    largest_count = int(_np.iinfo(count_type).max)

    def run(
        rows: _Floats,
        words: _Integers,
        draws: _Pointer,
        cells: _Pointer,
        occupied: _Pointer,
        thresholds: _Pointer,
        picks: _Pointer,
        last_settings: _Floats,
        totals: _Integers,
        history: _Floats,
        steps: int,
        budget: float,
    ) -> tuple[int, int]:
        """Take up to `steps` steps. Returns how many it took, and why it returns.

        `words` and `draws` are the rows as whole numbers of 64 and 32 bits. `last_settings` has the
        probability for which each rule's thresholds were made, then the room of a site at the last
        step, then scratch space. `history` gets the variables before each step, and after the last.
        """
        side = int(occupied[_SIDE])
        attempts = 0
        # Inner functions take bare pointers.
        lattice = _pointer(cells)
        listed = _pointer(occupied)
        table = _pointer(thresholds)
        counts = _pointer(totals)
        batch = _pointer(words[words_at:])
        halves = _pointer(draws[words_at:])
        for step in range(steps + 1):
            _run(prepare, rows, 0)
            capacity = rows[capacity_at, 0]
            wanted = 0  # attempts: one for each individual
            for k in range(species):
                history[step, k] = totals[k] / (side * side)
                wanted += totals[k]
            for k in range(known_drivers):
                history[step, species + k] = rows[drivers_at + k, 0]

            if not capacity >= 0:
                return step, _Failure.BAD_PROPENSITY.value + 2 * rules
            room = int(_np.ceil(min(capacity, _MOST_INDIVIDUALS)))
            fell = room < last_settings[rules]
            last_settings[rules] = room
            if fell and removes_excess:
                return step, _CAPACITY_FELL
            if step == steps or attempts > _ATTEMPTS_AT_ONCE:
                return step, _PAUSED
            if gain and room + gain > largest_count:
                return step, _TOO_NARROW
            for k in range(rules):
                probability = rows[probabilities_at + k, 0]
                if not 0 <= probability <= 1:
                    return step, _Failure.BAD_PROPENSITY.value + 2 * k
                if probability != last_settings[k]:
                    last_settings[k] = probability
                    _set_tails(table, k, probability, _pointer(last_settings[rules + 1 :]))

            attempts += wanted
            # Skip a step in which no rule can fire. Sites are searched only if their room decides that.
            if not _can_fire(counts, True):
                full = (
                    wanted >= room * side * side
                    and _least_total(lattice, side * side, species) >= room
                )
                if not _can_fire(counts, full):
                    wanted = 0
            while wanted:
                _run(draw, rows, 0)
                if occupied[_LENGTH]:
                    done = _attempts(lattice, batch, halves, table, room, wanted, counts, listed)
                else:
                    picked = _pointer(picks)
                    _pick_anywhere(picked, batch, side, species)
                    if cells.nbytes > _CACHED_BYTES:
                        for k in range(2 * _BATCH):
                            _prefetch(lattice, picked[k])
                    done = _attempts(lattice, picked, halves, table, room, wanted, counts, None)
                wanted -= done
                alive = 0
                for k in range(species):
                    alive += totals[k]
                if alive >= min(budget, _MOST_INDIVIDUALS):
                    return step, _Failure.EXPLODED.value
                if not alive:
                    break
                enough = _HITS_TO_REFRESH_LIST if occupied[_LENGTH] else _HITS_TO_BEGIN_LIST
                if wanted and done < enough:
                    _refresh_list(listed, lattice, species)
            if occupied[_LENGTH] > _MOST_LISTED_SHARE * side * side:
                occupied[_LENGTH] = 0
            rows[_TIME, 0] += 1
        return steps, _PAUSED

    signature = (
        "UniTuple(int64, 2)(float64[:, ::1], int64[:, ::1], uint32[:, ::1], "
        f"{count_type}[:, :, ::1], uint32[::1], uint32[::1], uint32[::1], "
        "float64[::1], int64[::1], float64[:, ::1], int64, float64)"
    )
    return _compiled(run, f"_steps_{count_type}", signature)


# --------------------------------------------------------------------------------------------------
# What turns the formulas below into evaluators.

_Formula = _Callable[..., _Any]
_evaluate: _Formula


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


# --------------------------------------------------------------------------------------------------
# The state of a block of jobs, each a path at a point of a sweep.

_BEFORE_START = -1.0
_ASKED_TO_STOP, _JOBS_DONE = range(2)  # the entries of the array `control`


class _State:
    """`memory` is the simulator's own; it is None until the first advance."""

    def __init__(
        self, seed: int, inputs: _Floats, paths: range, dt: float, budget: float, run_size: int
    ) -> None:
        self.key = _key(seed)
        self.inputs = _np.array(inputs, float)
        self.paths = paths
        self.dt = dt
        self.budget = budget
        self.jobs = len(inputs) * len(paths)
        self.run_size = run_size or self.jobs
        self.diagnostics = _np.zeros((self.jobs, len(_Diagnostic)))
        self.time = 0.0
        self.ended = False
        self.coupling = _Coupling.NONE
        self.precision = "double"
        self.stiff_tolerance: float | None = None  # in place of the implicit method's own
        self.memory: _Any = None
        self.sums: dict[int, _Any] = {}  # the history of each that resets, by its state's number
        self.last_row = _BEFORE_START
        self.is_row: _Flags | None = None  # for each time of the next advance; by default all are
        self.later = _np.zeros(0)  # the times at which paths will go on from a filter

    def copy(self) -> "_State":
        return _deepcopy(self)


# --------------------------------------------------------------------------------------------------
# What every simulator offers, whatever loop it runs.

class _Simulator:
    """Make a state, advance it, read it. A state that was copied goes on as the original would."""

    def __init__(self, solver: _Solver) -> None:
        self.solver = solver
        self.has_lanes = solver.has_lanes
        self.observe: _Callable[[_State, _Floats, _Floats, _Floats], None] | None = None

    def compile(self, run_size: int, precision: str = "double") -> None:
        """Do now what the first advance in a run of so many jobs would do."""

    def start(
        self, seed: int, inputs: _Floats, paths: range, dt: float, budget: float, run_size: int = 0
    ) -> _State:
        """At t = 0. `inputs` has a row for each point: initial states, then parameters."""
        return _State(seed, inputs, paths, dt, budget, run_size)

    def integrate(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        raise NotImplementedError

    def record_variables(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        return self.integrate(state, times, out, offset, control)

    def advance(
        self,
        state: _State,
        times: _Floats,
        out: _Floats | None = None,
        offset: int = 0,
        control: _Floats | None = None,
        last: bool = False,
    ) -> _Floats:
        """Through the times, recording into `out[variable, time, offset + job]`.

        `control[0]` asks it to stop, which ends the state, and `control[1]` counts the jobs done.
        With `last`, the state is not kept for a later advance.
        """
        model = self.solver.model
        times = _np.array(times, float)
        if state.ended or times[0] < state.time:
            raise ValueError(f"the state has ended, or is past t = {times[0]:g}; copy it earlier")
        count = model.states + model.drivers + model.known_drivers
        if out is None:
            out = _np.empty((count + model.recorded + len(model.observed), len(times), state.jobs))
        control = _np.zeros(2) if control is None else control
        state.ended = last
        self.record_variables(state, times, out[:count], offset, control)
        state.time = float(times[-1])
        state.ended = last or bool(control[_ASKED_TO_STOP])
        own = out[:, :, offset : offset + state.jobs]
        if self.observe and not control[_ASKED_TO_STOP]:
            self.observe(state, times, own[:count], own[count + model.recorded :])
        for job in _np.flatnonzero(state.diagnostics[:, _Diagnostic.CAUSE]).tolist():
            failed = times >= state.diagnostics[job, _Diagnostic.FAILED_AT]
            out[:, failed & (times > 0), offset + job] = _np.nan
        return out

    def read(self, state: _State) -> _Floats:
        """The variables at the state's time, as (variable, job)."""
        return self.advance(state, _np.array([state.time]))[:, 0]


# --------------------------------------------------------------------------------------------------
# The replicas of a lattice, and the simulator that advances them.

_STEPS_AT_ONCE = 1024  # in one call of the compiled loop
_PLACED_SINGLY_UP_TO = 4  # individuals per site; more are placed by one multinomial draw


class _Replica:
    """One lattice. `cells[y, x, species]` holds bytes for as long as no count can outgrow one."""

    def __init__(
        self, solver: _Lattice, key: _Words, path: int, values: _Floats, budget: float
    ) -> None:
        self.solver = solver
        model = solver.model
        self.budget = float(budget)
        self.time = 0
        self.failure = 0
        self.random = _np.random.default_rng([*map(int, key), path])
        self.rows = _aligned(solver.size, _STREAMS)
        seeds = self.random.bit_generator.random_raw((_STREAM_ROWS, _STREAMS))
        self.rows[:_STREAM_ROWS] = seeds.view(float)
        self.rows[solver.parameters.start : solver.parameters.stop, 0] = values[model.states :]
        doubles = _aligned(model.rules, _THRESHOLDS_PER_RULE // 2)  # each holds two thresholds
        self.thresholds = doubles.view(_np.uint32).reshape(-1)
        self.picks = _np.zeros(2 * _BATCH, _np.uint32)
        self.last_settings = _np.zeros(model.rules + 1 + _TRIES)  # see `_steps_loop`
        self.totals = _np.zeros(model.states, _np.int64)
        self.history = _np.zeros((_STEPS_AT_ONCE + 1, model.states + model.held))
        # The size is a formula, which the loop computes: so run it for no step, on a single site.
        self.cells: _Pointer = _np.zeros((1, 1, model.states), _np.uint8)
        self.occupied = _np.ones(_LIST, _np.uint32)
        self.take_steps(0)
        self.populate(round(self.rows[solver.side, 0]), densities=values[: model.states])

    def __deepcopy__(self, memo: dict[int, object]) -> "_Replica":
        """A copy shares the solver, and so its compiled loop."""
        copy = object.__new__(_Replica)
        vars(copy).update(_deepcopy(vars(self), {id(self.solver): self.solver}))
        return copy

    def populate(self, side: int, densities: _Floats) -> None:
        self.totals[:] = _np.round(densities * side**2)
        placed = _np.stack([self.scattered(int(total), side**2) for total in self.totals], axis=-1)
        fits_a_byte = placed.sum(axis=-1).max() <= _np.iinfo(_np.uint8).max
        self.cells = placed.astype(_np.uint8 if fits_a_byte else _np.uint32).reshape(side, side, -1)
        self.occupied = _np.zeros(_LIST + 2 * side**2, _np.uint32)
        self.occupied[_SIDE] = side

    def scattered(self, individuals: int, sites: int) -> _Integers:
        """The count on each site, when each individual goes to one at random."""
        if individuals > _PLACED_SINGLY_UP_TO * sites:
            return self.random.multinomial(individuals, _np.full(sites, 1 / sites))
        return _np.bincount(self.random.integers(sites, size=individuals), minlength=sites)

    def take_steps(self, count: int) -> tuple[int, int]:
        """Up to so many. Returns how many were taken, and why the loop returned."""
        loop = _steps_loop(self.solver, self.cells.dtype.name)
        return loop(
            self.rows,
            self.rows.view(_np.int64),
            self.rows.view(_np.uint32),
            self.cells,
            self.occupied,
            self.thresholds,
            self.picks,
            self.last_settings,
            self.totals,
            self.history,
            count,
            self.budget,
        )

    def advance(self, until: int) -> _Floats:
        """Some steps towards a time. Returns the variables from where it began to where it is."""
        taken, reason = self.take_steps(min(until - self.time, _STEPS_AT_ONCE))
        self.time += taken
        if reason == _TOO_NARROW:
            self.cells = self.cells.astype(_np.uint32)
        elif reason == _CAPACITY_FELL:
            room = int(self.last_settings[self.solver.model.rules])
            self.remove_excess(room)
            self.history[taken, : len(self.totals)] = self.totals / len(self.cells) ** 2
        else:
            self.failure = reason
        return self.history[: taken + 1]

    def remove_excess(self, room: int) -> None:
        """Each crowded site keeps a random sample of its individuals."""
        crowded = self.cells.sum(axis=2) > room
        counts = self.cells[crowded].astype(_np.int64)
        others = counts.sum(axis=1)
        left = _np.full(len(counts), room)
        for column in counts.T:
            others -= column
            column[:] = self.random.hypergeometric(column, others, left)
            left -= column
        self.cells[crowded] = counts
        self.totals[:] = self.cells.sum(axis=(0, 1))


class _LatticeSimulator(_Simulator):
    """A state's memory is a replica for each job. The variables are densities."""

    solver: _Lattice

    def integrate(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        state.memory = state.memory or {}
        for job in range(state.jobs):
            replica = state.memory.pop(job, None)
            if replica is None:
                point, path = divmod(job, len(state.paths))
                replica = _Replica(
                    self.solver, state.key, state.paths[path], state.inputs[point], state.budget
                )
            filled = 0
            while filled < len(times) and not (control[_ASKED_TO_STOP] or replica.failure):
                first = replica.time
                history = replica.advance(int(times[-1]))
                reached = int(_np.searchsorted(times, replica.time, "right"))
                rows = times[filled:reached].astype(int) - first
                out[:, filled:reached, offset + job] = history[rows].T
                filled = reached
                control[_JOBS_DONE] = job + replica.time / max(times[-1], 1)
            failed_at = replica.time + 1 if replica.failure else _np.nan
            state.diagnostics[job, _Diagnostic.FAILED_AT] = failed_at
            state.diagnostics[job, _Diagnostic.CAUSE] = replica.failure
            if not state.ended:
                state.memory[job] = replica

    def sites(self, state: _State, job: int) -> _Pointer:
        """The counts (species, y, x) of a replica that has been advanced."""
        replica: _Replica = state.memory[job]
        return _np.moveaxis(replica.cells, -1, 0)


# --------------------------------------------------------------------------------------------------
# Simulation without popnoise installed: the checks and the result of this module's `simulate`.

_Names = dict[str, _Any]  # a module's globals, or the options of a call
_ALERT_MESSAGES = {
    _Alert.OVERSHOT: "a step overshot zero and was cut short; lower dt",
    _Alert.UNDERFLOW: 'a variable underflowed in single precision; use precision="double"',
    _Alert.ROUNDING: 'rounding in single precision spoilt the steps; use precision="double"',
}


def _overridden(defaults: dict[str, float], given: _Mapping[str, float] | None) -> list[float]:
    for name in given or {}:
        if name not in defaults:
            raise ValueError(f"unknown name {name!r}; choose from {', '.join(defaults)}")
    return [float(value) for value in {**defaults, **(given or {})}.values()]


def _checked_step(module: _Names, times: _Floats, options: _Names) -> float:
    method = options["method"]
    if not (_np.isfinite(times).all() and times[0] >= 0 and (_np.diff(times) > 0).all()):
        raise ValueError("the times must rise, from 0 or later; sort them")
    if module["_Model"].in_whole_steps and ((times % 1).any() or options["dt"] not in (None, 1)):
        raise ValueError("this model moves in steps of 1; give whole times and no dt")
    if method not in module["METHODS"]:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(module['METHODS'])}")
    if options["precision"] not in ("double", "single"):
        raise ValueError(f"unknown precision {options['precision']!r}; choose double or single")
    dt = module["METHODS"][method] if options["dt"] is None else options["dt"]
    if not dt > 0 or options["paths"] < 1:
        raise ValueError("dt and paths must be positive")
    return min(dt, times[-1] or 1.0)


def _checked_parameters(module: _Names, options: _Names) -> list[float]:
    parameters = _overridden(module["PARAMETERS"], options["parameters"])
    for name, value in zip(module["PARAMETERS"], parameters, strict=True):
        low, high = module["BOUNDS"].get(name, (-_np.inf, _np.inf))
        if not low <= value <= high:
            raise ValueError(f"{name} = {value} is outside its bounds [{low}, {high}]")
    formulas = module.get("_allowed"), module.get("_requirements")
    if all(formulas) and not _in_decimals(formulas, parameters, 0.0, None):
        raise ValueError("the parameters do not suit a driver or a schedule; see _requirements")
    return parameters


def _checked_start(module: _Names, parameters: list[float], options: _Names) -> list[float]:
    model = module["_Model"]
    names = module["STATES"]
    starts = dict(zip(names, module["_INITIAL"], strict=True))
    for k, name in enumerate(names):
        if starts[name] is None:
            starts[name] = float(_evaluate_on_lanes((module[f"_initial_{k}"],), parameters))
    initial = _overridden(starts, options["initial"])
    if options["method"] in ("exact", "tau_leap"):
        for state in {k for change in model.changes for k in change}:
            if initial[state] < 0 or initial[state] % 1:
                raise ValueError(f"{names[state]} must start at a whole number, 0 or more")
    return initial


def _warn_of_trouble(diagnostics: _Floats, precision: str) -> None:
    failed_at = diagnostics[diagnostics[:, _Diagnostic.CAUSE] != 0, _Diagnostic.FAILED_AT]
    if len(failed_at):
        first = failed_at.min()
        text = f"{len(failed_at)} paths failed, the first at t = {first:g}; they end in NaN"
        if precision == "single":
            text += '; if they overflowed, use precision="double"'
        _warn(text, stacklevel=4)
    for alert, message in _ALERT_MESSAGES.items():
        if (diagnostics[:, _Diagnostic.ALERTS].astype(int) & alert).any():
            _warn(message, stacklevel=4)


def _simulate(module: _Names, times: _ArrayLike, **options: _Any) -> dict[str, _Floats]:
    times = _np.array(times, float, ndmin=1)
    dt = _checked_step(module, times, options)
    parameters = _checked_parameters(module, options)
    inputs = _np.array([[*_checked_start(module, parameters, options), *parameters]])
    simulator = module["_SIMULATORS"][options["method"]]
    paths = range(options["paths"])
    state = simulator.start(options["seed"], inputs, paths, dt, options["max_events"])
    state.precision = options["precision"]
    out = simulator.advance(state, times, last=True)
    _warn_of_trouble(state.diagnostics, state.precision)
    return dict(zip(module["VARIABLES"], out.transpose(0, 2, 1), strict=True))


_SIMULATORS = {'random_sequential': _LatticeSimulator(_Lattice(_Model))}
_IN_DECIMALS = {}
_evaluate = _evaluate_on_lanes
