"""Reading events."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, quoted, unknown
from .functions import Equal
from .parts import Event
from .scope import Scope, at, table


def by_number(
    entries: Any, states: Mapping[str, int], scope: Scope
) -> tuple[tuple[int, sp.Expr], ...]:
    formulas = []
    for name, text in table(entries).items():
        if name not in states:
            raise PopnoiseError(unknown("state", name, states, "add it to [initial]"))
        with at(name):
            formulas.append((states[name], scope.formula(text)))
    return tuple(formulas)


def _event(entry: Any, states: Mapping[str, int], smooth: list[sp.Symbol], scope: Scope) -> Event:
    if not {"when", "set"} <= table(entry, ("when", "set", "at_start")).keys():
        raise PopnoiseError('write it as { when = "t >= 25", set = { X = 50 } }')
    with at("when"):
        condition = scope.formula(entry["when"])
        if any(part.has(*smooth) for part in condition.atoms(Equal)):
            raise PopnoiseError("== holds only for an instant here; write >= or <=")
    if not isinstance(at_start := entry.get("at_start", True), bool):
        raise PopnoiseError("at_start must be true or false")
    with at("set"):
        return Event(condition, by_number(entry["set"], states, scope), at_start)


def read_events(
    sections: Mapping[str, Any], names: Sequence[str], smooth: list[sp.Symbol], scope: Scope
) -> tuple[Event, ...]:
    """`smooth` are the variables that change continuously."""
    states, events = {name: k for k, name in enumerate(names)}, []
    with at("[events]"):
        for name, entry in table(sections.get("events", {})).items():
            with at(quoted(name)[1:-1]):
                events.append(_event(entry, states, smooth, scope))
    return tuple(events)
