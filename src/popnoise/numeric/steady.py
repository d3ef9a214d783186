"""The equilibrium of a model at each point of a sweep, and its linearisation there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import PopnoiseError
from . import linear
from .grid import Array, Grid
from .roots import Equations, positive_roots


@dataclass(frozen=True)
class System:
    """A model as functions of arrays. Its variables are the states, then the `ou` drivers.

    Conservation laws leave only the `free` variables independent; `link` gives the deviations
    of all variables from those of the free ones.
    """

    variables: tuple[str, ...]
    discrete: bool
    grid: Grid
    initial: Array  # (point, state)
    driver_means: Array  # (point, driver)
    balance: Equations
    linearise: Callable[[Array, Array], tuple[Array, Array]]  # A and D, over all variables
    free: Array
    link: Array

    def reduced(self, a: Array) -> Array:
        return a if len(self.free) == len(self.link) else a[:, self.free] @ self.link

    def eigenvalues(self, states: Array, points: Array) -> Array:
        """Of the free states alone; a driver only adds minus its rate."""
        count = int((self.free < self.initial.shape[1]).sum())
        return linear.eigenvalues(
            self.reduced(self.linearise(states, points)[0])[:, :count, :count]
        )


@dataclass(frozen=True)
class Steady:
    """At each point: the chosen equilibrium (NaN if none), and how many positive ones exist."""

    states: Array
    count: Array
    eigenvalues: Array
    stable: Array


def find_steady(system: System) -> Steady:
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
    return Steady(roots[chosen], exists.sum(axis=1), values, stable[chosen])
