"""Closed moment equations, from polynomials in the deviations from a centre.

Flows and networks share one form: d<y^a>/dt is the sum over 0 < j <= a of C(a, j) <K_j y^(a - j)>,
where K_j is the rate at which the jumps or the noise add to the moment j.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from ...model.formulas.calculus import differentiate
from ...model.model import Model
from ..structure.process import process_of
from ..structure.support import require_support
from .closures.known import Closure, Known, Powers, monomial, plus, powers_up_to, splits, unit
from .generator import E, MomentEquations

Polynomial = dict[Powers, sp.Expr]


def taylor(formula: sp.Expr, variables: Sequence[sp.Symbol], degree: float) -> Polynomial:
    """The derivatives that are not zero, up to a degree, by their orders."""
    found: Polynomial = {}
    latest = {unit(len(variables)): formula}
    while latest:
        latest = {powers: x for powers, x in latest.items() if x != 0 and sum(powers) <= degree}
        found |= latest
        # Variables are taken in order, so that each mixed derivative is computed once.
        latest = {
            plus(powers, unit(len(variables), k)): differentiate(x, variable)
            for powers, x in latest.items()
            if sum(powers) < degree
            for k, variable in enumerate(variables)
            if not any(powers[k + 1 :])
        }
    return found


def increment(model: Model, powers: Powers) -> sp.Expr:
    """K_j, over the states and the `ou` drivers."""
    process = process_of(model)
    places = [k for k, power in enumerate(powers) for _ in range(power)]
    if len(places) == 1:
        return process.drift[places[0]]
    if len(places) == 2:
        return process.diffusion[tuple(places)]
    if not model.dynamics.has_jumps:
        return sp.S.Zero
    pairs = zip(process.columns, process.variances, strict=True)
    return sp.Add(*(math.prod(column.get(k, 0) for k in places) * rate for column, rate in pairs))


@dataclass(frozen=True)
class Hierarchy:
    """The moments of the variables numbered `kept`; `fixed` gives the others in terms of them."""

    model: Model
    order: int
    closure: Closure
    expansion: int
    kept: Sequence[int]
    fixed: Mapping[sp.Symbol, sp.Expr]

    def __post_init__(self) -> None:
        require_support(self.model, "a closure")

    @functools.cached_property
    def variables(self) -> list[sp.Symbol]:
        return [process_of(self.model).variables[k] for k in self.kept]

    def _polynomial(self, powers: Powers, known: Known) -> Polynomial:
        """K_j in the deviations from the centre. What is not a polynomial is expanded at the means."""
        among = dict(zip(self.kept, powers, strict=True))
        count_of_all = len(process_of(self.model).variables)
        formula = increment(self.model, tuple(among.get(k, 0) for k in range(count_of_all)))
        terms: dict[Powers, list[sp.Expr]] = {}
        for term in sp.Add.make_args(formula.xreplace(self.fixed)):
            is_polynomial = term.is_polynomial(*self.variables)
            point = known.centre if is_polynomial else known.means
            degree = math.inf if is_polynomial else self.expansion
            at_point = dict(zip(self.variables, point, strict=True))
            shift = [centre - x for centre, x in zip(known.centre, point, strict=True)]
            for orders, derivative in taylor(term, self.variables, degree).items():
                value = derivative.xreplace(at_point) / math.prod(map(math.factorial, orders))
                for count, part, rest in splits(orders):
                    terms.setdefault(part, []).append(count * value * monomial(shift, rest))
        totals = {part: sp.Add(*values) for part, values in terms.items()}
        return {part: total for part, total in totals.items() if total != 0}

    def rates(self, moments: Mapping[Powers, sp.Expr], centre: Sequence[sp.Expr]) -> Polynomial:
        """The rate of change of each moment about the centre, if the centre stood still."""
        known = Known(moments, centre, len(self.model.ou_drivers))
        closed = functools.cache(lambda powers: known.closed(powers, self.closure))
        polynomial = functools.cache(lambda powers: self._polynomial(powers, known))

        def rate(powers: Powers) -> sp.Expr:
            terms = []
            for count, part, rest in splits(powers):
                if any(part):
                    for extra, weight in polynomial(part).items():
                        terms.append(count * weight * closed(plus(rest, extra)))
            return sp.Add(*terms)

        return {powers: rate(powers) for powers in moments}

    def raw_equations(self) -> MomentEquations:
        moments = {
            powers: E(monomial(self.variables, powers))
            for powers in powers_up_to(len(self.kept), self.order)
        }
        rates = self.rates(moments, [sp.S.Zero] * len(self.kept))
        return MomentEquations({moments[powers]: rate for powers, rate in rates.items()})

    def central_rates(self, unknowns: Mapping[Powers, sp.Expr]) -> Polynomial:
        """The rates of the unknowns, which are the means and then the central moments."""
        count = len(self.kept)
        firsts = [unit(count, k) for k in range(count)]
        means = [unknowns[first] for first in firsts]
        central = {powers: x if sum(powers) > 1 else sp.S.Zero for powers, x in unknowns.items()}
        rates = self.rates(central, means)
        # The centre moves with the means, which adds a term to the rate of each central moment.
        lower = {unit(count): sp.S.One, **central}
        for powers in unknowns:
            if sum(powers) > 1:
                moving = (
                    n * lower[plus(powers, first, -1)] * rates[first]
                    for n, first in zip(powers, firsts, strict=True)
                    if n
                )
                rates[powers] -= sp.Add(*moving)
        return rates
