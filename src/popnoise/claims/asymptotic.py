"""Claims that a quantity equals a formula in a limit, or to some order."""

import functools
from collections.abc import Iterator
from contextlib import suppress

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

_DIGITS = (
    8  # of the distance from the limit, at the first of two points; the second has twice as many
)
_HIGHEST_ORDER = 2  # beyond it, a remainder is lost in the error of finite differences
_NOT_SHRINKING = 0.9
_LEAST_GAP = 1e-40  # relative


class Asymptotic(AtEquilibria):
    @functools.cached_property
    def _limits(self) -> list[Limit]:
        return limits_within(self.entry.approaches, self.equilibria.region)

    def decide(self) -> Finding:
        def parts_of(branch: Branch) -> Iterator[Part]:
            limits = limits_within(self.entry.approaches, self.equilibria.region)
            return (self._part(branch, limit) for limit in limits)

        finding = self.decided(parts_of, self._objection)
        if finding.verdict == "refuted" and self.digits:
            with suppress(ValueError):  # a side has no value
                if abs(float(str(finding.derived)) - float(str(finding.printed))) <= half_unit(
                    self.digits
                ):
                    return Finding(
                        "undecided", "a limit is not checked to printed digits; give a fraction"
                    )
        return finding

    def _remainder(
        self, limit: Limit, point: Point, speeds: list[int], digits: int
    ) -> tuple[Ball, Point, Ball, Ball] | None:
        """The largest gap between the sides, over the power of the distance that it must vanish beside."""
        entry, worst = self.entry, None
        distances = {
            x: sp.Rational(1, 10 ** (digits * speed // max(speeds)))
            for x, speed in zip(limit.approaches, speeds, strict=True)
        }
        orders = {x: min(y.order, _HIGHEST_ORDER) for x, y in limit.approaches.items()}
        unit = max(float(distances[x] ** order) for x, order in orders.items())
        near = point | limit.near(distances)
        for _, numbers in covered_equilibria(self, near, self.needs_stability):
            derived, printed = (self.evaluated(x, numbers) for x in (entry.quantity, entry.printed))
            if isinstance(derived, Fault) or isinstance(printed, Fault):
                continue
            gap = abs(flint.arb(derived - printed))
            if gap > _LEAST_GAP * abs(flint.arb(derived)) and (not worst or gap / unit > worst[0]):
                worst = gap / unit, near, derived, printed
        return worst

    def _along_paths(self, limit: Limit, point: Point) -> Finding | None:
        """A refutation, if the remainder does not shrink as the limit comes nearer."""
        count, point = len(limit.approaches), self.completed(point)
        paths = [[1] * count]
        if count > 1:
            paths += [[4 if k == fast else 1 for k in range(count)] for fast in range(count)]
        for speeds in paths:
            far, near = (self._remainder(limit, point, speeds, k * _DIGITS) for k in (1, 2))
            if far and near and near[0] > _NOT_SHRINKING * far[0]:
                nearest = self._remainder(limit, point, speeds, 3 * _DIGITS)
                if nearest and nearest[0] > _NOT_SHRINKING * near[0]:
                    _, place, derived, printed = near
                    shown = {name: place[name] for name in self.names}
                    more = "the gap does not shrink closer to the limit"
                    return refutation(shown, *distinct_decimals(derived, printed), more)
        return None

    def _objection(self, point: Point) -> Finding | None:
        limits = (limit for limit in self._limits if self._is_allowed(limit, point))
        finding = next(filter(None, (self._along_paths(limit, point) for limit in limits)), None)
        # No distance is surely close enough, so a number cannot overrule a series.
        return finding and Finding("undecided", finding.evidence)

    def _is_allowed(self, limit: Limit, point: Point) -> bool:
        return bool(Test(self.completed(point), self.space).holds(limit.of(self.bounds)))

    def _without_series(self, limit: Limit, reason: str, point: Point) -> Finding:
        # A round point may lie on a threshold, where the limit is neither side's.
        for place in point, *(perturbed(point, side) for side in (1, -1)):
            with in_flint(balls.BITS), suppress(NoSlope):
                if self._is_allowed(limit, place) and (finding := self._along_paths(limit, place)):
                    return finding
        return Finding("undecided", place_of(point) + reason)

    def _unreal(self, point: Point) -> Finding:
        return Finding("undecided", f"{place_of(point)}the printed formula has no real value")

    def _part(self, branch: Branch, limit: Limit) -> Part:
        inside = branch.exists(self.inside(branch))
        region, somewhere = limit.of(inside), limit.on_some_path(inside)
        sides = self.sides(branch)
        challenges = []
        if somewhere != FALSE:
            derived, printed = map(limit.terms, sides)
            region = all_of(region, has_value(*derived.values(), *printed.values()))
            for monomial in {**derived, **printed}:
                pair = derived.get(monomial, sp.S.Zero), printed.get(monomial, sp.S.Zero)
                explain = functools.partial(self._explain, branch, limit, derived, monomial, pair)
                challenges.append(Challenge(all_of(somewhere, difference(*pair)), explain))
            challenges.append(Challenge(all_of(somewhere, limit.is_unreal(sides[1])), self._unreal))
            if not limit.is_same_on_every_path(sides[0] - sides[1]):
                reason = "the limit may depend on the path to it; take one parameter at a time"
                doubt = functools.partial(self._without_series, limit, reason)
                challenges.append(Challenge(somewhere, doubt))
        if limit.divisors:
            assumed = limit.on_some_path(
                all_of(self.bounds, self.condition(branch, self.entry.assumed))
            )
            reason = "the series divides by zero over a whole range; narrow it with assume"
            doubt = functools.partial(self._without_series, limit, reason)
            challenges.insert(0, Challenge(all_of(assumed, limit.is_singular), doubt))
        return region, challenges

    def _explain(
        self,
        branch: Branch,
        limit: Limit,
        terms: dict[sp.Expr, sp.Expr],
        monomial: sp.Expr,
        pair: tuple[sp.Expr, sp.Expr],
        point: Point,
    ) -> Finding | None:
        # The first parameter is the first to reach its limit.
        distances = {x: sp.Rational(1, 10 ** (24 // 2**k)) for k, x in enumerate(limit.approaches)}
        near = self.completed(point) | limit.near(distances)
        is_inside = Test(near, self.space).holds(branch.exists(self.inside(branch)))
        if not (is_inside and self.confirmed(branch, near, self.required_stability)):
            return None
        expansion = sp.Add(*(limit.written(x) * coefficient for x, coefficient in terms.items()))
        more = f"these are the terms in {as_text(limit.written(monomial))}"
        return refutation(
            point, *values_at(*pair, point), f"{more}; the model gives {shortened(expansion)}"
        )
