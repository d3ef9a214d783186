"""The parts of a model: its environment and its kinds of dynamics."""

from dataclasses import dataclass
from typing import ClassVar

import sympy as sp

from .formulas.functions import TIME, Less, LessEqual, Max, Mod, Where, floor
from .laws import Law


@dataclass(frozen=True)
class OrnsteinUhlenbeck:
    """dx = rate (mean - x) dt + sigma dW, started from its stationary law."""

    mean: sp.Expr
    rate: sp.Expr
    sigma: sp.Expr


@dataclass(frozen=True)
class Normal:
    """Drawn afresh at each step of a map."""

    mean: sp.Expr
    variance: sp.Expr


@dataclass(frozen=True)
class Lognormal(Normal):
    """Drawn afresh at each step of a map; the mean and variance are its own, not its log's."""


@dataclass(frozen=True)
class Square:
    """Periodic: `low` for `low_time`, then `high` for `high_time`."""

    low: sp.Expr
    high: sp.Expr
    low_time: sp.Expr
    high_time: sp.Expr

    @property
    def period(self) -> sp.Expr:
        return self.low_time + self.high_time

    @property
    def formula(self) -> sp.Expr:
        return Where(Less(Mod(TIME, self.period), self.low_time), self.low, self.high)


Driver = OrnsteinUhlenbeck | Normal | Square
DRIVERS: dict[str, type[Driver]] = {
    "ou": OrnsteinUhlenbeck,
    "lognormal": Lognormal,
    "normal": Normal,
    "square": Square,
}


@dataclass(frozen=True)
class Schedule:
    """The times in `at`; or with `every`, its one time and each such interval after that."""

    at: tuple[sp.Expr, ...]
    every: sp.Expr | None = None

    def count(self, time: sp.Expr) -> sp.Expr:
        """How many of its times have come."""
        if self.every is None:
            return sp.Add(*(LessEqual(due, time) for due in self.at))
        return Max(0, floor((time - self.at[0]) / self.every) + 1)


@dataclass(frozen=True)
class Event:
    """Fires when its condition turns true; with `at_start`, also if it is true at t = 0.

    With a `schedule`, the condition counts the times that have come, and it fires when that rises.
    """

    name: str
    condition: sp.Expr
    assignments: tuple[tuple[int, sp.Expr], ...]
    at_start: bool = True
    schedule: Schedule | None = None


@dataclass(frozen=True)
class Flow:
    """dx = drift dt + noise dW in Itô's sense; `noise` has a column for each Wiener process.

    A path ends where `threshold`, if there is one, reaches zero.
    """

    drift: tuple[sp.Expr, ...]
    noise: sp.ImmutableMatrix
    events: tuple[Event, ...] = ()
    threshold: sp.Expr | None = None
    kind: ClassVar[str] = "flow"
    drivers: ClassVar[tuple[str, ...]] = ("ou", "square")

    def formulas(self) -> tuple[sp.Expr, ...]:
        return (*self.drift, *self.noise, *(event.condition for event in self.events))


@dataclass(frozen=True)
class Map:
    """x(t + 1) = update, for all states at once. Events follow each step."""

    update: tuple[sp.Expr, ...]
    events: tuple[Event, ...] = ()
    threshold: sp.Expr | None = None
    draws: tuple[tuple[str, Law], ...] = ()  # made afresh at each step, in this order
    kind: ClassVar[str] = "map"
    drivers: ClassVar[tuple[str, ...]] = ("lognormal", "normal", "square")

    def formulas(self) -> tuple[sp.Expr, ...]:
        drawn = (x for _, law in self.draws for x in law.arguments)
        return (*self.update, *drawn, *(event.condition for event in self.events))


@dataclass(frozen=True)
class Reaction:
    """Reactants and net changes are pairs of a state's number and a count."""

    name: str
    reactants: tuple[tuple[int, sp.Rational], ...]
    changes: tuple[tuple[int, sp.Rational], ...]
    propensity: sp.Expr


@dataclass(frozen=True)
class Network:
    """A Markov chain of counts. States in `continuous` follow differential equations instead.

    The reactions named in `net_rates` have only their net effect known, as when they run both
    ways. With `as_written`, the rate equations have no floor, and no reaction is switched off.
    With `sbml_events`, events that are due together follow SBML's rules.
    """

    reactions: tuple[Reaction, ...]
    continuous: tuple[tuple[int, sp.Expr], ...]
    events: tuple[Event, ...]
    net_rates: tuple[str, ...] = ()
    as_written: bool = False
    sbml_events: bool = False
    threshold: sp.Expr | None = None
    kind: ClassVar[str] = "network"
    drivers: ClassVar[tuple[str, ...]] = ("ou", "square")

    @property
    def counted(self) -> list[int]:
        """The states that reactions change."""
        return sorted({state for reaction in self.reactions for state, _ in reaction.changes})

    def formulas(self) -> tuple[sp.Expr, ...]:
        return (
            *(reaction.propensity for reaction in self.reactions),
            *(rate for _, rate in self.continuous),
            *(event.condition for event in self.events),
        )


@dataclass(frozen=True)
class Rule:
    """Counts are pairs of a state's number and a count: those needed at the picked site, and the
    changes at it and at its neighbour. The rule is tried once for each `partner` there.
    """

    name: str
    needs: tuple[tuple[int, int], ...]
    partner: int | None
    here: tuple[tuple[int, int], ...]
    there: tuple[tuple[int, int], ...]
    probability: sp.Expr


@dataclass(frozen=True)
class Lattice:
    """A square torus of sites that hold individuals."""

    size: sp.Expr
    capacity: sp.Expr | None
    removes_excess: bool
    rules: tuple[Rule, ...]
    kind: ClassVar[str] = "lattice"
    drivers: ClassVar[tuple[str, ...]] = ("square",)

    def formulas(self) -> tuple[sp.Expr, ...]:
        return (self.capacity or sp.S.Zero, *(rule.probability for rule in self.rules))


Dynamics = Flow | Map | Network | Lattice
