"""The part of a module that describes a model to the kernels."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..model.model import Model
from ..model.parts import Flow, Lognormal, Map, OrnsteinUhlenbeck
from ..symbolic.rewrite import keep_digits
from ..symbolic.switches import Switches
from ..symbolic.system import require_concrete
from .lower import Constants, Function, mapped, returning, shared
from .python import Names, Printer, listing, statement, unpacking


@dataclass(frozen=True)
class Simulator:
    """`methods` maps each method to the kernel's class for it; the default comes first."""

    variables: tuple[str, ...]
    facts: list[str]
    functions: list[Function]
    methods: dict[str, str]
    kernels: tuple[str, ...]
    in_whole_steps: bool


def names_of(model: Model, *more: str) -> Names:
    return Names([*model.parameters, *model.states, *model.environment, *more])


class Description:
    """Collects a model's functions; they are written out once all constants are known."""

    def __init__(self, model: Model) -> None:
        self.model, self.names = model, names_of(model)
        self.printer, self.constants = Printer(self.names), Constants(model.parameters)
        self.switches = Switches(model)
        self.facts: dict[str, Any] = {"in_whole_steps": False, "armed": ()}
        self._bodies: list[tuple[str, list[str], str, list[str]]] = []

    def add(self, name: str, doc: str, body: list[str], *arguments: str) -> None:
        self._bodies.append((name, list(arguments), doc, body))

    def add_formulas(self, name: str, doc: str, results: Any, hold: bool = True) -> None:
        """A function of the time and the variables."""
        results = mapped(self.switches.held, results) if hold else results
        self.add(name, doc, returning(results, self.printer, self.constants), "t", "_variables")

    def plainly(self, formula: sp.Expr) -> str:
        return self.printer(self.constants.hoisted(keep_digits(formula)))

    def add_switches(self) -> list[str]:
        """Returns the names of the values that are held between switches."""
        jumps, waves = self.switches.jumps, self.switches.waves
        body, ends = [], [f"_until{k}" for k in range(len(jumps))]
        for jump, end in zip(jumps, ends, strict=True):
            call = "_floor_until" if jump.is_floor else "_positive_until"
            arguments = f"t, {self.plainly(jump.offset)}, {self.plainly(jump.slope)}"
            body += statement(f"{self.names(jump.symbol)}, {end} =", f"{call}({arguments})")
        for name, formula in waves.items():
            body += statement(f"{self.names(name)} =", self.plainly(formula))
        held = [*map(self.names, waves), *(self.names(jump.symbol) for jump in jumps)]
        if held:
            body += [*listing("_values =", held), *listing("return _values,", ends)]
            self.add("switches", "What jumps in time: its values, and when each ends.", body, "t")
        return held

    def finish(self, held: list[str], methods: dict[str, str], *kernels: str) -> Simulator:
        model, drivers = self.model, self.model.random_drivers
        laws = [
            [d.mean, d.rate, d.sigma] if isinstance(d, OrnsteinUhlenbeck) else [d.mean, d.variance]
            for d in drivers.values()
        ]
        doc = "The mean of each random driver, then its rate and sigma or its variance."
        self.add("environment", doc, returning(laws, self.printer, self.constants))
        constants = [self.names(symbol) for symbol in self.constants.values.values()]
        variables = [*map(self.names, (*model.states, *drivers)), *held]
        functions = [self._preparation(constants)]
        for name, arguments, doc, body in self._bodies:
            opening = unpacking(variables, "_variables") if "_variables" in arguments else []
            opening += unpacking(constants, "_constants")
            functions.append(Function(name, [*arguments, "_constants"], [doc], opening + body))
        counts = {
            "states": len(model.states),
            "drivers": len(drivers),
            "held": len(held),
            "parameters": len(model.parameters),
            "constants": len(constants),
        }
        facts = [
            line
            for key, x in (counts | self.facts).items()
            for line in statement(f"{key} =", repr(x))
        ]
        recorded = (*model.states, *drivers, *model.square_drivers)
        return Simulator(recorded, facts, functions, methods, kernels, self.facts["in_whole_steps"])

    def _preparation(self, constants: list[str]) -> Function:
        parameters = constants[: len(self.model.parameters)]
        lines, values = shared(list(self.constants.values)[len(parameters) :], self.printer)
        for name, value in zip(constants[len(parameters) :], values, strict=True):
            lines += statement(f"{name} =", self.printer(value))
        body = [*unpacking(parameters, "_parameters"), *lines, *listing("return", constants)]
        doc = "The parameters, and the parts of the formulas that hold nothing else."
        return Function("prepare", ["_parameters"], [doc], body)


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
    if waves := [wave.formula for wave in model.square_drivers.values()]:
        body = returning(waves, description.printer, description.constants)
        description.add("waves", "The square drivers.", body, "t")
    held = list(map(description.names, model.square_drivers))
    return description.finish(held, {"iterate": "_Iteration"}, "maps", "loops")


_KINDS: dict[str, Callable[[Description, Any], Simulator]] = {"flow": _flow, "map": _map}


@functools.lru_cache(maxsize=64)
def simulator_of(model: Model) -> Simulator:
    require_concrete(model)
    return _KINDS[model.dynamics.kind](Description(model), model.dynamics)
