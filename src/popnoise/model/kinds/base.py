"""What every kind of model answers for itself."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import sympy as sp

from ...errors import PopnoiseError, unknown
from ..drivers import RandomDriver
from ..events import Event
from ..laws import Law
from ..scope import Scope, at, table

if TYPE_CHECKING:
    from ..values import Values

Sections = Mapping[str, Any]


class Terms(NamedTuple):
    """States move by `rates`, plus `loading` times independent noises with these `variances`.

    The rates are the drift in continuous time, and the next values in whole steps.
    """

    rates: tuple[sp.Expr, ...]
    loading: sp.ImmutableMatrix
    variances: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Reaction:
    """Reactants and net changes are pairs of a state's number and a count."""

    name: str
    reactants: tuple[tuple[int, sp.Rational], ...]
    changes: tuple[tuple[int, sp.Rational], ...]
    propensity: sp.Expr


class Dynamics(ABC):
    """How a model moves. A kind is a frozen dataclass, with a field for each part that it has.

    The parts that it lacks stay empty, so code that loops over them need not ask for the kind.
    """

    kind: ClassVar[str]
    section: ClassVar[str]  # of a model file; it selects this kind
    companions: ClassVar[tuple[str, ...]] = ()  # the other sections and keys that it reads
    random_drivers: ClassVar[type[RandomDriver] | None] = None  # those that it takes
    in_whole_steps: ClassVar[bool] = False
    has_equations: ClassVar[bool] = True  # if not, it can only be simulated, and has no events
    has_jumps: ClassVar[bool] = False  # its noise is that of reactions, not of Wiener processes
    remedy: ClassVar[str] = "use simulate"  # where a call does not handle this kind

    events: tuple[Event, ...] = ()
    threshold: sp.Expr | None = None  # a path ends where this reaches zero
    update: tuple[sp.Expr, ...] = ()  # in whole steps: the next values, in terms of the draws
    draws: tuple[tuple[str, Law], ...] = ()  # made afresh at each step, in this order
    reactions: tuple[Reaction, ...] = ()
    continuous: tuple[tuple[int, sp.Expr], ...] = ()  # states with a rate, beside the reactions
    net_rates: tuple[str, ...] = ()  # reactions of which only the net effect is known
    as_written: bool = False  # the rate equations have no floor, and switch no reaction off
    sbml_events: bool = False  # events that are due together follow SBML's rules

    @classmethod
    @abstractmethod
    def read(cls, sections: Sections, states: Sequence[str], scope: Scope) -> Self:
        """From the sections of a model file. `scope` reads their formulas."""

    @abstractmethod
    def formulas(self) -> tuple[sp.Expr, ...]:
        """All that decide how the states move, the conditions of events included."""

    @abstractmethod
    def terms(self, states: Sequence[str], drivers: Mapping[str, RandomDriver]) -> Terms:
        """Its equations, from which all theory is derived."""

    @abstractmethod
    def described(self, states: Sequence[str]) -> Iterator[tuple[str, sp.Expr]]:
        """For the top of a generated module: lines that each end in a formula."""

    @property
    def counted(self) -> list[int]:
        """The states that count individuals, and so are never negative."""
        return sorted({state for reaction in self.reactions for state, _ in reaction.changes})

    @property
    def sites(self) -> sp.Expr:
        """The number of places that each hold all the states."""
        return sp.S.One

    def noise_on(self, state: int) -> tuple[sp.Expr, ...]:
        """The coefficient of each Wiener process."""
        return ()

    def ending_at(self, threshold: sp.Expr) -> Self:
        """The same, with paths that end where a formula reaches zero."""
        return dataclasses.replace(self, threshold=threshold)  # type: ignore[type-var]

    def is_sum(self, state: int, symbol: sp.Symbol) -> bool:
        """Whether nothing depends on the state, not even what is added to it."""
        added = [
            value - symbol if target == state else value
            for event in self.events
            for target, value in event.assignments
        ]
        return not sp.Tuple(*added, *self._increments(state, symbol)).has(symbol)

    def _increments(self, state: int, symbol: sp.Symbol) -> Sequence[sp.Expr]:
        """Its formulas, with only what they add to this state."""
        return self.formulas()

    def require_start(
        self, states: Sequence[str], values: "Values", with_noise: bool, in_whole_counts: bool
    ) -> None:
        """Refuse values from which a method cannot simulate. The flags describe that method."""
        return None

    def explain_failure(
        self, states: Sequence[str], number: int, is_count: bool, place: str
    ) -> str:
        """Why a solver gave a path up, in the model's own words.

        `number` is that of a state if `is_count`, and else that of a reaction or a rule.
        """
        return f"a formula has no valid value in {place}; look for a division by zero"


def entries_by_state(sections: Sections, section: str, states: Sequence[str]) -> dict[str, Any]:
    with at(f"[{section}]"):
        entries = table(sections.get(section, {}))
        for state in entries:
            if state not in states:
                raise PopnoiseError(unknown("state", state, states, "add it to [initial]"))
    return entries


def formula_of_each_state(
    sections: Sections, section: str, states: Sequence[str], scope: Scope
) -> tuple[sp.Expr, ...]:
    entries = entries_by_state(sections, section, states)
    formulas = []
    for state in states:
        if state not in entries:
            raise PopnoiseError(f"[{section}]: the state '{state}' has no formula; add one")
        with at(f"[{section}] {state}"):
            formulas.append(scope.formula(entries[state]))
    return tuple(formulas)
