"""The growth of a population that is rare, at an equilibrium where it is absent."""

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ..errors import PopnoiseError
from ..model.arithmetic import power
from .linearisation import Linearisation


def invasion_rate(linear: Linearisation, state: int) -> sp.Expr:
    """The leading eigenvalue of the absent states that it feeds and is fed by: for a map, a factor."""
    names, slopes, express = linear.model.states, linear.slopes, linear.algebra.express
    absent = [k for k, name in enumerate(names) if linear.values[name] == 0]
    if state not in absent:
        raise PopnoiseError(
            f'{names[state]} is present at this equilibrium, so cannot invade; use at={{"{names[state]}": 0}}'
        )
    edges = [(i, j) for i in absent for j in absent if slopes[i][j]]
    (block,) = (x for x in strongly_connected_components((absent, edges)) if state in x)
    if len(block) == 1:
        return express(slopes[state][state])
    if len(block) > 2:
        raise PopnoiseError(
            f"{', '.join(names[k] for k in sorted(block))} invade together, at a rate that has no short "
            "closed form; use stability for the threshold, or analyze for the eigenvalues"
        )
    (a, b), (c, d) = ([slopes[i][j] for j in block] for i in block)
    return (express(a + d) + power(express((a - d) ** 2 + b * c * 4), sp.S.Half)) / 2
