"""The part of a module that describes a model to the kernels."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..model.cancellation import avoid_cancellation
from ..model.model import Model
from ..model.parts import OrnsteinUhlenbeck
from ..symbolic.switches import Switches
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
        self.facts: dict[str, Any] = {"in_whole_steps": False, "events": 0}
        self._bodies: list[tuple[str, list[str], str, list[str]]] = []

    def add(self, name: str, doc: str, body: list[str], *arguments: str) -> None:
        self._bodies.append((name, list(arguments), doc, body))

    def add_formulas(self, name: str, doc: str, results: Any, hold: bool = True) -> None:
        """A function of the time and the variables."""
        results = mapped(self.switches.held, results) if hold else results
        self.add(name, doc, returning(results, self.printer, self.constants), "t", "_variables")

    def plainly(self, formula: sp.Expr) -> str:
        return self.printer(self.constants.hoisted(avoid_cancellation(formula)))

    def add_waves(self) -> list[str]:
        """For a model in whole steps, which reads its square drivers at each. Returns their names."""
        if waves := [wave.formula for wave in self.model.square_drivers.values()]:
            self.add(
                "waves", "The square drivers.", returning(waves, self.printer, self.constants), "t"
            )
        return list(map(self.names, self.model.square_drivers))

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
            "observed": len(model.recorded),
        }
        facts = [
            line
            for key, x in (counts | self.facts).items()
            for line in statement(f"{key} =", repr(x))
        ]
        recorded = (*model.states, *drivers, *model.square_drivers)
        if model.recorded:
            functions += self._observers(recorded)
            recorded = (*recorded, *model.recorded)
        return Simulator(recorded, facts, functions, methods, kernels, self.facts["in_whole_steps"])

    def _observers(self, variables: tuple[str, ...]) -> list[Function]:
        """They are evaluated on the recorded paths, after the run."""
        arguments = ["t", *map(self.names, (*variables, *self.model.parameters))]
        functions = []
        for k, (name, formula) in enumerate(self.model.recorded.items()):
            lines, (value,) = shared([avoid_cancellation(formula)], self.printer)
            body = [*lines, *statement("return", self.printer(value))]
            functions.append(Function(f"observe_{k}", arguments, [f"{name}."], body))
        return functions

    def _preparation(self, constants: list[str]) -> Function:
        parameters = constants[: len(self.model.parameters)]
        lines, values = shared(list(self.constants.values)[len(parameters) :], self.printer)
        for name, value in zip(constants[len(parameters) :], values, strict=True):
            lines += statement(f"{name} =", self.printer(value))
        body = [*unpacking(parameters, "_parameters"), *lines, *listing("return", constants)]
        doc = "The parameters, and the parts of the formulas that hold nothing else."
        return Function("prepare", ["_parameters"], [doc], body)
