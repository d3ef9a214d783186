"""Formulas as a straight line of assignments, with nothing computed twice."""

import graphlib
from collections.abc import Iterable, Sequence

import sympy as sp

from ...model.formulas.cancellation import avoid_cancellation
from ..ir import Assignment, Return, Routine, Statement, Value, formulas_in, map_formulas
from .definitions import Definitions

_MOST_IN_FULL = 150  # operations, in a formula that is still short enough to be read as a whole


class Constants:
    """The parts of formulas that hold only parameters, which a path computes once."""

    def __init__(self, parameters: Iterable[str]) -> None:
        self.steps: list[Assignment] = []
        self.symbols = list(map(sp.Symbol, parameters))
        self._fixed = set(self.symbols)
        self._hoisted: dict[sp.Expr, sp.Expr] = {}
        self._names: dict[sp.Expr, sp.Symbol] = {}

    def holds(self, formula: sp.Expr) -> bool:
        return bool(formula.free_symbols <= self._fixed)

    def define(self, symbol: sp.Symbol, formula: sp.Expr) -> None:
        if symbol not in self._fixed:
            self.steps.append(Assignment((symbol,), formula))
            self.symbols.append(symbol)
            self._fixed.add(symbol)
            self._names[formula] = symbol

    def _named(self, formula: sp.Expr) -> sp.Expr:
        if formula.is_number or formula.is_Symbol:
            return formula
        if formula.is_Mul and formula.as_coeff_Mul()[0].is_negative:
            return -self._named(-formula)
        if formula not in self._names:
            self.define(sp.Symbol(f"#c{len(self.steps)}"), formula)
        return self._names[formula]

    def hoisted(self, formula: sp.Expr) -> sp.Expr:
        if formula not in self._hoisted:
            self._hoisted[formula] = self._hoist(formula)
        return self._hoisted[formula]

    def _hoist(self, formula: sp.Expr) -> sp.Expr:
        if self.holds(formula):
            return self._named(formula)
        if formula.is_Add or formula.is_Mul:
            fixed = self._named(formula.func(*filter(self.holds, formula.args)))
            varying = (x for x in formula.args if not self.holds(x))
            return formula.func(fixed, *map(self.hoisted, varying))
        return formula.func(*map(self.hoisted, formula.args)) if formula.args else formula


def common_subexpressions(
    steps: Sequence[Assignment], results: Value, in_full: bool = False
) -> list[Statement]:
    """A body that takes the steps and returns the results, with one more step for each shared part.

    With `in_full`, products of plain names are written out, as a paper would have them.
    """
    formulas = [*(step.formula for step in steps), *formulas_in(results)]
    # Numbers stay whole, so that each is rounded once, and never reaches a function of lanes.
    numbers = {x for f in formulas for x in sp.preorder_traversal(f) if x.is_number and x.args}
    hidden = {number: sp.Symbol(f"#n{k}") for k, number in enumerate(sp.ordered(numbers))}
    shared, reduced = sp.cse([f.xreplace(hidden) for f in formulas], sp.numbered_symbols("#"))
    written_out = {symbol: number for number, symbol in hidden.items()}
    body = []
    for symbol, formula in shared:
        formula = formula.xreplace(written_out)
        if formula.is_number or (-formula).is_Symbol or (in_full and _is_monomial(formula)):
            written_out[symbol] = formula
        else:
            body.append(Assignment((symbol,), formula))
    remaining = (formula.xreplace(written_out) for formula in reduced)  # the steps' come first
    if steps:
        body += [step._replace(formula=next(remaining)) for step in steps]
        body = _in_order_of_use(body)
    return [*body, Return(map_formulas(lambda _: next(remaining), results))]


def _is_monomial(formula: sp.Expr) -> bool:
    factors = sp.Mul.make_args(formula)
    return all(x.is_Atom or (x.is_Pow and x.base.is_Symbol and x.exp == 2) for x in factors)


def _in_order_of_use(steps: list[Assignment]) -> list[Assignment]:
    source = {target: k for k, step in enumerate(steps) for target in step.targets}
    uses = {
        k: sorted(source[x] for x in step.formula.free_symbols if x in source)
        for k, step in enumerate(steps)
    }
    return [steps[k] for k in graphlib.TopologicalSorter(uses).static_order()]


def routine(
    name: str,
    doc: str | Sequence[str],
    arguments: Sequence[str],
    results: Value,
    definitions: Definitions | None = None,
    constants: Constants | None = None,
) -> Routine:
    """With the names of `definitions` put back, and what holds only parameters in `constants`."""
    results = map_formulas(avoid_cancellation, results)
    steps = []
    if definitions:
        results = map_formulas(definitions.named, results)
        for step in definitions.needed(formulas_in(results)):
            if constants and constants.holds(step.formula):
                constants.define(step.targets[0], step.formula)
            else:
                steps.append(step)
    if constants:
        steps = [step._replace(formula=constants.hoisted(step.formula)) for step in steps]
        results = map_formulas(constants.hoisted, results)
    lines = [doc] if isinstance(doc, str) else doc
    is_short = not constants and sum(map(sp.count_ops, formulas_in(results))) < _MOST_IN_FULL
    return Routine(name, lines, arguments, common_subexpressions(steps, results, is_short))
