"""A model as functions of arrays, at the points of a sweep. Nothing is compiled or solved here."""

import functools
from collections.abc import Mapping
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..model.formulas.arithmetic import exact, substitute
from ..model.formulas.calculus import jacobian, with_values_at_zero
from ..model.formulas.tables import Table
from ..model.model import Model
from ..model.values import Values, as_written, selected
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.intervals import Interval
from ..symbolic.algebra.region import Domain
from ..symbolic.structure.process import process_of
from ..symbolic.structure.support import require_support
from .domains import domain_of

_MOST_DESCRIBED = 6  # states that a message names
_ROUNDING = 1e-15  # relative, between a start's formula and its value as a double


def start_symbols(model: Model) -> list[sp.Symbol]:
    return [sp.Symbol(f"{state}(0)") for state in model.states]


def at_means(model: Model, matrix: sp.MatrixBase) -> sp.MatrixBase:
    return matrix.applyfunc(process_of(model).at_means) if model.random_drivers else matrix


class Tables:
    """A model's formulas, with each driver at its mean. Each is made when it is first needed."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.process = process_of(model)

    @functools.cached_property
    def changes(self) -> Table:
        changes = list(map(self.process.at_means, self.process.changes))
        return Table(changes, jacobian(changes, self.process.states))

    @functools.cached_property
    def jacobian(self) -> Table:
        return Table(with_values_at_zero(at_means(self.model, self.process.jacobian)))

    @functools.cached_property
    def diffusion(self) -> Table:
        return Table(at_means(self.model, self.process.diffusion))

    @functools.cached_property
    def environmental_diffusion(self) -> Table:
        return Table(at_means(self.model, self.process.environmental_diffusion))

    @functools.cached_property
    def link(self) -> Table:
        return Table(self.process.link)


tables_of = functools.lru_cache(maxsize=64)(Tables)


class System:
    """Its variables are the states, then the `ou` drivers.

    Conservation laws leave only the `free` variables independent. The first `modes` of those are
    states; a driver only adds minus its rate to the eigenvalues.
    """

    def __init__(
        self, model: Model, values: Values, domain: Domain | None = None, near: Array | None = None
    ) -> None:
        require_support(model, "equilibria")
        self.model = model
        self.values = values
        self.grid = values.grid
        self.process = process_of(model)
        self.tables = tables_of(model)
        self.domain = domain or domain_of(model, values)
        self.signed = np.array(self.domain.signed)
        self.variables = (*model.states, *model.ou_drivers)
        self.discrete = self.process.discrete
        self.initial = np.stack(list(values.initial.values()), axis=1) if near is None else near
        self.driver_means = values.of(driver.mean for driver in model.ou_drivers.values()).T
        self.free = np.array(self.process.free, int)
        self.modes = len(self.free) - len(model.ou_drivers)
        self.columns = dict(values.parameters)
        if self.process.conserved:
            names = (x.name for x in start_symbols(model))
            self.columns |= dict(zip(names, values.initial.values(), strict=True))

    @property
    def singular_eigenvalue(self) -> float:
        """The eigenvalue that the Jacobian has at a multiple root."""
        return 1.0 if self.discrete else 0.0

    def named(self, states: Array | Interval, points: Array) -> dict[str, Any]:
        """The values for a table, from states (k, n) or boxes of them."""
        if isinstance(states, Interval):
            own: Any = map(Interval, states.low.T, states.high.T)
        else:
            own = states.T
        return selected(self.columns, points) | dict(zip(self.model.states, own, strict=True))

    def changes(self, states: Array, points: Array) -> Array:
        """The rate of change of each state without noise, or its change in one step of a map."""
        changes, _ = self.tables.changes(self.named(states, points), len(points))
        return changes

    def exact_values(self, point: int) -> dict[str, sp.Rational]:
        """The decimals that were written, and the starts that follow from them."""
        values = as_written(self.values.parameters, point)
        if self.process.conserved:
            numbers = {sp.Symbol(name): x for name, x in values.items()}
            for symbol, formula in zip(
                start_symbols(self.model), self.model.initial.values(), strict=True
            ):
                start = substitute(formula, numbers)
                given = self.columns[symbol.name][point]
                agrees = start.is_Rational and abs(float(start) - given) <= _ROUNDING * abs(given)
                values[symbol.name] = start if agrees else exact(given)
        return values

    def precise_values(self, point: int) -> dict[str, Any]:
        """At mpmath's working precision."""
        return {name: mpmath.mpf(x.p) / x.q for name, x in self.exact_values(point).items()}

    def scales(self, states: Array, points: Array) -> Array:
        """For each variable, a size to measure its deviations by: its own, or else its start's, or 1."""
        sizes = np.ones((len(states), len(self.variables)))
        own = np.abs(states, out=sizes[:, : states.shape[1]])
        if self.signed.any() or not (own > 0).all():
            starts = np.abs(self.initial[points])
            larger = np.where(self.signed | (own == 0), np.maximum(own, starts), own)
            own[:] = np.where(larger > 0, larger, 1.0)
        return sizes

    def state_scales(self, states: Array, points: Array) -> Array:
        """The `scales` of the states, without those of the drivers."""
        return self.scales(states, points)[:, : states.shape[1]]

    def link(self, points: Array) -> Array | None:
        """(k, variable, free): the deviations of all variables; None if all are free."""
        if not self.process.conserved:
            return None
        return self.tables.link(selected(self.columns, points), len(points))[0]

    def jacobian(self, states: Array, points: Array) -> Array:
        """In the free variables."""
        (a,) = self.tables.jacobian(self.named(states, points), len(points))
        link = self.link(points)
        return a if link is None else a[:, self.free] @ link

    def precise_jacobian(self, named: Mapping[str, Any]) -> Array:
        (a,) = self.tables.jacobian.precisely(named)
        return a[self.free] @ self.tables.link.precisely(named)[0] if self.process.conserved else a

    def eigenvalues(self, states: Array, points: Array) -> Array:
        return linear.eigenvalues(self.jacobian(states, points)[:, : self.modes, : self.modes])

    def describe(self, state: Array) -> str:
        """'N = 1, P = 2' for a message."""
        names = self.model.states[:_MOST_DESCRIBED]
        shown = [f"{name} = {value:.5g}" for name, value in zip(names, state, strict=False)]
        if len(state) > _MOST_DESCRIBED:
            shown.append("...")
        return ", ".join(shown)
