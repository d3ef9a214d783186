"""Real functions that SymPy lacks, or would rewrite as functions of a complex variable.

A model's symbols carry no assumptions, so that `formula.subs("sigma", 0.1)` works.
"""

import functools
from typing import Any

import sympy as sp

TIME = sp.Symbol("t")


class RealFunction(sp.Function):
    """Stays as written until all its arguments are rational or floating-point numbers."""

    is_commutative = True

    @staticmethod
    def of_numbers(*arguments: Any) -> Any:
        return None

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        if all(argument.is_Rational or argument.is_Float for argument in arguments):
            value = cls.of_numbers(*arguments)
            return None if value is None else sp.S(value)
        return None

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        arguments = [argument._evalf(precision + 30) for argument in self.args]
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
        return Where(self.args[0], self.args[1].diff(symbol), self.args[2].diff(symbol))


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

    of_numbers = staticmethod(
        lambda x: sp.nan if x < 0 else sp.factorial(int(x)) if x < 1000 else sp.oo
    )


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
        (top, whole), (bottom, too) = sp.integer_nthroot(abs(x.p), 3), sp.integer_nthroot(x.q, 3)
        return sp.sign(x) * sp.Rational(top, bottom) if whole and too else None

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
STEPS = (*COMPARISONS, floor, ceiling, Mod, factorial)

# Forms that avoid cancellation or share work. They appear only on the way to numbers.
expm1, log1p = sp.Function("expm1"), sp.Function("log1p")
exprel = sp.Function("exprel")  # (exp(x) - 1)/x, and 1 at 0
log1prel = sp.Function("log1prel")  # log(1 + x)/x, and 1 at 0
powm1 = sp.Function("powm1")  # x^y - 1
pow1p = sp.Function("pow1p")  # (1 + x)^y
pow1pm1 = sp.Function("pow1pm1")  # (1 + x)^y - 1
Quotient = sp.Function("Quotient")  # a true division, where a product with 1/y might round across
two_pows = sp.Function("two_pows")  # x^y u^v


def truth_value(condition: Any) -> sp.Expr:
    """1 where SymPy's inequalities, joined by & and |, hold; else 0."""
    if isinstance(condition, sp.And | sp.Or):
        parts = [truth_value(part) for part in sp.ordered(condition.args)]
        return sp.Mul(*parts) if isinstance(condition, sp.And) else functools.reduce(Max, parts)
    if isinstance(condition, sp.Eq | sp.Ne):
        return (
            Equal(*condition.args) if isinstance(condition, sp.Eq) else 1 - Equal(*condition.args)
        )
    if isinstance(condition, sp.Rel):
        return (Less if condition.rel_op in "<>" else LessEqual)(condition.lts, condition.gts)
    return (
        1 - truth_value(condition.args[0])
        if isinstance(condition, sp.Not)
        else sp.S(int(bool(condition)))
    )


def without_piecewise(formula: sp.Expr) -> sp.Expr:
    """In the formula language's own `Where`."""

    def nested(*pieces: Any) -> sp.Expr:
        result = sp.nan
        for value, condition in reversed(pieces):
            result = Where(truth_value(condition), value, result)
        return result

    return formula.replace(sp.Piecewise, nested) if formula.has(sp.Piecewise) else formula
