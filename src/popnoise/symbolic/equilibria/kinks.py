"""Equilibria that sit on a kink or a jump of the rates, where there is no linearisation."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import sympy as sp

from ...model.formulas import functions as real
from ...model.formulas.arithmetic import substitute
from ...model.formulas.calculus import jacobian
from ...model.formulas.printing import as_text
from ...model.model import Model
from ..algebra.atoms import Algebra
from ..algebra.thin_sets import KINKS, guard_of, sides_of, wide_edges
from ..structure.process import process_of
from .elimination import Solution, without_poles
from .linearisation import Linearisation
from .solutions import Request, solutions_of
from .symbols import in_stars, parameter_region

_TWO_SIDED_KINKS = (real.Abs, real.Min, real.Max, *real.COMPARISONS)


@dataclass(frozen=True)
class Kinked:
    """An equilibrium that sits on the `kink` for a whole range of the parameters.

    It does so where one of `edges` is zero; by default, wherever it exists.
    """

    kink: sp.Expr
    solution: Solution
    edges: tuple[sp.Expr, ...] = (sp.S.Zero,)

    def __str__(self) -> str:
        return f"an equilibrium sits on the kink of {as_text(self.kink)}, and has no linearisation"


def _value_on(kink: sp.Expr) -> sp.Expr:
    """Its value where its guard is exactly zero."""
    if isinstance(kink, real.Abs | real.Less):
        return sp.S.Zero
    return sp.S.One if isinstance(kink, real.COMPARISONS) else kink.args[0]


def _sides_within_domain(request: Request, kink: sp.Expr) -> tuple[sp.Expr, ...]:
    """max(0, N) has only one side, if N is a population."""
    pairs = zip(request.model.states, request.domain.signed, strict=True)
    populations = (sp.Symbol(name) for name, signed in pairs if not signed)
    guard = guard_of(kink)
    sign = parameter_region(request.model).where(*populations).algebra(guard).sign(guard)
    first, second = sides_of(kink)
    if not sign or isinstance(kink, real.Equal):
        return first, second
    is_first_above = isinstance(kink, real.Abs | real.Max)
    return (first,) if (sign > 0) == is_first_above else (second,)


def _is_smooth_after_all(request: Request, kink: sp.Expr, solution: Solution) -> bool:
    """Whether each side has the same rates and slopes at the solution, as with max(0, N - K)^2."""
    model = request.model
    process = process_of(model)

    def linearised(rates: list[sp.Expr]) -> list[sp.Expr]:
        formulas = (*rates, *jacobian(rates, process.variables))
        return [substitute(in_stars(model, x), solution.values) for x in formulas]

    with without_poles():
        used = linearised(process.drift)
        for side in _sides_within_domain(request, kink):
            own = linearised([substitute(x, {kink: side}) for x in process.drift])
            gaps = [a - b for a, b in zip(own, used, strict=True)]
            algebra = parameter_region(model).algebra(*gaps)
            if any(algebra.simplify(x.xreplace(_ties(x, algebra))) != 0 for x in gaps):
                return False
        return True
    return False


def _ties(formula: sp.Expr, algebra: Algebra) -> dict[sp.Expr, sp.Expr]:
    """The values of the kinks in it that are met exactly."""
    kinks = formula.atoms(*_TWO_SIDED_KINKS)
    return {x: _value_on(x) for x in kinks if not algebra.convert(guard_of(x))}


def kinks_of(model: Model, formulas: Iterable[sp.Expr] | None = None) -> list[sp.Expr]:
    """The kinks that move with a state or a driver, in the formulas or by default in the rates."""
    process = process_of(model)
    formulas = process.drift if formulas is None else formulas
    kinks = sp.ordered(sp.Tuple(*formulas).atoms(*_TWO_SIDED_KINKS))
    return [kink for kink in kinks if kink.has(*process.variables)]


def kinked_equilibria(request: Request) -> Iterator[Kinked]:
    """The equilibria on a kink of the rates, as far as elimination finds them in closed form."""
    model = request.model
    for kink in kinks_of(model):
        tie = {in_stars(model, kink): in_stars(model, _value_on(kink))}
        solutions, _ = solutions_of(request, tie, in_stars(model, guard_of(kink)))
        for solution in solutions:
            if not solution.equations and not _is_smooth_after_all(request, kink, solution):
                yield Kinked(kink, solution)


def _kinks_met(
    linear: Linearisation,
    solution: Solution,
    nodes: Iterable[sp.Expr],
    means: dict[sp.Expr, sp.Expr],
) -> Iterator[Kinked]:
    """Those of `nodes` on which the branch may sit over a whole range of the parameters."""

    def value_of(formula: sp.Expr) -> sp.Expr:
        return linear.existence.simplify(linear.at_equilibrium(substitute(formula, means)))

    for node in sp.ordered(nodes):
        with without_poles():
            if edges := wide_edges(node, value_of):
                yield Kinked(node, solution, tuple(edges))


def jumps_at(linear: Linearisation, solution: Solution) -> Iterator[Kinked]:
    """The staircases, such as floor(x), on whose jump this branch may stay."""
    process = linear.process
    nodes = sp.Tuple(*process.drift).atoms(*real.STAIRS, real.Where)
    return _kinks_met(linear, solution, (x for x in nodes if x.has(*process.variables)), {})


def _is_continuous_at(linear: Linearisation, formulas: sp.Tuple, step: sp.Expr) -> bool:
    """Whether the formulas have one value on both sides of a step, as (N > K)*(N - K) has."""
    with without_poles():
        sides = [[substitute(x, {step: side}) for x in formulas] for side in sides_of(step)]
        gaps = (linear.at_equilibrium(a - b) for a, b in zip(*sides, strict=True))
        return bool(sides) and all(linear.existence.simplify(gap) == 0 for gap in gaps)
    return False


def _jumps_in_noise(linear: Linearisation, solution: Solution) -> list[Kinked]:
    """Where the size of the noise jumps at the equilibrium, paths meet both sizes."""
    process = linear.process
    if linear.model.dynamics.net_rates:
        return []
    entries = sp.Tuple(*process.diffusion.values())
    steps = [x for x in entries.atoms(*real.STEPS, real.Where) if x.has(*process.variables)]
    met = list(_kinks_met(linear, solution, steps, {}))
    if len(met) == 1 and _is_continuous_at(linear, entries, met[0].kink):
        return []
    return met


def kinks_in_noise(linear: Linearisation, solution: Solution) -> Iterator[Kinked]:
    """Jumps in the size of the noise, and the kinks that a map's drivers or draws meet at their means."""
    model = linear.model
    process = linear.process
    yield from _jumps_in_noise(linear, solution)
    if not process.discrete:
        return
    noises = [*map(sp.Symbol, model.random_drivers), *process.means_of_draws]
    means = (law.moments()[0] for _, law in model.dynamics.draws)
    nodes = sp.Tuple(*model.dynamics.update, *means).atoms(*KINKS)
    noisy = (x for x in nodes if x.has(*noises))
    yield from _kinks_met(linear, solution, noisy, process.means_of_draws)
