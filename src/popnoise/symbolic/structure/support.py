"""What each call and method handles. Any other feature is refused by name, a new one too."""

import functools

from ...errors import PopnoiseError
from ...model.model import Model
from .features import FEATURES

_EQUATIONS = {"flow", "map", "network", "switches", "bounds", "conserved_sums", "continuous"}
_OUTPUTS = {"observations", "recorded"}  # they leave the states as they are
_NOISE = {"diffusion", "ou_drivers", "drawn_drivers", "draws"}
_FORCING = {"known_drivers", "time"}
_PATHS = {"switches", "bounds", "conserved_sums", "events", "schedules", "reset"}
_PATHS |= _OUTPUTS | _FORCING
_NOISY_FLOW = _PATHS | {"flow", "diffusion", "ou_drivers"}
_NETWORK = _PATHS | {"network", "ou_drivers", "continuous"}
_LATTICE = _FORCING | {"lattice", "recorded"}
_STATIONARY = _EQUATIONS | _NOISE | _OUTPUTS
_TRANSIENT = _STATIONARY | _FORCING | {"reset"}
_CONTINUOUS_TIME = _TRANSIENT - {"map", "drawn_drivers", "draws"}

# Of simulation, for every call that takes one.
METHODS = {
    "adaptive": _PATHS | {"flow"},
    "rk4": _PATHS | {"flow"},
    "heun": _NOISY_FLOW,
    "euler": _NOISY_FLOW,
    "iterate": _PATHS | {"map", "drawn_drivers", "draws"},
    "exact": _NETWORK | {"count_equalities"},
    "ode": _NETWORK | {"net_rates"},
    "langevin": _NETWORK,
    "tau_leap": _NETWORK,
    "random_sequential": _LATTICE,
}
# Of theory, beside the linear noise approximation.
APPROXIMATIONS = {
    "next_order": _TRANSIENT - {"draws"},
    "a closure": _CONTINUOUS_TIME,
}
_SIMULATED = set().union(*METHODS.values())
CALLS = {
    "simulate": _SIMULATED,
    "extinction": _SIMULATED - {"net_rates"},
    "likelihood": _SIMULATED - {"lattice"},
    "forecast": _SIMULATED - {"lattice"},
    "a particle fit": _SIMULATED - {"lattice"},
    "a Kalman fit": _STATIONARY,
    "moments": _TRANSIENT,
    "analyze": _STATIONARY,
    "compare": _STATIONARY,
    "equilibria": _STATIONARY | {"net_rates"},
    "bifurcations": _STATIONARY | {"net_rates"},
    "cycles": (_STATIONARY | _FORCING | {"net_rates"}) - {"draws"},
    "derive": _STATIONARY | {"net_rates", "functions"},
    "verify": _STATIONARY | {"net_rates", "functions"},
    "moment_equations": _CONTINUOUS_TIME | {"functions"},
    "generator": _CONTINUOUS_TIME | {"functions"},
    "snapshots": _LATTICE,
    "correlations": _LATTICE,
}
HANDLED = CALLS | METHODS | APPROXIMATIONS


@functools.lru_cache(maxsize=256)
def require_support(model: Model, call: str, remedy: str | None = None) -> None:
    """Refuse a model with a feature that the call does not handle. `remedy` replaces the feature's."""
    for name, feature in FEATURES.items():
        if name in HANDLED[call]:
            continue
        if finding := next(feature.find(model), None):
            who = f"the method {call}" if call in METHODS else call
            raise PopnoiseError(
                f"{finding}, which {who} does not handle; " + (remedy or feature.remedy)
            )
