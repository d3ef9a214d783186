"""A model as functions of arrays, for the numerical side. Nothing is compiled or solved here."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..model.calculus import jacobian
from ..model.model import Model
from ..model.requirements import require_autonomous, require_concrete
from ..model.tables import Table
from ..model.values import Values, selected
from ..numeric import linear
from ..numeric.grid import Array, Grid
from ..numeric.roots import Equations
from ..symbolic.process import process_of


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


@functools.lru_cache(maxsize=64)
def _tables(model: Model) -> tuple[Table, Table]:
    process = process_of(model)
    balance = process.balance([sp.Symbol(f"{state}(0)") for state in model.states])
    return (
        Table(balance, jacobian(balance, process.states)),
        Table(process.jacobian, process.diffusion),
    )


def system_of(model: Model, values: Values) -> System:
    require_concrete(model)
    require_autonomous(model)
    process, (balance, linearisation) = process_of(model), _tables(model)
    means = values.of(driver.mean for driver in model.random_drivers.values())
    columns = {**values.parameters, **dict(zip(model.random_drivers, means, strict=True))}
    if process.conserved:
        columns |= {f"{state}(0)": start for state, start in values.initial.items()}

    def apply(table: Table, states: Array, points: Array) -> tuple[Array, Array]:
        named = selected(columns, points) | dict(zip(model.states, states.T, strict=True))
        first, second = table(named, len(points))
        return first, second

    return System(
        variables=(*model.states, *model.ou_drivers),
        discrete=process.discrete,
        grid=values.grid,
        initial=np.stack(list(values.initial.values()), axis=1),
        driver_means=values.of(driver.mean for driver in model.ou_drivers.values()).T,
        balance=functools.partial(apply, balance),
        linearise=functools.partial(apply, linearisation),
        free=np.array(process.free, int),
        link=np.array(process.link, float).reshape(len(process.variables), -1),
    )
