"""Schemes such as "X + Y -> 2 Y @ c*X*Y", in which reactions and the rules of a lattice are written."""

import re
from collections.abc import Mapping
from typing import Any

import sympy as sp

from ...errors import PopnoiseError, quoted, unknown
from ..formulas.parser import normal_name
from ..scope import Scope, at

# A count, a name, and a prime that marks a neighbour. The first and the last may be left out.
_TERM = re.compile(
    r"\s*(?:([0-9]{1,15}(?:\.[0-9]{1,20})?)\s*\*?\s*)?([^\W\d][\w\u0300-\u036f]*)('?)\s*"
)
Side = dict[tuple[int, bool], sp.Rational]  # by the state's number, and whether it is primed


def _side(text: str, states: Mapping[str, int]) -> Side:
    counts: Side = {}
    if text.strip() in ("", "0", "∅"):
        return counts
    for term in text.replace("′", "'").split("+"):
        match = _TERM.fullmatch(term)
        if not match:
            raise PopnoiseError(
                f"{quoted(term.strip())} is not a species; write terms like X or 2 X"
            )
        count, spelling, prime = match.groups()
        name = normal_name(spelling)
        if name not in states:
            raise PopnoiseError(unknown("species", name, states, "add it to [initial]"))
        key = states[name], bool(prime)
        counts[key] = counts.get(key, 0) + sp.Rational(count or 1)
    return counts


def read_scheme(text: Any, states: Mapping[str, int], scope: Scope) -> tuple[Side, Side, sp.Expr]:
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


def written_scheme(left: Mapping[str, sp.Expr], changes: Mapping[str, sp.Expr]) -> str:
    """From the count of each species on the left, and its net change."""
    right = {name: left.get(name, 0) + changes.get(name, 0) for name in {**left, **changes}}
    sides = []
    for counts in left, right:
        terms = [name if n == 1 else f"{n} {name}" for name, n in counts.items() if n]
        sides.append(" + ".join(terms) or "nothing")
    return " -> ".join(sides)
