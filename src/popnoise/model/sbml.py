"""SBML Levels 2 and 3, as the sections of a model. Species are amounts, and no unit is converted."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import libsbml

from ..errors import PopnoiseError, quoted
from ..files import read_text
from .mathml import as_formula, number_text
from .parser import RESERVED
from .reversible import split_reversible
from .scope import at

_TAKEN = {*RESERVED, "time", "path", "failed_at", "events_fired", "last_event_at"}


def _unsupported(document: Any, model: Any) -> Iterator[str]:
    if document.getLevel() < 2:
        yield "SBML Level 1"
    namespaces = document.getNamespaces()
    for uri in map(namespaces.getURI, range(namespaces.getLength())):
        package = re.search(r"/level3/version\d/(\w+)/version", uri)
        if package and package[1] not in ("layout", "render", "groups"):
            yield f"the package {package[1]}"
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        yield "an algebraic rule"
    if model.getNumConstraints():
        yield "a constraint"
    if any(part.isSetConversionFactor() for part in (model, *model.getListOfSpecies())):
        yield "a conversionFactor"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction {quoted(reaction.getId())}"
        for part in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            name = part.getId()
            if part.isSetStoichiometryMath() or (
                name and (model.getRule(name) or model.getInitialAssignment(name))
            ):
                yield f"the stoichiometry formula in {quoted(reaction.getId())}"
    for event in model.getListOfEvents():
        features = {"delay": event.isSetDelay(), "priority": event.isSetPriority()}
        if model.getNumEvents() > 1 and event.isSetTrigger():  # these matter only among several
            features["persistent = false"] = not event.getTrigger().getPersistent()
            features["useValuesFromTriggerTime = false"] = not event.getUseValuesFromTriggerTime()
        yield from (
            f"the {name} of the event {quoted(event.getId())}"
            for name, used in features.items()
            if used
        )


class _Converter:
    def __init__(self, model: Any) -> None:
        self.model = model
        lists = model.getListOfSpecies(), model.getListOfCompartments(), model.getListOfParameters()
        self.parts = {part.getId(): part for group in lists for part in group}
        if len(self.parts) < sum(map(len, lists)):
            raise PopnoiseError("two species, compartments or parameters share an id; rename one")
        self.functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self.used = {*self.parts, *_TAKEN}
        self.names = {key: self.fresh(key) if key in _TAKEN else key for key in self.parts}
        self.parameters: dict[str, float] = {}
        self.start = functools.cache(self._start)

    def fresh(self, name: str) -> str:
        while name in self.used:
            name += "_"
        self.used.add(name)
        return name

    def compartment(self, key: str) -> str | None:
        """For a species whose symbol stands for its concentration."""
        part = self.parts[key]
        if not isinstance(part, libsbml.Species) or part.getHasOnlySubstanceUnits():
            return None
        home = self.parts[self.known(part.getCompartment())]
        return None if home.getSpatialDimensionsAsDouble() == 0 else str(home.getId())

    def known(self, key: str) -> str:
        if key not in self.parts:
            raise PopnoiseError(
                f"{quoted(key)} is not a species, compartment or parameter of the file"
            )
        return key

    def stored(self, key: str, at_start: bool) -> str:
        if at_start:
            return self.start(key)
        if self.names[key] in self.parameters and math.isnan(self.parameters[self.names[key]]):
            raise PopnoiseError(f"{quoted(key)} has no value; give it one")
        return self.names[key]

    def formula(
        self, node: Any, at_start: bool = False, local: dict[str, str] | None = None
    ) -> str:
        def lookup(key: str) -> str:
            if local and key in local:
                return local[key]
            if reaction := self.model.getReaction(key):
                return self.rate(reaction, at_start)
            home = self.compartment(self.known(key))
            own = self.stored(key, at_start)
            return f"({own}/{self.stored(home, at_start)})" if home else own

        return as_formula(node, lookup, "0" if at_start else "t", self.functions)

    def amount(self, key: str, node: Any, at_start: bool = False) -> str:
        """What is stored when a formula is assigned to the symbol `key`."""
        text, home = self.formula(node, at_start), self.compartment(self.known(key))
        return f"({text}*{self.stored(home, at_start)})" if home else text

    def _start(self, key: str) -> str:
        part, rule = self.parts[key], self.model.getAssignmentRule(key)
        if assignment := rule or self.model.getInitialAssignment(key):
            return self.amount(key, assignment.getMath(), at_start=True)
        if self.names[key] in self.parameters:
            return self.stored(key, False)
        if isinstance(part, libsbml.Species) and part.isSetInitialConcentration():
            size = self.start(self.known(part.getCompartment()))
            return f"({number_text(part.getInitialConcentration())}*{size})"
        if math.isnan(value := self.value(part)):
            raise PopnoiseError(f"{quoted(key)} has no initial value; give it one")
        return number_text(value)

    @staticmethod
    def value(part: Any) -> float:
        if isinstance(part, libsbml.Species):
            return float(part.getInitialAmount() if part.isSetInitialAmount() else math.nan)
        if isinstance(part, libsbml.Compartment):
            return float(
                part.getSize() if part.isSetSize() else 1 if part.getLevel() == 2 else math.nan
            )
        return float(part.getValue() if part.isSetValue() else math.nan)

    @functools.cached_property
    def locals(self) -> dict[str, dict[str, str]]:
        """Each reaction's own parameters become `reaction_parameter`."""
        tables: dict[str, dict[str, str]] = {}
        for reaction in self.model.getListOfReactions():
            law, names = reaction.getKineticLaw(), tables.setdefault(reaction.getId(), {})
            for part in map(law.getParameter, range(law.getNumParameters())) if law else ():
                names[part.getId()] = name = self.fresh(f"{reaction.getId()}_{part.getId()}")
                self.parameters[name] = self.value(part)
        return tables

    def rate(self, reaction: Any, at_start: bool = False) -> str:
        if not reaction.isSetKineticLaw():
            raise PopnoiseError("the kinetic law is missing; add one")
        return self.formula(
            reaction.getKineticLaw().getMath(), at_start, self.locals[reaction.getId()]
        )

    def side(self, references: Any, reacting: set[str]) -> str:
        terms = []
        for reference in references:
            count, key = reference.getStoichiometry(), self.known(reference.getSpecies())
            if not 0 <= count < 1e15:
                raise PopnoiseError(
                    f"the stoichiometry of {quoted(key)} is {count}; give one of 0 or more"
                )
            if key in reacting:
                terms.append(f"{count:.15f}".rstrip("0").rstrip(".") + f" {self.names[key]}")
        return " + ".join(terms)

    def sections(self) -> dict[str, Any]:
        model, names = self.model, self.names
        species = [part.getId() for part in model.getListOfSpecies()]
        assigned = {
            rule.getVariable(): rule for rule in model.getListOfRules() if rule.isAssignment()
        }
        drifting = {rule.getVariable(): rule for rule in model.getListOfRules() if rule.isRate()}
        reset = {
            part.getVariable()
            for event in model.getListOfEvents()
            for part in event.getListOfEventAssignments()
        }
        reacting = {
            k
            for k in species
            if not (self.parts[k].getBoundaryCondition() or self.parts[k].getConstant())
        } - {*assigned}
        states = [key for key in self.parts if key in reacting or key in drifting or key in reset]
        for key in (
            *assigned,
            *drifting,
            *reset,
            *(x.getSymbol() for x in model.getListOfInitialAssignments()),
        ):
            home = self.compartment(self.known(key))
            if key in states and home and (home in states or home in assigned):
                raise PopnoiseError(
                    f"a rule or event for the concentration {quoted(key)} in a changing "
                    "compartment is not supported; make it an amount"
                )
        fixed = [key for key in self.parts if key not in states and key not in assigned]
        for key in fixed:
            part = self.parts[key]
            if not model.getInitialAssignment(key) and not (
                key in species and part.isSetInitialConcentration()
            ):
                self.parameters[names[key]] = self.value(part)

        def each(what: str, keys: Any, convert: Any) -> dict[str, Any]:
            entries = {}
            for key in keys:
                with at(f"{what} {quoted(key)}"):
                    entries[names.get(key, key)] = convert(key)
            return entries

        def reaction(key: str) -> str:
            part = model.getReaction(key)
            left, right = (
                self.side(x, reacting)
                for x in (part.getListOfReactants(), part.getListOfProducts())
            )
            return f"{left} -> {right} @ {self.rate(part)}"

        events = {
            event.getId() or f"event {k + 1}": event
            for k, event in enumerate(model.getListOfEvents())
        }
        sections = {
            "initial": each("the initial value of", states, self.start),
            "define": each(
                "the value of",
                [key for key in fixed if names[key] not in self.parameters],
                self.start,
            )
            | each("the rule for", assigned, lambda key: self.amount(key, assigned[key].getMath())),
            "reactions": each(
                "the reaction", [x.getId() for x in model.getListOfReactions()], reaction
            ),
            "continuous": each(
                "the rate rule for", drifting, lambda key: self.amount(key, drifting[key].getMath())
            ),
            "events": each("the event", events, lambda key: self.event(events[key])),
            "record": [
                names[key]
                for key in self.parts
                if key not in states and (key in species or key in assigned)
            ],
        }
        if (
            len(sections["reactions"]) < model.getNumReactions()
            or len(events) < model.getNumEvents()
        ):
            raise PopnoiseError("two reactions or events share an id; rename one")
        parameters = {
            name: value for name, value in self.parameters.items() if not math.isnan(value)
        }
        sections = {"description": model.getName(), "parameters": parameters, **sections}
        reversible = [x.getId() for x in model.getListOfReactions() if x.getReversible()]
        if not reversible:
            return sections
        amounts = [names[x] for x in states if not isinstance(self.parts[x], libsbml.Parameter)]
        return split_reversible(sections, [names.get(x, x) for x in reversible], amounts)

    def event(self, event: Any) -> dict[str, Any]:
        trigger, parts = event.getTrigger(), event.getListOfEventAssignments()
        return {
            "when": self.formula(trigger.getMath() if trigger else None),
            "set": {
                self.names[x.getVariable()]: self.amount(x.getVariable(), x.getMath())
                for x in parts
            },
            "at_start": not trigger.getInitialValue(),
        }


def read_sbml(path: Path) -> dict[str, Any]:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))  # its encoding has been undone
    with at(str(path)):
        if "<!DOCTYPE" in text:
            raise PopnoiseError("a DOCTYPE has no place in SBML; remove it")
        document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
        for error in map(document.getError, range(document.getNumErrors())):
            # Files often omit attributes that Level 3 requires; what is needed is checked below.
            omitted = re.search(
                r"required attribute|is missing|must have the", error.getMessage(), re.I
            )
            if error.isFatal() or (error.isError() and (error.isXML() or not omitted)):
                raise PopnoiseError(
                    f"line {error.getLine()}: not valid SBML: {error.getShortMessage()}"
                )
        if (model := document.getModel()) is None:
            raise PopnoiseError("there is no SBML <model> in it")
        if features := list(_unsupported(document, model)):
            raise PopnoiseError(
                f"not supported: {', '.join(features[:5])}; remove that from the file"
            )
        try:
            return _Converter(model).sections()
        except RecursionError:
            raise PopnoiseError(
                "its formulas are circular, or nested too deeply; untangle them"
            ) from None
