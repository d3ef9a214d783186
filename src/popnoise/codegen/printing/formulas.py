"""Formulas as Python expressions. Only checked names and numbers reach the text."""

from typing import Any

import sympy as sp

from ...model.formulas.digits import bits_for, in_mpmath
from ...model.formulas.evaluate import evaluate_precisely
from ...model.formulas.functions import two_pows
from ...model.formulas.registry import BY_NODE
from ..ir import Comparison
from .layout import as_tuple, number
from .names import Names, is_negative

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_LONGEST_INLINED = 24
_LARGEST_UNROLLED = 8  # higher powers go through pow, whose error does not grow with them


def _rounded(constant: sp.Expr) -> float:
    with in_mpmath(bits_for(60)):
        return float(evaluate_precisely([constant], {})[0])


class Printer:
    def __init__(self, names: Names) -> None:
        self._names, self.called = names, set[str]()
        self.inlined: dict[sp.Symbol, tuple[str, int]] = {}

    def inline(self, symbol: sp.Symbol, formula: sp.Expr) -> bool:
        """Write a short product or sum out wherever it is used; the compiler computes it once."""
        if formula.has(sp.Function) or sp.count_ops(formula) > 4:
            return False
        text, level = self._print(formula)
        if short := len(text) <= _LONGEST_INLINED and "/" not in text and "(" not in text:
            self.inlined[symbol] = text, level
        return short

    def _call(self, name: str, *arguments: sp.Expr) -> str:
        self.called.add(name)
        return f"_{name}({', '.join(map(self, arguments))})"

    def __call__(self, value: Any) -> str:
        """A formula, or tuples and dictionaries of formulas."""
        if isinstance(value, Comparison):
            if not value.formula.free_symbols:
                return "False"  # those that hold are left out
            return f"{self(value.formula)} {value.sign} {number(value.limit)}"
        if isinstance(value, bool):
            return str(value)
        if isinstance(value, dict):
            return "{" + ", ".join(f"{int(key)}: {self(x)}" for key, x in value.items()) + "}"
        if isinstance(value, tuple | list):
            return as_tuple([self(x) for x in value])
        return self._print(sp.S(value))[0]

    def _within(self, formula: sp.Expr, level: int) -> str:
        text, own = self._print(formula)
        return text if own >= level else f"({text})"

    def _print(self, formula: sp.Expr) -> tuple[str, int]:
        if formula.is_Symbol:
            return self.inlined.get(formula) or (self._names(formula), _ATOM)
        if formula.is_number:
            text = number(_rounded(formula))
            if formula.is_Rational and len(text) > 12 and max(abs(formula.p), formula.q) < 10**6:
                return f"{formula.p}/{formula.q}", _SUM
            return text, _SUM if text.startswith("-") else _ATOM
        if formula.is_Add:
            return self._sum(formula), _SUM
        if formula.is_Mul or (formula.is_Pow and _is_divisor(formula)):
            text = self._product(formula)
            return text, _SUM if text.startswith("-") else _PRODUCT
        if formula.is_Pow:
            return self._power(*formula.args)
        name = type(formula).__name__
        if name == "Quotient":
            return "/".join(self._within(part, _POWER) for part in formula.args), _PRODUCT
        return self._call(BY_NODE[name].name if name in BY_NODE else name, *formula.args), _ATOM

    def _sum(self, formula: sp.Expr) -> str:
        constant, rest = _split_numbers(formula)
        terms = sorted(sp.ordered(rest), key=is_negative)
        if constant:
            terms.insert(0 if is_negative(terms[0]) else len(terms), sp.Add(*constant))
        parts = [
            ("- " + self._within(-x, _PRODUCT))
            if is_negative(x)
            else "+ " + self._within(x, _PRODUCT)
            for x in terms
        ]
        while len(parts) > 200:  # Python's compiler recurses once for each term
            groups = (" ".join(parts[k : k + 100]) for k in range(0, len(parts), 100))
            parts = [f"+ ({_unsigned(group)})" for group in groups]
        return _unsigned(" ".join(parts))

    def _product(self, formula: sp.Expr) -> str:
        constants, factors = _split_numbers(formula) if formula.is_Mul else ([], [formula])
        constant = sp.Mul(*constants)
        sign, constant = ("-", -constant) if _rounded(constant) < 0 else ("", constant)
        above = [x for x in sp.ordered(factors) if not _is_divisor(x)]
        below = [x.base**-x.exp for x in sp.ordered(factors) if _is_divisor(x)]
        powers = [x for x in above if x.is_Pow and not _is_unrolled(x.exp)]
        for first, second in zip(powers[::2], powers[1::2], strict=False):
            above = [x for x in above if x not in (first, second)]
            above.append(two_pows(*first.args, *second.args))
        if constant.is_Rational and below and max(constant.p, constant.q) < 10**6:
            constant, below = sp.S(constant.p), [sp.S(constant.q)] * (constant.q > 1) + below
        above = [constant] * (constant != 1 or not above) + above
        top = [
            self._within(x, _POWER if k or x.is_number else _PRODUCT) for k, x in enumerate(above)
        ]
        bottom = "*".join(self._within(x, _POWER) for x in below)
        return (
            sign + "*".join(top) + (f"/({bottom})" if len(below) > 1 else "/" * len(below) + bottom)
        )

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if not _is_unrolled(exponent):
            return self._call("pow", base, exponent), _ATOM
        root = self._within(base, _ATOM) if exponent.q == 1 else self._call("sqrt", base)
        return (root, _ATOM) if exponent.p == 1 else (f"{root}**{exponent.p}", _POWER)


def _split_numbers(formula: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    return [x for x in formula.args if x.is_number], [x for x in formula.args if not x.is_number]


def _unsigned(text: str) -> str:
    return text[2:] if text[0] == "+" else "-" + text[2:]


def _is_unrolled(exponent: sp.Expr) -> bool:
    return bool(exponent.is_Rational and exponent.q <= 2 and abs(exponent.p) <= _LARGEST_UNROLLED)


def _is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and _is_unrolled(factor.exp) and factor.exp < 0)
