"""The derivatives that the small-noise expansion needs, in the independent variables."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ...model.model import Model
from ...numeric.expansion import Expansion, each_index
from ...numeric.grid import Array
from ..structure.process import process_of
from ..structure.support import require_support
from .closures.known import unit
from .hierarchy import increment, taylor

Entries = dict[tuple[int, ...], sp.Expr]  # of a tensor, but its zeros
Sparse = tuple[tuple[int, ...], Entries]  # with its shape


def _tensors(
    formulas: Entries,
    shape: tuple[int, ...],
    by: Sequence[sp.Symbol],
    degree: int,
) -> list[Sparse]:
    tensors: list[Sparse] = [((*shape, *[len(by)] * k), {}) for k in range(degree + 1)]
    for place, formula in formulas.items():
        for orders, value in taylor(formula, by, degree).items():
            indices = [k for k, order in enumerate(orders) for _ in range(order)]
            tensors[len(indices)][1].update(
                {(*place, *way): value for way in itertools.permutations(indices)}
            )
    return tensors


@functools.lru_cache(maxsize=64)
def derivatives_of(model: Model) -> list[Sparse]:
    """The fields of an `Expansion` in order. Rows are the free variables; derivatives are by all."""
    require_support(model, "next_order")
    process = process_of(model)
    free, variables = process.free, process.variables
    draws = {sp.Symbol(name): x for name, x in model.drawn_drivers.items()}
    rates: Entries = {(row,): process.drift[k] for row, k in enumerate(free)}
    slopes = _tensors(rates, (len(free),), [*variables, *draws], 3)[1:]
    if process.discrete:
        laws, count = list(enumerate(draws.values())), len(draws)
        skews: Entries = {(k,) * 3: x.third_cumulant for k, x in laws if x.third_cumulant != 0}
        return [
            *slopes,
            ((count,) * 2, {(k, k): x.variance for k, x in laws}),
            ((count,) * 3, skews),
        ]

    def increments(rank: int) -> Entries:
        found: Entries = {}
        for rows in itertools.combinations_with_replacement(range(len(free)), rank):
            if (value := increment(model, unit(len(variables), *(free[row] for row in rows)))) != 0:
                found |= dict.fromkeys(itertools.permutations(rows), value)
        return found

    noise = _tensors(increments(2), (len(free),) * 2, variables, 2)
    return [*slopes, *noise, ((len(free),) * 3, increments(3))]


def expansion_of(
    model: Model, values: Callable[[list[sp.Expr]], Sequence[Any]], scales: Array
) -> Expansion:
    """In the free variables, each over its scale.

    `scales` is (point, free variable), and `values` turns formulas into entries of its type.
    """
    process, tensors = process_of(model), derivatives_of(model)
    formulas = list(dict.fromkeys(x for _, entries in tensors for x in entries.values()))
    link = [list(row) for row in process.link.tolist()]
    formulas += [*(x for row in link for x in row), sp.S.One]
    table = dict(zip(formulas, values(formulas), strict=True))

    def dense(shape: tuple[int, ...], entries: Entries) -> Array:
        array = np.zeros((len(scales), *shape), scales.dtype)
        for place, formula in entries.items():
            np.moveaxis(array, 0, -1)[place] = table[formula]
        return array

    # A map's draws stay as they are, after the states.
    (count, free), draws = process.link.shape, tensors[0][0][1] - len(link)
    weights: Entries = {
        (j, i): x for i, row in enumerate(link) for j, x in enumerate(row) if x != 0
    }
    inward = dense(
        (free + draws, count + draws),
        weights | {(free + k, count + k): sp.S.One for k in range(draws)},
    )
    inward[:, :free] *= scales[:, :, None]
    outward = dense((free, free), {(k, k): sp.S.One for k in range(free)})
    outward[:, range(free), range(free)] = scales**-1
    arrays = [dense(*tensor) for tensor in tensors]
    for k, rows in enumerate([1, 1, 1] if process.discrete else [1, 1, 1, 2, 2, 2, 3]):
        arrays[k] = each_index(outward, arrays[k], range(1, rows + 1))
        arrays[k] = each_index(inward, arrays[k], range(rows + 1, arrays[k].ndim))
    return Expansion(process.discrete, arrays[:3], arrays[3:-1], arrays[-1])
