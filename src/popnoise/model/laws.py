"""The registry of probability laws: of draws, of the counts that are made, and of a map's drivers.

A law's draws and density on lanes are the kernel class that `kernel` names.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy as sp

from ..errors import PopnoiseError
from .scope import Scope, at, read_record


@dataclass(frozen=True)
class Law(ABC):
    """The fields of a subclass are the keys of its entry in a model file."""

    kind: ClassVar[str]
    kernel: ClassVar[str]  # a class in templates/kernels/laws/, as "file.Class"
    is_discrete: ClassVar[bool] = False
    is_signed: ClassVar[bool] = False

    @property
    def entries(self) -> dict[str, sp.Expr]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def arguments(self) -> tuple[sp.Expr, ...]:
        return tuple(self.entries.values())

    @abstractmethod
    def moments(self) -> tuple[sp.Expr, sp.Expr]:
        """The mean and the variance."""

    @property
    def margins(self) -> tuple[sp.Expr, ...]:
        """Where one of these is negative, the law does not exist."""
        return self.arguments

    @property
    def largest(self) -> sp.Expr | None:
        """The largest value that it can take, if there is one."""
        return None


@dataclass(frozen=True)
class Poisson(Law):
    mean: sp.Expr
    kind = "poisson"
    kernel = "counts._Poisson"
    is_discrete = True

    def moments(self) -> tuple[sp.Expr, sp.Expr]:
        return self.mean, self.mean


@dataclass(frozen=True)
class Binomial(Law):
    trials: sp.Expr
    probability: sp.Expr
    kind = "binomial"
    kernel = "counts._Binomial"
    is_discrete = True

    def moments(self) -> tuple[sp.Expr, sp.Expr]:
        mean = self.trials * self.probability
        return mean, mean * (1 - self.probability)

    @property
    def margins(self) -> tuple[sp.Expr, ...]:
        return self.trials, self.probability, 1 - self.probability

    @property
    def largest(self) -> sp.Expr:
        return self.trials


@dataclass(frozen=True)
class NegativeBinomial(Law):
    mean: sp.Expr
    size: sp.Expr
    kind = "negative_binomial"
    kernel = "counts._NegativeBinomial"
    is_discrete = True

    def moments(self) -> tuple[sp.Expr, sp.Expr]:
        return self.mean, self.mean + self.mean**2 / self.size


@dataclass(frozen=True)
class ByMoments(Law):
    """A law that is given by its own mean and variance."""

    mean: sp.Expr
    variance: sp.Expr

    def moments(self) -> tuple[sp.Expr, sp.Expr]:
        return self.mean, self.variance


class Normal(ByMoments):
    kind = "normal"
    kernel = "continuous._Normal"
    is_signed = True

    @property
    def margins(self) -> tuple[sp.Expr, ...]:
        return (self.variance,)


class Lognormal(ByMoments):
    kind = "lognormal"
    kernel = "continuous._Lognormal"


class Gamma(ByMoments):
    kind = "gamma"
    kernel = "continuous._Gamma"


LAWS: dict[str, type[Law]] = {
    law.kind: law for law in (Poisson, Binomial, NegativeBinomial, Normal, Lognormal, Gamma)
}


def read_laws(section: str, entries: Mapping[str, Any], scope: Scope) -> dict[str, Law]:
    """A draw may use those above it."""
    laws: dict[str, Law] = {}
    for name, entry in entries.items():
        with at(f"[{section}] {name}"):
            law = read_record(entry, LAWS, scope.formula)
            for used in sorted(x.name for x in sp.Tuple(*law.arguments).free_symbols):
                if scope.sections.get(used) == "draw" and (section != "draw" or used not in laws):
                    remedy = "put it above" if section == "draw" else "keep it in a state"
                    raise PopnoiseError(f"the draw '{used}' is not known here; {remedy}")
            laws[name] = law
    return laws
