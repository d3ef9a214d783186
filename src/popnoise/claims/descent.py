"""A hunt where a claim is close to failing: the least of a failure's margins is maximised.

The equilibrium moves with the parameters, held by its equations, so the search passes along folds
and Hopf points. The method is sequential quadratic programming (Kraft, DFVLR-FB 88-28, 1988).
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import optimize, special

from ..model.formulas import functions as real
from ..model.formulas.evaluate import evaluate
from ..numeric.grid import Array
from ..symbolic.decisions.statements import (
    VALUES,
    Exists,
    Sign,
    Statement,
    all_of,
    cases,
    conjuncts,
    negation,
    sign_is,
    unknowns_in,
)
from .hunting import ORDINARY, sample
from .points import Point, Space, rational

_SAMPLES = 600  # random points, of which the best are starts
_STARTS = 5
_ITERATIONS = 120  # from each start
_MOST_CASES = 8
_FARTHEST = 40.0  # in a coordinate, which is about a logarithm
_NUDGE = 1e-6  # of a coordinate, for slopes
_ENOUGH = 0.01  # a margin at which the search stops


def _coordinate(x: Array, low: float, high: float) -> Array:
    """Maps a variable's range onto the whole line. `_value` is the inverse."""
    if math.isfinite(high - low):
        return np.asarray(special.logit((x - low) / (high - low)))
    if math.isfinite(low) or math.isfinite(high):
        return np.asarray(np.log(x - low if math.isfinite(low) else high - x))
    return np.arcsinh(x)


def _value(u: Array, low: float, high: float) -> Array:
    if math.isfinite(high - low):
        return np.asarray(low + (high - low) * special.expit(u))
    if math.isfinite(low) or math.isfinite(high):
        return np.asarray(low + np.exp(u) if math.isfinite(low) else high - np.exp(u))
    return np.sinh(u)


def _margin(formula: sp.Expr, columns: dict[str, Array]) -> Array:
    """With the sign of the formula, in no units: the log of its positive terms over its negative."""
    if formula.is_Mul:
        parts = np.broadcast_arrays(*(_margin(x, columns) for x in formula.args))
        return np.asarray(np.sign(parts).prod(axis=0) * np.abs(parts).min(axis=0))
    if formula.is_Pow and formula.exp.is_Integer:
        base = _margin(formula.base, columns)
        return base if formula.exp % 2 else np.abs(base)
    terms = np.array(np.broadcast_arrays(*evaluate(sp.Add.make_args(formula), columns)))
    above, below = (np.maximum(side * terms, 0).sum(axis=0) for side in (1, -1))
    return np.asarray(np.clip(np.log(above / below), -_FARTHEST, _FARTHEST))


def _targets(sign: Sign) -> list[list[sp.Expr]]:
    """Ways to meet it, each a list of formulas to be made positive."""
    allowed = sign.allowed & VALUES
    formula = sign.formula
    if allowed == {1, -1} and formula.has(*real.COMPARISONS):
        gaps = (x.args[0] - x.args[1] for x in sp.ordered(formula.atoms(*real.COMPARISONS)))
        return [[side * gap] for gap in gaps for side in (1, -1)]
    sides = allowed - {0}
    if len(sides) == 1:
        (side,) = sides
        return [[side * formula]]
    return [[]] if allowed else []


class _Linearised(NamedTuple):
    values: Array  # (formula,)
    slopes: Array  # (formula, coordinate)


class _Search:
    """For a point at which all margins are positive and all equations hold."""

    def __init__(
        self, names: list[str], margins: list[sp.Expr], equations: list[sp.Expr], space: Space
    ) -> None:
        self.names = names
        self.formulas = [*margins, *equations]
        self.is_margin = np.arange(len(self.formulas)) < len(margins)
        self.bounds = [space.bounds.get(name, (-math.inf, math.inf)) for name in names]
        # The optimiser asks for values and slopes at the same point in turn.
        self.linearised = functools.lru_cache(maxsize=1)(self._linearised)
        drawn = sample(space, names, _SAMPLES, ORDINARY, digits=7)
        self.samples = np.array(
            [_coordinate(drawn[name], *ends) for name, ends in zip(names, self.bounds, strict=True)]
        )

    def columns(self, u: Array) -> dict[str, Array]:
        triples = zip(self.names, u, self.bounds, strict=True)
        return {name: _value(x, *ends) for name, x, ends in triples}

    def values(self, u: Array) -> Array:
        """(formula, point), from coordinates (name, point)."""
        columns = self.columns(u)
        rows = [np.broadcast_to(_margin(x, columns), u.shape[1]) for x in self.formulas]
        return np.nan_to_num(rows, nan=-_FARTHEST)

    def _linearised(self, u: tuple[float, ...]) -> _Linearised:
        """By central differences."""
        steps = _NUDGE * np.eye(len(u))
        offsets = np.column_stack([np.zeros(len(u)), steps, -steps])
        table = self.values(np.array(u)[:, None] + offsets)
        ahead, behind = np.split(table[:, 1:], 2, axis=1)
        return _Linearised(table[:, 0], (ahead - behind) / (2 * _NUDGE))

    def _least_margin(self, u: Array) -> float:
        return float(self.linearised(tuple(u)).values[self.is_margin].min())

    def starts(self) -> Array:
        """The samples with the largest least margin, less their errors in the equations."""
        table = self.values(self.samples)
        score = table[self.is_margin].min(axis=0) - np.abs(table[~self.is_margin]).sum(axis=0)
        return np.asarray(self.samples.T[np.argsort(-score)[:_STARTS]])

    def _constraint(self, kind: str, rows: Array) -> dict[str, object]:
        """For SciPy: each margin less the floor, and each equation as it is."""
        floor_weights = np.where(self.is_margin, 1.0, 0.0)

        def values(z: Array) -> Array:
            *u, floor = z
            return np.asarray((self.linearised(tuple(u)).values - floor_weights * floor)[rows])

        def slopes(z: Array) -> Array:
            *u, _ = z
            return np.asarray(np.c_[self.linearised(tuple(u)).slopes, -floor_weights][rows])

        return {"type": kind, "fun": values, "jac": slopes}

    def best_from(self, start: Array) -> tuple[Array, float]:
        """The coordinates, and the least margin there.

        The optimiser's variables are the coordinates and then a floor under all margins, which it
        raises.
        """
        floor = min(self._least_margin(start), 0.0)
        result = optimize.minimize(
            lambda z: -z[-1],
            np.append(start, floor),
            jac=lambda z: -np.eye(len(z))[-1],
            method="SLSQP",
            bounds=[(-_FARTHEST, _FARTHEST)] * len(start) + [(None, _ENOUGH)],
            constraints=[
                self._constraint("ineq", self.is_margin),
                self._constraint("eq", ~self.is_margin),
            ],
            options={"maxiter": _ITERATIONS, "ftol": 1e-14},
        )
        best = result.x[:-1]
        return best, self._least_margin(best)


def _with_one_condition_lost(case: Statement) -> list[Statement]:
    """That no equilibrium meets some conditions is sought where one meets all but one of them."""
    parts = conjuncts(case)
    denials = [x for x in parts if isinstance(x, Exists) and x.unknowns]
    if not denials:
        return [case]
    conditions = conjuncts(denials[0].body)
    at_rest = all_of(*parts, *(sign_is(x, 0) for x in denials[0].equations))
    return [
        all_of(at_rest, negation(lost), *(x for x in conditions if x != lost))
        for lost in conditions
        if isinstance(lost, Sign) and lost.allowed == {1} and not lost.formula.is_Symbol
    ]


def _searches(failure: Statement, names: Sequence[str], space: Space) -> Iterator[_Search]:
    unknowns = sorted(x.name for x in unknowns_in(failure))
    for case in itertools.chain(*map(_with_one_condition_lost, cases(failure))):
        signs = [x for x in conjuncts(case) if isinstance(x, Sign)]
        equations = [x.formula for x in signs if x.allowed == {0}]
        for ways in itertools.product(*map(_targets, signs)):
            if margins := [formula for way in ways for formula in way]:
                yield _Search([*names, *unknowns], margins, equations, space)


def descents(failure: Statement, names: Sequence[str], space: Space) -> list[Point]:
    """Points at which doubles show every margin of some case to be positive."""
    if not names:
        return []
    points = []
    with np.errstate(all="ignore"), suppress(KeyError):  # a function that doubles lack
        for search in itertools.islice(_searches(failure, names, space), _MOST_CASES):
            for start in search.starts():
                best, margin = search.best_from(start)
                values = search.columns(best)
                if margin > 0 and np.isfinite(list(values.values())).all():
                    points.append({name: rational(float(values[name])) for name in names})
    return points
