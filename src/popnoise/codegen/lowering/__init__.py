"""Stage 1: from a model and its closed forms to routines."""

import math
from typing import Any

import sympy as sp

from ...model.model import Model
from ..ir import Lowered, Routine
from ..specification import Specification, Standalone
from .display import displayed
from .evaluators import evaluator_routines
from .parts import equations_of
from .routines import routine

__all__ = ["equations_of", "lower"]


def _standalone(model: Model, standalone: Standalone) -> dict[str, Any]:
    return {
        "STATES": model.states,
        "PARAMETERS": dict(model.parameters),
        "BOUNDS": {name: x for name, x in model.bounds.items() if x != (-math.inf, math.inf)},
        "METHODS": dict(standalone.steps),
        "_FINGERPRINT": standalone.fingerprint,
    }


def _initial(model: Model) -> list[Routine]:
    """The initial states that are formulas, as functions of the parameters."""
    return [
        routine(f"_initial_{k}", f"Where {name} starts.", list(model.parameters), formula)
        for k, (name, formula) in enumerate(model.initial.items())
        if not formula.is_number
    ]


def lower(specification: Specification) -> Lowered:
    model, standalone, part = specification.model, specification.standalone, specification.part
    equations = equations_of(model, part) if model and part else None
    routines = evaluator_routines(specification)
    constants: dict[str, Any] = {"VARIABLES": equations.variables} if equations else {}
    names = [name for evaluator in specification.evaluators for name in evaluator.arguments]
    if model:
        names += [*model.parameters, *model.states, *model.environment, *model.definitions]
        names += [name for name, _ in getattr(model.dynamics, "draws", ())]
    if model and standalone:
        constants |= _standalone(model, standalone)
        starts = model.initial.values()
        constants["_INITIAL"] = tuple(float(sp.N(x, 30)) if x.is_number else None for x in starts)
        routines += _initial(model)
    return Lowered(
        specification.header,
        displayed(model) if model and (standalone or specification.evaluators) else [],
        specification.backend,
        names,
        constants,
        equations,
        routines,
        next(iter(standalone.steps)) if standalone else None,
    )
