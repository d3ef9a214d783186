"""Real functions that SymPy lacks, or would rewrite as functions of a complex variable.

A model's symbols carry no assumptions, so that `formula.subs("sigma", 0.1)` works.
"""

import functools
from collections.abc import Callable
from typing import Any

import sympy as sp

from ...errors import PopnoiseError

TIME = sp.Symbol("t")
_GUARD_BITS = 30  # of extra precision in the arguments of a function
_FACTORIAL_LIMIT = 1000  # from here on a factorial is taken as infinite, and not computed


class RealFunction(sp.Function):
    """Stays as written until all its arguments are rational or floating-point numbers."""

    is_commutative = True

    @staticmethod
    def of_numbers(*arguments: Any) -> Any:
        """The value at numbers, or None to stay as written."""
        return None

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        if all(argument.is_Rational or argument.is_Float for argument in arguments):
            value = cls.of_numbers(*arguments)
            return None if value is None else sp.S(value)
        return None

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        arguments = [argument._evalf(precision + _GUARD_BITS) for argument in self.args]
        if not all(argument.is_Number for argument in arguments):
            return None
        return sp.Float(self.of_numbers(*arguments), precision=precision)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Less(RealFunction):
    """1 where it holds and 0 elsewhere, like the other comparisons."""

    sign = "<"
    of_numbers = staticmethod(lambda a, b: int(bool(a < b)))


class LessEqual(RealFunction):
    sign = "<="
    of_numbers = staticmethod(lambda a, b: int(bool(a <= b)))


class Equal(RealFunction):
    sign = "=="
    of_numbers = staticmethod(lambda a, b: int(bool((a - b).is_zero)))


class Where(RealFunction):
    of_numbers = staticmethod(lambda condition, a, b: b if condition.is_zero else a)

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        condition, a, b = arguments
        if condition.is_Rational or condition.is_Float:
            return cls.of_numbers(*arguments)
        return a if a == b else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        condition, a, b = self.args
        return Where(condition, a.diff(symbol), b.diff(symbol))


class Abs(RealFunction):
    of_numbers = staticmethod(abs)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Less(0, self.args[0]) - Less(self.args[0], 0)


class Min(RealFunction):
    of_numbers = staticmethod(lambda a, b: min(a, b))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        first = LessEqual(*self.args)
        return first if argindex == 1 else 1 - first


class Max(RealFunction):
    of_numbers = staticmethod(lambda a, b: max(a, b))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        second = Less(*self.args)
        return 1 - second if argindex == 1 else second


class floor(RealFunction):
    of_numbers = staticmethod(sp.floor)


class ceiling(RealFunction):
    of_numbers = staticmethod(sp.ceiling)


class factorial(RealFunction):
    """Of the whole part."""

    @staticmethod
    def of_numbers(*arguments: Any) -> Any:
        (x,) = arguments
        if x < 0:
            return sp.nan
        return sp.factorial(int(x)) if x < _FACTORIAL_LIMIT else sp.oo


class Mod(RealFunction):
    of_numbers = staticmethod(lambda a, b: sp.nan if b.is_zero else a - b * sp.floor(a / b))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else -floor(self.args[0] / self.args[1])


class cbrt(RealFunction):
    """The real cube root."""

    @staticmethod
    def of_numbers(*arguments: Any) -> Any:
        (x,) = arguments
        if x.is_Float:
            return sp.sign(x) * abs(x) ** sp.Rational(1, 3)
        top, top_is_exact = sp.integer_nthroot(abs(x.p), 3)
        bottom, bottom_is_exact = sp.integer_nthroot(x.q, 3)
        return sp.sign(x) * sp.Rational(top, bottom) if top_is_exact and bottom_is_exact else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (3 * self**2)


class Power(RealFunction):
    """A constant such as 12^0.123456789, which SymPy would take hours to simplify."""

    of_numbers = staticmethod(lambda base, power: base**power if base.is_Float else None)


class DecayRate(RealFunction):
    """Of the slowest mode of a matrix: its arguments are 1 for a map or else 0, and then the entries.

    It stands in claims for stability conditions that are too long to write out.
    """


COMPARISONS = (Less, LessEqual, Equal)
STAIRS = (floor, ceiling, Mod, factorial)
STEPS = (*COMPARISONS, *STAIRS)

# Forms that avoid cancellation or share work. They appear only on the way to numbers.
expm1 = sp.Function("expm1")  # exp(x) - 1
log1p = sp.Function("log1p")  # log(1 + x)
exprel = sp.Function("exprel")  # (exp(x) - 1)/x, and 1 at 0
log1prel = sp.Function("log1prel")  # log(1 + x)/x, and 1 at 0
powm1 = sp.Function("powm1")  # x^y - 1
pow1p = sp.Function("pow1p")  # (1 + x)^y
pow1pm1 = sp.Function("pow1pm1")  # (1 + x)^y - 1
Quotient = sp.Function("Quotient")  # a true division, where a product with 1/y might round across
two_pows = sp.Function("two_pows")  # x^y u^v


def either(*truths: sp.Expr) -> sp.Expr:
    return functools.reduce(Max, truths)


def _exactly_one(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return Max(a * (1 - b), (1 - a) * b)


_CONNECTIVES: dict[type, Callable[..., sp.Expr]] = {
    sp.And: sp.Mul,
    sp.Or: either,
    sp.Not: lambda a: 1 - a,
    sp.Implies: lambda a, b: Max(1 - a, b),
    sp.Xor: lambda *truths: functools.reduce(_exactly_one, truths),
    sp.Equivalent: lambda *truths: Max(sp.Mul(*truths), sp.Mul(*(1 - x for x in truths))),
    sp.ITE: lambda test, a, b: Max(test * a, (1 - test) * b),
}
_RELATIONS: dict[type, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    sp.Eq: Equal,
    sp.Ne: lambda a, b: Max(Less(a, b), Less(b, a)),
    sp.Lt: Less,
    sp.Le: LessEqual,
    sp.Gt: lambda a, b: Less(b, a),
    sp.Ge: lambda a, b: LessEqual(b, a),
}


def _membership(x: sp.Expr, members: sp.Set) -> sp.Expr:
    if isinstance(members, sp.Union):
        return either(*(_membership(x, part) for part in members.args))
    if isinstance(members, sp.FiniteSet):
        return either(*(Equal(x, member) for member in members.args))
    if not isinstance(members, sp.Interval):
        raise PopnoiseError(f"the set {members} is not understood; use intervals or inequalities")
    truth = sp.S.One
    if members.start != -sp.oo:
        truth *= (Less if members.left_open else LessEqual)(members.start, x)
    if members.end != sp.oo:
        truth *= (Less if members.right_open else LessEqual)(x, members.end)
    return truth


def truth_value(condition: Any) -> sp.Expr:
    """1 where a condition of SymPy's holds, and else 0."""
    kind = type(condition)
    if condition in (sp.true, sp.false):
        return sp.S(int(bool(condition)))
    if kind in _CONNECTIVES:
        is_symmetric = kind not in (sp.Implies, sp.ITE)
        parts = sp.ordered(condition.args) if is_symmetric else condition.args
        return _CONNECTIVES[kind](*map(truth_value, parts))
    if kind in _RELATIONS and all(isinstance(side, sp.Expr) for side in condition.args):
        return _RELATIONS[kind](*condition.args)
    if kind is sp.Contains:
        return _membership(*condition.args)
    raise PopnoiseError(f"{condition} is not an inequality; write a < b, and join with & or |")


def without_piecewise(formula: sp.Expr) -> sp.Expr:
    """In the formula language's own `Where`."""

    def nested(*pieces: Any) -> sp.Expr:
        result = sp.nan
        for value, condition in reversed(pieces):
            result = Where(truth_value(condition), value, result)
        return result

    return formula.replace(sp.Piecewise, nested) if formula.has(sp.Piecewise) else formula
