"""The jumps of a model in time, so that a simulator can stop exactly on each.

A comparison or a floor of something linear in t changes at a time that is known in advance. Its
value is held between such times, which leaves the formulas smooth there.
"""

from dataclasses import dataclass

import sympy as sp

from ...model.formulas import functions as real
from ...model.formulas.calculus import differentiate
from ...model.formulas.functions import STEPS, TIME
from ...model.model import Model


@dataclass(frozen=True)
class Jump:
    """`symbol` holds floor(offset + slope*t), or else whether that sum is positive."""

    symbol: sp.Symbol
    is_floor: bool
    offset: sp.Expr
    slope: sp.Expr


class Switches:
    def __init__(self, model: Model) -> None:
        # Paths stop at the breaks of known drivers too, so between two stops those are constant.
        self._constant = set(map(sp.Symbol, (*model.parameters, *model.known_drivers)))
        self._jumps: dict[tuple[bool, sp.Expr], Jump] = {}
        self._closed = False

    @property
    def jumps(self) -> list[Jump]:
        """Those met so far, each after the ones that it uses."""
        return list(self._jumps.values())

    def known(self, formula: sp.Expr) -> sp.Expr:
        """As `held`, but for the jumps that have not been met so far."""
        self._closed = True
        try:
            return self.held(formula)
        finally:
            self._closed = False

    def held(self, formula: sp.Expr) -> sp.Expr:
        """With a symbol in place of each jump."""
        if not formula.args or not formula.has(TIME):
            return formula
        formula = formula.func(*map(self.held, formula.args))
        a, b = formula.args[0], formula.args[-1]
        if isinstance(formula, real.Less):
            return self._jump(False, b - a) or formula
        if isinstance(formula, real.floor):
            return self._jump(True, a) or formula
        if isinstance(formula, real.LessEqual) and (jump := self._jump(False, a - b)):
            return 1 - jump
        if isinstance(formula, real.Equal):
            above, below = self._jump(False, a - b), self._jump(False, b - a)
            return (1 - above) * (1 - below) if above and below else formula
        if isinstance(formula, real.ceiling) and (jump := self._jump(True, -a)):
            return -jump
        if isinstance(formula, real.Mod) and (jump := self._jump(True, a / b)):
            return a - b * jump
        if isinstance(formula, real.Abs) and (jump := self._jump(False, a)):
            return (2 * jump - 1) * a
        if isinstance(formula, real.Min | real.Max) and (jump := self._jump(False, a - b)):
            return (
                real.Where(jump, a, b) if isinstance(formula, real.Max) else real.Where(jump, b, a)
            )
        return formula

    def _jump(self, is_floor: bool, argument: sp.Expr) -> sp.Symbol | None:
        if (is_floor, argument) not in self._jumps:
            if self._closed:
                return None
            slope = differentiate(argument, TIME)
            rough = any(part.has(TIME) for part in argument.atoms(*STEPS))
            if rough or slope.has(TIME) or argument.free_symbols - self._constant != {TIME}:
                return None
            symbol = sp.Symbol(f"#held{len(self._jumps)}")
            self._constant.add(symbol)
            offset = argument.xreplace({TIME: sp.S.Zero})
            self._jumps[is_floor, argument] = Jump(symbol, is_floor, offset, slope)
        return self._jumps[is_floor, argument].symbol
