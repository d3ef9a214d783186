"""Reading how a model is counted."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, unknown
from .formulas.parser import normal_name
from .laws import Law, read_laws
from .parts import Driver, Dynamics, Flow, Lattice, Map, Network, Normal
from .scope import Scope, at, number


def read_observations(
    entries: Any, dynamics: Dynamics, environment: Mapping[str, Driver], scope: Scope
) -> dict[str, Law]:
    own = Scope()
    own.sections = dict(scope.sections)  # their names are taken, but stand for nothing in formulas
    laws = read_laws("observe", own.declare("observe", entries), scope)
    if laws and isinstance(dynamics, Lattice):
        raise PopnoiseError("a lattice takes no [observe]; remove it")
    for name, law in laws.items():
        for driver in (x for x, kind in environment.items() if isinstance(kind, Normal)):
            if sp.Tuple(*law.arguments).has(sp.Symbol(driver)):
                raise PopnoiseError(
                    f"[observe] {name}: '{driver}' is drawn within a step; keep it in a state"
                )
    return laws


def _is_sum(k: int, x: sp.Symbol, dynamics: Dynamics) -> bool:
    """Whether nothing depends on it, not even what is added to it."""
    events = getattr(dynamics, "events", ())
    added = [y - x if j == k else y for event in events for j, y in event.assignments]
    if isinstance(dynamics, Map):
        added += [y - x if j == k else y for j, y in enumerate(dynamics.update)]
        added += [
            *(y for _, law in dynamics.draws for y in law.arguments),
            *(y.condition for y in events),
        ]
    elif isinstance(dynamics, Flow | Network):
        added += dynamics.formulas()
    needed = any(
        j == k for reaction in getattr(dynamics, "reactions", ()) for j, _ in reaction.reactants
    )
    return not (needed or isinstance(dynamics, Lattice) or any(y.has(x) for y in added))


def _window(entry: Any, dynamics: Dynamics) -> float:
    window = number(entry)
    if window <= 0:
        raise PopnoiseError(f"the window is {window:g}; give a positive length of time")
    if isinstance(dynamics, Map) and not window.is_integer():
        raise PopnoiseError(f"the window is {window:g}, but a map moves in whole steps; round it")
    return window


def read_reset(
    entries: Any, states: Sequence[str], dynamics: Dynamics
) -> tuple[tuple[str, ...], dict[str, float]]:
    """The sums, and the window of each if they have any."""
    if not isinstance(entries, list | dict):
        raise PopnoiseError(
            'reset: give a list of states, as in reset = ["H"], or a window for each, as in '
            "reset = { H = 7 }"
        )
    names = tuple(dict.fromkeys(normal_name(str(name)) for name in entries))
    for name in names:
        if name not in states:
            raise PopnoiseError("reset: " + unknown("state", name, states))
        if not _is_sum(states.index(name), sp.Symbol(name), dynamics):
            raise PopnoiseError(
                f"reset: '{name}' is not a plain sum, as in H + c; add to it only, and let "
                f"nothing else use it"
            )
    windows = {}
    if isinstance(entries, dict):
        for name, entry in entries.items():
            with at(f"reset: {name}"):
                windows[name] = _window(entry, dynamics)
    return names, windows
