"""The reactions of an SBML model as schemes, such as "1 X + 1 Y -> 2 Y @ c*X*Y"."""

import math
from typing import Any, NamedTuple

import sympy as sp

from ...errors import PopnoiseError, quoted
from ..formulas.arithmetic import CONSTANT_DIGITS, exact
from ..formulas.parser import names_in, parse
from ..scope import at
from .symbols import Symbols, references

# Between these, a stoichiometry fits the 15 digits and 20 decimals that a scheme allows.
_SMALLEST_COUNT = 1e-4
_LARGEST_COUNT = 1e15


class _Constant(NamedTuple):
    """A stoichiometry, and the parameters that it was computed from."""

    value: float
    parameters: list[str]


def _without_exponent(count: float) -> str:
    text = f"{count:.20f}" if "e" in repr(count) else repr(count)
    return text.removesuffix(".0")


class Reactions:
    """A constant stoichiometry becomes a number, and the parameters that it rests on are `fixed`.

    A changing one becomes a reaction for each species, of which only the `net` rate is known.
    """

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.entries: dict[str, str] = {}
        self.fixed: set[str] = set()
        self.net: list[str] = []
        self.reversible: list[str] = []
        for reaction in symbols.reactions:
            with at(f"the reaction {quoted(reaction.getId())}"):
                self._add(reaction)

    def _constant(self, reference: Any) -> _Constant | None:
        """None if the stoichiometry changes in time, or cannot be written in a scheme."""
        symbols = self.symbols
        changing = {"t", *(symbols.names[key] for key in symbols.changing)}
        if changing.intersection(names_in(symbols.stoichiometry(reference))):
            return None
        text = symbols.stoichiometry(reference, at_start=True)
        used = {x: exact(symbols.parameters[x]) for x in names_in(text) if x in symbols.parameters}
        value = float(sp.N(parse(text, used), CONSTANT_DIGITS))
        if value == 0 or _SMALLEST_COUNT < abs(value) < _LARGEST_COUNT:
            return _Constant(value, list(used))
        return None

    def _add(self, reaction: Any) -> None:
        symbols = self.symbols
        name = reaction.getId()
        rate = symbols.rate(reaction)
        if name in self.entries:
            raise PopnoiseError("two reactions share this id; rename one")
        changed = [
            (reference, sign)
            for reference, sign in references(reaction)
            if symbols.known(reference.getSpecies()) in symbols.reacting
        ]
        stoichiometries = [self._constant(reference) for reference, _ in changed]
        constants = [x for x in stoichiometries if x is not None]
        if len(constants) < len(changed):
            self._add_net_rates(name, changed, rate)
            return
        left: list[str] = []
        right: list[str] = []
        for (reference, sign), (count, parameters) in zip(changed, constants, strict=True):
            # A negative stoichiometry moves its species to the other side.
            side = right if sign * math.copysign(1, count) > 0 else left
            side.append(f"{_without_exponent(abs(count))} {symbols.names[reference.getSpecies()]}")
            self.fixed.update(parameters)
        self.entries[name] = f"{' + '.join(left)} -> {' + '.join(right)} @ {rate}"
        if reaction.getReversible():
            self.reversible.append(name)

    def _add_net_rates(self, reaction: str, changed: list[tuple[Any, int]], rate: str) -> None:
        symbols = self.symbols
        for reference, sign in changed:
            species = reference.getSpecies()
            name = symbols.fresh(f"{reaction}_{species}")
            count = symbols.stoichiometry(reference)
            self.entries[name] = f"-> {symbols.names[species]} @ ({sign})*{count}*{rate}"
            self.net.append(name)
