"""When a reaction can fire: its propensity counts only while its reactants are there."""

import sympy as sp

from ...errors import PopnoiseError
from ...model.formulas.arithmetic import substitute
from ...model.formulas.functions import LessEqual
from ...model.kinds.base import Reaction

_MOST_TRIED = 10  # a reactant that is needed in greater numbers always gets its own check


def _vanishes(formula: sp.Expr, x: sp.Symbol, count: int) -> bool:
    try:
        return bool(substitute(formula, {x: sp.S(count)}) == 0)
    except PopnoiseError:
        return False


def unmet_needs(reaction: Reaction, states: list[sp.Symbol]) -> list[tuple[int, sp.Rational]]:
    """The reactants that need their own check, since the propensity is not 0 without them.

    Each is the number of a state, with the count that the reaction needs.
    """
    return [
        (k, count)
        for k, count in reaction.reactants
        if count > _MOST_TRIED
        or not all(_vanishes(reaction.propensity, states[k], n) for n in range(sp.ceiling(count)))
    ]


def guarded_propensity(reaction: Reaction, states: list[sp.Symbol]) -> sp.Expr:
    tests = (LessEqual(count, states[k]) for k, count in unmet_needs(reaction, states))
    return sp.Mul(reaction.propensity, *tests)
