"""What a model must have for its equations, and for their noise, to be written down at all."""

from ..errors import PopnoiseError, quoted
from ..messages import keyword
from .model import Model
from .parts import Lattice


def require_equations(model: Model) -> None:
    if isinstance(model.dynamics, Lattice):
        raise PopnoiseError(
            "a lattice has no equations; write its mean field as [drift], or use simulate"
        )


def require_noise(model: Model) -> None:
    if names := getattr(model.dynamics, "net_rates", ()):
        raise PopnoiseError(
            f"the reaction {quoted(names[0])} has only a net rate, as a reversible law or a changing "
            "stoichiometry gives, so its noise is unknown; give each direction a reaction of its own, or "
            "simulate with " + keyword("method", "ode")
        )
