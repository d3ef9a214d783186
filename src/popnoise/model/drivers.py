"""The drivers of `[environment]`: those that are random, and those that are known in advance."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import sympy as sp

from . import laws
from .formulas.functions import Less, Mod, Where


@dataclass(frozen=True)
class Driver:
    """The fields of a subclass are the keys of its entry in a model file."""

    kind: ClassVar[str]
    positive_keys: ClassVar[tuple[str, ...]] = ()
    nonnegative_keys: ClassVar[tuple[str, ...]] = ()

    @property
    def entries(self) -> dict[str, sp.Expr]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


@dataclass(frozen=True)
class RandomDriver(Driver, ABC):
    """It starts from its stationary law."""

    mean: sp.Expr
    is_positive: ClassVar[bool] = False

    @property
    @abstractmethod
    def stationary_variance(self) -> sp.Expr: ...


@dataclass(frozen=True)
class OrnsteinUhlenbeck(RandomDriver):
    """dx = rate (mean - x) dt + sigma dW."""

    rate: sp.Expr
    sigma: sp.Expr
    kind = "ou"
    positive_keys = ("rate",)

    @property
    def stationary_variance(self) -> sp.Expr:
        return self.sigma**2 / (2 * self.rate)


@dataclass(frozen=True)
class DrawnDriver(RandomDriver):
    """Drawn afresh at each step of a map, from the law of the same kind."""

    variance: sp.Expr
    nonnegative_keys = ("variance",)

    @property
    def stationary_variance(self) -> sp.Expr:
        return self.variance

    @property
    @abstractmethod
    def third_cumulant(self) -> sp.Expr:
        """To its leading order in the variance."""


class NormalDriver(DrawnDriver):
    kind = laws.Normal.kind

    @property
    def third_cumulant(self) -> sp.Expr:
        return sp.S.Zero


class LognormalDriver(DrawnDriver):
    """The mean and the variance are its own, not those of its logarithm."""

    kind = laws.Lognormal.kind
    is_positive = True
    positive_keys = ("mean",)

    @property
    def third_cumulant(self) -> sp.Expr:
        return 3 * self.variance**2 / self.mean


class KnownDriver(Driver, ABC):
    """A driver that is known in advance, and constant between its breaks. Paths stop at each."""

    time_keys: ClassVar[tuple[str, ...]]  # those that are times or lengths of time

    @abstractmethod
    def value(self, time: sp.Expr) -> sp.Expr:
        """At a break, the value that holds from then on."""

    @abstractmethod
    def next_break(self, time: sp.Expr) -> sp.Expr:
        """The first after this time; infinity if there is none."""

    @property
    @abstractmethod
    def extremes(self) -> tuple[sp.Expr, sp.Expr]:
        """Two values, in either order, between which it stays."""

    @property
    def period(self) -> sp.Expr | None:
        """None unless it repeats."""
        return None

    def in_units_of(self, unit: sp.Expr) -> Self:
        """The same driver, for a model that counts time in this unit."""
        scaled = {key: self.entries[key] / unit for key in self.time_keys}
        return dataclasses.replace(self, **scaled)


@dataclass(frozen=True)
class Square(KnownDriver):
    """Periodic: `low` for `low_time`, then `high` for `high_time`."""

    low: sp.Expr
    high: sp.Expr
    low_time: sp.Expr
    high_time: sp.Expr
    kind = "square"
    positive_keys = time_keys = ("low_time", "high_time")

    def value(self, time: sp.Expr) -> sp.Expr:
        return Where(Less(Mod(time, self.period), self.low_time), self.low, self.high)

    def next_break(self, time: sp.Expr) -> sp.Expr:
        phase = Mod(time, self.period)
        return time - phase + Where(Less(phase, self.low_time), self.low_time, self.period)

    @property
    def extremes(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    @property
    def period(self) -> sp.Expr:
        return self.low_time + self.high_time


DRIVERS: dict[str, type[Driver]] = {
    driver.kind: driver for driver in (OrnsteinUhlenbeck, LognormalDriver, NormalDriver, Square)
}
