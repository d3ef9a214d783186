"""Deciding claims within a budget, and the report on them."""

import dataclasses
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

from ..errors import one_line
from ..files import FORMAT_VERSION
from .findings import Finding, shortened
from .kinds import Claim, Erratum
from .worker import findings

_LONGEST_CODE = 240  # characters of a formula in Markdown


@dataclass(frozen=True)
class Result:
    """The verdict on one claim. For an erratum, `verdict` is that on the printed form."""

    label: str
    verdict: str
    passed: bool
    source: str
    printed: str
    evidence: str
    counterexample: dict[str, Any] | None = None
    correction: dict[str, str] | None = None

    @property
    def grounds(self) -> str:
        fix = self.correction
        if not fix:
            return self.evidence
        return f"{self.evidence}; corrected form {fix['verdict']}: {fix['evidence']}"


def _result(claim: Claim, source: str, found: Iterator[Finding], strict: bool) -> Result:
    """Takes the next of the findings, or the next two for an erratum."""
    passing = ("proved",) if strict else ("proved", "agrees")
    finding = next(found)
    result = Result(
        claim.label,
        finding.verdict,
        finding.verdict in passing,
        source,
        claim.statement,
        finding.evidence,
    )
    if finding.verdict == "refuted":
        example = {"point": finding.point, "derived": finding.derived, "printed": finding.printed}
        result = dataclasses.replace(result, counterexample=example)
    if not isinstance(claim, Erratum):
        return result
    fixed = next(found)
    correction = {
        "label": claim.corrected.label,
        "form": claim.corrected.statement,
        "verdict": fixed.verdict,
        "evidence": fixed.evidence,
    }
    passed = finding.verdict == "refuted" and fixed.verdict in passing
    return dataclasses.replace(result, passed=passed, correction=correction)


def judge(claims: Sequence[Claim], source: str, budget: float, strict: bool) -> list[Result]:
    forms: list[Claim] = []
    for claim in claims:
        forms += [claim.wrong, claim.corrected] if isinstance(claim, Erratum) else [claim]
    found = iter(findings(forms, budget))
    return [_result(claim, source, found, strict) for claim in claims]


def _prose(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#$~!])", r"\\\1", one_line(text))


def _code(text: str) -> str:
    text = one_line(text).replace("`", "'").replace("|", "\\|")
    return f"`{shortened(text, _LONGEST_CODE)}`"


def _table_row(result: Result) -> str:
    verdict = result.verdict
    if result.correction:
        verdict += ", see below"
    if not result.passed:
        verdict += ", **failed**"
    evidence = "" if result.correction else _prose(result.evidence)
    return f"| {_prose(result.label)} | {verdict} | {evidence} |"


def _erratum_lines(result: Result, fix: dict[str, str]) -> list[str]:
    note = "" if fix["label"] == result.label else f"{_prose(fix['label'])}: "
    return [
        "",
        f"### Erratum: {_prose(result.label)}",
        "",
        f"- Printed: {_code(result.printed)}",
        f"- {result.verdict.capitalize()}, {_prose(result.evidence)}",
        f"- Corrected: {note}{_code(fix['form'])}",
        f"- {fix['verdict'].capitalize()}, {_prose(fix['evidence'])}",
    ]


class Report(Sequence[Result]):
    """The results in order. It is true if there are some, and all passed."""

    def __init__(self, results: Sequence[Result]) -> None:
        self._results = list(results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    @property
    def passed(self) -> bool:
        return len(self) > 0 and all(result.passed for result in self)

    def __bool__(self) -> bool:
        return self.passed

    def check(self) -> None:
        """For a test: raise AssertionError, with the claims that failed."""
        __tracebackhide__ = True
        if not self.passed:
            lines = (f"{one_line(x.label)}: {x.verdict}, {x.grounds}" for x in self if not x.passed)
            raise AssertionError("\n".join([self.tally, *lines]))

    @property
    def tally(self) -> str:
        return f"{sum(result.passed for result in self)} of {len(self)} claims passed"

    def __repr__(self) -> str:
        lines = (
            f"{'pass' if x.passed else 'FAIL'}  {x.verdict:9}  {one_line(x.label)}: {x.grounds}"
            for x in self
        )
        return "\n".join([*lines, self.tally])

    def json(self) -> str:
        records = [{**dataclasses.asdict(x), "format_version": FORMAT_VERSION} for x in self]
        return json.dumps(records, indent=2, ensure_ascii=False)

    def markdown(self) -> str:
        return "\n".join([f"{self.tally}.", *self._sections()]) + "\n"

    _repr_markdown_ = markdown

    def _sections(self) -> Iterator[str]:
        for source in dict.fromkeys(result.source for result in self):
            results = [result for result in self if result.source == source]
            yield from ("", f"## {_prose(source)}", "")
            yield from ("| Claim | Verdict | Evidence |", "|---|---|---|")
            yield from map(_table_row, results)
            for result in results:
                if result.correction:
                    yield from _erratum_lines(result, result.correction)
