"""Difference equations, as the kernels see them."""

from dataclasses import dataclass

from ...model.kinds.map import Map
from ...model.whole_counts import whole_states
from ..facts import Numbers, Record, fact
from ..ir import Equations, KernelName, Solver
from .bounds import add_bounds
from .builder import Builder
from .events import add_events


@dataclass
class MapFacts(Record):
    lognormal: tuple[bool, ...] = fact("whether each random driver is lognormal, or else normal")
    whole: Numbers = fact("the states that count individuals")


def lower_map(builder: Builder, dynamics: Map) -> Equations:
    model = builder.model
    builder.add("update", "The states one step later.", dynamics.update)
    add_events(builder)
    add_bounds(builder)
    builder.add_known_drivers()
    method = KernelName("solvers.maps.iteration", "_Iteration")
    if dynamics.draws:
        method = KernelName("solvers.maps.draws", "_IterationWithDraws")
        arguments = [law.arguments for _, law in dynamics.draws]
        builder.add("draws", "The arguments of each draw's law.", arguments)
    lognormal = tuple(driver.is_positive for driver in model.random_drivers.values())
    return builder.finish({"iterate": Solver(method)}, MapFacts(lognormal, whole_states(model)))
