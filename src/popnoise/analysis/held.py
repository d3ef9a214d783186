"""States of rest that are no equilibria of the equations: there a bound holds a state back."""

import itertools
from collections.abc import Iterator

import numpy as np
import sympy as sp

from ..model.formulas.evaluate import enclose
from ..model.values import selected
from ..numeric.grid import Array
from ..numeric.intervals import Interval
from ..symbolic.structure.edges import Bound, bounds_of
from .faces import Face
from .roots import candidates_on
from .system import System

_CHECKED_POINTS = 16
_MOST_FACES = 32
_FAR = 1e60  # in place of infinity, whose product with zero has no value


def _is_pressed(system: System, bound: Bound, points: Array) -> bool:
    """Whether the change may point beyond the bound, as far as intervals can tell."""
    ranges = np.clip(system.domain.ranges, -_FAR, _FAR)
    ranges[bound.state] = bound.value
    named = selected(system.columns, points)
    named |= {x: Interval(*ends) for x, ends in zip(system.model.states, ranges, strict=True)}
    ((low, high),) = enclose([system.process.at_means(system.process.changes[bound.state])], named)
    inward = low if bound.side > 0 else -high
    return not np.all(inward >= -1e-300)


def _combinations(bounds: list[Bound]) -> Iterator[tuple[Bound, ...]]:
    for size in range(1, len(bounds) + 1):
        for chosen in itertools.combinations(bounds, size):
            if len({bound.state for bound in chosen}) == size:
                yield chosen


@np.errstate(all="ignore")
def held_at_bound(system: System) -> str | None:
    """What is said of one such state of rest, if a search at some points of the sweep finds any."""
    points = np.unique(np.linspace(0, system.grid.size - 1, _CHECKED_POINTS).astype(int))
    pressed = [x for x in bounds_of(system.model) if _is_pressed(system, x, points)]
    low, high = np.array(system.domain.ranges).T
    for chosen in itertools.islice(_combinations(pressed), _MOST_FACES):
        face = Face(system, tuple((bound.state, bound.value) for bound in chosen))
        if any(x.has(sp.nan) for x in face.equations.residuals):
            continue
        x, owners = candidates_on(face, points)
        if not len(x):
            continue
        states = face.states(x)
        ((lowest, highest), _) = system.tables.changes.enclosures(
            system.named(states, owners), len(x)
        )
        is_held = ((states >= low) & (states <= high)).all(axis=1)
        for bound in chosen:
            outward = -highest if bound.side > 0 else lowest
            is_held &= outward[:, bound.state] > 0
        if face.free:
            is_held &= face.radii(x, owners).proved
        if is_held.any():
            k = np.flatnonzero(is_held)[0]
            place = system.describe(states[k]) + system.grid.describe(owners[k])
            return f"paths can rest at {place}, held by {chosen[0].name}, which theory leaves out"
    return None
