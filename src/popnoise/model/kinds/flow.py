"""Differential equations, with or without Wiener noise."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import sympy as sp

from ...errors import PopnoiseError, unknown
from ..drivers import OrnsteinUhlenbeck, RandomDriver
from ..events import Event, read_events
from ..formulas.calculus import jacobian
from ..scope import Scope, at
from .base import Dynamics, Sections, Terms, entries_by_state, formula_of_each_state


def _noise_columns(sections: Sections, states: Sequence[str], scope: Scope) -> list[sp.Matrix]:
    """For each Wiener process, its coefficient on each state."""
    columns: dict[str, sp.Matrix] = {}
    for state, entry in entries_by_state(sections, "diffusion", states).items():
        with at(f"[diffusion] {state}"):
            if not isinstance(entry, dict):
                raise PopnoiseError(f'name the Wiener process, as in {state} = {{ w1 = "..." }}')
            for wiener, coefficient in entry.items():
                column = columns.setdefault(wiener, sp.zeros(len(states), 1))
                column[states.index(state)] = scope.formula(coefficient)
    return list(columns.values())


@dataclass(frozen=True)
class Flow(Dynamics):
    """dx = drift dt + noise dW in Itô's sense; `noise` has a column for each Wiener process."""

    drift: tuple[sp.Expr, ...]
    noise: sp.ImmutableMatrix
    events: tuple[Event, ...] = ()
    threshold: sp.Expr | None = None

    kind = "flow"
    section = "drift"
    companions = ("diffusion", "calculus", "events")
    random_drivers = OrnsteinUhlenbeck

    @classmethod
    def read(cls, sections: Sections, states: Sequence[str], scope: Scope) -> Self:
        symbols = list(map(sp.Symbol, states))
        drift = sp.Matrix(formula_of_each_state(sections, "drift", states, scope))
        columns = _noise_columns(sections, states, scope)
        calculus = sections.get("calculus", "ito")
        if calculus == "stratonovich":
            for column in columns:  # the Wong-Zakai correction gives the same paths in Itô's sense
                drift += jacobian(list(column), symbols) * column / 2
        elif calculus not in ("ito", "itô"):
            raise PopnoiseError(unknown("calculus", calculus, ["ito", "stratonovich"]))
        noise = sp.Matrix.hstack(sp.zeros(len(states), 0), *columns)
        events = read_events(sections, states, symbols, scope)
        return cls(tuple(drift), sp.ImmutableMatrix(noise), events)

    def formulas(self) -> tuple[sp.Expr, ...]:
        return (*self.drift, *self.noise, *(event.condition for event in self.events))

    def terms(self, states: Sequence[str], drivers: Mapping[str, RandomDriver]) -> Terms:
        return Terms(self.drift, self.noise, (sp.S.One,) * self.noise.cols)

    def described(self, states: Sequence[str]) -> Iterator[tuple[str, sp.Expr]]:
        for k, name in enumerate(states):
            yield f"d{name}/dt =", self.drift[k]
            for source, coefficient in enumerate(self.noise_on(k), 1):
                if coefficient != 0:
                    yield f"    plus white noise {source} times", coefficient

    def noise_on(self, state: int) -> tuple[sp.Expr, ...]:
        return tuple(self.noise[state, :])
