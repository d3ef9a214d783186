"""The names of a model, and reading the entries of its sections with their place in errors."""

import dataclasses
import graphlib
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp

from ..errors import PopnoiseError, quoted, unknown
from ..files import DEEPEST_TABLE
from ..messages import message_of
from .formulas.arithmetic import CONSTANT_DIGITS
from .formulas.functions import TIME
from .formulas.parser import RESERVED, Query, names_in, normal_name, parse
from .formulas.printing import as_text
from .formulas.registry import BY_SPELLING

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Record = TypeVar("Record", bound="DataclassInstance")
_LONGEST_NAME = 200  # characters


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put a place in front of the message of any error in the block."""
    try:
        yield
    except PopnoiseError as error:
        raise type(error)(f"{place}: " + message_of(error)) from None


def label(name: str) -> str:
    """A name that may be any text, such as an event's, made safe to show as a place."""
    return quoted(name)[1:-1]


def plain(value: Any, depth: int = 0) -> Any:
    """Sections as JSON would hold them, with SymPy expressions as formula text."""
    if depth > DEEPEST_TABLE:
        raise PopnoiseError(
            "tables or lists are nested too deeply; no section needs over four levels"
        )
    if isinstance(value, Mapping):
        table = {normal_name(str(key)): plain(entry, depth + 1) for key, entry in value.items()}
        if len(table) < len(value):
            raise PopnoiseError(f"two of {quoted(list(value))} spell one name; remove one")
        return table
    if isinstance(value, list | tuple):
        return [plain(entry, depth + 1) for entry in value]
    if isinstance(value, sp.Basic):
        return as_text(value)
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        return float(value)
    return value


def table(value: Any, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """The value itself, unless it is no table, or has a key that is not among `keys`."""
    if not isinstance(value, dict):
        raise PopnoiseError(f"expected a table of name = value, not {quoted(value)}")
    for key in value:
        if keys is not None and key not in keys:
            raise PopnoiseError(unknown("key", key, keys))
    return value


def read_record(
    entry: Any, kinds: Mapping[str, type[Record]], read: Callable[[Any], sp.Expr]
) -> Record:
    """An entry such as { kind = "poisson", mean = "N" }, as the dataclass of its kind."""
    kind = table(entry).get("kind")
    if not isinstance(kind, str) or kind not in kinds:
        raise PopnoiseError(unknown("kind", kind, kinds))
    keys = [field.name for field in dataclasses.fields(kinds[kind])]
    table(entry, ["kind", *keys])
    formulas = {}
    for key in keys:
        if key not in entry:
            raise PopnoiseError(f"'{key}' is missing; the kind {kind} needs {', '.join(keys)}")
        with at(key):
            formulas[key] = read(entry[key])
    return kinds[kind](**formulas)


def formula_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise PopnoiseError(f"expected a number or a formula in quotes, not {quoted(value)}")
    if not abs(value) <= sys.float_info.max:
        raise PopnoiseError(f"expected a finite number, not {quoted(value)}")
    return repr(value)


def number(value: Any) -> float:
    """A number, or a formula without names such as "1/3"."""
    text = formula_text(value)
    if any(name not in RESERVED and name not in BY_SPELLING for name in names_in(text)):
        raise PopnoiseError(
            f"expected a number, not {quoted(value)}; a formula in other names belongs in [define]"
        )
    result = (
        float(parse(text, {}).evalf(CONSTANT_DIGITS)) if isinstance(value, str) else float(value)
    )
    assert math.isfinite(result)
    return result


class Scope:
    """Every name of a model, with the section that declares it and what it stands for."""

    def __init__(self, queries: Mapping[str, Query] | None = None) -> None:
        self._queries = queries
        self.values: dict[str, sp.Expr] = {"t": TIME}
        self.sections: dict[str, str] = {}

    def declare(self, section: str, entries: Any) -> dict[str, Any]:
        with at(f"[{section}]"):
            for name in table(entries):
                is_one_token = name.isidentifier() and names_in(name) == [name]
                if not is_one_token or len(name) > _LONGEST_NAME:
                    raise PopnoiseError(f"{quoted(name)} is not a name; use letters, digits and _")
                if name in RESERVED:
                    raise PopnoiseError(f"'{name}' belongs to the formula language; rename it")
                if name in self.sections:
                    raise PopnoiseError(f"'{name}' is in [{self.sections[name]}] too; rename one")
                self.sections[name] = section
                self.values[name] = sp.Symbol(name)
        return dict(entries)

    def define(self, entries: Mapping[str, Any]) -> dict[str, sp.Expr]:
        """Read the named formulas, each after those that it uses."""
        uses = {}
        for name, entry in entries.items():
            names = names_in(entry) if isinstance(entry, str) else []
            uses[name] = [used for used in names if used in entries]
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            _, cycle = error.args
            circle = " -> ".join(reversed(cycle))
            raise PopnoiseError(
                f"[define]: the definition {circle} is circular; write one without the others"
            ) from None
        for name in order:
            with at(f"[define] {name}"):
                self.values[name] = self.formula(entries[name])
        return {name: self.values[name] for name in entries}

    def formula(self, value: Any) -> sp.Expr:
        return parse(formula_text(value), self.values, self._queries)

    def constant(self, value: Any) -> sp.Expr:
        """A formula in the parameters alone."""
        formula = self.formula(value)
        for name in sorted(symbol.name for symbol in formula.free_symbols):
            if self.sections.get(name) != "parameters":
                raise PopnoiseError(f"'{name}' changes in time; use only parameters here")
        return formula
