"""One claim of a claims file, put as a question about every equilibrium that it speaks of."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import flint
import sympy as sp

from ..errors import NoValueError, PopnoiseError
from ..model import functions as real
from ..model.arithmetic import substitute
from ..model.balls import Fault
from ..model.calculus import differentiate
from ..model.evaluate import evaluate_in_balls
from ..model.model import Model
from ..model.printing import as_text
from ..symbolic.decisions.statements import (
    FALSE,
    Statement,
    all_of,
    any_of,
    has_value,
    negation,
    positive,
    sign_is,
)
from .branches import Branch, Equilibria, Substitutions, equilibria_of
from .comparisons import condition_of, difference, off_poles, values_at
from .deciding import Challenge, Question, decide
from .findings import Finding, as_decimal, refutation, shortened, told_apart, weakest
from .kinds import half_unit
from .limits import Limit, every_lag, limits_within
from .points import Point, Space, Test, rational
from .quantities import Quantity, closed_form
from .recomputing import agree, has_stable_equilibrium, recomputed

_DECIMAL = re.compile(r"[-+]?(\d*\.\d+|\d+\.?\d*(?=[eE]))([eE][-+]?\d+)?", re.ASCII)
_Part = tuple[Statement, list[Challenge]]  # the points spoken of, and the ways to fail there


@dataclass(frozen=True)
class Entry:
    """`quantity` None stands for stability; `printed` is then a condition, as `assumed` is.

    `asked` says what the symbols stand for that are not parameters. `lag` is the symbol for every
    positive lag, unless the model has taken its name.
    """

    label: str
    statement: str
    model: Model
    asked: Mapping[sp.Symbol, Quantity]
    lag: sp.Symbol | None
    quantity: sp.Expr | None
    printed: sp.Expr
    given: Substitutions
    assumed: sp.Expr
    at: Mapping[str, sp.Expr]
    order: Mapping[sp.Symbol, sp.Rational]

    def decide(self) -> Finding:
        try:
            equilibria = equilibria_of(
                self.model, tuple(self.given.items()), tuple(self.at.items())
            )
            return (_Stability if self.quantity is None else _Formula)(self, equilibria).decide()
        except ZeroDivisionError:
            return Finding("undecided", "the linearisation is singular, so the claim has no value")
        except PopnoiseError as error:
            return Finding("undecided", "with the given values, " * bool(self.given) + str(error))


class _Reading:
    def __init__(self, entry: Entry, equilibria: Equilibria) -> None:
        self.entry, self.equilibria, self.space = entry, equilibria, equilibria.space
        written = sp.Tuple(sp.S(entry.quantity or 0), entry.printed, entry.assumed).free_symbols
        self.asked = {
            symbol: dataclasses.replace(x, argument=substitute(x.argument, entry.given))
            for symbol, x in entry.asked.items()
            if symbol in written
        }
        self.bounds, self.answer = equilibria.bounds, functools.cache(self._answer)
        arguments = sp.Tuple(*(x.argument for x in self.asked.values())).free_symbols
        if entry.lag in written | arguments:
            self.bounds = all_of(self.bounds, positive(entry.lag))
            self.space = Space(
                {**self.space.bounds, "lag": (0.0, float("inf"))}, self.space.example
            )
        self.noisy = any(x.is_noise for x in self.asked.values())

    def _answer(self, branch: Branch, quantity: Quantity) -> sp.Expr:
        if quantity.kind == "sensitivity" and sp.Symbol(quantity.names[1]) in self.entry.given:
            return self._sensitivity_to_given(branch, quantity)
        return branch.settled(closed_form(quantity, branch.linear))

    def _sensitivity_to_given(self, branch: Branch, quantity: Quantity) -> sp.Expr:
        """The parameter must still vary, so it is derived first, at the states of this branch."""
        entry, x = self.entry, sp.Symbol(quantity.names[1])
        others = tuple((y, value) for y, value in entry.given.items() if y != x)
        general = equilibria_of(entry.model, others, ())
        (implicit,) = general.branches if entry.model.functions else general.implicit
        values = {star: branch.linear.values[name] for name, star in branch.linear.stars.items()}
        formula = implicit.settled(closed_form(quantity, implicit.linear))
        return branch.settled(substitute(formula, values | {x: entry.given[x]}))

    def on(self, branch: Branch, formula: sp.Expr) -> sp.Expr:
        answers = {
            x: self.answer(branch, self.asked[x]) for x in formula.free_symbols & self.asked.keys()
        }
        try:
            return (
                sp.nan
                if sp.nan in answers.values()
                else substitute(formula, {**answers, **self.entry.given})
            )
        except NoValueError:
            return sp.nan

    def condition(self, branch: Branch, truth: sp.Expr) -> Statement:
        return condition_of(truth, functools.partial(self.on, branch))

    def confirmed(self, branch: Branch, point: Point, stable: bool | None) -> bool:
        """Whether the model's own equations give what was derived."""
        given = self.entry.given
        wanted = [x for x in self.asked.values() if sp.Symbol(x.names[-1]) not in given]
        values = recomputed(self.equilibria, branch, point, stable, wanted)
        return values is not None and all(
            value is None or agree(value, evaluate_in_balls([self.answer(branch, x)], point)[0])
            for x, value in values.items()
        )

    def completed(self, point: Point) -> Point:
        """With the parameters that no condition holds."""
        own = {name: rational(x) for name, x in self.equilibria.model.parameters.items()}
        return own | point


class _Formula(_Reading):
    """It must hold at every stable equilibrium; with `at`, stable or not, unless it is about noise."""

    def decide(self) -> Finding:
        entry, text = self.entry, self.entry.statement.strip().replace("−", "-")
        if entry.order:
            limits = limits_within(entry.order, self.equilibria.region)
            return self._decided(lambda branch: (self._in_limit(branch, x) for x in limits))
        if any(
            x.kind == "cross_correlation" and x.argument == entry.lag for x in self.asked.values()
        ):
            return self._decided(lambda branch: [self._at_every_lag(branch)])
        finding = self._decided(lambda branch: [self._exactly(branch)])
        if finding.verdict != "refuted" or not _DECIMAL.fullmatch(text):
            return finding
        rounded = self._decided(lambda branch: [self._to_digits(branch, half_unit(text))])
        if rounded.holds:
            digits = as_decimal(rational(str(finding.derived)), len(text) + 4)
            return Finding("agrees", f"to the printed digits: derived {digits}")
        hint = "; for a number at one point, put the parameters in given" * bool(rounded.point)
        return dataclasses.replace(rounded, evidence=rounded.evidence + hint)

    @property
    def _stable(self) -> bool | None:
        return True if self.noisy or not self.entry.at else None

    def _decided(self, parts_of: Callable[[Branch], Iterator[_Part] | list[_Part]]) -> Finding:
        branches = self.equilibria.can_be_stable if self._stable else self.equilibria.branches
        parts: list[_Part] = []
        for branch in branches:
            try:
                parts += parts_of(branch)
            except ZeroDivisionError:  # a singular linearisation is never stable
                if not branch.is_never_stable(self.bounds):
                    raise
        kind = "a stable equilibrium" if self._stable else "that equilibrium"
        name = f"that has {kind}, meets the assumptions, and gives both sides a value"
        challenges = [x for _, own in parts for x in own]
        return decide(Question(any_of(*(x for x, _ in parts)), challenges, self.space, name))

    def _inside(self, branch: Branch) -> Statement:
        needs = [branch.stable] * bool(self._stable) + [branch.noisy for _ in range(self.noisy)]
        return all_of(
            self.bounds, branch.feasible, *needs, self.condition(branch, self.entry.assumed)
        )

    def _sides(self, branch: Branch) -> tuple[sp.Expr, sp.Expr]:
        return self.on(branch, self.entry.quantity), self.on(branch, self.entry.printed)

    def _shown(self, branch: Branch, derived: sp.Expr) -> str:
        simple = (
            derived
            if derived is sp.nan
            else branch.linear.region.given(branch.late).simplify(derived)
        )
        return f"the model gives {shortened(simple)}" if simple.free_symbols else ""

    def _part(self, branch: Branch, failure: Statement) -> _Part:
        (derived, printed), inside = self._sides(branch), self._inside(branch)

        def explain(point: Point) -> Finding | None:
            if not self.confirmed(branch, self.completed(point), self._stable):
                return None
            return refutation(
                point, *values_at(derived, printed, point), self._shown(branch, derived)
            )

        region = branch.somewhere(all_of(inside, has_value(derived, printed)))
        return region, [Challenge(branch.somewhere(all_of(inside, failure)), explain)]

    def _exactly(self, branch: Branch) -> _Part:
        return self._part(branch, difference(*self._sides(branch)))

    def _to_digits(self, branch: Branch, reach: sp.Rational) -> _Part:
        derived, printed = self._sides(branch)
        return self._part(
            branch, any_of(*(sign_is(side * (derived - printed) - reach, 1) for side in (1, -1)))
        )

    def _in_limit(self, branch: Branch, limit: Limit) -> _Part:
        if branch.unknowns:
            raise PopnoiseError("order needs an equilibrium in closed form, and none was found")
        if (inside := limit.of(self._inside(branch))) == FALSE:
            return FALSE, []
        derived, printed = map(limit.terms, self._sides(branch))
        expansion = sp.Add(*(x * coefficient for x, coefficient in derived.items()))

        def explain(
            monomial: sp.Expr, pair: tuple[sp.Expr, sp.Expr], point: Point
        ) -> Finding | None:
            small = {
                x.name: flint.fmpq(side, 10 ** (24 // 2**k))
                for k, (x, side) in enumerate(limit.sides.items())
            }
            if not self.confirmed(branch, self.completed(point) | small, self._stable):
                return None
            more = f"these are the terms in {as_text(monomial)}; the model gives {shortened(expansion)}"
            return refutation(point, *values_at(*pair, point), more)

        pairs = {
            x: (derived.get(x, sp.S.Zero), printed.get(x, sp.S.Zero))
            for x in {**derived, **printed}
        }
        return branch.somewhere(all_of(inside, has_value(*derived.values(), *printed.values()))), [
            Challenge(
                branch.somewhere(all_of(inside, difference(*pair))),
                functools.partial(explain, x, pair),
            )
            for x, pair in pairs.items()
        ]

    def _at_every_lag(self, branch: Branch) -> _Part:
        entry, lag = self.entry, self.entry.lag
        (symbol, asked), *more = ((x, y) for x, y in self.asked.items() if y.argument.has(lag))
        gap = entry.quantity - entry.printed
        slope = differentiate(gap, symbol)
        if more or slope == 0 or slope.has(symbol) or entry.assumed.has(symbol, lag):
            raise PopnoiseError(
                "for every lag, give one cross_correlation or a multiple of it, and assume nothing of it"
            )
        printed = self.on(branch, -gap.xreplace({symbol: sp.S.Zero}) / slope)
        i, j = asked.numbers(branch.linear)
        pairs = [
            tuple(map(branch.settled, x)) for x in every_lag(branch.linear, i, j, printed, lag)
        ]
        discrete, inside = branch.linear.process.discrete, self._inside(branch)

        def explain(found: Point) -> Finding | None:
            point = {name: x for name, x in found.items() if name.isidentifier()}
            lags = range(1, len(pairs) + 3) if discrete else (1, 0.1, 10, 0.001, 1000)
            for value in (*map(rational, lags), *[found["lag"]] * (not discrete)):
                point["lag"] = value
                values = recomputed(self.equilibria, branch, self.completed(point), True, [asked])
                (claimed,) = evaluate_in_balls([printed], point)
                if values and not agree(values[asked], claimed):
                    return refutation(
                        point, *told_apart(values[asked], claimed), self._in_lag(branch, asked)
                    )
            return None

        region = branch.somewhere(all_of(inside, has_value(*(x for pair in pairs for x in pair))))
        failures = [*(difference(*x) for x in pairs), sign_is(pairs[-1][1], Fault.UNREAL)]
        return region, [Challenge(branch.somewhere(all_of(inside, x)), explain) for x in failures]

    def _in_lag(self, branch: Branch, asked: Quantity) -> str:
        try:
            return self._shown(branch, self.answer(branch, asked))
        except PopnoiseError:
            first = self.answer(
                branch,
                dataclasses.replace(asked, argument=sp.S(int(branch.linear.process.discrete))),
            )
            return f"at lag {int(branch.linear.process.discrete)} " + self._shown(branch, first)


class _Stability(_Reading):
    """The printed conditions must hold exactly where some equilibrium is stable."""

    def decide(self) -> Finding:
        equilibria, entry = self.equilibria, self.entry
        each = bool(self.asked or entry.model.functions)
        region, challenges = self._at_each_equilibrium() if each else self._in_parameters()
        finding = decide(Question(region, challenges, self.space, "that meets the assumptions"))
        if finding.verdict == "agrees" and entry.printed.has(real.LessEqual):
            return Finding(
                "undecided",
                "no proof that the boundary is stable, which it rarely is; write < for <=",
            )
        if finding.holds and entry.printed != 0:
            somewhere = (
                x.somewhere(
                    all_of(self.bounds, x.feasible, x.stable, self.condition(x, entry.assumed))
                )
                for x in equilibria.can_be_stable
            )
            name = "that has a stable equilibrium and meets the assumptions"
            finding = weakest([finding, decide(Question(any_of(*somewhere), [], self.space, name))])
        more = ", given a positive equilibrium" * (each and finding.holds)
        return dataclasses.replace(finding, evidence=finding.evidence + more)

    def _derived(self) -> str:
        texts = [x.conditions for x in self.equilibria.can_be_stable if x.conditions]
        return (
            f"the model is stable for {shortened(', or '.join(texts))}"
            if texts
            else "the model is never stable"
        )

    def _explain(self, branch: Branch | None, stable: bool, point: Point) -> Finding | None:
        full, equilibria = self.completed(point), self.equilibria
        if branch:
            stands = self.confirmed(branch, full, stable)
        elif self.entry.at:
            stands = not any(self._is_stable_at(x, full) for x in equilibria.branches)
        else:
            stands = not has_stable_equilibrium(equilibria, full)
        return (
            refutation(point, str(stable).lower(), str(not stable).lower(), self._derived())
            if stands
            else None
        )

    def _is_stable_at(self, branch: Branch, point: Point) -> bool:
        test = Test(point, self.space, ties=True)
        return bool(
            test.holds(branch.somewhere(branch.feasible))
            and self.confirmed(branch, point | test.solution, True)
        )

    def _at_each_equilibrium(self) -> _Part:
        regions, challenges = [], []
        for branch in self.equilibria.branches:
            printed, assumed = (
                self.condition(branch, x) for x in (self.entry.printed, self.entry.assumed)
            )
            inside = all_of(self.bounds, branch.feasible, assumed, off_poles(printed))
            regions.append(branch.somewhere(inside))
            for stable, failure in (
                (True, all_of(branch.stable, negation(printed))),
                (False, all_of(printed, negation(branch.stable))),
            ):
                explain = functools.partial(self._explain, branch, stable)
                challenges.append(Challenge(branch.somewhere(all_of(inside, failure)), explain))
        return any_of(*regions), challenges

    def _in_parameters(self) -> _Part:
        equilibria, entry = self.equilibria, self.entry

        def settled(formula: sp.Expr) -> sp.Expr:
            try:
                return substitute(formula, entry.given)
            except NoValueError:
                return sp.nan

        printed = condition_of(entry.printed, settled)
        inside = all_of(self.bounds, condition_of(entry.assumed, settled), off_poles(printed))
        special, challenges, nowhere = equilibria.special, [], []
        others = [(x, special) for x in equilibria.implicit] if special != FALSE else []
        for branch, where in [*((x, all_of()) for x in equilibria.can_be_stable), *others]:
            stable = branch.somewhere(all_of(branch.feasible, branch.stable))
            nowhere.append(any_of(negation(where), all_of(where, negation(stable))))
            failure = all_of(inside, where, stable, negation(printed))
            challenges.append(Challenge(failure, functools.partial(self._explain, branch, True)))
        unstable = Challenge(
            all_of(inside, printed, *nowhere), functools.partial(self._explain, None, False)
        )
        return inside, [*challenges, unstable]
