import ast

import jupytext
import pytest
from support import ROOT

import popnoise as pn
import popnoise.claims
from popnoise.claims.papers import derivation_names


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] if name == "host_parasitoid" else [])
        for name in derivation_names()
    ],
)
def test_a_derivation_runs_as_a_notebook(name, tmp_path, monkeypatch):
    """Cell by cell, with no file and no package, and each showing its last expression."""
    monkeypatch.chdir(tmp_path)
    cells, names = jupytext.read(ROOT / f"derivations/{name}.py").cells, {"__name__": "__main__"}
    assert cells[0].cell_type == "markdown"
    for cell in (cell for cell in cells if cell.cell_type == "code"):
        *statements, last = ast.parse(cell.source).body
        exec(compile(ast.Module(statements, []), name, "exec"), names)  # noqa: S102
        exec(compile(ast.Interactive([last]), name, "single"), names)  # noqa: S102
    assert names["CLAIMS"]


@pytest.mark.parametrize("path", sorted((ROOT / "derivations").rglob("*.py")), ids=lambda x: x.stem)
def test_a_derivation_imports_public_names_only(path):
    public = {"popnoise": pn.__all__, "popnoise.claims": popnoise.claims.__all__}
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("popnoise.") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("popnoise"):
            if not node.module.startswith(("popnoise.generated", "popnoise.derivations")):
                assert {alias.name for alias in node.names} <= set(public[node.module])
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            assert getattr(node.value, "id", "") != "pn" or node.attr in pn.__all__
