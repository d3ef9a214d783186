"""A reaction network, described to the kernels."""

from typing import Any

import sympy as sp

from ..model.functions import TIME, Abs
from ..model.parts import Network, Reaction
from ..symbolic.networks import unmet_needs
from .description import Description, Simulator
from .python import listing

# With more reactions, recomputing them all at each event costs more than lanes save.
_MOST_ON_LANES = 64
snapped = sp.Function("snapped")


def _without_rounding_signs(propensity: sp.Expr, counts: list[sp.Symbol]) -> sp.Expr:
    """1 - N/K must be 0 at N = K, not a tiny number of either sign."""
    factors = []
    for factor in sp.Mul.make_args(propensity):
        terms = [term.as_coeff_Mul() for term in factor.args] if factor.is_Add else []
        exact = all(weight.is_Integer and (rest == 1 or rest in counts) for weight, rest in terms)
        if not exact and any(weight < 0 for weight, _ in terms):
            factor = snapped(
                factor, sp.Add(*(Abs(weight * rest) for weight, rest in terms if weight > 0))
            )
        factors.append(factor)
    return sp.Mul(*factors)


def _needs(reaction: Reaction, states: list[sp.Symbol]) -> dict[int, Any]:
    """A quotient may be 0/0 where the reactants are gone, so there they are always checked."""
    plain = reaction.propensity.is_polynomial(*states)
    return {
        k: _plain(n) for k, n in (unmet_needs(reaction, states) if plain else reaction.reactants)
    }


def _plain(number: sp.Rational) -> float:
    return int(number) if number.is_Integer else float(number)


def _add_events(description: Description, network: Network) -> list[sp.Expr]:
    """Returns their conditions, as the kernels see them."""
    if not network.events:
        return []
    conditions = [event.condition for event in network.events]
    before = [0 if event.at_start else event.condition for event in network.events]
    effects = [dict(event.assignments) for event in network.events]
    description.facts["events"] = len(conditions)
    description.add_formulas("triggers", "The condition of each event.", conditions)
    description.add_formulas(
        "seen_before", "The conditions, as taken to be before t = 0.", before, hold=False
    )
    description.add_formulas(
        "effects", "What each event sets, by the number of the state.", effects, hold=False
    )
    return description.switches.all_held(conditions)


def describe_network(description: Description, network: Network) -> Simulator:
    model, reactions = description.model, network.reactions
    states = [sp.Symbol(name) for name in model.states]
    counts = [states[k] for k in network.counted]
    held = description.switches.all_held(reaction.propensity for reaction in reactions)
    rates = [_without_rounding_signs(rate, counts) for rate in held]
    description.facts |= {
        "changes": tuple({k: _plain(n) for k, n in reaction.changes} for reaction in reactions),
        "needs": tuple(_needs(reaction, states) for reaction in reactions),
        "moving": tuple(k for k, _ in network.continuous),
    }
    description.add_formulas("propensities", "The rate of each reaction.", rates, hold=False)
    if network.continuous:
        doc = "The rate of change of each state in `moving`."
        description.add_formulas("continuous", doc, [rate for _, rate in network.continuous])
    conditions = _add_events(description, network)
    switched = description.add_switches()
    exact, kernels = "_Gillespie", ["jumps"]
    if network.continuous or any(formula.has(TIME) for formula in (*rates, *conditions)):
        exact, kernels = "_VaryingGillespie", ["hazards"]
    elif len(reactions) > _MOST_ON_LANES and not (switched or conditions or model.ou_drivers):
        exact, kernels = "_SparseGillespie", ["sparse"]
        used = (
            sorted(k for k, x in enumerate(states) if x in symbols)
            for symbols in (rate.free_symbols for rate in rates)
        )
        description.facts["uses"] = tuple(map(tuple, used))
        body = listing("return", [f"lambda: {description.plainly(rate)}" for rate in rates])
        description.add(
            "each_propensity", "The same rates, one at a time.", body, "t", "_variables"
        )
    ode = "_DrivenRates" if model.ou_drivers else "_Rates"
    methods = {"exact": exact, "ode": ode, "langevin": "_Langevin", "tau_leap": "_TauLeap"}
    return description.finish(switched, methods, *kernels, "large_counts", "loops")
