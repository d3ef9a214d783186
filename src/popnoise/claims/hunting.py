"""Where to look for a counterexample: over many scales, and beside every boundary and kink."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import flint
import numpy as np
import sympy as sp

from ..model.formulas import balls
from ..model.formulas import functions as real
from ..model.formulas.digits import in_flint
from ..model.formulas.evaluate import evaluate_in_balls
from ..numeric.grid import Array
from ..symbolic.decisions.statements import (
    VALUES,
    Exists,
    Sign,
    Statement,
    formulas_in,
    unknowns_in,
    walk,
)
from .boxes import Truths, enclosure, truths
from .points import Point, Space, as_float, outcome_at, rational, with_unknowns

Columns = dict[str, Array]
ORDINARY, EXTREME = (0.5, 1.0, 0.1, 1.5, 3.0), (3.0, 6.0, 12.0)
_MOST_CROSSINGS = 1500


def _drawn(space: Space, name: str, decades: Array, random: Any) -> Array:
    """Near the example, near each bound and near ±1, each row over its own number of decades."""
    low, high = space.bounds.get(name, (-math.inf, math.inf))
    count, example = len(decades), space.example.get(name, 1.0)
    size = 10 ** (decades * random.uniform(-1, 1, count))
    choices = [example * size, random.choice([-1, 1], count) * size * (abs(example) or 1.0)]
    choices += [size, -size, low + size, high - size]
    if math.isfinite(high - low):
        choices.append(random.uniform(low, high, count))
    table = np.array(choices)
    weights = ((table > low) & (table < high)) * random.uniform(0.01, 1, table.shape)
    weights[0] *= np.where(decades < 0.2, 100, 1.5) if name in space.example else 1
    return np.asarray(table[weights.argmax(axis=0), np.arange(count)])


def rounded(values: Array, digits: int) -> Array:
    return np.array([float(f"{x:.{digits}g}") for x in values.tolist()])


def sample(
    space: Space, names: Sequence[str], count: int, decades: Sequence[float], digits: int
) -> Columns:
    random, spans = np.random.default_rng(digits), np.resize(decades, count)
    return {name: rounded(_drawn(space, name, spans, random), digits) for name in names}


def size_of(columns: Mapping[str, Array]) -> int:
    return max(map(len, columns.values()), default=1)


def point_at(columns: Columns, row: int) -> Point:
    return {name: rational(float(x[row])) for name, x in columns.items()}


def completed(point: Point, names: Iterable[str], space: Space) -> Point:
    """With a value for each name, within its bounds."""
    missing = [name for name in dict.fromkeys(names) if name not in point]
    return point_at(sample(space, missing, 1, (0.1,), 6), 0) | point


def likely(statement: Statement, columns: Columns, space: Space) -> Truths:
    """Where it may hold and where it must, as far as doubles and a search for the unknowns can tell."""
    count = size_of(columns)

    def of_exists(part: Exists) -> Truths:
        solved, rows = with_unknowns(part, columns, count, space)
        inner = truths(part.body, solved, len(rows)) if len(rows) else (rows > 0, rows > 0)
        may, must = (np.bincount(rows[x], minlength=count) > 0 for x in inner)
        return (~must, ~may) if part.denied else (may, must)

    return truths(statement, columns, count, of_exists)


def switches(statement: Statement) -> list[sp.Expr]:
    """Formulas at whose zeros the truth may change: margins, kinks, poles and the ends of domains."""
    found = [x.formula for x in walk(statement) if isinstance(x, Sign) and not x.allowed >= VALUES]
    for node in (x for formula in formulas_in(statement) for x in sp.preorder_traversal(formula)):
        if isinstance(node, (real.Min, real.Max, *real.COMPARISONS)):
            found.append(node.args[0] - node.args[1])
        elif isinstance(node, real.floor | real.ceiling):
            found.append(sp.sin(sp.pi * node.args[0]))
        elif node.args and not (node.is_Add or node.is_Mul or isinstance(node, real.DecayRate)):
            found.append(node.args[0])
    return [x for x in dict.fromkeys(found) if x.free_symbols]


def _own_flags(statement: Statement, columns: Columns, nudged: Columns, _: Space) -> Array:
    """(flag, row): the sign of each switch that holds no unknown, and of its slope."""
    count, unknowns = size_of(columns), unknowns_in(statement)
    flags: list[Array] = [np.zeros(count)]
    for x in (x for x in switches(statement) if not x.free_symbols & unknowns):
        (low, high), (after, above) = enclosure(x, columns, count), enclosure(x, nudged, count)
        flags += [1 * (low > 0) - (high < 0), 1 * (after > high) - (above < low)]
    return np.array(flags)


def _solved_flags(statement: Statement, columns: Columns, _: Columns, space: Space) -> Array:
    """The signs of the other switches, summed over the solutions."""
    flags: list[Array] = [np.zeros(count := size_of(columns))]
    for part in (x for x in walk(statement) if isinstance(x, Exists) and x.unknowns):
        solved, rows = with_unknowns(part, columns, count, space)
        for x in (x for x in switches(part.body) if x.has(*part.unknowns)):
            low, high = enclosure(x, solved, len(rows))
            flags.append(np.bincount(rows, 3 * (low > 0) + (high < 0), count))
    return np.array(flags)


def _line(space: Space, name: str, centre: float, sparse: bool) -> Array:
    low, high = space.bounds.get(name, (-math.inf, math.inf))
    sizes = 10 ** np.sinh(np.linspace(-2.9, 2.9, 19) if sparse else np.linspace(-4.4, 4.4, 121))
    sizes *= 1.0137  # off round numbers, where kinks lie
    scale = min(abs(centre) or 1.0, high - low)
    values = np.concatenate(
        [sizes * scale, -sizes * scale, low + sizes * scale, high - sizes * scale]
    )
    values = np.unique([centre, *values])
    return np.asarray(values[(values > low) & (values < high)])


@np.errstate(all="ignore")
def crossings(
    statement: Statement, starts: Sequence[Point], space: Space, solving: bool = False
) -> tuple[Columns, Array]:
    """Where a flag changes, along each axis through each start; and the number of that axis."""
    names, flags_of = list(starts[0]), _solved_flags if solving else _own_flags
    rows, axes, lines = [], [], list[int]()
    for start in starts:
        centre = np.array([as_float(start[name]) for name in names])
        for axis, name in enumerate(names):
            for value in _line(space, name, centre[axis], solving):
                rows.append(np.where(np.arange(len(names)) == axis, value, centre))
                axes.append(axis)
            lines += [len(rows)] * (len(rows) - len(lines))
    table, along = np.array(rows), np.eye(len(names))[axes]

    def flags_at(x: Array, along: Array) -> Array:
        columns, nudged = (
            dict(zip(names, y.T, strict=True)) for y in (x, x + along * np.abs(x) * 1e-9)
        )
        return flags_of(statement, columns, nudged, space)

    flags = flags_at(table, along)
    flag, row = np.nonzero((np.diff(flags) != 0) & (np.diff(lines) == 0))
    chosen = np.random.default_rng(0).permutation(len(row))[: 60 if solving else _MOST_CROSSINGS]
    flag, row = flag[chosen], row[chosen]
    left, right, along, first = table[row], table[row + 1], along[row], flags[flag, row]
    for _ in range((30 if solving else 56) * bool(len(row))):
        middle = (left + right) / 2
        same = (flags_at(middle, along)[flag, np.arange(len(row))] == first)[:, None]
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    kept = np.unique(right, axis=0, return_index=True)[1]
    return dict(zip(names, right[kept].T, strict=True)), along[kept].argmax(axis=1)


def around_crossings(columns: Columns, axes: Array, closest: float) -> Columns:
    """Each crossing as a round number, and points on both sides at several distances."""
    offsets = [
        side * x for x in (1e-12, 1e-9, 1e-7, 1e-5, 1e-3) for side in (1, -1) if x >= closest
    ]
    return {
        name: np.concatenate(
            [
                np.where(axes == axis, rounded(np.where(abs(x) < 1e-15, 0.0, x), 8), x),
                *(x * (1 + offset * (axes == axis)) for offset in offsets),
            ]
        )
        for axis, (name, x) in enumerate(columns.items())
    }


def on_boundaries(
    statement: Statement, point: Point, name: str
) -> Iterator[tuple[Point, list[Point]]]:
    """Zeros of margins right by a crossing, as narrow balls, each with a point on either side."""
    sides = [point | {name: point[name] * (1 + side * flint.fmpq(1, 10**7))} for side in (-1, 1)]
    for formula in (x.formula for x in walk(statement) if isinstance(x, Sign)):
        if not formula.has(sp.Symbol(name)) or formula.free_symbols & unknowns_in(statement):
            continue
        low, high = (outcome_at(formula, x) for x in sides)
        if {low, high} != {1, -1}:
            continue
        a, b = (x[name] for x in sides)
        with in_flint(balls.BITS):
            for _ in range(150):
                middle = (a + b) / 2
                same = (
                    balls.sign(evaluate_in_balls([formula], point | {name: flint.arb(middle)})[0])
                    == low
                )
                a, b = (middle, b) if same else (a, middle)
            ball = flint.arb(a).union(flint.arb(b))
        yield point | {name: ball}, sides
