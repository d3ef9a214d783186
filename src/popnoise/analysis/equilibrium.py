"""The equilibrium of a model at each point of a sweep, and its linearisation there."""

from dataclasses import dataclass

import numpy as np

from ..errors import PopnoiseError
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.roots import positive_roots
from .system import System


@dataclass(frozen=True)
class Equilibrium:
    """At each point: the chosen equilibrium (NaN if none), and how many positive ones exist."""

    states: Array
    count: Array
    eigenvalues: Array
    stable: Array


def find_equilibrium(system: System) -> Equilibrium:
    """Among the positive equilibria, the stable one nearest the initial state."""
    roots = positive_roots(system.balance, system.initial, system.grid)
    exists = ~np.isnan(roots[..., 0])
    found = (
        system.eigenvalues(roots[exists], np.nonzero(exists)[0])
        if exists.any()
        else np.ones((0, 1))
    )
    values = np.full((*exists.shape, found.shape[1]), np.nan, complex)
    values[exists] = found
    # Several roots with a mode that stands still lie on a line of equilibria.
    sizes = np.abs(values - system.discrete)
    still = sizes.min(axis=2, initial=np.inf) <= 1e-12 * sizes.max(axis=2, initial=0.0)
    on_a_line = still & (still.sum(axis=1, keepdims=True) > 2)
    exists, roots[on_a_line], values[on_a_line] = exists & ~on_a_line, np.nan, np.nan
    if on_a_line.any() and not exists.any():
        raise PopnoiseError(
            "the equilibria form a line, as when births equal deaths at any total; make that total a "
            "parameter, or use simulate"
        )
    if not exists.any():
        raise PopnoiseError(
            "found no isolated equilibrium with all states positive; check the parameters and that "
            "each rate is whole (g*X, not g), put [initial] nearer to it, or use simulate"
        )
    stable = exists & linear.is_stable(values, system.discrete)
    distance = np.linalg.norm(roots - system.initial[:, None], axis=2)
    eligible = np.where(stable.any(axis=1, keepdims=True), stable, exists)
    chosen = np.arange(len(roots)), np.where(eligible, distance, np.inf).argmin(axis=1)
    values = values[chosen]
    slowest_first = np.lexsort((-values.imag, -linear.growth(values, system.discrete)))
    values = np.take_along_axis(values, slowest_first, axis=1)
    return Equilibrium(roots[chosen], exists.sum(axis=1), values, stable[chosen])
