"""Textbook models. Each label begins with its answer, which is model-labelled: true, false or void."""

from pathlib import Path

import pytest

import popnoise as pn

VERDICTS = {"true": "proved", "false": "refuted", "void": "undecided"}
FILES = sorted((Path(__file__).parent / "textbook").glob("*.claims.toml"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_each_claim_gets_its_verdict(path):
    report = pn.verify(path)
    assert {x.label: x.verdict for x in report} == {
        x.label: VERDICTS[x.label.split(":")[0]] for x in report
    }
    assert all(x.verdict != "undecided" or "there is no point" in x.evidence for x in report)
