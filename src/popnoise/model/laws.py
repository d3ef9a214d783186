"""Probability laws: of a map's draws, and of the counts that are made of a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, unknown
from .scope import Scope, at, table

KEYS = {
    "poisson": ("mean",),
    "binomial": ("trials", "probability"),
    "negative_binomial": ("mean", "size"),
    "normal": ("mean", "variance"),
    "lognormal": ("mean", "variance"),
    "gamma": ("mean", "variance"),
}


@dataclass(frozen=True)
class Law:
    """`arguments` are in the order of `KEYS`."""

    kind: str
    arguments: tuple[sp.Expr, ...]

    @property
    def is_discrete(self) -> bool:
        return "variance" not in KEYS[self.kind]

    @property
    def mean(self) -> sp.Expr:
        return sp.Mul(*self.arguments) if self.kind == "binomial" else self.arguments[0]

    @property
    def variance(self) -> sp.Expr:
        last = self.arguments[-1]
        if self.kind == "negative_binomial":
            return self.mean + self.mean**2 / last
        return self.mean * (1 - last) if self.kind == "binomial" else last

    @property
    def margins(self) -> tuple[sp.Expr, ...]:
        """Where one of these is negative, the law does not exist."""
        if self.kind == "binomial":
            return *self.arguments, 1 - self.arguments[1]
        return self.arguments[1:] if self.kind == "normal" else self.arguments


def _law(entry: Any, scope: Scope) -> Law:
    if not isinstance(kind := table(entry).get("kind"), str) or kind not in KEYS:
        raise PopnoiseError(unknown("kind", kind, KEYS))
    table(entry, ["kind", *KEYS[kind]])
    arguments = []
    for key in KEYS[kind]:
        if key not in entry:
            raise PopnoiseError(
                f"'{key}' is missing; the kind {kind} needs {', '.join(KEYS[kind])}"
            )
        with at(key):
            arguments.append(scope.formula(entry[key]))
    return Law(kind, tuple(arguments))


def read_laws(section: str, entries: Mapping[str, Any], scope: Scope) -> dict[str, Law]:
    """A draw may use those above it."""
    laws: dict[str, Law] = {}
    for name, entry in entries.items():
        with at(f"[{section}] {name}"):
            law = _law(entry, scope)
            for used in sorted(x.name for x in sp.Tuple(*law.arguments).free_symbols):
                if scope.sections.get(used) == "draw" and (section != "draw" or used not in laws):
                    remedy = "put it above" if section == "draw" else "keep it in a state"
                    raise PopnoiseError(f"the draw '{used}' is not known here; {remedy}")
            laws[name] = law
    return laws
