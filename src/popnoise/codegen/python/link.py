"""Gathering what a module uses of the kernels, so that it stands alone.

A kernel's imports of other kernels say where to look, and are dropped: in the module, all share one
namespace. So no name may be defined twice. A definition is taken if the module's own code refers to
it, or another that has been taken does.
"""

import ast
import itertools
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...errors import PopnoiseError
from .branches import Truths
from .kernels import Definition, Kernel, kernel, names_bound_by
from .layout import assignment, commented
from .module import Printed

_OWN_NAME = re.compile(r"\b_\w+")  # no name of a model begins with an underscore


@dataclass(frozen=True)
class Excerpt:
    """What is taken of a kernel."""

    doc: Sequence[str]
    body: str


@dataclass(frozen=True)
class Linked:
    """The kernels in `ahead` come before the model's functions, and the others after them."""

    printed: Printed
    facts: Sequence[str]
    first_imports: Sequence[str]
    ahead: Sequence[Excerpt]
    imports: Sequence[str]
    kernels: Sequence[Excerpt]


def _gather(names: Iterable[str], truths: Truths, found: dict[str, Kernel]) -> None:
    """Add these kernels, each after those that it needs."""
    for name in names:
        if name not in found:
            own = kernel(name, truths)
            _gather(own.needs, truths, found)
            found[name] = own


def namespace(kernels: Iterable[Kernel], own: Iterable[str] = ()) -> dict[str, str]:
    """Where each name comes from. One that is defined twice is refused."""
    origins: dict[str, str] = {}

    def add(name: str, origin: str) -> None:
        if name in origins:
            raise PopnoiseError(
                f"the name {name} is defined twice, by {origins[name]} and by {origin}; rename one"
            )
        origins[name] = origin

    for name in own:
        add(name, "the module itself")
    for part in kernels:
        for name, line in part.imports.items():
            if origins.get(name) != f"`{line}`":
                add(name, f"`{line}`")
        for definition in part.definitions:
            for name in () if definition.declares else definition.names:
                add(name, f"the kernel {part.name}")
    return origins


def _require_all_defined(printed: Printed, kernels: Iterable[Kernel]) -> None:
    tree = ast.parse("\n".join([*printed.constants, *printed.bindings.lines]))
    own = [name for node in tree.body for name in names_bound_by(node)]
    own += [function.name for function in printed.functions]
    if printed.default_method:
        own.append("simulate")
    known = namespace(kernels, own)
    called = {name for x in (*printed.methods, *printed.functions) for name in x.called}
    missing = sorted(name for name in called if f"_{name}" not in known)
    if missing:
        raise PopnoiseError(
            f"generated code has no function {missing[0]}; write the formula without it"
        )


def _own_uses(printed: Printed) -> set[str]:
    lines = [*printed.constants, *printed.bindings.lines]
    for function in (*printed.methods, *printed.functions):
        lines += [*function.decorators, *function.body]
    return {*_OWN_NAME.findall("\n".join(lines)), *(x.name for x in printed.bindings.used)}


def _is_used(definition: Definition, used: set[str]) -> bool:
    return not definition.names or not used.isdisjoint(definition.names)


def _all_uses(kernels: Iterable[Kernel], own: set[str]) -> set[str]:
    """The names and attributes that the module comes to refer to, from its own."""
    used = set(own)
    waiting = [definition for part in kernels for definition in part.definitions]
    while taken := [x for x in waiting if _is_used(x, used)]:
        waiting = [x for x in waiting if not _is_used(x, used)]
        for definition in taken:
            used |= definition.uses
            waiting += definition.members
    return used


def _lines(definition: Definition, used: set[str]) -> list[str]:
    members = [line for x in definition.members if _is_used(x, used) for line in x.lines]
    if definition.members and not members:
        members = ["    pass"]
    return [*definition.lines, *itertools.dropwhile(lambda line: not line, members)]


def _excerpt(part: Kernel, used: set[str]) -> Excerpt:
    body = ""
    follows_block = False
    for definition in part.definitions:
        if not _is_used(definition, used):
            continue
        lines = [line for line in _lines(definition, used) if not line.startswith("# fmt:")]
        gap = "\n\n\n" if follows_block or definition.is_block else "\n"
        body += gap + "\n".join(lines).strip("\n")
        follows_block = definition.is_block
    return Excerpt(part.doc.splitlines(), body.strip("\n"))


def _excerpts(kernels: Iterable[Kernel], used: set[str]) -> list[Excerpt]:
    excerpts = (_excerpt(part, used) for part in kernels)
    return [excerpt for excerpt in excerpts if excerpt.body]


def _imports(kernels: Iterable[Kernel], used: set[str]) -> set[str]:
    return {line for part in kernels for name, line in part.imports.items() if name in used}


def _in_order(imports: Iterable[str]) -> list[str]:
    """The standard library's come first."""

    def place(line: str) -> tuple[bool, bool, str]:
        package = line.split()[1].partition(".")[0]
        return package not in sys.stdlib_module_names, line.startswith("from"), line

    return sorted(imports, key=place)


def link(printed: Printed) -> Linked:
    truths = {fact.name: bool(fact.value) for fact in printed.facts}
    found: dict[str, Kernel] = {}
    _gather(printed.ahead, truths, found)
    ahead = list(found.values())
    _gather([*printed.libraries, *(x.file for x in printed.bindings.used)], truths, found)
    kernels = list(found.values())[len(ahead) :]
    _require_all_defined(printed, found.values())
    used = _all_uses(found.values(), _own_uses(printed))
    facts = []
    for name, value, meaning in printed.facts:
        if f".{name}" in used:
            facts += commented(assignment(name, value), meaning)
    first_imports = _imports(ahead, used)
    if any("_inf" in _OWN_NAME.findall(line) for line in printed.constants):
        first_imports.add("from math import inf as _inf")
    return Linked(
        printed=printed,
        facts=facts,
        first_imports=_in_order(first_imports),
        ahead=_excerpts(ahead, used),
        imports=_in_order(_imports(kernels, used) - first_imports),
        kernels=_excerpts(kernels, used),
    )
