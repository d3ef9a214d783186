"""Every equilibrium that a claim can speak of, as statements about the parameters."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ..analysis.domains import domain_with
from ..errors import BudgetError, NoValueError
from ..model.formulas.arithmetic import exact, substitute
from ..model.formulas.balls import Fault
from ..model.formulas.functions import DecayRate
from ..model.formulas.printing import as_text
from ..model.model import Model
from ..symbolic.algebra.atoms import Algebra
from ..symbolic.algebra.radicals import has_deep_roots, polynomial_of
from ..symbolic.algebra.rational import Matrix, Ratio, characteristic
from ..symbolic.algebra.thin_sets import guard_of, may_vanish_widely, wide_poles
from ..symbolic.decisions.solver import is_empty
from ..symbolic.decisions.statements import (
    FALSE,
    TRUE,
    Statement,
    all_of,
    any_of,
    exists,
    formulas_in,
    has_value,
    negation,
    positive,
    sign_is,
)
from ..symbolic.equilibria.elimination import Solution, without_poles
from ..symbolic.equilibria.kinks import Kinked, kinked_equilibria, kinks_of
from ..symbolic.equilibria.linearisation import (
    Linearisation,
    parameter_region,
    plain_slope,
    recorded_formulas,
    starred,
)
from ..symbolic.equilibria.solutions import Request, linearised, solutions_of, unsolved
from ..symbolic.equilibria.stability import stability_conditions
from ..symbolic.structure.process import process_of
from .points import Space
from .signs import signed_states

Substitutions = Mapping[sp.Symbol, sp.Expr]
_MOST_TERMS = 700  # times the size of a block, for its Hurwitz determinants to be written out


def _terms(ratios: Iterable[Ratio]) -> int:
    return sum(len(x.numerator) + len(x.denominator) - 1 for x in ratios)


def _may_stay_zero(formula: sp.Expr) -> bool:
    return formula is sp.nan or may_vanish_widely(Algebra([formula]).simplify(formula))


@dataclass(frozen=True, eq=False)
class Branch:
    """`deferred_values` holds what is given for the sensitivities of unspecified functions.

    `is_fullest` holds where no equilibrium with the same pins has more populations.
    """

    linear: Linearisation
    solution: Solution
    pinned: frozenset[str]
    deferred_values: Substitutions
    is_fullest: Statement = TRUE

    def with_deferred(self, formula: sp.Expr) -> sp.Expr:
        try:
            return substitute(formula, self.deferred_values)
        except NoValueError:
            return sp.nan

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
    def is_undefined(self) -> Statement:
        """No point to speak of: a law does not exist, or the equilibrium crosses a kink."""
        lawless = [sign_is(self._at_equilibrium(x), -1) for x in self.linear.process.law_margins]
        model = self.linear.model
        kinks = kinks_of(model) + kinks_of(model, recorded_formulas(model).values())
        guards = [self._at_equilibrium(guard_of(kink)) for kink in kinks]
        crossed = [x for x in guards if not (x.has(*self.unknowns) or _may_stay_zero(x))]
        return any_of(*lawless, *(sign_is(x, 0) for x in crossed))

    @functools.cached_property
    def feasible(self) -> Statement:
        """A population is positive, unless it is pinned, and may then be zero."""
        linear, parts = self.linear, []
        for name, ends in zip(linear.model.states, linear.domain.ranges, strict=True):
            x = self.with_deferred(linear.values[name])
            for side, end in (
                (side, end) for side, end in zip((1, -1), ends, strict=True) if math.isfinite(end)
            ):
                strict = side == 1 and end == 0 and name not in self.pinned
                parts.append(sign_is(side * (x - exact(end)), 1, *[0] * (not strict)))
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
        modes = list(range(len(linear.a) - len(linear.model.ou_drivers)))
        edges = [(i, j) for i in modes for j in modes if linear.a[i][j]]
        blocks = strongly_connected_components((modes, edges))
        margins = (
            x
            for block in blocks
            for x in self._margins([[linear.a[i][j] for j in block] for i in block])
        )
        return positive(*map(self.with_deferred, margins))

    def is_never_stable(self, bounds: Statement) -> bool:
        return is_empty(self.exists(all_of(bounds, self.feasible, self.stable)))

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
        region = own.stable_region.given(self.deferred_values)
        parts = [
            *(f"{as_text(x)} == 0" for x in region.zero),
            *(f"{as_text(x)} > 0" for x in region.positive),
        ]
        return " and ".join(parts) or "any values"

    @functools.cached_property
    def has_propensities(self) -> Statement:
        """No propensity is negative."""
        ratios = map(self.linear.ratio, self.linear.propensities)
        return all_of(
            *(
                sign_is(self.with_deferred(self.linear.algebra.express(x)), 0, 1)
                for x in ratios
                if x
            )
        )


def resolved(given: Substitutions) -> dict[sp.Symbol, sp.Expr]:
    """Each in terms of what is not given, unless they are circular."""
    values = dict(given)
    for _ in given:
        values = {x: substitute(value, values) for x, value in values.items()}
    return values


def _in_parameters(model: Model, given: Substitutions) -> Substitutions:
    """What is given without the sensitivities of unspecified functions."""
    own = set(map(sp.Symbol, model.parameters))
    return {x: y for x, y in given.items() if {x, *y.free_symbols} <= own}


def _rebuilt(model: Model, given: Substitutions) -> Model:
    """With the given parameters as definitions, so that they reach the initial state too."""
    if not given:
        return model
    sections, names = model.sections, {x.name for x in given}
    sections["parameters"] = {k: x for k, x in sections["parameters"].items() if k not in names}
    sections["define"] = sections.get("define", {}) | {x.name: as_text(y) for x, y in given.items()}
    return Model(**sections)


def _within_bounds(model: Model, given: Substitutions) -> Statement:
    """Bounds are open, but what is given may lie on one, as min(1, area) does over a whole range."""
    region = parameter_region(model).given(given)
    inside = (sign_is(x, 0, 1) if may_vanish_widely(x) else sign_is(x, 1) for x in region.positive)
    rates = (substitute(driver.rate, given) for driver in model.ou_drivers.values())
    return all_of(positive(*region.margins(), *rates), *inside)


def readings_of_signs(model: Model, given: Substitutions) -> list[frozenset[str]]:
    """The signed states, in each way that the model can be read once the parameters are given."""
    return signed_states(_rebuilt(model, _in_parameters(model, given)))


class Equilibria:
    """Of a model with some parameters `given`: those with positive populations, or those of `at`.

    States that are not `signed` are populations. The values in the model's file play no part.
    """

    def __init__(
        self, model: Model, given: Substitutions, at: Mapping[str, sp.Expr], signed: frozenset[str]
    ) -> None:
        early = _in_parameters(model, given)
        self.deferred_values = {x: y for x, y in given.items() if x not in early}
        self.model = _rebuilt(model, early)
        self.signed = signed
        self.at = {name: substitute(x, early) for name, x in at.items()}
        domain = domain_with(self.model, signed)
        self.region = parameter_region(self.model)
        self.bounds = _within_bounds(model, given)
        ranges = {
            starred(self.model, x).name: y for x, y in zip(model.states, domain.ranges, strict=True)
        }
        self.space = Space({**parameter_region(model).given(given).bounds, **ranges})
        equations = {name: self._as_equation(name, x) for name, x in self.at.items()}
        self._roots = {name: x for name, x in equations.items() if x is not None}
        pins = {name: x for name, x in self.at.items() if name not in self._roots}
        self.request = Request(self.model, domain, pins)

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
        return polynomial if is_empty(all_of(self.bounds, doubts)) else None

    @property
    def free_names(self) -> list[str]:
        """What an unspecified function leaves open."""
        names = []
        for name, call in self.model.functions.items():
            names += [starred(self.model, name).name, *(f"{name}_{x}" for x in call.args)]
            names += [plain_slope(name, x).name for x in call.args]
        stars = (starred(self.model, x).name for x in self.model.states)
        return [*names, *stars] if names else []

    def _absent(self, solution: Solution) -> frozenset[str]:
        return self.request.absent(solution) if self.at else frozenset()

    def _branches(self, solutions: Iterable[Solution]) -> list[Branch]:
        if len(process_of(self.model).conserved) == len(self.model.states):
            return []  # nothing changes, so no equilibrium is isolated
        return [
            Branch(linear, solution, self._absent(solution) | self.at.keys(), self.deferred_values)
            for solution in solutions
            for linear in linearised(self.request, [solution], strictly=True)
        ]

    def _fullest(self, levels: Iterable[Iterable[Solution]]) -> list[Branch]:
        """From solutions with ever fewer populations, each where none of those before it exists."""
        found: list[Branch] = []
        is_fullest: Statement = TRUE
        for level in levels:
            if is_fullest != TRUE and is_empty(all_of(self.bounds, is_fullest)):
                break
            present = {x: x.exists(x.feasible) for x in self._branches(level)}
            if self.at:
                present = {
                    x: there
                    for x, there in present.items()
                    if not is_empty(all_of(self.bounds, is_fullest, there))
                }
            found += [dataclasses.replace(x, is_fullest=is_fullest) for x in present]
            is_fullest = all_of(is_fullest, *map(negation, present.values()))
        return found

    @functools.cached_property
    def _closed_forms(self) -> list[Branch] | None:
        """None if the elimination gave a branch up, or divided by what may vanish over a range."""
        if self._roots:
            return None
        solutions, complete = solutions_of(self.request)
        if not complete or any(wide_poles(y) for x in solutions for y in x.values.values()):
            return None
        counts = sorted({len(self._absent(x)) for x in solutions})
        return self._fullest([x for x in solutions if len(self._absent(x)) == n] for n in counts)

    def _unsolved(self, absent: Iterable[str]) -> Iterator[Solution]:
        pins = {**self.request.at, **dict.fromkeys(absent, sp.S.Zero)}
        with without_poles():
            solution = unsolved(dataclasses.replace(self.request, at=pins), self.region)
            equations = (*self._roots.values(), *solution.equations)
            yield dataclasses.replace(solution, equations=equations)

    @functools.cached_property
    def implicit(self) -> list[Branch]:
        """With the states left as the unknowns of the model's own equations."""
        others = [x for x in self.request.populations if self.at and x not in self.at]
        levels = (
            [x for absent in itertools.combinations(others, count) for x in self._unsolved(absent)]
            for count in range(len(others) + 1)
        )
        return self._fullest(levels)

    @functools.cached_property
    def kinked(self) -> list[tuple[Kinked, Branch]]:
        """The equilibria that sit on a kink over a whole range of the parameters."""
        found = []
        for kinked in kinked_equilibria(self.request) if not self._roots else ():
            for branch in self._branches([kinked.solution]):
                fuller = (x for x in self.branches if len(x.pinned) < len(branch.pinned))
                is_fullest = all_of(*(negation(x.exists(x.feasible)) for x in fuller))
                found.append((kinked, dataclasses.replace(branch, is_fullest=is_fullest)))
        return found

    @property
    def branches(self) -> list[Branch]:
        return self.implicit if self._closed_forms is None else self._closed_forms

    @functools.cached_property
    def can_be_stable(self) -> list[Branch]:
        """Of several branches, one that is proved never to be stable is left out."""
        found = [x for x in self.branches if x.stable != FALSE]
        return [x for x in found if len(found) == 1 or not x.is_never_stable(self.bounds)]

    @functools.cached_property
    def may_miss_one(self) -> Statement:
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
        return any_of(*(x for x in poles if not is_empty(all_of(self.bounds, x))))


equilibria_of = functools.lru_cache(maxsize=32)(
    lambda model, given, at, signed: Equilibria(model, dict(given), dict(at), signed)
)
