"""What each identifier of an SBML model stands for: at the start, as time goes on, and its rate."""

import collections
import functools
import math
from typing import Any

import libsbml

from ...errors import PopnoiseError, quoted
from ..formulas.parser import RESERVED
from .mathml import RATE_OF, as_formula, number_text

# Those of the formula language, and those that the result of a simulation has of its own.
_RESERVED_NAMES = {*RESERVED, "time", "path", "failed_at", "events_fired", "last_event_at"}


def references(reaction: Any) -> list[tuple[Any, int]]:
    """Its reactants and products, each with the sign of its change."""
    return [
        *((x, -1) for x in reaction.getListOfReactants()),
        *((x, 1) for x in reaction.getListOfProducts()),
    ]


def value_of(part: Any) -> float:
    """The number that the file gives for it; NaN if there is none."""
    if isinstance(part, libsbml.Species):
        return float(part.getInitialAmount() if part.isSetInitialAmount() else math.nan)
    if isinstance(part, libsbml.Compartment):
        if part.isSetSize():
            return float(part.getSize())
        return 1.0 if part.getLevel() == 2 else math.nan
    if isinstance(part, libsbml.SpeciesReference):
        return float(part.getStoichiometry())
    return float(part.getValue() if part.isSetValue() else math.nan)


def _require_once(keys: list[str], what: str) -> None:
    for key, count in collections.Counter(keys).items():
        if count > 1:
            raise PopnoiseError(f"{quoted(key)} has {what}; remove one")


def _parts_by_id(model: Any) -> dict[str, Any]:
    """All that has a value: species, compartments, parameters, and named stoichiometries."""
    parts = [
        *model.getListOfSpecies(),
        *model.getListOfCompartments(),
        *model.getListOfParameters(),
    ]
    for reaction in model.getListOfReactions():
        parts += [x for x, _ in references(reaction) if x.getId() and x.getLevel() > 2]
    by_id = {part.getId(): part for part in parts}
    if len(by_id) < len(parts):
        raise PopnoiseError("two species, compartments or parameters share an id; rename one")
    return by_id


def _starts_from_concentration(part: Any) -> bool:
    return isinstance(part, libsbml.Species) and part.isSetInitialConcentration()


class Symbols:
    """A `key` is an identifier in the file, and a `name` is what the model calls it.

    Methods give the text of a formula; with `at_start`, of one in the parameters alone, for t = 0.

    A name holds a species' amount. One whose concentration has a rate rule in a changing
    compartment has a second name, in `concentrations`, which is then the state.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.reactions = [x for x in model.getListOfReactions() if self._has_law(x)]
        self.events = [
            x for x in model.getListOfEvents() if x.isSetTrigger() and x.getTrigger().isSetMath()
        ]
        self.functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self.parts = _parts_by_id(model)
        self.used = {*self.parts, *_RESERVED_NAMES}
        self.names = {key: self.fresh(key) if key in _RESERVED_NAMES else key for key in self.parts}
        self._read_rules()
        self._find_states()
        self.concentrations = {
            key: self.fresh(f"{key}_concentration")
            for key in self.rate_rules
            if self.compartment(key) in self.changing
        }
        self.parameters = {
            self.names[key]: value_of(part)
            for key, part in self.parts.items()
            if key not in self.changing
            and key not in self.initial_assignments
            and not _starts_from_concentration(part)
        }
        self.start = functools.cache(self._start)

    def _read_rules(self) -> None:
        rules = [x for x in self.model.getListOfRules() if x.isSetMath()]
        assignments = [x for x in rules if x.isAssignment()]
        initial = [x for x in self.model.getListOfInitialAssignments() if x.isSetMath()]
        _require_once([x.getVariable() for x in rules], "two rules")
        set_at_start = [x.getVariable() for x in assignments] + [x.getSymbol() for x in initial]
        _require_once(set_at_start, "two assignments at the start")
        self.assignment_rules = {self.known(x.getVariable()): x for x in assignments}
        self.rate_rules = {self.known(x.getVariable()): x for x in rules if x.isRate()}
        self.initial_assignments = {self.known(x.getSymbol()): x for x in initial}
        self.with_formula = {*self.initial_assignments, *self.assignment_rules, *self.rate_rules}

    def _find_states(self) -> None:
        """A state is what reactions, a rate rule or an event may change."""
        set_by_events = {
            self.known(assignment.getVariable())
            for event in self.events
            for assignment in event.getListOfEventAssignments()
            if assignment.isSetMath()
        }
        free_species = {
            species.getId()
            for species in self.model.getListOfSpecies()
            if not (species.getBoundaryCondition() or species.getConstant())
        }
        self.reacting = free_species - {*self.assignment_rules, *self.rate_rules}
        states = {*self.reacting, *self.rate_rules, *set_by_events}
        self.states = [key for key in self.parts if key in states]  # in the order of the file
        self.changing = {*self.states, *self.assignment_rules}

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
        """Reserve a name, with underscores added until it is unused."""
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
        compartment = self.parts[self.known(part.getCompartment())]
        # A point has no size in Level 2. In Level 3 it may be given one.
        has_size = compartment.getLevel() > 2 and (
            compartment.isSetSize() or compartment.getId() in self.with_formula
        )
        is_point = compartment.getSpatialDimensionsAsDouble() == 0
        return None if is_point and not has_size else str(compartment.getId())

    def stored(self, key: str, at_start: bool = False) -> str:
        """What the model holds for the key: for a species, always its amount."""
        if at_start:
            return self.start(key)
        value = self.parameters.get(self.names[key], 0.0)
        if math.isnan(value):
            raise PopnoiseError(f"{quoted(key)} has no value; give it one")
        if math.isinf(value):
            raise PopnoiseError(f"{quoted(key)} has no value that is finite; give it one")
        return self.names[key]

    def symbol(self, key: str, at_start: bool = False) -> str:
        """What the key means in the file's formulas: for a species, perhaps its concentration."""
        if key.startswith(RATE_OF):
            return self.rate_of(self.known(key.removeprefix(RATE_OF)), at_start)
        if key not in self.parts:
            reaction = self.model.getReaction(key)
            if reaction:
                return self.rate(reaction, at_start)
        compartment = self.compartment(self.known(key))
        stored = self.stored(key, at_start)
        return f"({stored}/{self.stored(compartment, at_start)})" if compartment else stored

    def formula(
        self, node: Any, at_start: bool = False, local_names: dict[str, str] | None = None
    ) -> str:
        """`local_names` are those of a reaction's own parameters, which hide any others."""
        local = dict(local_names or {})
        local |= {RATE_OF + key: "0" for key in local}

        def lookup(key: str) -> str:
            return local.get(key) or self.symbol(key, at_start)

        return as_formula(node, lookup, "0" if at_start else "t", self.functions)

    def amount(self, key: str, node: Any, at_start: bool = False) -> str:
        """What is stored when a formula is assigned to the symbol `key`."""
        text = self.formula(node, at_start)
        compartment = self.compartment(key)
        return f"({text}*{self.stored(compartment, at_start)})" if compartment else text

    def _start(self, key: str) -> str:
        part = self.parts[key]
        if assignment := self.assignment_rules.get(key) or self.initial_assignments.get(key):
            return self.amount(key, assignment.getMath(), at_start=True)
        if self.names[key] in self.parameters:
            return self.stored(key)
        if _starts_from_concentration(part):
            size = self.start(self.known(part.getCompartment()))
            return f"({number_text(part.getInitialConcentration())}*{size})"
        value = value_of(part)
        if math.isnan(value):
            raise PopnoiseError(f"{quoted(key)} has no initial value; give it one")
        return number_text(value)

    @functools.cached_property
    def local_names(self) -> dict[str, dict[str, str]]:
        """Each reaction's own parameters become `reaction_parameter`."""
        tables: dict[str, dict[str, str]] = {}
        for reaction in self.reactions:
            law = reaction.getKineticLaw()
            names = tables.setdefault(reaction.getId(), {})
            for part in map(law.getParameter, range(law.getNumParameters())):
                name = self.fresh(f"{reaction.getId()}_{part.getId()}")
                names[part.getId()] = name
                self.parameters[name] = value_of(part)
        return tables

    def rate(self, reaction: Any, at_start: bool = False) -> str:
        if reaction.getId() not in self.local_names:
            raise PopnoiseError(
                f"the reaction {quoted(reaction.getId())} has no kinetic law; add one"
            )
        return self.formula(
            reaction.getKineticLaw().getMath(), at_start, self.local_names[reaction.getId()]
        )

    def stoichiometry(self, reference: Any, at_start: bool = False) -> str:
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
        """SBML's rateOf: the derivative in time of what the key means in formulas."""
        if key in self.rate_rules:
            return self.formula(self.rate_rules[key].getMath(), at_start)
        if key in self.assignment_rules:
            raise PopnoiseError(
                f"rateOf is not defined for {quoted(key)}, which has an assignment rule; remove it"
            )
        terms = [
            f"({side})*{self.stoichiometry(x, at_start)}*{self.rate(reaction, at_start)}"
            for reaction in self.reactions
            for x, side in references(reaction)
            if x.getSpecies() == key and key in self.reacting
        ]
        change = f"({' + '.join(terms) or 0})"
        compartment = self.compartment(key)
        if not compartment:
            return change
        dilution = f"{self.symbol(key, at_start)}*{self.rate_of(compartment, at_start)}"
        return f"(({change} - {dilution})/{self.stored(compartment, at_start)})"
