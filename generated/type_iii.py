"""The model type_iii: Predator and prey with a Type III response.

    dh/dt = h*r - f*h*p
    dp/dt = f*h*p - gamma*p
    f = c*h/(T_h*c*h^2 + 1)
    r follows ou(mean = r_mean, rate = gamma_r, sigma = sigma)

Generated from derivations/predator_prey.py by `make regenerate`. Do not edit it.

It needs only NumPy and Numba. Its functions are simulate, equilibrium_h, equilibrium_p, stable,
cv2_h, cv2_p, covariance_h_h, covariance_h_p, covariance_p_p, correlation_h_p. Evaluators
broadcast like ufuncs, and are NaN where one of their conditions fails.
"""

from collections.abc import Callable as _Callable
from functools import wraps as _wraps
from inspect import signature as _signature
from math import inf as _inf
from math import nan as _nan
from typing import Any as _Any

FORMAT_VERSION = 1
VARIABLES = ('h', 'p', 'r')
STATES = ('h', 'p')
PARAMETERS = {
    'r_mean': 2.0,
    'gamma': 1.0,
    'gamma_r': 1.0,
    'sigma': 0.2,
    'c': 1.0,
    'T_h': 0.1,
}
BOUNDS = {
    'r_mean': (0.0, _inf),
    'gamma': (0.0, _inf),
    'gamma_r': (0.0, _inf),
    'sigma': (0.0, _inf),
    'c': (0.0, _inf),
    'T_h': (0.0, _inf),
}
METHODS = {'heun': 0.023, 'euler': 0.0024}
_FINGERPRINT = '7bdd2589c1c2f4cf1d433a69'
_INITIAL = (1.0, 2.0)


class _Model:
    """The model, as the solvers below see it."""

    @staticmethod
    def drift(t, _variables, _constants):
        """The rate of change of each state."""
        h, p, r = _variables
        r_mean, gamma, gamma_r, sigma, c, T_h, _T_h_times_c = _constants
        f = c*h/(_T_h_times_c*h**2 + 1)
        return (h*r - f*h*p, f*h*p - gamma*p)

    @staticmethod
    def environment(_constants):
        """The mean, rate and sigma of each random driver."""
        r_mean, gamma, gamma_r, sigma, c, T_h, _T_h_times_c = _constants
        return ((r_mean, gamma_r, sigma),)

    @staticmethod
    def at_zero(_parameters):
        """For each state: not negative if it cannot cross zero, and likewise if it cannot reach it."""
        r_mean, gamma, gamma_r, sigma, c, T_h = _parameters
        return ((0, 0), (0, 0))

    @staticmethod
    def prepare(_parameters):
        """The parameters, and the parts of the formulas that hold nothing else."""
        r_mean, gamma, gamma_r, sigma, c, T_h = _parameters
        _T_h_times_c = T_h*c
        return (r_mean, gamma, gamma_r, sigma, c, T_h, _T_h_times_c)

    states = 2  # the number of states
    drivers = 1  # the number of random drivers
    known_drivers = 0  # the number of drivers that are known in advance
    held = 0  # the number of values that only switches change; known drivers first
    parameters = 6  # the number of parameters
    constants = 7  # the number of values that `prepare` returns
    recorded = 0  # the number of formulas that are recorded
    observed = ()  # the law of each observation
    drawn = ()  # the law of each draw
    in_whole_steps = False  # whether time moves in steps of 1
    is_large = False  # whether one path is computed from tables, to compile sooner
    events = 0  # the number of events
    has_threshold = False  # whether paths end where `threshold` reaches zero
    sources = 0  # the number of Wiener processes


def simulate(
    times,
    *,
    paths=1,
    seed=0,
    parameters=None,
    initial=None,
    dt=None,
    method="heun",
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


def _if_within_bounds(r_mean, gamma, gamma_r, sigma, c, T_h):
    return (r_mean >= 0, gamma >= 0, gamma_r >= 0, sigma >= 0, c >= 0, T_h >= 0)


def _if_feasible(r_mean, gamma, c, T_h):
    return (1 - T_h*gamma > 0, gamma > 0, c > 0, r_mean > 0)


def _if_stable(gamma, gamma_r, T_h):
    return (1 - 2*T_h*gamma > 0, gamma_r > 0)


def _regular(r_mean, gamma, c, T_h):
    """Where a parameter is on a bound, a limit is taken if these stay finite and positive."""
    return (_sqrt(gamma/((1 - T_h*gamma)*c)), r_mean/_sqrt((1 - T_h*gamma)*c*gamma))


def _regular_for_stable(r_mean, gamma, gamma_r, c, T_h):
    """Where a parameter is on a bound, a limit is taken if these stay finite and positive."""
    return (
        _sqrt(gamma/((1 - T_h*gamma)*c)),
        r_mean/_sqrt((1 - T_h*gamma)*c*gamma),
        r_mean*(1 - 2*T_h*gamma),
        2*(1 - T_h*gamma)*gamma*r_mean,
        gamma_r,
    )


@_evaluator(_if_within_bounds, _if_feasible, limit=_regular)
def equilibrium_h(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The equilibrium of h."""
    return _sqrt(gamma/(c*(1 - T_h*gamma)))


@_evaluator(_if_within_bounds, _if_feasible, limit=_regular)
def equilibrium_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The equilibrium of p."""
    return r_mean/_sqrt(c*gamma*(1 - T_h*gamma))


@_evaluator(_if_within_bounds, _if_feasible, _if_stable, limit=_regular_for_stable, otherwise=False)
def stable(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """Whether the equilibrium is positive and stable."""
    return True


@_evaluator(_if_within_bounds, _if_feasible, _if_stable, limit=_regular_for_stable)
def cv2_h(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary CV² of h, for small noise."""
    return (
        sigma**2/(2*r_mean*(1 - 2*T_h*gamma)*(gamma_r**2 + gamma_r*r_mean + 2*gamma*r_mean -
        2*T_h*gamma*gamma_r*r_mean - 2*T_h*r_mean*gamma**2))
    )


@_evaluator(_if_within_bounds, _if_feasible, _if_stable, limit=_regular_for_stable)
def cv2_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary CV² of p, for small noise."""
    return (
        gamma*sigma**2*(1 - T_h*gamma)*(gamma_r + r_mean -
        2*T_h*gamma*r_mean)/(gamma_r*r_mean**2*(1 - 2*T_h*gamma)*(gamma_r**2 +
        gamma_r*r_mean + 2*gamma*r_mean - 2*T_h*gamma*gamma_r*r_mean -
        2*T_h*r_mean*gamma**2))
    )


@_evaluator(_if_within_bounds, _if_feasible, _if_stable, limit=_regular_for_stable)
def covariance_h_h(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary variance of h, for small noise."""
    return (
        gamma*sigma**2/(2*c*r_mean*(1 - 2*T_h*gamma)*(1 - T_h*gamma)*(gamma_r**2 +
        gamma_r*r_mean + 2*gamma*r_mean - 2*T_h*gamma*gamma_r*r_mean -
        2*T_h*r_mean*gamma**2))
    )


@_evaluator(_if_within_bounds, _if_feasible, _if_stable, limit=_regular_for_stable)
def covariance_h_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary covariance of h and p, for small noise."""
    return 0


@_evaluator(_if_within_bounds, _if_feasible, _if_stable, limit=_regular_for_stable)
def covariance_p_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary variance of p, for small noise."""
    return (
        sigma**2*(gamma_r + r_mean - 2*T_h*gamma*r_mean)/(c*gamma_r*(1 -
        2*T_h*gamma)*(gamma_r**2 + gamma_r*r_mean + 2*gamma*r_mean -
        2*T_h*gamma*gamma_r*r_mean - 2*T_h*r_mean*gamma**2))
    )


@_evaluator(_if_within_bounds, _if_feasible, _if_stable, limit=_regular_for_stable)
def correlation_h_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary correlation of h and p, for small noise."""
    return 0


def _requirements(r_mean, gamma, gamma_r, sigma, c, T_h):
    """What the drivers and the schedules ask of the parameters."""
    return (gamma_r > 0,)


def _allowed(r_mean, gamma, gamma_r, sigma, c, T_h):
    """A value to evaluate under the requirements."""
    return 1


# ==================================================================================================
# The rest is support code: the parts of popnoise's kernels that this model uses.

import decimal as _decimal
import operator as _operators
import sys as _sys
from collections import Counter as _Counter
from collections.abc import Collection as _Collection
from collections.abc import Iterable as _Iterable
from collections.abc import Iterator as _Iterator
from collections.abc import Mapping as _Mapping
from collections.abc import Sequence as _Sequence
from contextlib import contextmanager as _contextmanager
from contextlib import suppress as _suppress
from copy import copy as _copy
from copy import deepcopy as _deepcopy
from enum import IntEnum as _IntEnum
from functools import cache as _cache
from functools import partial as _partial
from functools import reduce as _reduce
from math import ceil as _round_up
from math import pi as _pi
from sys import float_info as _float_info
from threading import local as _local
from types import FunctionType as _FunctionType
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

_LOG2_E = 1.4426950408889634
_LN_2 = 0.6931471805599453
_OUT_OF_RANGE = 750.0  # beyond it, exp is 0 or infinite in doubles


def _exp_parts(x: _Lanes, tail: _Lanes | None = None) -> tuple[_Lanes, _Lanes]:
    """(e, k) with exp(x + tail) = (1 + e) 2^k; k lies in the low bits of a word, with its bias."""
    form = _format_of(x)
    shifted = _fma(x, _LOG2_E, form.rounder + form.bias)
    k = shifted - (form.rounder + form.bias)
    r = _fma(k, -form.ln2_high, x)
    r = _fma(k, -form.ln2_low, r) if tail is None else r + _fma(k, -form.ln2_low, tail)
    return _fma(r * r, _polynomial(r, form.exp), r), _to_bits(shifted)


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

def _sin_cos_near_zero(r: _Lanes) -> tuple[_Lanes, _Lanes]:
    z = r * r
    form = _format_of(r)
    return _fma(r * z, _polynomial(z, form.sin), r), _fma(z, _polynomial(z, form.cos), 1.0)


@_tabled
def _min(a: _Operand, b: _Operand) -> _Lanes:
    a = _lift(a)
    return _where((a < b) | (a != a), a, b)


@_tabled
def _max(a: _Operand, b: _Operand) -> _Lanes:
    a = _lift(a)
    return _where((a > b) | (a != a), a, b)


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

    def after(self, count: _Code) -> "_Rows":
        """The rows from a number that is known only when the code runs."""
        builder = _Trace.builder
        return _Rows(builder.gep(self.start, [builder.mul(_WORD(self.stride), count)]), self.stride)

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
_PATH_STRIDE = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio, as in SplitMix64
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
    events: int
    recorded: int
    observed: _Sequence[str]  # the kind of each observation's law
    in_whole_steps: bool
    is_large: bool  # so large that one path is quicker with tables than with straight code
    drawn: _Sequence[str]
    prepare: _Callable[[_Sequence[_Lanes]], _Vector]
    environment: _Callable[[_Sequence[_Lanes]], _Sequence[_Vector]]
    has_threshold: bool
    at_zero: _Callable[[_Sequence[_Lanes]], _Sequence[_Vector]]
    # The Kalman filter
    variables: int
    # Flows
    sources: int
    drift: _Function[_Vector]
    changes: _Sequence[dict[int, float]]
    settings: _Function[_Vector]


# --------------------------------------------------------------------------------------------------
# What every solver shares: the rows that hold a path's state, its start, and the drivers.

# The rows of the random stream come first, then a path's diagnostics, and then its clock.
_DIAGNOSTICS = range(_STREAM_ROWS, _STREAM_ROWS + len(_Diagnostic))
_FAILED_AT, _CAUSE, _ALERTS, _EVENTS, _LAST_EVENT_AT = _DIAGNOSTICS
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

    @property
    def kept(self) -> int:
        """The number of leading rows from which a path can be resumed."""
        return self.size

    def width(self) -> int:
        """The lanes in one turn of a stage's loop."""
        if not self.has_lanes:
            return 1
        return _register_bits() // 32 if self.is_single else 8

    def reserve(self, count: int) -> range:
        """Add rows to the state of a path, and return their numbers."""
        self.size += count
        return range(self.size - count, self.size)

    def fill(self, rows: _Floats) -> None:
        """Put tables that all paths share into the array of rows."""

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

    def within_limits(self, state: int, x: _Operand) -> _Lanes:
        """The nearest value within the state's declared bounds."""
        return _lift(x)

    def prepare(self, rows: _Rows) -> None:
        """Compute what depends on the length of the step."""
        raise NotImplementedError

    def draw(self, rows: _Rows) -> None:
        """Draw the random numbers for the next steps."""
        raise NotImplementedError

    def merge(self, rows: _Rows) -> None:
        """In a coarse run, add up the noise of two half steps. It follows each of two draws."""
        raise NotImplementedError

    def step(self, rows: _Rows, parity: _Code, afresh: bool = False) -> None:
        """Take the first or the second of the two steps that were drawn for.

        With `afresh`, a map uses the drivers that it draws now, so that copies of a path part at once.
        """
        raise NotImplementedError

    def narrow(self, rows: _Rows) -> None:
        """In single precision: copy the rows that steps read, after anything else has set them."""

    def widen(self, rows: _Rows) -> None:
        """In single precision: copy back the rows that steps write, before anything else reads them."""

    def widen_variables(self, rows: _Rows) -> None:
        """As `widen`, for the variables alone."""

    def driver_laws(self, rows: _Rows) -> list[list[_Lanes]]:
        return [list(map(_lift, law)) for law in self.model.environment(rows[self.constants])]

    def start_drivers(self, rows: _Rows) -> None:
        """Draw each Ornstein-Uhlenbeck driver from its stationary law."""
        draws = zip(self.driver_laws(rows), _normals(rows, len(self.drivers)), strict=True)
        rows[self.drivers] = [
            mean + sigma / _sqrt(2.0 * rate) * z for (mean, rate, sigma), z in draws
        ]

    def prepare_drivers(self, rows: _Rows, step: _Lanes) -> None:
        """The exact transition of each Ornstein-Uhlenbeck driver over a step."""
        for k, (_, rate, sigma) in enumerate(self.driver_laws(rows)):
            rows[self.decays[k]] = decay = -_expm1(-rate * step)
            rows[self.deviations[k]] = sigma * _sqrt(decay * (2.0 - decay) / (2.0 * rate))

    def next_drivers(self, rows: _Rows, normals: list[_Lanes]) -> list[_Lanes]:
        columns = rows[self.drivers], rows[self.decays], rows[self.deviations], normals
        laws = self.driver_laws(rows)
        return [
            x + decay * (mean - x) + deviation * z
            for (mean, _, _), x, decay, deviation, z in zip(laws, *columns, strict=True)
        ]

    def fail(self, rows: _Rows, where: _Lanes, cause: _Operand, time: _Lanes) -> None:
        """Record a path's first failure."""
        with _if_any(where):
            first = where & (rows[_CAUSE] == _Failure.NONE)
            rows[_FAILED_AT] = _where(first, time, rows[_FAILED_AT])
            rows[_CAUSE] = _where(first, cause, rows[_CAUSE])


# --------------------------------------------------------------------------------------------------
# Paths that keep their own time: they stop at each output, switch and event.

class _Timed(_Solver):
    """A condition such as t >= 5 turns at the instant of its switch, and t > 5 just after it.

    So events fire twice at a switch: on arriving, before the output of that time, and on departing.
    """

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        self.reach_switch(rows)

    def hold(self, rows: _Rows) -> None:
        """Fix the step functions of time at their present values, until the first switch."""

    def reach_switch(self, rows: _Rows) -> None:
        self.hold(rows)


# --------------------------------------------------------------------------------------------------
# Methods with steps of one length, which land exactly on each output time and switch.

_SLACK = 1e-9  # an interval this much over a whole number of steps gets no extra step


class _FixedStep(_Timed):
    can_overshoot = True
    has_single = True
    centres = range(0)  # the rows of the mean, or if lognormal the median, of a map's drivers
    leaps = False  # whether reactions fire a whole number of times

    def __init__(self, model: _Equations, sources: int = 0) -> None:
        super().__init__(model)
        self.in_lockstep = not model.held and not model.events
        self.normals_per_step = model.drivers + sources
        self.normals = self.reserve(2 * self.normals_per_step)
        (self.sqrt_step,) = self.reserve(1)
        self.merged = self.reserve(self.normals_per_step)
        self.overshoots: list[
            _Lanes
        ] = []  # where the step being traced passes an unattainable zero

    def width(self) -> int:
        return _register_bits() // 32  # two registers

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> _Vector:
        """The states a step later, given the drivers then and a normal for each source of noise."""
        raise NotImplementedError

    def prepare(self, rows: _Rows) -> None:
        rows[self.sqrt_step] = _sqrt(rows[_STEP])
        self.prepare_drivers(rows, rows[_STEP])

    def draw(self, rows: _Rows) -> None:
        """Normals come in pairs, so these are for two steps."""
        rows[self.normals] = _normals(rows, len(self.normals))

    def merge(self, rows: _Rows) -> None:
        """After each of two draws: the normals of two steps, as those of one that is twice as long."""
        first = self.normals[: self.normals_per_step]
        second = self.normals[self.normals_per_step :]
        sums = [(a + b) * 0.5**0.5 for a, b in zip(rows[first], rows[second], strict=True)]
        rows[first] = rows[self.merged]
        rows[second] = rows[self.merged] = sums

    def step(self, rows: _Rows, parity: _Code, afresh: bool = False) -> None:
        first = _Trace.builder.mul(parity, _WORD(self.normals_per_step))
        normals = rows.after(first)[self.normals[: self.normals_per_step]]
        self.take_step(rows, normals)

    def clipped(self, rows: _Rows, states: _Vector) -> list[_Lanes]:
        """A density that has overshot zero stops there, or keeps a fraction of what it was."""
        result = []
        for k, (x, row, floor) in enumerate(zip(states, self.states, self.floors, strict=True)):
            below = (_lift(x) < rows[floor]) & (rows[floor] == 0.0)
            kept = rows[self.retained[k]] * rows[row]
            self.overshoots.append(below & (kept > 0.0))
            result.append(self.within_limits(k, _where(below, kept, x)))
        return result

    def stepped(self, rows: _Rows, normals: list[_Lanes]) -> list[_Lanes]:
        """The states and then the drivers, a step later."""
        self.overshoots = []
        drivers = self.next_drivers(rows, normals[: len(self.drivers)])
        with _tracing(plain_powers=not self.model.in_whole_steps):
            states = self.integrate(rows, drivers, normals[len(self.drivers) :])
        return [*map(_lift, states), *drivers]

    def take_step(self, rows: _Rows, normals: list[_Lanes]) -> None:
        new = self.stepped(rows, normals)
        states = new[: len(self.states)]
        drivers = new[len(self.states) :]
        old = rows[self.states]
        end = rows[_TIME] + rows[_STEP]
        ceilings = [_LARGEST] * len(states)
        limits = zip(states, rows[self.floors], ceilings, strict=True)
        invalid = _any_of(~((x >= floor) & (x <= ceiling)) for x, floor, ceiling in limits)
        rows[self.states] = states
        rows[self.drivers] = drivers
        rows[_TIME] = end
        with _if_any(invalid | _any_of(self.overshoots)):
            rows[self.states] = old
            clipped = self.clipped(rows, states)
            not_finite = _any_of(~((x >= -_LARGEST) & (x <= _LARGEST)) for x in states)
            self.fail(rows, not_finite, _Failure.NOT_FINITE, end)
            overshot = _any_of(self.overshoots) & (rows[_CAUSE] == _Failure.NONE)
            rows[_ALERTS] = _where(overshot, _Alert.OVERSHOT, rows[_ALERTS])
            # A failed path starts again, unrecorded, as NaN would slow its neighbours.
            pairs = zip(rows[self.initial], clipped, strict=True)
            rows[self.states] = [_where(not_finite, start, x) for start, x in pairs]


# --------------------------------------------------------------------------------------------------
# Rows with copies in 32 bits, which stand in for them.

class _Copies(_NamedTuple):
    """The copies start at the row `first`, in the order of `places`. No step changes `settings`."""

    first: int
    places: dict[int, int]
    settings: _Collection[int]


class _Setting(_Loaded):
    """A row that no step changes. Where it meets a double, such as time, its original is read."""

    def converted(self, element: _Code) -> _Code:
        return _Rows.load(self.rows, self.row)


class _SingleRows(_Rows):
    def __init__(self, rows: _Rows, layout: _Copies) -> None:
        super().__init__(rows.start, rows.stride)
        self.layout = layout
        self.copies = rows.after(_WORD(layout.first)).start
        self.stores = rows.stores

    def after(self, count: _Code) -> _Rows:
        builder = _Trace.builder
        later = _SingleRows(super().after(count), self.layout)
        copies = builder.bitcast(self.copies, _SINGLE.as_pointer())
        later.copies = builder.gep(copies, [builder.mul(count, _WORD(self.stride))])
        return later

    def place(self, row: int) -> _Code:
        return self.address(self.layout.places[row], self.copies, _SINGLE)

    def load(self, row: int) -> _Code:
        if row in self.layout.places:
            return _Trace.builder.load(self.place(row), align=4)
        return super().load(row)

    def store(self, row: int, value: _Operand) -> None:
        if row not in self.layout.places:
            return super().store(row, value)
        _Trace.builder.store(_raw(value, _SINGLE), self.place(row), align=4)
        self.stores[row] += 1

    def lanes(self, row: int) -> _Lanes:
        return (_Setting if row in self.layout.settings else _Loaded)(self, row)


class _WidenedRows(_SingleRows):
    """The copies as doubles, some of them times `factors`."""

    def __init__(
        self, rows: _Rows, layout: _Copies, factors: dict[int, _Lanes] | None = None
    ) -> None:
        super().__init__(rows, layout)
        self.factors = factors or {}

    def lanes(self, row: int) -> _Lanes:
        value = _converted(super().lanes(row), _REAL)
        return value * self.factors[row] if row in self.factors else value


# --------------------------------------------------------------------------------------------------
# What rounding to 32 bits has done to a path, from the steps that are taken in doubles too.

_SMALLEST_SINGLE = 2.0**-126  # that has all its digits
_SMALL = 2.0**-100  # below this, a relative error of `_UNDERFLOW_ERROR` counts as underflow
_UNDERFLOW_ERROR = 1e-3
_UNDERFLOW_SHARE = 2.0**-30  # of its old size; a state that stays larger has not underflowed
# Rounding is reported if it exceeds both a share of the distance that a variable has moved, and a
# share of its size. The second pair is for increments that are lost whole.
_TOLERATED = (0.01, 2.0**-19), (0.5, 2.0**-22)
# A state is stuck from when it has moved by less than the first share, until it has by the second.
_STUCK = 2.0**-18
_FREED = 2.0**-10
_MOST_GROWTH = 3.0  # e-folds of a deviation from a stuck state, which doubles would have followed


class _RoundingRecord:
    """Its variables are the states and then the drivers."""

    def __init__(self, solver: _Solver) -> None:
        self.variables = range(solver.states.start, solver.drivers.stop)
        # Sums for each variable: first as they are, and then as shares of its size at the time.
        self.errors = solver.reserve(2 * len(self.variables))
        self.distances = solver.reserve(2 * len(self.variables))
        self.stuck_at = solver.reserve(len(solver.states))
        self.stuck = solver.reserve(len(solver.states))
        self.growths = solver.reserve(len(solver.states))
        (self.underflowed,) = solver.reserve(1)
        (self.repelled,) = solver.reserve(1)  # whether a growth has passed `_MOST_GROWTH`
        self.rows = range(self.errors.start, solver.size)

    def add(
        self, rows: _Rows, k: int, steps: _Operand, error: _Lanes, old: _Lanes, new: _Lanes
    ) -> None:
        """Count the error and the distance of one step of variable k, as if for so many steps."""
        relative = steps / _max(_max(_abs(new), _abs(old)), 1e-290)  # never a division by zero
        for place, weight in (k, steps), (k + len(self.variables), relative):
            for sums, term in (self.errors, error), (self.distances, _abs(new - old)):
                rows[sums[place]] = _fma(weight, term, rows[sums[place]])

    def check_underflow(self, rows: _Rows, single: _Lanes, exact: _Lanes, old: _Lanes) -> None:
        """A zero that cancellation has left, beside the rounding error of doubles, is no underflow."""
        size = _abs(exact)
        subnormal = size < _SMALLEST_SINGLE
        inexact = (_abs(single) < _SMALL) & (_abs(single - exact) > _UNDERFLOW_ERROR * size)
        spoilt = (subnormal | inexact) & (size > 0.0)
        spoilt = spoilt & (size < _SMALL + _UNDERFLOW_SHARE * _abs(old))
        rows[self.underflowed] = _where(spoilt, 1.0, rows[self.underflowed])

    def find_stuck(self, rows: _Rows, k: int, old: _Lanes, new: _Lanes) -> _Lanes:
        """Whether a state was stuck at the last check, and still is."""
        gap = _abs(new - rows[self.stuck_at[k]])
        size = _abs(new)
        still = (rows[self.stuck[k]] > 0.0) & (gap < _FREED * size)
        newly = _max(gap, _abs(new - old)) < _STUCK * size
        rows[self.stuck[k]] = _where(still | newly, 1.0, 0.0)
        rows[self.stuck_at[k]] = _where(still, rows[self.stuck_at[k]], new)
        rows[self.growths[k]] = _where(still, rows[self.growths[k]], 0.0)
        return still

    def add_growth(self, rows: _Rows, k: int, where: _Lanes, growth: _Lanes) -> None:
        total = _where(where, _max(rows[self.growths[k]] + growth, 0.0), rows[self.growths[k]])
        rows[self.growths[k]] = total
        rows[self.repelled] = _where(total > _MOST_GROWTH, 1.0, rows[self.repelled])

    def raise_alerts(self, rows: _Rows) -> None:
        sizes = [*rows[self.variables], *[1.0] * len(self.variables)]
        repelled = rows[self.repelled] > 0.0
        columns = zip(rows[self.errors], rows[self.distances], sizes, strict=True)
        rounded = repelled | _any_of(
            error > _max(of_distance * distance, of_size * _abs(size))
            for error, distance, size in columns
            for of_distance, of_size in _TOLERATED
        )
        overshot = rows[_ALERTS] - 2.0 * _floor(0.5 * rows[_ALERTS])  # the lowest bit
        alerts = rows[self.underflowed] * _Alert.UNDERFLOW + _where(rounded, _Alert.ROUNDING, 0.0)
        rows[_ALERTS] = overshot + _where(rows[_CAUSE] == _Failure.NONE, alerts, 0.0)


# --------------------------------------------------------------------------------------------------
# Single precision. Steps work on 32-bit copies of their rows; all else, and time, stays in doubles.

_CHECKED_EVERY = 127.0  # steps; a prime, so that the checks meet every phase of a short period
_NUDGE = 2.0**-24  # the relative change of a state, for a finite difference


class _SingleSteps(_FixedStep):
    """A mixin for a method's class. Some steps are taken in doubles too, to see what rounding does:
    the 1st, 2nd, 4th and so on, then one in `_CHECKED_EVERY`, and each that leaves a state very small.
    """

    def reserve_copies(self) -> None:
        """Steps write the rows in `changing`, and only read the settings."""
        self.record = _RoundingRecord(self)
        self.exact = self.reserve(len(self.record.variables))
        # Steps: until the next comparison with doubles, from the last to the next, and up to the last.
        self.until_check, self.interval, self.steps = self.reserve(3)
        self.changing = [*self.variables, *self.normals, *self.merged, self.until_check]
        settings = {*range(self.initial.start, self.deviations.stop), *self.centres}
        settings |= {_STEP, self.sqrt_step}
        settings -= {*self.parameters, *self.boundaries}
        places = {row: k for k, row in enumerate([*self.changing, *sorted(settings)])}
        storage = self.reserve(len(places) // 2 + 1)  # a row holds two rows of singles
        self.copies = _Copies(storage.start, places, settings)

    @property
    def kept(self) -> int:
        return self.copies.first

    def width(self) -> int:
        return 64 if _register_bits() == 512 else 16

    def start(self, rows: _Rows) -> None:
        rows[self.record.rows] = [0.0] * len(self.record.rows)
        super().start(rows)
        rows[self.steps] = 0.0
        rows[self.until_check] = rows[self.interval] = 1.0
        for x in rows[self.record.variables]:
            self.record.check_underflow(rows, x, x, x)
        self.narrow(rows)

    def widen_variables(self, rows: _Rows) -> None:
        values = _WidenedRows(rows, self.copies)[self.variables]
        rows[self.variables] = [self.within_limits(k, x) for k, x in enumerate(values)]

    def narrow(self, rows: _Rows) -> None:
        singles = _SingleRows(rows, self.copies)
        for row in self.copies.places:
            singles[row] = _max(rows[row], -_LARGEST_SINGLE) if row in self.floors else rows[row]

    def widen(self, rows: _Rows) -> None:
        self.widen_variables(rows)
        for row in self.changing[len(self.variables) :]:
            rows[row] = _WidenedRows(rows, self.copies)[row]
        self.record.raise_alerts(rows)

    def step_in_doubles(
        self, rows: _Rows, normals: list[_Lanes], stuck: list[_Lanes], steps: _Lanes
    ) -> None:
        """Step into `exact`. If a state is stuck, step again with each nudged, to see if it grows."""

        def turn(_: _Lanes, nudged: _Lanes) -> list[_Lanes]:  # the number of a state, or -1
            factors = {
                row: _where(nudged == k, 1.0 + _NUDGE, 1.0) for k, row in enumerate(self.states)
            }
            wide = _WidenedRows(rows, self.copies, factors)
            new = super(_SingleSteps, self).stepped(wide, normals)
            for x, row in zip(new, self.exact, strict=True):
                rows[row] = _where(nudged < 0.0, x, rows[row])
            with _if_any(nudged >= 0.0):
                for k, old in enumerate(wide[self.states]):
                    slope = _abs((new[k] - rows[self.exact[k]]) / (_NUDGE * old))
                    growth = steps * _min(slope - 1.0, 1.0)
                    self.record.add_growth(rows, k, stuck[k] & (nudged == k), growth)
            return [_any_of(stuck) & (nudged < len(stuck) - 1), nudged + 1.0]

        _while_any([_mask(True), _lift(-1.0)], turn)

    def compare_with_doubles(self, rows: _Rows, normals: list[_Lanes], new: list[_Lanes]) -> None:
        overshoots = self.overshoots  # a step in doubles replaces them
        wide = _WidenedRows(rows, self.copies)
        record = self.record
        with _tracing(real=_REAL):
            steps = rows[self.interval] - wide[self.until_check]  # since the last comparison
            olds = wide[record.variables]
            stuck = [record.find_stuck(rows, k, olds[k], new[k]) for k in range(len(self.states))]
            self.step_in_doubles(rows, [_converted(z, _REAL) for z in normals], stuck, steps)
            for k, (x, y, old) in enumerate(zip(new, rows[self.exact], olds, strict=True)):
                error = _abs(x - y)
                driver = k - len(self.states)
                if driver >= 0:  # of a driver, only the noise can be lost
                    error = _where(wide[self.deviations[driver]] == 0.0, 0.0, error)
                    old = wide[self.centres[driver]] if self.centres else old
                record.add(rows, k, steps, error, old, y)
                record.check_underflow(rows, x, y, old)
        rows[self.steps] = so_far = rows[self.steps] + steps
        rows[self.until_check] = rows[self.interval] = _min(so_far, _CHECKED_EVERY)
        self.overshoots = overshoots

    def stepped(self, rows: _Rows, normals: list[_Lanes]) -> list[_Lanes]:
        new = [_converted(x, _SINGLE) for x in super().stepped(rows, normals)]
        rows[self.until_check] = left = rows[self.until_check] - 1.0
        # One cheap test for both a comparison that is due and a state that is very small.
        least = _reduce(lambda a, b: _where(a < b, a, b), map(_abs, new[: len(self.states)]), left)
        with _if_any(least < _SMALL):
            pairs = zip(new, rows[self.states], strict=False)
            shrunk = _any_of((_abs(x) < _SMALL) & (x != old) for x, old in pairs)
            with _if_any((left < 1.0) | shrunk & (rows[self.record.underflowed] == 0.0)):
                self.compare_with_doubles(rows, normals, new)
        return new

    def draw(self, rows: _Rows) -> None:
        with _tracing(real=_SINGLE):
            super().draw(_SingleRows(rows, self.copies))

    def merge(self, rows: _Rows) -> None:
        super().merge(_SingleRows(rows, self.copies))

    def step(self, rows: _Rows, parity: _Code, afresh: bool = False) -> None:
        with _tracing(real=_SINGLE):
            super().step(_SingleRows(rows, self.copies), parity, afresh)


@_cache
def _in_single(solver: _Solver) -> _Solver:
    """A method without a version in 32 bits stays as it is, and so does a large model."""
    if not solver.has_single or solver.model.is_large:
        return solver
    own = _copy(solver)
    bases = (_SingleSteps, type(solver)) if isinstance(solver, _FixedStep) else (type(solver),)
    own.__class__ = type(f"{type(solver).__name__}InSingle", bases, {"is_single": True})
    if isinstance(own, _SingleSteps):
        own.reserve_copies()
    return own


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
# The two compiled loops that take jobs through a solver, a group of lanes at a time.
#
# Both start each job, or with `resumed` take it from its row of `saved`. They leave it there at the
# end, unless `saved` is empty.

_FEW = 4  # so few jobs run quicker one by one than with idle lanes
_POLL_STEPS = 1024  # in lockstep, between two looks at `control`; a power of 2
_DIAGNOSTIC_COUNT = len(_DIAGNOSTICS)
_COARSE = int(_Coupling.COARSE)
_FINE = int(_Coupling.FINE)
_SIGNATURE = (
    "void(float64[:, ::1], uint64[:, ::1], uint64[::1], float64[:, ::1], int64, int64, "
    "uint64[:, ::1], boolean, float64, float64[::1], float64[:, :, ::1], int64, float64[:, ::1], "
    "float64[::1])"
)


@_numba.extending.register_jitable(_nrt=False)
def _load(
    rows: _Floats, words: _Words, lane: int, key: _Words, path: int, values: _Floats, at: int
) -> None:
    """Give a lane the seed of its path, and its inputs from the row `at` on."""
    for word in range(_STREAM_ROWS):
        words[word, lane] = key[word] + _np.uint64(path) * _np.uint64(_PATH_STRIDE)
    for k in range(len(values)):
        rows[at + k, lane] = values[k]


@_numba.extending.register_jitable(_nrt=False)
def _all_ended(rows: _Floats, lanes: int) -> bool:
    going = 0
    for lane in range(lanes):
        if not rows[_CAUSE, lane]:
            going += 1
    return going == 0


def _lockstep_loop(solver: _Solver, width: int) -> _Callable[..., None]:
    """Jobs go a block at a time, with equal steps between two outputs."""
    stride = _BLOCK if width > 1 else 1
    start, prepare, draw, merge, take_step = (
        _on_rows(method, width, stride, staged=True)
        for method in (solver.start, solver.prepare, solver.draw, solver.merge, solver.step)
    )
    narrow, widen, widen_variables = (
        _on_rows(x, width, stride, staged=True)
        for x in (solver.narrow, solver.widen, solver.widen_variables)
    )
    inputs_at = solver.initial.start
    states_at = solver.states.start
    kept_rows = solver.kept
    ends_early = solver.model.has_threshold

    def run(
        rows: _Floats,
        words: _Words,
        key: _Words,
        inputs: _Floats,
        first_path: int,
        paths: int,
        saved: _Words,
        resumed: bool,
        begin: float,
        times: _Floats,
        out: _Floats,
        offset: int,
        diagnostics: _Floats,
        control: _Floats,
    ) -> None:
        jobs = len(diagnostics)
        coarse = rows[_COUPLING, 0] == _COARSE
        fine = rows[_COUPLING, 0] == _FINE
        for first in range(0, jobs, stride):
            used = min(stride, jobs - first)
            lanes = (used + width - 1) // width * width
            for lane in range(lanes):
                job = first + min(lane, used - 1)  # spare lanes repeat the last job
                path = first_path + job % paths
                _load(rows, words, lane, key, path, inputs[job // paths], inputs_at)
                if resumed:
                    for row in range(kept_rows):
                        words[row, lane] = saved[job, row]
            if not resumed:
                _run(start, rows, lanes)
            _run(narrow, rows, lanes)
            now = begin
            step = rows[_STEP, 0]
            taken = int(rows[_WORK, 0])
            for k in range(len(times)):
                count = _round_up((times[k] - now) / rows[_LONGEST_STEP, 0] * (1.0 - _SLACK))
                if fine:
                    count *= 2
                if count and abs((times[k] - now) / count - step) > _SLACK * step:
                    step = (times[k] - now) / count
                    for lane in range(lanes):
                        rows[_STEP, lane] = step
                    _run(widen, rows, lanes)
                    _run(prepare, rows, lanes)
                    _run(narrow, rows, lanes)
                for lane in range(lanes):
                    rows[_TIME, lane] = now
                for _ in range(count):
                    if taken & 1 == 0:  # one draw serves two steps
                        if taken & (_POLL_STEPS - 1) == 0:
                            control[_JOBS_DONE] = first + used * rows[_TIME, 0] / times[-1]
                            if control[_ASKED_TO_STOP]:
                                return
                            if ends_early and _all_ended(rows, used):
                                break
                        for _ in range(2 if coarse else 1):
                            _run(draw, rows, lanes)
                            if coarse:
                                _run(merge, rows, lanes)
                    _run(take_step, (rows, taken & 1), lanes)
                    taken += 1
                now = times[k]
                _run(widen_variables, rows, lanes)
                for variable in range(len(out)):
                    for lane in range(used):
                        job_at = _np.uint64(offset + first + lane)  # unsigned: no wrapping around
                        out[variable, k, job_at] = rows[states_at + variable, lane]
            _run(widen, rows, lanes)
            for lane in range(used):
                rows[_WORK, lane] = taken
                for column in range(_DIAGNOSTIC_COUNT):
                    diagnostics[first + lane, column] = rows[_FAILED_AT + column, lane]
                for row in range(saved.shape[1]):
                    saved[first + lane, row] = words[row, lane]

    return run


@_cache
def _loop(solver: _Solver, width: int) -> _Callable[..., None]:
    name = f"{type(solver).__name__}_{width}"
    assert solver.in_lockstep
    return _compiled(_lockstep_loop(solver, width), name, _SIGNATURE)


class _LaneSimulator(_Simulator):
    """A state's memory is the solver's rows, as words (job, row)."""

    keeps_memory = False  # after its last advance too

    def width(self, solver: _Solver, run_size: int) -> int:
        return solver.width() if run_size > _FEW else 1

    def solver_for(self, precision: str) -> _Solver:
        return _in_single(self.solver) if precision == "single" else self.solver

    def compile(self, run_size: int, precision: str = "double") -> None:
        solver = self.solver_for(precision)
        _loop(solver, self.width(solver, run_size))

    def integrate(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        solver = self.solver_for(state.precision)
        self.compute(solver, self.width(solver, state.run_size), state, times, out, offset, control)

    def compute(
        self,
        solver: _Solver,
        width: int,
        state: _State,
        times: _Floats,
        out: _Floats,
        offset: int,
        control: _Floats,
    ) -> None:
        # The loop for paths that keep their own time has two rows of its own.
        rows = _aligned(solver.size + 2, _BLOCK if width > 1 else 1)
        rows[_LONGEST_STEP] = state.dt
        rows[_BUDGET] = state.budget
        rows[_COUPLING] = state.coupling
        solver.fill(rows)
        resumed = state.memory is not None
        if not resumed:
            kept_rows = solver.kept if self.keeps_memory or not state.ended else 0
            state.memory = _np.empty((state.jobs, kept_rows), _np.uint64)
        jobs = state.key, state.inputs, state.paths.start, len(state.paths)
        memory = state.memory, resumed, state.time
        results = out, offset, state.diagnostics
        _loop(solver, width)(rows, rows.view(_np.uint64), *jobs, *memory, times, *results, control)


# --------------------------------------------------------------------------------------------------
# Steps for differential equations, with or without noise in Itô's sense.

def _euler_step(states: _Vector, step: _Lanes, slopes: _Vector) -> list[_Lanes]:
    return [_fma(step, slope, x) for x, slope in zip(states, slopes, strict=True)]


def _average(first: _Vector, second: _Vector) -> list[_Lanes]:
    return [0.5 * (_lift(a) + b) for a, b in zip(first, second, strict=True)]


class _Euler(_FixedStep):
    """Euler-Maruyama, of weak order 1."""

    def __init__(self, model: _Equations) -> None:
        super().__init__(model, model.sources)

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        t = rows[_TIME]
        states = _euler_step(rows[self.states], rows[_STEP], self.call(rows, self.model.drift, t))
        return states


class _Heun(_Euler):
    """The trapezoid rule for the drift: of weak order 2 for drivers and additive noise.

    The noise is read halfway along the drift, before its own increment, which keeps Itô's sense.
    """

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        t = rows[_TIME]
        step = rows[_STEP]
        states = rows[self.states]
        first = self.call(rows, self.model.drift, t)
        trial = self.clipped(rows, _euler_step(states, step, first))
        second = self.call(rows, self.model.drift, t + step, [*trial, *drivers])
        drifted = _euler_step(states, step, _average(first, second))
        return drifted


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


_SIMULATORS = {
    'heun': _LaneSimulator(_Heun(_Model)),
    'euler': _LaneSimulator(_Euler(_Model)),
}
_IN_DECIMALS = {'_sqrt': _decimal.Decimal.sqrt}
_evaluate = _evaluate_on_lanes
