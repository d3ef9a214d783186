"""Closed forms, led by the equilibrium that the model's own numbers give."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from ..errors import PopnoiseError
from ..model.model import Model
from ..model.values import resolve
from ..stages import stage
from ..symbolic.equilibria.branches import branches_of
from ..symbolic.equilibria.solutions import Request
from ..symbolic.forms import BUDGET, Forms, timed
from ..symbolic.structure.support import require_support
from .domains import domain_of
from .equilibrium import Equilibrium, all_equilibria, chosen_rows
from .fluctuations import require_propensities
from .system import System

_SAME_STATE = 1e-9  # relative


def example_of(model: Model, at: Mapping[str, sp.Expr]) -> dict[str, float]:
    """The equilibrium at the model's own values. With `at`, it is empty if there is no such one."""
    system = System(model, resolve(model))
    numbers = system.values.of(at.values())[:, 0]
    wanted = {model.states.index(name): float(x) for name, x in zip(at, numbers, strict=True)}
    found = all_equilibria(system, with_zeros=bool(at))
    try:
        chosen = Equilibrium.among(found, chosen_rows(system, found, wanted), np.zeros(1, int))
        if not np.allclose(chosen.states[0, list(wanted)], numbers, rtol=_SAME_STATE, atol=0):
            return {}
        if chosen.stable[0] and not model.dynamics.net_rates:
            require_propensities(system, chosen.states, chosen.points)
    except PopnoiseError:
        if at:
            return {}
        raise
    return dict(zip(model.states, chosen.states[0].tolist(), strict=True))


@stage("solving for the equilibrium")
def closed_forms(
    model: Model,
    budget: float = BUDGET,
    explicit: bool = True,
    at: Mapping[str, sp.Expr] | None = None,
) -> Forms:
    require_support(model, "derive")
    at = at or {}
    domain = domain_of(model)
    example = {} if model.functions else example_of(model, at)
    request = Request(model, domain, at, example)
    return Forms(timed(model, budget, lambda: branches_of(request, explicit, budget)), budget)
