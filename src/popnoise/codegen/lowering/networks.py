"""A reaction network, as the kernels see it."""

from typing import Any

import sympy as sp

from ...model.formulas.functions import TIME, Abs
from ...model.parts import Network, Reaction
from ...symbolic.structure.networks import unmet_needs
from ..ir import Equations
from .builder import Builder
from .events import add_events
from .shared import add_bounds, add_jacobian, add_windows

# With more reactions, recomputing them all at each event costs more than lanes save.
_MOST_ON_LANES = 64
_snapped = sp.Function("snapped")


def _without_rounding_signs(propensity: sp.Expr, counts: list[sp.Symbol]) -> sp.Expr:
    """1 - N/K must be 0 at N = K, not a tiny number of either sign."""
    factors = []
    for factor in sp.Mul.make_args(propensity):
        terms = [term.as_coeff_Mul() for term in factor.args] if factor.is_Add else []
        exact = all(weight.is_Integer and (rest == 1 or rest in counts) for weight, rest in terms)
        if not exact and any(weight < 0 for weight, _ in terms):
            factor = _snapped(
                factor, sp.Add(*(Abs(weight * rest) for weight, rest in terms if weight > 0))
            )
        factors.append(factor)
    return sp.Mul(*factors)


def _checked_reactants(reaction: Reaction, states: list[sp.Symbol]) -> dict[int, Any]:
    """A quotient may be 0/0 where the reactants are gone, so there they are always checked."""
    plain = reaction.propensity.is_polynomial(*states)
    return {
        k: _plain(n) for k, n in (unmet_needs(reaction, states) if plain else reaction.reactants)
    }


def _plain(number: sp.Rational) -> float:
    return int(number) if number.is_Integer else float(number)


def lower_network(builder: Builder, network: Network) -> Equations:
    model, reactions = builder.model, network.reactions
    states = [sp.Symbol(name) for name in model.states]
    counts = [states[k] for k in network.counted]
    held = builder.held([reaction.propensity for reaction in reactions])
    rates = [_without_rounding_signs(rate, counts) for rate in held]
    builder.facts |= {
        "changes": tuple({k: _plain(n) for k, n in reaction.changes} for reaction in reactions),
        "reactants": tuple(_checked_reactants(reaction, states) for reaction in reactions),
        "continuous_states": tuple(k for k, _ in network.continuous),
        "as_written": network.as_written,
    }
    builder.add("propensities", "The rate of each reaction.", rates)
    if continuous := builder.held([rate for _, rate in network.continuous]):
        builder.add("continuous", "The rate of change of each of `continuous_states`.", continuous)
    triggers = add_events(builder, network)
    add_bounds(builder)
    add_windows(builder, [*held, *continuous, *triggers])
    if not model.ou_drivers:
        add_jacobian(
            builder, [*held, *continuous], "each propensity, and then each continuous rate"
        )
    switched = builder.add_switches()
    exact, kernel = "_Gillespie", "solvers.networks.gillespie"
    if network.continuous or any(formula.has(TIME) for formula in (*rates, *triggers)):
        exact, kernel = "_VaryingGillespie", "solvers.networks.hazards"
    elif len(reactions) > _MOST_ON_LANES and not (
        switched or network.events or model.ou_drivers or model.domains
    ):
        exact, kernel = "_SparseGillespie", "solvers.networks.sparse"
    ode = "_DrivenRates" if model.ou_drivers else "_Rates"
    solvers = {"exact": exact, "ode": ode, "langevin": "_Langevin", "tau_leap": "_TauLeap"}
    return builder.finish(
        switched, solvers, kernel, "solvers.networks.large_counts", "drivers.deterministic"
    )
