"""Where states stay: within the bounds that are declared, and above zero where that is proved."""

import sys

import sympy as sp

from ...model.model import Model, limits
from ...symbolic.structure.invariance import invariance, reflecting
from .builder import Builder

_LARGEST = sys.float_info.max


def _under_roots(model: Model) -> tuple[int, ...]:
    powers = sp.Tuple(*model.dynamics.formulas()).atoms(sp.Pow)
    roots = [power for power in powers if not power.exp.is_Integer]
    factors = {factor for root in roots for factor in sp.Mul.make_args(root.base)}
    return tuple(k for k, name in enumerate(model.states) if sp.Symbol(name) in factors)


def add_bounds(builder: Builder) -> None:
    model = builder.model
    facts = builder.facts
    declared = {}
    with_minimum = []
    for name, (minimum, maximum) in model.domains.items():
        state = model.states.index(name)
        low, high = limits(minimum, maximum)
        declared[state] = max(low, -_LARGEST), min(high, _LARGEST)
        if minimum is not None:
            with_minimum.append(state)
    facts.limits = declared
    if model.dynamics.in_whole_steps:  # a map has no step that could overshoot zero
        return
    proof = invariance(model)
    facts.declared_minimum = tuple(with_minimum)
    facts.groups = proof.groups
    facts.under_roots = _under_roots(model)
    facts.reflecting = reflecting(model)
    doc = (
        "For each state: not negative if it cannot cross zero, and likewise if it cannot reach it."
    )
    builder.add_plain("at_zero", doc, proof.margins, ["#parameters"])
