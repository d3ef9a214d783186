"""A model's equilibrium equations as polynomials, at exact values of its parameters."""

import functools
import math
from collections.abc import Mapping, Sequence

import flint
import sympy as sp

from ...errors import PopnoiseError
from ...model.formulas.arithmetic import substitute
from .rational import Polynomial, Ratio, ring, total

_HIGHEST_POWER = 64  # a formula with a higher one is not treated as rational


class _NotRational(Exception):
    pass


def fraction(number: sp.Rational) -> flint.fmpq:
    return flint.fmpq(number.p, number.q)


def as_polynomials(
    formulas: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], values: Mapping[str, sp.Rational]
) -> tuple[list[Polynomial], list[Polynomial]] | None:
    """The numerators, and all that is divided by. None unless the formulas are rational."""
    context = ring(len(unknowns))
    divisors: list[Polynomial] = []
    numbers = {sp.Symbol(name): x for name, x in values.items()}
    variables = dict(zip(unknowns, context.gens(), strict=True))

    def constant(formula: sp.Expr) -> sp.Rational:
        if formula.free_symbols & variables.keys():
            raise _NotRational
        number = numbers[formula] if formula.is_Symbol else substitute(formula, numbers)
        if not number.is_Rational:
            raise _NotRational
        return number

    @functools.cache
    def convert(formula: sp.Expr) -> Ratio:
        if formula in variables:
            return Ratio.of(variables[formula])
        if formula.is_Add:
            return total(list(map(convert, formula.args)))
        if formula.is_Mul:
            return math.prod(map(convert, formula.args), start=Ratio.of(context.constant(1)))
        if formula.is_Pow:
            exponent = constant(formula.exp)
            if exponent.is_Integer:
                if abs(exponent) > _HIGHEST_POWER:
                    raise _NotRational
                base = convert(formula.base)
                if exponent < 0:
                    divisors.append(base.numerator)
                return base ** int(exponent)
        return Ratio.of(context.constant(fraction(constant(formula))))

    try:
        return [convert(formula).numerator for formula in formulas], divisors
    except (_NotRational, ZeroDivisionError, PopnoiseError):
        return None
