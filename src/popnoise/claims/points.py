"""Random points of a region, with coordinates that are exact decimals."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..model.calculus import jacobian
from ..model.evaluate import evaluate, evaluate_precisely
from ..model.tables import Table
from ..numeric.grid import Array
from ..numeric.roots import SEARCHED_IN_FULL, Search
from ..symbolic.region import Region

Point = dict[str, str]
_CANDIDATES = 20_000


def _draw(region: Region, name: str, decades: Array, random: Any) -> Array:
    """Near the example, near each bound and near ±1, each row over its own number of decades."""
    low, high = region.bounds.get(name, (-math.inf, math.inf))
    count, example = len(decades), region.example.get(name, 1.0)
    size = 10 ** (decades * random.uniform(-1, 1, count))
    choices = [example * size, random.choice([-1, 1], count) * size * (abs(example) or 1.0)]
    choices += [size, -size, low + size, high - size]
    if math.isfinite(high - low):
        choices.append(random.uniform(low, high, count))
    table = np.array(choices)
    weights = ((table > low) & (table < high)) * random.uniform(0.01, 1, table.shape)
    weights[0] *= np.where(decades < 0.2, 100, 1.5) if name in region.example else 1
    return np.asarray(table[weights.argmax(axis=0), np.arange(count)])


def _with_unknowns(region: Region, columns: dict[str, Array], count: int) -> dict[str, Array]:
    """A row for each positive solution of the region's equations."""
    names = [x.name for x in region.unknowns]
    table = Table(region.zero, jacobian(region.zero, region.unknowns))

    def equations(unknowns: Array, rows: Array) -> tuple[Array, Array]:
        named = {name: x[rows] for name, x in columns.items()} | dict(
            zip(names, unknowns.T, strict=True)
        )
        residuals, slopes = table(named, len(rows))
        return residuals, slopes

    guesses = np.tile([region.example.get(name, 1.0) for name in names], (count, 1))
    roots, rows = Search(equations, guesses, np.zeros(len(names), bool)).at(np.arange(count))
    return {name: x[rows] for name, x in columns.items()} | dict(zip(names, roots.T, strict=True))


def points_in(region: Region, formulas: Sequence[sp.Expr], digits: int) -> Iterator[Point]:
    """Seeded points, each with all symbols of the region and of the formulas."""
    everything = sp.Tuple(*formulas, *region.positive, *region.zero)
    unknowns = {x.name for x in region.unknowns}
    names = sorted({x.name for x in everything.free_symbols} - unknowns)
    random = np.random.default_rng(digits)
    count = 1 if not names else SEARCHED_IN_FULL // 2 if unknowns else _CANDIDATES
    decades = np.resize([0.5, 1.0, 0.1, 1.5, 3.0], count)
    columns = {}
    for name in names:
        drawn = _draw(region, name, decades, random)
        unit = 10.0 ** (np.floor(np.log10(np.abs(drawn) + 1e-300)) + 1 - digits)
        columns[name] = np.round(drawn / unit) * unit
    if unknowns:
        if len(region.zero) != len(unknowns):
            return
        columns = _with_unknowns(region, columns, count)
        count = len(columns[min(unknowns)])
    margins = [x for x in region.margins() if {s.name for s in x.free_symbols} <= columns.keys()]
    inside = np.ones(count, bool)
    for value in evaluate([*margins, *region.positive], columns):
        inside &= value > 0
    for row in np.flatnonzero(inside):
        yield {
            name: f"{x[row]:.{15 if name in unknowns else digits}g}" for name, x in columns.items()
        }


def precisely(region: Region, point: Point) -> dict[str, Any] | None:
    """The point at mpmath's precision, its unknowns refined; None unless it is clearly inside."""
    values = {name: mpmath.mpf(text) for name, text in point.items()}
    if region.unknowns:
        names, slopes = [x.name for x in region.unknowns], jacobian(region.zero, region.unknowns)

        def at(formulas: Sequence[sp.Expr], unknowns: Sequence[Any]) -> list[Any]:
            return evaluate_precisely(formulas, values | dict(zip(names, unknowns, strict=True)))

        try:
            root = mpmath.findroot(
                lambda *x: at(region.zero, x),
                [values[name] for name in names],
                solver="mdnewton",
                J=lambda *x: mpmath.matrix([at(row, x) for row in slopes.tolist()]),
                maxsteps=12,
            )
        except (ZeroDivisionError, TypeError, ValueError):
            return None
        values |= dict(zip(names, root, strict=True))
    inside = all(x > mpmath.eps**0.5 for x in evaluate_precisely(region.positive, values))
    return values if inside else None
