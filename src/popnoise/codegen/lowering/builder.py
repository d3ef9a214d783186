"""Collecting the routines and the facts through which the kernels see a model."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from ...model.formulas.cancellation import avoid_cancellation
from ...model.formulas.functions import TIME
from ...model.formulas.printing import as_text
from ...model.model import Model
from ...symbolic.structure.switches import Switches
from ..facts import Facts, Record
from ..ir import (
    Assignment,
    Equations,
    KernelName,
    Return,
    Routine,
    Solver,
    Statement,
    Value,
    assignments_in,
    formulas_in,
    map_formulas,
)
from .definitions import Definitions
from .routines import Constants, common_subexpressions, routine

# With this many states, straight code takes minutes to compile, and tables take its place. They
# are slower to run, so ensembles put up with more compiling than a single path does.
LARGE = 100
VERY_LARGE = 200
_OF_THE_STATE = ("t", "#variables", "#constants")
_SINCE = sp.Symbol("#since")
_floor_until = sp.Function("floor_until")
_positive_until = sp.Function("positive_until")


class _Pending(NamedTuple):
    name: str
    doc: str
    arguments: Sequence[str]
    results: Value


class Builder:
    """Add routines and set facts; then add the switches or the known drivers, and finish.

    Routines are lowered at the end, once all the switches in time are known.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.facts = _first_facts(model)
        self._switches = Switches(model)
        self._constants = Constants(model.parameters)
        self._held_values: list[sp.Symbol] = []
        self._pending: list[_Pending] = []
        self._finished: list[Routine] = []

    def add(
        self, name: str, doc: str, results: Value, arguments: Sequence[str] = _OF_THE_STATE
    ) -> None:
        self._pending.append(_Pending(name, doc, arguments, results))

    def add_plain(
        self, name: str, doc: str, results: Value, arguments: Sequence[str] = _OF_THE_STATE
    ) -> None:
        """With no rewrite, and nothing hoisted."""
        self.add_routine(Routine(name, [doc], arguments, common_subexpressions([], results)))

    def add_routine(self, finished: Routine) -> None:
        self._finished.append(finished)

    def held(self, formulas: Sequence[sp.Expr]) -> list[sp.Expr]:
        """With each step function of time as a value that is held between its switches."""
        return [self._switches.held(sp.S(formula)) for formula in formulas]

    def held_within(self, value: Value) -> Value:
        return map_formulas(self._switches.held, value)

    @property
    def has_switches(self) -> bool:
        """Once they have been added."""
        return bool(self._held_values)

    def add_known_drivers(self) -> None:
        """For a model in whole steps, which reads them at each."""
        values = self.model.known_values
        self._held_values = list(map(sp.Symbol, values))
        if values:
            doc = "The drivers that are known in advance, at a time."
            self.add("known_values", doc, list(values.values()), ("t", "#constants"))

    def add_switches(self) -> None:
        """For a model in continuous time, whose paths stop wherever a held value changes."""
        steps = []
        ends = []
        for name, driver in self.model.known_drivers.items():
            self._held_values.append(sp.Symbol(name))
            steps.append(Assignment((sp.Symbol(name),), self._hoisted(driver.value(TIME))))
            ends.append(self._hoisted(driver.next_break(TIME)))
        for k, jump in enumerate(self._switches.jumps):
            end = sp.Symbol(f"#until{k}")
            until = _floor_until if jump.is_floor else _positive_until
            call = until(_SINCE, TIME, self._hoisted(jump.offset), self._hoisted(jump.slope))
            self._held_values.append(jump.symbol)
            steps.append(Assignment((jump.symbol, end), call))
            ends.append(end)
        if self._held_values:
            doc = "The step functions of time: their values, and when each switches."
            body: list[Statement] = [*steps, Return([self._held_values, ends])]
            self.add_routine(Routine("switches", [doc], (_SINCE.name, "t", "#constants"), body))
            self.facts.keeps_own_time = True

    def finish(
        self,
        solvers: Mapping[str, Solver],
        own_facts: Record,
        exports: Sequence[KernelName] = (),
    ) -> Equations:
        model = self.model
        self._add_random_drivers()
        laws = [law for _, law in model.dynamics.draws]
        has_filters = bool(solvers and model.observations)
        if has_filters:
            arguments = [law.arguments for law in model.observations.values()]
            self.add("observations", "The arguments of each observation's law.", arguments)
            laws += model.observations.values()
        routines = [*self._lowered_pending(), *self._finished]
        # Only now are all the constants known.
        routines = list(map(self._with_tuples_unpacked, [*routines, self._preparation()]))
        self.facts.held = len(self._held_values)
        self.facts.constants = len(self._constants.symbols)
        simulated = (*model.states, *model.random_drivers, *model.known_drivers)
        return Equations(
            variables=(*simulated, *model.recorded, *model.observations),
            facts=[*self.facts.listed(), *own_facts.listed()],
            routines=[*routines, *self._recorded(simulated)],
            solvers=solvers,
            laws={law.kind: KernelName(*f"laws.{law.kernel}".rsplit(".", 1)) for law in laws},
            exports=exports,
            has_filters=has_filters,
        )

    def _hoisted(self, formula: sp.Expr) -> sp.Expr:
        return self._constants.hoisted(avoid_cancellation(formula))

    def _add_random_drivers(self) -> None:
        entries = [driver.entries for driver in self.model.random_drivers.values()]
        if entries:
            *keys, last = entries[0]
            doc = f"The {', '.join(keys)} and {last} of each random driver."
            self.add("environment", doc, [list(x.values()) for x in entries], ("#constants",))

    def _lowered_pending(self) -> list[Routine]:
        rewritten = {
            name: avoid_cancellation(self._switches.known(formula))
            for name, formula in self.model.definitions.items()
        }
        definitions = Definitions(rewritten)
        routines = [
            routine(x.name, x.doc, x.arguments, x.results, definitions, self._constants)
            for x in self._pending
        ]
        pairs = zip(routines, self._pending, strict=True)
        return [self._with_lost_names(lowered, pending.results) for lowered, pending in pairs]

    @functools.cached_property
    def _as_written(self) -> Definitions:
        return Definitions(self.model.definitions)

    def _with_lost_names(self, lowered: Routine, results: Value) -> Routine:
        """Say which definitions the rewrites have merged with what surrounds them."""
        written = self._as_written
        used = written.needed(list(map(written.named, formulas_in(results))))
        assigned = (target for step in assignments_in(lowered) for target in step.targets)
        kept = {*self._constants.symbols, *assigned}
        notes = [
            f"{name} = {as_text(formula)} is merged into its terms, for accuracy."
            for (name,), formula in used
            if name not in kept
        ]
        if not notes:
            return lowered
        return dataclasses.replace(lowered, doc=[*lowered.doc, "", *notes])

    def _with_tuples_unpacked(self, lowered: Routine) -> Routine:
        model = self.model
        states = list(map(sp.Symbol, model.states))
        drivers = map(sp.Symbol, model.random_drivers)
        draws = (sp.Symbol(name) for name, _ in model.dynamics.draws)
        tuples = {
            "#states": states,
            "#variables": [*states, *drivers, *self._held_values, *draws],
            "#constants": self._constants.symbols,
            "#parameters": list(map(sp.Symbol, model.parameters)),
        }
        unpacked = {name: symbols for name, symbols in tuples.items() if name in lowered.arguments}
        return dataclasses.replace(lowered, unpacked=unpacked)

    def _preparation(self) -> Routine:
        doc = "The parameters, and the parts of the formulas that hold nothing else."
        body = common_subexpressions(self._constants.steps, self._constants.symbols)
        return Routine("prepare", [doc], ["#parameters"], body)

    def _recorded(self, variables: Sequence[str]) -> list[Routine]:
        """They are evaluated on the recorded paths, after the run."""
        arguments = ["t", *variables, *self.model.parameters]
        return [
            routine(f"record_{k}", f"{name}.", arguments, formula)
            for k, (name, formula) in enumerate(self.model.recorded.items())
        ]


def _first_facts(model: Model) -> Facts:
    """Those that can be read off the model."""
    is_large = len(model.states) >= LARGE
    bounded_sums = [name for name in model.reset if name in model.domains]
    return Facts(
        states=len(model.states),
        drivers=len(model.random_drivers),
        known_drivers=len(model.known_drivers),
        parameters=len(model.parameters),
        recorded=len(model.recorded),
        observed=tuple(law.kind for law in model.observations.values()),
        drawn=tuple(law.kind for _, law in model.dynamics.draws),
        in_whole_steps=model.dynamics.in_whole_steps,
        is_large=is_large,
        is_very_large=len(model.states) >= VERY_LARGE,
        has_tables=is_large,
        reset={model.states.index(name): model.reset_windows.get(name) for name in model.reset},
        has_bounded_sums=bool(bounded_sums) and not model.reset_windows,
    )
