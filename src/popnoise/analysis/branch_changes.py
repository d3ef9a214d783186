"""Where the chosen equilibrium jumps to another branch along a sweep."""

import numpy as np

from ..errors import warn
from ..model.values import Values
from ..numeric.grid import Array, Grid
from ..numeric.newton import largest, newton
from .equilibrium import Equilibria, Equilibrium
from .faces import Face, face_of
from .system import System

# Natural continuation between neighbours in a sweep. Its steps are shares of the way.
_FIRST_STEP = 0.125
_SHORTEST_STEP = 1e-7
_STEP_GROWTH = 1.5  # after a step is accepted
_STEP_CUT = 0.25  # after one is rejected
_TOLERANCE = 1e-5  # of Newton's method
_LONGEST_MOVE = 0.2  # of a state in one step, relative
_SAME_ROOT = 1e-4  # the relative distance within which it has come to the chosen equilibrium

# Relative gaps between the equilibria of neighbours, beyond which continuation checks them.
_SUSPECT = 0.05
_SUSPECT_AMONG_SEVERAL = 1e-3  # where there are other equilibria to jump to


def _system_between(system: System, first: Array, second: Array, share: Array) -> System:
    """At a share of the way from each point of `first` to that of `second`."""

    def between(columns: dict[str, Array]) -> dict[str, Array]:
        return {name: x[first] * (1 - share) + x[second] * share for name, x in columns.items()}

    grid = Grid({"step": np.arange(len(share))})
    values = Values(grid, between(system.values.parameters), between(system.values.initial))
    return System(system.model, values, system.domain)


def _corrected(face: Face, x: Array, sizes: Array) -> tuple[Array, Array]:
    """A few steps of Newton's method from x, and whether they converged nearby."""

    def scaled(u: Array, rows: Array) -> tuple[Array, Array]:
        residual, slopes = face(u * sizes[rows], rows)
        return residual, slopes * sizes[rows][:, None]

    u, last_step, _ = newton(
        scaled, x / sizes, tolerance=_TOLERANCE, iterations=5, longest_step=1.0
    )
    return u * sizes, (last_step < _TOLERANCE) & (largest(u - x / sizes) < _LONGEST_MOVE)


def _continued(system: System, face: Face, states: Array, first: Array, second: Array) -> Array:
    """Natural continuation from one point of the sweep to another; NaN where a fold is in the way."""
    done = np.zeros(len(states))
    step = np.full(len(states), _FIRST_STEP)
    x = states[:, face.free].copy()
    scales = system.scales(states, first)[:, face.free]
    signed = system.signed[face.free]
    while True:
        active = np.flatnonzero((done < 1) & (step > _SHORTEST_STEP))
        if not active.size:
            return face.states(np.where(done[:, None] >= 1, x, np.nan))
        share = np.minimum(done + step, 1.0)[active]
        between = _system_between(system, first[active], second[active], share)
        sizes = np.where(signed, np.maximum(scales[active], np.abs(x[active])), np.abs(x[active]))
        moved, accepted = _corrected(Face(between, face.pins), x[active], sizes)
        x[active[accepted]] = moved[accepted]
        done[active[accepted]] = share[accepted]
        step[active] *= np.where(accepted, _STEP_GROWTH, _STEP_CUT)


@np.errstate(all="ignore")
def branch_changes(system: System, found: Equilibria, chosen: Equilibrium) -> Array:
    """For each point, whether its equilibrium does not continue that of a neighbour before it."""
    grid = system.grid
    states = chosen.states
    changed = np.zeros(system.grid.size, bool)
    if Face(system).is_linear:
        return changed
    counts = np.bincount(found.roots.points, minlength=grid.size)
    for axis, values in enumerate(grid.axes.values()):
        layout = np.moveaxis(np.arange(grid.size).reshape(grid.shape), axis, 0)[np.argsort(values)]
        first = layout[:-1].ravel()
        second = layout[1:].ravel()
        sizes = system.state_scales(states[first], first)
        gaps = largest((states[second] - states[first]) / sizes)
        has_several = counts[first] + counts[second] > 2
        suspect = (gaps > _SUSPECT) | ((gaps > _SUSPECT_AMONG_SEVERAL) & has_several)
        first = first[suspect]
        second = second[suspect]
        on_bounds = (states[first, :, None] == system.domain.ranges).any(axis=2)
        for pattern in np.unique(on_bounds, axis=0):
            on_face = (on_bounds == pattern).all(axis=1)
            sources = first[on_face]
            targets = second[on_face]
            face = face_of(system, states[sources[0]])
            ends = _continued(system, face, states[sources], sources, targets)
            sizes = system.state_scales(states[targets], targets)
            changed[targets] |= ~(largest((ends - states[targets]) / sizes) < _SAME_ROOT)
    return changed


def report_branch_changes(system: System, chosen: Equilibrium, changed: Array) -> None:
    if changed.any():
        point = np.flatnonzero(changed)[0]
        warn(
            f"the sweep jumps to another branch of equilibria{system.grid.describe(point)}, to "
            f"{system.describe(chosen.states[point])}; see them all with `bifurcations`"
        )
