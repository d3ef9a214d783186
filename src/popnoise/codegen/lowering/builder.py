"""Collecting the routines through which the kernels see a model."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import sympy as sp

from ...model.formulas.cancellation import avoid_cancellation
from ...model.formulas.functions import TIME
from ...model.formulas.printing import as_text
from ...model.model import Model
from ...model.parts import OrnsteinUhlenbeck
from ...symbolic.structure.switches import Switches
from ..ir import Assignment, Equations, Results, Routine, formulas_in, mapped
from .definitions import Definitions
from .routines import Constants, common_subexpressions, routine

_floor_until, _positive_until = sp.Function("floor_until"), sp.Function("positive_until")
_SINCE = sp.Symbol("#since")
_OF_THE_STATE = ("t", "#variables", "#constants")


class Builder:
    """Routines are lowered at the end, once all the switches in time are known."""

    def __init__(self, model: Model) -> None:
        self.model, self.switches = model, Switches(model)
        self.constants = Constants(model.parameters)
        self.facts: dict[str, Any] = {"in_whole_steps": False, "has_threshold": False, "limits": {}}
        self.facts |= dict.fromkeys(("events", "guards", "pulses"), 0)
        self.facts |= {"has_instants": False, "noisy_gaps": ()}
        self._pending: list[tuple[str, str, Sequence[str], Results]] = []
        self._finished: list[Routine] = []

    def add(
        self, name: str, doc: str, results: Results, arguments: Sequence[str] = _OF_THE_STATE
    ) -> None:
        self._pending.append((name, doc, arguments, results))

    def add_plain(
        self, name: str, doc: str, results: Results, arguments: Sequence[str] = _OF_THE_STATE
    ) -> None:
        """With no rewrite, and nothing hoisted."""
        self._finished.append(Routine(name, [doc], arguments, *common_subexpressions([], results)))

    def held(self, results: Results) -> Results:
        """With each step function of time as a value that is held between its switches."""
        return mapped(self.switches.held, results)

    def _alone(self, formula: sp.Expr) -> sp.Expr:
        return self.constants.hoisted(avoid_cancellation(formula))

    def add_square_drivers(self) -> list[sp.Symbol]:
        """For a model in whole steps, which reads them at each. Returns the values that are held."""
        self.facts["in_whole_steps"] = True
        if waves := [wave.formula for wave in self.model.square_drivers.values()]:
            self.add("square_drivers", "Their values at a time.", waves, ("t", "#constants"))
        return list(map(sp.Symbol, self.model.square_drivers))

    def add_switches(self) -> list[sp.Symbol]:
        """Returns the values that are held."""
        jumps, waves = self.switches.jumps, self.switches.waves
        steps, ends = [], [sp.Symbol(f"#until{k}") for k in range(len(jumps))]
        for jump, end in zip(jumps, ends, strict=True):
            until = _floor_until if jump.is_floor else _positive_until
            call = until(_SINCE, TIME, self._alone(jump.offset), self._alone(jump.slope))
            steps.append(Assignment((jump.symbol, end), call))
        steps += [Assignment((sp.Symbol(name),), self._alone(x)) for name, x in waves.items()]
        if held := [*map(sp.Symbol, waves), *(jump.symbol for jump in jumps)]:
            doc = "The step functions of time: their values, and when each switches."
            arguments = (_SINCE.name, "t", "#constants")
            self._finished.append(Routine("switches", [doc], arguments, steps, [held, ends]))
        return held

    def finish(
        self, held: list[sp.Symbol], solvers: dict[str, str], *kernels: str, **fields: Any
    ) -> Equations:
        model, drivers = self.model, self.model.random_drivers
        if drivers:
            keys = [list(vars(driver).values()) for driver in drivers.values()]
            is_ou = isinstance(next(iter(drivers.values())), OrnsteinUhlenbeck)
            doc = (
                f"The mean{', rate and sigma' if is_ou else ' and variance'} of each random driver."
            )
            self.add("environment", doc, keys, ("#constants",))
        if laws := [law.arguments for law in model.observations.values() if solvers]:
            self.add("observations", "The arguments of each observation's law.", laws)
            kernels += ("filters.particles",)
            fields["bindings"] = [
                "_observer = _Observer(_Model)",
                "_FILTERS = {name: _ParticleFilter(x, _observer) for name, x in _SIMULATORS.items()}",
            ]
        draws = dict(getattr(model.dynamics, "draws", ()))
        self.facts |= {
            "observed": tuple(law.kind for law in model.observations.values()),
            "reset": {model.states.index(x): model.reset_windows.get(x) for x in model.reset},
            "has_bounded_sums": not model.reset_windows
            and any(x in model.domains for x in model.reset),
            "drawn": tuple(law.kind for law in draws.values()),
        }
        definitions = Definitions(
            {x: avoid_cancellation(self.switches.known(f)) for x, f in model.definitions.items()}
        )
        routines = [
            routine(name, doc, arguments, results, definitions, self.constants)
            for name, doc, arguments, results in self._pending
        ]
        routines = list(map(self._with_lost_names, routines, (x[-1] for x in self._pending)))
        variables = [*map(sp.Symbol, (*model.states, *drivers)), *held, *map(sp.Symbol, draws)]
        tuples = {
            "#states": variables[: len(model.states)],
            "#variables": variables,
            "#constants": self.constants.symbols,
            "#parameters": list(map(sp.Symbol, model.parameters)),
        }
        routines = [
            dataclasses.replace(x, unpacked={k: v for k, v in tuples.items() if k in x.arguments})
            for x in (*routines, *self._finished)
        ]
        counts = {
            "states": len(model.states),
            "drivers": len(drivers),
            "held": len(held),
            "square_count": len(model.square_drivers),
            "parameters": len(model.parameters),
            "constants": len(self.constants.symbols),
            "recorded": len(model.recorded),
        }
        names = (*model.states, *drivers, *model.square_drivers)
        routines += [self._preparation(), *self._recorded(names)]
        facts = counts | self.facts
        return Equations(
            (*names, *model.recorded, *model.observations),
            facts,
            routines,
            solvers,
            kernels,
            **fields,
        )

    @functools.cached_property
    def _as_written(self) -> Definitions:
        return Definitions(self.model.definitions)

    def _with_lost_names(self, lowered: Routine, results: Results) -> Routine:
        """Say which definitions the rewrites have merged with what surrounds them."""
        written = self._as_written
        used = written.needed(list(map(written.named, formulas_in(results))))
        kept = {*self.constants.symbols, *(step.targets[0] for step in lowered.steps)}
        notes = [
            f"{name} = {as_text(formula)} is merged into its terms, for accuracy."
            for (name,), formula in used
            if name not in kept
        ]
        return dataclasses.replace(lowered, doc=[*lowered.doc, *[""] * bool(notes), *notes])

    def _preparation(self) -> Routine:
        doc = "The parameters, and the parts of the formulas that hold nothing else."
        steps, results = common_subexpressions(self.constants.steps, self.constants.symbols)
        unpacked = {"#parameters": list(map(sp.Symbol, self.model.parameters))}
        return Routine("prepare", [doc], ["#parameters"], steps, results, unpacked)

    def _recorded(self, variables: Sequence[str]) -> list[Routine]:
        """They are evaluated on the recorded paths, after the run."""
        arguments = ["t", *variables, *self.model.parameters]
        return [
            routine(f"record_{k}", f"{name}.", arguments, formula)
            for k, (name, formula) in enumerate(self.model.recorded.items())
        ]
