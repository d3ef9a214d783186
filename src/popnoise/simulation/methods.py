"""The methods of simulation, and what each can do."""

from dataclasses import dataclass

from ..codegen.lowering import equations_of
from ..errors import PopnoiseError, unknown
from ..model.model import Model
from ..symbolic.structure.support import require_support


@dataclass(frozen=True)
class Method:
    """`step_fraction` is the default step over the shortest time scale, if steps are fixed."""

    step_fraction: float | None = None
    whole_steps: bool = False  # time moves in steps of 1
    integer_counts: bool = False
    order: int = 1  # of its error without noise
    counts_events: bool = False
    demographic_noise: bool = False
    with_given_step: str | None = None  # the default in its place when the call gives dt


METHODS = {
    "adaptive": Method(with_given_step="rk4"),
    "rk4": Method(step_fraction=0.02, order=4),
    "heun": Method(step_fraction=0.05, order=2),
    "euler": Method(step_fraction=0.005),
    "iterate": Method(whole_steps=True),
    "exact": Method(integer_counts=True, counts_events=True, demographic_noise=True),
    "ode": Method(),
    "langevin": Method(step_fraction=0.01, demographic_noise=True),
    "tau_leap": Method(step_fraction=0.01, integer_counts=True, demographic_noise=True),
    "random_sequential": Method(whole_steps=True),
}


def method_of(model: Model, name: str) -> Method:
    """Rate equations with a random driver take Heun's steps."""
    return METHODS["heun" if name == "ode" and model.ou_drivers else name]


def methods_for(model: Model) -> list[str]:
    """The default comes first."""
    return list(equations_of(model).solvers)


def chosen_method(model: Model, name: str | None, dt: float | None = None) -> str:
    methods = methods_for(model)
    if name is None:
        default = methods[0]
        if dt is None:
            return default
        return METHODS[default].with_given_step or default
    if name not in methods:
        if isinstance(name, str) and name in METHODS:
            require_support(model, name, f"choose from {', '.join(methods)}")
        raise PopnoiseError("for this model: " + unknown("method", name, methods))
    return name


def has_noise(model: Model, name: str) -> bool:
    dynamics = model.dynamics
    if model.random_drivers or dynamics.draws or METHODS[name].demographic_noise:
        return True
    return any(x != 0 for k in range(len(model.states)) for x in dynamics.noise_on(k))
