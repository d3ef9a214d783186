"""Runs the manual: files are written, code and commands run, and a text block must be in their output."""

import ast
import re
import shlex

import jupytext
import pytest
from support import ROOT

import popnoise as pn
from popnoise.api.bundle import derivation_names

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_command(line, cli):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
        return ""
    assert program == "popnoise"
    status, out, error = cli(*arguments)
    assert status == 0, error
    return out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    text, names, output = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, None
    for kind, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if kind == "toml":
            path = tmp_path / block.split()[1]
            path.write_text(block, encoding="utf-8")
            if "[initial]" in block:
                assert pn.simulate(path, [2], seed=1).to_dataarray().notnull().all()
        elif kind == "python":
            exec(block, names)  # noqa: S102
            output = capsys.readouterr().out
        elif kind == "sh":
            output = "".join(run_command(line, cli) for line in block.splitlines())
        else:
            assert kind == "text"
            for line in block.splitlines() if output is not None else ():
                assert line in output
    for target in re.findall(r"\]\(([\w./-]+)[#)]", text):
        assert (page.parent / target).exists()


def test_the_workflow_runs_a_command_that_passes(cli, tmp_path):
    (command,) = re.findall(
        r"run: (popnoise .*)", (ROOT / "examples/verify-formulas.yml").read_text()
    )
    (tmp_path / "claims.toml").write_bytes((ROOT / "examples/ricker_claims.toml").read_bytes())
    (tmp_path / "ricker.toml").write_bytes((ROOT / "examples/ricker.toml").read_bytes())
    run_command(command, cli)
    assert "4 of 4" in (tmp_path / "report.md").read_text(encoding="utf-8")


def test_the_citation_has_this_version():
    assert f"\nversion: {pn.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("name", derivation_names())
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
