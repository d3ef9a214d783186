"""What can be compiled of a model: its simulator, its right-hand side, or its Kalman filter."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from ...model.formulas.calculus import jacobian
from ...model.model import Model
from ...model.parts import Flow, Lattice, Lognormal, Map
from ...symbolic.structure.process import process_of
from ...symbolic.structure.support import require_support
from ..ir import Equations
from ..specification import Part
from .builder import Builder
from .events import add_events
from .networks import lower_network
from .shared import add_bounds, add_jacobian, add_windows

_NO_CAPACITY = 2**31 - 1000


def _flow(builder: Builder, flow: Flow) -> Equations:
    columns = [
        {i: entry for i, entry in enumerate(flow.noise[:, k]) if entry != 0}
        for k in range(flow.noise.cols)
    ]
    builder.facts["sources"] = len(columns)
    builder.add("drift", "The rate of change of each state.", drift := builder.held(flow.drift))
    if columns:
        doc = "For each Wiener process, its coefficient by the number of the state."
        builder.add("noise", doc, builder.held(columns))
    triggers = add_events(builder, flow)
    add_bounds(builder)
    solvers, kernels = {"heun": "_Heun", "euler": "_Euler"}, ["solvers.flows.steps"]
    if not columns and not builder.model.ou_drivers:
        solvers = {"adaptive": "_Adaptive", "rk4": "_RungeKutta", **solvers}
        kernels.append("drivers.deterministic")
        add_windows(builder, [*drift, *triggers])
        add_jacobian(builder, drift, "each rate")
    return builder.finish(builder.add_switches(), solvers, *kernels, "drivers.loops")


def _map(builder: Builder, dynamics: Map) -> Equations:
    drivers = builder.model.random_drivers.values()
    builder.facts["lognormal"] = tuple(isinstance(driver, Lognormal) for driver in drivers)
    builder.add("update", "The states one step later.", dynamics.update)
    add_events(builder, dynamics)
    add_bounds(builder)
    held = builder.add_square_drivers()
    if not dynamics.draws:
        return builder.finish(
            held, {"iterate": "_Iteration"}, "solvers.maps.iteration", "drivers.loops"
        )
    builder.add(
        "draws", "The arguments of each draw's law.", [law.arguments for _, law in dynamics.draws]
    )
    return builder.finish(
        held, {"iterate": "_IterationWithDraws"}, "solvers.maps.draws", "drivers.loops"
    )


def _lattice(builder: Builder, lattice: Lattice) -> Equations:
    gains = (sum(n for _, n in side) for rule in lattice.rules for side in (rule.here, rule.there))
    builder.facts |= {
        "rules": len(lattice.rules),
        "gain": max(0, *gains),
        "removes_excess": lattice.removes_excess,
    }
    capacity = _NO_CAPACITY if lattice.capacity is None else lattice.capacity
    settings = [lattice.size, capacity, *(rule.probability for rule in lattice.rules)]
    builder.add("settings", "The size, the capacity, and each rule's probability.", settings)
    held, solvers = builder.add_square_drivers(), {"random_sequential": "_Lattice"}
    return builder.finish(held, solvers, "drivers.replicas", lattice=lattice)


def _right_hand_side(builder: Builder, flow: Flow) -> Equations:
    """A flow's drift and Jacobian, for a stiff solver."""
    drift, states = builder.held(flow.drift), list(map(sp.Symbol, builder.model.states))
    entries = dict(sorted(jacobian(drift, states).todok().items()))
    builder.facts["pattern"] = tuple((int(i), int(j)) for i, j in entries)
    builder.add("drift", "The rate of change of each state.", drift)
    builder.add("jacobian", "Its derivatives at the places in `pattern`.", list(entries.values()))
    bindings = ["_right_hand_side = _Pointwise(_Model).at"]
    return builder.finish(builder.add_switches(), {}, "drivers.pointwise", bindings=bindings)


def _kalman_filter(builder: Builder, _: Any) -> Equations:
    model = builder.model
    process = process_of(model)
    free, link = process.free, process.link

    def add(name: str, doc: str, *matrices: sp.Matrix) -> None:
        shape = len(matrices), *matrices[0].shape
        entries = {
            int(np.ravel_multi_index((k, *map(int, place)), shape)): process.at_means(x)
            for k, matrix in enumerate(matrices)
            for place, x in sorted(matrix.todok().items())
        }
        builder.add(name, doc, entries, ("#states", "#constants"))

    balance = process.balance(list(model.initial.values()))
    newton = jacobian(balance, process.states).row_join(sp.ImmutableMatrix(balance))
    add("balance", "The Jacobian of the equilibrium's equations, and then their values.", newton)
    matrices = process.jacobian[free, :] * link, process.diffusion.extract(free, free)
    add("linearised", "The Jacobian and the noise's covariance, in the free variables.", *matrices)
    add("link", "The deviations of all variables, from those of the free ones.", link)
    builder.facts |= {
        "variables": len(process.variables),
        "discrete": process.discrete,
        "free": tuple(free),
    }
    bindings = [
        "_STATES, _SIZE, _DISCRETE = _Model.states, len(_Model.free), _Model.discrete",
        "_FREE, _VARIABLES = _np.array(_Model.free), _Model.variables",
        "_link = _writing(_Model, _Model.link)",
        "_balance = _writing(_Model, _Model.balance)",
        "_linearised = _writing(_Model, _Model.linearised)",
    ]
    return builder.finish([], {}, "filters.kalman", bindings=bindings)


_LOWERINGS: dict[str, Callable[[Builder, Any], Equations]] = {
    "flow": _flow,
    "map": _map,
    "network": lower_network,
    "lattice": _lattice,
    "right_hand_side": _right_hand_side,
    "kalman_filter": _kalman_filter,
}


def equations_of(model: Model, part: Part = "simulator") -> Equations:
    return _lowered(model, model.dynamics.kind if part == "simulator" else part)


@functools.lru_cache(maxsize=128)
def _lowered(model: Model, kind: str) -> Equations:
    require_support(model, "simulate")
    return _LOWERINGS[kind](Builder(model), model.dynamics)
