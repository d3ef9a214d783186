"""Verdicts on identities and inequalities: a search for a counterexample first, then a proof."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import mpmath
import sympy as sp

from ..errors import BudgetError
from ..model.evaluate import evaluate_precisely
from ..symbolic.algebra import Algebra
from ..symbolic.rational import Ratio, by_powers, variables_of
from ..symbolic.region import Region
from .points import Point, points_in, precisely

DIGITS = 50
_ROUND_POINTS, _RANDOM_POINTS, _FEWEST = 20, 60, 20


@dataclass(frozen=True)
class Finding:
    """A verdict and its grounds. A refutation has a point, and the values there."""

    verdict: str
    evidence: str
    point: Point = field(default_factory=dict)
    derived: str | None = None
    printed: str | None = None

    @property
    def holds(self) -> bool:
        return self.verdict in ("proved", "agrees")


def refutation(point: Point, derived: str, printed: str) -> Finding:
    place = "at " + ", ".join(f"{name} = {x}" for name, x in point.items()) + ": " if point else ""
    return Finding(
        "refuted", f"{place}derived {derived}, printed {printed}", point, derived, printed
    )


def values_at(
    region: Region, formulas: Sequence[sp.Expr], point: Point
) -> list[tuple[Any, Any]] | None:
    """Each formula at two precisions: what the two share is no artefact of rounding."""
    results = []
    for digits in DIGITS + 30, 3 * DIGITS + 30:
        with mpmath.workdps(digits):
            if (values := precisely(region, point)) is None:
                return None
            results.append(evaluate_precisely(formulas, values))
    return list(zip(*results, strict=True))


def sign_of(rough: Any, fine: Any) -> int | None:
    """1 or -1 if both precisions agree on a value, 0 if it shrinks as rounding does, else None."""
    if mpmath.isnan(fine) or mpmath.isnan(rough):
        return None
    if fine != 0 and abs(rough - fine) < 1e-10 * abs(fine):
        return int(mpmath.sign(fine))
    return 0 if fine == 0 or abs(fine) < 1e-50 * abs(rough) else None


# At a point, which is round or not: a refutation, True if the claim holds there, or False if unclear.
Test = Callable[[Point, bool], Finding | bool]


def search(
    region: Region, formulas: Sequence[sp.Expr], test: Test, prove: Callable[[], bool], agreed: str
) -> Finding:
    for point in islice(points_in(region, formulas, 2), _ROUND_POINTS):
        if isinstance(outcome := test(point, True), Finding):
            return outcome
    passed, tried, fixed = 0, 0, False
    for point in islice(points_in(region, formulas, 15), _RANDOM_POINTS):
        if isinstance(outcome := test(point, False), Finding):
            return outcome
        passed, tried = passed + outcome, tried + 1
        fixed = point.keys() <= {x.name for x in region.unknowns}
    if not passed:
        reason = "the derived formula has no value" if tried else "no point was found"
        return Finding(
            "undecided",
            f"{reason} where the equilibrium is positive and stable and the conditions hold",
        )
    with suppress(ZeroDivisionError, BudgetError):
        if prove():
            return Finding("proved", "by exact algebra")
    if fixed:
        return Finding("agrees", agreed)
    if passed < _FEWEST:
        return Finding(
            "undecided",
            f"no proof, and only {passed} points of the region were found; narrow the bounds",
        )
    return Finding("agrees", f"{agreed} at {passed} random points")


def _vanishes(algebra: Algebra, region: Region, ratio: Ratio) -> bool:
    """Whether a ratio is zero, given the equations of an equilibrium without a closed form."""
    rest = algebra.reduced(ratio).numerator
    for equation in region.zero:
        top = algebra.convert(equation).numerator
        linear = [k for k in variables_of(top) if top.degrees()[k] == 1]
        usable = [k for k in linear if algebra.signs.of(by_powers(top, k)[1])]
        if len(region.zero) == 1 and usable and not rest.is_zero():
            parts = by_powers(top, usable[0])
            rest = (
                Ratio.of(rest)
                .substituted(usable[0], Ratio.of(-parts.get(0, top * 0), parts[1]))
                .numerator
            )
        elif not top.is_zero():
            rest = divmod(rest, top)[1]
    return bool(rest.is_zero())


def _proved_equal(derived: sp.Expr, printed: sp.Expr, region: Region) -> bool:
    algebra = region.algebra(derived, printed)
    a, b = algebra.convert(derived), algebra.convert(printed)
    if _vanishes(algebra, region, a - b):
        return True
    same_sign = algebra.signs.of_ratio(algebra.reduced(a * b)) > 0
    return same_sign and _vanishes(algebra, region, a * a - b * b)


def _both(a: Any, b: Any) -> tuple[str, str]:
    """With enough digits to tell them apart."""
    digits = next(
        (n for n in range(10, 3 * DIGITS) if mpmath.nstr(a, n - 2) != mpmath.nstr(b, n - 2)), 10
    )
    return mpmath.nstr(a, digits), "no real value" if mpmath.isnan(b) else mpmath.nstr(b, digits)


def decide_equal(derived: sp.Expr, printed: sp.Expr, region: Region) -> Finding:
    formulas = [derived, printed, sp.Add(derived, -printed, evaluate=False)]

    def test(point: Point, is_round: bool) -> Finding | bool:
        values = values_at(region, formulas, point)
        if values is None or sign_of(*values[0]) is None:
            return False
        (_, a), (_, b), gap = values
        # A round point may sit on a removable singularity, or on the edge of a step.
        if sign_of(*gap) or (mpmath.isnan(b) and not is_round):
            return refutation(point, *_both(a if sign_of(*values[0]) else mpmath.mpf(0), b))
        return sign_of(*gap) == 0 or bool(abs(gap[1]) < 10**-DIGITS * abs(a))

    return search(
        region,
        formulas,
        test,
        lambda: _proved_equal(derived, printed, region),
        f"equal to {DIGITS} digits",
    )


def proved_positive(margins: Sequence[sp.Expr], region: Region) -> bool:
    algebra = region.algebra(*margins)
    return all(algebra.sign(margin) > 0 for margin in margins)


def decide_same_truth(
    derived: Sequence[sp.Expr], printed: Sequence[sp.Expr], region: Region
) -> Finding:
    """Whether all of `printed` are positive exactly where all of `derived` are."""
    formulas = [*derived, *printed]

    def test(point: Point, is_round: bool) -> Finding | bool:
        if (values := values_at(region, formulas, point)) is None:
            return False
        pairs = zip(formulas, values, strict=True)
        signs = [(1 if x > 0 else -1) if x.is_Rational else sign_of(*value) for x, value in pairs]
        if not all(signs):
            return False
        truths = [-1 not in part for part in (signs[: len(derived)], signs[len(derived) :])]
        if truths[0] == truths[1]:
            return True
        if derived:
            return refutation(point, *(str(truth).lower() for truth in truths))
        margin = mpmath.nstr(values[signs.index(-1)][1], 6)
        return refutation(point, f"a margin of {margin}", "a positive one")

    def prove() -> bool:
        if any(x.is_Rational and x <= 0 for x in formulas):
            return all(any(x.is_Rational and x <= 0 for x in side) for side in (derived, printed))
        return proved_positive(printed, region.where(*derived)) and proved_positive(
            derived, region.where(*printed)
        )

    return search(region, formulas, test, prove, "true")
