"""The simulator of each kind of model."""

import functools
from collections.abc import Callable
from typing import Any

import sympy as sp

from ..model.calculus import jacobian
from ..model.model import Model
from ..model.parts import Flow, Lognormal, Map
from ..model.requirements import require_concrete
from .description import Description, Simulator
from .lattice import describe_lattice
from .networks import describe_network


def _flow(description: Description, flow: Flow) -> Simulator:
    columns = [
        {i: entry for i, entry in enumerate(flow.noise[:, k]) if entry != 0}
        for k in range(flow.noise.cols)
    ]
    description.facts["sources"] = len(columns)
    description.add_formulas("drift", "The rate of change of each state.", flow.drift)
    if columns:
        doc = "For each Wiener process, its coefficient by the number of the state."
        description.add_formulas("noise", doc, columns)
    methods, kernels = {"heun": "_Heun", "euler": "_Euler"}, ["flows"]
    if not columns and not description.model.ou_drivers:
        methods = {"adaptive": "_Adaptive", "rk4": "_RungeKutta", **methods}
        kernels.append("adaptive")
    return description.finish(description.add_switches(), methods, *kernels, "loops")


def _map(description: Description, dynamics: Map) -> Simulator:
    model = description.model
    lognormal = tuple(isinstance(driver, Lognormal) for driver in model.random_drivers.values())
    description.facts |= {"in_whole_steps": True, "lognormal": lognormal}
    description.add_formulas("update", "The states one step later.", dynamics.update, hold=False)
    return description.finish(description.add_waves(), {"iterate": "_Iteration"}, "maps", "loops")


def equations_of(model: Model) -> Simulator:
    """A flow's drift and Jacobian, for a stiff solver."""
    assert isinstance(model.dynamics, Flow)
    description = Description(model)
    drift = description.switches.all_held(model.dynamics.drift)
    entries = dict(
        sorted(jacobian(drift, [sp.Symbol(name) for name in model.states]).todok().items())
    )
    description.facts["pattern"] = tuple((int(i), int(j)) for i, j in entries)
    description.add_formulas("drift", "The rate of change of each state.", drift, hold=False)
    description.add_formulas(
        "jacobian",
        "Its derivatives at the places in `pattern`.",
        list(entries.values()),
        hold=False,
    )
    return description.finish(description.add_switches(), {"pointwise": "_Pointwise"}, "pointwise")


_KINDS: dict[str, Callable[[Description, Any], Simulator]] = {
    "flow": _flow,
    "map": _map,
    "network": describe_network,
    "lattice": describe_lattice,
}


@functools.lru_cache(maxsize=64)
def simulator_of(model: Model) -> Simulator:
    require_concrete(model)
    return _KINDS[model.dynamics.kind](Description(model), model.dynamics)
