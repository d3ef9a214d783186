"""A model as a stochastic process, in one shape for every kind of dynamics. All theory reads it."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ..model.arithmetic import substitute
from ..model.calculus import jacobian
from ..model.model import Model
from ..model.parts import Flow, Map, Network, Normal
from ..model.requirements import require_equations


@dataclass(frozen=True)
class Process:
    """States move by `rates` (a drift, or the next value) plus `loading` times independent noises."""

    model: Model
    discrete: bool
    rates: tuple[sp.Expr, ...]
    loading: sp.ImmutableMatrix
    variances: tuple[sp.Expr, ...]

    @property
    def states(self) -> list[sp.Symbol]:
        return [sp.Symbol(name) for name in self.model.states]

    @property
    def variables(self) -> list[sp.Symbol]:
        return [*self.states, *map(sp.Symbol, self.model.ou_drivers)]

    def at_means(self, formula: sp.Expr) -> sp.Expr:
        """With each driver at its mean."""
        drivers = self.model.random_drivers.items()
        return substitute(formula, {sp.Symbol(name): driver.mean for name, driver in drivers})

    @functools.cached_property
    def drift(self) -> list[sp.Expr]:
        """The rates of all variables."""
        drivers = self.model.ou_drivers.items()
        return [*self.rates, *(ou.rate * (ou.mean - sp.Symbol(name)) for name, ou in drivers)]

    @functools.cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        return jacobian(self.drift, self.variables)

    @functools.cached_property
    def diffusion(self) -> sp.ImmutableMatrix:
        """The covariance of the noise on all variables, per step or per unit time."""
        result = sp.diag(
            sp.zeros(len(self.rates)), *(ou.sigma**2 for ou in self.model.ou_drivers.values())
        )
        for column, variance in zip(self.columns, self.variances, strict=True):
            for (i, first), (j, second) in itertools.product(column.items(), repeat=2):
                result[i, j] += first * second * variance
        return sp.ImmutableMatrix(result)

    @functools.cached_property
    def columns(self) -> list[dict[int, sp.Expr]]:
        """Those of `loading`, without their zeros."""
        columns: list[dict[int, sp.Expr]] = [{} for _ in self.variances]
        for (state, source), entry in sorted(self.loading.todok().items()):
            columns[source][state] = entry
        return columns

    @functools.cached_property
    def changes(self) -> list[sp.Expr]:
        return [
            rate - x * int(self.discrete) for rate, x in zip(self.rates, self.states, strict=True)
        ]

    @functools.cached_property
    def conserved(self) -> dict[int, list[sp.Rational]]:
        """Weights of each conserved sum of states, under the index of the state that it fixes."""
        n = len(self.rates)
        columns = [self.changes, *(list(self.loading[:, k]) for k in range(self.loading.cols))]
        rows = [row for column in columns for row in _by_term(column)]
        matrix = DomainMatrix.from_list_sympy(len(rows), n, rows).convert_to(sp.QQ).to_sparse()
        echelon, pivots = matrix.rref()
        echelon, laws = echelon.to_Matrix(), {}
        for fixed in sorted(set(range(n)) - set(pivots)):
            laws[fixed] = [sp.S(int(k == fixed)) for k in range(n)]
            for row, pivot in enumerate(pivots):
                laws[fixed][pivot] = -echelon[row, fixed]
        return laws

    @property
    def free(self) -> list[int]:
        """The variables that no conservation law fixes."""
        return [k for k in range(len(self.variables)) if k not in self.conserved]

    @property
    def link(self) -> sp.Matrix:
        """The deviations of all variables, from those of the free ones."""
        link = sp.eye(len(self.variables))
        for fixed, weights in self.conserved.items():
            link[fixed, : len(weights)] = -sp.Matrix([weights])
        return link[:, self.free]

    def balance(self, starts: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Formulas that vanish at an equilibrium with the conserved sums of `starts`."""
        equations = list(self.changes)
        for fixed, weights in self.conserved.items():
            triples = zip(weights, starts, self.states, strict=True)
            equations[fixed] = sp.Add(*(weight * (start - x) for weight, start, x in triples))
        return equations


def _terms(formula: sp.Expr) -> list[sp.Expr]:
    if formula.is_Add:
        return [term for part in formula.args for term in _terms(part)]
    choices = [_terms(factor) for factor in formula.args] if formula.is_Mul else [[formula]]
    if math.prod(map(len, choices)) > 64:
        return [formula]
    return [sp.Mul(*choice) for choice in itertools.product(*choices)]


def _by_term(formulas: Sequence[sp.Expr]) -> list[list[sp.Rational]]:
    """For each distinct term, its coefficient in each formula."""
    rows: dict[sp.Expr, list[sp.Rational]] = {}
    for k, formula in enumerate(formulas):
        for term in _terms(formula):
            coefficient, rest = term.as_coeff_Mul()
            rows.setdefault(rest, [sp.S.Zero] * len(formulas))[k] += coefficient
    return list(rows.values())


def _of_network(model: Model, network: Network) -> Process:
    stoichiometry = sp.zeros(len(model.states), len(network.reactions))
    terms: list[list[sp.Expr]] = [[] for _ in model.states]
    for j, reaction in enumerate(network.reactions):
        for state, count in reaction.changes:
            stoichiometry[state, j] = count
            terms[state].append(count * reaction.propensity)
    for state, rate in network.continuous:
        terms[state].append(rate)
    propensities = tuple(reaction.propensity for reaction in network.reactions)
    return Process(
        model,
        False,
        tuple(sp.Add(*row) for row in terms),
        sp.ImmutableMatrix(stoichiometry),
        propensities,
    )


@functools.lru_cache(maxsize=64)
def process_of(model: Model) -> Process:
    require_equations(model)
    dynamics = model.dynamics
    if isinstance(dynamics, Flow):
        return Process(
            model, False, dynamics.drift, dynamics.noise, (sp.S.One,) * dynamics.noise.cols
        )
    if isinstance(dynamics, Network):
        return _of_network(model, dynamics)
    assert isinstance(dynamics, Map)
    draws = {name: d for name, d in model.environment.items() if isinstance(d, Normal)}
    loading = jacobian(dynamics.update, [sp.Symbol(name) for name in draws])
    return Process(model, True, dynamics.update, loading, tuple(d.variance for d in draws.values()))
