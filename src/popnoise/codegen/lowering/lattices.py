"""The rules of a lattice, as a loop over a batch of picks. It branches on no count.

The functions that it calls are those of the kernel `solvers/lattices/picking`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from ...model.kinds.lattice import Counts, Lattice, Rule
from ..facts import Record, fact
from ..ir import (
    Assignment,
    Break,
    Call,
    Comment,
    Equations,
    If,
    Increment,
    KernelName,
    Loop,
    Return,
    Routine,
    Solver,
    Statement,
)
from ..operations import AllOf, AtLeast, Exceeds, Same, Subscript, WholeQuotient
from .builder import Builder

_NO_CAPACITY = 2**31 - 1000  # more than a site can come to hold
_SOLVER = Solver(
    KernelName("solvers.lattices.random_sequential", "_Lattice"),
    KernelName("drivers.replicas", "_LatticeSimulator"),
)
_ARGUMENTS = sp.symbols("#cells #picks #draws #thresholds #room #wanted #totals #occupied")
_CELLS, _PICKS, _DRAWS, _THRESHOLDS, _ROOM, _WANTED, _TOTALS, _OCCUPIED = _ARGUMENTS
_PICK, _BATCH, _DONE, _FIRINGS, _FULL = sp.symbols("#pick #BATCH #done #n #full")
_int, _smallest, _largest = map(sp.Function, ("int", "smallest", "largest"))
_happens, _successes = map(sp.Function, ("happens", "successes"))
_sites, _list_site = map(sp.Function, ("sites", "list_site"))


@dataclass
class LatticeFacts(Record):
    rules: int = fact("the number of rules")
    gain: int = fact("the most individuals that one rule adds to a site")
    removes_excess: bool = fact("whether a site is thinned when the capacity falls")


class _Site(NamedTuple):
    """Where its counts begin among the cells, and the symbols that hold them during an attempt."""

    start: sp.Symbol
    counts: Sequence[sp.Symbol]

    @property
    def total(self) -> sp.Expr:
        return sp.Add(*self.counts)


def _gain(changes: Counts) -> int:
    return sum(count for _, count in changes)


def _fired(rule_number: int) -> sp.Symbol:
    return sp.Symbol(f"#fired{rule_number}")


def _quotient(number: sp.Expr, divisor: int) -> sp.Expr:
    return number if divisor == 1 else WholeQuotient(number, divisor)


def _firings(number: int, rule: Rule, here: _Site, there: _Site) -> sp.Expr:
    """The tries that succeed, as far as the site's own individuals and the room allow."""
    needs = dict(rule.needs)
    tests = [AtLeast(here.counts[state], count) for state, count in rule.needs]
    limits = [
        _quotient(here.counts[state] - needs[state], -change) + 1
        for state, change in rule.here
        if change < 0
    ]
    for site, gain in (here, _gain(rule.here)), (there, _gain(rule.there)):
        if gain > 0:
            tests.append(Exceeds(_ROOM, site.total))
            limits.append(_quotient(_ROOM - site.total + gain - 1, gain))
    if rule.partner is None:
        return _int(AllOf(*tests, _happens(_DRAWS, _THRESHOLDS, number, _PICK)))
    tries = there.counts[rule.partner] * AllOf(*tests)
    successes = _successes(tries, _DRAWS, _THRESHOLDS, number, _PICK)
    return _largest(0, _smallest(successes, *limits)) if limits else successes


def _one_attempt(lattice: Lattice, here: _Site, there: _Site) -> Iterator[Statement]:
    yield Assignment((here.start, there.start), _sites(_PICKS, _PICK, _OCCUPIED, lattice.species))
    for site in here, there:
        for state, count in enumerate(site.counts):
            yield Assignment((count,), _int(Subscript(_CELLS, site.start + state)))
    yield Increment(_DONE, Exceeds(here.total, 0))
    for number, rule in enumerate(lattice.rules):
        yield Comment(rule.name if rule.name.isidentifier() else f"rule {number}")
        yield Assignment((_FIRINGS,), _firings(number, rule, here, there))
        for site, changes in (here, rule.here), (there, rule.there):
            for state, change in changes:
                yield Increment(site.counts[state], change * _FIRINGS)
        yield Increment(_fired(number), _FIRINGS)
    changed_here = {state for rule in lattice.rules for state, _ in rule.here}
    changed_there = {state for rule in lattice.rules for state, _ in rule.there}
    for site, changed in (here, changed_here), (there, changed_there):
        for state in sorted(changed):
            yield Assignment((Subscript(_CELLS, site.start + state),), site.counts[state])
    yield Call(_list_site(_OCCUPIED, there.start, there.total, lattice.species))
    yield If(Same(_DONE, _WANTED), [Break()])


def _attempts(lattice: Lattice, species: Sequence[str]) -> Routine:
    here = _Site(sp.Symbol("#here"), [sp.Symbol(name) for name in species])
    there = _Site(sp.Symbol("#there"), [sp.Symbol(f"#near_{name}") for name in species])
    counters = [_DONE, *map(_fired, range(len(lattice.rules)))]
    body: list[Statement] = [Assignment((counter,), sp.S.Zero) for counter in counters]
    body.append(Loop(_PICK, _BATCH, list(_one_attempt(lattice, here, there))))
    for number, rule in enumerate(lattice.rules):
        for state, change in (*rule.here, *rule.there):
            body.append(Increment(Subscript(_TOTALS, state), change * _fired(number)))
    body.append(Return(_DONE))
    doc = "Up to `_wanted` attempts; a pick of an empty site is none."
    return Routine("attempts", [doc], [symbol.name for symbol in _ARGUMENTS], body)


def _can_fire(lattice: Lattice) -> Routine:
    body: list[Statement] = []
    for rule in lattice.rules:
        needed = {state for state, _ in rule.needs}
        if rule.partner is not None:
            needed.add(rule.partner)
        tests = [Exceeds(Subscript(_TOTALS, state), 0) for state in sorted(needed)]
        if _gain(rule.here) > 0 or _gain(rule.there) > 0:
            tests.append(Same(_FULL, 0))
        body.append(If(AllOf(*tests), [Return(sp.true)]))
    body.append(Return(sp.false))
    doc = "False if each rule lacks a species, or lacks room while every site is `_full`."
    return Routine("can_fire", [doc], [_TOTALS.name, _FULL.name], body)


def lower_lattice(builder: Builder, lattice: Lattice) -> Equations:
    capacity = _NO_CAPACITY if lattice.capacity is None else lattice.capacity
    settings = [lattice.size, capacity, *(rule.probability for rule in lattice.rules)]
    builder.add("settings", "The size, the capacity, and each rule's probability.", settings)
    builder.add_known_drivers()
    builder.add_routine(_attempts(lattice, builder.model.states))
    builder.add_routine(_can_fire(lattice))
    gains = [_gain(changes) for rule in lattice.rules for changes in (rule.here, rule.there)]
    facts = LatticeFacts(len(lattice.rules), max(0, *gains), lattice.removes_excess)
    return builder.finish({"random_sequential": _SOLVER}, facts)
