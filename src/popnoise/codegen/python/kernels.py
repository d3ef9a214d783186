"""A kernel, which is a file of `templates/kernels/`, as definitions that can be taken one by one."""

import ast
import functools
import importlib.util
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...files import package_path
from .branches import Truths, without_dead_branches

# The runtime calls methods of the classes in these folders, so those classes stay whole.
_CALLED_FROM_OUTSIDE = ("drivers.", "filters.")


@dataclass(frozen=True)
class Definition:
    """A statement, with the comments and the blank lines above it.

    It defines `names`, and refers to `uses`. In both, an attribute is written as ".name". One that
    only `declares` a name gives its type, and the module binds it elsewhere. A class has `members`,
    and its own `lines` are only its head. A member without names always stays with its class.
    """

    names: tuple[str, ...]
    lines: Sequence[str]
    uses: frozenset[str]
    members: Sequence["Definition"] = ()
    declares: bool = False
    is_block: bool = False  # a function or a class, which stands between blank lines


@dataclass(frozen=True)
class Kernel:
    """`needs` are the kernels that it imports. `imports` has the line that binds each other name."""

    name: str
    doc: str
    needs: Sequence[str]
    imports: Mapping[str, str]
    definitions: Sequence[Definition]


def names_bound_by(node: ast.stmt) -> Iterator[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.Import | ast.ImportFrom):
        yield from (alias.asname or alias.name for alias in node.names)
    elif isinstance(node, ast.Try):
        yield from (name for inner in node.body for name in names_bound_by(inner))
    elif isinstance(node, ast.Assign | ast.AnnAssign):
        for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
            yield from (part.id for part in ast.walk(target) if isinstance(part, ast.Name))


def _uses_in(*nodes: ast.AST) -> frozenset[str]:
    """A word in quotes may be a type, or be handed to `getattr`, so it counts as both."""
    uses = set()
    for part in (part for node in nodes for part in ast.walk(node)):
        if isinstance(part, ast.Name):
            uses.add(part.id)
        elif isinstance(part, ast.Attribute):
            uses.add(f".{part.attr}")
        elif isinstance(part, ast.Constant) and isinstance(part.value, str):
            uses |= {part.value, f".{part.value}"}
    return frozenset(uses)


def _with_lines(
    block: Sequence[ast.stmt], lines: Sequence[str], after: int
) -> Iterator[tuple[ast.stmt, int, list[str]]]:
    """Each statement, the number of lines before its own, and its own."""
    for node in block:
        assert node.end_lineno
        yield node, after, list(lines[after : node.end_lineno])
        after = node.end_lineno


def _member(node: ast.stmt, lines: Sequence[str], in_protocol: bool) -> Definition:
    """Methods, and the members of a protocol, stay only if something asks for them by name."""
    is_optional = isinstance(node, ast.FunctionDef) or in_protocol
    names = [f".{name}" for name in names_bound_by(node) if not name.startswith("__")]
    return Definition(tuple(names) if is_optional else (), lines, _uses_in(node))


def _class(node: ast.ClassDef, lines: Sequence[str], after: int) -> Definition:
    """The head of a class is taken to fit on one line."""
    uses = _uses_in(*node.bases, *node.decorator_list)
    members = [
        _member(member, own, in_protocol="_Protocol" in uses)
        for member, _, own in _with_lines(node.body, lines, node.lineno)
    ]
    return Definition((node.name,), lines[after : node.lineno], uses, members, is_block=True)


def parse_kernel(name: str, source: str) -> Kernel:
    tree = ast.parse(source)
    lines = source.splitlines()
    package = f"kernels.{name}".rpartition(".")[0]
    needs: list[str] = []
    imports: dict[str, str] = {}
    definitions: list[Definition] = []
    for node, after, own in _with_lines(tree.body, lines, 0):
        names = tuple(names_bound_by(node))
        if isinstance(node, ast.ImportFrom) and node.level:
            needed = importlib.util.resolve_name("." * node.level + str(node.module), package)
            needs.append(needed.removeprefix("kernels."))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            imports |= dict.fromkeys(names, ast.unparse(node))
        elif isinstance(node, ast.ClassDef) and not name.startswith(_CALLED_FROM_OUTSIDE):
            definitions.append(_class(node, lines, after))
        elif names:
            declares = isinstance(node, ast.AnnAssign) and node.value is None
            is_block = isinstance(node, ast.FunctionDef | ast.ClassDef)
            definitions.append(Definition(names, own, _uses_in(node), (), declares, is_block))
        else:
            assert node is tree.body[0], f"line {node.lineno} of the kernel {name} defines nothing"
    return Kernel(name, ast.get_docstring(tree) or "", needs, imports, definitions)


@functools.cache
def _source(name: str) -> str:
    path = package_path("templates", "kernels", *name.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8")


@functools.cache
def _kernel(name: str, truths: tuple[tuple[str, bool], ...]) -> Kernel:
    source = _source(name)
    if truths:
        source = without_dead_branches(source, dict(truths))
    return parse_kernel(name, source)


def kernel(name: str, truths: Truths | None = None) -> Kernel:
    """As it is for a model with these facts."""
    source = _source(name)
    asked = [(fact, truth) for fact, truth in (truths or {}).items() if f"model.{fact}" in source]
    return _kernel(name, tuple(asked))
