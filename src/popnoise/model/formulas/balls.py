"""Formulas at a point, in exact rationals where they allow it, and else in balls that hold the value.

The functions go by their names in the registry.
"""

import enum
import functools
import math
from collections.abc import Callable
from typing import Any

from flint import acb_mat, arb, fmpq

BITS = 700
_EXACT_POWER_BITS, _MOST_BITS = 10, 200_000
Ball = Any  # fmpq, arb or Fault


class Fault(enum.IntEnum):
    """Why there is no value. Among several, the largest counts."""

    POLE = 2  # a division by zero, or the logarithm of zero
    UNREAL = 3  # a root or logarithm of a negative number
    UNSURE = 4  # a ball is too wide to tell


def sign(x: Ball) -> int:
    if isinstance(x, Fault):
        return x
    return 1 if x > 0 else -1 if x < 0 else 0 if x == 0 else Fault.UNSURE


def _of_ball(method: str, exact: tuple[int, int] = (0, 0)) -> Callable[[Ball], Ball]:
    """`exact` is its one rational argument with a rational value."""

    def apply(x: Ball) -> Ball:
        return fmpq(exact[1]) if x == exact[0] else getattr(arb(x), method)()

    return apply


exp, cos, cot = _of_ball("exp", (0, 1)), _of_ball("cos", (0, 1)), lambda x: arb(x).cot()
sin, tan, tanh, atan = map(_of_ball, ("sin", "tan", "tanh", "atan"))
erf, erfi, expm1, log1p = map(_of_ball, ("erf", "erfi", "expm1", "log1p"))


def log(x: Ball) -> Ball:
    faults = {-1: Fault.UNREAL, 0: Fault.POLE, Fault.UNSURE: Fault.UNSURE}
    return faults.get(sign(x)) or _of_ball("log", (1, 0))(x)


def pow(x: Ball, y: Ball) -> Ball:
    side, rational = sign(x), isinstance(y, fmpq)
    if rational and y.q == 1 and y >= 0 and side == Fault.UNSURE:
        return arb(0, x.abs_upper() ** int(y.p)) if y else fmpq(1)
    if side == Fault.UNSURE:
        return Fault.UNSURE
    if side == 0:
        return {1: fmpq(0), 0: fmpq(1), -1: Fault.POLE}.get(sign(y), Fault.UNSURE)
    if side < 0 and not (rational and y.q == 1):
        return Fault.UNREAL
    if x == 1:
        return fmpq(1)
    short = rational and y.height_bits() <= _EXACT_POWER_BITS
    if short and isinstance(x, fmpq) and x.height_bits() * max(y.p, -y.p) < _MOST_BITS:
        root = x if y.q == 1 else fmpq(x.p.root(int(y.q)), x.q.root(int(y.q)))
        if root ** int(y.q) == x:
            return root ** int(y.p)
    return arb(x) ** arb(y)


def cbrt(x: Ball) -> Ball:
    side = sign(x)
    return side if side == Fault.UNSURE else pow(x * side, fmpq(1, 3)) * side


def abs(x: Ball) -> Ball:
    return x.__abs__()


def min(a: Ball, b: Ball) -> Ball:
    return a if a <= b else b if b <= a else arb(a).min(arb(b))


def max(a: Ball, b: Ball) -> Ball:
    return -min(-a, -b)


def floor(x: Ball) -> Ball:
    whole = x.floor() if isinstance(x, fmpq) else x.floor().unique_fmpz()
    return Fault.UNSURE if whole is None else fmpq(whole)


def ceil(x: Ball) -> Ball:
    return whole if isinstance(whole := floor(-x), Fault) else -whole


def factorial(x: Ball) -> Ball:
    if isinstance(whole := floor(x), Fault) or whole < 0:
        return whole if isinstance(whole, Fault) else Fault.UNREAL
    return fmpq(math.factorial(int(whole.p))) if whole < 1000 else arb(whole + 1).gamma()


def mod(a: Ball, b: Ball) -> Ball:
    whole = ratio if isinstance(ratio := pow(b, fmpq(-1)), Fault) else floor(a * ratio)
    return whole if isinstance(whole, Fault) else a - b * whole


def _comparison(*holding: int) -> Callable[[Ball, Ball], Ball]:
    def apply(a: Ball, b: Ball) -> Ball:
        side = sign(a - b)
        return side if side == Fault.UNSURE else fmpq(int(side in holding))

    return apply


less, less_equal, equal = _comparison(-1), _comparison(-1, 0), _comparison(0)


def choose(test: Ball, a: Ball, b: Ball) -> Ball:
    return side if isinstance(side := sign(test), Fault) else a if side else b


def decay_rate(discrete: Ball, *entries: Ball) -> Ball:
    size = math.isqrt(len(entries))
    matrix = acb_mat(size, size, [arb(x).mid() for x in entries])
    growths = [(abs(x) - 1 if discrete else x.real).mid() for x in matrix.eig(algorithm="approx")]
    error = arb(sum(arb(x).rad() for x in entries)).sqrt() + sum(map(abs, entries)) * arb("1e-60")
    return arb(0, error.upper()) - functools.reduce(max, growths)
