"""The kinds of claim. Each sets what a paper prints against what was derived or simulated."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Protocol

import mpmath
import sympy as sp

from ..errors import PopnoiseError, quoted
from ..model.formulas.digits import bits_for, in_mpmath
from ..model.formulas.evaluate import evaluate_precisely
from ..model.formulas.printing import as_text
from ..symbolic.algebra.region import Region
from .findings import Finding, refutation, weakest
from .from_sympy import as_sympy, plain
from .regions import decide_equal, decide_same_truth

EXTRA_DIGITS = 4  # that a derived number shows, beyond the length of the printed one
_GUARD_DIGITS = 60  # that it is computed with, beyond those
_SLACK = 1e-12  # relative; lets a number pass that lies just half a unit from the printed one
_STANDARD_ERRORS = 4
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,4})?", re.ASCII)


class Claim(Protocol):
    """What `verify` takes: anything with a `label`, a `statement` and a way to `decide`."""

    @property
    def label(self) -> str: ...

    @property
    def statement(self) -> str:
        """What is printed, as text."""

    def decide(self) -> Finding: ...


def _entries(value: Any) -> list[sp.Expr]:
    many = isinstance(value, list | tuple | sp.MatrixBase)
    return [as_sympy(entry) for entry in (value if many else [value])]


def _conditions_text(conditions: Any) -> str:
    conditions = as_sympy(conditions)
    if isinstance(conditions, sp.Or):
        return "(" + " or ".join(map(_conditions_text, sp.ordered(conditions.args))) + ")"
    if isinstance(conditions, sp.And):
        return " and ".join(map(_conditions_text, sp.ordered(conditions.args)))
    return as_text(conditions)


@dataclass(frozen=True)
class Equal:
    """Two formulas, or two sequences or matrices of them, are equal throughout a region."""

    label: str
    derived: Any
    printed: Any
    region: Region = field(default_factory=Region)

    @property
    def statement(self) -> str:
        return "; ".join(map(as_text, _entries(self.printed)))

    def decide(self) -> Finding:
        derived = _entries(self.derived)
        printed = _entries(self.printed)
        shapes = [x.shape for x in (self.printed, self.derived) if isinstance(x, sp.MatrixBase)]
        if len(set(shapes)) > 1:
            raise PopnoiseError(
                f"a printed matrix of shape {shapes[0]} stands against one of {shapes[1]}; pair them"
            )
        if len(derived) != len(printed) or not derived:
            raise PopnoiseError(
                f"{len(printed)} printed formulas stand against {len(derived)}; pair them"
            )
        findings = []
        for pair in zip(derived, printed, strict=True):
            finding = decide_equal(*pair, self.region)
            if finding.verdict == "refuted":
                return finding
            findings.append(finding)
        return weakest(findings)


@dataclass(frozen=True)
class Holds:
    """Inequalities hold throughout a region."""

    label: str
    printed: Any
    region: Region = field(default_factory=Region)

    @property
    def statement(self) -> str:
        return _conditions_text(self.printed)

    def decide(self) -> Finding:
        return decide_same_truth(None, self.printed, self.region)


@dataclass(frozen=True)
class SameRegion:
    """Within a region, the printed inequalities hold exactly where the derived ones do."""

    label: str
    derived: Any
    printed: Any
    region: Region = field(default_factory=Region)

    @property
    def statement(self) -> str:
        return _conditions_text(self.printed)

    def decide(self) -> Finding:
        return decide_same_truth(self.derived, self.printed, self.region)


def half_unit(printed: str) -> sp.Rational:
    """Half a unit in the last digit: the most by which rounding can have moved the number."""
    if not (isinstance(printed, str) and _NUMBER.fullmatch(printed.strip())):
        raise PopnoiseError(
            f'printed is {quoted(printed)}; give its digits as text, such as "0.25"'
        )
    return sp.Rational(10) ** int(Decimal(printed).as_tuple().exponent) / 2


@dataclass(frozen=True)
class Rounds:
    """A number, or a function that computes it, rounds to the digits of the text `printed`."""

    label: str
    derived: Any
    printed: str

    @property
    def statement(self) -> str:
        return str(self.printed)

    def decide(self) -> Finding:
        lazy = callable(self.derived) and not isinstance(self.derived, sp.Basic)
        (formula,) = map(plain, _entries(self.derived() if lazy else self.derived))
        if formula.free_symbols:
            raise PopnoiseError(
                f"the derived number still holds {formula.free_symbols}; give values"
            )
        tolerance = half_unit(self.printed)
        digits = len(self.printed) + EXTRA_DIGITS
        with in_mpmath(bits_for(_GUARD_DIGITS + digits)):
            (value,) = evaluate_precisely([formula], {})
            if not mpmath.isfinite(value):
                return Finding("undecided", "the derived formula has no value there")
            if abs(value - mpmath.mpf(self.printed)) * tolerance.q / tolerance.p <= 1 + _SLACK:
                return Finding(
                    "agrees", f"to the printed digits: derived {mpmath.nstr(value, digits)}"
                )
            return refutation({}, mpmath.nstr(value, digits), self.printed)


@dataclass(frozen=True)
class Simulated:
    """`measure()` gives a value and its standard error, from a seeded simulation.

    `printed` is a number as text, or an interval (low, high). The value must come within four
    standard errors of it, and of the half unit that rounding leaves a number.
    """

    label: str
    measure: Callable[[], tuple[float, float]]
    printed: str | tuple[float, float]

    @property
    def statement(self) -> str:
        if isinstance(self.printed, str):
            return self.printed
        low, high = self.printed
        if math.isinf(high):
            return f"above {low:g}"
        if math.isinf(low):
            return f"below {high:g}"
        return f"between {low:g} and {high:g}"

    def decide(self) -> Finding:
        value, error = map(float, self.measure())
        if not math.isfinite(value + error):
            return Finding("undecided", "the simulation gave no finite value")
        seen = f"{value:.5g} ± {error:.2g}"
        margin = _STANDARD_ERRORS * error
        if isinstance(self.printed, str):
            centre = float(self.printed)
            rounding = float(half_unit(self.printed))
            low, high = centre - rounding, centre + rounding
        else:
            low, high = self.printed
        if not low <= high:
            raise PopnoiseError(f"the interval ({low:g}, {high:g}) is empty; put its low end first")
        if not low - margin <= value <= high + margin:
            return Finding(
                "refuted", f"simulated {seen}, printed {self.statement}", {}, seen, self.statement
            )
        # A one-sided claim is about a sign, which the noise must not leave open.
        if math.isinf(high - low) and not low + margin < value < high - margin:
            return Finding("undecided", f"simulated {seen}, too near the limit to tell")
        return Finding("agrees", f"simulated {seen}")


@dataclass(frozen=True)
class Erratum:
    """Passes only if `wrong` is refuted and `corrected` holds. It goes by the label of `wrong`."""

    wrong: Claim
    corrected: Claim

    @property
    def label(self) -> str:
        return self.wrong.label

    @property
    def statement(self) -> str:
        return self.wrong.statement

    def decide(self) -> Finding:
        return self.wrong.decide()
