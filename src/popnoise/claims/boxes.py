"""Statements over boxes, in interval arithmetic."""

from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from ..model.formulas.evaluate import enclose
from ..model.formulas.functions import DecayRate
from ..numeric.grid import Array
from ..numeric.intervals import Interval
from ..symbolic.decisions.statements import (
    OUTCOMES,
    All,
    Exists,
    Sign,
    Statement,
    formulas_in,
    variables_in,
)

Truths = tuple[Array, Array]  # where it may hold, and where it must
_MOST_BOXES, _MOST_SPLITS = 4096, 60


def enclosure(formula: sp.Expr, boxes: Mapping[str, Array | Interval], count: int) -> Interval:
    try:
        ends: tuple[Array | float, ...] = enclose([formula], boxes)[0]
    except KeyError:  # a function that intervals lack
        ends = np.nan, np.nan
    return Interval(*(np.broadcast_to(end, count) for end in ends))


def truths(
    statement: Statement,
    boxes: Mapping[str, Array | Interval],
    count: int,
    of_exists: Callable[[Exists], Truths] | None = None,
) -> Truths:
    if isinstance(statement, Exists):
        return of_exists(statement) if of_exists else (np.ones(count, bool), np.zeros(count, bool))
    if isinstance(statement, Sign):
        low, high = enclosure(statement.formula, boxes, count)
        unsure = ~(np.isfinite(low) & np.isfinite(high))  # an infinite end may be a pole
        possible = {-1: ~(low >= 0), 0: ~(low > 0) & ~(high < 0), 1: ~(high <= 0)}
        may, may_not = (
            np.any([np.zeros(count, bool), *(possible.get(x, unsure) for x in outcomes)], axis=0)
            for outcomes in (statement.allowed, OUTCOMES - statement.allowed)
        )
        return np.asarray(may), ~may_not
    every = isinstance(statement, All)
    may, must = np.full((2, count), every)
    for part in sorted(statement.parts, key=lambda part: isinstance(part, Exists)):
        if not may.any() if every else must.all():
            break
        join, own = (
            np.logical_and if every else np.logical_or,
            truths(part, boxes, count, of_exists),
        )
        may, must = join(may, own[0]), join(must, own[1])
    return may, must


@np.errstate(all="ignore")
def _middles(low: Array, high: Array) -> Array:
    """In decades where a range spans many."""
    near, far = np.minimum(np.abs(low), np.abs(high)), np.maximum(np.abs(low), np.abs(high))
    size = np.select(
        [np.isinf(far), near == 0, far > 8 * near],
        [
            np.minimum(np.maximum(1, 4 * near) ** 1.5, 1e300),
            np.minimum(far / 4, far**1.5),
            np.sqrt(near * far),
        ],
        (near + far) / 2,
    )
    return np.clip(
        np.where((low < 0) & (high > 0), 0.0, np.where(high > 0, size, -size)), low, high
    )


def excluded(case: Statement, bounds: Mapping[str, tuple[float, float]]) -> bool:
    """Whether boxes that cover the bounds prove that a conjunction holds nowhere."""
    names = variables_in(case)
    if not names or any(x.has(DecayRate) for x in formulas_in(case)):
        return False
    ranges = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names], float)
    rounded = np.where(ranges == np.round(ranges), ranges, np.nextafter(ranges, [-np.inf, np.inf]))
    low, high = rounded[:, :1], rounded[:, 1:]
    for split in range(_MOST_SPLITS * len(names)):
        boxes = dict(zip(names, map(Interval, low, high), strict=True))
        kept = truths(case, boxes, low.shape[1])[0]
        if not 0 < (count := kept.sum()) <= _MOST_BOXES:
            return not count
        low, high, k = np.tile(low[:, kept], 2), np.tile(high[:, kept], 2), split % len(names)
        low[k, count:] = high[k, :count] = _middles(low[k, :count], high[k, :count])
    return False
