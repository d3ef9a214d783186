"""From a model and its closed forms to routines, in no language."""

import math

import sympy as sp

from ...model.model import Model
from ...model.requirements import POSITIVE, REAL, requirements_of
from ..facts import Data
from ..ir import Comparison, Lowered, Routine
from ..specification import Specification, Standalone
from .display import displayed
from .evaluators import evaluator_routines
from .parts import equations_of
from .routines import routine

__all__ = ["equations_of", "lower"]

_DIGITS = 30  # enough that a number is rounded to a double only once


def _standalone_constants(model: Model, standalone: Standalone) -> dict[str, Data]:
    unbounded = (-math.inf, math.inf)
    starts = [float(sp.N(x, _DIGITS)) if x.is_number else None for x in model.initial.values()]
    return {
        "STATES": model.states,
        "PARAMETERS": dict(model.parameters),
        "BOUNDS": {name: limits for name, limits in model.bounds.items() if limits != unbounded},
        "METHODS": dict(standalone.steps),
        "#FINGERPRINT": standalone.fingerprint,
        "#INITIAL": tuple(starts),
    }


def _standalone_routines(model: Model) -> list[Routine]:
    """The initial states that are formulas, and the conditions on the parameters."""
    parameters = list(model.parameters)
    routines = [
        routine(f"#initial_{k}", f"Where {name} starts.", parameters, formula)
        for k, (name, formula) in enumerate(model.initial.items())
        if not formula.is_number
    ]
    conditions = [
        Comparison(x.formula, ">" if x.wanted == POSITIVE else ">=", 0)
        for x in requirements_of(model)
        if x.wanted != REAL and not x.formula.is_number
    ]
    if conditions:
        doc = "What the drivers and the schedules ask of the parameters."
        routines.append(routine("#requirements", doc, parameters, conditions))
        doc = "A value to evaluate under the requirements."
        routines.append(routine("#allowed", doc, parameters, sp.S.One))
    return routines


def _own_names(specification: Specification) -> list[str]:
    names = [name for evaluator in specification.evaluators for name in evaluator.arguments]
    if model := specification.model:
        names += [*model.parameters, *model.states, *model.environment, *model.definitions]
        names += [name for name, _ in model.dynamics.draws]
    return names


def lower(specification: Specification) -> Lowered:
    model = specification.model
    standalone = specification.standalone
    routines = evaluator_routines(specification)
    constants: dict[str, Data] = {}
    equations = None
    if model and specification.part:
        equations = equations_of(model, specification.part)
        constants["VARIABLES"] = equations.variables
    if model and standalone:
        constants |= _standalone_constants(model, standalone)
        routines += _standalone_routines(model)
    is_for_a_reader = bool(standalone or specification.evaluators)
    return Lowered(
        header=specification.header,
        display=displayed(model) if model and is_for_a_reader else [],
        names=_own_names(specification),
        constants=constants,
        equations=equations,
        routines=routines,
        default_method=next(iter(standalone.steps)) if standalone else None,
    )
