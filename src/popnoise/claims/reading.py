"""What one claim of a claims file says, on a branch in closed form or at a numerical equilibrium."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from ..errors import PopnoiseError
from ..model.formulas.arithmetic import substitute
from ..model.formulas.balls import Ball
from ..model.formulas.evaluate import evaluate_in_balls
from ..model.model import Model
from ..symbolic.algebra.thin_sets import KINKS, wide_edges
from ..symbolic.decisions.solver import is_empty
from ..symbolic.decisions.statements import TRUE, Statement, all_of, any_of, positive, sign_is
from ..symbolic.equilibria.kinks import Kinked, jumps_at, kinks_in_noise
from ..symbolic.equilibria.symbols import in_stars, plain_slope
from ..symbolic.structure.partial_laws import pieces_with_more_laws
from ..symbolic.structure.process import process_of
from .branches import Branch, Substitutions, substituted_or_nan
from .comparisons import condition_of, off_poles
from .deciding import Challenge
from .equilibria import Equilibria, equilibria_of, resolved
from .findings import Finding
from .hunting import completed
from .limits import Approach
from .points import Point, Space, Test
from .quantities import Quantity, closed_form
from .recomputing import NumericalEquilibrium, agree, recomputed


class Part(NamedTuple):
    """Points that a claim speaks of, and the ways in which it can fail there."""

    region: Statement
    challenges: list[Challenge]


@dataclass(frozen=True)
class Terms:
    """`kind` is "formula", "stable" or "holds". For the last two, `printed` is a condition.

    `asked` says what the symbols stand for that are not parameters. `lag` is the symbol for every
    positive lag, unless the model has taken its name.
    """

    label: str
    statement: str
    kind: str
    model: Model
    asked: Mapping[sp.Symbol, Quantity]
    lag: sp.Symbol | None
    quantity: sp.Expr
    printed: sp.Expr
    given: Substitutions
    given_as_written: Substitutions
    assumed: sp.Expr
    at: Mapping[str, sp.Expr]
    approaches: Mapping[sp.Symbol, Approach]


class Reading:
    """A claim's terms, applied to the equilibria of its model. Each kind of claim is a subclass.

    `asked` holds the quantities that the claim uses, and `names` its free variables.
    """

    def __init__(self, entry: Terms, equilibria: Equilibria) -> None:
        self.entry = entry
        self.equilibria = equilibria
        self.space = equilibria.space
        self.bounds = equilibria.bounds
        self.answer = functools.cache(self._answer)
        written = sp.Tuple(entry.quantity, entry.printed, entry.assumed).free_symbols
        self.asked = {
            symbol: dataclasses.replace(x, argument=substitute(x.argument, entry.given))
            for symbol, x in entry.asked.items()
            if symbol in written
        }
        arguments = sp.Tuple(*(x.argument for x in self.asked.values())).free_symbols
        if entry.lag in written | arguments:
            self.bounds = all_of(self.bounds, positive(entry.lag))
            self.space = Space({**self.space.bounds, "lag": (0.0, math.inf)})
        self.is_about_noise = any(x.is_noise for x in self.asked.values())
        self.needs_stability = entry.kind == "stable" or self.is_about_noise or not entry.at
        symbols = sp.Tuple(*written, *arguments).xreplace(entry.given).free_symbols
        self.names = sorted(
            {*equilibria.model.parameters, *(x.name for x in symbols - entry.asked.keys())}
        )

    def _answer(self, branch: Branch, quantity: Quantity) -> sp.Expr:
        if quantity.kind == "sensitivity" and sp.Symbol(quantity.names[1]) in self.entry.given:
            return self._sensitivity_to_given(branch, quantity)
        return branch.with_deferred(closed_form(quantity, branch.linear))

    def _sensitivity_to_given(self, branch: Branch, quantity: Quantity) -> sp.Expr:
        """The parameter must still vary, so it is derived first, at the states of this branch."""
        entry = self.entry
        x = sp.Symbol(quantity.names[1])
        others = resolved({y: value for y, value in entry.given_as_written.items() if y != x})
        general = equilibria_of(entry.model, tuple(others.items()), (), self.equilibria.signed)
        (implicit,) = general.branches if entry.model.functions else general.implicit
        values = {star: branch.linear.values[name] for name, star in branch.linear.stars.items()}
        formula = implicit.with_deferred(closed_form(quantity, implicit.linear))
        values[x] = entry.given[x]

        def value_of(part: sp.Expr) -> sp.Expr:
            return branch.linear.region.simplify(substitute(in_stars(general.model, part), values))

        model = general.model
        process = process_of(model)
        means = [driver.mean for driver in model.random_drivers.values()]
        balance = process.balance(list(model.initial.values()))
        kinks = sp.Tuple(*process.drift, *balance, *means).atoms(*KINKS)
        if any(kink.has(x) and wide_edges(kink, value_of) for kink in kinks):
            raise PopnoiseError(
                f"{x} sits on a kink, where the equilibrium has no sensitivity to it"
            )
        return branch.with_deferred(substitute(formula, values))

    def in_closed_form(self, branch: Branch, formula: sp.Expr) -> sp.Expr:
        """With each quantity as derived on the branch, and what is given. NaN if it has no value."""
        answers = {
            x: self.answer(branch, self.asked[x]) for x in formula.free_symbols & self.asked.keys()
        }
        if sp.nan in answers.values():
            return sp.nan
        return substituted_or_nan(formula, {**answers, **self.entry.given})

    def condition(self, branch: Branch, truth: sp.Expr) -> Statement:
        return condition_of(truth, functools.partial(self.in_closed_form, branch))

    def confirmed(self, branch: Branch, point: Point, stable: bool | None) -> bool:
        """Whether the model's own equations give what was derived."""
        # A sensitivity to a given parameter cannot be recomputed.
        wanted = [x for x in self.asked.values() if sp.Symbol(x.names[-1]) not in self.entry.given]
        values = recomputed(self.equilibria, branch, point, stable, wanted)
        if values is None:
            return False
        for quantity, value in values.items():
            if value is None:
                continue
            (derived,) = evaluate_in_balls([self.answer(branch, quantity)], point)
            if not agree(value, derived):
                return False
        return True

    def completed(self, point: Point) -> Point:
        """With the parameters that no condition holds."""
        return completed(point, [*self.names, *self.equilibria.free_names], self.space)

    def numbers(self, equilibrium: NumericalEquilibrium, point: Point) -> Point | None:
        """The point, with the value of each quantity there. None if one has no numerical way."""
        here = equilibrium.with_values(point)
        values = {symbol.name: here.value(quantity) for symbol, quantity in self.asked.items()}
        return None if any(x is None for x in values.values()) else point | values

    def evaluated(self, formula: sp.Expr, numbers: Point) -> Ball:
        return evaluate_in_balls([formula.xreplace(self.entry.given)], numbers)[0]

    def is_true(self, truth: sp.Expr, numbers: Point) -> bool | None:
        """None on its boundary, or at a pole."""
        condition = condition_of(truth, lambda x: x.xreplace(self.entry.given))
        test = Test(numbers, self.space)
        return test.holds(condition) if test.holds(off_poles(condition)) else None

    def require_known_slopes(self) -> None:
        """A function has either a log sensitivity or a plain slope, on each branch."""
        entry = self.entry
        written = sp.Tuple(entry.quantity, entry.printed, entry.assumed, *entry.given).free_symbols
        for name, call in entry.model.functions.items():
            for x, branch in itertools.product(call.args, self.equilibria.branches):
                used = sp.Symbol(f"{name}_{x}")
                other = plain_slope(name, x)
                if other in branch.linear.plain_slopes:
                    used, other = other, used
                if other in written and other.name not in entry.model.parameters:
                    raise PopnoiseError(f"{other} has no meaning at that equilibrium; write {used}")

    def _is_met(self, kinked: Kinked, branch: Branch) -> bool:
        """Whether the claim may speak of a point at which the branch sits on the kink."""
        on_edge = any_of(*(sign_is(branch.with_deferred(x), 0) for x in kinked.edges))
        assumed = self.condition(branch, self.entry.assumed)
        return not is_empty(branch.exists(all_of(self.bounds, branch.feasible, assumed, on_edge)))

    def on_kink_in_noise(self) -> Finding | None:
        """No verdict if the response to a noise has a kink at the equilibrium.

        Neither route would see that, since both take the same response to each noise.
        """
        for branch in self.equilibria.branches:
            for kinked in kinks_in_noise(branch.linear, branch.solution):
                if self._is_met(kinked, branch):
                    return Finding("undecided", str(kinked))
        return None

    def on_partial_law(self) -> Finding | None:
        """No verdict where a conserved sum would make one equilibrium of a line of them."""
        entry = self.entry
        assumed: Statement = TRUE
        if not entry.assumed.free_symbols & self.asked.keys():
            assumed = condition_of(entry.assumed, lambda x: substituted_or_nan(x, entry.given))
        for piece in pieces_with_more_laws(self.equilibria.model):
            if not is_empty(all_of(self.bounds, assumed, *(sign_is(x, 0) for x in piece))):
                return Finding(
                    "undecided",
                    "a sum may be conserved over only a part of the range; assume the rest, or "
                    "give a value within that part",
                )
        return None

    def on_kink(self) -> Finding | None:
        """No verdict if the claim needs slopes at an equilibrium that has none."""
        if not (self.needs_stability or any(x.needs_slopes for x in self.asked.values())):
            return None
        branches = self.equilibria.branches
        jumps = [(jump, x) for x in branches for jump in jumps_at(x.linear, x.solution)]
        for kinked, branch in (*jumps, *self.equilibria.kinked):
            if self._is_met(kinked, branch):
                return Finding("undecided", str(kinked))
        return None
