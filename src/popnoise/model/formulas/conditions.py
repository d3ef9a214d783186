"""Conditions in the formula language: comparisons, joined by products and maxima."""

import sympy as sp

from . import functions as real
from .functions import either


def is_condition(formula: sp.Expr, with_equations: bool = True) -> bool:
    """Whether it is made of comparisons alone. Those with == or != count only `with_equations`."""
    if formula.is_Mul or isinstance(formula, real.Max):
        return all(is_condition(part, with_equations) for part in formula.args)
    if formula.is_Pow:  # the same comparison twice
        is_repeated = formula.exp.is_Integer and formula.exp > 0
        return bool(is_repeated) and is_condition(formula.base, with_equations)
    if isinstance(formula, real.Equal) or isinstance(1 - formula, real.Equal):
        return with_equations
    return isinstance(formula, real.Less | real.LessEqual) or formula in (0, 1)


def opposite(condition: sp.Expr) -> sp.Expr:
    """Each comparison is turned round, so that neither holds where a side has no value."""
    if condition.is_Mul:
        return either(*map(opposite, condition.args))
    if isinstance(condition, real.Max):
        return sp.Mul(*map(opposite, condition.args))
    if condition.is_Pow:
        return opposite(condition.base)
    if isinstance(condition, real.Less):
        return real.LessEqual(*reversed(condition.args))
    if isinstance(condition, real.LessEqual):
        return real.Less(*reversed(condition.args))
    return 1 - condition
