"""Claims that a quantity equals a formula, or that an inequality holds, at every stable equilibrium.

With `at`, the equilibrium need not be stable, unless the claim is about noise.
"""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterable

import flint
import sympy as sp

from ..errors import PopnoiseError
from ..model.formulas.balls import Ball, Fault
from ..model.formulas.calculus import differentiate
from ..model.formulas.evaluate import evaluate_in_balls
from ..symbolic.algebra.thin_sets import KINKS
from ..symbolic.decisions.statements import (
    Statement,
    all_of,
    any_of,
    has_value,
    negation,
    sign_is,
)
from .branches import Branch
from .comparisons import difference, failed_margin, off_poles, values_at
from .deciding import Challenge, Question, decide
from .findings import Finding, as_decimal, distinct_decimals, refutation, shortened
from .kinds import half_unit
from .lagged import every_lag, is_analytic
from .points import Point, Test, rational
from .quantities import Quantity
from .reading import Part, Reading
from .recomputing import agree, recomputed
from .second_route import Objection, covered_equilibria, objection_at, second_route

_DECIMAL = re.compile(r"[-+]?(\d*\.\d+|\d+\.?\d*(?=[eE]))([eE][-+]?\d+)?", re.ASCII)
_LAGS = (1, 0.1, 10, 3.7, 0.001, 100, 1000)  # of a flow, at which a formula is tried
_NOT_SMOOTH = Finding(
    "undecided",
    "a formula with a kink or a root in the lag cannot be checked at every lag; give numbers",
)


def _differ(derived: Ball, printed: Ball, reach: float) -> bool:
    if isinstance(derived, Fault):
        return False
    if isinstance(printed, Fault):
        return printed is Fault.UNREAL
    gap = abs(flint.arb(derived - printed))
    return not agree(derived, printed) and bool(gap > reach * (1 + 1e-12))


class AtEquilibria(Reading):
    """What the kinds of claim in this sense share."""

    @property
    def required_stability(self) -> bool | None:
        return True if self.needs_stability else None

    @property
    def digits(self) -> str:
        """What is printed, if that is a decimal."""
        text = self.entry.statement.strip().replace("−", "-")
        return text if _DECIMAL.fullmatch(text) else ""

    def decided(
        self, parts_of: Callable[[Branch], Iterable[Part]], objection: Objection
    ) -> Finding:
        branches = (
            self.equilibria.can_be_stable if self.required_stability else self.equilibria.branches
        )
        parts: list[Part] = []
        for branch in branches:
            try:
                parts += parts_of(branch)
            except ZeroDivisionError:  # a singular linearisation is never stable
                if not branch.is_never_stable(self.bounds):
                    raise
        kind = "a stable equilibrium" if self.required_stability else "that equilibrium"
        return decide(
            Question(
                any_of(*(region for region, _ in parts)),
                [x for _, challenges in parts for x in challenges],
                self.space,
                f"that has {kind}, meets the assumptions, and gives both sides a value",
                second_route(self, objection),
            )
        )

    def inside(self, branch: Branch) -> Statement:
        needs = [self.bounds, branch.feasible, negation(branch.is_undefined)]
        if self.required_stability:
            needs.append(branch.stable)
        if self.is_about_noise:
            needs.append(branch.has_propensities)
        return all_of(*needs, self.condition(branch, self.entry.assumed))

    def sides(self, branch: Branch) -> tuple[sp.Expr, sp.Expr]:
        return self.in_closed_form(branch, self.entry.quantity), self.in_closed_form(
            branch, self.entry.printed
        )

    def shown(self, branch: Branch, derived: sp.Expr) -> str:
        if derived is sp.nan:
            return ""
        simple = branch.linear.region.given(branch.deferred_values).simplify(derived)
        return f"the model gives {shortened(simple)}" if simple.free_symbols else ""


class Inequality(AtEquilibria):
    def decide(self) -> Finding:
        return self.decided(lambda branch: [self._part(branch)], self._objection)

    def _part(self, branch: Branch) -> Part:
        printed = self.condition(branch, self.entry.printed)
        inside = all_of(self.inside(branch), off_poles(printed))

        def explain(point: Point) -> Finding | None:
            if not self.confirmed(branch, self.completed(point), self.required_stability):
                return None
            return refutation(point, *failed_margin(printed, Test(point, self.space, ties=True)))

        failure = branch.exists(all_of(inside, negation(printed)))
        return branch.exists(inside), [Challenge(failure, explain)]

    def _objection(self, point: Point) -> Finding | None:
        for equilibrium, numbers in covered_equilibria(self, point, self.needs_stability):
            if self.is_true(self.entry.printed, numbers) is False:
                return objection_at(self, equilibrium, point, "false", "true")
        return None


class Formula(AtEquilibria):
    def decide(self) -> Finding:
        entry, text = self.entry, self.digits
        if any(
            x.kind == "cross_correlation" and x.argument == entry.lag for x in self.asked.values()
        ):
            return self._at_every_lag()
        finding = self.decided(lambda branch: [self._exactly(branch)], self._objection)
        if finding.verdict != "refuted" or not text:
            return finding
        reach = half_unit(text)
        rounded = self.decided(
            lambda branch: [self._to_digits(branch, reach)],
            functools.partial(self._objection, reach=float(reach)),
        )
        if rounded.holds:
            digits = as_decimal(rational(str(finding.derived)), len(text) + 4)
            return Finding("agrees", f"to the printed digits: derived {digits}")
        hint = "; for a number at one point, put the parameters in given" if rounded.point else ""
        return dataclasses.replace(rounded, evidence=rounded.evidence + hint)

    def _objection(self, point: Point, reach: float = 0.0) -> Finding | None:
        for equilibrium, numbers in covered_equilibria(self, point, self.needs_stability):
            derived, printed = (
                self.evaluated(x, numbers) for x in (self.entry.quantity, self.entry.printed)
            )
            if _differ(derived, printed, reach):
                return objection_at(self, equilibrium, point, *distinct_decimals(derived, printed))
        return None

    def _part(self, branch: Branch, failure: Statement) -> Part:
        (derived, printed), inside = self.sides(branch), self.inside(branch)

        def explain(point: Point) -> Finding | None:
            if not self.confirmed(branch, self.completed(point), self.required_stability):
                return None
            return refutation(
                point, *values_at(derived, printed, point), self.shown(branch, derived)
            )

        region = branch.exists(all_of(inside, has_value(derived, printed)))
        return region, [Challenge(branch.exists(all_of(inside, failure)), explain)]

    def _exactly(self, branch: Branch) -> Part:
        return self._part(branch, difference(*self.sides(branch)))

    def _to_digits(self, branch: Branch, reach: sp.Rational) -> Part:
        derived, printed = self.sides(branch)
        beyond = (sign_is(side * (derived - printed) - reach, 1) for side in (1, -1))
        return self._part(branch, any_of(*beyond))

    def _at_every_lag(self) -> Finding:
        discrete = self.equilibria.model.dynamics.in_whole_steps

        def objection(point: Point) -> Finding | None:
            lags = (1, 2, 5) if discrete else _LAGS[:4]
            found = (self._objection(point | {"lag": rational(lag)}) for lag in lags)
            return next(filter(None, found), None)

        return self.decided(lambda branch: [self._lagged(branch)], objection)

    def _lagged(self, branch: Branch) -> Part:
        entry, lag = self.entry, self.entry.lag
        (symbol, asked), *more = ((x, y) for x, y in self.asked.items() if y.argument.has(lag))
        gap = entry.quantity - entry.printed
        slope = differentiate(gap, symbol)
        if more or slope == 0 or slope.has(symbol) or entry.assumed.has(symbol, lag):
            raise PopnoiseError(
                "for every lag, give one cross_correlation or a multiple of it, and assume nothing of it"
            )
        printed = self.in_closed_form(branch, -gap.xreplace({symbol: sp.S.Zero}) / slope)
        if printed.has(*KINKS):
            printed = branch.linear.region.where(lag).simplify(printed)
        i, j = asked.numbers(branch.linear.model)
        pairs = [
            tuple(map(branch.with_deferred, x))
            for x in every_lag(branch.linear, i, j, printed, lag)
        ]
        discrete, inside = branch.linear.process.discrete, self.inside(branch)

        def explain(found: Point) -> Finding | None:
            point = {name: x for name, x in found.items() if name.isidentifier()}
            lags = range(1, len(pairs) + 3) if discrete else _LAGS
            for value in (*map(rational, lags), *[found.get("lag", rational(1))] * (not discrete)):
                point["lag"] = value
                values = recomputed(self.equilibria, branch, self.completed(point), True, [asked])
                (claimed,) = evaluate_in_balls([printed], point)
                if values and not agree(values[asked], claimed):
                    return refutation(
                        point,
                        *distinct_decimals(values[asked], claimed),
                        self._in_lag(branch, asked),
                    )
            return None

        region = branch.exists(all_of(inside, has_value(*(x for pair in pairs for x in pair))))
        failures = [*(difference(*x) for x in pairs), sign_is(pairs[-1][1], Fault.UNREAL)]
        if any(x.has(lag) for x in printed.atoms(*KINKS)) or not (
            discrete or is_analytic(printed, lag)
        ):
            return region, [Challenge(region, lambda point: explain(point) or _NOT_SMOOTH)]
        return region, [Challenge(branch.exists(all_of(inside, x)), explain) for x in failures]

    def _in_lag(self, branch: Branch, asked: Quantity) -> str:
        try:
            return self.shown(branch, self.answer(branch, asked))
        except PopnoiseError:
            first = self.answer(
                branch,
                dataclasses.replace(asked, argument=sp.S(int(branch.linear.process.discrete))),
            )
            return f"at lag {int(branch.linear.process.discrete)} " + self.shown(branch, first)
