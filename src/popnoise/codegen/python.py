"""Formulas as Python source for the lanes. Only checked names and numbers reach the text."""

import keyword
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import mpmath
import sympy as sp

from ..model.evaluate import evaluate_precisely

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_LARGEST_UNROLLED = 8  # higher powers go through pow, whose error does not grow with them
_RENAMED = {"ceiling": "ceil", "LessEqual": "less_equal", "Where": "choose", "Power": "pow"}
_WIDTH = 88


class Names:
    """A Python name for each of a model's. Underscores lead only the generator's own, marked #."""

    def __init__(self, names: Iterable[str]) -> None:
        given = dict.fromkeys(names)
        self._python: dict[str, str] = {}
        for name in (name for name in given if not name.startswith("#")):
            python = f"x{name}" if name.startswith("_") else name
            while keyword.iskeyword(python) or (python != name and python in given):
                python += "_"
            assert python.isidentifier()
            self._python[name] = python
        for name, python in list(self._python.items()):
            while python != name and list(self._python.values()).count(python) > 1:
                self._python[name] = python = python + "_"

    def __call__(self, name: sp.Symbol | str) -> str:
        text = str(name)
        return "_" + text[1:] if text.startswith("#") else self._python.get(text, text)


def number(value: float) -> str:
    if math.isfinite(value):
        return repr(int(value)) if value == int(value) and abs(value) < 1e15 else repr(value)
    return "_nan" if math.isnan(value) else "_inf" if value > 0 else "-_inf"


def _rounded(constant: sp.Expr) -> float:
    with mpmath.workdps(60):
        return float(evaluate_precisely([constant], {})[0])


class Printer:
    def __init__(self, names: Names) -> None:
        self._names = names

    def __call__(self, value: Any) -> str:
        """A formula, or tuples and dictionaries of formulas."""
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
            return self._names(formula), _ATOM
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
        return f"_{_RENAMED.get(name, name.lower())}({', '.join(map(self, formula.args))})", _ATOM

    def _sum(self, formula: sp.Expr) -> str:
        constant, rest = _split_numbers(formula)
        terms = sorted(sp.ordered(rest), key=_is_negative)
        if constant:
            terms.insert(0 if _is_negative(terms[0]) else len(terms), sp.Add(*constant))
        parts = [
            ("- " + self._within(-x, _PRODUCT))
            if _is_negative(x)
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
            above.append(sp.Function("two_pows")(*first.args, *second.args))
        if constant.is_Rational and below and max(constant.p, constant.q) < 10**6:
            constant, below = sp.S(constant.p), [sp.S(constant.q)] * (constant.q > 1) + below
        top = [self._within(x, _POWER) for x in [constant] * (constant != 1 or not above) + above]
        bottom = "*".join(self._within(x, _POWER) for x in below)
        return (
            sign + "*".join(top) + (f"/({bottom})" if len(below) > 1 else "/" * len(below) + bottom)
        )

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if not _is_unrolled(exponent):
            return f"_pow({self(base)}, {self(exponent)})", _ATOM
        root = self._within(base, _ATOM) if exponent.q == 1 else f"_sqrt({self(base)})"
        return (root, _ATOM) if exponent.p == 1 else (f"{root}**{exponent.p}", _POWER)


def _split_numbers(formula: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    return [x for x in formula.args if x.is_number], [x for x in formula.args if not x.is_number]


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def _unsigned(text: str) -> str:
    return text[2:] if text[0] == "+" else "-" + text[2:]


def _is_unrolled(exponent: sp.Expr) -> bool:
    return bool(exponent.is_Rational and exponent.q <= 2 and abs(exponent.p) <= _LARGEST_UNROLLED)


def _is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and _is_unrolled(factor.exp) and factor.exp < 0)


def as_tuple(items: Sequence[str]) -> str:
    return f"({', '.join(items)}{',' * (len(items) == 1)})"


def statement(head: str, text: str) -> list[str]:
    """`head text` as lines of a readable width."""
    if len(head) + len(text) < _WIDTH:
        return [f"{head} {text}"]
    lines = textwrap.wrap(text, _WIDTH - 4, break_long_words=False, break_on_hyphens=False)
    return [f"{head} (", *(f"    {line}" for line in lines), ")"]


def listing(head: str, items: Sequence[str], brackets: Sequence[str] = "()") -> list[str]:
    """`head (a, b)`, with a line for each item if they are long."""
    short = ", ".join(items) + "," * (len(items) == 1 and brackets == "()")
    if len(head) + len(short) < _WIDTH:
        return [f"{head} {brackets[0]}{short}{brackets[1]}"]
    wrapped = (
        textwrap.wrap(
            f"{item},",
            _WIDTH - 4,
            subsequent_indent="    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        for item in items
    )
    return [
        f"{head} {brackets[0]}",
        *(f"    {line}" for lines in wrapped for line in lines),
        brackets[1],
    ]


def unpacking(names: Sequence[str], source: str) -> list[str]:
    if not names:
        return []
    text = ", ".join(names) + "," * (len(names) == 1)
    if len(text) < _WIDTH - 16:
        return [f"{text} = {source}" if len(names) > 1 else f"({text}) = {source}"]
    return [
        "(",
        *(f"    {line}" for line in textwrap.wrap(text, _WIDTH - 4, break_long_words=False)),
        f") = {source}",
    ]
