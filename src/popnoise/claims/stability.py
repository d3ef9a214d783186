"""Claims that printed conditions hold exactly where some equilibrium is stable."""

import dataclasses
import functools
from collections.abc import Callable
from contextlib import suppress

import sympy as sp

from ..model.formulas import balls
from ..model.formulas import functions as real
from ..model.formulas.digits import in_flint
from ..symbolic.decisions.statements import FALSE, TRUE, Statement, all_of, any_of, negation
from .branches import Branch, substituted_or_nan
from .comparisons import condition_of, off_poles
from .deciding import Challenge, Question, decide
from .findings import Finding, refutation, shortened, weakest
from .limits import Limit, limits_within
from .numerical_equilibria import found_at
from .points import Point, Test
from .reading import Part, Reading
from .recomputing import NoSlope
from .second_route import covered_equilibria, equilibria_at, objection_at, second_route

_DISTANCE = sp.Rational(1, 10**12)  # from a limit, at which it is checked


class Stability(Reading):
    @property
    def _at_each(self) -> bool:
        """Conditions that mention the equilibrium are read at each one."""
        return bool(self.asked or self.entry.model.functions)

    @functools.cached_property
    def _limits(self) -> list[Limit]:
        approaches = self.entry.approaches
        return limits_within(approaches, self.equilibria.region) if approaches else []

    def decide(self) -> Finding:
        entry = self.entry
        region, challenges = self._at_each_equilibrium() if self._at_each else self._in_parameters()
        if self._limits:
            region, challenges = self._in_limits(region, challenges)
        thresholds = None if self._at_each else self._of_parameters(entry.printed)
        route = second_route(self, self._objection, thresholds)
        finding = decide(
            Question(region, challenges, self.space, "that meets the assumptions", route)
        )
        if finding.verdict == "agrees" and entry.printed.has(real.LessEqual):
            return Finding(
                "undecided",
                "no proof that the boundary is stable, which it rarely is; write < for <=",
            )
        if finding.holds and entry.printed != 0:
            finding = weakest([finding, self._is_stable_somewhere()])
        if finding.holds and self._at_each:
            return dataclasses.replace(
                finding, evidence=f"{finding.evidence}, given a positive equilibrium"
            )
        return finding

    def _is_stable_somewhere(self) -> Finding:
        parts = []
        for branch in self.equilibria.can_be_stable:
            assumed = self.condition(branch, self.entry.assumed)
            parts.append(
                branch.exists(all_of(self.bounds, branch.feasible, branch.stable, assumed))
            )
        region = any_of(*parts)
        if self._limits:
            region = any_of(*(limit.of(region) for limit in self._limits))
        name = "that has a stable equilibrium and meets the assumptions"
        return decide(Question(region, [], self.space, name))

    def _near(self, limit: Limit, point: Point) -> Point:
        return point | limit.near(dict.fromkeys(limit.approaches, _DISTANCE))

    def _in_limits(self, region: Statement, challenges: list[Challenge]) -> Part:
        """The same question, close to each limit."""

        def explain(challenge: Challenge, limit: Limit, point: Point) -> Finding | None:
            near = self._near(limit, point)
            fails = Test(self.completed(near), self.space).holds(challenge.failure)
            return challenge.explain(near) if fails else None

        eventual = []
        for limit in self._limits:
            for challenge in challenges:
                failure = limit.on_some_path(challenge.failure)
                eventual.append(Challenge(failure, functools.partial(explain, challenge, limit)))
            # Where a series fails there is no proof, but no refutation either.
            singular = all_of(limit.of(region), limit.singular_so_far())
            eventual.append(Challenge(singular, lambda _: None))
        return Part(any_of(*(limit.of(region) for limit in self._limits)), eventual)

    def _objection(self, point: Point) -> Finding | None:
        check = self._objection_at_each if self._at_each else self._objection_in_parameters
        if not self._limits:
            return check(point)
        for limit in self._limits:
            if finding := check(self._near(limit, point)):
                # No distance is surely close enough, so a number cannot overrule a series.
                return Finding("undecided", finding.evidence)
        return None

    def _objection_at_each(self, point: Point) -> Finding | None:
        for equilibrium, numbers in covered_equilibria(self, point, only_stable=False):
            stable = equilibrium.stability()
            printed = self.is_true(self.entry.printed, numbers)
            if {stable, printed} == {True, False}:
                return objection_at(
                    self, equilibrium, point, str(stable).lower(), str(printed).lower()
                )
        return None

    def _objection_in_parameters(self, point: Point) -> Finding | None:
        printed = self.is_true(self.entry.printed, point)
        if printed is None or not self.is_true(self.entry.assumed, point):
            return None
        found = equilibria_at(self, point)
        with suppress(ZeroDivisionError):
            stabilities = {x: x.stability() for x in found.equilibria}
            lawful = [x for x in found.equilibria if x.has_laws]
            if (found.equilibria and not lawful) or None in stabilities.values():
                return None
            stable = [x for x, is_stable in stabilities.items() if is_stable]
            stable_and_lawful = [x for x in stable if x in lawful]
            if stable_and_lawful and not printed:
                return objection_at(self, stable_and_lawful[0], point, "true", "false")
            if printed and not stable and (found.equilibria or found.is_complete):
                return objection_at(self, None, point, "false", "true")
        return None

    def _derived(self) -> str:
        texts = [x.conditions for x in self.equilibria.can_be_stable if x.conditions]
        if not texts:
            return "the model is never stable"
        return f"the model is stable for {shortened(', or '.join(texts))}"

    def _explain(self, branch: Branch | None, stable: bool, point: Point) -> Finding | None:
        """Without a branch, the counterexample is that no equilibrium is stable."""
        full = self.completed(point)
        stands = self.confirmed(branch, full, stable) if branch else self._none_is_stable(full)
        if not stands:
            return None
        return refutation(point, str(stable).lower(), str(not stable).lower(), self._derived())

    def _none_is_stable(self, point: Point) -> bool:
        with in_flint(balls.BITS), suppress(NoSlope, ZeroDivisionError):
            return not any(x.stability() for x in found_at(self.equilibria, point).equilibria)
        return False

    def _at_each_equilibrium(self) -> Part:
        """It fails at an equilibrium that is stable without the conditions, or the reverse."""
        regions = []
        challenges = []
        for branch in self.equilibria.branches:
            printed = self.condition(branch, self.entry.printed)
            assumed = self.condition(branch, self.entry.assumed)
            inside = all_of(
                self.bounds,
                branch.feasible,
                negation(branch.is_undefined),
                assumed,
                off_poles(printed),
            )
            regions.append(branch.exists(inside))
            for stable, failure in (
                (True, all_of(branch.stable, negation(printed))),
                (False, all_of(printed, negation(branch.stable))),
            ):
                explain = functools.partial(self._explain, branch, stable)
                challenges.append(Challenge(branch.exists(all_of(inside, failure)), explain))
        return Part(any_of(*regions), challenges)

    def _of_parameters(self, truth: sp.Expr) -> Statement:
        return condition_of(truth, lambda x: substituted_or_nan(x, self.entry.given))

    def _laws_suffice(self) -> Statement:
        """That the equilibria at which a law does not exist have no bearing on stability.

        They have none beside a stable one with laws; nor if they are unstable, beside any with laws.
        """
        branches = self.equilibria.branches

        def some(*properties: Callable[[Branch], Statement]) -> Statement:
            bodies = {x: all_of(x.feasible, *(has(x) for has in properties)) for x in branches}
            return any_of(*(x.exists(body) for x, body in bodies.items()))

        def lawless(branch: Branch) -> Statement:
            return branch.is_lawless

        def lawful(branch: Branch) -> Statement:
            return negation(branch.is_lawless)

        def stable(branch: Branch) -> Statement:
            return branch.stable

        all_have_laws = negation(some(lawless))
        if all_have_laws == TRUE or (len(branches) == 1 and not branches[0].unknowns):
            return all_have_laws
        only_unstable_lack_laws = all_of(some(lawful), negation(some(lawless, stable)))
        return any_of(all_have_laws, some(lawful, stable), only_unstable_lack_laws)

    def _in_parameters(self) -> Part:
        """It fails where some equilibrium is stable without the conditions, or none is with them."""
        equilibria = self.equilibria
        printed = self._of_parameters(self.entry.printed)
        crossing = (x.exists(all_of(x.feasible, x.crosses_a_kink)) for x in equilibria.branches)
        assumed = self._of_parameters(self.entry.assumed)
        inside = all_of(self.bounds, assumed, off_poles(printed), *map(negation, crossing))
        inside = all_of(inside, self._laws_suffice())
        # Each branch, and where it is needed.
        candidates: list[tuple[Branch, Statement]] = [
            (branch, TRUE) for branch in equilibria.can_be_stable
        ]
        if equilibria.may_miss_one != FALSE and not self._limits:
            candidates += [(branch, equilibria.may_miss_one) for branch in equilibria.implicit]
        challenges = []
        none_is_stable = []
        for branch, where in candidates:
            lawful = negation(branch.is_lawless)
            stable = branch.exists(all_of(branch.feasible, lawful, branch.stable))
            none_is_stable.append(any_of(negation(where), all_of(where, negation(stable))))
            failure = all_of(inside, where, stable, negation(printed))
            challenges.append(Challenge(failure, functools.partial(self._explain, branch, True)))
        failure = all_of(inside, printed, *none_is_stable)
        challenges.append(Challenge(failure, functools.partial(self._explain, None, False)))
        return Part(inside, challenges)
