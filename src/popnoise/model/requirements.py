"""What a model must have: values that suit its drivers and schedules, and a noise that is known."""

from typing import NamedTuple

import sympy as sp

from ..errors import PopnoiseError, quoted
from ..messages import keyword
from .model import Model
from .scope import label

POSITIVE = "positive"
NOT_NEGATIVE = "0 or more"
REAL = "a real number"


class Requirement(NamedTuple):
    """The formula in the parameters that stands at this place in the model file must be as `wanted`."""

    place: str
    formula: sp.Expr
    wanted: str


def requirements_of(model: Model) -> list[Requirement]:
    found = []
    for name, driver in model.environment.items():
        wanted = dict.fromkeys(driver.positive_keys, POSITIVE)
        wanted |= dict.fromkeys(driver.nonnegative_keys, NOT_NEGATIVE)
        for key, formula in driver.entries.items():
            found.append(
                Requirement(f"[environment] {name}: {key}", formula, wanted.get(key, REAL))
            )
    for event in model.dynamics.events:
        if event.schedule is None:
            continue
        place = f"[events] {label(event.name)}"
        if event.schedule.every is not None:
            found.append(Requirement(f"{place}: every", event.schedule.every, POSITIVE))
        found += [Requirement(f"{place}: a time", x, NOT_NEGATIVE) for x in event.schedule.at]
    return found


def require_noise(model: Model) -> None:
    if names := model.dynamics.net_rates:
        raise PopnoiseError(
            f"the reaction {quoted(names[0])} has only a net rate, as a reversible law or a changing "
            "stoichiometry gives, so its noise is unknown; give each direction a reaction of its own, or "
            "simulate with " + keyword("method", "ode")
        )
