"""Formulas made ready to print: safe from cancellation, with nothing computed twice."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..model.cancellation import avoid_cancellation
from .python import Printer, listing, statement


@dataclass(frozen=True)
class Function:
    """What a template needs to write one function."""

    name: str
    arguments: list[str]
    doc: list[str]
    body: list[str]


def mapped(change: Callable[[sp.Expr], Any], value: Any) -> Any:
    """Tuples and dictionaries of formulas, with each formula changed."""
    if isinstance(value, dict):
        return {key: mapped(change, entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [mapped(change, entry) for entry in value]
    return change(sp.S(value))


class Constants:
    """The parts of formulas that hold only parameters, which a path computes once."""

    def __init__(self, parameters: Iterable[str]) -> None:
        self.values: dict[sp.Expr, sp.Symbol] = {x: x for x in map(sp.Symbol, parameters)}
        self._parameters = set(self.values)
        self._hoisted: dict[sp.Expr, sp.Expr] = {}

    def _is_constant(self, formula: sp.Expr) -> bool:
        return bool(formula.free_symbols <= self._parameters)

    def _named(self, formula: sp.Expr) -> sp.Expr:
        if formula.is_number:
            return formula
        if formula.is_Mul and formula.as_coeff_Mul()[0].is_negative:
            return -self._named(-formula)
        number = len(self.values) - len(self._parameters)
        return self.values.setdefault(formula, sp.Symbol(f"#c{number}"))

    def hoisted(self, formula: sp.Expr) -> sp.Expr:
        if formula not in self._hoisted:
            self._hoisted[formula] = self._hoist(formula)
        return self._hoisted[formula]

    def _hoist(self, formula: sp.Expr) -> sp.Expr:
        if self._is_constant(formula):
            return self._named(formula)
        if formula.is_Add or formula.is_Mul:
            fixed = self._named(formula.func(*filter(self._is_constant, formula.args)))
            moving = (x for x in formula.args if not self._is_constant(x))
            return formula.func(fixed, *map(self.hoisted, moving))
        return formula.func(*map(self.hoisted, formula.args)) if formula.args else formula


def shared(results: Any, printer: Printer) -> tuple[list[str], Any]:
    """Lines that compute what the results have in common, and the results in terms of those."""
    flat: list[sp.Expr] = []
    mapped(flat.append, results)
    # Numbers stay whole, so that each is rounded once, and never reaches a function of lanes.
    numbers = {x for f in flat for x in sp.preorder_traversal(f) if x.is_number and x.args}
    hidden = {x: sp.Symbol(f"#n{k}") for k, x in enumerate(sp.ordered(numbers))}
    shown = {symbol: x for x, symbol in hidden.items()}
    steps, reduced = sp.cse([f.xreplace(hidden) for f in flat], sp.numbered_symbols("#"))
    lines = []
    for symbol, formula in steps:
        formula = formula.xreplace(shown)
        if formula.is_number or (-formula).is_Symbol:
            shown[symbol] = formula
        else:
            lines += statement(f"{printer(symbol)} =", printer(formula))
    remaining = iter(reduced)
    return lines, mapped(lambda _: next(remaining).xreplace(shown), results)


def returning(results: Any, printer: Printer, constants: Constants | None = None) -> list[str]:
    """The body of a function that returns a tuple of results."""
    results = mapped(avoid_cancellation, results)
    lines, results = shared(mapped(constants.hoisted, results) if constants else results, printer)
    return [*lines, *listing("return", [printer(result) for result in results])]
