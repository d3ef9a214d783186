"""A model's equations as lines of text, for the top of its module."""

from collections.abc import Iterator, Mapping

import sympy as sp

from ...model.formulas.printing import as_text
from ...model.model import Model
from .definitions import Definitions

_MOST_EQUATIONS = 40  # a larger model is read from its code


def _events(model: Model) -> Iterator[tuple[str, sp.Expr]]:
    for event in model.dynamics.events:
        if event.schedule is None:
            yield "when", event.condition
        else:
            for time in event.schedule.at:
                yield "at t =", time
            if event.schedule.every is not None:
                yield "and then every", event.schedule.every
        for state, value in event.assignments:
            yield f"    {model.states[state]} becomes", value


def _follows(name: str, kind: str, entries: Mapping[str, sp.Expr]) -> str:
    arguments = ", ".join(f"{key} = {as_text(formula)}" for key, formula in entries.items())
    return f"{name} follows {kind}({arguments})"


def displayed(model: Model) -> list[str]:
    rows = [*model.dynamics.described(model.states), *_events(model)]
    if len(rows) + len(model.definitions) > _MOST_EQUATIONS:
        return []
    definitions = Definitions(model.definitions)
    rows = [(lead, definitions.named(formula)) for lead, formula in rows]
    for (name,), formula in definitions.needed([formula for _, formula in rows]):
        rows.append((f"{name} =", formula))
    lines = [f"{lead} {as_text(formula)}" for lead, formula in rows]
    for name, law in (*model.dynamics.draws, *model.observations.items()):
        lines.append(_follows(name, law.kind, law.entries))
    for name, driver in model.environment.items():
        lines.append(_follows(name, driver.kind, driver.entries))
    return lines
