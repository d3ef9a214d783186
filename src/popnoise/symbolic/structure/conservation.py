"""Sums of states that never change. Their weights may hold parameters."""

import itertools
import math
import random
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import flint
import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ...errors import BudgetError
from ...model.formulas.evaluate import evaluate
from ..algebra.atoms import Algebra
from ..algebra.rational import Ratio, without_denominators

Row = dict[int, sp.Expr]  # by the number of the state, without zeros
_MOST_STATES = 40  # beyond it, a common denominator may outgrow the memory
_SPARE_SAMPLES = 20  # random states, beyond two for each state of the model
_MOST_TERMS = 64  # a product with more is not multiplied out
_RANK_TOLERANCE = 1e-9  # a smaller singular value counts as zero
_TINY = 1e-300  # keeps a column of zeros from being divided by zero


def _terms(formula: sp.Expr) -> list[sp.Expr]:
    """The terms, with short products multiplied out."""
    if formula.is_Add:
        return [term for part in formula.args for term in _terms(part)]
    choices = [_terms(factor) for factor in formula.args] if formula.is_Mul else [[formula]]
    if math.prod(map(len, choices)) > _MOST_TERMS:
        return [formula]
    return [sp.Mul(*choice) for choice in itertools.product(*choices)]


def _is_coefficient(factor: sp.Expr, constants: set[sp.Symbol]) -> bool:
    """Whether it is a fraction, or a formula in some of the constants and nothing else."""
    return bool(factor.is_Rational or (factor.free_symbols and factor.free_symbols <= constants))


def _by_term(columns: Iterable[Mapping[int, sp.Expr]], constants: set[sp.Symbol]) -> list[Row]:
    """For each distinct term of each column, its coefficient in each state's formula."""
    rows: dict[tuple[int, sp.Expr], Row] = {}
    for number, column in enumerate(columns):
        for state, formula in column.items():
            for term in _terms(formula):
                factors = sp.Mul.make_args(term)
                fixed = [x for x in factors if _is_coefficient(x, constants)]
                varying = sp.Mul(*(x for x in factors if x not in fixed))
                row = rows.setdefault((number, varying), {})
                row[state] = row.get(state, 0) + sp.Mul(*fixed)
    return [{k: x for k, x in row.items() if x != 0} for row in rows.values()]


def _null_space(echelon: Mapping[int, Row], count: int) -> dict[int, Row]:
    """A basis of the null space, with one law for each column that has no pivot."""
    laws: dict[int, Row] = {k: {k: sp.S.One} for k in range(count) if k not in echelon}
    for pivot, row in echelon.items():
        for fixed in row.keys() - {pivot}:
            laws[fixed][pivot] = -row[fixed]
    return laws


def _with_numbers(rows: list[Row], count: int) -> dict[int, Row]:
    """The laws, if all coefficients are fractions."""
    entries = {i: {k: sp.QQ(x.p, x.q) for k, x in row.items()} for i, row in enumerate(rows) if row}
    echelon, pivots = DomainMatrix(entries, (len(rows), count), sp.QQ).rref()
    reduced = echelon.to_dod()
    return _null_space(
        {p: {k: sp.QQ.to_sympy(x) for k, x in reduced[i].items()} for i, p in enumerate(pivots)},
        count,
    )


def _most_laws(rows: list[Row], count: int) -> int:
    """An upper bound on the number of laws: no more hold for all parameters than at a random point."""
    parts = {x for row in rows for entry in row.values() for x in entry.free_symbols}
    source = random.Random(0)
    point = {x: sp.Rational(source.randint(2, 10**6), 10**5) for x in sp.ordered(parts)}
    if not all(x.is_rational_function() for row in rows for x in row.values()):
        return count
    numbers = [{k: x.xreplace(point) for k, x in row.items()} for row in rows]
    if not all(x.is_Rational for row in numbers for x in row.values()):
        return count
    matrix = flint.fmpq_mat(len(rows), count)
    for i, row in enumerate(numbers):
        for k, x in row.items():
            matrix[i, k] = flint.fmpq(x.p, x.q)
    return int(count - matrix.rank())


def _with_parameters(rows: list[Row], count: int) -> dict[int, Row]:
    """The laws, by Gauss-Jordan elimination on rational functions of the parameters."""
    algebra = Algebra([x for row in rows for x in row.values()])
    zero = algebra.constant(0)
    echelon: dict[int, dict[int, Ratio]] = {}
    pending = [{k: algebra.convert(x) for k, x in row.items()} for row in rows]
    for pivot in range(count):
        if found := next((row for row in pending if row.get(pivot)), None):
            pending.remove(found)
            unit = {k: x / found[pivot] for k, x in found.items()}
            for row in (*pending, *echelon.values()):
                if factor := row.get(pivot):
                    row.update({k: row.get(k, zero) - factor * x for k, x in unit.items()})
            echelon[pivot] = unit
    written = {
        p: {k: algebra.express(x) for k, x in row.items() if x} for p, row in echelon.items()
    }
    return _null_space(written, count)


def _laws_by_term(
    columns: Sequence[Mapping[int, sp.Expr]], count: int, constants: set[sp.Symbol]
) -> dict[int, Row]:
    """The laws that cancel term by term. Weights hold parameters only if that gives more laws."""
    laws = _with_numbers(_by_term(columns, set()), count)
    rows = _by_term(columns, constants)
    has_parameters = any(x.free_symbols for row in rows for x in row.values())
    if has_parameters and _most_laws(rows, count) > len(laws):
        weighted = _with_parameters(rows, count)
        return weighted if len(weighted) > len(laws) else laws
    return laws


def _sampled_rank(
    columns: Sequence[Mapping[int, sp.Expr]], count: int, constants: set[sp.Symbol]
) -> int:
    """The rank of the formulas' values at random states. Each law lowers it by one."""
    source = np.random.default_rng(0)
    symbols = sp.ordered(sp.Tuple(*(x for column in columns for x in column.values())).free_symbols)
    size = 2 * count + _SPARE_SAMPLES
    values = {x.name: source.uniform(0.1, 1, 1 if x in constants else size) for x in symbols}
    table = np.zeros((count, len(columns), size))
    for number, column in enumerate(columns):
        for state, value in zip(column, evaluate(column.values(), values), strict=True):
            table[state, number] = value
    rows = table.reshape(count, -1).T
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return 0
    scaled = rows / np.abs(rows).max(axis=0, initial=_TINY)
    return int(np.linalg.matrix_rank(scaled, _RANK_TOLERANCE))


def _over_one_denominator(column: Mapping[int, sp.Expr]) -> Row:
    """The numerators, written out, so that equal formulas have equal terms."""
    algebra = Algebra(column.values())
    ratios = [algebra.reduced(algebra.convert(x)) for x in column.values()]
    numerators = without_denominators(ratios)[0] if ratios else []
    return dict(zip(column, map(algebra.written, numerators), strict=True))


def conservation_laws(
    columns: Sequence[Mapping[int, sp.Expr]], count: int, parameters: Iterable[str]
) -> dict[int, Row]:
    """Weights that cancel in every column, under the state that each law fixes.

    Most laws show term by term. Where samples leave room for more, normal forms decide.
    """
    constants = set(map(sp.Symbol, parameters))
    laws = _laws_by_term(columns, count, constants)
    if count > _MOST_STATES:
        return laws
    with suppress(KeyError):  # an unspecified function has no values
        if _sampled_rank(columns, count, constants) + len(laws) >= count:
            return laws
    with suppress(BudgetError, ZeroDivisionError):
        hidden = _laws_by_term(list(map(_over_one_denominator, columns)), count, constants)
        return hidden if len(hidden) > len(laws) else laws
    return laws
