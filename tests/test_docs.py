"""Runs the manual: files are written, code and commands run, and a text block must be in their output."""

import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT

import popnoise as pn
import popnoise.claims
from docs.features import features
from docs.reference import reference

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
        elif kind != "signature":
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


def test_the_demo(tmp_path):
    command = [sys.executable, ROOT / "examples/demo.py", tmp_path]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = re.findall(r"^ *[\d.]+ +(\S+) +(\S+) ± (\S+)$", output, re.MULTILINE)
    assert len(rows) == 5
    for formula, simulated, error in (map(float, row) for row in rows):
        assert abs(formula - simulated) < 4 * error + 0.02 * formula  # the LNA's own error
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("text_of", [reference, features])
def test_pages_made_from_the_source_are_fresh(text_of):
    page = ROOT / "docs" / f"{text_of.__name__}.md"
    assert page.read_text(encoding="utf-8") == text_of(), "run make regenerate"


@pytest.mark.parametrize("module", [pn, pn.plots, popnoise.claims], ids=lambda x: x.__name__)
def test_every_public_name_has_an_entry_of_its_own(module):
    entries = dict(re.findall(r"^### `(\S+)`\n(.*?)(?=^##|\Z)", reference(), re.M | re.S))
    for name in set(module.__all__) - {"plots"}:
        prose = re.sub(r"```.*?```", "", entries[f"{module.__name__}.{name}"], flags=re.S)
        assert len(prose.split()) >= 4, name
