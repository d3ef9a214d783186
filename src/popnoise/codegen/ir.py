"""A module after lowering: routines as straight lines of formulas, and plain data.

A symbol whose name begins with # is the compiler's own.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy as sp

from ..model.parts import Lattice
from .specification import Backend

Results = Any  # a formula, or lists and dictionaries of them


class Assignment(NamedTuple):
    targets: tuple[sp.Symbol, ...]
    formula: sp.Expr


class Comparison(NamedTuple):
    formula: sp.Expr
    sign: str
    limit: float


@dataclass(frozen=True)
class Routine:
    """`unpacked` gives the symbols in each argument that is a tuple."""

    name: str
    doc: Sequence[str]
    arguments: Sequence[str]
    steps: Sequence[Assignment]
    results: Results
    unpacked: Mapping[str, Sequence[sp.Symbol]] = field(default_factory=dict)
    defaults: Mapping[str, float] = field(default_factory=dict)
    conditions: Sequence[str] | None = None  # for an evaluator, the arguments of its decorator


@dataclass(frozen=True)
class Equations:
    """A model as the kernels see it. `solvers` has the class for each method, the default first."""

    variables: tuple[str, ...]
    facts: Mapping[str, Any]
    routines: Sequence[Routine]
    solvers: Mapping[str, str]
    kernels: tuple[str, ...]
    bindings: Sequence[str] = ()
    lattice: Lattice | None = None


@dataclass(frozen=True)
class Lowered:
    """`names` are the model's own, and `display` its equations, for the docstring."""

    header: Sequence[str]
    display: Sequence[str]
    backend: Backend
    names: Sequence[str]
    constants: Mapping[str, Any]
    equations: Equations | None
    routines: Sequence[Routine]
    default_method: str | None


def mapped(change: Callable[[sp.Expr], Any], results: Results) -> Results:
    """With each formula changed."""
    if isinstance(results, Comparison):
        return results._replace(formula=change(results.formula))
    if isinstance(results, dict):
        return {key: mapped(change, entry) for key, entry in results.items()}
    if isinstance(results, tuple | list):
        return [mapped(change, entry) for entry in results]
    return change(sp.S(results))


def formulas_in(results: Results) -> list[sp.Expr]:
    found: list[sp.Expr] = []
    mapped(found.append, results)
    return found
