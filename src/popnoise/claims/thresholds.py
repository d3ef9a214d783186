"""Points on each side of every threshold that a claim and its model hold."""

from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from ..model.formulas import functions as real
from ..numeric.grid import Array
from ..symbolic.decisions.statements import TRUE, Statement, any_of, has_value
from .boxes import enclosure, known_signs, truths
from .hunting import point_at, rounded, sample, switches
from .points import Point, Space

_SAMPLES = 400
_DECADES = (0.5, 1.0, 1.5)
_PLAIN_POINTS = 2  # taken whatever their signs
_MOST_POINTS = 24
_HALVINGS = 8  # towards a threshold, which leaves points within a few percent of it


def _signs(formulas: Sequence[sp.Expr], names: Sequence[str], table: Array) -> Array:
    """(formula, row); 0 where it is not known."""
    columns = dict(zip(names, table.T, strict=True))
    signs = [known_signs(enclosure(x, columns, len(table))) for x in formulas]
    return np.array(signs).reshape(-1, len(table))


def _close_to_zero(formula: sp.Expr, names: Sequence[str], a: Array, b: Array) -> list[Array]:
    """From two rows with opposite signs of the formula, two that are close to its zero."""

    def sign_at(row: Array) -> int:
        return int(_signs([formula], names, row[None]).item())

    first_sign = sign_at(a)
    for _ in range(_HALVINGS):
        middle = (a + b) / 2
        if sign_at(middle) == first_sign:
            a = middle
        else:
            b = middle
    return [rounded(a, 6), rounded(b, 6)]


def _thresholds(
    statements: Iterable[Statement], names: Sequence[str], first: list[sp.Expr]
) -> list[sp.Expr]:
    """Those of `first` and of the statements' switches that intervals can evaluate from `names`."""
    known = set(map(sp.Symbol, names))
    found = switches(any_of(*(x for x in statements if x != TRUE)))
    return [
        x
        for x in dict.fromkeys([*first, *found])
        if x.free_symbols and x.free_symbols <= known and not x.has(real.DecayRate)
    ]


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
    columns = sample(space, names, _SAMPLES, _DECADES, digits=3)
    table = np.column_stack(list(columns.values()))[truths(allowed, columns, _SAMPLES).may]
    if not len(table):
        return []
    approached = list(closely)
    thresholds = _thresholds([*statements, has_value(*rates)], names, approached)
    rows = list(range(min(_PLAIN_POINTS, len(table))))
    close = []
    for formula, signs in zip(thresholds, _signs(thresholds, names, table), strict=True):
        above = np.flatnonzero(signs == 1)
        below = np.flatnonzero(signs == -1)
        for side in above, below:
            if side.size and not np.isin(side, rows).any():
                rows.append(side[0])
        if formula in approached and above.size and below.size:
            close += _close_to_zero(formula, names, table[above[0]], table[below[0]])
    chosen = np.array([*table[rows], *close][:_MOST_POINTS])
    return [point_at(dict(zip(names, chosen.T, strict=True)), k) for k in range(len(chosen))]
