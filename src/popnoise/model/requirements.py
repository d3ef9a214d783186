"""What some calls ask of a model."""

from ..errors import PopnoiseError, quoted
from .model import Model
from .parts import Lattice


def require_concrete(model: Model) -> None:
    if model.functions:
        raise PopnoiseError(
            f"[functions] leaves {', '.join(model.functions)} unspecified, so the model has no "
            "numbers; give a formula in [define], or use derive"
        )


def require_no_events(model: Model) -> None:
    if getattr(model.dynamics, "events", ()):
        raise PopnoiseError(
            "there is no theory for a model with [events]; remove them, or use simulate"
        )


def require_equations(model: Model) -> None:
    if isinstance(model.dynamics, Lattice):
        raise PopnoiseError(
            "a lattice has no equations; write its mean field as [drift], or use simulate"
        )


def require_autonomous(model: Model) -> None:
    require_no_events(model)
    require_equations(model)
    if model.depends_on_time:
        raise PopnoiseError(
            "the model changes with the time t, so has no equilibrium; use simulate"
        )


def require_noise(model: Model) -> None:
    for name in getattr(model.dynamics, "net_rates", ()):
        raise PopnoiseError(
            f"the reaction {quoted(name)} has only a net rate, as a reversible law or a changing "
            "stoichiometry gives, so its noise is unknown; give each direction a reaction of its own, or "
            'simulate with method="ode"'
        )


def require_no_draws(model: Model) -> None:
    if getattr(model.dynamics, "draws", ()):
        raise PopnoiseError(
            '[draw] enters the theory by its mean and variance alone; use "lna", or simulate'
        )
