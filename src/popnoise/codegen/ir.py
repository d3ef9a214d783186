"""A module after lowering, in no language: routines made of statements, and plain data.

Formulas are SymPy expressions, with the nodes of `operations` beside those of the model language.
A name that begins with # is the compiler's own, so it can never clash with one of the model's.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import sympy as sp

from .facts import Data, Fact


class Comparison(NamedTuple):
    """One of an evaluator's conditions."""

    formula: sp.Expr
    sign: Literal[">", ">=", "<="]
    limit: float


# What a routine returns. A mapping is a sparse vector: its entries by their number.
Value: TypeAlias = "sp.Expr | Comparison | Sequence[Value] | Mapping[int, Value]"


class Assignment(NamedTuple):
    """A target is a symbol or a `Subscript`. With several, the formula has as many values."""

    targets: tuple[sp.Expr, ...]
    formula: sp.Expr


@dataclass(frozen=True)
class Increment:
    target: sp.Expr
    amount: sp.Expr


@dataclass(frozen=True)
class Call:
    """A function that is called for its effect."""

    formula: sp.Expr


@dataclass(frozen=True)
class Loop:
    """`index` runs from 0 to `count` - 1."""

    index: sp.Symbol
    count: sp.Expr
    body: Sequence["Statement"]


@dataclass(frozen=True)
class If:
    test: sp.Expr
    body: Sequence["Statement"]


@dataclass(frozen=True)
class Break:
    """Leave the innermost loop."""


@dataclass(frozen=True)
class Return:
    value: Value


@dataclass(frozen=True)
class Comment:
    text: str


Statement: TypeAlias = Assignment | Increment | Call | Loop | If | Break | Return | Comment


@dataclass(frozen=True)
class Guards:
    """What makes a routine an evaluator, which broadcasts and is NaN outside its region.

    `conditions` name the routines whose comparisons define the region. On a bound of the region a
    limit is taken, if the values of the routine named by `limit` stay finite and positive.
    With `is_test`, the routine returns a truth, and is false instead of NaN outside the region.
    """

    conditions: Sequence[str]
    limit: str | None = None
    is_test: bool = False


@dataclass(frozen=True)
class Routine:
    """A function. For each argument that is a tuple, `unpacked` has the symbols of its entries."""

    name: str
    doc: Sequence[str]
    arguments: Sequence[str]
    body: Sequence[Statement]
    unpacked: Mapping[str, Sequence[sp.Symbol]] = field(default_factory=dict)
    defaults: Mapping[str, float] = field(default_factory=dict)
    guards: Guards | None = None


class KernelName(NamedTuple):
    """Something that a file of `templates/kernels/` defines, as ("simd.lanes", "_where")."""

    file: str
    name: str


LANE_DRIVER = KernelName("drivers.loops", "_LaneSimulator")
ODE_DRIVER = KernelName("drivers.deterministic", "_OdeSimulator")


class Solver(NamedTuple):
    """A method's class, and that of the simulator which takes paths through it."""

    method: KernelName
    driver: KernelName = LANE_DRIVER


@dataclass(frozen=True)
class Equations:
    """A model as the kernels see it.

    `solvers` go by the name of the method, the default first, and `laws` by their kind. `exports`
    are what else the runtime calls. With `has_filters`, each solver has a particle filter.
    """

    variables: tuple[str, ...]
    facts: Sequence[Fact]
    routines: Sequence[Routine]
    solvers: Mapping[str, Solver]
    laws: Mapping[str, KernelName]
    exports: Sequence[KernelName]
    has_filters: bool


@dataclass(frozen=True)
class Lowered:
    """A whole module, ready to be printed.

    `names` are those that the model declares. `display` has its equations as text, which go under
    the module's title.
    """

    header: Sequence[str]
    display: Sequence[str]
    names: Sequence[str]
    constants: Mapping[str, Data]
    equations: Equations | None
    routines: Sequence[Routine]
    default_method: str | None


def is_shared(target: sp.Expr) -> bool:
    """Whether it stands for a common subexpression, and so has no name of its own."""
    return bool(target.is_Symbol and re.fullmatch(r"#\d+", target.name))


def is_hoisted(target: sp.Expr) -> bool:
    """Whether it stands for a part of a formula that holds only parameters."""
    return bool(target.is_Symbol and re.fullmatch(r"#c\d+", target.name))


def assignments_in(routine: Routine) -> Iterator[Assignment]:
    """The routine's assignments, except those inside a loop or a branch."""
    return (statement for statement in routine.body if isinstance(statement, Assignment))


def map_formulas(change: Callable[[sp.Expr], sp.Expr], value: Value) -> Value:
    """The same structure, with `change` applied to each formula in it."""
    if isinstance(value, Comparison):
        return value._replace(formula=change(value.formula))
    if isinstance(value, dict):
        return {key: map_formulas(change, entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [map_formulas(change, entry) for entry in value]
    return change(sp.S(value))


def formulas_in(value: Value) -> list[sp.Expr]:
    found: list[sp.Expr] = []
    map_formulas(found.append, value)
    return found
