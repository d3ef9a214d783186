"""The next order of the small-noise expansion, in exact algebra."""

import itertools
from typing import Any

import numpy as np
import sympy as sp

from ...numeric.grid import Array
from ..algebra.rational import solve
from ..equilibria.linearisation import Linearisation
from ..structure.support import require_support
from .derivatives import derivatives_of, expansion_of


class Corrections:
    """Relative to the equilibrium: the shift of each state's mean, and the change of its CV²."""

    def __init__(self, linear: Linearisation) -> None:
        model, process = linear.model, linear.process
        require_support(model, "next_order")
        entries = {
            x: linear.at_equilibrium(x)
            for _, table in derivatives_of(model)
            for x in table.values()
        }
        self._algebra = algebra = linear.region.algebra(
            *entries.values(), *linear.means, *process.link
        )
        self._zero, scales = algebra.constant(0), [algebra.convert(x) for x in linear.scales]

        def values(formulas: list[sp.Expr]) -> list[Any]:
            return [algebra.reduced(algebra.convert(entries.get(x, x))) for x in formulas]

        free = np.array([[scales[k] for k in process.free]], object)
        self._terms = [
            term[0]
            for term in expansion_of(model, values, free).stationary(self._stationary_moment)
        ]
        self._link = [
            None if mean == 0 else free[0] * values(row) / algebra.convert(mean)
            for row, mean in zip(process.link.tolist(), linear.means, strict=False)
        ]

    def _stationary_moment(self, jacobian: Array, source: Array, discrete: bool) -> Array:
        count, rank, a = jacobian.shape[1], source.ndim - 1, jacobian[0]
        places = list(itertools.combinations_with_replacement(range(count), rank))
        rows = []
        for place in places:
            row = {other: self._zero + int(discrete and other == place) for other in places}
            for other in itertools.product(range(count), repeat=rank):
                pairs = list(zip(place, other, strict=True))
                alone = [
                    a[pair]
                    for k, pair in enumerate(pairs)
                    if place[:k] + place[k + 1 :] == other[:k] + other[k + 1 :]
                ]
                row[tuple(sorted(other))] -= (
                    np.prod([a[pair] for pair in pairs]) if discrete else sum(alone)
                )
            rows.append(list(row.values()))
        solution = dict(
            zip(
                places,
                solve(rows, [self._zero + source[0][place] for place in places]),
                strict=True,
            )
        )
        result = np.empty(source.shape, object)
        for place in itertools.product(range(count), repeat=rank):
            result[0][place] = solution[tuple(sorted(place))]
        return result

    def mean(self, state: int) -> sp.Expr:
        weights = self._link[state]
        return sp.nan if weights is None else self._algebra.express(weights @ self._terms[1])

    def cv2(self, state: int) -> sp.Expr:
        (leading, shift, correction), weights = self._terms, self._link[state]
        if weights is None:
            return sp.nan
        return self._algebra.express(
            weights @ correction @ weights - 2 * (weights @ shift) * (weights @ leading @ weights)
        )
