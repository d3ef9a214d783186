"""Individuals on a square torus of sites, which follow rules one at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import sympy as sp

from ...errors import PopnoiseError, quoted, unknown
from ...numeric.limits import require_memory
from ..drivers import RandomDriver
from ..scope import Scope, at, label, table
from .base import Dynamics, Sections, Terms
from .schemes import Side, read_scheme, written_scheme

if TYPE_CHECKING:
    from ..values import Values

Counts = tuple[tuple[int, int], ...]  # pairs of a state's number and a count
_LARGEST_COUNT = 50  # in a rule
# Sites, cells and individuals are all counted in 32 bits.
_LARGEST_SIDE = 32768
_MOST_CELLS = 2**32
_MOST_INDIVIDUALS = 2e9
_BYTES_PER_CELL = 32  # while the individuals are first placed
_BEYOND_ANY_MEMORY = 1e15  # bytes


@dataclass(frozen=True)
class Rule:
    """It `needs` these individuals at the picked site, and makes changes `here` and at a neighbour,
    `there`. It is tried once for each individual of the species `partner` at that neighbour.
    """

    name: str
    needs: Counts
    partner: int | None
    here: Counts
    there: Counts
    probability: sp.Expr


def _without_species(formula: sp.Expr, states: Mapping[str, int]) -> sp.Expr:
    species = sorted({symbol.name for symbol in formula.free_symbols} & states.keys())
    if species:
        raise PopnoiseError(f"'{species[0]}' is a species; use only parameters, drivers and t here")
    return formula


def _changes(left: Side, right: Side, at_neighbour: bool) -> Counts:
    changes = []
    for key in sorted({*left, *right}):
        state, primed = key
        change = int(right.get(key, 0) - left.get(key, 0))
        if primed == at_neighbour and change:
            changes.append((state, change))
    return tuple(changes)


def _rule(name: str, text: Any, states: Mapping[str, int], scope: Scope) -> Rule:
    left, right, probability = read_scheme(text, states, scope)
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
    return Rule(
        name,
        needs,
        partner=partners[0] if partners else None,
        here=_changes(left, right, at_neighbour=False),
        there=_changes(left, right, at_neighbour=True),
        probability=_without_species(probability, states),
    )


def _written(rule: Rule, states: Sequence[str]) -> str:
    left = {states[k]: count for k, count in rule.needs}
    if rule.partner is not None:
        left[f"{states[rule.partner]}'"] = 1
    changes = {states[k]: count for k, count in rule.here}
    changes |= {f"{states[k]}'": count for k, count in rule.there}
    return written_scheme(left, changes)


@dataclass(frozen=True)
class Lattice(Dynamics):
    size: sp.Expr
    capacity: sp.Expr | None
    removes_excess: bool
    rules: tuple[Rule, ...]
    species: int

    kind = "lattice"
    section = "lattice"
    in_whole_steps = True
    has_equations = False
    remedy = "write its mean field as [drift], or use simulate"

    @classmethod
    def read(cls, sections: Sections, states: Sequence[str], scope: Scope) -> Self:
        numbers = {name: k for k, name in enumerate(states)}
        with at("[lattice]"):
            entries = table(sections["lattice"], ("size", "capacity", "excess", "rules"))
            if "size" not in entries or not table(entries.get("rules", {})):
                raise PopnoiseError("it needs a size, such as size = 256, and [lattice.rules]")
            with at("size"):
                size = scope.constant(entries["size"])
            capacity = None
            if "capacity" in entries:
                with at("capacity"):
                    capacity = _without_species(scope.formula(entries["capacity"]), numbers)
            excess = entries.get("excess", "leave")
            if excess not in ("leave", "remove"):
                raise PopnoiseError(unknown("excess", excess, ["leave", "remove"]))
        rules = []
        for name, text in entries["rules"].items():
            with at(f"[lattice.rules] {label(name)}"):
                rules.append(_rule(name, text, numbers, scope))
        return cls(size, capacity, excess == "remove", tuple(rules), len(states))

    def formulas(self) -> tuple[sp.Expr, ...]:
        return (self.capacity or sp.S.Zero, *(rule.probability for rule in self.rules))

    def terms(self, states: Sequence[str], drivers: Mapping[str, RandomDriver]) -> Terms:
        raise PopnoiseError(f"a lattice has no equations; {self.remedy}")

    def described(self, states: Sequence[str]) -> Iterator[tuple[str, sp.Expr]]:
        yield "on a square torus, where ' marks a neighbouring site, and whose side is", self.size
        for rule in self.rules:
            yield f"{_written(rule, states)} with the probability", rule.probability
        if self.capacity is not None:
            fate = "is removed" if self.removes_excess else "stays"
            yield (
                f"nothing enters a full site, an excess {fate}, and the capacity is",
                self.capacity,
            )

    @property
    def counted(self) -> list[int]:
        return list(range(self.species))

    @property
    def sites(self) -> sp.Expr:
        return self.size**2

    def is_sum(self, state: int, symbol: sp.Symbol) -> bool:
        return False

    def require_start(
        self, states: Sequence[str], values: "Values", with_noise: bool, in_whole_counts: bool
    ) -> None:
        (sides,) = values.of([self.size])
        is_valid = (sides >= 2) & (sides <= _LARGEST_SIDE) & (sides == np.round(sides))
        if not is_valid.all():
            raise PopnoiseError(
                f"[lattice] size is {sides[~is_valid][0]:g}; give a whole number from 2 to "
                f"{_LARGEST_SIDE}"
            )
        cells = sides.max() ** 2 * len(states)
        size = _BYTES_PER_CELL * cells if cells < _MOST_CELLS else _BEYOND_ANY_MEMORY
        require_memory(size, "the lattice", "make it smaller")
        starts = np.stack(list(values.initial.values()))
        if (starts < 0).any() or (starts.sum(axis=0) * sides**2 > _MOST_INDIVIDUALS).any():
            raise PopnoiseError(
                "[initial] gives individuals per site; give 0 or more, and under 2e9 in all"
            )

    def explain_failure(
        self, states: Sequence[str], number: int, is_count: bool, place: str
    ) -> str:
        if number == len(self.rules):
            return f"the capacity is negative or undefined in {place}; change it"
        name = quoted(self.rules[number].name)
        return f"the probability of {name} is not between 0 and 1 in {place}; change it"
