"""A verdict, and how its evidence is written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Context, Decimal

import flint
import sympy as sp

from ..model.formulas.balls import Ball, Fault
from ..model.formulas.printing import as_text

_LONGEST_FORMULA = 400  # characters
_LONGEST_EXPONENT = 6  # characters; a number with a longer one is left as flint writes it
_DOUBLE_DIGITS = 17
_FRACTION_SAVING = 8  # a value is shown as a fraction if that saves more characters than this


@dataclass(frozen=True)
class Finding:
    """A verdict and its grounds. A refutation has a point, and the values there."""

    verdict: str
    evidence: str
    point: dict[str, str] = field(default_factory=dict)
    derived: str | None = None
    printed: str | None = None

    @property
    def holds(self) -> bool:
        return self.verdict in ("proved", "agrees")


def weakest(findings: list[Finding]) -> Finding:
    order = "refuted", "undecided", "agrees", "proved"
    return min(findings, key=lambda finding: order.index(finding.verdict))


def as_decimal(x: Ball, digits: int = 10) -> str:
    if isinstance(x, Fault):
        return "no real value"
    if isinstance(x, flint.fmpq):
        number = Context(digits).divide(int(x.p), int(x.q))
    elif x.contains(0):
        return "0"
    else:
        text = str(x.mid().str(digits, radius=False))
        _, _, exponent = text.partition("e")
        if len(exponent) > _LONGEST_EXPONENT:
            return text
        number = Decimal(text)
    number = number.normalize(Context(digits))
    is_moderate = -5 <= number.adjusted() < max(digits, 10)
    return format(number, "f" if is_moderate else "e")


def _coordinate(x: Ball) -> str:
    """In full if its decimals end well before the 60th, and else to the digits of a double."""
    text = as_decimal(x, 60)
    return text if len(text) < 55 else as_decimal(x, _DOUBLE_DIGITS)


def distinct_decimals(a: Ball, b: Ball) -> tuple[str, str]:
    """With ten digits or more: two beyond the first at which they differ."""
    for digits in range(10, 150):
        if as_decimal(a, digits - 2) != as_decimal(b, digits - 2):
            return as_decimal(a, digits), as_decimal(b, digits)
    return as_decimal(a), as_decimal(b)


def shortened(formula: sp.Expr | str, longest: int = _LONGEST_FORMULA) -> str:
    text = formula if isinstance(formula, str) else as_text(formula)
    return text if len(text) <= longest else text[: longest - len("...")] + "..."


def place_of(point: Mapping[str, Ball]) -> str:
    """The start of a sentence. On a boundary, a fraction such as 1/3 must be given as it is."""
    parts = []
    for name, x in sorted(point.items()):
        decimal = _coordinate(x)
        is_fraction = isinstance(x, flint.fmpq) and len(str(x)) < len(decimal) - _FRACTION_SAVING
        parts.append(f"{name} = {x if is_fraction else decimal}")
    return f"at {', '.join(parts)}: " if parts else ""


def refutation(point: Mapping[str, Ball], derived: str, printed: str, more: str = "") -> Finding:
    decimals = {name: _coordinate(x) for name, x in sorted(point.items())}
    evidence = f"{place_of(point)}derived {derived}, printed {printed}"
    return Finding(
        "refuted", f"{evidence}; {more}" if more else evidence, decimals, derived, printed
    )
