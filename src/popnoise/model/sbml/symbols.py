"""What each identifier of an SBML model stands for: at the start, as time goes on, and its rate."""

import collections
import functools
import math
from typing import Any

import libsbml

from ...errors import PopnoiseError, quoted
from ..formulas.parser import RESERVED
from .mathml import RATE_OF, as_formula, number_text

_TAKEN = {*RESERVED, "time", "path", "failed_at", "events_fired", "last_event_at"}


def references(reaction: Any) -> list[tuple[Any, int]]:
    """Its reactants and products, each with the sign of its change."""
    return [
        *((x, -1) for x in reaction.getListOfReactants()),
        *((x, 1) for x in reaction.getListOfProducts()),
    ]


def value_of(part: Any) -> float:
    if isinstance(part, libsbml.Species):
        return float(part.getInitialAmount() if part.isSetInitialAmount() else math.nan)
    if isinstance(part, libsbml.Compartment):
        return float(
            part.getSize() if part.isSetSize() else 1 if part.getLevel() == 2 else math.nan
        )
    if isinstance(part, libsbml.SpeciesReference):
        return float(part.getStoichiometry())
    return float(part.getValue() if part.isSetValue() else math.nan)


def _require_once(keys: list[str], what: str) -> None:
    for key, count in collections.Counter(keys).items():
        if count > 1:
            raise PopnoiseError(f"{quoted(key)} has {what}; remove one")


class Symbols:
    """A name holds a species' amount. One whose concentration has a rate rule in a changing
    compartment has a second name, in `concentrations`, which is then the state.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.reactions = [x for x in model.getListOfReactions() if self._has_law(x)]
        named = [
            x
            for y in model.getListOfReactions()
            for x, _ in references(y)
            if x.getId() and x.getLevel() > 2
        ]
        lists = (
            model.getListOfSpecies(),
            model.getListOfCompartments(),
            model.getListOfParameters(),
            named,
        )
        self.parts = {part.getId(): part for group in lists for part in group}
        if len(self.parts) < sum(map(len, lists)):
            raise PopnoiseError("two species, compartments or parameters share an id; rename one")
        self.functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self.used = {*self.parts, *_TAKEN}
        self.names = {key: self.fresh(key) if key in _TAKEN else key for key in self.parts}
        rules = [x for x in model.getListOfRules() if x.isSetMath()]
        initial = [x for x in model.getListOfInitialAssignments() if x.isSetMath()]
        _require_once([x.getVariable() for x in rules], "two rules")
        assigning = [x.getVariable() for x in rules if x.isAssignment()]
        _require_once(
            [*assigning, *(x.getSymbol() for x in initial)], "two assignments at the start"
        )
        self.assigned = {self.known(x.getVariable()): x for x in rules if x.isAssignment()}
        self.drifting = {self.known(x.getVariable()): x for x in rules if x.isRate()}
        self.initial = {self.known(x.getSymbol()): x for x in initial}
        self.given = {*self.initial, *self.assigned, *self.drifting}
        self.events = [
            x for x in model.getListOfEvents() if x.isSetTrigger() and x.getTrigger().isSetMath()
        ]
        reset = {
            self.known(x.getVariable())
            for y in self.events
            for x in y.getListOfEventAssignments()
            if x.isSetMath()
        }
        species = (
            x for x in model.getListOfSpecies() if not (x.getBoundaryCondition() or x.getConstant())
        )
        self.reacting = {x.getId() for x in species} - {*self.assigned, *self.drifting}
        self.states = [key for key in self.parts if key in {*self.reacting, *self.drifting, *reset}]
        self.changing = {*self.states, *self.assigned}
        self.concentrations = {
            key: self.fresh(f"{key}_concentration")
            for key in self.drifting
            if self.compartment(key) in self.changing
        }
        self.parameters = {
            self.names[key]: value_of(part)
            for key, part in self.parts.items()
            if key not in self.changing and key not in self.initial
            if not (isinstance(part, libsbml.Species) and part.isSetInitialConcentration())
        }
        self.start = functools.cache(self._start)

    @staticmethod
    def _has_law(reaction: Any) -> bool:
        if reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath():
            return True
        if (reaction.getLevel(), reaction.getVersion()) < (3, 2):
            raise PopnoiseError(
                f"the reaction {quoted(reaction.getId())}: the kinetic law is missing; add one"
            )
        return False

    def fresh(self, name: str) -> str:
        while name in self.used:
            name += "_"
        self.used.add(name)
        return name

    def known(self, key: str) -> str:
        if key not in self.parts:
            raise PopnoiseError(
                f"{quoted(key)} is not a species, compartment or parameter of the file"
            )
        return key

    def compartment(self, key: str) -> str | None:
        """For a species whose symbol stands for its concentration."""
        part = self.parts[key]
        if not isinstance(part, libsbml.Species) or part.getHasOnlySubstanceUnits():
            return None
        home = self.parts[self.known(part.getCompartment())]
        # A point has no size in Level 2. In Level 3 it may be given one.
        has_size = home.getLevel() > 2 and (home.isSetSize() or home.getId() in self.given)
        is_point = home.getSpatialDimensionsAsDouble() == 0
        return None if is_point and not has_size else str(home.getId())

    def stored(self, key: str, at_start: bool = False) -> str:
        if at_start:
            return self.start(key)
        if not math.isfinite(value := self.parameters.get(self.names[key], 0.0)):
            raise PopnoiseError(
                f"{quoted(key)} has no value{' that is finite' * math.isinf(value)}; give it one"
            )
        return self.names[key]

    def symbol(self, key: str, at_start: bool = False) -> str:
        if key.startswith(RATE_OF):
            return self.rate_of(self.known(key.removeprefix(RATE_OF)), at_start)
        if key not in self.parts and (reaction := self.model.getReaction(key)):
            return self.rate(reaction, at_start)
        home, own = self.compartment(self.known(key)), self.stored(key, at_start)
        return f"({own}/{self.stored(home, at_start)})" if home else own

    def formula(
        self, node: Any, at_start: bool = False, local: dict[str, str] | None = None
    ) -> str:
        own = {**(local or {}), **{RATE_OF + key: "0" for key in local or ()}}
        return as_formula(
            node,
            lambda x: own.get(x) or self.symbol(x, at_start),
            "0" if at_start else "t",
            self.functions,
        )

    def amount(self, key: str, node: Any, at_start: bool = False) -> str:
        """What is stored when a formula is assigned to the symbol `key`."""
        text, home = self.formula(node, at_start), self.compartment(key)
        return f"({text}*{self.stored(home, at_start)})" if home else text

    def _start(self, key: str) -> str:
        part = self.parts[key]
        if assignment := self.assigned.get(key) or self.initial.get(key):
            return self.amount(key, assignment.getMath(), at_start=True)
        if self.names[key] in self.parameters:
            return self.stored(key)
        if isinstance(part, libsbml.Species) and part.isSetInitialConcentration():
            size = self.start(self.known(part.getCompartment()))
            return f"({number_text(part.getInitialConcentration())}*{size})"
        if math.isnan(value := value_of(part)):
            raise PopnoiseError(f"{quoted(key)} has no initial value; give it one")
        return number_text(value)

    @functools.cached_property
    def locals(self) -> dict[str, dict[str, str]]:
        """Each reaction's own parameters become `reaction_parameter`."""
        tables: dict[str, dict[str, str]] = {}
        for reaction in self.reactions:
            law, names = reaction.getKineticLaw(), tables.setdefault(reaction.getId(), {})
            for part in map(law.getParameter, range(law.getNumParameters())):
                names[part.getId()] = name = self.fresh(f"{reaction.getId()}_{part.getId()}")
                self.parameters[name] = value_of(part)
        return tables

    def rate(self, reaction: Any, at_start: bool = False) -> str:
        if reaction.getId() not in self.locals:
            raise PopnoiseError(
                f"the reaction {quoted(reaction.getId())} has no kinetic law; add one"
            )
        return self.formula(
            reaction.getKineticLaw().getMath(), at_start, self.locals[reaction.getId()]
        )

    def count(self, reference: Any, at_start: bool = False) -> str:
        """The stoichiometry, times the species' conversion factor."""
        if reference.isSetStoichiometryMath():
            text = self.formula(reference.getStoichiometryMath().getMath(), at_start)
        elif reference.getId() in self.parts and reference.getLevel() > 2:
            text = self.stored(reference.getId(), at_start)
        elif math.isnan(reference.getStoichiometry()):
            raise PopnoiseError(
                f"the stoichiometry of {quoted(reference.getSpecies())} is missing; give one"
            )
        else:
            text = number_text(reference.getStoichiometry())
            if reference.getDenominator() != 1:  # libSBML keeps a rational number in two parts
                text = f"({text}/{reference.getDenominator()})"
        factor = (
            self.parts[reference.getSpecies()].getConversionFactor()
            or self.model.getConversionFactor()
        )
        return f"({text}*{self.stored(self.known(factor), at_start)})" if factor else text

    def rate_of(self, key: str, at_start: bool) -> str:
        if key in self.drifting:
            return self.formula(self.drifting[key].getMath(), at_start)
        if key in self.assigned:
            raise PopnoiseError(
                f"rateOf is not defined for {quoted(key)}, which has an assignment rule; remove it"
            )
        terms = [
            f"({side})*{self.count(x, at_start)}*{self.rate(reaction, at_start)}"
            for reaction in self.reactions
            for x, side in references(reaction)
            if x.getSpecies() == key and key in self.reacting
        ]
        change, home = f"({' + '.join(terms) or 0})", self.compartment(key)
        if not home:
            return change
        dilution = f"{self.symbol(key, at_start)}*{self.rate_of(home, at_start)}"
        return f"(({change} - {dilution})/{self.stored(home, at_start)})"
