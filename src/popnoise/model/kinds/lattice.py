"""Reading a lattice and its rules."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ...errors import PopnoiseError, quoted, unknown
from ..parts import Lattice, Rule
from ..scope import Scope, at, table
from .network import Side, read_rule

_LARGEST_COUNT = 50


def _uniform(formula: sp.Expr, states: Mapping[str, int]) -> sp.Expr:
    for name in sorted({symbol.name for symbol in formula.free_symbols} & states.keys()):
        raise PopnoiseError(f"'{name}' is a species; use only parameters, drivers and t here")
    return formula


def _changes(left: Side, right: Side, primed: bool) -> tuple[tuple[int, int], ...]:
    keys = (key for key in sorted({*left, *right}) if key[1] == primed)
    changes = ((key[0], int(right.get(key, 0) - left.get(key, 0))) for key in keys)
    return tuple(pair for pair in changes if pair[1])


def _rule(name: str, text: Any, states: Mapping[str, int], scope: Scope) -> Rule:
    left, right, probability = read_rule(text, states, scope)
    if not all(n.is_Integer and 0 < n <= _LARGEST_COUNT for n in (*left.values(), *right.values())):
        raise PopnoiseError(
            f"individuals come in whole numbers from 1 to {_LARGEST_COUNT}; mend the rule"
        )
    needs = tuple((state, int(n)) for (state, primed), n in sorted(left.items()) if not primed)
    partners = [state for (state, primed), n in left.items() if primed for _ in range(n)]
    if not needs:
        raise PopnoiseError("only occupied sites are picked; put a species without ' on the left")
    if len(partners) > 1:
        raise PopnoiseError(
            "a rule meets one individual of the neighbour at a time; keep one on the left"
        )
    changes = (_changes(left, right, primed) for primed in (False, True))
    return Rule(
        name,
        needs,
        partners[0] if partners else None,
        next(changes),
        next(changes),
        _uniform(probability, states),
    )


def read_lattice(sections: Mapping[str, Any], names: Sequence[str], scope: Scope) -> Lattice:
    states = {name: k for k, name in enumerate(names)}
    with at("[lattice]"):
        entries = table(sections["lattice"], ("size", "capacity", "excess", "rules"))
        if "size" not in entries or not table(entries.get("rules", {})):
            raise PopnoiseError("it needs a size, such as size = 256, and [lattice.rules]")
        with at("size"):
            size = scope.constant(entries["size"])
        with at("capacity"):
            capacity = (
                _uniform(scope.formula(entries["capacity"]), states)
                if "capacity" in entries
                else None
            )
        if (excess := entries.get("excess", "leave")) not in ("leave", "remove"):
            raise PopnoiseError(unknown("excess", excess, ["leave", "remove"]))
    rules = []
    for name, text in entries["rules"].items():
        with at(f"[lattice.rules] {quoted(name)[1:-1]}"):
            rules.append(_rule(name, text, states, scope))
    return Lattice(size, capacity, excess == "remove", tuple(rules))
