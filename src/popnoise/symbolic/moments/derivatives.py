"""The derivatives that the small-noise expansion needs, in the independent variables."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...model.model import Model
from ...numeric.expansion import Expansion, each_index
from ...numeric.grid import Array
from ..structure.process import process_of
from ..structure.support import require_support
from .closures.known import unit
from .hierarchy import increment, taylor

Entries = dict[tuple[int, ...], sp.Expr]  # of a tensor, without its zeros
_DRIFT_DEGREE = 3  # the highest derivative of the drift that the next order needs
_NOISE_DEGREE = 2  # and of the covariance of the noise


class Sparse(NamedTuple):
    """A tensor. Its first `rank` axes run over the free variables, and any others are derivatives.

    For a cumulant of a map's drivers, `rank` is None: its axes run over those drivers.
    """

    shape: tuple[int, ...]
    entries: Entries
    rank: int | None


def _tensors(
    formulas: Entries, shape: tuple[int, ...], by: Sequence[sp.Symbol], degree: int
) -> list[Sparse]:
    """A tensor of formulas, and then its derivatives up to a degree."""
    tensors = [Sparse((*shape, *[len(by)] * k), {}, len(shape)) for k in range(degree + 1)]
    for place, formula in formulas.items():
        for orders, value in taylor(formula, by, degree).items():
            indices = [k for k, order in enumerate(orders) for _ in range(order)]
            for permuted in itertools.permutations(indices):
                tensors[len(indices)].entries[(*place, *permuted)] = value
    return tensors


@functools.lru_cache(maxsize=64)
def derivatives_of(model: Model) -> list[Sparse]:
    """The fields of an `Expansion` in order. Rows are the free variables; derivatives are by all."""
    require_support(model, "next_order")
    process = process_of(model)
    free = process.free
    variables = process.variables
    draws = {sp.Symbol(name): x for name, x in model.drawn_drivers.items()}
    rates: Entries = {(row,): process.drift[k] for row, k in enumerate(free)}
    _, *slopes = _tensors(rates, (len(free),), [*variables, *draws], _DRIFT_DEGREE)
    if process.discrete:
        laws = list(enumerate(draws.values()))
        skews: Entries = {(k, k, k): x.third_cumulant for k, x in laws if x.third_cumulant != 0}
        variances: Entries = {(k, k): x.variance for k, x in laws}
        return [
            *slopes,
            Sparse((len(draws),) * 2, variances, rank=None),
            Sparse((len(draws),) * 3, skews, rank=None),
        ]

    def increments(rank: int) -> Entries:
        found: Entries = {}
        for rows in itertools.combinations_with_replacement(range(len(free)), rank):
            value = increment(model, unit(len(variables), *(free[row] for row in rows)))
            if value != 0:
                found |= dict.fromkeys(itertools.permutations(rows), value)
        return found

    noise = _tensors(increments(2), (len(free),) * 2, variables, _NOISE_DEGREE)
    return [*slopes, *noise, Sparse((len(free),) * 3, increments(3), rank=3)]


def expansion_of(
    model: Model, values: Callable[[list[sp.Expr]], Sequence[Any]], scales: Array
) -> Expansion:
    """The expansion in the free variables, each over its scale.

    `scales` is (point, free variable), and `values` turns formulas into entries of its type.
    """
    process = process_of(model)
    tensors = derivatives_of(model)
    formulas = list(dict.fromkeys(x for tensor in tensors for x in tensor.entries.values()))
    link = process.link.tolist()
    formulas += [*(x for row in link for x in row), sp.S.One]
    table = dict(zip(formulas, values(formulas), strict=True))

    def dense(shape: tuple[int, ...], entries: Entries) -> Array:
        array = np.zeros((len(scales), *shape), scales.dtype)
        for place, formula in entries.items():
            np.moveaxis(array, 0, -1)[place] = table[formula]
        return array

    # `inward` turns derivatives by all variables into those by the scaled free ones. A map's drawn
    # drivers stay as they are, after the states. `outward` divides each row by its scale.
    count, free = process.link.shape
    draws = len(model.drawn_drivers)
    weights: Entries = {
        (j, i): x for i, row in enumerate(link) for j, x in enumerate(row) if x != 0
    }
    weights |= {(free + k, count + k): sp.S.One for k in range(draws)}
    inward = dense((free + draws, count + draws), weights)
    inward[:, :free] *= scales[:, :, None]
    outward = dense((free, free), {(k, k): sp.S.One for k in range(free)})
    outward[:, range(free), range(free)] = scales**-1

    arrays = []
    for shape, entries, rank in tensors:
        array = dense(shape, entries)
        if rank is not None:
            array = each_index(outward, array, range(1, rank + 1))
            array = each_index(inward, array, range(rank + 1, array.ndim))
        arrays.append(array)
    *noise, third_cumulants = arrays[_DRIFT_DEGREE:]
    return Expansion(process.discrete, arrays[:_DRIFT_DEGREE], noise, third_cumulants)
