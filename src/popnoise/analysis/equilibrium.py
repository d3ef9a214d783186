"""The equilibria of a sweep, and the choice of one at each point."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..effort import Effort
from ..errors import PopnoiseError, warn
from ..messages import keyword
from ..numeric.grid import Array
from .held import held_at_bound
from .roots import Coverage, Roots, find_roots
from .stability import Stability, stability_of
from .system import System

# The steps of exact elimination where the user gives no budget: some seconds' worth. Where a list
# only seeds a search or words a message, a third of that does.
_STEPS = 30_000
FEW_STEPS = _STEPS // 3
_MOST_LISTED = 5  # equilibria in a message
_DISTANCE_DIGITS = 10  # decimals of the mantissa to which two distances from `at` are compared


@dataclass(frozen=True)
class Equilibria:
    roots: Roots
    stability: Stability
    coverage: Coverage


@dataclass(frozen=True)
class Equilibrium:
    """Some equilibria, each at a point; NaN where there is none.

    `precise` has the states with many digits, by row, where the noise needs them.
    """

    states: Array
    points: Array
    eigenvalues: Array
    stable: Array
    precise: Mapping[int, Array] = field(default_factory=dict)

    def as_unstable(self) -> "Equilibrium":
        return replace(self, stable=np.zeros_like(self.stable))

    @staticmethod
    def among(found: Equilibria, rows: Array, points: Array) -> "Equilibrium":
        """Row -1 stands for none."""

        def picked(array: Array, missing: float) -> Array:
            last = np.full((1, *array.shape[1:]), missing, array.dtype)
            return np.asarray(np.concatenate([array, last])[rows])

        stiff = np.flatnonzero(picked(found.stability.stiff, False)).tolist()
        return Equilibrium(
            picked(found.roots.states, np.nan),
            points,
            picked(found.stability.eigenvalues, np.nan),
            picked(found.stability.stable, False),
            {k: found.roots.precise[rows[k]] for k in stiff},
        )


def all_equilibria(
    system: System, with_zeros: bool = True, effort: Effort | None = None
) -> Equilibria:
    roots, coverage = find_roots(system, with_zeros, effort or Effort(steps=_STEPS))
    return Equilibria(roots, stability_of(system, roots), coverage)


def is_positive(system: System, states: Array) -> Array:
    return np.asarray((system.signed | (states > 0)).all(axis=1))


def listed(system: System, found: Equilibria, point: int, but: int = -1) -> str:
    """The equilibria at a point, for a message."""
    rows = [k for k in np.flatnonzero(found.roots.points == point) if k != but]
    texts = []
    for k in rows[:_MOST_LISTED]:
        verdict = "stable" if found.stability.stable[k] else "unstable"
        texts.append(f"{system.describe(found.roots.states[k])} ({verdict})")
    if len(rows) > _MOST_LISTED:
        texts.append(f"and {len(rows) - _MOST_LISTED} more")
    return "; ".join(texts)


def _no_equilibrium_error(system: System, found: Equilibria, at: bool) -> PopnoiseError:
    if found.coverage.continuum.any():
        return PopnoiseError(
            "the equilibria form a line, as when births equal deaths at any total; make that total a "
            "parameter, or use simulate"
        )
    if held := held_at_bound(system):
        return PopnoiseError(f"{held}; use simulate")
    lead = "there is no" if found.coverage.complete.all() else "found no"
    if at:
        return PopnoiseError(f"{lead} isolated equilibrium; check the parameters, or use simulate")
    first = System(system.model, system.values.at(np.zeros(1, int)), system.domain)
    others = listed(first, all_equilibria(first, effort=Effort(steps=FEW_STEPS)), 0)
    finding = f"{lead} isolated equilibrium with all states positive"
    if others:
        finding += f", only{system.grid.describe(0)} {others}, which " + keyword("at") + " selects"
    return PopnoiseError(
        finding
        + "; check the parameters and that each rate is whole (g*X, not g), declare min = -inf for a "
        "state that may be negative, or use simulate"
    )


def chosen_rows(system: System, found: Equilibria, at: Mapping[int, float] | None = None) -> Array:
    """At each point, the stable positive one nearest the initial state, or the one nearest `at`."""
    states = found.roots.states
    points = found.roots.points
    if not len(points):
        raise _no_equilibrium_error(system, found, bool(at))
    # The last key of the sort counts most.
    keys = [np.linalg.norm(states - system.initial[points], axis=1), ~found.stability.stable]
    if at:
        distance = np.linalg.norm(states[:, list(at)] - list(at.values()), axis=1)
        # Equal distances differ by rounding. Then, as in `derive`, more populations are preferred.
        mantissa, exponent = np.frexp(distance)
        rounded = np.ldexp(np.round(mantissa, _DISTANCE_DIGITS), exponent)
        extinct = (~system.signed & (states == 0)).sum(axis=1)
        keys += [extinct, rounded]
    has_choice = (np.diff(points) == 0).any()
    order = np.lexsort((*keys, points)) if has_choice else np.arange(len(points))
    worst_first = order[::-1]  # so that each point's best is written last
    rows = np.full(system.grid.size, -1)
    rows[points[worst_first]] = worst_first
    return rows


def report_held(system: System) -> bool:
    """Whether a list of equilibria lacks a state of rest on a bound."""
    if held := held_at_bound(system):
        warn(f"{held}; see simulate")
    return bool(held)


def default_equilibrium(system: System) -> Equilibrium:
    found = all_equilibria(system, with_zeros=False)
    return Equilibrium.among(found, chosen_rows(system, found), np.arange(system.grid.size))
