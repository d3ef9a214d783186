"""Which parameters a fit can estimate, and within what bounds."""

import math
from collections.abc import Iterable

import sympy as sp

from ..model.model import Model
from ..symbolic.structure.process import process_of


def _linearisation(model: Model) -> sp.Tuple:
    """All that the likelihood depends on."""
    process, starts = process_of(model), list(model.initial.values())
    formulas = [*process.jacobian, *process.diffusion, *process.balance(starts)]
    return sp.Tuple(*map(process.at_means, formulas))


def influential(model: Model) -> list[str]:
    used = _linearisation(model)
    return [name for name in model.parameters if used.has(sp.Symbol(name))]


def search_bounds(model: Model, names: Iterable[str]) -> dict[str, tuple[float, float]]:
    """The sign of a noise's size cannot show, and would be reported as a tie: it is taken positive."""
    used, bounds = _linearisation(model), {name: model.bounds[name] for name in names}
    for x in map(sp.Symbol, bounds):
        if (
            bounds[x.name] == (-math.inf, math.inf)
            and used.has(x)
            and used.xreplace({x: -x}) == used
        ):
            bounds[x.name] = 0.0, math.inf
    return bounds


def in_simulation(model: Model) -> list[str]:
    """Those that paths or their observations depend on."""
    laws = (x for law in model.observations.values() for x in law.arguments)
    drivers = (x for driver in model.environment.values() for x in vars(driver).values())
    events = (x for event in model.dynamics.events for _, x in event.assignments)
    used = sp.Tuple(*model.dynamics.formulas(), *model.initial.values(), *laws, *drivers, *events)
    return [name for name in model.parameters if used.has(sp.Symbol(name))]
