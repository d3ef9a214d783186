"""The solutions of a model's equilibrium equations, with positive populations or some states pinned."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from ...errors import NoValueError, PopnoiseError
from ...model.formulas.arithmetic import substitute
from ...model.formulas.printing import as_text
from ...model.model import Model
from ..algebra.region import Domain, Region
from ..algebra.thin_sets import may_vanish_widely
from ..structure.process import process_of
from .elimination import Elimination, Solution, without_poles
from .linearisation import Linearisation
from .symbols import in_stars, parameter_region, starred


@dataclass(frozen=True)
class Request:
    """`at` pins some states to formulas. `example` has the states wanted at the model's own values."""

    model: Model
    domain: Domain
    at: Mapping[str, sp.Expr] = dataclasses.field(default_factory=dict)
    example: Mapping[str, float] = dataclasses.field(default_factory=dict)

    @property
    def populations(self) -> list[str]:
        """The states that cannot be negative and are not pinned."""
        pairs = zip(self.model.states, self.domain.signed, strict=True)
        return [name for name, signed in pairs if not signed and name not in self.at]

    @property
    def pins(self) -> dict[sp.Symbol, sp.Expr]:
        return {starred(self.model, name): value for name, value in self.at.items()}

    def with_example(self, region: Region) -> Region:
        """The region, with the example's states added to its typical point."""
        stars = {starred(self.model, name).name: x for name, x in self.example.items()}
        return dataclasses.replace(region, example={**region.example, **stars})

    def equations(self) -> list[sp.Expr]:
        formulas = process_of(self.model).balance(list(self.model.initial.values()))
        return [in_stars(self.model, formula) for formula in formulas]

    def is_isolated(self, solution: Solution) -> bool:
        """False for a line of equilibria, along which some state is free."""
        determined = len(solution.equations) + len(solution.values)
        return bool(self.model.functions) or determined >= len(self.model.states)

    def absent(self, solution: Solution) -> frozenset[str]:
        """The populations that are zero in a solution, without being pinned."""
        values = solution.values
        return frozenset(x for x in self.populations if values.get(starred(self.model, x)) == 0)


def _eliminated(request: Request, equations: Sequence[sp.Expr]) -> tuple[list[Solution], bool]:
    """The solutions, and whether no branch was given up."""
    model = request.model
    pins = request.pins
    states = [starred(model, name) for name in model.states if name not in request.at]
    positive = [] if pins else [starred(model, name) for name in request.populations]
    inside = request.with_example(parameter_region(model)).where(*positive)
    elimination = Elimination([starred(model, name) for name in model.functions], states, inside)
    found = [
        dataclasses.replace(x, values=pins | x.values)
        for x in elimination.solutions([substitute(equation, pins) for equation in equations])
        if all(map(may_vanish_widely, x.constraints))
    ]
    return found, elimination.complete


def _may_hide_a_zero(request: Request, solution: Solution, name: str) -> bool:
    """Elimination finds a zero of a population only where that is a factor of an equation."""
    star = starred(request.model, name)
    powers = sp.Tuple(*request.equations()).atoms(sp.Pow)
    is_under_power = any(x.base.has(star) and not x.exp.is_Integer for x in powers)
    return solution.values.get(star) != 0 and (is_under_power or star not in solution.values)


def solutions_of(
    request: Request, ties: Mapping[sp.Expr, sp.Expr] = {}, *more: sp.Expr
) -> tuple[list[Solution], bool]:
    """The isolated ones among `solutions_and_lines`."""
    found, complete = solutions_and_lines(request, ties, *more)
    return [x for x in found if request.is_isolated(x)], complete


def solutions_and_lines(
    request: Request, ties: Mapping[sp.Expr, sp.Expr] = {}, *more: sp.Expr
) -> tuple[list[Solution], bool]:
    """The solutions with positive populations, or with `at` all; and whether none was given up.

    Those that exist only on a thin set of parameters are left out. `ties` replace parts of the
    equations, and `more` must vanish too.
    """
    equations = [*(x.xreplace(ties) for x in request.equations()), *more]
    found, complete = _eliminated(request, equations)
    if not request.at or request.model.functions:
        return found, complete
    tried = {frozenset[str]()}
    for solution in found:  # the list grows as it is read
        for name in request.populations:
            if not _may_hide_a_zero(request, solution, name):
                continue
            absent = request.absent(solution) | {name}
            if absent in tried:
                continue
            tried.add(absent)
            face = dataclasses.replace(
                request, at={**request.at, **dict.fromkeys(absent, sp.S.Zero)}
            )
            with without_poles():
                others, whole = _eliminated(face, equations)
                found += [x for x in others if x not in found]
                complete &= whole
    return found, complete


def unsolved(request: Request, region: Region) -> Solution:
    """With nothing solved but the pins, and the states that the example has at zero."""
    model = request.model
    pins = request.pins
    if request.at:
        pins |= {starred(model, name): sp.S.Zero for name, x in request.example.items() if x == 0}
    equations = [substitute(x, pins) for x in request.equations()]
    stars = (starred(model, name) for name in request.populations)
    algebra = region.where(*(x for x in stars if x not in pins)).algebra(*equations)
    return Solution(pins, tuple(x for x in map(algebra.simplify, equations) if x != 0))


def _may_be_equilibrium(request: Request, solution: Solution) -> bool:
    """False if an equation has no value there, or a population is plainly negative."""
    with without_poles():
        residuals = [substitute(x, solution.values) for x in request.equations()]
        stars = (starred(request.model, name) for name in request.populations)
        values = [solution.values.get(star, star) for star in stars]
        algebra = parameter_region(request.model).algebra(*residuals, *values)
        for residual in residuals:
            algebra.convert(residual)  # raises at a pole
        return all(algebra.sign(x) >= 0 for x in values)
    return False


def linearised(
    request: Request, solutions: Sequence[Solution], strictly: bool = False
) -> Iterator[Linearisation]:
    """The linearisations at the solutions that can lie in the domain.

    A solution without slopes is left out, or if `strictly`, refused.
    """
    model = request.model
    for solution in solutions:
        try:
            linear = Linearisation(model, request.domain, solution, parameter_region(model))
        except (NoValueError, ZeroDivisionError):
            if strictly and _may_be_equilibrium(request, solution):
                values = ", ".join(f"{x} = {as_text(y)}" for x, y in solution.values.items())
                raise PopnoiseError(
                    f"no linearisation was found at the equilibrium {values}"
                ) from None
            continue
        if linear.can_exist:
            yield linear
