"""Whether a flow can reach a level at which its noise vanishes: Feller's test (1951).

At a distance d from the level, let the drift away from it be m + O(d), and the variance v*d + O(d^2).
The level is out of reach if 2 m >= v, whatever values the other variables have.
"""

import enum
from collections.abc import Mapping
from contextlib import suppress

import sympy as sp

from ...errors import PopnoiseError
from ...model.formulas import functions as real
from ...model.formulas.arithmetic import substitute
from ...model.formulas.calculus import differentiate
from ...model.model import Model
from .invariance import PathSigns
from .process import process_of

_DISTANCE = sp.Symbol("#distance")


class Reach(enum.Enum):
    OPEN = enum.auto()  # nothing is known that would keep steps from finding it
    NEVER = enum.auto()
    GRAZED = enum.auto()  # never reached, but steps touch it
    SELDOM = enum.auto()  # the drift leads away and the noise vanishes, so steps touch it too often


def _value_at_level(formula: sp.Expr) -> sp.Expr | None:
    with suppress(PopnoiseError):
        return substitute(formula, {_DISTANCE: sp.S.Zero})
    return None


def _is_distance(node: sp.Expr) -> bool:
    """Whether it is abs(distance) or max(distance, 0), as guards against rounding write it."""
    is_guard = isinstance(node, real.Abs | real.Max)
    return is_guard and _DISTANCE in node.args and set(node.args) <= {_DISTANCE, sp.S.Zero}


class Levels:
    """Tests of which levels paths can reach, at given parameters and initial states."""

    def __init__(
        self, model: Model, parameters: Mapping[str, sp.Rational], starts: Mapping[str, sp.Rational]
    ) -> None:
        self.process = process_of(model)
        self.signs = PathSigns(model, parameters, starts)
        self.numbers = {sp.Symbol(name): x for name, x in parameters.items()}
        self.starts = list(starts.values())
        events = model.dynamics.events
        self.assigned = {k for event in events for k, _ in event.assignments}

    def _is_positive(self, formula: sp.Expr, x: sp.Symbol) -> bool:
        """Whether the formula is shown to be positive wherever x is."""
        if formula.is_number:
            return bool(formula > 0)
        if formula.is_Mul or formula.is_Pow:
            parts = formula.args if formula.is_Mul else [formula.base]
            return all(self._is_positive(part, x) for part in parts)
        if formula.is_Add:
            has_positive = any(self._is_positive(term, x) for term in formula.args)
            return has_positive and all(map(self.signs.not_negative, formula.args))
        driver = self.process.model.random_drivers.get(str(formula))
        return formula == x or isinstance(formula, sp.exp) or bool(driver and driver.is_positive)

    def _of_map(self, k: int, level: sp.Expr) -> Reach:
        """A positive state that is only ever multiplied comes to zero by underflow alone."""
        dynamics = self.process.model.dynamics
        if level != 0 or self.starts[k] <= 0 or k in self.assigned:
            return Reach.OPEN
        update = substitute(dynamics.update[k], self.numbers)
        return Reach.NEVER if self._is_positive(update, self.process.states[k]) else Reach.OPEN

    def _of_state(self, k: int, level: sp.Expr) -> Reach:
        if self.process.discrete:
            return self._of_map(k, level)
        side = sp.sign(self.starts[k] - level)
        if side == 0:
            return Reach.OPEN
        near = self.numbers | {self.process.states[k]: level + side * _DISTANCE}
        drift, variance = (
            substitute(x, near).replace(_is_distance, lambda _: _DISTANCE)
            for x in (side * self.process.rates[k], self.process.diffusion[k, k])
        )
        slope = differentiate(variance, _DISTANCE)
        m = _value_at_level(drift)
        v = _value_at_level(slope)
        jumps = any(x.has(_DISTANCE) for x in sp.Tuple(drift, variance).atoms(*real.STEPS))
        if jumps or _value_at_level(variance) != 0 or m is None or v is None:
            return Reach.OPEN
        margin = 2 * m - v
        remainders = (differentiate(x, _DISTANCE) for x in (drift, slope))
        is_smooth = all(_value_at_level(x) is not None for x in remainders)
        is_clear = margin.is_number and margin > 0
        if k not in self.assigned and (is_clear or (is_smooth and self.signs.not_negative(margin))):
            return Reach.NEVER if v == 0 else Reach.GRAZED
        return Reach.OPEN if v == 0 or self.signs.not_negative(-m) else Reach.SELDOM

    def _of_sum(self, states: list[int]) -> Reach:
        """States that are never negative sum to zero only where each is zero."""
        symbols = [self.process.states[k] for k in states]
        if not all(map(self.signs.not_negative, symbols)):
            return Reach.OPEN
        each = [self._of_state(k, sp.S.Zero) for k in states]
        if Reach.NEVER in each:
            return Reach.NEVER
        if Reach.GRAZED in each:
            return Reach.GRAZED
        corner = self.numbers | dict.fromkeys(symbols, sp.S.Zero)
        inflow = substitute(sp.Add(*(self.process.rates[k] for k in states)), corner)
        has_inflow = Reach.SELDOM in each and not self.signs.not_negative(-inflow)
        return Reach.SELDOM if has_inflow else Reach.OPEN

    def reach(self, gap: sp.Expr) -> Reach:
        """Whether paths reach the zero of a gap. Only x - level, and a sum of states, are tested."""
        with suppress(PopnoiseError):  # a formula has no value there
            with_numbers = substitute(gap, self.numbers)
            constant, rest = with_numbers.as_independent(*gap.free_symbols, as_Add=True)
            weights = rest.as_coefficients_dict()
            if not weights.keys() <= set(self.process.states):
                return Reach.OPEN
            states = [self.process.states.index(x) for x in weights]
            if len(states) == 1:
                return self._of_state(states[0], -constant / sp.Add(*weights.values()))
            if constant == 0 and len(set(map(sp.sign, weights.values()))) == 1:
                return self._of_sum(states)
        return Reach.OPEN
