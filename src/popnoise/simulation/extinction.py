"""What has to reach zero for a population to count as extinct."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import PopnoiseError
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from .first_passage import after_first_events, factors_of


class Criterion(NamedTuple):
    """The `size` vanishes with any of its `factors`. `watched` (factor, point) says which count."""

    size: sp.Expr
    factors: list[sp.Expr]
    watched: Array


def any_count_dies_out(model: Model, values: Values) -> Criterion:
    """At each point, of the counts that start away from zero there."""
    start = after_first_events(model, values).initial
    numbers = model.dynamics.counted if model.dynamics.has_jumps else range(len(model.states))
    counts = [model.states[k] for k in numbers if model.states[k] not in model.reset_windows]
    names = [name for name in counts if start[name].any()]
    if not names:
        raise PopnoiseError(
            f"of: no count starts above zero; name some of {', '.join(model.states)}"
        )
    watched = np.array([start[name] != 0 for name in names])
    factors = list(map(sp.Symbol, names))
    # Where all counts start at zero, all are watched, so that the point is extinct from the start.
    watched |= ~watched.any(axis=0)
    return Criterion(sp.Mul(*factors), factors, watched)


def size_reaches_zero(model: Model, values: Values, size: sp.Expr) -> Criterion:
    factors = factors_of(model, size)
    if not any(x.has(*map(sp.Symbol, model.states)) for x in factors):
        raise PopnoiseError(f"name some of the counts {', '.join(model.states)}")
    if sums := [name for name in model.reset_windows if size.has(sp.Symbol(name))]:
        raise PopnoiseError(
            f"{sums[0]} is a sum over a window, which extinction does not handle; for its running "
            "total, take it out of reset"
        )
    if draws := [name for name, _ in model.dynamics.draws if size.has(sp.Symbol(name))]:
        raise PopnoiseError(
            f"the draw '{draws[0]}' is not known after its step; keep it in a state"
        )
    return Criterion(size, factors, np.ones((len(factors), values.grid.size), bool))
