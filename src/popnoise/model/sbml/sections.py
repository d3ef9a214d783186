"""An SBML model as the sections of a model file."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import libsbml
import sympy as sp

from ...errors import PopnoiseError, quoted
from ..formulas.arithmetic import exact
from ..formulas.parser import names_in, parse
from ..scope import at
from .mathml import number_text
from .reversible import split_reversible
from .symbols import Symbols, references


def _each(
    what: str, keys: Iterable[str], convert: Callable[[str], Any]
) -> Iterator[tuple[str, Any]]:
    for key in keys:
        with at(f"{what} {quoted(key)}"):
            yield key, convert(key)


class _Reactions:
    """A constant stoichiometry becomes a number, and the parameters that it rests on are `fixed`.

    A changing one becomes a reaction for each species, of which only the net rate is known.
    """

    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self.fixed = symbols, set[str]()
        self.entries: dict[str, str] = {}
        self.net: list[str] = []
        self.reversible: list[str] = []
        for reaction in symbols.reactions:
            with at(f"the reaction {quoted(reaction.getId())}"):
                self._add(reaction)

    def _number(self, reference: Any) -> tuple[float, list[str]] | None:
        symbols = self.symbols
        changing = {"t", *(symbols.names[key] for key in symbols.changing)}
        if changing & {*names_in(symbols.count(reference))}:
            return None
        text = symbols.count(reference, at_start=True)
        used = {
            name: symbols.parameters[name] for name in names_in(text) if name in symbols.parameters
        }
        value = float(sp.N(parse(text, {name: exact(x) for name, x in used.items()}), 30))
        return (value, list(used)) if value == 0 or 1e-4 < abs(value) < 1e15 else None

    def _add(self, reaction: Any) -> None:
        symbols, name = self.symbols, reaction.getId()
        rate, names = symbols.rate(reaction), symbols.names
        if name in self.entries:
            raise PopnoiseError("two reactions share this id; rename one")
        parts = [
            (x, side)
            for x, side in references(reaction)
            if symbols.known(x.getSpecies()) in symbols.reacting
        ]
        numbers = [number for x, _ in parts if (number := self._number(x))]
        if len(numbers) < len(parts):
            for x, side in parts:
                self.net.append(symbols.fresh(f"{name}_{x.getSpecies()}"))
                self.entries[self.net[-1]] = (
                    f"-> {names[x.getSpecies()]} @ ({side})*{symbols.count(x)}*{rate}"
                )
            return
        sides: dict[bool, list[str]] = {False: [], True: []}
        for (x, side), (count, used) in zip(parts, numbers, strict=True):
            text = f"{abs(count):.20f}" if "e" in repr(count) else repr(abs(count))
            sides[side * math.copysign(1, count) > 0].append(
                f"{text.removesuffix('.0')} {names[x.getSpecies()]}"
            )
            self.fixed |= {*used}
        self.entries[name] = f"{' + '.join(sides[False])} -> {' + '.join(sides[True])} @ {rate}"
        self.reversible += [name] * reaction.getReversible()


def _event(symbols: Symbols, event: Any) -> dict[str, Any]:
    given = {
        x.getVariable(): x.getMath() for x in event.getListOfEventAssignments() if x.isSetMath()
    }
    if len(given) < sum(x.isSetMath() for x in event.getListOfEventAssignments()):
        raise PopnoiseError("it assigns one variable twice; remove one assignment")
    values = {key: symbols.amount(key, node) for key, node in given.items()}
    for (
        key,
        name,
    ) in symbols.concentrations.items():  # an amount outlasts a change of its compartment
        home, amount = str(symbols.compartment(key)), values.pop(key, symbols.names[key])
        if home in symbols.assigned:
            moved = {symbols.names[x] for x in given} & _depends_on(symbols, home)
            if moved:
                raise PopnoiseError(
                    f"it changes the compartment of {quoted(key)} through an assignment rule, which is not "
                    "supported for a concentration with a rate rule; assign the compartment itself"
                )
        if key in given or home in given:
            values[name] = f"{amount}/{values.get(home, symbols.names[home])}"
    return {
        "when": symbols.formula(event.getTrigger().getMath()),
        "set": {symbols.names.get(key, key): text for key, text in values.items()},
        "at_start": not event.getTrigger().getInitialValue(),
    }


def _depends_on(symbols: Symbols, key: str) -> set[str]:
    used = set(names_in(symbols.formula(symbols.assigned[key].getMath())))
    return used.union(
        *(_depends_on(symbols, x) for x in symbols.assigned if symbols.names[x] in used)
    )


def sections_of(model: Any) -> dict[str, Any]:
    symbols = Symbols(model)
    names, concentrations = symbols.names, symbols.concentrations
    states, constant = (
        names | concentrations,
        [key for key in symbols.parts if key not in symbols.changing],
    )

    def start(key: str) -> str:
        return symbols.symbol(key, at_start=True) if key in concentrations else symbols.start(key)

    def rate_rule(key: str) -> str:
        node = symbols.drifting[key].getMath()
        return symbols.formula(node) if key in concentrations else symbols.amount(key, node)

    initial = {states[key]: x for key, x in _each("the initial value of", symbols.states, start)}
    define = dict(
        _each(
            "the value of",
            (x for x in constant if names[x] not in symbols.parameters),
            symbols.start,
        )
    )
    define |= _each(
        "the rule for", symbols.assigned, lambda x: symbols.amount(x, symbols.assigned[x].getMath())
    )
    define |= {
        key: f"{name}*{names[str(symbols.compartment(key))]}"
        for key, name in concentrations.items()
    }
    events = {event.getId() or f"event {k + 1}": event for k, event in enumerate(symbols.events)}
    if len(events) < len(symbols.events):
        raise PopnoiseError("two events share an id; rename one")
    reactions = _Reactions(symbols)
    sections: dict[str, Any] = {
        "description": model.getName(),
        "initial": initial or {symbols.fresh("unchanging"): 0},
        "define": {names[key]: x for key, x in define.items()}
        | {name: number_text(symbols.parameters[name]) for name in sorted(reactions.fixed)},
        "reactions": reactions.entries,
        "continuous": {
            states[key]: x for key, x in _each("the rate rule for", symbols.drifting, rate_rule)
        },
        "events": dict(_each("the event", events, lambda key: _event(symbols, events[key]))),
        "rates_as_written": True,
        "sbml_events": len(events) > 1 or None,
        "net_rates": reactions.net or None,
    }
    sections["parameters"] = {
        name: x
        for name, x in symbols.parameters.items()
        if math.isfinite(x) and name not in reactions.fixed
    }
    given = {*sections["define"], *sections["parameters"]}
    shown = (
        key
        for key, x in symbols.parts.items()
        if isinstance(x, libsbml.Species) or names[key] in sections["define"]
    )
    sections["record"] = [names[key] for key in shown if names[key] in given]
    if not reactions.reversible:
        return sections
    signed = libsbml.Parameter | libsbml.SpeciesReference
    amounts = [states[x] for x in symbols.states if not isinstance(symbols.parts[x], signed)]
    return split_reversible(sections, reactions.reversible, amounts)
