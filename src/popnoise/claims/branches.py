"""Every equilibrium that a claim can speak of, as statements about the parameters."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ..analysis.closed_forms import example_of
from ..analysis.domains import domain_of
from ..errors import BudgetError, NoValueError, PopnoiseError
from ..model.arithmetic import exact, substitute
from ..model.balls import Fault
from ..model.functions import DecayRate
from ..model.model import Model
from ..model.printing import as_text
from ..symbolic.branches import Request, absent_states, linearised, solutions_of, unsolved
from ..symbolic.decisions.solver import solve
from ..symbolic.decisions.statements import (
    FALSE,
    Statement,
    all_of,
    any_of,
    cases,
    exists,
    formulas_in,
    has_value,
    negation,
    positive,
    sign_is,
)
from ..symbolic.equilibrium import Solution
from ..symbolic.linearisation import Linearisation, parameter_region, starred
from ..symbolic.process import process_of
from ..symbolic.radicals import has_deep_roots, polynomial_of
from ..symbolic.rational import Matrix, Ratio, characteristic
from ..symbolic.stability import stability_conditions
from ..symbolic.support import require_support
from .points import Space

Substitutions = Mapping[sp.Symbol, sp.Expr]
_MOST_TERMS = 700  # times the size of a block, for its Hurwitz determinants to be written out


def _terms(ratios: Iterable[Ratio]) -> int:
    return sum(len(x.numerator) + len(x.denominator) - 1 for x in ratios)


def _is_empty(statement: Statement) -> bool:
    return all(solve(case).empty for case in cases(statement))


@dataclass(frozen=True, eq=False)
class Branch:
    """`late` holds what is given for the sensitivities of unspecified functions."""

    linear: Linearisation
    solution: Solution
    pinned: frozenset[str]
    late: Substitutions

    def settled(self, formula: sp.Expr) -> sp.Expr:
        try:
            return substitute(formula, self.late)
        except NoValueError:
            return sp.nan

    @functools.cached_property
    def unknowns(self) -> tuple[sp.Symbol, ...]:
        linear = self.linear
        if linear.model.functions:
            return linear.existence.unknowns
        return tuple(x for name, x in linear.stars.items() if linear.values[name] == x)

    def somewhere(self, body: Statement) -> Statement:
        """That the body holds at one of its equilibria."""
        return exists(self.unknowns, tuple(map(self.settled, self.linear.existence.zero)), body)

    @functools.cached_property
    def feasible(self) -> Statement:
        """A population is positive, unless it is pinned, and may then be zero."""
        linear, parts = self.linear, []
        for name, ends in zip(linear.model.states, linear.domain.ranges, strict=True):
            x = self.settled(linear.values[name])
            for side, end in (
                (side, end) for side, end in zip((1, -1), ends, strict=True) if math.isfinite(end)
            ):
                strict = side == 1 and end == 0 and name not in self.pinned
                parts.append(sign_is(side * (x - exact(end)), 1, *[0] * (not strict)))
            parts.append(has_value(x))
        denominators = {
            x.base for rate in linear.process.rates for x in rate.atoms(sp.Pow) if x.exp.is_negative
        }
        parts += [
            sign_is(self.settled(linear.at_equilibrium(x)), 1, -1) for x in sp.ordered(denominators)
        ]
        return all_of(*parts, positive(*map(self.settled, self.solution.conditions)))

    @functools.cached_property
    def stable(self) -> Statement:
        """Block by block of the Jacobian."""
        linear = self.linear
        modes = list(range(len(linear.a) - len(linear.model.ou_drivers)))
        edges = [(i, j) for i in modes for j in modes if linear.a[i][j]]
        blocks = strongly_connected_components((modes, edges))
        margins = (
            x
            for block in blocks
            for x in self._margins([[linear.a[i][j] for j in block] for i in block])
        )
        return positive(*map(self.settled, margins))

    def is_never_stable(self, bounds: Statement) -> bool:
        return _is_empty(self.somewhere(all_of(bounds, self.feasible, self.stable)))

    def _margins(self, a: Matrix) -> list[sp.Expr]:
        express, discrete = self.linear.algebra.express, self.linear.process.discrete
        with suppress(BudgetError):
            if len(a) <= 3 or _terms(itertools.chain(*a)) * len(a) < _MOST_TERMS:
                polynomial = characteristic(a)[0]
                if len(a) <= 3 or _terms(polynomial) * len(a) < _MOST_TERMS:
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
        region = own.stable_region.given(self.late)
        parts = [
            *(f"{as_text(x)} == 0" for x in region.zero),
            *(f"{as_text(x)} > 0" for x in region.positive),
        ]
        return " and ".join(parts) or "any values"

    @functools.cached_property
    def noisy(self) -> Statement:
        """No propensity is negative."""
        ratios = map(self.linear.ratio, self.linear.propensities)
        return all_of(
            *(sign_is(self.settled(self.linear.algebra.express(x)), 0, 1) for x in ratios if x)
        )


def _rebuilt(model: Model, given: Substitutions) -> Model:
    """With the given parameters as definitions, so that they reach the initial state too."""
    if not given:
        return model
    sections, names = model.sections, {x.name for x in given}
    sections["parameters"] = {k: x for k, x in sections["parameters"].items() if k not in names}
    sections["define"] = sections.get("define", {}) | {x.name: as_text(y) for x, y in given.items()}
    return Model(**sections)


class Equilibria:
    """Of a model with some parameters `given`: those with positive populations, or those of `at`."""

    def __init__(self, model: Model, given: Substitutions, at: Mapping[str, sp.Expr]) -> None:
        require_support(model, "verify")
        own = set(map(sp.Symbol, model.parameters))
        early = {x: y for x, y in given.items() if {x, *y.free_symbols} <= own}
        self.late = {x: y for x, y in given.items() if x not in early}
        self.model, domain, example = _rebuilt(model, early), domain_of(model), {}
        at = {name: substitute(x, early) for name, x in at.items()}
        with suppress(PopnoiseError):  # the model's own values need not suit what is given
            domain = domain_of(self.model)
            example = {} if model.functions else example_of(self.model, at)
        self.region = parameter_region(self.model)
        bounds = parameter_region(model).given(given)
        self.bounds = positive(*bounds.margins(), *bounds.positive)
        stars = {starred(self.model, name).name: x for name, x in example.items()}
        ranges = {
            starred(self.model, x).name: y for x, y in zip(model.states, domain.ranges, strict=True)
        }
        self.space = Space({**bounds.bounds, **ranges}, {**bounds.example, **stars})

        self._roots = {
            name: y for name, x in at.items() if (y := self._as_equation(name, x)) is not None
        }
        self.request = Request(
            self.model, domain, {k: x for k, x in at.items() if k not in self._roots}, example
        )

    def _as_equation(self, name: str, formula: sp.Expr) -> sp.Expr | None:
        """A polynomial whose only real root is a formula that has a value throughout."""
        x, other = starred(self.model, name), sp.Symbol("another root")
        if (
            not has_deep_roots(formula)
            or (polynomial := polynomial_of(formula, x, self.region)) is None
        ):
            return None
        both = (sign_is(y, 0) for y in (polynomial, polynomial.xreplace({x: other})))
        doubts = any_of(all_of(*both, positive(x - other)), negation(has_value(formula)))
        return polynomial if _is_empty(all_of(self.bounds, doubts)) else None

    def _branches(self, solutions: list[Solution]) -> list[Branch]:
        found: list[Branch] = []
        if len(process_of(self.model).conserved) == len(self.model.states):
            return found  # nothing changes, so no equilibrium is isolated
        for solution in solutions:
            absent = {
                x for x in self.model.states if starred(self.model, x) in absent_states(solution)
            }
            pinned = frozenset({*self.request.at, *absent} if self.request.at else ())
            found += [
                Branch(x, solution, pinned, self.late) for x in linearised(self.request, [solution])
            ]
        return found

    @functools.cached_property
    def _closed_forms(self) -> list[Branch] | None:
        """None if the elimination gave a branch up."""
        if self._roots:
            return None
        solutions, complete = solutions_of(self.request)
        found, example = self._branches(solutions), self.request.example
        if self.request.at and found:  # as in `derive`, as many others as can be are present
            zeros = frozenset(name for name, x in example.items() if x == 0) | {*self.request.at}
            options = [x.pinned for x in found]
            pinned = zeros if example and zeros in options else min(options, key=len)
            found = [x for x in found if x.pinned == pinned]
        return found if complete else None

    @functools.cached_property
    def implicit(self) -> list[Branch]:
        """With the states left as the unknowns of the model's own equations."""
        request = self.request
        if request.at and self._closed_forms:
            zeros = dict.fromkeys(self._closed_forms[0].pinned - {*request.at}, sp.S.Zero)
            request = dataclasses.replace(request, at={**request.at, **zeros}, example={})
        solution = unsolved(request, self.region)
        equations = (*self._roots.values(), *solution.equations)
        return self._branches([dataclasses.replace(solution, equations=equations)])

    @property
    def branches(self) -> list[Branch]:
        return self.implicit if self._closed_forms is None else self._closed_forms

    @functools.cached_property
    def can_be_stable(self) -> list[Branch]:
        """Of several branches, one that is proved never to be stable is left out."""
        found = [x for x in self.branches if x.stable != FALSE]
        return [x for x in found if len(found) == 1 or not x.is_never_stable(self.bounds)]

    @functools.cached_property
    def special(self) -> Statement:
        """Where a closed form has a pole, yet may have a finite limit, so may miss an equilibrium.

        A stable equilibrium is always the limit of those nearby, and so of a closed form.
        """
        poles = []
        for branch in [] if self.model.functions else self._closed_forms or []:
            values = [x for x in branch.solution.values.values() if not x.has(*branch.unknowns)]
            escapes = (
                all_of(sign_is(top, 1, -1), sign_is(bottom, 0))
                for top, bottom in map(sp.fraction, values)
            )
            poles.append(
                all_of(
                    any_of(*(sign_is(x, Fault.POLE) for x in values)), negation(any_of(*escapes))
                )
            )
        return any_of(*(x for x in poles if not _is_empty(all_of(self.bounds, x))))


equilibria_of = functools.lru_cache(maxsize=32)(
    lambda model, given, at: Equilibria(model, dict(given), dict(at))
)
