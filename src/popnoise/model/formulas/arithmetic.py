"""Building formulas from users' numbers, within limits that keep SymPy's exact arithmetic quick."""

import functools
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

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
_MAX_BITS = int(MAX_DIGITS / 0.30103)
_UNDEFINED = (sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo)


def exact(number: float) -> sp.Rational:
    """The decimal that a number is written as: 0.1 is 1/10."""
    return sp.Rational(*Fraction(repr(float(number))).as_integer_ratio())


def _bits(number: sp.Rational) -> int:
    return int(max(number.p.bit_length(), number.q.bit_length()))


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    whole = exponent.as_coeff_Add()[0]
    if abs(whole) > MAX_EXPONENT:
        raise PopnoiseError(f"an exponent is beyond ±{MAX_EXPONENT}; rescale the formula")
    if not exponent.is_Rational:
        return base**exponent
    factors = sp.Mul.make_args(base)
    constant = sp.Mul(*(factor for factor in factors if factor.is_number))
    if any(_bits(x) * abs(whole) > _MAX_BITS for x in constant.atoms(sp.Rational)):
        raise PopnoiseError(f"a number has over {MAX_DIGITS} digits; make it a parameter")
    simple = constant.is_Rational and _bits(constant) <= 64 and exponent.q <= 4
    if exponent.is_Integer or simple or constant in (1, -1, 0, sp.pi):
        return base**exponent
    sign = -1 if evaluate_precisely([constant], {})[0] < 0 else 1
    rest = sp.Mul(sign, *(factor for factor in factors if not factor.is_number))
    return Power(sign * constant, exponent) * rest**exponent


def exponential(argument: sp.Expr) -> sp.Expr:
    """exp, which SymPy would turn into an unguarded power if its argument holds a logarithm."""
    powers, others = [], []
    for term in sp.Add.make_args(argument):
        logs = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.log)]
        if len(logs) == 1 and (term / logs[0]).is_number:
            powers.append(power(logs[0].args[0], term / logs[0]))
        else:
            others.append(term)
    return sp.Mul(sp.exp(sp.Add(*others)), *powers)


@functools.lru_cache(maxsize=4096)
def _measure(formula: sp.Expr) -> tuple[int, int]:
    """Operations and depth of a formula whose every part is within the limits."""
    if formula in _UNDEFINED:
        raise NoValueError(_NO_VALUE)
    if formula.is_Rational and _bits(formula) > _MAX_BITS:
        raise PopnoiseError(f"a number has over {MAX_DIGITS} digits; make it a parameter")
    if formula.is_Pow and abs(formula.exp.as_coeff_Add()[0]) > MAX_EXPONENT:
        raise PopnoiseError(f"an exponent is beyond ±{MAX_EXPONENT}; rescale the formula")
    parts = [_measure(argument) for argument in formula.args]
    size = 1 + sum(size for size, _ in parts)
    depth = 1 + max((depth for _, depth in parts), default=0)
    if size > MAX_OPERATIONS or depth > MAX_DEPTH:
        raise PopnoiseError(
            f"written out, the formula has over {MAX_OPERATIONS:,} operations or {MAX_DEPTH} "
            "levels; simplify it"
        )
    if formula.is_number:
        with in_mpmath(bits_for(30)):
            (value,) = evaluate_precisely([formula], {})
        if mpmath.isnan(value):
            raise NoValueError(_NO_VALUE)
        if abs(value) > 1.7976931348623157e308:
            raise PopnoiseError("a constant is beyond 1e308, the largest double; rescale it")
    return size, depth


_NO_VALUE = (
    "a part has no real value: look for a division by zero, or a root or logarithm of a "
    "negative number (cbrt takes one)"
)


def checked(formula: sp.Expr) -> sp.Expr:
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
