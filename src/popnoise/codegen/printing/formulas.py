"""Formulas with the usual infix operators. Only checked names and numbers reach the text."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import sympy as sp

from ...model.formulas.digits import bits_for, in_mpmath
from ...model.formulas.evaluate import evaluate_precisely
from ...model.formulas.functions import Quotient, two_pows
from ...model.formulas.registry import BY_NODE
from ..operations import AllOf, AtLeast, Exceeds, Same, Subscript, WholeQuotient
from .names import Names, is_negative

_DIGITS = 60  # in which a constant is worked out, before it is rounded once
_LONGEST_INLINED = 24  # characters
_MOST_INLINED = 4  # operations
_LARGEST_UNROLLED = 8  # higher powers go through pow, whose error does not grow with them
# A fraction with smaller terms is written as one, if its decimals take more characters.
_LARGEST_TERM = 10**6
_LONGEST_DECIMALS = 12
_TERMS_IN_A_GROUP = 100  # parsers recurse once for each term, so a long sum is bracketed in groups
_TESTS = {AtLeast: ">=", Exceeds: ">", Same: "=="}


class Precedence(IntEnum):
    TEST = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


class Text(NamedTuple):
    """Printed code, with the precedence of its outermost operator."""

    code: str
    precedence: Precedence


class FormulaPrinter(ABC):
    """A language gives its operators, and spells numbers, calls and subscripts.

    `called` collects the functions that have been called, by their names in the registry.
    """

    power_operator: str
    whole_quotient_operator: str

    def __init__(self, names: Names) -> None:
        self.names = names
        self.called: set[str] = set()
        self._inlined: dict[sp.Symbol, Text] = {}

    @abstractmethod
    def number(self, value: float) -> str:
        """It may be infinite, or NaN."""

    @abstractmethod
    def call(self, name: str, arguments: Sequence[str]) -> str: ...

    @abstractmethod
    def subscript(self, array: str, index: sp.Expr) -> str:
        """The index counts from 0."""

    def formula(self, formula: sp.Expr) -> str:
        return self._print(sp.S(formula)).code

    def inline(self, symbol: sp.Symbol, formula: sp.Expr) -> bool:
        """Write a short product or sum out wherever it is used. False if it is not short."""
        if formula.has(sp.Function) or sp.count_ops(formula) > _MOST_INLINED:
            return False
        text = self._print(formula)
        if len(text.code) > _LONGEST_INLINED or "/" in text.code or "(" in text.code:
            return False
        self._inlined[symbol] = text
        return True

    def _operand(self, formula: sp.Expr, least: Precedence) -> str:
        """In brackets, unless it binds at least so tightly."""
        text = self._print(formula)
        return text.code if text.precedence >= least else f"({text.code})"

    def _joined(self, operator: str, operands: Sequence[sp.Expr], least: Precedence) -> str:
        return operator.join(self._operand(operand, least) for operand in operands)

    def _call(self, name: str, *arguments: sp.Expr) -> Text:
        self.called.add(name)
        return Text(self.call(name, list(map(self.formula, arguments))), Precedence.ATOM)

    def _print(self, formula: sp.Expr) -> Text:
        if formula in self._inlined:
            return self._inlined[formula]
        if formula.is_Symbol:
            return Text(self.names(formula), Precedence.ATOM)
        if formula.is_number:
            return self._constant(formula)
        if formula.is_Add:
            return Text(self._sum(formula), Precedence.SUM)
        if formula.is_Mul or _is_divisor(formula):
            return _signed(self._product(formula), Precedence.PRODUCT)
        if formula.is_Pow:
            return self._power(formula.base, formula.exp)
        return self._function(formula)

    def _function(self, formula: sp.Expr) -> Text:
        node = type(formula)
        arguments = formula.args
        if node is Quotient:
            return Text(self._joined("/", arguments, Precedence.POWER), Precedence.PRODUCT)
        if node is WholeQuotient:  # it needs brackets in any product, and under a minus sign
            code = self._joined(self.whole_quotient_operator, arguments, Precedence.ATOM)
            return Text(code, Precedence.SUM)
        if node is Subscript:
            array, index = arguments
            return Text(self.subscript(self.names(array), index), Precedence.ATOM)
        if node is AllOf:
            return Text(self._joined(" & ", arguments, Precedence.ATOM), Precedence.TEST)
        if node in _TESTS:
            code = self._joined(f" {_TESTS[node]} ", arguments, Precedence.SUM)
            return Text(code, Precedence.TEST)
        name = node.__name__
        return self._call(BY_NODE[name].name if name in BY_NODE else name, *arguments)

    def _constant(self, constant: sp.Expr) -> Text:
        code = self.number(_rounded(constant))
        if len(code) > _LONGEST_DECIMALS and _is_short_fraction(constant):
            return Text(f"{constant.p}/{constant.q}", Precedence.SUM)
        return _signed(code, Precedence.ATOM)

    def _sum(self, formula: sp.Expr) -> str:
        """Positive terms come first, as in 1 - x."""
        constants, rest = _split_numbers(formula)
        terms = sorted(sp.ordered(rest), key=is_negative)
        if constants:
            terms.insert(0 if is_negative(terms[0]) else len(terms), sp.Add(*constants))
        parts = list(map(self._term, terms))
        while len(parts) > 2 * _TERMS_IN_A_GROUP:
            starts = range(0, len(parts), _TERMS_IN_A_GROUP)
            parts = [f"+ ({_added(parts[k : k + _TERMS_IN_A_GROUP])})" for k in starts]
        return _added(parts)

    def _term(self, term: sp.Expr) -> str:
        if is_negative(term):
            return "- " + self._operand(-term, Precedence.PRODUCT)
        return "+ " + self._operand(term, Precedence.PRODUCT)

    def _product(self, formula: sp.Expr) -> str:
        constants, factors = _split_numbers(formula) if formula.is_Mul else ([], [formula])
        constant = sp.Mul(*constants)
        sign = ""
        if _rounded(constant) < 0:
            constant = -constant
            sign = "-"
        above = _with_powers_paired([x for x in sp.ordered(factors) if not _is_divisor(x)])
        below = [x.base**-x.exp for x in sp.ordered(factors) if _is_divisor(x)]
        if below and _is_short_fraction(constant) and not constant.is_Integer:
            below.insert(0, sp.S(constant.q))
            constant = sp.S(constant.p)
        if constant != 1 or not above:
            above.insert(0, constant)
        first, *others = above
        top = self._operand(first, Precedence.POWER if first.is_number else Precedence.PRODUCT)
        if others:
            top += "*" + self._joined("*", others, Precedence.POWER)
        if not below:
            return sign + top
        bottom = self._joined("*", below, Precedence.POWER)
        return f"{sign}{top}/({bottom})" if len(below) > 1 else f"{sign}{top}/{bottom}"

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Text:
        if not _is_unrolled(exponent):
            return self._call("pow", base, exponent)
        is_root = not exponent.is_Integer
        root = self._call("sqrt", base).code if is_root else self._operand(base, Precedence.ATOM)
        if exponent.p == 1:
            return Text(root, Precedence.ATOM)
        return Text(f"{root}{self.power_operator}{exponent.p}", Precedence.POWER)


def _rounded(constant: sp.Expr) -> float:
    with in_mpmath(bits_for(_DIGITS)):
        return float(evaluate_precisely([constant], {})[0])


def _signed(code: str, precedence: Precedence) -> Text:
    """A leading minus sign binds as loosely as a sum."""
    return Text(code, Precedence.SUM if code.startswith("-") else precedence)


def _added(parts: Sequence[str]) -> str:
    """Of terms that each begin with their sign and a space."""
    sign, _, rest = " ".join(parts).partition(" ")
    return rest if sign == "+" else f"-{rest}"


def _with_powers_paired(factors: list[sp.Expr]) -> list[sp.Expr]:
    """Two general powers need only one exponential."""
    powers = [x for x in factors if x.is_Pow and not _is_unrolled(x.exp)]
    for first, second in zip(powers[::2], powers[1::2], strict=False):
        factors = [x for x in factors if x not in (first, second)]
        factors.append(two_pows(*first.args, *second.args))
    return factors


def _split_numbers(formula: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    return [x for x in formula.args if x.is_number], [x for x in formula.args if not x.is_number]


def _is_short_fraction(constant: sp.Expr) -> bool:
    return bool(constant.is_Rational and max(abs(constant.p), constant.q) < _LARGEST_TERM)


def _is_unrolled(exponent: sp.Expr) -> bool:
    """Whether the power is written as products, of the base or of its square root."""
    return bool(exponent.is_Rational and exponent.q <= 2 and abs(exponent.p) <= _LARGEST_UNROLLED)


def _is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and _is_unrolled(factor.exp) and factor.exp < 0)
