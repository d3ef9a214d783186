"""Reading the sections that say how a model moves."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, unknown
from .events import read_events
from .formulas.calculus import jacobian
from .kinds.lattice import read_lattice
from .kinds.network import read_network
from .laws import read_laws
from .parts import Dynamics, Flow, Map
from .scope import Scope, at, table


def _by_state(sections: Mapping[str, Any], name: str, states: Sequence[str]) -> dict[str, Any]:
    with at(f"[{name}]"):
        entries = table(sections.get(name, {}))
        for state in entries:
            if state not in states:
                raise PopnoiseError(unknown("state", state, states, "add it to [initial]"))
    return entries


def _one_each(
    sections: Mapping[str, Any], name: str, states: Sequence[str], scope: Scope
) -> tuple[sp.Expr, ...]:
    entries, formulas = _by_state(sections, name, states), []
    for state in states:
        if state not in entries:
            raise PopnoiseError(f"[{name}]: the state '{state}' has no formula; add one")
        with at(f"[{name}] {state}"):
            formulas.append(scope.formula(entries[state]))
    return tuple(formulas)


def _flow(sections: Mapping[str, Any], states: Sequence[str], scope: Scope) -> Flow:
    drift = sp.Matrix(_one_each(sections, "drift", states, scope))
    columns: dict[str, sp.Matrix] = {}
    for state, entry in _by_state(sections, "diffusion", states).items():
        with at(f"[diffusion] {state}"):
            if not isinstance(entry, dict):
                raise PopnoiseError(f'name the Wiener process, as in {state} = {{ w1 = "..." }}')
            for wiener, coefficient in entry.items():
                column = columns.setdefault(wiener, sp.zeros(len(states), 1))
                column[states.index(state)] = scope.formula(coefficient)
    calculus = sections.get("calculus", "ito")
    if calculus == "stratonovich":
        for column in columns.values():
            drift += jacobian(list(column), [sp.Symbol(state) for state in states]) * column / 2
    elif calculus not in ("ito", "itô"):
        raise PopnoiseError(unknown("calculus", calculus, ["ito", "stratonovich"]))
    noise = sp.Matrix.hstack(sp.zeros(len(states), 0), *columns.values())
    events = read_events(sections, states, list(map(sp.Symbol, states)), scope)
    return Flow(tuple(drift), sp.ImmutableMatrix(noise), events)


def _map(sections: Mapping[str, Any], states: Sequence[str], scope: Scope) -> Map:
    draws = read_laws("draw", sections.get("draw", {}), scope)
    events = read_events(sections, states, [], scope, in_whole_steps=True)
    for formula in (
        x for event in events for x in (event.condition, *dict(event.assignments).values())
    ):
        if formula.has(*map(sp.Symbol, draws)):
            raise PopnoiseError("[events]: a draw is not known after its step; keep it in a state")
    return Map(_one_each(sections, "update", states, scope), events, draws=tuple(draws.items()))


_READERS: dict[str, Callable[..., Dynamics]] = {
    "drift": _flow,
    "update": _map,
    "reactions": read_network,
    "lattice": read_lattice,
}
_COMPANIONS = {
    "diffusion": ["drift"],
    "calculus": ["drift"],
    "continuous": ["reactions"],
    "events": ["reactions", "drift", "update"],
    "draw": ["update"],
    "net_rates": ["reactions"],
    "rates_as_written": ["reactions"],
    "sbml_events": ["reactions"],
}
SECTIONS = (*_READERS, *_COMPANIONS)


def read_dynamics(sections: Mapping[str, Any], states: Sequence[str], scope: Scope) -> Dynamics:
    given = [name for name in _READERS if name in sections]
    if not given:
        choices = " or ".join(f"[{name}]" for name in _READERS)
        raise PopnoiseError(f"the section with the dynamics is missing; add {choices}")
    if len(given) > 1:
        raise PopnoiseError(f"[{given[0]}] and [{given[1]}] are two kinds of dynamics; keep one")
    for name, needed in _COMPANIONS.items():
        if name in sections and given[0] not in needed:
            raise PopnoiseError(
                f"'{name}' goes with [{'] or ['.join(needed)}], not [{given[0]}]; remove it"
            )
    return _READERS[given[0]](sections, states, scope)
