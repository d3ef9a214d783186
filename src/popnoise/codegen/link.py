"""Stage 3: gather the kernels that a module needs, so that it stands alone.

A kernel is a file of `templates/kernels/`. Its imports of other kernels say what it needs, and are
dropped: in the module, all share one namespace. So no name may be defined twice.
"""

import ast
import functools
import importlib.util
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ..errors import PopnoiseError
from ..files import package_path
from .printing.source import Printed

_RULE = "# " + "-" * 98


@dataclass(frozen=True)
class Kernel:
    """`imports` has the line that binds each name, and `definitions` the text that defines each."""

    name: str
    doc: str
    needs: Sequence[str]
    imports: dict[str, str]
    definitions: Sequence[tuple[str, str]]
    body: str

    @property
    def text(self) -> str:
        heading = [f"# {line}".rstrip() for line in self.doc.splitlines()]
        return "\n".join([_RULE, *heading, "", "", self.body])


@dataclass(frozen=True)
class Linked:
    """The kernels in `ahead` come before the model's functions, and the others after them."""

    printed: Printed
    first_imports: Sequence[str]
    ahead: Sequence[Kernel]
    imports: Sequence[str]
    kernels: Sequence[Kernel]


def _bound_by(node: ast.stmt) -> Iterator[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.Import | ast.ImportFrom):
        yield from (alias.asname or alias.name for alias in node.names)
    elif isinstance(node, ast.Try):
        yield from (name for inner in node.body for name in _bound_by(inner))
    elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
        for target in getattr(node, "targets", None) or [node.target]:  # type: ignore[union-attr]
            yield from (part.id for part in ast.walk(target) if isinstance(part, ast.Name))


def parse_kernel(name: str, source: str) -> Kernel:
    tree, lines = ast.parse(source), source.splitlines()
    statements = [node for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom)]
    needs, imports, package = [], dict[str, str](), f"kernels.{name}".rpartition(".")[0]
    for node in statements:
        if isinstance(node, ast.ImportFrom) and node.level:
            needed = importlib.util.resolve_name("." * node.level + str(node.module), package)
            needs.append(needed.removeprefix("kernels."))
        else:
            imports |= dict.fromkeys(_bound_by(node), ast.unparse(node))
    definitions = [
        (defined, "\n".join(lines[node.lineno - 1 : node.end_lineno]))
        for node in tree.body
        if node not in statements
        for defined in _bound_by(node)
    ]
    body = "\n".join(lines[statements[-1].end_lineno :]).strip("\n")
    return Kernel(name, ast.get_docstring(tree) or "", needs, imports, definitions, body)


@functools.cache
def kernel(name: str) -> Kernel:
    path = package_path("templates", "kernels", *name.split(".")).with_suffix(".py")
    return parse_kernel(name, path.read_text(encoding="utf-8"))


def _with_needs(names: Iterable[str], found: dict[str, Kernel]) -> dict[str, Kernel]:
    for name in names:
        if name not in found:
            _with_needs(kernel(name).needs, found)[name] = kernel(name)
    return found


def _excerpt(library: Kernel, wanted: set[str]) -> Kernel:
    """Some functions of a kernel, with those of its definitions and imports that they use."""
    for name, text in reversed(library.definitions):
        if name in wanted:
            wanted |= {x.id for x in ast.walk(ast.parse(text)) if isinstance(x, ast.Name)}
    definitions = [pair for pair in library.definitions if pair[0] in wanted]
    imports = {name: line for name, line in library.imports.items() if name in wanted}
    body = "\n\n\n".join(text for _, text in definitions)
    return Kernel(library.name, library.doc, [], imports, definitions, body)


def namespace(kernels: Iterable[Kernel], own: Iterable[str] = ()) -> dict[str, str]:
    """Where each name comes from. One that is defined twice is refused."""
    pairs = [(name, "the module itself", False) for name in own]
    for part in kernels:
        pairs += [(name, f"`{line}`", True) for name, line in part.imports.items()]
        pairs += [(name, f"the kernel {part.name}", False) for name, _ in part.definitions]
    origins: dict[str, str] = {}
    for name, origin, repeatable in pairs:
        if name in origins and not (repeatable and origins[name] == origin):
            raise PopnoiseError(
                f"the name {name} is defined twice, by {origins[name]} and by {origin}; rename one"
            )
        origins[name] = origin
    return origins


def _import_lines(lines: Iterable[str]) -> list[str]:
    def order(line: str) -> tuple[bool, bool, str]:
        package = line.split()[1].partition(".")[0]
        return package not in sys.stdlib_module_names, line.startswith("from"), line

    return sorted(set(lines), key=order)


def link(printed: Printed) -> Linked:
    ahead = _with_needs(printed.ahead, {})
    found = _with_needs(printed.kernels, dict(ahead))
    kernels = [part for name, part in found.items() if name not in ahead]
    for source in dict.fromkeys(source for source, _ in printed.library):
        kernels.append(_excerpt(kernel(source), {x for s, x in printed.library if s == source}))
    tree = ast.parse("\n".join([*printed.constants, *printed.bindings]))
    own = [name for node in tree.body for name in _bound_by(node)]
    own += [function.name for function in printed.functions]
    own += ["simulate"] * bool(printed.default_method)
    known = namespace([*ahead.values(), *kernels], own)
    for name in printed.called:
        if name not in known:
            raise PopnoiseError(
                f"generated code has no function {name[1:]}; write the formula without it"
            )
    first = [line for part in ahead.values() for line in part.imports.values()]
    first += ["from math import inf as _inf"] * any("_inf" in x for x in printed.constants)
    later = (line for part in kernels for line in part.imports.values() if line not in first)
    return Linked(
        printed, _import_lines(first), list(ahead.values()), _import_lines(later), kernels
    )
