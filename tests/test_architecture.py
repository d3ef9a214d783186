import ast
import importlib.util
import sys

import pytest
from support import ROOT

import popnoise as pn

SOURCE = ROOT / "src/popnoise"
BASE = {"errors", "files", "version", "templates"}
LAYERS = [
    *"numeric model symbolic codegen runtime simulation analysis statistics".split(),
    *"series inference claims api plots cli".split(),
]
ALLOWED = {layer: BASE | set(LAYERS[:k]) for k, layer in enumerate(LAYERS)}
ALLOWED["runtime"] = BASE | {"numeric"}


def imports_of(folder):
    """Pairs of a file and the full name of something that it imports."""
    for path in (SOURCE / folder).rglob("*.py"):
        package = ".".join(path.relative_to(SOURCE.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from ((path.name, f"{base}.{alias.name}") for alias in node.names)


def test_every_package_has_its_place():
    packages = {path.parent.name for path in SOURCE.glob("*/__init__.py")}
    assert packages - {"derivations", "generated", "templates"} == set(ALLOWED)


@pytest.mark.parametrize("layer", ALLOWED)
def test_imports_run_one_way(layer):
    own = [
        (file, f"{name}.".split(".")[1])
        for file, name in imports_of(layer)
        if name.startswith("popnoise")
    ]
    allowed = ALLOWED[layer] | {layer} | ({""} if layer == "cli" else set())
    assert own
    assert [entry for entry in own if entry[1] not in allowed] == []


@pytest.mark.parametrize("layer", ["runtime", "numeric"])
def test_running_needs_no_algebra(layer):
    assert [
        entry for entry in imports_of(layer) if entry[1].startswith(("sympy", "jinja2", "flint"))
    ] == []


def test_generated_modules_need_only_numpy_and_numba():
    packages = {name.split(".")[0] for _, name in imports_of("generated")}
    assert packages - sys.stdlib_module_names <= {"numpy", "numba", "llvmlite"}


def test_every_public_name_is_documented():
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    for name in [*pn.__all__, *pn.plots.__all__]:
        assert name in manual
