"""A reaction network, as the kernels see it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from ...model.formulas.functions import TIME, Abs
from ...model.kinds.base import Reaction
from ...model.kinds.network import Network
from ...symbolic.structure.networks import unmet_needs
from ..facts import Counts, Numbers, Record, fact
from ..ir import ODE_DRIVER, Equations, KernelName, Solver
from .adaptive import add_jacobian, add_windows
from .bounds import add_bounds
from .builder import Builder
from .events import add_events

# With more reactions, recomputing them all at each event costs more than lanes save.
_MOST_ON_LANES = 64
_DIRECT = KernelName("solvers.networks.gillespie", "_Gillespie")
_VARYING = KernelName("solvers.networks.hazards", "_VaryingGillespie")
_SPARSE = KernelName("solvers.networks.sparse", "_SparseGillespie")
_LARGE_COUNTS = "solvers.networks.large_counts"
_snapped = sp.Function("snapped")


@dataclass
class NetworkFacts(Record):
    changes: tuple[Counts, ...] = fact("what each reaction adds to each state")
    reactants: tuple[Counts, ...] = fact(
        "reactants that need their own check, since the propensity is not 0 without them"
    )
    continuous_states: Numbers = fact("the states that have a rate of change, not reactions")
    as_written: bool = fact("whether the rate equations may take a species below zero")


def _without_rounding_signs(propensity: sp.Expr, counts: Sequence[sp.Symbol]) -> sp.Expr:
    """1 - N/K must be 0 at N = K, not a tiny number of either sign."""
    factors = []
    for factor in sp.Mul.make_args(propensity):
        terms = [term.as_coeff_Mul() for term in factor.args] if factor.is_Add else []
        is_exact = all(
            weight.is_Integer and (rest == 1 or rest in counts) for weight, rest in terms
        )
        if not is_exact and any(weight < 0 for weight, _ in terms):
            size = sp.Add(*(Abs(weight * rest) for weight, rest in terms if weight > 0))
            factor = _snapped(factor, size)
        factors.append(factor)
    return sp.Mul(*factors)


def _as_counts(pairs: Iterable[tuple[int, sp.Rational]]) -> Counts:
    return {state: int(count) if count.is_Integer else float(count) for state, count in pairs}


def _checked_reactants(reaction: Reaction, states: list[sp.Symbol]) -> Counts:
    """A quotient may be 0/0 where the reactants are gone, so there they are always checked."""
    if reaction.propensity.is_polynomial(*states):
        return _as_counts(unmet_needs(reaction, states))
    return _as_counts(reaction.reactants)


def _exact_method(builder: Builder, network: Network, watched: Sequence[sp.Expr]) -> KernelName:
    """`watched` are the rates and the triggers, with their step functions of time held."""
    model = builder.model
    if network.continuous or any(formula.has(TIME) for formula in watched):
        return _VARYING
    has_stops = builder.has_switches or network.events or model.ou_drivers
    if len(network.reactions) > _MOST_ON_LANES and not has_stops and not model.domains:
        return _SPARSE
    return _DIRECT


def lower_network(builder: Builder, network: Network) -> Equations:
    model = builder.model
    reactions = network.reactions
    states = [sp.Symbol(name) for name in model.states]
    counts = [states[k] for k in network.counted]
    propensities = builder.held([reaction.propensity for reaction in reactions])
    rates = [_without_rounding_signs(propensity, counts) for propensity in propensities]
    builder.add("propensities", "The rate of each reaction.", rates)
    continuous = builder.held([rate for _, rate in network.continuous])
    if continuous:
        builder.add("continuous", "The rate of change of each of `continuous_states`.", continuous)
    triggers = add_events(builder)
    add_bounds(builder)
    add_windows(builder, [*propensities, *continuous, *triggers])
    if model.ou_drivers:
        ode = Solver(KernelName(_LARGE_COUNTS, "_DrivenRates"))
    else:
        ode = Solver(KernelName(_LARGE_COUNTS, "_Rates"), ODE_DRIVER)
        what = "each propensity, and then each continuous rate"
        add_jacobian(builder, [*propensities, *continuous], what)
    builder.add_switches()
    exact = _exact_method(builder, network, [*rates, *triggers])
    builder.facts.keeps_own_time = True
    builder.facts.has_tables |= exact == _SPARSE
    solvers = {
        "exact": Solver(exact),
        "ode": ode,
        "langevin": Solver(KernelName(_LARGE_COUNTS, "_Langevin")),
        "tau_leap": Solver(KernelName(_LARGE_COUNTS, "_TauLeap")),
    }
    facts = NetworkFacts(
        changes=tuple(_as_counts(reaction.changes) for reaction in reactions),
        reactants=tuple(_checked_reactants(reaction, states) for reaction in reactions),
        continuous_states=tuple(state for state, _ in network.continuous),
        as_written=network.as_written,
    )
    return builder.finish(solvers, facts)
