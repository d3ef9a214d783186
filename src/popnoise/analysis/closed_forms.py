"""Closed forms for the equilibrium that the model's own numbers lead to."""

from ..model.model import Model
from ..model.values import resolve
from ..symbolic.forms import BUDGET, Forms
from .equilibrium import find_equilibrium
from .system import system_of


def closed_forms(model: Model, budget: float = BUDGET, explicit: bool = True) -> Forms:
    example = {}
    if not model.functions:
        states = find_equilibrium(system_of(model, resolve(model))).states[0]
        example = dict(zip(model.states, states.tolist(), strict=True))
    return Forms(model, example, budget, explicit)
