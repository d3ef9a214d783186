"""Points on each side of every threshold that a claim and its model hold."""

from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from ..model.formulas import functions as real
from ..numeric.grid import Array
from ..symbolic.decisions.statements import Statement, any_of, has_value
from .boxes import enclosure, truths
from .hunting import point_at, rounded, sample, switches
from .points import Point, Space

_SAMPLES, _DECADES = 400, (0.5, 1.0, 1.5)
_PLAIN_POINTS, _MOST_POINTS = 2, 24
_HALVINGS = 8  # towards a threshold, which leaves points within a few percent of it


def _signs(formulas: Sequence[sp.Expr], names: Sequence[str], table: Array) -> Array:
    """(formula, row); 0 where it is not known."""
    columns = dict(zip(names, table.T, strict=True))
    ends = [enclosure(x, columns, len(table)) for x in formulas]
    return np.array([1 * (low > 0) - (high < 0) for low, high in ends]).reshape(-1, len(table))


def _beside(formula: sp.Expr, names: Sequence[str], pair: Array) -> Array:
    """From two rows with opposite signs of the formula, two that are close to its zero."""
    pair, first = pair.copy(), _signs([formula], names, pair[:1]).item()
    for _ in range(_HALVINGS):
        middle = pair.mean(axis=0)
        pair[int(_signs([formula], names, middle[None]).item() != first)] = middle
    return np.array([rounded(row, 6) for row in pair])


@np.errstate(all="ignore")
def points_on_each_side(
    statements: Iterable[Statement],
    rates: Iterable[sp.Expr],
    allowed: Statement,
    names: Sequence[str],
    space: Space,
    closely: Iterable[sp.Expr] = (),
) -> list[Point]:
    """Among those that may be `allowed`. Points come close to the zeros of `closely`."""
    if not names:
        return [{}]
    columns = sample(space, names, _SAMPLES, _DECADES, 3)
    table = np.column_stack(list(columns.values()))[truths(allowed, columns, _SAMPLES)[0]]
    if not len(table):
        return []
    known, near = set(map(sp.Symbol, names)), list(closely)
    found = switches(any_of(*(x for x in (*statements, has_value(*rates)) if x != has_value())))
    found = [x for x in dict.fromkeys([*near, *found]) if x.free_symbols <= known]
    found = [x for x in found if x.free_symbols and not x.has(real.DecayRate)]
    rows, close = list(range(min(_PLAIN_POINTS, len(table)))), []
    for formula, signs in zip(found, _signs(found, names, table), strict=True):
        sides = [np.flatnonzero(signs == side) for side in (1, -1)]
        rows += [own[0] for own in sides if own.size and not np.isin(own, rows).any()]
        if formula in near and all(own.size for own in sides):
            close += list(_beside(formula, names, table[[own[0] for own in sides]]))
    chosen = np.array([*table[rows], *close][:_MOST_POINTS])
    return [point_at(dict(zip(names, chosen.T, strict=True)), k) for k in range(len(chosen))]
