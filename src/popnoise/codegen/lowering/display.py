"""A model's equations as lines of text, for the top of its module."""

from collections.abc import Iterator

import sympy as sp

from ...model.formulas.printing import as_text
from ...model.laws import KEYS
from ...model.model import Model
from ...model.parts import DRIVERS, Flow, Lattice, Map, Network
from .definitions import Definitions

_MOST_EQUATIONS = 40  # a larger model is read from its code


def _side(model: Model, counts: dict[int, sp.Expr]) -> str:
    terms = (f"{n} " * (n != 1) + model.states[k] for k, n in sorted(counts.items()) if n)
    return " + ".join(terms) or "nothing"


def _dynamics(model: Model) -> Iterator[tuple[str, sp.Expr]]:
    dynamics, states = model.dynamics, model.states
    if isinstance(dynamics, Flow):
        for k, (name, drift) in enumerate(zip(states, dynamics.drift, strict=True)):
            yield f"d{name}/dt =", drift
            for source, entry in enumerate(dynamics.noise[k, :], 1):
                yield from [(f"    plus white noise {source} times", entry)] * (entry != 0)
    elif isinstance(dynamics, Map):
        yield from ((f"{x}(t + 1) =", f) for x, f in zip(states, dynamics.update, strict=True))
    elif isinstance(dynamics, Network):
        for reaction in dynamics.reactions:
            left = dict(reaction.reactants)
            right = left | {k: left.get(k, 0) + n for k, n in reaction.changes}
            yield f"{_side(model, left)} -> {_side(model, right)} at the rate", reaction.propensity
        yield from ((f"d{states[k]}/dt =", rate) for k, rate in dynamics.continuous)
    for event in getattr(dynamics, "events", ()):
        if event.schedule is None:
            yield "when", event.condition
        else:
            yield from (("at t =", time) for time in event.schedule.at)
            if event.schedule.every is not None:
                yield "and then every", event.schedule.every
        yield from ((f"    {states[k]} becomes", x) for k, x in event.assignments)


def displayed(model: Model) -> list[str]:
    rows = list(_dynamics(model))
    if isinstance(model.dynamics, Lattice) or len(rows) + len(model.definitions) > _MOST_EQUATIONS:
        return []
    definitions = Definitions(model.definitions)
    rows = [(lead, definitions.named(formula)) for lead, formula in rows]
    rows += [(f"{x.targets[0]} =", x.formula) for x in definitions.needed([f for _, f in rows])]
    lines = [f"{lead} {as_text(formula)}" for lead, formula in rows]
    for name, own in (*getattr(model.dynamics, "draws", ()), *model.observations.items()):
        arguments = ", ".join(
            f"{key} = {as_text(x)}" for key, x in zip(KEYS[own.kind], own.arguments, strict=True)
        )
        lines.append(f"{name} follows {own.kind}({arguments})")
    kinds = {kind: name for name, kind in DRIVERS.items()}
    for name, driver in model.environment.items():
        law = ", ".join(f"{key} = {as_text(x)}" for key, x in vars(driver).items())
        lines.append(f"{name} follows {kinds[type(driver)]}({law})")
    return lines
