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
from .kinds import EXTRA_DIGITS, half_unit
from .lagged import Pair, every_lag, is_analytic
from .points import Point, Test, rational
from .quantities import Quantity
from .reading import Part, Reading
from .recomputing import agree, recomputed
from .second_route import Objection, covered_equilibria, objection_at, second_route

_DECIMAL = re.compile(r"[-+]?(\d*\.\d+|\d+\.?\d*(?=[eE]))([eE][-+]?\d+)?", re.ASCII)
_LAGS = (1, 0.1, 10, 3.7, 0.001, 100, 1000)  # of a flow, at which a formula is tried
_SECOND_ROUTE_LAGS = _LAGS[:4]
_SECOND_ROUTE_LAGS_OF_MAP = (1, 2, 5)
_SLACK = 1e-12  # relative; for the rounding of a tolerance to a double
_NOT_SMOOTH = Finding(
    "undecided",
    "a formula with a kink or a root in the lag cannot be checked at every lag; give numbers",
)


def _differ(derived: Ball, printed: Ball, tolerance: float) -> bool:
    if isinstance(derived, Fault):
        return False
    if isinstance(printed, Fault):
        return printed is Fault.UNREAL
    gap = abs(flint.arb(derived - printed))
    return not agree(derived, printed) and bool(gap > tolerance * (1 + _SLACK))


class AtEquilibria(Reading):
    """A claim that must hold at each equilibrium that it speaks of."""

    @property
    def required_stability(self) -> bool | None:
        """True, or None if an equilibrium may be stable or not."""
        return True if self.needs_stability else None

    @property
    def digits(self) -> str:
        """What is printed, if that is a decimal."""
        text = self.entry.statement.strip().replace("−", "-")
        return text if _DECIMAL.fullmatch(text) else ""

    def decided(
        self, parts_of: Callable[[Branch], Iterable[Part]], objection: Objection
    ) -> Finding:
        """The verdict on the parts of all branches. `objection` is the second route's check."""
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
                any_of(*(part.region for part in parts)),
                [x for part in parts for x in part.challenges],
                self.space,
                f"that has {kind}, meets the assumptions, and gives both sides a value",
                second_route(self, objection),
            )
        )

    def inside(self, branch: Branch) -> Statement:
        """That the claim speaks of this equilibrium."""
        needs = [self.bounds, branch.feasible, negation(branch.is_undefined)]
        if self.required_stability:
            needs.append(branch.stable)
        if self.is_about_noise:
            needs.append(branch.has_propensities)
        return all_of(*needs, self.condition(branch, self.entry.assumed))

    def sides(self, branch: Branch) -> tuple[sp.Expr, sp.Expr]:
        """The derived formula and the printed one."""
        return self.in_closed_form(branch, self.entry.quantity), self.in_closed_form(
            branch, self.entry.printed
        )

    def shown(self, branch: Branch, derived: sp.Expr) -> str:
        """The derived formula as evidence; empty if it is a mere number."""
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
        return Part(branch.exists(inside), [Challenge(failure, explain)])

    def _objection(self, point: Point) -> Finding | None:
        for equilibrium, numbers in covered_equilibria(self, point, self.needs_stability):
            if self.is_true(self.entry.printed, numbers) is False:
                return objection_at(self, equilibrium, point, "false", "true")
        return None


class Formula(AtEquilibria):
    """A quantity equals a formula: exactly, or else to the digits of a printed decimal."""

    def decide(self) -> Finding:
        lags = [x.argument for x in self.asked.values() if x.kind == "cross_correlation"]
        if self.entry.lag in lags:
            return self._at_every_lag()
        finding = self.decided(lambda branch: [self._exactly(branch)], self._objection)
        if finding.verdict != "refuted" or not self.digits:
            return finding
        tolerance = half_unit(self.digits)
        rounded = self.decided(
            lambda branch: [self._to_digits(branch, tolerance)],
            functools.partial(self._objection, tolerance=float(tolerance)),
        )
        if rounded.holds:
            derived = as_decimal(rational(str(finding.derived)), len(self.digits) + EXTRA_DIGITS)
            return Finding("agrees", f"to the printed digits: derived {derived}")
        hint = "; for a number at one point, put the parameters in given" if rounded.point else ""
        return dataclasses.replace(rounded, evidence=rounded.evidence + hint)

    def _objection(self, point: Point, tolerance: float = 0.0) -> Finding | None:
        for equilibrium, numbers in covered_equilibria(self, point, self.needs_stability):
            derived = self.evaluated(self.entry.quantity, numbers)
            printed = self.evaluated(self.entry.printed, numbers)
            if _differ(derived, printed, tolerance):
                return objection_at(self, equilibrium, point, *distinct_decimals(derived, printed))
        return None

    def _part(self, branch: Branch, failure: Statement) -> Part:
        derived, printed = self.sides(branch)
        inside = self.inside(branch)

        def explain(point: Point) -> Finding | None:
            if not self.confirmed(branch, self.completed(point), self.required_stability):
                return None
            return refutation(
                point, *values_at(derived, printed, point), self.shown(branch, derived)
            )

        region = branch.exists(all_of(inside, has_value(derived, printed)))
        return Part(region, [Challenge(branch.exists(all_of(inside, failure)), explain)])

    def _exactly(self, branch: Branch) -> Part:
        return self._part(branch, difference(*self.sides(branch)))

    def _to_digits(self, branch: Branch, tolerance: sp.Rational) -> Part:
        derived, printed = self.sides(branch)
        beyond = (sign_is(side * (derived - printed) - tolerance, 1) for side in (1, -1))
        return self._part(branch, any_of(*beyond))

    def _at_every_lag(self) -> Finding:
        discrete = self.equilibria.model.dynamics.in_whole_steps

        def objection(point: Point) -> Finding | None:
            for lag in _SECOND_ROUTE_LAGS_OF_MAP if discrete else _SECOND_ROUTE_LAGS:
                if finding := self._objection(point | {"lag": rational(lag)}):
                    return finding
            return None

        return self.decided(lambda branch: [self._lagged(branch)], objection)

    def _solved_for_correlation(self, branch: Branch) -> tuple[Quantity, sp.Expr]:
        """The one cross-correlation in the claim, and the formula that the claim implies for it."""
        entry = self.entry
        lag = entry.lag
        symbol, *others = (x for x, quantity in self.asked.items() if quantity.argument.has(lag))
        gap = entry.quantity - entry.printed
        slope = differentiate(gap, symbol)
        if others or slope == 0 or slope.has(symbol) or entry.assumed.has(symbol, lag):
            raise PopnoiseError(
                "for every lag, give one cross_correlation or a multiple of it, and assume nothing of it"
            )
        printed = self.in_closed_form(branch, -gap.xreplace({symbol: sp.S.Zero}) / slope)
        if printed.has(*KINKS):
            printed = branch.linear.region.where(lag).simplify(printed)
        return self.asked[symbol], printed

    def _lagged(self, branch: Branch) -> Part:
        lag = self.entry.lag
        asked, printed = self._solved_for_correlation(branch)
        i, j = asked.numbers(branch.linear.model)
        pairs = [
            Pair(*map(branch.with_deferred, pair))
            for pair in every_lag(branch.linear, i, j, printed, lag)
        ]
        discrete = branch.linear.process.discrete
        inside = self.inside(branch)

        def explain(found: Point) -> Finding | None:
            if discrete:
                lags = [rational(k) for k in range(1, len(pairs) + 3)]
            else:
                lags = [*map(rational, _LAGS), found.get("lag", rational(1))]
            return self._at_first_wrong_lag(branch, asked, printed, found, lags)

        region = branch.exists(all_of(inside, has_value(*(x for pair in pairs for x in pair))))
        failures = [*(difference(*x) for x in pairs), sign_is(pairs[-1].printed, Fault.UNREAL)]
        has_kink = any(x.has(lag) for x in printed.atoms(*KINKS))
        if has_kink or not (discrete or is_analytic(printed, lag)):
            return Part(region, [Challenge(region, lambda point: explain(point) or _NOT_SMOOTH)])
        return Part(
            region, [Challenge(branch.exists(all_of(inside, x)), explain) for x in failures]
        )

    def _at_first_wrong_lag(
        self, branch: Branch, asked: Quantity, printed: sp.Expr, found: Point, lags: list[Ball]
    ) -> Finding | None:
        # The symbols that stand for powers of the lag are left out.
        point = {name: x for name, x in found.items() if name.isidentifier()}
        for lag in lags:
            point["lag"] = lag
            values = recomputed(self.equilibria, branch, self.completed(point), True, [asked])
            (claimed,) = evaluate_in_balls([printed], point)
            if values and not agree(values[asked], claimed):
                decimals = distinct_decimals(values[asked], claimed)
                return refutation(point, *decimals, self._shown_in_lag(branch, asked))
        return None

    def _shown_in_lag(self, branch: Branch, asked: Quantity) -> str:
        """The derived correlation; at one lag, if it has no closed form for all."""
        try:
            return self.shown(branch, self.answer(branch, asked))
        except PopnoiseError:
            lag = 1 if branch.linear.process.discrete else 0
            at_lag = self.answer(branch, dataclasses.replace(asked, argument=sp.Integer(lag)))
            return f"at lag {lag} " + self.shown(branch, at_lag)
