"""Building formulas from users' numbers, within limits that keep SymPy's exact arithmetic quick."""

import functools
import math
import sys
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from ...errors import NoValueError, PopnoiseError
from .digits import bits_for, in_mpmath
from .evaluate import evaluate_precisely
from .functions import Power

MAX_EXPONENT = 1000
MAX_DIGITS = 4000
MAX_OPERATIONS = 100_000
MAX_DEPTH = 100
CONSTANT_DIGITS = 30  # to which a formula without names is evaluated
_MAX_BITS = int(MAX_DIGITS / math.log10(2))
# SymPy is left to simplify the root of a rational only up to this size, and this degree.
_MAX_RADICAND_BITS = 64
_MAX_ROOT_DEGREE = 4
_UNDEFINED = (sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo)

_LARGE_EXPONENT = f"an exponent is beyond ±{MAX_EXPONENT}; rescale the formula"
_LONG_NUMBER = f"a number has over {MAX_DIGITS} digits; make it a parameter"
_NO_VALUE = (
    "a part has no real value: look for a division by zero, or a root or logarithm of a "
    "negative number (cbrt takes one)"
)


class _Size(NamedTuple):
    operations: int
    depth: int


def exact(number: float) -> sp.Rational:
    """The decimal that a number is written as: 0.1 is 1/10."""
    return sp.Rational(*Fraction(repr(float(number))).as_integer_ratio())


def _bits(number: sp.Rational) -> int:
    return int(max(number.p.bit_length(), number.q.bit_length()))


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base^exponent. A constant whose root SymPy would be slow to simplify stays a `Power`."""
    numeric_part, _ = exponent.as_coeff_Add()
    if abs(numeric_part) > MAX_EXPONENT:
        raise PopnoiseError(_LARGE_EXPONENT)
    if not exponent.is_Rational:
        return base**exponent
    factors = sp.Mul.make_args(base)
    constant = sp.Mul(*(factor for factor in factors if factor.is_number))
    if any(_bits(x) * abs(numeric_part) > _MAX_BITS for x in constant.atoms(sp.Rational)):
        raise PopnoiseError(_LONG_NUMBER)
    is_small_root = (
        constant.is_Rational
        and _bits(constant) <= _MAX_RADICAND_BITS
        and exponent.q <= _MAX_ROOT_DEGREE
    )
    if exponent.is_Integer or is_small_root or constant in (1, -1, 0, sp.pi):
        return base**exponent
    (value,) = evaluate_precisely([constant], {})
    sign = -1 if value < 0 else 1
    rest = sp.Mul(sign, *(factor for factor in factors if not factor.is_number))
    return Power(sign * constant, exponent) * rest**exponent


def exponential(argument: sp.Expr) -> sp.Expr:
    """exp, which SymPy would turn into an unguarded power if its argument holds a logarithm."""
    powers = []
    others = []
    for term in sp.Add.make_args(argument):
        logs = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.log)]
        if len(logs) == 1 and (term / logs[0]).is_number:
            powers.append(power(logs[0].args[0], term / logs[0]))
        else:
            others.append(term)
    return sp.Mul(sp.exp(sp.Add(*others)), *powers)


def _require_double(constant: sp.Expr) -> None:
    with in_mpmath(bits_for(CONSTANT_DIGITS)):
        (value,) = evaluate_precisely([constant], {})
    if mpmath.isnan(value):
        raise NoValueError(_NO_VALUE)
    if abs(value) > sys.float_info.max:
        raise PopnoiseError("a constant is beyond 1e308, the largest double; rescale it")


@functools.lru_cache(maxsize=4096)
def _measure(formula: sp.Expr) -> _Size:
    """Raises unless every part of the formula is within the limits."""
    if formula in _UNDEFINED:
        raise NoValueError(_NO_VALUE)
    if formula.is_Rational and _bits(formula) > _MAX_BITS:
        raise PopnoiseError(_LONG_NUMBER)
    if formula.is_Pow:
        numeric_part, _ = formula.exp.as_coeff_Add()
        if abs(numeric_part) > MAX_EXPONENT:
            raise PopnoiseError(_LARGE_EXPONENT)
    parts = [_measure(argument) for argument in formula.args]
    operations = 1 + sum(part.operations for part in parts)
    depth = 1 + max((part.depth for part in parts), default=0)
    if operations > MAX_OPERATIONS or depth > MAX_DEPTH:
        raise PopnoiseError(
            f"written out, the formula has over {MAX_OPERATIONS:,} operations or {MAX_DEPTH} "
            "levels; simplify it"
        )
    if formula.is_number:
        _require_double(formula)
    return _Size(operations, depth)


def checked(formula: sp.Expr) -> sp.Expr:
    """The formula itself, unless it is beyond the limits or has no real value."""
    _measure(formula)
    return formula


def applied(node: Any, *arguments: sp.Expr) -> sp.Expr:
    """A SymPy class applied to arguments, within the limits."""
    build: Any = {sp.Pow: power, sp.exp: exponential}.get(node, node)
    return checked(build(*arguments))


def substitute(formula: sp.Expr, replacements: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """`xreplace` within the limits."""
    done = dict(replacements)

    def rebuild(node: sp.Expr) -> sp.Expr:
        if node not in done:
            arguments = tuple(map(rebuild, node.args))
            done[node] = node if arguments == node.args else applied(node.func, *arguments)
        return done[node]

    return rebuild(formula)
