"""Every equilibrium that a claim can speak of, as a list of branches."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping

import sympy as sp

from ..analysis.domains import domain_with
from ..model.formulas.arithmetic import substitute
from ..model.formulas.balls import Fault
from ..model.formulas.printing import as_text
from ..model.model import Model
from ..symbolic.algebra.radicals import has_deep_roots, polynomial_of
from ..symbolic.algebra.thin_sets import may_vanish_widely, wide_poles
from ..symbolic.decisions.solver import is_empty
from ..symbolic.decisions.statements import (
    FALSE,
    TRUE,
    Statement,
    all_of,
    any_of,
    has_value,
    negation,
    positive,
    sign_is,
)
from ..symbolic.equilibria.elimination import Solution, without_poles
from ..symbolic.equilibria.kinks import Kinked, kinked_equilibria
from ..symbolic.equilibria.solutions import (
    Request,
    linearised,
    solutions_and_lines,
    solutions_of,
    unsolved,
)
from ..symbolic.equilibria.symbols import parameter_region, plain_slope, starred
from ..symbolic.structure.process import process_of
from .branches import Branch, Substitutions
from .points import Space
from .signs import signed_states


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
    sections = model.sections
    names = {x.name for x in given}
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
        early = _in_parameters(model, given)  # put in before the derivation, unlike the rest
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
        # A pin with nested roots is replaced by a polynomial equation, where one is equivalent.
        self._roots = {name: x for name, x in equations.items() if x is not None}
        pins = {name: x for name, x in self.at.items() if name not in self._roots}
        self.request = Request(self.model, domain, pins)

    def _as_equation(self, name: str, formula: sp.Expr) -> sp.Expr | None:
        """A polynomial whose only real root is a formula that has a value throughout."""
        if not has_deep_roots(formula):
            return None
        x = starred(self.model, name)
        polynomial = polynomial_of(formula, x, self.region)
        if polynomial is None:
            return None
        other = sp.Symbol("another root")
        has_two_roots = all_of(
            sign_is(polynomial, 0), sign_is(polynomial.xreplace({x: other}), 0), positive(x - other)
        )
        doubts = any_of(has_two_roots, negation(has_value(formula)))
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
        """The populations that are zero on it. Only `at` allows any."""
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
        # A line is never stable, but with `at` a claim speaks of unstable equilibria too.
        solve = solutions_and_lines if self.at else solutions_of
        solutions, complete = solve(self.request)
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
        if self._roots:
            return []
        found = []
        for kinked in kinked_equilibria(self.request):
            for branch in self._branches([kinked.solution]):
                fuller = (x for x in self.branches if len(x.pinned) < len(branch.pinned))
                is_fullest = all_of(*(negation(x.exists(x.feasible)) for x in fuller))
                found.append((kinked, dataclasses.replace(branch, is_fullest=is_fullest)))
        return found

    @property
    def branches(self) -> list[Branch]:
        """In closed form where those are complete, and else implicit."""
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
        if self.model.functions or self._closed_forms is None:
            return FALSE
        poles = []
        for branch in self._closed_forms:
            values = [x for x in branch.solution.values.values() if not x.has(*branch.unknowns)]
            has_pole = any_of(*(sign_is(x, Fault.POLE) for x in values))
            diverges = any_of(
                *(
                    all_of(sign_is(top, 1, -1), sign_is(bottom, 0))
                    for top, bottom in map(sp.fraction, values)
                )
            )
            poles.append(all_of(has_pole, negation(diverges)))
        return any_of(*(x for x in poles if not is_empty(all_of(self.bounds, x))))


@functools.lru_cache(maxsize=32)
def equilibria_of(
    model: Model,
    given: tuple[tuple[sp.Symbol, sp.Expr], ...],
    at: tuple[tuple[str, sp.Expr], ...],
    signed: frozenset[str],
) -> Equilibria:
    """Shared between claims. The mappings come as pairs, so that they can be hashed."""
    return Equilibria(model, dict(given), dict(at), signed)
