"""An SBML model as the sections of a model file."""

import math
from collections.abc import Collection
from typing import Any

import libsbml

from ...errors import PopnoiseError, quoted
from ..formulas.parser import names_in
from ..scope import at
from .mathml import number_text
from .reactions import Reactions
from .reversible import split_reversible
from .symbols import Symbols


def _state_name(symbols: Symbols, key: str) -> str:
    return symbols.concentrations.get(key, symbols.names[key])


def _initial(symbols: Symbols) -> dict[str, str]:
    starts = {}
    for key in symbols.states:
        with at(f"the initial value of {quoted(key)}"):
            is_concentration = key in symbols.concentrations
            start = symbols.symbol(key, at_start=True) if is_concentration else symbols.start(key)
        starts[_state_name(symbols, key)] = start
    return starts


def _definitions(symbols: Symbols) -> dict[str, str]:
    """Constants that are computed, assignment rules, and the amounts of concentrations."""
    definitions = {}
    for key, name in symbols.names.items():
        if key not in symbols.changing and name not in symbols.parameters:
            with at(f"the value of {quoted(key)}"):
                definitions[name] = symbols.start(key)
    for key, rule in symbols.assignment_rules.items():
        with at(f"the rule for {quoted(key)}"):
            definitions[symbols.names[key]] = symbols.amount(key, rule.getMath())
    for key, concentration in symbols.concentrations.items():
        size = symbols.names[str(symbols.compartment(key))]
        definitions[symbols.names[key]] = f"{concentration}*{size}"
    return definitions


def _continuous(symbols: Symbols) -> dict[str, str]:
    rates = {}
    for key, rule in symbols.rate_rules.items():
        with at(f"the rate rule for {quoted(key)}"):
            if key in symbols.concentrations:
                rate = symbols.formula(rule.getMath())
            else:
                rate = symbols.amount(key, rule.getMath())
        rates[_state_name(symbols, key)] = rate
    return rates


def _depends_on(symbols: Symbols, key: str) -> set[str]:
    """The names that an assignment rule uses, itself or through other such rules."""
    rules = symbols.assignment_rules
    used = set(names_in(symbols.formula(rules[key].getMath())))
    return used.union(*(_depends_on(symbols, x) for x in rules if symbols.names[x] in used))


def _event(symbols: Symbols, event: Any) -> dict[str, Any]:
    assignments = [x for x in event.getListOfEventAssignments() if x.isSetMath()]
    given = {x.getVariable(): x.getMath() for x in assignments}
    if len(given) < len(assignments):
        raise PopnoiseError("it assigns one variable twice; remove one assignment")
    given_names = {symbols.names[key] for key in given}
    values = {key: symbols.amount(key, node) for key, node in given.items()}
    # When a compartment changes its size, the amounts in it stay, and so concentrations change.
    for key, concentration in symbols.concentrations.items():
        compartment = str(symbols.compartment(key))
        amount = values.pop(key, symbols.names[key])
        has_rule = compartment in symbols.assignment_rules
        if has_rule and given_names & _depends_on(symbols, compartment):
            raise PopnoiseError(
                f"it changes the compartment of {quoted(key)} through an assignment rule, which is not "
                "supported for a concentration with a rate rule; assign the compartment itself"
            )
        if key in given or compartment in given:
            size = values.get(compartment, symbols.names[compartment])
            values[concentration] = f"{amount}/{size}"
    return {
        "when": symbols.formula(event.getTrigger().getMath()),
        "set": {symbols.names.get(key, key): text for key, text in values.items()},
        "at_start": not event.getTrigger().getInitialValue(),
    }


def _events_by_name(symbols: Symbols) -> dict[str, Any]:
    events = {event.getId() or f"event {k}": event for k, event in enumerate(symbols.events, 1)}
    if len(events) < len(symbols.events):
        raise PopnoiseError("two events share an id; rename one")
    return events


def _events(symbols: Symbols, events: dict[str, Any]) -> dict[str, Any]:
    entries = {}
    for name, event in events.items():
        with at(f"the event {quoted(name)}"):
            entries[name] = _event(symbols, event)
    return entries


def _recorded(
    symbols: Symbols, definitions: Collection[str], parameters: Collection[str]
) -> list[str]:
    """What a simulation shows beside the states: all definitions, and constant species."""
    recorded = []
    for key, name in symbols.names.items():
        is_species = isinstance(symbols.parts[key], libsbml.Species)
        if name in definitions or (is_species and name in parameters):
            recorded.append(name)
    return recorded


def _amounts(symbols: Symbols) -> list[str]:
    """The states that cannot be negative."""
    signed = libsbml.Parameter | libsbml.SpeciesReference
    keys = [key for key in symbols.states if not isinstance(symbols.parts[key], signed)]
    return [_state_name(symbols, key) for key in keys]


def sections_of(model: Any) -> dict[str, Any]:
    symbols = Symbols(model)
    initial = _initial(symbols)
    definitions = _definitions(symbols)
    events = _events_by_name(symbols)
    reactions = Reactions(symbols)  # this adds their local parameters to `symbols.parameters`
    for name in sorted(reactions.fixed):
        definitions[name] = number_text(symbols.parameters[name])
    parameters = {
        name: value
        for name, value in symbols.parameters.items()
        if math.isfinite(value) and name not in reactions.fixed
    }
    sections: dict[str, Any] = {
        "description": model.getName(),
        "initial": initial or {symbols.fresh("unchanging"): 0},  # a model needs a state
        "define": definitions,
        "reactions": reactions.entries,
        "continuous": _continuous(symbols),
        "events": _events(symbols, events),
        "rates_as_written": True,
        "sbml_events": True if len(events) > 1 else None,
        "net_rates": reactions.net or None,
        "parameters": parameters,
        "record": _recorded(symbols, definitions, parameters),
    }
    if not reactions.reversible:
        return sections
    return split_reversible(sections, reactions.reversible, _amounts(symbols))
