"""The model type_iii: Predator and prey with a Type III response.

Generated from derivations/predator_prey.py by `make regenerate`. Do not edit it.

It needs only NumPy and Numba. Its functions are simulate, equilibrium_h, equilibrium_p, stable,
cv2_h, cv2_p, covariance_h_h, covariance_h_p, covariance_p_p, correlation_h_p. Evaluators
broadcast like ufuncs.
"""

import decimal as _decimal
import operator as _operator_of
import sys as _sys
from collections.abc import Callable as _Callable
from collections.abc import Iterable as _Iterable
from contextlib import suppress as _suppress
from functools import cache as _cache
from functools import reduce as _reduce
from math import ceil as _whole
from math import inf as _inf
from math import nan as _nan
from sys import float_info as _float_info
from types import FunctionType as _FunctionType
from typing import Any as _Any
from warnings import warn as _warn
import numba as _numba
import numpy as _np
from numba.core import cgutils as _cgutils
from numba.core.codegen import get_host_cpu_features as _cpu_features
from numba.cpython.unsafe.numbers import trailing_zeros as _lowest_bit
from numba.extending import intrinsic as _intrinsic

FORMAT_VERSION = 1
STATES = ('h', 'p')
VARIABLES = ('h', 'p', 'r')
PARAMETERS = {
    'r_mean': 2.0,
    'gamma': 1.0,
    'gamma_r': 1.0,
    'sigma': 0.2,
    'c': 1.0,
    'T_h': 0.1,
}
BOUNDS = {
    'r_mean': (0, _inf),
    'gamma': (0, _inf),
    'gamma_r': (0, _inf),
    'sigma': (0, _inf),
    'c': (0, _inf),
    'T_h': (0, _inf),
}
METHODS = {'heun': 0.023, 'euler': 0.0024}
_GUARDS = (0.0625, 0.0625)
_FINGERPRINT = '8913ccd35513fae657aee95f'


def simulate(
    times, *, paths=1, seed=0, parameters=None, initial=None, dt=None, method='heun', max_events=1e9
):
    """Paths from t = 0, as a dictionary with an array (path, time) for each of VARIABLES.

    `parameters` and `initial` are dictionaries that override the model's values. METHODS gives
    each method's default dt, which suits the model's own values: lower it for faster rates.
    Path i depends only on the seed and i, and at the same dt equals that of popnoise.simulate.
    """
    return _simulate(globals(), **locals())


def equilibrium_h(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The equilibrium of h.

    sqrt(gamma/(c*(1 - T_h*gamma)))

    It is NaN unless:
        r_mean >= 0
        gamma >= 0
        gamma_r >= 0
        sigma >= 0
        c >= 0
        T_h >= 0
        1 - T_h*gamma > 0
    """
    return _evaluate(_formula_equilibrium_h, r_mean, gamma, gamma_r, sigma, c, T_h)


def _formula_equilibrium_h(r_mean, gamma, gamma_r, sigma, c, T_h):
    _0 = 1 - T_h*gamma
    return _inside(
        _sqrt(gamma/(_0*c)),
        r_mean >= 0,
        gamma >= 0,
        gamma_r >= 0,
        sigma >= 0,
        c >= 0,
        T_h >= 0,
        _0 > 0,
    )


def equilibrium_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The equilibrium of p.

    r_mean/sqrt(c*gamma*(1 - T_h*gamma))

    It is NaN unless:
        r_mean >= 0
        gamma >= 0
        gamma_r >= 0
        sigma >= 0
        c >= 0
        T_h >= 0
        1 - T_h*gamma > 0
    """
    return _evaluate(_formula_equilibrium_p, r_mean, gamma, gamma_r, sigma, c, T_h)


def _formula_equilibrium_p(r_mean, gamma, gamma_r, sigma, c, T_h):
    _0 = 1 - T_h*gamma
    return _inside(
        r_mean/_sqrt(_0*c*gamma),
        r_mean >= 0,
        gamma >= 0,
        gamma_r >= 0,
        sigma >= 0,
        c >= 0,
        T_h >= 0,
        _0 > 0,
    )


def stable(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """Whether the equilibrium is positive and stable.

    True where:
        r_mean >= 0
        gamma >= 0
        gamma_r >= 0
        sigma >= 0
        c >= 0
        T_h >= 0
        1 - T_h*gamma > 0
        1 - 2*T_h*gamma > 0
    """
    return _evaluate(_formula_stable, r_mean, gamma, gamma_r, sigma, c, T_h) > 0


def _formula_stable(r_mean, gamma, gamma_r, sigma, c, T_h):
    _0 = T_h*gamma
    return _inside(
        1,
        r_mean >= 0,
        gamma >= 0,
        gamma_r >= 0,
        sigma >= 0,
        c >= 0,
        T_h >= 0,
        1 - _0 > 0,
        1 - 2*_0 > 0,
        otherwise=0,
    )


def cv2_h(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary CV² of h, for small noise.

    sigma^2/(2*r_mean*(1 - 2*T_h*gamma)*(2*gamma*r_mean + gamma_r^2 + gamma_r*r_mean -
        2*T_h*gamma^2*r_mean - 2*T_h*gamma*gamma_r*r_mean))

    It is NaN unless:
        r_mean >= 0
        gamma >= 0
        gamma_r >= 0
        sigma >= 0
        c >= 0
        T_h >= 0
        1 - T_h*gamma > 0
        1 - 2*T_h*gamma > 0
    """
    return _evaluate(_formula_cv2_h, r_mean, gamma, gamma_r, sigma, c, T_h)


def _formula_cv2_h(r_mean, gamma, gamma_r, sigma, c, T_h):
    _0 = T_h*gamma
    _1 = 2*_0
    _2 = 1 - _1
    _3 = gamma_r*r_mean
    _4 = 2*r_mean
    return _inside(
        sigma**2/(2*_2*r_mean*(_3 + gamma_r**2 + _4*gamma - _1*_3 - _4*T_h*gamma**2)),
        r_mean >= 0,
        gamma >= 0,
        gamma_r >= 0,
        sigma >= 0,
        c >= 0,
        T_h >= 0,
        1 - _0 > 0,
        _2 > 0,
    )


def cv2_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary CV² of p, for small noise.

    gamma*sigma^2*(1 - T_h*gamma)*(gamma_r + r_mean - 2*T_h*gamma*r_mean)/(gamma_r*r_mean^2*(1 -
        2*T_h*gamma)*(2*gamma*r_mean + gamma_r^2 + gamma_r*r_mean - 2*T_h*gamma^2*r_mean -
        2*T_h*gamma*gamma_r*r_mean))

    It is NaN unless:
        r_mean >= 0
        gamma >= 0
        gamma_r >= 0
        sigma >= 0
        c >= 0
        T_h >= 0
        1 - T_h*gamma > 0
        1 - 2*T_h*gamma > 0
    """
    return _evaluate(_formula_cv2_p, r_mean, gamma, gamma_r, sigma, c, T_h)


def _formula_cv2_p(r_mean, gamma, gamma_r, sigma, c, T_h):
    _0 = T_h*gamma
    _1 = 1 - _0
    _2 = 2*_0
    _3 = 1 - _2
    _4 = gamma_r*r_mean
    _5 = 2*r_mean
    return _inside(
        _1*gamma*sigma**2*(gamma_r + r_mean - _2*r_mean)/(_3*gamma_r*r_mean**2*(_4 +
            gamma_r**2 + _5*gamma - _2*_4 - _5*T_h*gamma**2)),
        r_mean >= 0,
        gamma >= 0,
        gamma_r >= 0,
        sigma >= 0,
        c >= 0,
        T_h >= 0,
        _1 > 0,
        _3 > 0,
    )


def covariance_h_h(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary covariance of h and h, for small noise.

    gamma*sigma^2/(2*c*r_mean*(1 - 2*T_h*gamma)*(1 - T_h*gamma)*(2*gamma*r_mean + gamma_r^2 +
        gamma_r*r_mean - 2*T_h*gamma^2*r_mean - 2*T_h*gamma*gamma_r*r_mean))

    It is NaN unless:
        r_mean >= 0
        gamma >= 0
        gamma_r >= 0
        sigma >= 0
        c >= 0
        T_h >= 0
        1 - T_h*gamma > 0
        1 - 2*T_h*gamma > 0
    """
    return _evaluate(_formula_covariance_h_h, r_mean, gamma, gamma_r, sigma, c, T_h)


def _formula_covariance_h_h(r_mean, gamma, gamma_r, sigma, c, T_h):
    _0 = T_h*gamma
    _1 = 2*_0
    _2 = 1 - _1
    _3 = 1 - _0
    _4 = gamma_r*r_mean
    _5 = 2*r_mean
    return _inside(
        gamma*sigma**2/(2*_2*_3*c*r_mean*(_4 + gamma_r**2 + _5*gamma - _1*_4 -
            _5*T_h*gamma**2)),
        r_mean >= 0,
        gamma >= 0,
        gamma_r >= 0,
        sigma >= 0,
        c >= 0,
        T_h >= 0,
        _3 > 0,
        _2 > 0,
    )


def covariance_h_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary covariance of h and p, for small noise.

    0

    It is NaN unless:
        r_mean >= 0
        gamma >= 0
        gamma_r >= 0
        sigma >= 0
        c >= 0
        T_h >= 0
        1 - T_h*gamma > 0
        1 - 2*T_h*gamma > 0
    """
    return _evaluate(_formula_covariance_h_p, r_mean, gamma, gamma_r, sigma, c, T_h)


def _formula_covariance_h_p(r_mean, gamma, gamma_r, sigma, c, T_h):
    _0 = T_h*gamma
    return _inside(
        0,
        r_mean >= 0,
        gamma >= 0,
        gamma_r >= 0,
        sigma >= 0,
        c >= 0,
        T_h >= 0,
        1 - _0 > 0,
        1 - 2*_0 > 0,
    )


def covariance_p_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary covariance of p and p, for small noise.

    sigma^2*(gamma_r + r_mean - 2*T_h*gamma*r_mean)/(c*gamma_r*(1 - 2*T_h*gamma)*(2*gamma*r_mean
        + gamma_r^2 + gamma_r*r_mean - 2*T_h*gamma^2*r_mean - 2*T_h*gamma*gamma_r*r_mean))

    It is NaN unless:
        r_mean >= 0
        gamma >= 0
        gamma_r >= 0
        sigma >= 0
        c >= 0
        T_h >= 0
        1 - T_h*gamma > 0
        1 - 2*T_h*gamma > 0
    """
    return _evaluate(_formula_covariance_p_p, r_mean, gamma, gamma_r, sigma, c, T_h)


def _formula_covariance_p_p(r_mean, gamma, gamma_r, sigma, c, T_h):
    _0 = T_h*gamma
    _1 = 2*_0
    _2 = 1 - _1
    _3 = gamma_r*r_mean
    _4 = 2*r_mean
    return _inside(
        sigma**2*(gamma_r + r_mean - _1*r_mean)/(_2*c*gamma_r*(_3 + gamma_r**2 + _4*gamma -
            _1*_3 - _4*T_h*gamma**2)),
        r_mean >= 0,
        gamma >= 0,
        gamma_r >= 0,
        sigma >= 0,
        c >= 0,
        T_h >= 0,
        1 - _0 > 0,
        _2 > 0,
    )


def correlation_h_p(r_mean=2.0, gamma=1.0, gamma_r=1.0, sigma=0.2, c=1.0, T_h=0.1):
    """The stationary correlation of h and p, for small noise.

    0

    It is NaN unless:
        r_mean >= 0
        gamma >= 0
        gamma_r >= 0
        sigma >= 0
        c >= 0
        T_h >= 0
        1 - T_h*gamma > 0
        1 - 2*T_h*gamma > 0
    """
    return _evaluate(_formula_correlation_h_p, r_mean, gamma, gamma_r, sigma, c, T_h)


def _formula_correlation_h_p(r_mean, gamma, gamma_r, sigma, c, T_h):
    _0 = T_h*gamma
    return _inside(
        0,
        r_mean >= 0,
        gamma >= 0,
        gamma_r >= 0,
        sigma >= 0,
        c >= 0,
        T_h >= 0,
        1 - _0 > 0,
        1 - 2*_0 > 0,
    )


def _initial(*_parameters):
    return (1, 2)


class _Model:
    """The model, as the kernels below see it."""

    states = 2
    drivers = 1
    held = 0
    parameters = 6
    constants = 7
    observed = 0
    in_whole_steps = False
    events = 0
    sources = 0

    @staticmethod
    def prepare(_parameters):
        """The parameters, and the parts of the formulas that hold nothing else."""
        r_mean, gamma, gamma_r, sigma, c, T_h = _parameters
        _c0 = T_h*c
        return (r_mean, gamma, gamma_r, sigma, c, T_h, _c0)

    @staticmethod
    def drift(t, _variables, _constants):
        """The rate of change of each state."""
        h, p, r = _variables
        r_mean, gamma, gamma_r, sigma, c, T_h, _c0 = _constants
        _0 = h**2
        _1 = _0*c*p/(_0*_c0 + 1)
        return (h*r - _1, _1 - gamma*p)

    @staticmethod
    def environment(_constants):
        """The mean of each random driver, then its rate and sigma or its variance."""
        r_mean, gamma, gamma_r, sigma, c, T_h, _c0 = _constants
        return ((r_mean, gamma_r, sigma),)


# --------------------------------------------------------------------------------------------------
# SIMD lanes: plain Python arithmetic on `_Lanes` writes vector instructions for Numba.
#
# A function of `_Lanes` runs once, while Numba compiles. Each operation is rounded on its own, with
# no fast-math, so a lane holds the same bits whatever the width of its vector.


_ir: _Any = vars(_cgutils)["ir"]
_REAL, _WORD, _FLAG, _INDEX = _ir.DoubleType(), _ir.IntType(64), _ir.IntType(1), _ir.IntType(32)


class _Trace:
    """Where instructions go. Numba compiles one function at a time, so one record serves."""

    builder: _Any = None
    width = 1


def _vector(element: _Any) -> _Any:
    return _ir.VectorType(element, _Trace.width)


def _raw(value: _Any, element: _Any = _REAL) -> _Any:
    if isinstance(value, _Lanes):
        return value.raw
    return _ir.Constant(_vector(element), float(value) if element == _REAL else int(value))


def _operator(on_reals: str, on_words: str, reflected: bool = False) -> _Any:
    def apply(self: "_Lanes", other: _Any) -> "_Lanes":
        element = self.raw.type.element
        pair = self.raw, _raw(other, element)
        emit = getattr(_Trace.builder, on_reals if element == _REAL else on_words)
        return _Lanes(emit(*(pair[::-1] if reflected else pair)))

    return apply


def _comparison(sign: str) -> _Any:
    def apply(self: "_Lanes", other: _Any) -> "_Lanes":
        element, builder = self.raw.type.element, _Trace.builder
        on_reals = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        emit = on_reals if element == _REAL else builder.icmp_unsigned
        return _Lanes(emit(sign, self.raw, _raw(other, element)))

    return apply


class _Lanes:
    """One double, one 64-bit word or one flag for each lane."""

    def __init__(self, raw: _Any) -> None:
        self.raw = raw

    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv", "udiv"), _operator("fdiv", "udiv", True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __rand__, __ror__ = __and__, __or__
    __lt__, __le__, __eq__ = _comparison("<"), _comparison("<="), _comparison("==")
    __gt__, __ge__, __ne__ = _comparison(">"), _comparison(">="), _comparison("!=")

    def __pow__(self, count: int) -> "_Lanes":
        if count == 1:
            return self
        half = self ** (count // 2)
        return _Lanes((half * half * self if count % 2 else half * half).raw)

    def __neg__(self) -> "_Lanes":
        return _Lanes(_Trace.builder.fneg(self.raw))

    def __invert__(self) -> "_Lanes":
        return _Lanes(_Trace.builder.xor(self.raw, _raw(1, _FLAG)))

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot steer a Python branch: use _where or _patch")


def _lift(value: _Any) -> _Any:
    return _Lanes(_raw(value))


def _call(name: str, *arguments: _Any) -> _Any:
    kind = _ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    function = _cgutils.get_or_insert_function(_Trace.builder.module, kind, name)
    return _Trace.builder.call(function, arguments)


def _instruction(name: str) -> _Callable[..., _Any]:
    return lambda *values: _Lanes(_call(f"llvm.{name}.v{_Trace.width}f64", *map(_raw, values)))


_fma, _sqrt, _abs = _instruction("fma"), _instruction("sqrt"), _instruction("fabs")
_floor, _ceil, _copysign = _instruction("floor"), _instruction("ceil"), _instruction("copysign")


def _from_library(name: str, *values: _Any) -> _Any:
    """A function of the C library, one lane at a time."""
    builder, result = _Trace.builder, _raw(0.0)
    for lane in map(_INDEX, range(_Trace.width)):
        value = _call(name, *(builder.extract_element(_raw(x), lane) for x in values))
        result = builder.insert_element(result, value, lane)
    return _Lanes(result)


def _spread(scalar: _Any) -> _Any:
    builder, empty = _Trace.builder, _ir.Constant(_vector(scalar.type), None)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return _Lanes(builder.shuffle_vector(first, empty, _raw(0, _INDEX)))


def _to_bits(x: _Any) -> _Any:
    return _Lanes(_Trace.builder.bitcast(_raw(x), _vector(_WORD)))


def _from_bits(bits: _Any) -> _Any:
    return _Lanes(_Trace.builder.bitcast(bits.raw, _vector(_REAL)))


def _flags(condition: _Any) -> _Any:
    return _Lanes(_raw(condition, _FLAG))


def _either(conditions: _Iterable[_Any]) -> _Any:
    return _reduce(lambda a, b: a | b, conditions, _flags(False))


def _where(condition: _Any, a: _Any, b: _Any) -> _Any:
    return _Lanes(_Trace.builder.select(_raw(condition, _FLAG), _raw(a), _raw(b)))


def _packed(condition: _Any) -> _Any:
    """A word with one bit for each lane."""
    bits = _Trace.builder.bitcast(_raw(condition, _FLAG), _ir.IntType(_Trace.width))
    return _Trace.builder.zext(bits, _WORD)


def _in_any_lane(condition: _Any) -> _Any:
    return _Trace.builder.icmp_unsigned("!=", _packed(condition), _WORD(0))


def _if_any(condition: _Any) -> _Any:
    """A `with` block that is skipped unless the condition holds in some lane."""
    return _Trace.builder.if_then(_in_any_lane(condition), likely=False)


def _patch(value: _Any, rare: _Any, replacement: _Callable[[], _Any]) -> _Any:
    """`_where(rare, replacement(), value)`, at no cost while no lane needs the replacement."""
    builder = _Trace.builder
    usual = builder.block
    with _if_any(rare):
        patched, unusual = _where(rare, replacement(), value), builder.block
    merged = builder.phi(patched.raw.type)
    merged.add_incoming(_raw(value), usual)
    merged.add_incoming(patched.raw, unusual)
    return _Lanes(merged)


def _apart(function: _Callable[..., _Any]) -> _Callable[..., _Any]:
    """Compile a rarely needed function once, out of line, where it crowds no register."""

    def call(*values: _Any) -> _Any:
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

    def __init__(self, start: _Any, stride: _Any) -> None:
        self.start, self.stride = start, stride

    def after(self, count: _Any) -> "_Rows":
        """The rows from a number that is known only when the code runs."""
        builder = _Trace.builder
        return _Rows(builder.gep(self.start, [builder.mul(self.stride, count)]), self.stride)

    def _address(self, row: int) -> _Any:
        return _Trace.builder.bitcast(self.after(_WORD(row)).start, _vector(_REAL).as_pointer())

    def __getitem__(self, row: int | range) -> _Any:
        if isinstance(row, range):
            return [self[k] for k in row]
        return _Lanes(_Trace.builder.load(self._address(row), align=8))

    def __setitem__(self, row: int | range, value: _Any) -> None:
        for k, x in zip(row, value, strict=True) if isinstance(row, range) else [(row, value)]:
            _Trace.builder.store(_raw(x), self._address(k), align=8)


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


def _polynomial(x: _Any, terms: _Any) -> _Any:
    square, sums = x * x, []
    for half in terms[::2], terms[1::2]:
        total = half[-1]
        for term in half[-2::-1]:
            total = _fma(total, square, term)
        sums.append(total)
    return _fma(sums[1], x, sums[0])


def _exp_parts(x: _Any, tail: _Any = 0.0) -> tuple[_Any, _Any]:
    """(e, k) with exp(x + tail) = (1 + e) 2^k; k lies in the low bits of a word."""
    shifted = _fma(x, 1.4426950408889634, _ROUNDER)
    k = shifted - _ROUNDER
    r = _fma(k, -_LN2_HIGH, x) + _fma(k, -_LN2_LOW, tail)
    return _fma(r * r, _polynomial(r, _EXP), r), _to_bits(shifted)


def _scaled(e: _Any, k: _Any) -> _Any:
    return _from_bits(_to_bits(1.0 + e) + (k << 52))


def _scaled_at_edges(x: _Any, e: _Any, k: _Any) -> _Any:
    """Two factors of two reach the subnormals and overflow as they should."""
    half = (k + 2046) >> 1
    value = (1.0 + e) * _from_bits(half << 52) * _from_bits((k + 2046 - half) << 52)
    return _where(x > 750.0, _inf, _where(x < -750.0, 0.0, value))


@_apart
def _exp_at_edges(x: _Any) -> _Any:
    return _scaled_at_edges(x, *_exp_parts(x))


def _exp(x: _Any) -> _Any:
    return _patch(_scaled(*_exp_parts(x)), ~(_abs(x) < 700.0), lambda: _exp_at_edges(x))


def _expm1(x: _Any) -> _Any:
    e, k = _exp_parts(x)
    scale = _from_bits((k + 1023) << 52)
    value = _fma(e, scale, scale - 1.0)
    return _patch(value, ~(_abs(x) < 700.0), lambda: _exp_at_edges(x) - 1.0)


def _is_unusual(x: _Any) -> _Any:
    """Zero, negative, subnormal, infinite or NaN."""
    return _to_bits(x) - (1 << 52) >= 0x7FE << 52


def _split(x: _Any) -> tuple[_Any, _Any]:
    """(k, f) with x = 2^k (1 + f) and 1 + f between sqrt(1/2) and sqrt(2), for a usual x."""
    bits = _to_bits(x) + 0x00095F619980C433
    k = _from_bits((bits >> 52) | 0x4330000000000000) - (2.0**52 + 1023.0)
    return k, _from_bits((bits & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD) - 1.0


def _split_at_edges(x: _Any) -> tuple[_Any, _Any]:
    k, f = _split(_where(x < _TINY, x * 2.0**54, x))
    return _where(x < _TINY, k - 54.0, k), f


def _log_of_parts(k: _Any, f: _Any) -> _Any:
    s = f / (2.0 + f)
    z = s * s
    return _fma(k, 0.6931471805599453, _fma(s, _fma(z, _polynomial(z, _ATANH), -f), f))


@_apart
def _log_at_edges(x: _Any) -> _Any:
    value = _where(x < _inf, _log_of_parts(*_split_at_edges(x)), x)
    return _where(x > 0.0, value, _where(x == 0.0, -_inf, _nan))


def _log(x: _Any) -> _Any:
    return _patch(_log_of_parts(*_split(x)), _is_unusual(x), lambda: _log_at_edges(x))


def _log1p(x: _Any) -> _Any:
    u = 1.0 + x
    value = _log_of_parts(*_split(u)) + (x - (u - 1.0)) / u
    return _patch(value, _is_unusual(u), lambda: _log_at_edges(u))


def _times_log(y: _Any, k: _Any, f: _Any) -> tuple[_Any, _Any]:
    """y log(2^k (1 + f)) as the sum of two doubles."""
    s = f / (2.0 + f)
    z = s * s
    lost = _fma(-s, f, _fma(-2.0, s, f))  # what the division rounded away
    high = _fma(k, _LN2_HIGH, s + s)
    low = _fma(lost, (1.0 - s) + z, _fma(k, _LN2_LOW, _fma(k, _LN2_HIGH, -high) + (s + s)))
    low = _fma(s * z, _polynomial(z, _ATANH), low)
    product = _fma(y, low, y * high)
    return product, _fma(y, low, _fma(y, high, -product))


@_apart
def _pow_at_edges(x: _Any, y: _Any) -> _Any:
    power, tail = _times_log(y, *_split_at_edges(_abs(x)))
    rough = y * _log_at_edges(_abs(x))
    size = _where(rough == rough, _scaled_at_edges(rough, *_exp_parts(power, tail)), _nan)
    sign = _where(_floor(y) == y, _where(_floor(0.5 * y) == 0.5 * y, 1.0, -1.0), _nan)
    one = (y == 0.0) & (x == x) | (y == y) & (x == 1.0)
    return _where(one, 1.0, _where(x < 0.0, sign * size, size))


def _pow(x: _Any, y: _Any) -> _Any:
    """x^y. A negative x needs a whole y, and NaN in either gives NaN."""
    power, tail = _times_log(y, *_split(x))
    rare = _is_unusual(x) | ~(_abs(power) < 700.0)
    return _patch(_scaled(*_exp_parts(power, tail)), rare, lambda: _pow_at_edges(x, y))


def _two_pows(x: _Any, y: _Any, u: _Any, v: _Any) -> _Any:
    """x^y u^v, with one exponential."""
    (a, a_tail), (b, b_tail) = _times_log(y, *_split(x)), _times_log(v, *_split(u))
    power = a + b
    from_b = power - a
    tail = ((a - (power - from_b)) + (b - from_b)) + (a_tail + b_tail)
    rare = _is_unusual(x) | _is_unusual(u) | ~(_abs(a) + _abs(b) < 700.0)
    value = _scaled(*_exp_parts(power, tail))
    return _patch(value, rare, lambda: _pow_at_edges(x, y) * _pow_at_edges(u, v))


def _cbrt(x: _Any) -> _Any:
    size = _abs(x)
    guess = _exp(_log(size) * (1 / 3))
    better = _fma(size / (guess * guess) - guess, 1 / 3, guess)
    return _where((size > 0.0) & (size < _inf), _copysign(better, x), x)


def _tanh(x: _Any) -> _Any:
    e = _expm1(-2.0 * _abs(x))
    return _copysign(e / (2.0 + e), x)


def _erf(x: _Any) -> _Any:
    return _from_library("erf", x)


def _sin_cos_near_zero(r: _Any) -> tuple[_Any, _Any]:
    z = r * r
    return _fma(r * z, _polynomial(z, _SIN), r), _fma(z, _polynomial(z, _COS), 1.0)


def _sin_cos(x: _Any) -> tuple[_Any, _Any]:
    shifted = _fma(x, 0.6366197723675814, _ROUNDER)
    k, quadrant = shifted - _ROUNDER, _to_bits(shifted)
    r = _fma(k, -6.123233995736766e-17, _fma(k, -1.5707963267948966, x))
    sin, cos = _sin_cos_near_zero(_fma(k, 1.4973849048591698e-33, r))
    odd = (quadrant & 1) == 1
    sin, cos = _where(odd, cos, sin), _where(odd, -sin, cos)
    flip = (quadrant & 2) << 62
    return _from_bits(_to_bits(sin) ^ flip), _from_bits(_to_bits(cos) ^ flip)


def _sin(x: _Any) -> _Any:
    return _patch(_sin_cos(x)[0], _abs(x) > 1e12, lambda: _from_library("sin", x))


def _cos(x: _Any) -> _Any:
    return _patch(_sin_cos(x)[1], _abs(x) > 1e12, lambda: _from_library("cos", x))


def _tan(x: _Any) -> _Any:
    sin, cos = _sin_cos(x)
    return _patch(sin / cos, _abs(x) > 1e12, lambda: _from_library("tan", x))


def _mod(x: _Any, y: _Any) -> _Any:
    """The remainder, with the sign of y."""
    whole = _floor(_lift(x) / y)
    rest = _patch(_fma(-whole, y, x), _abs(whole) > 2.0**50, lambda: _from_library("fmod", x, y))
    return _where(rest * _copysign(1.0, y) < 0.0, rest + y, rest)


def _min(a: _Any, b: _Any) -> _Any:
    a = _lift(a)
    return _where((a < b) | (a != a), a, b)


def _max(a: _Any, b: _Any) -> _Any:
    a = _lift(a)
    return _where((a > b) | (a != a), a, b)


def _less(a: _Any, b: _Any) -> _Any:
    """1 or 0, and NaN for NaN, like the other comparisons."""
    return _where(_lift(a) < b, 1.0, _where(_lift(a) >= b, 0.0, _nan))


def _less_equal(a: _Any, b: _Any) -> _Any:
    return 1.0 - _less(b, a)


def _equal(a: _Any, b: _Any) -> _Any:
    return _less_equal(a, b) - _less(a, b)


def _choose(test: _Any, a: _Any, b: _Any) -> _Any:
    return _where(test == 0.0, b, _where(test == test, a, test))


def _exprel(x: _Any) -> _Any:
    """(exp(x) - 1)/x."""
    return _where(x == 0.0, 1.0, _expm1(x) / x)


def _log1prel(x: _Any) -> _Any:
    """log(1 + x)/x."""
    return _where(x == 0.0, 1.0, _log1p(x) / x)


def _powm1(x: _Any, y: _Any) -> _Any:
    """x^y - 1."""
    x = _lift(x)
    return _patch(_expm1(y * _log(x)), ~(x > 0.0), lambda: _pow_at_edges(x, y) - 1.0)


def _pow1p(x: _Any, y: _Any) -> _Any:
    """(1 + x)^y."""
    x = _lift(x)
    return _patch(_exp(y * _log1p(x)), ~(x > -1.0), lambda: _pow_at_edges(1.0 + x, y))


def _pow1pm1(x: _Any, y: _Any) -> _Any:
    """(1 + x)^y - 1."""
    x = _lift(x)
    return _patch(_expm1(y * _log1p(x)), ~(x > -1.0), lambda: _pow_at_edges(1.0 + x, y) - 1.0)


# --------------------------------------------------------------------------------------------------
# Compiling with Numba's cache, where that works.


def _compiled(function: _Callable[..., _Any], name: str, signature: str) -> _Any:
    """Each variant has a name, so files of its own: processes that race cannot mix two up."""
    function.__qualname__ = name
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if __name__ in _sys.modules:
        with _suppress(Exception):  # no folder can be written
            cached = _numba.njit(cache=True, **options)(function)
            try:
                cached.compile(signature)
            except Exception:  # a damaged file, which may raise anything
                cached.recompile()
                cached.compile(signature)
            cached.disable_compile()
            return cached
    return _numba.njit(signature, **options)(function)


# --------------------------------------------------------------------------------------------------
# A closed form can cancel nearly all its digits. Such points are found, and redone in decimals.


_LOSS = 1e-6  # a sum below this share of its terms has only ten digits left
_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow")
_Number = _decimal.Decimal
_IN_DECIMALS: dict[str, _Callable[..., _Any]] = {
    "_sqrt": _Number.sqrt,
    "_exp": _Number.exp,
    "_log": _Number.ln,
    "_abs": abs,
    "_pow": lambda x, y: x**y if y else 1,
    "_two_pows": lambda x, y, u, v: (x**y if y else 1) * (u**v if v else 1),
    "_expm1": lambda x: x.exp() - 1,
    "_log1p": lambda x: (1 + x).ln(),
    "_exprel": lambda x: (x.exp() - 1) / x if x else 1,
    "_log1prel": lambda x: (1 + x).ln() / x if x else 1,
    "_powm1": lambda x, y: x**y - 1,
    "_pow1p": lambda x, y: (1 + x) ** y,
    "_pow1pm1": lambda x, y: (1 + x) ** y - 1,
    "_inside": lambda value, *tests, otherwise="NaN": value if all(tests) else otherwise,
}


def _reinterpreted(formula: _Any, functions: _Any, apply: _Any, arguments: _Any) -> _Any:
    """Run a formula's own code, with each operation going through `apply(operation, *values)`."""

    class Value:
        def __init__(self, content: _Any) -> None:
            self.content = content

    def wrapped(operation: _Any, order: int = 1) -> _Any:
        def call(*values: _Any, **options: _Any) -> Value:
            contents = [x.content if isinstance(x, Value) else x for x in values[::order]]
            return Value(apply(operation, *contents, **options))

        return call

    for name in (*_ARITHMETIC, "neg", "gt", "ge", "le"):
        setattr(Value, f"__{name}__", wrapped(getattr(_operator_of, name)))
    for name in _ARITHMETIC:
        setattr(Value, f"__r{name}__", wrapped(getattr(_operator_of, name), -1))
    names = {name: wrapped(functions[name]) for name in formula.__code__.co_names}
    result = _FunctionType(formula.__code__, names)(*map(Value, arguments))
    return getattr(result, "content", result)


def _watched(formula: _Any, arguments: list[_Any]) -> tuple[_Any, _Any]:
    """The value on lanes, and the lanes in which some sum has cancelled."""
    if not set(formula.__code__.co_names) <= set(_IN_DECIMALS):
        return formula(*arguments), False
    sums: dict[int, tuple[_Any, _Any]] = {}  # each with the total size of its terms
    finished: dict[int, tuple[_Any, _Any]] = {}

    def apply(operation: _Any, *values: _Any, **options: _Any) -> _Any:
        result = operation(*values, **options)
        exact = all(isinstance(x, int) or any(x is given for given in arguments) for x in values)
        if operation not in (_operator_of.add, _operator_of.sub):
            finished.update({id(x): sums[id(x)] for x in values if id(x) in sums})
        elif not exact:
            a, b = (sums[id(x)][1] if id(x) in sums else _abs(x) for x in values)
            sums[id(result)] = result, a + b
        return result

    value = _lift(_reinterpreted(formula, formula.__globals__, apply, arguments))
    return value, _either(_abs(total) < _LOSS * size for total, size in finished.values())


def _in_decimals(formula: _Any, arguments: list[float]) -> float:
    def apply(operation: _Any, *values: _Any, **options: _Any) -> _Any:
        return operation(
            *(_Number(repr(x) if isinstance(x, float) else x) for x in values), **options
        )

    with _decimal.localcontext(_decimal.Context(prec=100, traps=[])):
        return float(_reinterpreted(formula, _IN_DECIMALS, apply, map(_Number, arguments)))


# --------------------------------------------------------------------------------------------------
# Handing lane code to Numba.


def _widest() -> int:
    """Lanes in a group: four vector registers, whose work overlaps."""
    features = _numba.config.CPU_FEATURES
    return 32 if "+avx512f" in (_cpu_features() if features is None else features) else 16


def _aligned(rows: int, width: int) -> _Any:
    """Zeros that start on a cache line."""
    memory = _np.zeros(rows * width + 8)
    skipped = -memory.ctypes.data % 64 // 8
    return memory[skipped : skipped + rows * width].reshape(rows, width)


def _begin_trace(builder: _Any, width: int) -> None:
    _Trace.builder, _Trace.width = builder, width
    # Numba keeps the stack on 16 bytes, where a spilled vector straddles two cache lines.
    with builder.goto_entry_block():
        slot = builder.alloca(_REAL)
        slot.align = 64
        builder.asm(_ir.FunctionType(_ir.VoidType(), [slot.type]), "", "r", [slot], True)


# --------------------------------------------------------------------------------------------------
# Formulas over arrays, a group of lanes at a time.


_FORMULAS: dict[str, _Callable[..., _Any]] = {}


def _inside(value: _Any, *conditions: _Any, otherwise: float = _nan) -> _Any:
    return _where(_either(~_flags(condition) for condition in conditions), otherwise, value)


@_intrinsic(prefer_literal=True)
def _apply(_: _Any, name: _Any, width: _Any, places: _Any, group: _Any) -> _Any:
    def emit(context: _Any, builder: _Any, signature: _Any, values: _Any) -> _Any:
        _begin_trace(builder, width.literal_value)
        formula = _FORMULAS[name.literal_value]
        table, arrays = context.make_array(places)(context, builder, values[2]).data, []
        for k in range(formula.__code__.co_argcount + 1):
            start, stride = (builder.load(builder.gep(table, [_WORD(2 * k + i)])) for i in (0, 1))
            arrays.append(_Rows(builder.inttoptr(start, _REAL.as_pointer()), stride))
        *arguments, result = (array.after(values[3]) for array in arrays)
        result[0], cancelled = _watched(formula, [argument[0] for argument in arguments])
        return _packed(cancelled)

    return _numba.int64(name, width, places, group), emit


@_cache
def _evaluator(name: str, width: int) -> _Any:
    def run(places: _Any, cancelled: _Any) -> None:
        for group in range(len(cancelled)):
            cancelled[group] = _apply(name, width, places, group)

    return _compiled(run, f"{name}_{width}", "void(int64[:, ::1], int64[::1])")


def _evaluate(formula: _Callable[..., _Any], *arguments: _Any) -> _Any:
    """Broadcast like a ufunc."""
    _FORMULAS[formula.__name__] = formula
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
    run, cancelled = _evaluator(formula.__name__, width), _np.empty(groups + 1, _np.int64)
    run(places, cancelled[:-1])
    run(at_ends, cancelled[-1:])
    values = result.reshape(-1)
    values[groups * width :] = ends[-1, :left]
    for group in _np.flatnonzero(cancelled).tolist():
        for k in range(group * width, min(group * width + width, len(values))):
            if cancelled[group] >> k % width & 1:
                values[k] = _in_decimals(formula, [x.item(k % x.size) for x in arrays])
    return result[()]


# --------------------------------------------------------------------------------------------------
# Random numbers: each path owns a xoshiro256++ stream, in the first four rows of its lane.


_PATH_STRIDE = 0x9E3779B97F4A7C15


def _key(seed: int) -> _Any:
    return _np.random.SeedSequence(seed).generate_state(4, _np.uint64)


def _start_stream(rows: _Rows) -> None:
    """Scramble key + path * stride as SplitMix64 does. It is one to one, so no two paths agree."""
    for word in range(4):
        z = _to_bits(rows[word])
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB
        rows[word] = _from_bits(z ^ (z >> 31))


def _random_bits(rows: _Rows, count: int) -> list[_Any]:
    a, b, c, d = (_to_bits(rows[word]) for word in range(4))
    words = []
    for _ in range(count):
        total = a + d
        words.append(((total << 23) | (total >> 41)) + a)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)
    rows[0], rows[1], rows[2], rows[3] = map(_from_bits, (a, b, c, d))
    return words


def _uniform(bits: _Any) -> _Any:
    """The top 52 bits as a number strictly between 0 and 1."""
    return _from_bits((bits >> 12) | 0x3FF0000000000000) - (1.0 - 2.0**-53)


def _log_uniform(bits: _Any) -> _Any:
    return _log_of_parts(*_split(_uniform(bits)))


def _two_normals(rows: _Rows) -> tuple[_Any, _Any]:
    """Box-Muller. The angle is drawn in one quadrant; two spare bits turn it into the others."""
    for_radius, for_angle = _random_bits(rows, 2)
    radius = _sqrt(-2.0 * _log_uniform(for_radius))
    sin, cos = _sin_cos_near_zero((_uniform(for_angle) - 0.5) * 1.5707963267948966)
    radius = _from_bits(_to_bits(radius) ^ (for_angle << 63))
    swap = (for_angle & 2) == 0
    return radius * _where(swap, sin, cos), radius * _where(swap, cos, sin)


def _normals(rows: _Rows, count: int) -> list[_Any]:
    return [z for _ in range(0, count, 2) for z in _two_normals(rows)][:count]


# --------------------------------------------------------------------------------------------------
# What every method of simulation shares: a path's rows, its start, and the drivers.


# After the stream's four words come the notes on a path, which a run hands back, then its clock.
_NOTES = range(4, 9)
_FAILED_AT, _CAUSE, _OVERSHOT, _EVENTS, _LAST_EVENT_AT = _NOTES
_TIME, _STEP, _LONGEST_STEP, _TARGET, _STOP, _SWITCH, _REACHED = range(9, 16)
_WORK, _PAUSE, _BUDGET = range(16, 19)
# Causes of failure. The last two rise by twice the number of the reaction or state.
_NOT_FINITE, _OVER_BUDGET, _BAD_PROPENSITY, _BAD_COUNT = range(1, 5)
_LARGEST = _float_info.max


class _Scheme:
    """A method applied to a model. Its operations write the code that the loops repeat."""

    in_lockstep = False  # whether all paths take the same steps
    has_lanes = True
    share = 0.0  # of the shortest time scale that a step takes by default, if steps are fixed

    def __init__(self, model: _Any) -> None:
        self.model, self.size = model, _BUDGET + 1
        self.states, self.drivers, self.held = map(
            self.take, (model.states, model.drivers, model.held)
        )
        self.variables = range(self.states.start, self.held.stop)
        self.initial, self.guards, self.parameters = map(
            self.take, (model.states, model.states, model.parameters)
        )
        self.constants, self.floors = self.take(model.constants), self.take(model.states)
        self.pulls, self.spreads = self.take(model.drivers), self.take(model.drivers)

    def take(self, count: int) -> range:
        """Reserve rows."""
        self.size += count
        return range(self.size - count, self.size)

    def fill(self, rows: _Any) -> None:
        """Put tables that all paths share into the array of rows."""

    def call(self, rows: _Rows, function: _Any, t: _Any, leading: _Any = ()) -> _Any:
        """One of the model's functions, with these values in place of the first variables."""
        variables = [*map(_lift, leading), *rows[self.variables[len(leading) :]]]
        return function(t, variables, rows[self.constants])

    def start(self, rows: _Rows) -> None:
        _start_stream(rows)
        rows[self.constants] = self.model.prepare(rows[self.parameters])
        rows[self.states] = rows[self.initial]
        rows[_NOTES] = _nan, 0.0, 0.0, 0.0, 0.0
        for row in _TIME, _TARGET, _STOP, _REACHED, _WORK, _PAUSE:
            rows[row] = 0.0
        starts = zip(rows[self.initial], rows[self.guards], strict=True)
        rows[self.floors] = [_where((x >= 0.0) & (g >= 0.0), 0.0, -_LARGEST) for x, g in starts]
        rows[_SWITCH] = _inf
        self.start_drivers(rows)

    def laws(self, rows: _Rows) -> list[list[_Any]]:
        return [list(map(_lift, law)) for law in self.model.environment(rows[self.constants])]

    def start_drivers(self, rows: _Rows) -> None:
        draws = zip(self.laws(rows), _normals(rows, len(self.drivers)), strict=True)
        rows[self.drivers] = [
            mean + sigma / _sqrt(2.0 * rate) * z for (mean, rate, sigma), z in draws
        ]

    def prepare_drivers(self, rows: _Rows, step: _Any) -> None:
        """The exact transition of each Ornstein-Uhlenbeck driver over a step."""
        for k, (_, rate, sigma) in enumerate(self.laws(rows)):
            rows[self.pulls[k]] = pull = -_expm1(-rate * step)
            rows[self.spreads[k]] = sigma * _sqrt(pull * (2.0 - pull) / (2.0 * rate))

    def next_drivers(self, rows: _Rows, normals: list[_Any]) -> list[_Any]:
        columns = rows[self.drivers], rows[self.pulls], rows[self.spreads], normals
        return [
            x + pull * (law[0] - x) + spread * z
            for law, x, pull, spread, z in zip(self.laws(rows), *columns, strict=True)
        ]

    def fail(self, rows: _Rows, where: _Any, cause: _Any, time: _Any) -> None:
        """Note a path's first failure."""
        with _if_any(where):
            first = where & (rows[_CAUSE] == 0.0)
            rows[_FAILED_AT] = _where(first, time, rows[_FAILED_AT])
            rows[_CAUSE] = _where(first, cause, rows[_CAUSE])


# --------------------------------------------------------------------------------------------------
# Paths that keep their own time: they stop at each output, switch and event.
#
# `advance` runs on all lanes and flags those that are due. For each of these alone, the loop calls
# `arrive`, records the outputs up to `_REACHED`, sets the next `_TARGET`, and calls `depart`.


_STINT = 65536.0  # steps or events between two looks at the budget and at Ctrl-C


def _nudged(t: _Any) -> _Any:
    """Just past t, so that a switch which rounding put beside t counts as passed."""
    return t * (1.0 + 2.0**-46)


def _positive_until(t: _Any, offset: _Any, slope: _Any) -> tuple[_Any, _Any]:
    """Whether offset + slope*t is positive from t on, and the time at which that ends."""
    offset, slope = _lift(offset), _lift(slope)
    crossing = -offset / slope
    ahead = crossing > t
    positive = (slope == 0.0) & (offset > 0.0) | (slope != 0.0) & (ahead ^ (slope > 0.0))
    return _where(positive, 1.0, 0.0), _where(ahead, crossing, _inf)


def _floor_until(t: _Any, offset: _Any, slope: _Any) -> tuple[_Any, _Any]:
    """floor(offset + slope*t) from t on, and the time at which that ends."""
    slope = _lift(slope)
    whole = _floor(offset + slope * t)
    crossing = (whole + _where(slope > 0.0, 1.0, 0.0) - offset) / slope
    late = (crossing <= t) & (slope != 0.0)
    crossing = _where(late, crossing + 1.0 / _abs(slope), crossing)
    return _where(late, whole + _copysign(1.0, slope), whole), _where(slope == 0.0, _inf, crossing)


def _truth(value: _Any) -> _Any:
    return _where(_abs(value) > 0.0, 1.0, 0.0)


class _Clocked(_Scheme):
    def __init__(self, model: _Any) -> None:
        super().__init__(model)
        self.triggers = self.take(model.events)

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        self.hold(rows)
        if self.triggers:
            rows[self.triggers] = map(_truth, self.call(rows, self.model.seen_before, rows[_TIME]))

    def hold(self, rows: _Rows) -> None:
        """Fix the steps in time at their present values, until the first of them changes."""
        if self.held:
            rows[self.held], ends = self.model.switches(_nudged(rows[_TIME]), rows[self.constants])
            switch = _inf
            for end in ends:
                switch = _min(switch, end)
            rows[_SWITCH] = switch

    def truths(self, rows: _Rows, t: _Any, states: _Any = ()) -> list[_Any]:
        values = self.call(rows, self.model.triggers, t, states) if self.triggers else ()
        return list(map(_truth, values))

    def tripped(self, rows: _Rows, t: _Any, states: _Any = ()) -> _Any:
        """Whether the condition of some event differs from when it was last seen."""
        pairs = zip(self.truths(rows, t, states), rows[self.triggers], strict=True)
        return _either(now != before for now, before in pairs)

    def fire_events(self, rows: _Rows) -> None:
        """Events whose conditions have turned true, in order, with values from before any."""
        if not self.triggers:
            return
        t, truths = rows[_TIME], self.truths(rows, rows[_TIME])
        effects = self.call(rows, self.model.effects, t)
        for now, before, effect in zip(truths, rows[self.triggers], effects, strict=True):
            with _if_any(now > before):
                rows[_LAST_EVENT_AT] = t
                for state, value in effect.items():
                    rows[self.states[state]] = value
        rows[self.triggers] = truths
        with _if_any(self.tripped(rows, t)):  # one event has set off another
            rows[_REACHED], rows[_WORK] = -_inf, rows[_WORK] + 1.0

    def arrive(self, rows: _Rows) -> None:
        rows[_REACHED] = _nudged(rows[_TIME])
        self.hold(rows)
        self.fire_events(rows)

    def depart(self, rows: _Rows) -> None:
        rows[_STOP] = _min(rows[_TARGET], rows[_SWITCH])
        self.fail(rows, rows[_WORK] >= rows[_BUDGET], _OVER_BUDGET, rows[_TIME])
        rows[_PAUSE] = _min(rows[_BUDGET], (_floor(rows[_WORK] / _STINT) + 1.0) * _STINT)


# --------------------------------------------------------------------------------------------------
# Methods with steps of one length, which land exactly on each output time and switch.


_SLACK = 1e-9  # an interval this much over a whole number of steps gets no extra step


class _Stepping(_Clocked):
    def __init__(self, model: _Any, sources: int = 0) -> None:
        super().__init__(model)
        self.in_lockstep = not self.held and not self.triggers
        self.draws = model.drivers + sources
        self.normals, (self.root,) = self.take(2 * self.draws), self.take(1)
        self.overshoots: list[_Any] = []

    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        """The states a step later, given the drivers then and a normal for each source of noise."""
        raise NotImplementedError

    def prepare(self, rows: _Rows) -> None:
        rows[self.root] = _sqrt(rows[_STEP])
        self.prepare_drivers(rows, rows[_STEP])

    def draw(self, rows: _Rows) -> None:
        """Normals come in pairs, so these are for two steps."""
        rows[self.normals] = _normals(rows, len(self.normals))

    def step(self, rows: _Rows, half: _Any) -> None:
        first = _Trace.builder.mul(half, _WORD(self.draws))
        self.take_step(rows, rows.after(first)[self.normals[: self.draws]])

    def kept(self, rows: _Rows, states: list[_Any]) -> list[_Any]:
        """A density that has overshot zero keeps its guard's share of what it was."""
        result = []
        for x, row, floor, guard in zip(states, self.states, self.floors, self.guards, strict=True):
            below = (_lift(x) < rows[floor]) & (rows[floor] == 0.0)
            self.overshoots.append(below & (rows[guard] * rows[row] > 0.0))
            result.append(_where(below, rows[guard] * rows[row], x))
        return result

    def take_step(self, rows: _Rows, normals: list[_Any]) -> None:
        self.overshoots = []
        drivers = self.next_drivers(rows, normals[: len(self.drivers)])
        states = list(map(_lift, self.moved(rows, drivers, normals[len(self.drivers) :])))
        old, end = rows[self.states], rows[_TIME] + rows[_STEP]
        limits = zip(states, rows[self.floors], strict=True)
        odd = _either(~((x >= floor) & (x <= _LARGEST)) for x, floor in limits)
        rows[self.states], rows[self.drivers], rows[_TIME] = states, drivers, end
        with _if_any(odd | _either(self.overshoots)):
            rows[self.states] = old
            mended = self.kept(rows, states)
            lost = _either(~((x >= -_LARGEST) & (x <= _LARGEST)) for x in states)
            self.fail(rows, lost, _NOT_FINITE, end)
            overshot = _either(self.overshoots) & (rows[_CAUSE] == 0.0)
            rows[_OVERSHOT] = _where(overshot, 1.0, rows[_OVERSHOT])
            # A failed path starts again, unrecorded, as NaN would slow its neighbours.
            pairs = zip(rows[self.initial], mended, strict=True)
            rows[self.states] = [_where(lost, start, x) for start, x in pairs]

    def advance(self, rows: _Rows) -> _Any:
        self.take_step(rows, _normals(rows, self.draws))
        rows[_WORK] = work = rows[_WORK] + 1.0
        return (work >= rows[_PAUSE]) | (rows[_CAUSE] != 0.0) | self.tripped(rows, rows[_TIME])

    def arrive(self, rows: _Rows) -> None:
        rows[_TIME] = _where(rows[_WORK] >= rows[_PAUSE], rows[_STOP], rows[_TIME])
        super().arrive(rows)

    def depart(self, rows: _Rows) -> None:
        t, stop = rows[_TIME], _min(rows[_TARGET], rows[_SWITCH])
        count = _max(_ceil((stop - t) / rows[_LONGEST_STEP] * (1.0 - _SLACK)), 1.0)
        rows[_STEP] = step = _max(stop - t, 0.0) / count
        rows[_STOP] = _where(count > _STINT, t + _STINT * step, stop)
        rows[_PAUSE] = rows[_WORK] + _min(count, _STINT)
        self.prepare(rows)


# --------------------------------------------------------------------------------------------------
# Steps for differential equations, with or without noise in Itô's sense.


def _along(states: list[_Any], step: _Any, slopes: _Any) -> list[_Any]:
    return [_fma(step, slope, x) for x, slope in zip(states, slopes, strict=True)]


def _midway(first: _Any, second: _Any) -> list[_Any]:
    return [0.5 * (_lift(a) + b) for a, b in zip(first, second, strict=True)]


class _Euler(_Stepping):
    """Euler-Maruyama, of weak order 1."""

    share = 0.005

    def __init__(self, model: _Any) -> None:
        super().__init__(model, model.sources)

    def bounded(self, rows: _Rows, states: list[_Any], column: _Any, increment: _Any) -> _Any:
        """An increment that takes no density below zero. Both signs are cut, to keep the mean."""
        reaches = []
        for k, coefficient in column.items():
            floor, guard = rows[self.floors[k]], rows[self.guards[k]]
            room = _where(floor == 0.0, states[k] * (1.0 - guard), -floor)
            beyond = _abs(coefficient * increment) > room
            self.overshoots.append(beyond & (guard > 0.0))
            reaches.append((beyond, room, coefficient))

        def cut() -> _Any:
            size = _abs(increment)
            for beyond, room, coefficient in reaches:
                size = _where(beyond, _min(size, room / _abs(coefficient) * (1 + 2.0**-50)), size)
            return _copysign(size, increment)

        return _patch(increment, _either(beyond for beyond, _, _ in reaches), cut)

    def shaken(self, rows: _Rows, states: list[_Any], columns: _Any, normals: _Any) -> list[_Any]:
        states = list(states)
        for column, z in zip(columns, normals, strict=True):
            increment = self.bounded(rows, states, column, rows[self.root] * z)
            for k, coefficient in column.items():
                states[k] = _max(_fma(coefficient, increment, states[k]), rows[self.floors[k]])
        return states

    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        t = rows[_TIME]
        states = _along(rows[self.states], rows[_STEP], self.call(rows, self.model.drift, t))
        if not normals:
            return states
        columns = self.call(rows, self.model.noise, t)
        return self.shaken(rows, self.kept(rows, states), columns, normals)


class _Heun(_Euler):
    """The trapezoid rule for the drift: of weak order 2 for drivers and additive noise.

    The noise is read halfway along the drift, before its own increment, which keeps Itô's sense.
    """

    share = 0.05

    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        t, step, states = rows[_TIME], rows[_STEP], rows[self.states]
        first = self.call(rows, self.model.drift, t)
        guess = calm = self.kept(rows, _along(states, step, first))
        if normals:
            middle = _midway([*states, *rows[self.drivers]], [*calm, *drivers])
            columns = self.call(rows, self.model.noise, t + 0.5 * step, middle)
            guess = self.shaken(rows, calm, columns, normals)
        second = self.call(rows, self.model.drift, t + step, [*guess, *drivers])
        ends = _along(states, step, _midway(first, second))
        if not normals:
            return ends
        # Where noise has brought a density to zero and nothing flows in, it stays there.
        return [
            _where((y == floor) & (_lift(slope) <= 0.0), y, end + (y - x))
            for end, x, y, slope, floor in zip(
                ends, calm, guess, second, rows[self.floors], strict=True
            )
        ]


class _RungeKutta(_Stepping):
    """The classical method of order 4, for models without noise."""

    share = 0.02

    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        t, step, states = rows[_TIME], rows[_STEP], rows[self.states]
        slopes = [self.call(rows, self.model.drift, t)]
        for part in 0.5 * step, 0.5 * step, step:
            guess = self.kept(rows, _along(states, part, slopes[-1]))
            slopes.append(self.call(rows, self.model.drift, t + part, guess))
        sums = [_lift(a) + d + 2.0 * (_lift(b) + c) for a, b, c, d in zip(*slopes, strict=True)]
        return _along(states, step * (1 / 6), sums)


# --------------------------------------------------------------------------------------------------
# The two compiled loops, which take jobs (a path at a point of a sweep) through a scheme.


_SCHEMES: dict[str, _Any] = {}
_FEW = 4  # so few jobs run quicker one by one than with idle lanes
_NOTE_COUNT = len(_NOTES)
_SIGNATURE = (
    "void(float64[:, ::1], uint64[:, ::1], uint64[::1], float64[:, ::1], int64, int64, "
    "float64[::1], float64[:, :, ::1], int64, float64[:, ::1], float64[::1])"
)


@_intrinsic(prefer_literal=True)
def _do(
    _: _Any, method: _Any, name: _Any, width: _Any, stride: _Any, rows: _Any, where: _Any
) -> _Any:
    """An operation of a scheme, on all lanes or on the lane `where`. Returns its flags as bits."""

    def emit(context: _Any, builder: _Any, signature: _Any, values: _Any) -> _Any:
        _begin_trace(builder, width.literal_value)
        start = context.make_array(rows)(context, builder, values[4]).data
        operation = getattr(_SCHEMES[method.literal_value], name.literal_value)
        if name.literal_value == "step":  # there, `where` picks one half of the normals
            flags = operation(_Rows(start, _WORD(stride.literal_value)), values[5])
        else:
            flags = operation(_Rows(builder.gep(start, [values[5]]), _WORD(stride.literal_value)))
        return _WORD(0) if flags is None else _packed(flags)

    return _numba.int64(method, name, width, stride, rows, _numba.int64), emit


@_numba.extending.register_jitable(_nrt=False)
def _load(rows: _Any, words: _Any, lane: int, key: _Any, path: int, values: _Any, at: int) -> None:
    for word in range(4):
        words[word, lane] = key[word] + _np.uint64(path) * _np.uint64(_PATH_STRIDE)
    for k in range(len(values)):
        rows[at + k, lane] = values[k]


def _lockstep_loop(method: str, width: int, inputs_at: int, states_at: int) -> _Any:
    def run(
        rows: _Any,
        words: _Any,
        key: _Any,
        inputs: _Any,
        first_path: _Any,
        paths: _Any,
        times: _Any,
        out: _Any,
        offset: _Any,
        notes: _Any,
        control: _Any,
    ) -> _Any:
        jobs = len(notes)
        for first in range(0, jobs, width):
            used = min(width, jobs - first)
            for lane in range(width):
                job = first + min(lane, used - 1)
                _load(
                    rows,
                    words,
                    lane,
                    key,
                    first_path + job % paths,
                    inputs[job // paths],
                    inputs_at,
                )
            _do(method, "start", width, width, rows, 0)
            now, step, taken = 0.0, 0.0, 0
            for k in range(len(times)):
                count = _whole((times[k] - now) / rows[_LONGEST_STEP, 0] * (1.0 - _SLACK))
                if count and abs((times[k] - now) / count - step) > _SLACK * step:
                    step = (times[k] - now) / count
                    for lane in range(width):
                        rows[_STEP, lane] = step
                    _do(method, "prepare", width, width, rows, 0)
                for lane in range(width):
                    rows[_TIME, lane] = now
                for _ in range(count):
                    if taken & 1 == 0:
                        if taken & 1023 == 0:
                            control[1] = first + used * rows[_TIME, 0] / times[-1]
                            if control[0]:
                                return
                        _do(method, "draw", width, width, rows, 0)
                    _do(method, "step", width, width, rows, taken & 1)
                    taken += 1
                now = times[k]
                for variable in range(len(out)):
                    for lane in range(used):
                        out[variable, k, _np.uint64(offset + first + lane)] = rows[
                            states_at + variable, lane
                        ]
            for lane in range(used):
                for note in range(_NOTE_COUNT):
                    notes[first + lane, note] = rows[_FAILED_AT + note, lane]

    return run


def _clocked_loop(method: str, width: int, inputs_at: int, states_at: int) -> _Any:
    """A lane whose path has ended takes the next job; the last few jobs finish one by one."""

    def run(
        rows: _Any,
        words: _Any,
        key: _Any,
        inputs: _Any,
        first_path: _Any,
        paths: _Any,
        times: _Any,
        out: _Any,
        offset: _Any,
        notes: _Any,
        control: _Any,
    ) -> _Any:
        job_row, cursor_row = len(rows) - 2, len(rows) - 1
        started, running, live, due, recorded = 0, 0, 0, (1 << width) - 1, 0
        while not control[0]:
            while due:
                lane = _lowest_bit(due)
                if not live >> lane & 1:
                    if started == len(notes):
                        due &= due - 1
                        continue
                    path, values = first_path + started % paths, inputs[started // paths]
                    _load(rows, words, lane, key, path, values, inputs_at)
                    _do(method, "start", 1, width, rows, lane)
                    rows[job_row, lane], rows[cursor_row, lane] = started, 0
                    started, running, live = started + 1, running + 1, live | 1 << lane
                job, k = int(rows[job_row, lane]), int(rows[cursor_row, lane])
                _do(method, "arrive", 1, width, rows, lane)
                while k < len(times) and times[k] <= rows[_REACHED, lane]:
                    for variable in range(len(out)):
                        out[variable, k, offset + job] = rows[states_at + variable, lane]
                    k, recorded = k + 1, recorded + 1
                if k < len(times):
                    rows[cursor_row, lane], rows[_TARGET, lane] = k, times[k]
                    _do(method, "depart", 1, width, rows, lane)
                if k < len(times) and not rows[_CAUSE, lane]:
                    due &= due - 1
                    continue
                for note in range(_NOTE_COUNT):
                    notes[job, note] = rows[_FAILED_AT + note, lane]
                running, live, recorded = running - 1, live ^ 1 << lane, recorded + len(times) - k
            if not live:
                return
            control[1] = recorded / len(times)
            if width > 1 and running > _FEW:
                while not due:
                    due = _do(method, "advance", width, width, rows, 0) & live
            else:
                lane = _lowest_bit(live)
                while not due:
                    due = _do(method, "advance", 1, width, rows, lane) << lane

    return run


@_cache
def _loop(method: str, width: int) -> _Any:
    scheme = _SCHEMES[method]
    build = _lockstep_loop if scheme.in_lockstep else _clocked_loop
    run = build(method, width, scheme.initial.start, scheme.states.start)
    return _compiled(run, f"_{method}_{width}", _SIGNATURE)


def _kernel(method: str, jobs: int) -> _Any:
    """A function that simulates a block of a run of this many jobs.

    `inputs` has a row for each point: initial states, guards, parameters. Paths go into
    `out[variable, time, offset + job]`, and the notes on each are returned. `control[0]` asks it
    to stop, and `control[1]` counts the jobs done.
    """
    scheme = _SCHEMES[method]
    width = _widest() if jobs > _FEW and scheme.has_lanes else 1
    loop = None if hasattr(scheme, "run") else _loop(method, width)

    def simulate(
        key: _Any,
        inputs: _Any,
        paths: _Any,
        times: _Any,
        dt: _Any,
        budget: _Any,
        out: _Any,
        offset: _Any,
        control: _Any,
    ) -> _Any:
        rows = _aligned(scheme.size + 2, width)
        rows[_LONGEST_STEP], rows[_BUDGET] = min(dt, times[-1] or 1.0), budget
        scheme.fill(rows)
        notes = _np.zeros((len(inputs) * len(paths), _NOTE_COUNT))
        words = rows.view(_np.uint64)
        own = out[: len(out) - scheme.model.observed]
        if loop:
            loop(
                rows,
                words,
                key,
                inputs,
                paths.start,
                len(paths),
                times,
                own,
                offset,
                notes,
                control,
            )
        for job in range(0 if loop else len(notes)):  # a scheme with a loop of its own
            point, path = divmod(job, len(paths))
            notes[job, :2] = scheme.run(
                key, inputs[point], paths[path], times, budget, own[..., offset + job], control
            )
        for k in range(0 if control[0] else scheme.model.observed):
            jobs = slice(offset, offset + len(notes))
            columns = inputs.T[2 * scheme.model.states :]
            parameters = (x[0] if (x == x[0]).all() else x.repeat(len(paths)) for x in columns)
            observe = getattr(scheme.model, f"observe_{k}")
            out[len(own) + k, :, jobs] = _evaluate(
                observe, times[:, None], *own[..., jobs], *parameters
            )
        for job in _np.flatnonzero(notes[:, _CAUSE - _FAILED_AT]).tolist():
            out[:, (times >= notes[job, 0]) & (times > 0), offset + job] = _np.nan
        return notes

    return simulate


# --------------------------------------------------------------------------------------------------
# Simulation without popnoise installed: the checks and the result of this module's `simulate`.


def _overridden(defaults: dict[str, _Any], given: _Any) -> list[float]:
    for name in given or {}:
        if name not in defaults:
            raise ValueError(f"unknown name {name!r}; choose from {', '.join(defaults)}")
    return [float(value) for value in {**defaults, **(given or {})}.values()]


def _simulate(module: dict[str, _Any], times: _Any, **options: _Any) -> dict[str, _Any]:
    times, paths, method = _np.array(times, float, ndmin=1), options["paths"], options["method"]
    if not (_np.isfinite(times).all() and times[0] >= 0 and (_np.diff(times) > 0).all()):
        raise ValueError("the times must rise, from 0 or later; sort them")
    if module["_Model"].in_whole_steps and ((times % 1).any() or options["dt"] not in (None, 1)):
        raise ValueError("this model moves in steps of 1; give whole times and no dt")
    if method not in module["METHODS"]:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(module['METHODS'])}")
    dt = module["METHODS"][method] if options["dt"] is None else options["dt"]
    if not dt > 0 or paths < 1:
        raise ValueError("dt and paths must be positive")
    parameters = _overridden(module["PARAMETERS"], options["parameters"])
    for name, value in zip(module["PARAMETERS"], parameters, strict=True):
        low, high = module["BOUNDS"].get(name, (-_np.inf, _np.inf))
        if not low <= value <= high:
            raise ValueError(f"{name} = {value} is outside its bounds [{low}, {high}]")
    starts = dict(zip(module["STATES"], module["_initial"](*parameters), strict=True))
    initial = _overridden(starts, options["initial"])
    if method in ("exact", "tau_leap"):
        for state in {k for change in module["_Model"].changes for k in change}:
            if initial[state] < 0 or initial[state] % 1:
                raise ValueError(
                    f"{module['STATES'][state]} must start at a whole number, 0 or more"
                )
    inputs = _np.array([[*initial, *module["_GUARDS"], *parameters]])
    out, simulate = (
        _np.empty((len(module["VARIABLES"]), len(times), paths)),
        module["_kernel"](method, paths),
    )
    key, budget = _key(options["seed"]), options["max_events"]
    notes = simulate(key, inputs, range(paths), times, dt, budget, out, 0, _np.zeros(2))
    if notes[:, 1].any():
        failed = notes[notes[:, 1] > 0, 0]
        _warn(
            f"{len(failed)} paths failed, the first at t = {failed.min():g}; they end in NaN",
            stacklevel=3,
        )
    if notes[:, 2].any():
        _warn("a step overshot zero and was cut short; lower dt", stacklevel=3)
    return dict(zip(module["VARIABLES"], out.transpose(0, 2, 1), strict=True))


_SCHEMES["heun"] = _Heun(_Model)
_SCHEMES["euler"] = _Euler(_Model)
