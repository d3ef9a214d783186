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
    while latest := {powers: x for powers, x in latest.items() if x != 0 and sum(powers) <= degree}:
        found |= latest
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
    if len(places) <= 2:
        return process.drift[places[0]] if len(places) == 1 else process.diffusion[tuple(places)]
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
        formula = increment(
            self.model,
            tuple(among.get(k, 0) for k in range(len(process_of(self.model).variables))),
        )
        terms: dict[Powers, list[sp.Expr]] = {}
        for term in sp.Add.make_args(formula.xreplace(self.fixed)):
            exact = term.is_polynomial(*self.variables)
            point = known.centre if exact else known.means
            shift = [centre - x for centre, x in zip(known.centre, point, strict=True)]
            for orders, slope in taylor(
                term, self.variables, math.inf if exact else self.expansion
            ).items():
                value = slope.xreplace(dict(zip(self.variables, point, strict=True))) / math.prod(
                    map(math.factorial, orders)
                )
                for count, part, rest in splits(orders):
                    terms.setdefault(part, []).append(count * value * monomial(shift, rest))
        return {part: total for part, values in terms.items() if (total := sp.Add(*values)) != 0}

    def rates(self, moments: Mapping[Powers, sp.Expr], centre: Sequence[sp.Expr]) -> Polynomial:
        """Of each moment about the centre, if that stood still."""
        known = Known(moments, centre, len(self.model.ou_drivers))
        closed = functools.cache(lambda powers: known.closed(powers, self.closure))
        polynomial = functools.cache(lambda powers: self._polynomial(powers, known))
        return {
            powers: sp.Add(
                *(
                    count * weight * closed(plus(rest, extra))
                    for count, part, rest in splits(powers)
                    if any(part)
                    for extra, weight in polynomial(part).items()
                )
            )
            for powers in moments
        }

    def raw_equations(self) -> MomentEquations:
        moments = {
            powers: E(monomial(self.variables, powers))
            for powers in powers_up_to(len(self.kept), self.order)
        }
        rates = self.rates(moments, [sp.S.Zero] * len(self.kept))
        return MomentEquations({moments[powers]: rate for powers, rate in rates.items()})

    def central_rates(self, unknowns: Mapping[Powers, sp.Expr]) -> Polynomial:
        """The unknowns are the means, and then the central moments."""
        count = len(self.kept)
        central = {
            unit(count): sp.S.One,
            **{powers: x * int(sum(powers) > 1) for powers, x in unknowns.items()},
        }
        firsts = [unit(count, k) for k in range(count)]
        rates = self.rates(
            {powers: central[powers] for powers in unknowns}, [unknowns[first] for first in firsts]
        )
        for powers in unknowns:
            moving = (
                n * central[plus(powers, first, -1)] * rates[first]
                for n, first in zip(powers, firsts, strict=True)
                if n
            )
            rates[powers] -= sp.Add(*moving) if sum(powers) > 1 else 0
        return rates
