"""Exponentials, logarithms and powers on lanes. Rare arguments are dealt with out of line, in doubles."""

from functools import reduce as _reduce
from math import inf as _inf
from math import nan as _nan

from .branches import _out_of_line, _patched, _where_rarely
from .formats import _DOUBLE_FORMAT, _format_of, _polynomial
from .lanes import (
    _abs,
    _any_of,
    _converted,
    _element_of,
    _floor,
    _fma,
    _from_bits,
    _in_doubles,
    _Lanes,
    _Operand,
    _shared,
    _tabled,
    _to_bits,
    _where,
)
from .stages import _SINGLE, _end_stage, _Trace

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
def _exp(x: _Lanes) -> _Lanes:
    e, scale = _exp_factors(x)
    value = _fma(e, scale, scale)
    _end_stage(in_singles=False)
    return value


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


@_tabled
@_shared
def _log1p(x: _Lanes) -> _Lanes:
    u = 1.0 + x
    value = _log_of_normal(u) + (x - (u - 1.0)) / u
    return _where_rarely(value, _is_special(u), lambda: _log_at_edges(u))


def _log1prel(x: _Lanes) -> _Lanes:
    """log(1 + x)/x. It varies so slowly that the rounded 1 + x serves, if it is used twice."""
    u = 1.0 + x
    quotient = _log(u) / (u - 1.0)
    return _where(u == 1.0, 1.0, quotient)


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


@_tabled
def _two_pows(x: _Operand, y: _Operand, u: _Operand, v: _Operand) -> _Lanes:
    """x^y u^v."""
    return _product_of_powers((x, y), (u, v))
