"""Derivatives of formulas."""

import functools
from collections.abc import Sequence

import sympy as sp

from .functions import Where


@functools.lru_cache(maxsize=65536)
def differentiate(formula: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Many times quicker than `diff`, and x^a gives a*x^(a - 1), which has a value at zero."""
    if not formula.args:
        return sp.S.One if formula == symbol else sp.S.Zero
    if isinstance(formula, sp.Derivative):
        return formula.diff(symbol)
    inner = [differentiate(argument, symbol) for argument in formula.args]
    if all(part == 0 for part in inner):
        return sp.S.Zero
    if formula.is_Add:
        return sp.Add(*inner)
    if isinstance(formula, Where):
        return Where(formula.args[0], *inner[1:])
    return sp.Add(*(part * _partial(formula, k) for k, part in enumerate(inner) if part != 0))


def _partial(formula: sp.Expr, k: int) -> sp.Expr:
    if formula.is_Mul:
        return sp.Mul(*formula.args[:k], *formula.args[k + 1 :])
    if formula.is_Pow:
        base, exponent = formula.args
        return formula * sp.log(base) if k else exponent * base ** (exponent - 1)
    return formula.fdiff(k + 1)


def jacobian(formulas: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> sp.ImmutableMatrix:
    entries = []
    for formula in formulas:
        used = formula.free_symbols
        entries += [differentiate(formula, x) if x in used else sp.S.Zero for x in symbols]
    return sp.ImmutableMatrix(len(formulas), len(symbols), entries)
