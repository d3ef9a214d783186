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
# The rest is support code, which does not depend on the model.

import decimal as _decimal
import operator as _operators
import sys as _sys
from collections.abc import Iterable as _Iterable
from collections.abc import Sequence as _Sequence
from contextlib import AbstractContextManager as _Block
from contextlib import suppress as _suppress
from functools import cache as _cache
from functools import reduce as _reduce
from math import inf as _inf
from types import FunctionType as _FunctionType
from typing import TypeAlias as _TypeAlias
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
    from numba.cpython.unsafe.numbers import trailing_zeros as _lowest_bit

    _ir: _Any = vars(_cgutils)["ir"]
except (ImportError, KeyError) as _error:
    raise _numba_mismatch(_error) from _error


# --------------------------------------------------------------------------------------------------
# SIMD lanes: plain Python arithmetic on `_Lanes` writes vector instructions for Numba.
#
# A function of `_Lanes` runs once, while Numba compiles. Each operation is rounded on its own, with
# no fast-math, so a lane holds the same bits whatever the width of its vector.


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


# --------------------------------------------------------------------------------------------------
# The functions of the formula language, on lanes.
#
# The polynomials are Chebyshev fits, with odd and even terms summed apart to halve their latency.


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_TINY = 2.0**-1022
_LN2_HIGH, _LN2_LOW = 0.6931471805598903, 5.497923018708371e-14
# fmt: off
_EXP = (  # (exp(r) - 1 - r)/r^2
    0.5000000000000001, 0.16666666666666669, 0.041666666666623824, 0.008333333333330039,
    0.0013888888917367081, 0.00019841269863171557, 2.4801521057868204e-05,
    2.7557268276905696e-06, 2.7620201591031547e-07, 2.5100472505694996e-08,
)
_ATANH = (  # (2 atanh(s) - 2s)/s^3, in s^2
    0.666666666666667, 0.3999999999989889, 0.28571428626253836, 0.22222211089379496,
    0.1818289243253687, 0.15331611722055008, 0.14617807153417325,
)
_SIN = (  # (sin(r) - r)/r^3, in r^2
    -0.16666666666666666, 0.0083333333333307, -0.00019841269836385435, 2.7557315910939e-06,
    -2.5051092308431318e-08, 1.5915309183057952e-10,
)
_COS = (  # (cos(r) - 1)/r^2, in r^2
    -0.5, 0.04166666666666663, -0.0013888888888879927, 2.4801587293040553e-05,
    -2.755731534181856e-07, 2.0875851505773207e-09, -1.1365942454032322e-11,
)
# fmt: on


def _polynomial(x: _Lanes, terms: _Sequence[float]) -> _Lanes:
    square, sums = x * x, []
    for half in terms[::2], terms[1::2]:
        total = _lift(half[-1])
        for term in half[-2::-1]:
            total = _fma(total, square, term)
        sums.append(total)
    return _fma(sums[1], x, sums[0])


def _exp_parts(x: _Lanes, tail: _Operand = 0.0) -> tuple[_Lanes, _Lanes]:
    """(e, k) with exp(x + tail) = (1 + e) 2^k; k lies in the low bits of a word."""
    shifted = _fma(x, 1.4426950408889634, _ROUNDER)
    k = shifted - _ROUNDER
    r = _fma(k, -_LN2_HIGH, x) + _fma(k, -_LN2_LOW, tail)
    return _fma(r * r, _polynomial(r, _EXP), r), _to_bits(shifted)


def _scaled(e: _Lanes, k: _Lanes) -> _Lanes:
    return _from_bits(_to_bits(1.0 + e) + (k << 52))


def _scaled_at_edges(x: _Lanes, e: _Lanes, k: _Lanes) -> _Lanes:
    """Two factors of two reach the subnormals and overflow as they should."""
    half = (k + 2046) >> 1
    value = (1.0 + e) * _from_bits(half << 52) * _from_bits((k + 2046 - half) << 52)
    return _where(x > 750.0, _inf, _where(x < -750.0, 0.0, value))


@_out_of_line
def _exp_at_edges(x: _Lanes) -> _Lanes:
    return _scaled_at_edges(x, *_exp_parts(x))


def _exp(x: _Lanes) -> _Lanes:
    return _where_rarely(_scaled(*_exp_parts(x)), ~(_abs(x) < 700.0), lambda: _exp_at_edges(x))


def _expm1(x: _Lanes) -> _Lanes:
    e, k = _exp_parts(x)
    scale = _from_bits((k + 1023) << 52)
    value = _fma(e, scale, scale - 1.0)
    return _where_rarely(value, ~(_abs(x) < 700.0), lambda: _exp_at_edges(x) - 1.0)


def _is_special(x: _Operand) -> _Lanes:
    """Zero, negative, subnormal, infinite or NaN."""
    return _to_bits(x) - (1 << 52) >= 0x7FE << 52


def _split(x: _Operand) -> tuple[_Lanes, _Lanes]:
    """(k, f) with x = 2^k (1 + f) and 1 + f between sqrt(1/2) and sqrt(2), for a normal x."""
    bits = _to_bits(x) + 0x00095F619980C433
    k = _from_bits((bits >> 52) | 0x4330000000000000) - (2.0**52 + 1023.0)
    return k, _from_bits((bits & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD) - 1.0


def _split_at_edges(x: _Lanes) -> tuple[_Lanes, _Lanes]:
    k, f = _split(_where(x < _TINY, x * 2.0**54, x))
    return _where(x < _TINY, k - 54.0, k), f


def _log_of_parts(k: _Lanes, f: _Lanes) -> _Lanes:
    s = f / (2.0 + f)
    z = s * s
    return _fma(k, 0.6931471805599453, _fma(s, _fma(z, _polynomial(z, _ATANH), -f), f))


@_out_of_line
def _log_at_edges(x: _Lanes) -> _Lanes:
    value = _where(x < _inf, _log_of_parts(*_split_at_edges(x)), x)
    return _where(x > 0.0, value, _where(x == 0.0, -_inf, _nan))


def _log(x: _Lanes) -> _Lanes:
    return _where_rarely(_log_of_parts(*_split(x)), _is_special(x), lambda: _log_at_edges(x))


def _log1p(x: _Lanes) -> _Lanes:
    u = 1.0 + x
    value = _log_of_parts(*_split(u)) + (x - (u - 1.0)) / u
    return _where_rarely(value, _is_special(u), lambda: _log_at_edges(u))


def _times_log(y: _Operand, k: _Lanes, f: _Lanes) -> tuple[_Lanes, _Lanes]:
    """y log(2^k (1 + f)) as the sum of two doubles."""
    s = f / (2.0 + f)
    z = s * s
    lost = _fma(-s, f, _fma(-2.0, s, f))  # what the division rounded away
    high = _fma(k, _LN2_HIGH, s + s)
    low = _fma(lost, (1.0 - s) + z, _fma(k, _LN2_LOW, _fma(k, _LN2_HIGH, -high) + (s + s)))
    low = _fma(s * z, _polynomial(z, _ATANH), low)
    product = _fma(y, low, y * high)
    return product, _fma(y, low, _fma(y, high, -product))


@_out_of_line
def _pow_at_edges(x: _Lanes, y: _Lanes) -> _Lanes:
    power, tail = _times_log(y, *_split_at_edges(_abs(x)))
    rough = y * _log_at_edges(_abs(x))
    size = _where(rough == rough, _scaled_at_edges(rough, *_exp_parts(power, tail)), _nan)
    sign = _where(_floor(y) == y, _where(_floor(0.5 * y) == 0.5 * y, 1.0, -1.0), _nan)
    one = (y == 0.0) & (x == x) | (y == y) & (x == 1.0)
    return _where(one, 1.0, _where(x < 0.0, sign * size, size))


def _pow(x: _Operand, y: _Operand) -> _Lanes:
    """x^y. A negative x needs a whole y, and NaN in either gives NaN."""
    power, tail = _times_log(y, *_split(x))
    rare = _is_special(x) | ~(_abs(power) < 700.0)
    return _where_rarely(_scaled(*_exp_parts(power, tail)), rare, lambda: _pow_at_edges(x, y))


def _two_pows(x: _Operand, y: _Operand, u: _Operand, v: _Operand) -> _Lanes:
    """x^y u^v, with one exponential."""
    (a, a_tail), (b, b_tail) = _times_log(y, *_split(x)), _times_log(v, *_split(u))
    power = a + b
    from_b = power - a
    tail = ((a - (power - from_b)) + (b - from_b)) + (a_tail + b_tail)
    rare = _is_special(x) | _is_special(u) | ~(_abs(a) + _abs(b) < 700.0)
    value = _scaled(*_exp_parts(power, tail))
    return _where_rarely(value, rare, lambda: _pow_at_edges(x, y) * _pow_at_edges(u, v))


def _cbrt(x: _Lanes) -> _Lanes:
    size = _abs(x)
    guess = _exp(_log(size) * (1 / 3))
    better = _fma(size / (guess * guess) - guess, 1 / 3, guess)
    return _where((size > 0.0) & (size < _inf), _copysign(better, x), x)


def _tanh(x: _Lanes) -> _Lanes:
    e = _expm1(-2.0 * _abs(x))
    return _copysign(e / (2.0 + e), x)


def _erf(x: _Lanes) -> _Lanes:
    return _from_library("erf", x)


def _sin_cos_near_zero(r: _Lanes) -> tuple[_Lanes, _Lanes]:
    z = r * r
    return _fma(r * z, _polynomial(z, _SIN), r), _fma(z, _polynomial(z, _COS), 1.0)


def _sin_cos(x: _Lanes) -> tuple[_Lanes, _Lanes]:
    shifted = _fma(x, 0.6366197723675814, _ROUNDER)
    k, quadrant = shifted - _ROUNDER, _to_bits(shifted)
    r = _fma(k, -6.123233995736766e-17, _fma(k, -1.5707963267948966, x))
    sin, cos = _sin_cos_near_zero(_fma(k, 1.4973849048591698e-33, r))
    odd = (quadrant & 1) == 1
    sin, cos = _where(odd, cos, sin), _where(odd, -sin, cos)
    flip = (quadrant & 2) << 62
    return _from_bits(_to_bits(sin) ^ flip), _from_bits(_to_bits(cos) ^ flip)


def _sin(x: _Lanes) -> _Lanes:
    return _where_rarely(_sin_cos(x)[0], _abs(x) > 1e12, lambda: _from_library("sin", x))


def _cos(x: _Lanes) -> _Lanes:
    return _where_rarely(_sin_cos(x)[1], _abs(x) > 1e12, lambda: _from_library("cos", x))


def _tan(x: _Lanes) -> _Lanes:
    sin, cos = _sin_cos(x)
    return _where_rarely(sin / cos, _abs(x) > 1e12, lambda: _from_library("tan", x))


def _cot(x: _Lanes) -> _Lanes:
    return 1.0 / _tan(x)


def _mod(x: _Operand, y: _Operand) -> _Lanes:
    """The remainder, with the sign of y."""
    whole = _floor(_lift(x) / y)
    rest = _where_rarely(
        _fma(-whole, y, x), _abs(whole) > 2.0**50, lambda: _from_library("fmod", x, y)
    )
    return _where(rest * _copysign(1.0, y) < 0.0, rest + y, rest)


def _min(a: _Operand, b: _Operand) -> _Lanes:
    a = _lift(a)
    return _where((a < b) | (a != a), a, b)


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


def _exprel(x: _Lanes) -> _Lanes:
    """(exp(x) - 1)/x."""
    return _where(x == 0.0, 1.0, _expm1(x) / x)


def _log1prel(x: _Lanes) -> _Lanes:
    """log(1 + x)/x."""
    return _where(x == 0.0, 1.0, _log1p(x) / x)


def _powm1(x: _Operand, y: _Operand) -> _Lanes:
    """x^y - 1."""
    x = _lift(x)
    return _where_rarely(_expm1(y * _log(x)), ~(x > 0.0), lambda: _pow_at_edges(x, y) - 1.0)


def _pow1p(x: _Operand, y: _Operand) -> _Lanes:
    """(1 + x)^y."""
    x = _lift(x)
    return _where_rarely(_exp(y * _log1p(x)), ~(x > -1.0), lambda: _pow_at_edges(1.0 + x, y))


def _pow1pm1(x: _Operand, y: _Operand) -> _Lanes:
    """(1 + x)^y - 1."""
    x = _lift(x)
    return _where_rarely(
        _expm1(y * _log1p(x)), ~(x > -1.0), lambda: _pow_at_edges(1.0 + x, y) - 1.0
    )


def _atan(x: _Lanes) -> _Lanes:
    return _from_library("atan", x)


def _factorial(x: _Lanes) -> _Lanes:
    """Of the whole part."""
    return _where(x < 0.0, _nan, _floor(_from_library("tgamma", _floor(x) + 1.0) + 0.5))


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
# Handing lane code to Numba. An operation is traced into the compiled function that runs it.


_Floats = _NDArray[_np.float64]
_Integers = _NDArray[_np.int64]
_Words = _NDArray[_np.uint64]
_Operation = _Callable[[_Code, _Code], _Lanes | None]  # of an array's address and an index
_OPERATIONS: dict[str, tuple[_Operation, int]] = {}


def _widest() -> int:
    """Lanes in a group: four vector registers, whose work overlaps."""
    features = _numba.config.CPU_FEATURES
    return 32 if "+avx512f" in (_cpu_features() if features is None else features) else 16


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


def _register(name: str, operation: _Operation, width: int) -> str:
    """A handle for `_run`. It is text, because Numba's cache never hits for a closure over code."""
    _OPERATIONS[handle := f"{name} on {width}"] = operation, width
    return handle


def _on_rows(method: _Callable[[_Rows], _Lanes | None], width: int, stride: int) -> str:
    """A solver's method as an operation on `width` lanes, from the one that the index names."""

    def operation(start: _Code, lane: _Code) -> _Lanes | None:
        return method(_Rows(_Trace.builder.gep(start, [lane]), _WORD(stride)))

    return _register(f"{_name_of(method)} of {stride}", operation, width)


def _name_of(method: _Any) -> str:
    return f"{type(method.__self__).__name__}.{method.__name__}"


@_intrinsic(prefer_literal=True)
def _run(_: _Code, handle: _Code, array: _Code, index: _Code) -> _Code:
    """In compiled code: run an operation. Returns its mask as bits."""

    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> _Code:
        operation, width = _OPERATIONS[handle.literal_value]
        _begin_trace(builder, width)
        mask = operation(context.make_array(array)(context, builder, values[1]).data, values[2])
        return _WORD(0) if mask is None else _mask_bits(mask)

    return _numba.int64(handle, array, _numba.int64), emit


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
            arrays.append(_Rows(builder.inttoptr(start, _REAL.as_pointer()), stride).after(group))
        (value, *tests), cancelled = _watched(
            formulas, [array[0] for array in arrays[:-1]], has_limit
        )
        arrays[-1][0] = _where(_any_of(~_mask(test) for test in tests), otherwise, value)
        return _any_of(cancelled)

    operation = _register(formulas[0].__name__, on_group, width)

    def run(places: _Integers, cancelled: _Integers) -> None:
        for group in range(len(cancelled)):
            cancelled[group] = _run(operation, places, group)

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
