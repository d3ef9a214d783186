"""Reading how a model is counted."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, unknown
from .laws import Law, read_laws
from .parser import normal_name
from .parts import Driver, Dynamics, Flow, Lattice, Map, Network, Normal
from .scope import Scope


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


def read_reset(names: Any, states: Sequence[str], dynamics: Dynamics) -> tuple[str, ...]:
    if not isinstance(names, list):
        raise PopnoiseError('reset: give a list of states, as in reset = ["H"]')
    for name in (names := list(dict.fromkeys(normal_name(str(name)) for name in names))):
        if name not in states:
            raise PopnoiseError("reset: " + unknown("state", name, states))
        if not _is_sum(states.index(name), sp.Symbol(name), dynamics):
            raise PopnoiseError(
                f"reset: '{name}' is not a plain sum, as in H + c; add to it only, and let "
                f"nothing else use it"
            )
    return tuple(names)
