"""Textbook models. Each label begins with its answer, which is model-labelled: true, false or void."""

import re
from pathlib import Path

import pytest

import popnoise as pn

VERDICTS = {"true": "proved", "false": "refuted", "void": "undecided"}
FILES = sorted((Path(__file__).parent / "textbook").glob("*.claims.toml"))
# By the model: the reason for which some of its claims are left undecided.
UNDECIDED = {
    "final_patch": "cannot prove that",
    "hill_feedback": "cannot prove that|needs an equilibrium in closed form",
    "repressilator": "cannot prove that",
    "ricker_immigration": "cannot prove that",
    "surplus_harvest": "has no linearisation",
}
SLOW = {"final_patch", "hill_feedback", "repressilator", "ricker_immigration"}


def marked(path):
    is_slow = path.name.partition(".")[0] in SLOW
    return pytest.param(path, id=path.name, marks=[pytest.mark.long] if is_slow else [])


@pytest.mark.parametrize("path", list(map(marked, FILES)))
def test_each_claim_gets_its_verdict(path):
    reasons = UNDECIDED.get(path.name.partition(".")[0])
    for result in pn.verify(path):
        answer = result.label.partition(":")[0]
        if not (reasons and result.verdict == "undecided" and re.search(reasons, result.evidence)):
            assert result.verdict == VERDICTS[answer], (result.label, result.evidence)
            assert answer != "void" or "no point" in result.evidence
