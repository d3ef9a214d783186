"""Equilibria that sit on a kink or a jump of the rates, where there is no linearisation."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from ..model import functions as real
from ..model.arithmetic import substitute
from ..model.calculus import jacobian
from ..model.model import Model
from ..model.printing import as_text
from .algebra import Algebra
from .equilibrium import Solution, without_poles
from .linearisation import Linearisation, in_stars, parameter_region
from .process import process_of
from .solutions import Request, solutions_of
from .thin_sets import sides_of

_KINKS = (real.Abs, real.Min, real.Max, *real.COMPARISONS)


@dataclass(frozen=True)
class Kinked:
    """An equilibrium that sits on the `kink` for a whole range of the parameters."""

    kink: sp.Expr
    solution: Solution

    def __str__(self) -> str:
        return f"an equilibrium sits on the kink of {as_text(self.kink)}, and has no linearisation"


def guard_of(kink: sp.Expr) -> sp.Expr:
    """Zero on the kink."""
    return kink.args[0] if isinstance(kink, real.Abs) else kink.args[0] - kink.args[1]


def _value_on(kink: sp.Expr) -> sp.Expr:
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
    """Each side has the same rates and slopes there, as with max(0, N - K)^2."""
    model, process = request.model, process_of(request.model)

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
    kinks = formula.atoms(*_KINKS)
    return {x: _value_on(x) for x in kinks if not algebra.convert(guard_of(x))}


def kinks_of(model: Model) -> list[sp.Expr]:
    """Those of its rates that move with a state or a driver."""
    process = process_of(model)
    kinks = sp.ordered(sp.Tuple(*process.drift).atoms(*_KINKS))
    return [kink for kink in kinks if kink.has(*process.variables)]


def kinked_equilibria(request: Request) -> Iterator[Kinked]:
    """Those that elimination finds in closed form."""
    model = request.model
    for kink in kinks_of(model):
        tie = {in_stars(model, kink): in_stars(model, _value_on(kink))}
        for solution in solutions_of(request, tie, in_stars(model, guard_of(kink)))[0]:
            if not solution.equations and not _is_smooth_after_all(request, kink, solution):
                yield Kinked(kink, solution)


def stairs_at(linear: Linearisation, solution: Solution) -> Iterator[Kinked]:
    """The staircases, such as floor(x), on whose jump this branch stays."""
    process = linear.process
    for stair in sp.ordered(sp.Tuple(*process.drift).atoms(real.floor, real.ceiling, real.Mod)):
        steps = stair.args[0] / stair.args[1] if isinstance(stair, real.Mod) else stair.args[0]
        if stair.has(*process.variables):
            with without_poles():
                if linear.existence.simplify(linear.at_equilibrium(steps)).is_Integer:
                    yield Kinked(stair, solution)
