import ast
import importlib.util
import os
import re
import shutil
import sys

import pytest
from support import ROOT, python

SOURCE = ROOT / "src/popnoise"
BASE = {"errors", "files", "messages", "effort", "stages", "version", "templates"}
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


def test_the_api_holds_no_algorithm():
    """It may reshape and label arrays, but solves, integrates, transforms and schedules nothing."""
    banned = ("scipy", "mpmath", "flint", "numba", "concurrent", "threading", "jinja2")
    assert [entry for entry in imports_of("api") if entry[1].startswith(banned)] == []
    for path in (SOURCE / "api").glob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert not re.search(r"linalg|\bfft|einsum|\bwhile |sp\.(solve|diff|simplify)", text), path


def test_only_the_interface_asks_a_generated_module_for_its_private_names():
    for layer in LAYERS:
        for path in (SOURCE / layer).rglob("*.py"):
            found = re.search(r"module\._[A-Za-z]", path.read_text(encoding="utf-8"))
            assert not found or path.name == "interface.py", path


def test_messages_leave_the_spelling_of_arguments_to_each_front():
    spelt = re.compile(r"""\w=(["'{\[]|True|False| |$)|\(--\w|max_events|(lower|larger) dt""")
    for layer in set(LAYERS) - {"codegen", "cli"}:
        for path in (SOURCE / layer).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
            for node in nodes:
                text = node.value if isinstance(node, ast.Constant) else None
                if isinstance(text, str) and " " in text and node not in docstrings:
                    assert text.startswith("<?xml") or not spelt.search(text), (path, text)


def test_the_architecture_page_lists_the_layers_in_order():
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `src/popnoise/(\w+)`", text, re.MULTILINE) == LAYERS


def test_a_checkout_without_symbolic_links(tmp_path):
    """Git then writes each link as a small text file."""
    ignored = shutil.ignore_patterns("__pycache__")
    for folder in "src", "derivations", "generated", "templates":
        shutil.copytree(ROOT / folder, tmp_path / folder, symlinks=True, ignore=ignored)
    for name in "derivations", "generated", "templates":
        (tmp_path / "src/popnoise" / name).unlink()
        (tmp_path / "src/popnoise" / name).write_text(f"../../{name}")
    code = (
        "import popnoise as pn; from popnoise.generated import type_iii as m; "
        "from popnoise.claims.papers import derivation_names; "
        "print(m.__file__, len(derivation_names()), pn.generate('type_iii', 'm.py', backend='numpy'))"
    )
    output = python(
        code, cwd=tmp_path / "src", env={**os.environ, "PYTHONPATH": str(tmp_path / "src")}
    )
    assert output.split() == [str(tmp_path / "generated/type_iii.py"), "4", "m.py"]
