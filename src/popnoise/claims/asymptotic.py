"""Claims that a quantity equals a formula in a limit, or to some order."""

import functools
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import flint
import sympy as sp

from ..model.formulas import balls
from ..model.formulas.balls import Ball, Fault
from ..model.formulas.digits import in_flint
from ..model.formulas.printing import as_text
from ..symbolic.decisions.statements import FALSE, all_of, has_value
from .branches import Branch
from .comparisons import difference, values_at
from .deciding import Challenge
from .findings import Finding, distinct_decimals, place_of, refutation, shortened
from .formulas import AtEquilibria
from .kinds import half_unit
from .limits import Limit, limits_within
from .points import Point, Test, perturbed
from .reading import Part
from .recomputing import NoSlope
from .second_route import covered_equilibria

# A remainder is measured at a distance of 10**-_DIGITS, then with twice and three times the digits.
_DIGITS = 8
_HIGHEST_ORDER = 2  # beyond it, a remainder is lost in the error of finite differences
_NOT_SHRINKING = 0.9  # the share of a remainder that is left one step nearer to the limit
_LEAST_GAP = 1e-40  # relative; a smaller gap between the sides is passed over
_FAST = 4  # times as many digits, for a parameter that goes to its limit ahead of the others
_CONFIRMING_DIGITS = 24  # of the distance at which a counterexample is recomputed

_DEPENDS_ON_PATH = "the limit may depend on the path to it; take one parameter at a time"
_SINGULAR = "the series divides by zero over a whole range; narrow it with assume"


class _Remainder(NamedTuple):
    """`size` is the gap between the sides, over the power of the distance that it must vanish beside."""

    size: Ball
    point: Point
    derived: Ball
    printed: Ball

    def persists_from(self, farther: "_Remainder") -> bool:
        return bool(self.size > _NOT_SHRINKING * farther.size)


def _paths(count: int) -> list[list[int]]:
    """Speeds of the parameters: all alike, and then each in turn ahead of the others."""
    paths = [[1] * count]
    if count > 1:
        paths += [[_FAST if k == fast else 1 for k in range(count)] for fast in range(count)]
    return paths


class Asymptotic(AtEquilibria):
    """The sides' series are compared term by term."""

    @functools.cached_property
    def _limits(self) -> list[Limit]:
        return limits_within(self.entry.approaches, self.equilibria.region)

    def decide(self) -> Finding:
        def parts_of(branch: Branch) -> Iterator[Part]:
            # New ones, so that each records the divisors of this branch alone.
            limits = limits_within(self.entry.approaches, self.equilibria.region)
            return (self._part(branch, limit) for limit in limits)

        finding = self.decided(parts_of, self._objection)
        if finding.verdict == "refuted" and self._is_within_rounding(finding):
            return Finding("undecided", "a limit is not checked to printed digits; give a fraction")
        return finding

    def _is_within_rounding(self, finding: Finding) -> bool:
        if not self.digits:
            return False
        try:
            gap = abs(float(str(finding.derived)) - float(str(finding.printed)))
            return bool(gap <= half_unit(self.digits))
        except ValueError:  # a side has no value
            return False

    def _remainder(
        self, limit: Limit, point: Point, speeds: list[int], digits: int
    ) -> _Remainder | None:
        """The largest among the equilibria, with the fastest parameter at 10**-digits."""
        distances = {
            x: sp.Rational(1, 10 ** (digits * speed // max(speeds)))
            for x, speed in zip(limit.approaches, speeds, strict=True)
        }
        orders = {x: min(y.order, _HIGHEST_ORDER) for x, y in limit.approaches.items()}
        unit = max(float(distances[x] ** order) for x, order in orders.items())
        near = point | limit.near(distances)
        worst = None
        for _, numbers in covered_equilibria(self, near, self.needs_stability):
            derived = self.evaluated(self.entry.quantity, numbers)
            printed = self.evaluated(self.entry.printed, numbers)
            if isinstance(derived, Fault) or isinstance(printed, Fault):
                continue
            gap = abs(flint.arb(derived - printed))
            is_clear = gap > _LEAST_GAP * abs(flint.arb(derived))
            if is_clear and (worst is None or gap / unit > worst.size):
                worst = _Remainder(gap / unit, near, derived, printed)
        return worst

    def _along_paths(self, limit: Limit, point: Point) -> Finding | None:
        """A refutation, if the remainder does not shrink as the limit comes nearer."""
        point = self.completed(point)
        for speeds in _paths(len(limit.approaches)):
            far = self._remainder(limit, point, speeds, _DIGITS)
            near = self._remainder(limit, point, speeds, 2 * _DIGITS)
            if not (far and near and near.persists_from(far)):
                continue
            nearest = self._remainder(limit, point, speeds, 3 * _DIGITS)
            if nearest and nearest.persists_from(near):
                shown = {name: near.point[name] for name in self.names}
                more = "the gap does not shrink closer to the limit"
                return refutation(shown, *distinct_decimals(near.derived, near.printed), more)
        return None

    def _objection(self, point: Point) -> Finding | None:
        for limit in self._limits:
            if not self._is_allowed(limit, point):
                continue
            if finding := self._along_paths(limit, point):
                # No distance is surely close enough, so a number cannot overrule a series.
                return Finding("undecided", finding.evidence)
        return None

    def _is_allowed(self, limit: Limit, point: Point) -> bool:
        return bool(Test(self.completed(point), self.space).holds(limit.of(self.bounds)))

    def _without_series(self, limit: Limit, reason: str, point: Point) -> Finding:
        """Where series cannot be trusted: a numerical refutation, or else no verdict."""
        # A round point may lie on a threshold, where the limit is neither side's.
        for place in point, perturbed(point, 1), perturbed(point, -1):
            with in_flint(balls.BITS), suppress(NoSlope):
                if not self._is_allowed(limit, place):
                    continue
                if finding := self._along_paths(limit, place):
                    return finding
        return Finding("undecided", place_of(point) + reason)

    def _unreal(self, point: Point) -> Finding:
        return Finding("undecided", f"{place_of(point)}the printed formula has no real value")

    def _part(self, branch: Branch, limit: Limit) -> Part:
        inside = branch.exists(self.inside(branch))
        region = limit.of(inside)
        on_some_path = limit.on_some_path(inside)
        derived, printed = self.sides(branch)
        challenges = []
        if on_some_path != FALSE:
            derived_terms = limit.terms(derived)
            printed_terms = limit.terms(printed)
            region = all_of(region, has_value(*derived_terms.values(), *printed_terms.values()))
            for monomial in derived_terms | printed_terms:
                pair = (
                    derived_terms.get(monomial, sp.S.Zero),
                    printed_terms.get(monomial, sp.S.Zero),
                )
                explain = functools.partial(
                    self._explain, branch, limit, derived_terms, monomial, pair
                )
                challenges.append(Challenge(all_of(on_some_path, difference(*pair)), explain))
            unreal = all_of(on_some_path, limit.is_unreal(printed))
            challenges.append(Challenge(unreal, self._unreal))
            if not limit.is_same_on_every_path(derived - printed):
                doubt = functools.partial(self._without_series, limit, _DEPENDS_ON_PATH)
                challenges.append(Challenge(on_some_path, doubt))
        if limit.has_divisors:
            challenges.insert(0, self._singular_series(branch, limit))
        return Part(region, challenges)

    def _singular_series(self, branch: Branch, limit: Limit) -> Challenge:
        """That a series fails within the assumptions. It must be made after all other challenges."""
        assumed = all_of(self.bounds, self.condition(branch, self.entry.assumed))
        failure = all_of(limit.on_some_path(assumed), limit.singular_so_far())
        return Challenge(failure, functools.partial(self._without_series, limit, _SINGULAR))

    def _explain(
        self,
        branch: Branch,
        limit: Limit,
        terms: dict[sp.Expr, sp.Expr],
        monomial: sp.Expr,
        pair: tuple[sp.Expr, sp.Expr],
        point: Point,
    ) -> Finding | None:
        """`pair` holds the derived and the printed coefficient of `monomial`."""
        # The first parameter is the first to reach its limit.
        distances = {
            x: sp.Rational(1, 10 ** (_CONFIRMING_DIGITS // 2**k))
            for k, x in enumerate(limit.approaches)
        }
        near = self.completed(point) | limit.near(distances)
        is_inside = Test(near, self.space).holds(branch.exists(self.inside(branch)))
        if not (is_inside and self.confirmed(branch, near, self.required_stability)):
            return None
        expansion = sp.Add(*(limit.written(x) * coefficient for x, coefficient in terms.items()))
        more = f"these are the terms in {as_text(limit.written(monomial))}"
        return refutation(
            point, *values_at(*pair, point), f"{more}; the model gives {shortened(expansion)}"
        )
