"""Closed forms, led by the equilibrium that the model's own numbers give."""

from collections.abc import Mapping
from contextlib import suppress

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


def example_of(model: Model, at: Mapping[str, sp.Expr]) -> dict[str, float]:
    """With `at`, it is empty if the model's own values have no such equilibrium."""
    system = System(model, resolve(model))
    numbers = system.values.of(at.values())[:, 0]
    wanted = {model.states.index(name): float(x) for name, x in zip(at, numbers, strict=True)}
    found = all_equilibria(system, with_zeros=bool(at))
    with suppress(*[PopnoiseError] * bool(at)):
        chosen = Equilibrium.among(found, chosen_rows(system, found, wanted), np.zeros(1, int))
        if np.allclose(chosen.states[0, list(wanted)], numbers, rtol=1e-9, atol=0):
            if chosen.stable[0] and not model.dynamics.net_rates:
                require_propensities(system, chosen.states, chosen.points)
            return dict(zip(model.states, chosen.states[0].tolist(), strict=True))
    return {}


@stage("solving for the equilibrium")
def closed_forms(
    model: Model,
    budget: float = BUDGET,
    explicit: bool = True,
    at: Mapping[str, sp.Expr] | None = None,
) -> Forms:
    require_support(model, "derive")
    request = Request(
        model, domain_of(model), at or {}, {} if model.functions else example_of(model, at or {})
    )
    return Forms(timed(model, budget, lambda: branches_of(request, explicit, budget)), budget)
