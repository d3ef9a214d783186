"""Events, and how they are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, unknown
from .formulas.functions import TIME, Equal, LessEqual, Max, floor
from .scope import Scope, at, label, table

_TIMINGS = ("when", "every", "at")
_COMPANIONS = {"at_start": "when", "first": "every"}  # optional keys, and the timing of each
_MOST_TIMES = 1000  # each is compiled into the simulator


@dataclass(frozen=True)
class Schedule:
    """The times in `at`; or with `every`, its one time and each such interval after that."""

    at: tuple[sp.Expr, ...]
    every: sp.Expr | None = None

    def count(self, time: sp.Expr) -> sp.Expr:
        """How many of its times have come."""
        if self.every is None:
            return sp.Add(*(LessEqual(due, time) for due in self.at))
        return Max(0, floor((time - self.at[0]) / self.every) + 1)


@dataclass(frozen=True)
class Event:
    """Fires when its condition turns true; with `at_start`, also if it is true at t = 0.

    With a `schedule`, the condition counts the times that have come, and it fires when that rises.
    """

    name: str
    condition: sp.Expr
    assignments: tuple[tuple[int, sp.Expr], ...]
    at_start: bool = True
    schedule: Schedule | None = None


def by_number(
    entries: Any, states: Mapping[str, int], scope: Scope
) -> tuple[tuple[int, sp.Expr], ...]:
    """A table of formulas by state, as pairs of the state's number and its formula."""
    formulas = []
    for name, text in table(entries).items():
        if name not in states:
            raise PopnoiseError(unknown("state", name, states, "add it to [initial]"))
        with at(name):
            formulas.append((states[name], scope.formula(text)))
    return tuple(formulas)


def _constant(entry: Mapping[str, Any], key: str, scope: Scope) -> sp.Expr:
    with at(key):
        return scope.constant(entry[key])


def _schedule(entry: Mapping[str, Any], scope: Scope) -> Schedule:
    if "every" in entry:
        every = _constant(entry, "every", scope)
        first = _constant(entry, "first", scope) if "first" in entry else every
        return Schedule((first,), every)
    with at("at"):
        times = entry["at"] if isinstance(entry["at"], list) else [entry["at"]]
        if not 0 < len(times) <= _MOST_TIMES:
            raise PopnoiseError(f"give from 1 to {_MOST_TIMES:,} times, or use every")
        return Schedule(tuple(map(scope.constant, times)))


def _condition(entry: Mapping[str, Any], smooth: Sequence[sp.Symbol], scope: Scope) -> sp.Expr:
    with at("when"):
        condition = scope.formula(entry["when"])
        if any(part.has(*smooth) for part in condition.atoms(Equal)):
            raise PopnoiseError(
                "== holds only for an instant here; write >= or <= so that it stays true once "
                "the state has passed"
            )
    return condition


def _event(
    name: str,
    entry: Any,
    states: Mapping[str, int],
    smooth: Sequence[sp.Symbol],
    clock: sp.Expr,
    scope: Scope,
) -> Event:
    table(entry, ("set", *_TIMINGS, *_COMPANIONS))
    timings = [key for key in _TIMINGS if key in entry]
    if "set" not in entry or len(timings) != 1:
        raise PopnoiseError(
            'write it as { when = "t >= 25", set = { X = 50 } }, or with every = 7 or at = [5, 30] '
            "in place of when"
        )
    for companion, timing in _COMPANIONS.items():
        if companion in entry and timing not in entry:
            raise PopnoiseError(f"{companion} goes with {timing}; remove it")
    at_start = entry.get("at_start", True)
    if not isinstance(at_start, bool):
        raise PopnoiseError("at_start must be true or false")
    with at("set"):
        assignments = by_number(entry["set"], states, scope)
    if "when" in entry:
        return Event(name, _condition(entry, smooth, scope), assignments, at_start)
    schedule = _schedule(entry, scope)
    return Event(name, schedule.count(clock), assignments, schedule=schedule)


def read_events(
    sections: Mapping[str, Any],
    names: Sequence[str],
    smooth: Sequence[sp.Symbol],
    scope: Scope,
    in_whole_steps: bool = False,
) -> tuple[Event, ...]:
    """`smooth` are the states that change continuously."""
    states = {name: k for k, name in enumerate(names)}
    # A map's schedule is read half a step late, so that rounding cannot make it miss a whole time.
    clock = TIME + sp.S.Half if in_whole_steps else TIME
    events = []
    with at("[events]"):
        for name, entry in table(sections.get("events", {})).items():
            with at(label(name)):
                events.append(_event(name, entry, states, smooth, clock, scope))
    return tuple(events)
