"""Where to look for a counterexample: over many scales, and beside every boundary and kink."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import flint
import numpy as np
import sympy as sp

from ..model.formulas import balls
from ..model.formulas import functions as real
from ..model.formulas.balls import Ball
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
from .boxes import Truths, enclosure, known_signs, truths
from .points import Point, Space, as_float, outcome_at, rational, with_unknowns

Columns = dict[str, Array]  # a table of points: the values of each variable

# The rows of a sample take these in turn: over how many decades, up and down, a value is drawn.
ORDINARY = (0.5, 1.0, 0.1, 1.5, 3.0)
EXTREME = (3.0, 6.0, 12.0)
_NARROW = 0.2  # decades, below which a row nearly always stays by the example

# Where each point needs a search for unknowns, less is done.
_MOST_CROSSINGS = 1500
_MOST_SOLVED_CROSSINGS = 60
_BISECTIONS = 56
_SOLVED_BISECTIONS = 30

_OFF_ROUND = 1.0137  # moves a line's values off round numbers, where kinks lie
_SLOPE_STEP = 1e-9  # relative; gives the sign of a slope
_OFFSETS = (1e-12, 1e-9, 1e-7, 1e-5, 1e-3)  # relative, from a crossing
_NEARLY_ZERO = 1e-15  # a crossing below this is taken to be at zero
_BRACKET = flint.fmpq(1, 10**7)  # relative; how far from a crossing an exact zero is sought
_BISECTIONS_IN_BALLS = 150


def _drawn(space: Space, name: str, decades: Array, random: np.random.Generator) -> Array:
    """Near the example, near each bound and near ±1, each row over its own number of decades."""
    low, high = space.bounds.get(name, (-math.inf, math.inf))
    example = space.example.get(name, 1.0)
    count = len(decades)
    size = 10 ** (decades * random.uniform(-1, 1, count))
    near_example = example * size
    of_either_sign = random.choice([-1, 1], count) * size * (abs(example) or 1.0)
    choices = [near_example, of_either_sign, size, -size, low + size, high - size]
    if math.isfinite(high - low):
        choices.append(random.uniform(low, high, count))
    table = np.array(choices)
    # Of the choices within the bounds, each row takes the one with the largest random weight.
    weights = np.where((table > low) & (table < high), random.uniform(0.01, 1, table.shape), 0.0)
    if name in space.example:
        weights[0] *= np.where(decades < _NARROW, 100, 1.5)  # favours `near_example`
    return np.asarray(table[weights.argmax(axis=0), np.arange(count)])


def rounded(values: Array, digits: int) -> Array:
    return np.array([float(f"{x:.{digits}g}") for x in values.tolist()])


def sample(
    space: Space, names: Sequence[str], count: int, decades: Sequence[float], digits: int
) -> Columns:
    """Random points with so many significant digits. `digits` is also the seed."""
    random = np.random.default_rng(digits)
    spans = np.resize(decades, count)
    return {name: rounded(_drawn(space, name, spans, random), digits) for name in names}


def size_of(columns: Mapping[str, Array]) -> int:
    return max(map(len, columns.values()), default=1)


def point_at(columns: Columns, row: int) -> Point:
    return {name: rational(float(x[row])) for name, x in columns.items()}


def completed(point: Point, names: Iterable[str], space: Space) -> Point:
    """With a value for each name, within its bounds."""
    missing = [name for name in dict.fromkeys(names) if name not in point]
    return point_at(sample(space, missing, count=1, decades=(0.1,), digits=6), 0) | point


def likely(statement: Statement, columns: Columns, space: Space) -> Truths:
    """Where it may hold and where it must, as far as doubles and a search for the unknowns can tell."""
    count = size_of(columns)

    def of_exists(part: Exists) -> Truths:
        solved, rows = with_unknowns(part, columns, count, space)
        may, must = np.zeros((2, count), bool)
        if len(rows):
            at_solutions = truths(part.body, solved, len(rows))
            may[rows[at_solutions.may]] = True
            must[rows[at_solutions.must]] = True
        return Truths(may=~must, must=~may) if part.denied else Truths(may, must)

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


def _own_flags(statement: Statement, columns: Columns, nudged: Columns) -> Array:
    """(flag, row): the sign of each switch that holds no unknown, and of its slope."""
    count = size_of(columns)
    unknowns = unknowns_in(statement)
    flags: list[Array] = [np.zeros(count)]
    for switch in switches(statement):
        if switch.free_symbols & unknowns:
            continue
        here = enclosure(switch, columns, count)
        ahead = enclosure(switch, nudged, count)
        flags.append(known_signs(here))
        flags.append(np.subtract(ahead.low > here.high, ahead.high < here.low, dtype=int))
    return np.array(flags)


def _solved_flags(statement: Statement, columns: Columns, space: Space) -> Array:
    """(flag, row): the signs of each switch that holds unknowns, summed over the solutions."""
    count = size_of(columns)
    flags: list[Array] = [np.zeros(count)]
    for part in walk(statement):
        if not (isinstance(part, Exists) and part.unknowns):
            continue
        solved, rows = with_unknowns(part, columns, count, space)
        for switch in switches(part.body):
            if switch.has(*part.unknowns):
                low, high = enclosure(switch, solved, len(rows))
                # Unequal weights, so that the sum changes when a pair of opposite signs appears.
                weights = np.where(low > 0, 3, 0) + np.where(high < 0, 1, 0)
                flags.append(np.bincount(rows, weights, count))
    return np.array(flags)


def _line(space: Space, name: str, centre: float, sparse: bool) -> Array:
    """Rising values of one variable, at distances over many decades from zero and from each bound."""
    low, high = space.bounds.get(name, (-math.inf, math.inf))
    # The exponents reach about ±9 or ±41, and are densest around 0.
    exponents = np.sinh(np.linspace(-2.9, 2.9, 19) if sparse else np.linspace(-4.4, 4.4, 121))
    scale = min(abs(centre) or 1.0, high - low)
    distances = 10**exponents * _OFF_ROUND * scale
    values = np.concatenate([distances, -distances, low + distances, high - distances])
    values = np.unique([centre, *values])
    return np.asarray(values[(values > low) & (values < high)])


def _lines(starts: Sequence[Point], space: Space, sparse: bool) -> tuple[Array, Array, Array]:
    """Points along each axis through each start: their coordinates, directions and line numbers."""
    names = list(starts[0])
    rows = []
    axes = []
    line_numbers = []
    for line_number, (start, axis) in enumerate(itertools.product(starts, range(len(names)))):
        centre = np.array([as_float(start[name]) for name in names])
        for value in _line(space, names[axis], centre[axis], sparse):
            rows.append(np.where(np.arange(len(names)) == axis, value, centre))
            axes.append(axis)
            line_numbers.append(line_number)
    return np.array(rows), np.eye(len(names))[axes], np.array(line_numbers)


@np.errstate(all="ignore")
def crossings(
    statement: Statement, starts: Sequence[Point], space: Space, solving: bool = False
) -> tuple[Columns, Array]:
    """Where a flag changes, along each axis through each start; and the number of that axis.

    With `solving` the flags are those of the switches that hold unknowns. Each change between
    neighbours on a line is narrowed by bisection.
    """
    names = list(starts[0])

    def as_columns(table: Array) -> Columns:
        return dict(zip(names, table.T, strict=True))

    def flags_at(table: Array, directions: Array) -> Array:
        if solving:
            return _solved_flags(statement, as_columns(table), space)
        nudged = table + directions * np.abs(table) * _SLOPE_STEP
        return _own_flags(statement, as_columns(table), as_columns(nudged))

    table, directions, line_numbers = _lines(starts, space, sparse=solving)
    flags = flags_at(table, directions)
    flag, row = np.nonzero((np.diff(flags) != 0) & (np.diff(line_numbers) == 0))
    most = _MOST_SOLVED_CROSSINGS if solving else _MOST_CROSSINGS
    chosen = np.random.default_rng(0).permutation(len(row))[:most]
    flag = flag[chosen]
    row = row[chosen]
    left, right = table[row], table[row + 1]
    directions = directions[row]
    left_flags = flags[flag, row]
    if len(row):
        for _ in range(_SOLVED_BISECTIONS if solving else _BISECTIONS):
            middle = (left + right) / 2
            middle_flags = flags_at(middle, directions)[flag, np.arange(len(row))]
            is_like_left = (middle_flags == left_flags)[:, None]
            left = np.where(is_like_left, middle, left)
            right = np.where(is_like_left, right, middle)
    _, distinct = np.unique(right, axis=0, return_index=True)
    return as_columns(right[distinct]), directions[distinct].argmax(axis=1)


def around_crossings(columns: Columns, axes: Array, closest: float) -> Columns:
    """Each crossing as a round number, and points on both sides at offsets from `closest` up."""
    offsets = [side * x for x in _OFFSETS if x >= closest for side in (1, -1)]
    around = {}
    for axis, (name, values) in enumerate(columns.items()):
        moves = axes == axis
        round_values = rounded(np.where(abs(values) < _NEARLY_ZERO, 0.0, values), 8)
        moved = [round_values, *(values * (1 + offset) for offset in offsets)]
        around[name] = np.concatenate([np.where(moves, x, values) for x in moved])
    return around


def _zero_between(formula: sp.Expr, start: Point, end: Point, name: str, start_sign: int) -> Ball:
    """A narrow ball around a change of sign, between points that differ in `name` alone."""
    a, b = start[name], end[name]
    with in_flint(balls.BITS):
        for _ in range(_BISECTIONS_IN_BALLS):
            middle = (a + b) / 2
            (value,) = evaluate_in_balls([formula], start | {name: flint.arb(middle)})
            if balls.sign(value) == start_sign:
                a = middle
            else:
                b = middle
        return flint.arb(a).union(flint.arb(b))


def _vanishing_parts(margin: sp.Expr) -> Iterator[sp.Expr]:
    """The margin, and what it vanishes with where it only touches zero, as a square does."""
    yield margin
    for factor in sp.Mul.make_args(margin):
        if isinstance(factor, real.Abs) or (factor.is_Pow and factor.exp.is_positive):
            yield from _vanishing_parts(factor.args[0])


def on_boundaries(
    statement: Statement, point: Point, name: str
) -> Iterator[tuple[Point, list[Point]]]:
    """Zeros of margins right by a crossing, as narrow balls, each with a point on either side."""
    before, after = (point | {name: point[name] * (1 + side * _BRACKET)} for side in (-1, 1))
    margins = [x.formula for x in walk(statement) if isinstance(x, Sign)]
    for formula in dict.fromkeys(x for margin in margins for x in _vanishing_parts(margin)):
        if not formula.has(sp.Symbol(name)) or formula.free_symbols & unknowns_in(statement):
            continue
        sign_before = outcome_at(formula, before)
        sign_after = outcome_at(formula, after)
        if {sign_before, sign_after} == {1, -1}:
            zero = _zero_between(formula, before, after, name, sign_before)
            yield point | {name: zero}, [before, after]
