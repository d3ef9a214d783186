"""A model as a stochastic process, in one shape for every kind of dynamics. All theory reads it."""

import functools
import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import sympy as sp

from ...model.formulas.arithmetic import substitute
from ...model.formulas.calculus import jacobian, sparse_matrix
from ...model.model import Model
from ...model.requirements import require_noise
from .conservation import Row, conservation_laws


@dataclass(frozen=True)
class Process:
    """States move by `rates` (a drift, or the next value) plus `loading` times independent noises."""

    model: Model
    discrete: bool
    rates: tuple[sp.Expr, ...]
    loading: sp.ImmutableMatrix
    variances: tuple[sp.Expr, ...]

    @functools.cached_property
    def states(self) -> list[sp.Symbol]:
        return [sp.Symbol(name) for name in self.model.states]

    @functools.cached_property
    def variables(self) -> list[sp.Symbol]:
        return [*self.states, *map(sp.Symbol, self.model.ou_drivers)]

    def at_means(self, formula: sp.Expr) -> sp.Expr:
        """With each driver at its mean."""
        means = {sp.Symbol(name): x.mean for name, x in self.model.random_drivers.items()}
        return substitute(formula, means) if means else formula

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
        return self._diffusion(len(self.variances))

    @functools.cached_property
    def environmental_diffusion(self) -> sp.ImmutableMatrix:
        """The diffusion from the `ou` drivers alone; or in a map with draws, from all but the draws."""
        draws = len(self.model.dynamics.draws)
        return self._diffusion(len(self.variances) - draws if draws else 0)

    def _diffusion(self, sources: int) -> sp.ImmutableMatrix:
        """From the `ou` drivers, and from the first `sources` columns of the loading."""
        require_noise(self.model)
        drivers = enumerate(self.model.ou_drivers.values(), len(self.rates))
        terms = {(k, k): [ou.sigma**2] for k, ou in drivers}
        for column, variance in zip(self.columns[:sources], self.variances, strict=False):
            for (i, first), (j, second) in itertools.product(column.items(), repeat=2):
                terms.setdefault((i, j), []).append(first * second * variance)
        size = len(self.variables)
        return sparse_matrix(size, size, {place: sp.Add(*x) for place, x in terms.items()})

    @functools.cached_property
    def columns(self) -> list[dict[int, sp.Expr]]:
        """The columns of `loading`, without their zeros."""
        columns: list[dict[int, sp.Expr]] = [{} for _ in self.variances]
        for (state, source), entry in sorted(self.loading.todok().items()):
            columns[source][state] = entry
        return columns

    @functools.cached_property
    def changes(self) -> list[sp.Expr]:
        """The change of each state, per step or per unit time."""
        if self.discrete:
            return [rate - x for rate, x in zip(self.rates, self.states, strict=True)]
        return list(self.rates)

    @functools.cached_property
    def conserved(self) -> dict[int, Row]:
        """Weights of each conserved sum of states, under the index of the state that it fixes."""
        pairs = zip(self.columns, self.variances, strict=True)
        noisy = [column for column, variance in pairs if variance != 0]
        columns = [dict(enumerate(self.changes)), *noisy]
        laws = conservation_laws(columns, len(self.rates), self.model.parameters)
        return dict(sorted(laws.items()))

    @functools.cached_property
    def free(self) -> list[int]:
        """The variables that no conservation law fixes."""
        return [k for k in range(len(self.variables)) if k not in self.conserved]

    @functools.cached_property
    def link(self) -> sp.ImmutableMatrix:
        """The deviations of all variables, from those of the free ones."""
        column = {k: j for j, k in enumerate(self.free)}
        entries = dict.fromkeys(column.items(), sp.S.One)
        for fixed, weights in self.conserved.items():
            entries |= {(fixed, column[k]): -x for k, x in weights.items() if k != fixed}
        return sparse_matrix(len(self.variables), len(self.free), entries)

    @functools.cached_property
    def means_of_draws(self) -> dict[sp.Expr, sp.Expr]:
        """The mean of each draw, with the draws above it at their own means."""
        means: dict[sp.Expr, sp.Expr] = {}
        for name, law in self.model.dynamics.draws:
            mean, _ = law.moments()
            means[sp.Symbol(name)] = substitute(mean, means)
        return means

    @functools.cached_property
    def law_margins(self) -> list[sp.Expr]:
        """Where one is negative, a driver or a draw has no law."""
        margins = [driver.variance for driver in self.model.drawn_drivers.values()]
        for _, law in self.model.dynamics.draws:
            margins += [substitute(x, self.means_of_draws) for x in law.margins]
        return margins

    @functools.cached_property
    def noise_margins(self) -> list[sp.Expr]:
        """The propensities, or what a flow's noise has under roots. None may be negative."""
        if self.model.dynamics.has_jumps:
            return list(self.variances)
        if self.discrete:
            return []
        powers = sp.ordered(self.loading.atoms(sp.Pow))
        return list(
            dict.fromkeys(x.base for x in powers if not x.exp.is_Integer and x.exp.is_number)
        )

    def balance(self, starts: Sequence[sp.Expr], given: Collection[int] = ()) -> list[sp.Expr]:
        """For each state, a formula that vanishes at an equilibrium with the sums of `starts`.

        A law takes the place of a state's own change, which the others imply. Where it can, that
        is a state whose value is not `given`.
        """
        equations = list(self.changes)
        laws = list(self.conserved.values())
        for k, fixed in enumerate(self.conserved):
            law = laws[k]
            if given:
                fixed = max(law, key=lambda state: (state not in given, state))
                for later in range(k + 1, len(laws)):
                    laws[later] = _without_state(laws[later], law, fixed)
            equations[fixed] = sp.Add(*(x * (starts[s] - self.states[s]) for s, x in law.items()))
        return equations


def _without_state(law: Row, pivot_law: Row, state: int) -> Row:
    """The law, less the multiple of another that cancels its weight of one state."""
    factor = law.get(state, 0) / pivot_law[state]
    rest = {k: law.get(k, 0) - factor * pivot_law.get(k, 0) for k in {*law, *pivot_law}}
    return {k: x for k, x in rest.items() if sp.cancel(x) != 0}


@functools.lru_cache(maxsize=64)
def process_of(model: Model) -> Process:
    terms = model.dynamics.terms(model.states, model.random_drivers)
    return Process(model, model.dynamics.in_whole_steps, *terms)
