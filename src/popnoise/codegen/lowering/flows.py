"""Differential equations, as the kernels see them."""

from dataclasses import dataclass

import sympy as sp

from ...model.formulas.calculus import jacobian
from ...model.kinds.flow import Flow
from ..facts import Record, fact
from ..ir import ODE_DRIVER, Equations, KernelName, Solver
from .adaptive import add_jacobian, add_windows
from .bounds import add_bounds
from .builder import Builder
from .events import add_events

_WITH_NOISE = {
    "heun": Solver(KernelName("solvers.flows.steps", "_Heun")),
    "euler": Solver(KernelName("solvers.flows.steps", "_Euler")),
}
_WITHOUT_NOISE = {
    "adaptive": Solver(KernelName("solvers.flows.adaptive", "_Adaptive"), ODE_DRIVER),
    "rk4": Solver(KernelName("solvers.flows.steps", "_RungeKutta")),
    **_WITH_NOISE,
}


@dataclass
class FlowFacts(Record):
    sources: int = fact("the number of Wiener processes")


@dataclass
class JacobianFacts(Record):
    pattern: tuple[tuple[int, int], ...] = fact("the row and column of each entry of `jacobian`")


def lower_flow(builder: Builder, flow: Flow) -> Equations:
    drift = builder.held(flow.drift)
    builder.add("drift", "The rate of change of each state.", drift)
    columns = [
        {state: entry for state, entry in enumerate(flow.noise[:, k]) if entry != 0}
        for k in range(flow.noise.cols)
    ]
    if columns:
        doc = "For each Wiener process, its coefficient by the number of the state."
        builder.add("noise", doc, builder.held_within(columns))
    triggers = add_events(builder)
    add_bounds(builder)
    has_noise = bool(columns or builder.model.ou_drivers)
    if not has_noise:
        builder.facts.keeps_own_time = True
        add_windows(builder, [*drift, *triggers])
        add_jacobian(builder, drift, "each rate")
    builder.add_switches()
    return builder.finish(_WITH_NOISE if has_noise else _WITHOUT_NOISE, FlowFacts(len(columns)))


def lower_right_hand_side(builder: Builder, flow: Flow) -> Equations:
    """The drift and its Jacobian, for a stiff solver outside the module."""
    drift = builder.held(flow.drift)
    states = list(map(sp.Symbol, builder.model.states))
    entries = dict(sorted(jacobian(drift, states).todok().items()))
    builder.add("drift", "The rate of change of each state.", drift)
    builder.add("jacobian", "Its derivatives at the places in `pattern`.", list(entries.values()))
    builder.add_switches()
    facts = JacobianFacts(tuple((int(i), int(j)) for i, j in entries))
    return builder.finish({}, facts, [KernelName("drivers.pointwise", "_right_hand_side")])
