"""Reaction networks: Markov chains of counts, with any continuous states beside them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import sympy as sp

from ...errors import PopnoiseError, quoted, unknown
from ...messages import keyword
from ...numeric.grid import Array
from ..drivers import OrnsteinUhlenbeck, RandomDriver
from ..events import Event, by_number, read_events
from ..formulas.calculus import sparse_matrix
from ..formulas.parser import normal_name
from ..scope import Scope, at, label, table
from .base import Dynamics, Reaction, Sections, Terms
from .schemes import read_scheme, written_scheme

if TYPE_CHECKING:
    from ..values import Values

_ROUNDING = 1e-14  # relative; 0.1*30 is meant to be 3
_LARGEST_COUNT = 2**53  # beyond it, doubles skip whole numbers
_USE_RATES = "use " + keyword("method", "ode")
_USE_FRACTIONS = _USE_RATES + " or " + keyword("method", "langevin")


def _reaction(name: str, text: Any, states: Mapping[str, int], scope: Scope) -> Reaction:
    left, right, propensity = read_scheme(text, states, scope)
    if any(primed for _, primed in (*left, *right)):
        raise PopnoiseError("a ' marks a neighbour, which only [lattice.rules] have; remove it")
    reactants = []
    changes = []
    for key in sorted({*left, *right}):
        state, _ = key
        used = left.get(key, 0)
        made = right.get(key, 0)
        if used:
            reactants.append((state, used))
        if made != used:
            changes.append((state, made - used))
    return Reaction(name, tuple(reactants), tuple(changes), propensity)


def _flag(sections: Sections, key: str) -> bool:
    value = sections.get(key, False)
    if not isinstance(value, bool):
        raise PopnoiseError(f"{key} must be true or false")
    return value


def _net_rates(sections: Sections, known: Sequence[str]) -> tuple[str, ...]:
    entries = sections.get("net_rates", [])
    if not isinstance(entries, list):
        raise PopnoiseError('net_rates: give a list of reactions, as in net_rates = ["binding"]')
    names = tuple(normal_name(str(name)) for name in entries)
    for name in names:
        if name not in known:
            raise PopnoiseError("net_rates: " + unknown("reaction", name, known))
    return names


def _as_counts(name: str, start: Array) -> Array:
    nearest = np.round(start)
    is_no_count = (np.abs(start - nearest) > _ROUNDING * start) | (start > _LARGEST_COUNT)
    if is_no_count.any():
        raise PopnoiseError(
            f"the species {name} starts at {start[is_no_count][0]:.15g}, which is no count of "
            "individuals; give a whole number below 2^53, or " + _USE_FRACTIONS
        )
    return nearest


@dataclass(frozen=True)
class Network(Dynamics):
    reactions: tuple[Reaction, ...] = ()
    continuous: tuple[tuple[int, sp.Expr], ...] = ()
    events: tuple[Event, ...] = ()
    net_rates: tuple[str, ...] = ()
    as_written: bool = False
    sbml_events: bool = False
    threshold: sp.Expr | None = None

    kind = "network"
    section = "reactions"
    companions = ("continuous", "events", "net_rates", "rates_as_written", "sbml_events")
    random_drivers = OrnsteinUhlenbeck
    has_jumps = True

    @classmethod
    def read(cls, sections: Sections, states: Sequence[str], scope: Scope) -> Self:
        numbers = {name: k for k, name in enumerate(states)}
        with at("[reactions]"):
            entries = table(sections["reactions"])
        reactions = []
        for name, text in entries.items():
            with at(f"[reactions] {label(name)}"):
                reactions.append(_reaction(name, text, numbers, scope))
        with at("[continuous]"):
            continuous = by_number(sections.get("continuous", {}), numbers, scope)
            counted = {k for reaction in reactions for k, _ in reaction.changes}
            both = [states[k] for k, _ in continuous if k in counted]
            if both:
                raise PopnoiseError(f"reactions change {both[0]} too; keep one of the two")
        smooth = [sp.Symbol(states[k]) for k, _ in continuous]
        events = read_events(sections, states, smooth, scope)
        as_written = _flag(sections, "rates_as_written")
        if not (reactions or continuous or events or as_written):
            raise PopnoiseError('[reactions] is empty; add one, such as birth = "X -> 2 X @ b*X"')
        return cls(
            reactions=tuple(reactions),
            continuous=continuous,
            events=events,
            net_rates=_net_rates(sections, list(entries)),
            as_written=as_written,
            sbml_events=_flag(sections, "sbml_events"),
        )

    def formulas(self) -> tuple[sp.Expr, ...]:
        return (
            *(reaction.propensity for reaction in self.reactions),
            *(rate for _, rate in self.continuous),
            *(event.condition for event in self.events),
        )

    def terms(self, states: Sequence[str], drivers: Mapping[str, RandomDriver]) -> Terms:
        stoichiometry = {}
        contributions: list[list[sp.Expr]] = [[] for _ in states]
        for j, reaction in enumerate(self.reactions):
            for state, count in reaction.changes:
                stoichiometry[state, j] = count
                contributions[state].append(count * reaction.propensity)
        for state, rate in self.continuous:
            contributions[state].append(rate)
        return Terms(
            rates=tuple(sp.Add(*row) for row in contributions),
            loading=sparse_matrix(len(states), len(self.reactions), stoichiometry),
            variances=tuple(reaction.propensity for reaction in self.reactions),
        )

    def described(self, states: Sequence[str]) -> Iterator[tuple[str, sp.Expr]]:
        for reaction in self.reactions:
            left = {states[k]: count for k, count in reaction.reactants}
            changes = {states[k]: count for k, count in reaction.changes}
            yield f"{written_scheme(left, changes)} at the rate", reaction.propensity
        for k, rate in self.continuous:
            yield f"d{states[k]}/dt =", rate

    def is_sum(self, state: int, symbol: sp.Symbol) -> bool:
        is_reactant = any(k == state for x in self.reactions for k, _ in x.reactants)
        return not is_reactant and super().is_sum(state, symbol)

    def require_start(
        self, states: Sequence[str], values: "Values", with_noise: bool, in_whole_counts: bool
    ) -> None:
        """Counts that are whole but for rounding are made whole."""
        if self.as_written and not with_noise:
            return
        if in_whole_counts:
            self._require_whole_stoichiometry()
        for name in (states[k] for k in self.counted):
            start = values.initial[name]
            if (start < 0).any():
                raise PopnoiseError(f"the species {name} starts at {start.min():g}; give 0 or more")
            if in_whole_counts:
                values.initial[name] = _as_counts(name, start)

    def _require_whole_stoichiometry(self) -> None:
        for reaction in self.reactions:
            if not all(n.is_Integer for _, n in (*reaction.reactants, *reaction.changes)):
                raise PopnoiseError(
                    f"the reaction {quoted(reaction.name)} has a fractional stoichiometry; "
                    + _USE_FRACTIONS
                )

    def explain_failure(
        self, states: Sequence[str], number: int, is_count: bool, place: str
    ) -> str:
        if is_count:
            return (
                f"an event left {states[number]} negative or fractional in {place}; round it with "
                "floor, or " + _USE_RATES
            )
        return (
            f"the propensity of {quoted(self.reactions[number].name)} is negative or undefined in "
            f"{place}; split a reversible reaction in two, bound it with max(0, ...), or "
            + _USE_RATES
        )
