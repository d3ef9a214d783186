"""Difference equations, which may draw random numbers at each step."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import sympy as sp

from ...errors import PopnoiseError
from ..drivers import DrawnDriver, RandomDriver
from ..events import Event, read_events
from ..formulas.arithmetic import substitute
from ..formulas.calculus import jacobian
from ..laws import Law, read_laws
from ..scope import Scope
from .base import Dynamics, Sections, Terms, formula_of_each_state


@dataclass(frozen=True)
class Map(Dynamics):
    """x(t + 1) = update, for all states at once. Events follow each step."""

    update: tuple[sp.Expr, ...] = ()
    events: tuple[Event, ...] = ()
    draws: tuple[tuple[str, Law], ...] = ()
    threshold: sp.Expr | None = None

    kind = "map"
    section = "update"
    companions = ("events", "draw")
    random_drivers = DrawnDriver
    in_whole_steps = True
    remedy = 'use analyze or moments with "lna"'

    @classmethod
    def read(cls, sections: Sections, states: Sequence[str], scope: Scope) -> Self:
        draws = read_laws("draw", sections.get("draw", {}), scope)
        events = read_events(sections, states, [], scope, in_whole_steps=True)
        for event in events:
            formulas = sp.Tuple(event.condition, *(value for _, value in event.assignments))
            if formulas.has(*map(sp.Symbol, draws)):
                raise PopnoiseError(
                    "[events]: a draw is not known after its step; keep it in a state"
                )
        update = formula_of_each_state(sections, "update", states, scope)
        return cls(update, events, tuple(draws.items()))

    def formulas(self) -> tuple[sp.Expr, ...]:
        drawn = (x for _, law in self.draws for x in law.arguments)
        return (*self.update, *drawn, *(event.condition for event in self.events))

    def terms(self, states: Sequence[str], drivers: Mapping[str, RandomDriver]) -> Terms:
        """A draw is its mean, given those before it, plus a noise of its variance."""
        variances = {sp.Symbol(name): x.stationary_variance for name, x in drivers.items()}
        drawn: dict[sp.Symbol, sp.Expr] = {}
        without_noise: dict[sp.Symbol, sp.Expr] = {}
        for name, law in self.draws:
            mean, variance = law.moments()
            noise = sp.Symbol(f"#{name}")
            variances[noise] = substitute(substitute(variance, drawn), without_noise)
            drawn[sp.Symbol(name)] = substitute(mean, drawn) + noise
            without_noise[noise] = sp.S.Zero
        update = [substitute(x, drawn) for x in self.update]
        loading = jacobian(update, list(variances))
        if self.draws:
            update = [substitute(x, without_noise) for x in update]
            loading = loading.applyfunc(lambda x: substitute(x, without_noise))
        return Terms(tuple(update), loading, tuple(variances.values()))

    def described(self, states: Sequence[str]) -> Iterator[tuple[str, sp.Expr]]:
        for name, formula in zip(states, self.update, strict=True):
            yield f"{name}(t + 1) =", formula

    def _increments(self, state: int, symbol: sp.Symbol) -> Sequence[sp.Expr]:
        formulas = list(self.formulas())  # the updates come first
        formulas[state] -= symbol
        return formulas
