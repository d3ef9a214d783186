"""The growth of a population that is rare, at an equilibrium where it is absent."""

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ...errors import PopnoiseError
from ...messages import keyword
from ...model.formulas.arithmetic import power
from ...model.formulas.functions import Equal, Where
from ..algebra.rational import Matrix
from ..algebra.thin_sets import may_vanish_widely
from .linearisation import Linearisation


def _slopes_within_sums(linear: Linearisation, absent: list[int]) -> Matrix:
    """The Jacobian when an invader takes its share of each conserved sum from a present state."""
    slopes = [list(row) for row in linear.slopes]
    ratio = linear.ratio
    laws = [{k: ratio(x) for k, x in law.items()} for law in linear.process.conserved.values()]
    while laws:
        law = laws.pop()
        giver = max((k for k, weight in law.items() if weight and k not in absent), default=None)
        if giver is None:
            continue
        shares = {k: weight / law[giver] for k, weight in law.items()}
        for row in slopes:
            slope = row[giver]
            for k, share in shares.items():
                row[k] = ratio(row[k] - slope * share)
        for other in (x for x in laws if giver in x):
            weight = other[giver]
            other.update({k: other.get(k, weight * 0) - weight * x for k, x in shares.items()})
    return slopes


def invasion_rate(linear: Linearisation, state: int) -> sp.Expr:
    """The growth rate of a rare population; for a map, its factor.

    It is the leading eigenvalue of the block of absent states that feed it and are fed by it.
    """
    names = linear.model.states
    express = linear.algebra.express
    absent = [k for k, name in enumerate(names) if linear.values[name] == 0]
    if state not in absent:
        raise PopnoiseError(
            f"{names[state]} is present at this equilibrium, so cannot invade; use "
            + keyword("at", {names[state]: 0})
        )
    slopes = _slopes_within_sums(linear, absent)
    states = list(range(len(names)))
    edges = [(i, j) for i in states for j in states if slopes[i][j]]
    (block,) = (x for x in strongly_connected_components((states, edges)) if state in x)
    if present := [names[k] for k in block if k not in absent]:
        raise PopnoiseError(
            f"a change in {present[0]} moves {names[state]} away from zero, so that has no growth "
            "rate of its own; use stability, or analyze for the eigenvalues"
        )
    if len(block) == 1:
        return express(slopes[state][state])
    if len(block) > 2:
        raise PopnoiseError(
            f"{', '.join(names[k] for k in sorted(block))} invade together, at a rate that has no short "
            "closed form; use stability for the threshold, or analyze for the eigenvalues"
        )
    (a, b), (c, d) = ([slopes[i][j] for j in block] for i in block)
    together = (express(a + d) + power(express((a - d) ** 2 + b * c * 4), sp.S.Half)) / 2
    coupling = express(b * c)
    if may_vanish_widely(coupling):
        return Where(Equal(coupling, 0), express(slopes[state][state]), together)
    return together
