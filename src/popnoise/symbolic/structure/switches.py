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
        self._takes_new_jumps = True

    @property
    def jumps(self) -> list[Jump]:
        """Those met so far, each after the ones that it uses."""
        return list(self._jumps.values())

    def known(self, formula: sp.Expr) -> sp.Expr:
        """As `held`, but jumps that have not been met so far stay as they are."""
        self._takes_new_jumps = False
        try:
            return self.held(formula)
        finally:
            self._takes_new_jumps = True

    def held(self, formula: sp.Expr) -> sp.Expr:
        """With a symbol in place of each jump."""
        if not formula.args or not formula.has(TIME):
            return formula
        formula = formula.func(*map(self.held, formula.args))
        a, b = formula.args[0], formula.args[-1]
        if isinstance(formula, real.Less):
            return self._is_positive(b - a) or formula
        if isinstance(formula, real.LessEqual):
            above = self._is_positive(a - b)
            return 1 - above if above else formula
        if isinstance(formula, real.Equal):
            above = self._is_positive(a - b)
            below = self._is_positive(b - a)
            return (1 - above) * (1 - below) if above and below else formula
        if isinstance(formula, real.floor):
            return self._floor(a) or formula
        if isinstance(formula, real.ceiling):
            floor = self._floor(-a)
            return -floor if floor else formula
        if isinstance(formula, real.Mod):
            floor = self._floor(a / b)
            return a - b * floor if floor else formula
        if isinstance(formula, real.Abs):
            above = self._is_positive(a)
            return (2 * above - 1) * a if above else formula
        if isinstance(formula, real.Max):
            above = self._is_positive(a - b)
            return real.Where(above, a, b) if above else formula
        if isinstance(formula, real.Min):
            above = self._is_positive(a - b)
            return real.Where(above, b, a) if above else formula
        return formula

    def _is_positive(self, argument: sp.Expr) -> sp.Symbol | None:
        return self._jump(argument, is_floor=False)

    def _floor(self, argument: sp.Expr) -> sp.Symbol | None:
        return self._jump(argument, is_floor=True)

    def _jump(self, argument: sp.Expr, is_floor: bool) -> sp.Symbol | None:
        """The symbol that holds the jump; None unless the argument is linear in t and has no state."""
        if (is_floor, argument) not in self._jumps:
            if not self._takes_new_jumps:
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
