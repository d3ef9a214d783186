"""Statements over boxes, in interval arithmetic."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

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

_MOST_BOXES = 4096
_MOST_SPLITS = 60  # of each variable
_WIDE_RATIO = 8  # of its ends, beyond which a range is split at their geometric mean
_LARGEST_SPLIT = 1e300  # keeps the split of an infinite range finite


class Truths(NamedTuple):
    """For each box, whether a statement may hold somewhere in it, and must hold throughout."""

    may: Array
    must: Array


def enclosure(formula: sp.Expr, boxes: Mapping[str, Array | Interval], count: int) -> Interval:
    """The range of a formula over each box; NaN where that is not known."""
    try:
        ends: tuple[Array | float, ...] = enclose([formula], boxes)[0]
    except KeyError:  # a function that intervals lack
        ends = np.nan, np.nan
    return Interval(*(np.broadcast_to(end, count) for end in ends))


def known_signs(values: Interval) -> Array:
    """1 or -1 for each interval, and 0 where it holds zero or is not known."""
    low, high = values
    return np.asarray(np.subtract(low > 0, high < 0, dtype=int))


def _truths_of_sign(sign: Sign, boxes: Mapping[str, Array | Interval], count: int) -> Truths:
    low, high = enclosure(sign.formula, boxes, count)
    may_lack_value = ~(np.isfinite(low) & np.isfinite(high))  # an infinite end may be a pole
    # Written as negations, so that an end that is NaN leaves a sign possible.
    may_have_sign = {-1: ~(low >= 0), 0: ~(low > 0) & ~(high < 0), 1: ~(high <= 0)}

    def may_be_among(outcomes: frozenset[int]) -> Array:
        possible = np.zeros(count, bool)
        for outcome in outcomes:
            possible |= may_have_sign.get(outcome, may_lack_value)
        return possible

    return Truths(may=may_be_among(sign.allowed), must=~may_be_among(OUTCOMES - sign.allowed))


def truths(
    statement: Statement,
    boxes: Mapping[str, Array | Interval],
    count: int,
    of_exists: Callable[[Exists], Truths] | None = None,
) -> Truths:
    """Over `count` boxes. Without `of_exists`, a statement about unknowns is left open."""
    if isinstance(statement, Exists):
        if of_exists:
            return of_exists(statement)
        return Truths(may=np.ones(count, bool), must=np.zeros(count, bool))
    if isinstance(statement, Sign):
        return _truths_of_sign(statement, boxes, count)
    is_conjunction = isinstance(statement, All)
    join = np.logical_and if is_conjunction else np.logical_or
    may, must = np.full((2, count), is_conjunction)
    # Parts with unknowns cost most, so they come last and may not be needed.
    for part in sorted(statement.parts, key=lambda part: isinstance(part, Exists)):
        is_settled = not may.any() if is_conjunction else must.all()
        if is_settled:
            break
        own = truths(part, boxes, count, of_exists)
        may = join(may, own.may)
        must = join(must, own.must)
    return Truths(may, must)


@np.errstate(all="ignore")
def _split_points(low: Array, high: Array) -> Array:
    """Where to split each range: at zero if it holds that, and in decades if it spans many."""
    near = np.minimum(np.abs(low), np.abs(high))
    far = np.maximum(np.abs(low), np.abs(high))
    towards_infinity = np.minimum(np.maximum(1, 4 * near) ** 1.5, _LARGEST_SPLIT)
    towards_zero = np.minimum(far / 4, far**1.5)
    size = np.select(
        [np.isinf(far), near == 0, far > _WIDE_RATIO * near],
        [towards_infinity, towards_zero, np.sqrt(near * far)],
        default=(near + far) / 2,
    )
    signed = np.where(high > 0, size, -size)
    return np.clip(np.where((low < 0) & (high > 0), 0.0, signed), low, high)


def excluded(case: Statement, bounds: Mapping[str, tuple[float, float]]) -> bool:
    """Whether boxes that cover the bounds prove that a conjunction holds nowhere.

    Boxes in which it may hold are split along each variable in turn, until none is left.
    """
    names = variables_in(case)
    if not names or any(x.has(DecayRate) for x in formulas_in(case)):
        return False
    ranges = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names], float)
    # A bound that is not whole may have been rounded, so it is moved outwards.
    widened = np.where(ranges == np.round(ranges), ranges, np.nextafter(ranges, [-np.inf, np.inf]))
    low, high = widened[:, :1], widened[:, 1:]  # (variable, box)
    for split in range(_MOST_SPLITS * len(names)):
        boxes = dict(zip(names, map(Interval, low, high), strict=True))
        kept = truths(case, boxes, low.shape[1]).may
        count = kept.sum()
        if count == 0:
            return True
        if count > _MOST_BOXES:
            return False
        # The first copy of each box becomes its lower part, and the second its upper.
        low = np.tile(low[:, kept], 2)
        high = np.tile(high[:, kept], 2)
        axis = split % len(names)
        middles = _split_points(low[axis, :count], high[axis, :count])
        high[axis, :count] = middles
        low[axis, count:] = middles
    return False
