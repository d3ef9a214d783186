"""Formulas at a point, in exact rationals where they allow it, and else in balls that hold the value.

The functions go by their names in the registry, and so hide Python's abs, min, max and pow.
"""

import enum
import functools
import math
from collections.abc import Callable
from typing import Any

from flint import acb_mat, arb, fmpq

BITS = 700  # the working precision
# A power is tried in rationals only if its exponent and its result are within these sizes.
_MOST_EXPONENT_BITS = 10
_MOST_RESULT_BITS = 200_000
_EXACT_FACTORIAL_LIMIT = 1000  # from here on a factorial is a ball
_EIGENVALUE_ERROR = "1e-60"  # that is assumed, relative to the size of the entries
Ball = Any  # fmpq, arb or Fault


class Fault(enum.IntEnum):
    """Why there is no value. Among several, the largest counts. None equals a sign."""

    POLE = 2  # a division by zero, or the logarithm of zero
    UNREAL = 3  # a root or logarithm of a negative number
    UNSURE = 4  # a ball is too wide to tell


def sign(x: Ball) -> int:
    """1, -1, 0 or a `Fault`."""
    if isinstance(x, Fault):
        return x
    if x > 0:
        return 1
    if x < 0:
        return -1
    return 0 if x == 0 else Fault.UNSURE


def _of_ball(method: str, exact_at: int = 0, exact_value: int = 0) -> Callable[[Ball], Ball]:
    """A method of `arb`, which stays rational at the one rational argument where it can."""

    def apply(x: Ball) -> Ball:
        return fmpq(exact_value) if x == exact_at else getattr(arb(x), method)()

    return apply


exp = _of_ball("exp", exact_value=1)
cos = _of_ball("cos", exact_value=1)
sin = _of_ball("sin")
tan = _of_ball("tan")
tanh = _of_ball("tanh")
atan = _of_ball("atan")
erf = _of_ball("erf")
erfi = _of_ball("erfi")
expm1 = _of_ball("expm1")
log1p = _of_ball("log1p")
_log_of_positive = _of_ball("log", exact_at=1)


def cot(x: Ball) -> Ball:
    return arb(x).cot()


def log(x: Ball) -> Ball:
    faults = {-1: Fault.UNREAL, 0: Fault.POLE, Fault.UNSURE: Fault.UNSURE}
    return faults.get(sign(x)) or _log_of_positive(x)


def _rational_power(x: fmpq, y: fmpq) -> fmpq | None:
    """None if it is irrational, or too long to compute exactly."""
    if y.height_bits() > _MOST_EXPONENT_BITS or x.height_bits() * abs(y.p) >= _MOST_RESULT_BITS:
        return None
    degree = int(y.q)
    root = x if degree == 1 else fmpq(x.p.root(degree), x.q.root(degree))
    return root ** int(y.p) if root**degree == x else None


def pow(x: Ball, y: Ball) -> Ball:
    side = sign(x)
    is_whole_power = isinstance(y, fmpq) and y.q == 1
    if side == Fault.UNSURE:
        if is_whole_power and y >= 0:  # x is a ball around zero, and so is its power
            return arb(0, x.abs_upper() ** int(y.p)) if y else fmpq(1)
        return Fault.UNSURE
    if side == 0:
        return {1: fmpq(0), 0: fmpq(1), -1: Fault.POLE}.get(sign(y), Fault.UNSURE)
    if side < 0 and not is_whole_power:
        return Fault.UNREAL
    if x == 1:
        return fmpq(1)
    if isinstance(x, fmpq) and isinstance(y, fmpq):
        exact = _rational_power(x, y)
        if exact is not None:
            return exact
    return arb(x) ** arb(y)


def cbrt(x: Ball) -> Ball:
    side = sign(x)
    return side if side == Fault.UNSURE else pow(x * side, fmpq(1, 3)) * side


def abs(x: Ball) -> Ball:
    return x.__abs__()


def min(a: Ball, b: Ball) -> Ball:
    if a <= b:
        return a
    if b <= a:
        return b
    return arb(a).min(arb(b))  # the balls overlap


def max(a: Ball, b: Ball) -> Ball:
    return -min(-a, -b)


def floor(x: Ball) -> Ball:
    whole = x.floor() if isinstance(x, fmpq) else x.floor().unique_fmpz()
    return Fault.UNSURE if whole is None else fmpq(whole)


def ceil(x: Ball) -> Ball:
    whole = floor(-x)
    return whole if isinstance(whole, Fault) else -whole


def factorial(x: Ball) -> Ball:
    whole = floor(x)
    if isinstance(whole, Fault):
        return whole
    if whole < 0:
        return Fault.UNREAL
    if whole < _EXACT_FACTORIAL_LIMIT:
        return fmpq(math.factorial(int(whole.p)))
    return arb(whole + 1).gamma()


def mod(a: Ball, b: Ball) -> Ball:
    reciprocal = pow(b, fmpq(-1))
    if isinstance(reciprocal, Fault):
        return reciprocal
    whole = floor(a * reciprocal)
    return whole if isinstance(whole, Fault) else a - b * whole


def _comparison(*holding: int) -> Callable[[Ball, Ball], Ball]:
    """The comparison that holds where a - b has one of these signs."""

    def apply(a: Ball, b: Ball) -> Ball:
        side = sign(a - b)
        return side if side == Fault.UNSURE else fmpq(int(side in holding))

    return apply


less = _comparison(-1)
less_equal = _comparison(-1, 0)
equal = _comparison(0)


def choose(test: Ball, a: Ball, b: Ball) -> Ball:
    side = sign(test)
    if isinstance(side, Fault):
        return side
    return a if side else b


def decay_rate(discrete: Ball, *entries: Ball) -> Ball:
    """Of the slowest mode of a square matrix. The radius is an estimate, not a proven bound."""
    size = math.isqrt(len(entries))
    matrix = acb_mat(size, size, [arb(x).mid() for x in entries])
    growths = [(abs(x) - 1 if discrete else x.real).mid() for x in matrix.eig(algorithm="approx")]
    from_radii = arb(sum(arb(x).rad() for x in entries)).sqrt()
    error = from_radii + sum(map(abs, entries)) * arb(_EIGENVALUE_ERROR)
    return arb(0, error.upper()) - functools.reduce(max, growths)
