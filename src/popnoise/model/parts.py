"""The parts of a model: its environment and its kinds of dynamics."""

from dataclasses import dataclass
from typing import ClassVar

import sympy as sp

from .functions import TIME, Less, Mod, Where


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
class Flow:
    """dx = drift dt + noise dW in Itô's sense; `noise` has a column for each Wiener process."""

    drift: tuple[sp.Expr, ...]
    noise: sp.ImmutableMatrix
    kind: ClassVar[str] = "flow"
    drivers: ClassVar[tuple[str, ...]] = ("ou", "square")

    def formulas(self) -> tuple[sp.Expr, ...]:
        return (*self.drift, *self.noise)


@dataclass(frozen=True)
class Map:
    """x(t + 1) = update, for all states at once."""

    update: tuple[sp.Expr, ...]
    kind: ClassVar[str] = "map"
    drivers: ClassVar[tuple[str, ...]] = ("lognormal", "normal", "square")

    def formulas(self) -> tuple[sp.Expr, ...]:
        return self.update


Dynamics = Flow | Map
