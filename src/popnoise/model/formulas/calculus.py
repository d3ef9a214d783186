"""Derivatives of formulas."""

import functools
from collections.abc import Mapping, Sequence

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
        condition, _, _ = formula.args
        _, if_true, if_false = inner
        return Where(condition, if_true, if_false)
    return sp.Add(*(part * _partial(formula, k) for k, part in enumerate(inner) if part != 0))


def _partial(formula: sp.Expr, k: int) -> sp.Expr:
    """The derivative by its argument number k, from 0."""
    if formula.is_Mul:
        return sp.Mul(*formula.args[:k], *formula.args[k + 1 :])
    if formula.is_Pow:
        base, exponent = formula.args
        return exponent * base ** (exponent - 1) if k == 0 else formula * sp.log(base)
    return formula.fdiff(k + 1)


def jacobian(formulas: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> sp.ImmutableMatrix:
    number = {x: j for j, x in enumerate(symbols)}
    entries = {}
    for i, formula in enumerate(formulas):
        for x in formula.free_symbols & number.keys():
            entries[i, number[x]] = differentiate(formula, x)
    return sparse_matrix(len(formulas), len(symbols), entries)


def _is_fractional_power_of(node: sp.Expr, x: sp.Symbol) -> bool:
    """A power of a multiple of x, which may be infinite where x is zero."""
    return bool(node.is_Pow and not node.exp.is_Integer and x in sp.Mul.make_args(node.base))


def _times_symbol(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Their product, with x taken into a fractional power of it, if there is one."""
    if formula.is_Add:
        return sp.Add(*(_times_symbol(term, x) for term in formula.args))
    factors = list(sp.Mul.make_args(formula))
    for k, factor in enumerate(factors):
        if _is_fractional_power_of(factor, x):
            factors[k] = factor.base ** (factor.exp + 1) / (factor.base / x)
            return sp.Mul(*factors)
    for k, factor in enumerate(factors):
        if factor.is_Add and any(_is_fractional_power_of(y, x) for y in factor.atoms(sp.Pow)):
            factors[k] = _times_symbol(factor, x)
            return sp.Mul(*factors)
    return x * formula


def with_values_at_zero(derivatives: sp.MatrixBase) -> sp.MatrixBase:
    """The product rule leaves x*x^(a - 1), which unlike x^a has no value at zero."""

    def merged(product: sp.Expr) -> sp.Expr:
        powers = product.atoms(sp.Pow)
        for x in product.args:
            if x.is_Symbol and any(_is_fractional_power_of(y, x) for y in powers):
                return _times_symbol(product / x, x)
        return product

    def has_fractional_power(formula: sp.Expr) -> bool:
        return any(not y.exp.is_Integer for y in formula.atoms(sp.Pow))

    entries = derivatives.todok()
    if not any(map(has_fractional_power, entries.values())):
        return derivatives
    merged_entries = {place: x.replace(lambda y: y.is_Mul, merged) for place, x in entries.items()}
    return sparse_matrix(derivatives.rows, derivatives.cols, merged_entries)


def sparse_matrix(
    rows: int, columns: int, entries: Mapping[tuple[int, int], sp.Expr]
) -> sp.ImmutableMatrix:
    """In a time that grows with the entries given, not with the size."""
    given = {place: x for place, x in sorted(entries.items()) if x != 0}
    return sp.SparseMatrix(rows, columns, given).as_immutable()
