"""Reading reactions, and the events and continuous states that may go with them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ...errors import PopnoiseError, quoted, unknown
from ..events import by_number, read_events
from ..formulas.parser import normal_name
from ..parts import Network, Reaction
from ..scope import Scope, at, table

_TERM = re.compile(
    r"\s*(?:([0-9]{1,15}(?:\.[0-9]{1,20})?)\s*\*?\s*)?([^\W\d][\w\u0300-\u036f]*)('?)\s*"
)
Side = dict[tuple[int, bool], sp.Rational]  # by the state's number, and whether it is primed


def _side(text: str, states: Mapping[str, int]) -> Side:
    counts: Side = {}
    for term in [] if text.strip() in ("", "0", "∅") else text.replace("′", "'").split("+"):
        if not (match := _TERM.fullmatch(term)):
            raise PopnoiseError(
                f"{quoted(term.strip())} is not a species; write terms like X or 2 X"
            )
        name = normal_name(match[2])
        if name not in states:
            raise PopnoiseError(unknown("species", name, states, "add it to [initial]"))
        key = states[name], bool(match[3])
        counts[key] = counts.get(key, 0) + sp.Rational(match[1] or 1)
    return counts


def read_rule(text: Any, states: Mapping[str, int], scope: Scope) -> tuple[Side, Side, sp.Expr]:
    """Both sides, and the formula after @."""
    scheme, sign, formula = text.partition("@") if isinstance(text, str) else ("", "", "")
    if any(arrow in scheme for arrow in ("<->", "<=>", "⇌", "↔")):
        raise PopnoiseError(f"{quoted(text)} is reversible; write one reaction for each direction")
    sides = scheme.replace("→", "->").split("->")
    if not sign or len(sides) != 2:
        raise PopnoiseError(
            f'{quoted(text)} needs one -> and a rate after @, as in "X + Y -> 2 Y @ c*X*Y"'
        )
    left, right = (_side(side, states) for side in sides)
    with at("after @"):
        return left, right, scope.formula(formula)


def _reaction(name: str, text: Any, states: Mapping[str, int], scope: Scope) -> Reaction:
    left, right, propensity = read_rule(text, states, scope)
    if any(primed for _, primed in (*left, *right)):
        raise PopnoiseError("a ' marks a neighbour, which only [lattice.rules] have; remove it")
    changes = ((key[0], right.get(key, 0) - left.get(key, 0)) for key in sorted({*left, *right}))
    reactants = tuple((state, count) for (state, _), count in sorted(left.items()) if count)
    return Reaction(name, reactants, tuple(pair for pair in changes if pair[1]), propensity)


def _flag(sections: Mapping[str, Any], key: str) -> bool:
    value = sections.get(key, False)
    if not isinstance(value, bool):
        raise PopnoiseError(f"{key} must be true or false")
    return value


def read_network(sections: Mapping[str, Any], names: Sequence[str], scope: Scope) -> Network:
    states, reactions = {name: k for k, name in enumerate(names)}, []
    with at("[reactions]"):
        entries = table(sections["reactions"])
    for name, text in entries.items():
        with at(f"[reactions] {quoted(name)[1:-1]}"):
            reactions.append(_reaction(name, text, states, scope))
    with at("[continuous]"):
        continuous = by_number(sections.get("continuous", {}), states, scope)
        for state in {k for k, _ in continuous} & {k for r in reactions for k, _ in r.changes}:
            raise PopnoiseError(f"reactions change {names[state]} too; keep one of the two")
    smooth = [sp.Symbol(names[k]) for k, _ in continuous]
    events = read_events(sections, names, smooth, scope)
    as_written = _flag(sections, "rates_as_written")
    if not (reactions or continuous or events or as_written):
        raise PopnoiseError('[reactions] is empty; add one, such as birth = "X -> 2 X @ b*X"')
    if not isinstance(net := sections.get("net_rates", []), list):
        raise PopnoiseError('net_rates: give a list of reactions, as in net_rates = ["binding"]')
    for name in (net := [normal_name(str(name)) for name in net]):
        if name not in entries:
            raise PopnoiseError("net_rates: " + unknown("reaction", name, entries))
    sbml_events = _flag(sections, "sbml_events")
    return Network(tuple(reactions), continuous, events, tuple(net), as_written, sbml_events)
