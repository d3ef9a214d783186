"""One branch of equilibria: where it is feasible and stable, as statements about the parameters."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ..errors import BudgetError, NoValueError
from ..model.formulas.arithmetic import exact, substitute
from ..model.formulas.functions import DecayRate
from ..model.formulas.printing import as_text
from ..symbolic.algebra.atoms import Algebra
from ..symbolic.algebra.rational import Matrix, Ratio, characteristic
from ..symbolic.algebra.thin_sets import guard_of, may_vanish_widely
from ..symbolic.decisions.solver import is_empty
from ..symbolic.decisions.statements import (
    TRUE,
    Statement,
    all_of,
    any_of,
    exists,
    formulas_in,
    has_value,
    positive,
    sign_is,
)
from ..symbolic.equilibria.elimination import Solution
from ..symbolic.equilibria.kinks import kinks_of
from ..symbolic.equilibria.linearisation import Linearisation
from ..symbolic.equilibria.stability import stability_conditions
from ..symbolic.equilibria.symbols import parameter_region, recorded_formulas

Substitutions = Mapping[sp.Symbol, sp.Expr]
_SMALL_BLOCK = 3  # states, up to which the Hurwitz determinants of a block are always written out
_MOST_TERMS = 700  # times the size of a larger block, for them to be written out


def _is_manageable(ratios: Iterable[Ratio], size: int) -> bool:
    if size <= _SMALL_BLOCK:
        return True
    terms = sum(len(x.numerator) + len(x.denominator) - 1 for x in ratios)
    return terms * size < _MOST_TERMS


def _may_stay_zero(formula: sp.Expr) -> bool:
    return formula is sp.nan or may_vanish_widely(Algebra([formula]).simplify(formula))


def substituted_or_nan(formula: sp.Expr, values: Substitutions) -> sp.Expr:
    try:
        return substitute(formula, values)
    except NoValueError:
        return sp.nan


@dataclass(frozen=True, eq=False)
class Branch:
    """One solution of the equilibrium equations, in closed form or with unknowns.

    `pinned` names the states that `at` fixes, or that are absent. `deferred_values` holds what is
    given for the sensitivities of unspecified functions, which can be put in only after derivation.
    `is_fullest` holds where no equilibrium with the same pins has more populations.
    """

    linear: Linearisation
    solution: Solution
    pinned: frozenset[str]
    deferred_values: Substitutions
    is_fullest: Statement = TRUE

    def with_deferred(self, formula: sp.Expr) -> sp.Expr:
        return substituted_or_nan(formula, self.deferred_values)

    @functools.cached_property
    def unknowns(self) -> tuple[sp.Symbol, ...]:
        linear = self.linear
        if linear.model.functions:
            return linear.existence.unknowns
        return tuple(x for name, x in linear.stars.items() if linear.values[name] == x)

    def exists(self, body: Statement) -> Statement:
        """That the body holds at one of its equilibria."""
        equations = tuple(map(self.with_deferred, self.linear.existence.zero))
        return all_of(self.is_fullest, exists(self.unknowns, equations, body))

    def _at_equilibrium(self, formula: sp.Expr) -> sp.Expr:
        return self.with_deferred(self.linear.at_equilibrium(formula))

    @functools.cached_property
    def is_lawless(self) -> Statement:
        """That a driver or a draw has no law at the equilibrium."""
        margins = self.linear.process.law_margins
        return any_of(*(sign_is(self._at_equilibrium(x), -1) for x in margins))

    @functools.cached_property
    def crosses_a_kink(self) -> Statement:
        model = self.linear.model
        kinks = kinks_of(model) + kinks_of(model, recorded_formulas(model).values())
        guards = [self._at_equilibrium(guard_of(kink)) for kink in kinks]
        crossed = [x for x in guards if not (x.has(*self.unknowns) or _may_stay_zero(x))]
        return any_of(*(sign_is(x, 0) for x in crossed))

    @property
    def is_undefined(self) -> Statement:
        """The equilibrium is then no point to speak of."""
        return any_of(self.is_lawless, self.crosses_a_kink)

    @functools.cached_property
    def feasible(self) -> Statement:
        """A population is positive, unless it is pinned, and may then be zero."""
        linear = self.linear
        parts = []
        for name, (low, high) in zip(linear.model.states, linear.domain.ranges, strict=True):
            x = self.with_deferred(linear.values[name])
            if low == 0 and name not in self.pinned:
                parts.append(sign_is(x, 1))
            elif math.isfinite(low):
                parts.append(sign_is(x - exact(low), 1, 0))
            if math.isfinite(high):
                parts.append(sign_is(-(x - exact(high)), 1, 0))
            parts.append(has_value(x))
        denominators = {
            x.base for rate in linear.process.rates for x in rate.atoms(sp.Pow) if x.exp.is_negative
        }
        parts += [sign_is(self._at_equilibrium(x), 1, -1) for x in sp.ordered(denominators)]
        return all_of(*parts, positive(*map(self.with_deferred, self.solution.conditions)))

    @functools.cached_property
    def stable(self) -> Statement:
        """Block by block of the Jacobian."""
        linear = self.linear
        modes = list(range(len(linear.scaled_jacobian) - len(linear.model.ou_drivers)))
        edges = [(i, j) for i in modes for j in modes if linear.scaled_jacobian[i][j]]
        margins = []
        for block in strongly_connected_components((modes, edges)):
            own = self._margins([[linear.scaled_jacobian[i][j] for j in block] for i in block])
            margins += [self.with_deferred(x) for x in own]
        return positive(*margins)

    def is_never_stable(self, bounds: Statement) -> bool:
        return is_empty(self.exists(all_of(bounds, self.feasible, self.stable)))

    def _margins(self, a: Matrix) -> list[sp.Expr]:
        """Formulas that are all positive where the block is stable.

        Where they would be too long, it is the block's rate of decay, which is found numerically.
        """
        express = self.linear.algebra.express
        discrete = self.linear.process.discrete
        with suppress(BudgetError):
            if _is_manageable(itertools.chain(*a), len(a)):
                polynomial = characteristic(a)[0]
                if _is_manageable(polynomial, len(a)):
                    return list(map(express, stability_conditions(polynomial, discrete)))
        return [DecayRate(int(discrete), *map(express, itertools.chain(*a)))]

    @functools.cached_property
    def conditions(self) -> str:
        """For stability, as `derive` would print them; empty if it is never stable."""
        linear = self.linear
        if any(x.has(DecayRate) for x in formulas_in(self.stable)):
            return "conditions that are too long to show"
        own = Linearisation(
            linear.model, linear.domain, self.solution, parameter_region(linear.model)
        )
        if not own.with_stability().can_be_stable:
            return ""
        region = own.stable_region.given(self.deferred_values)
        parts = [
            *(f"{as_text(x)} == 0" for x in region.zero),
            *(f"{as_text(x)} > 0" for x in region.positive),
        ]
        return " and ".join(parts) or "any values"

    @functools.cached_property
    def has_propensities(self) -> Statement:
        """No propensity is negative, nor anything under a root in the noise."""
        ratios = map(self.linear.ratio, self.linear.propensities)
        return all_of(
            *(
                sign_is(self.with_deferred(self.linear.algebra.express(x)), 0, 1)
                for x in ratios
                if x
            )
        )
