"""Reading how a model is counted."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, unknown
from .drivers import DrawnDriver, Driver
from .formulas.parser import normal_name
from .kinds.base import Dynamics
from .laws import Law, read_laws
from .scope import Scope, at, number


def read_observations(
    entries: Any, dynamics: Dynamics, environment: Mapping[str, Driver], scope: Scope
) -> dict[str, Law]:
    # Observations are declared in a copy: their names must be new, but no formula may use them.
    copy = Scope()
    copy.sections = dict(scope.sections)
    laws = read_laws("observe", copy.declare("observe", entries), scope)
    if laws and not dynamics.has_equations:
        raise PopnoiseError(f"a {dynamics.kind} takes no [observe]; remove it")
    drawn = [name for name, driver in environment.items() if isinstance(driver, DrawnDriver)]
    for name, law in laws.items():
        for driver in drawn:
            if sp.Tuple(*law.arguments).has(sp.Symbol(driver)):
                raise PopnoiseError(
                    f"[observe] {name}: '{driver}' is drawn within a step; keep it in a state"
                )
    return laws


def _window(entry: Any, dynamics: Dynamics) -> float:
    window = number(entry)
    if window <= 0:
        raise PopnoiseError(f"the window is {window:g}; give a positive length of time")
    if dynamics.in_whole_steps and not window.is_integer():
        raise PopnoiseError(
            f"the window is {window:g}, but a {dynamics.kind} moves in whole steps; round it"
        )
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
        if not dynamics.is_sum(states.index(name), sp.Symbol(name)):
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
