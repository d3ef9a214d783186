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
        model = linear.model
        process = linear.process
        require_support(model, "next_order")
        entries = {
            x: linear.at_equilibrium(x)
            for tensor in derivatives_of(model)
            for x in tensor.entries.values()
        }
        algebra = linear.region.algebra(*entries.values(), *linear.means, *process.link)
        self._algebra = algebra
        self._zero = algebra.constant(0)
        scales = [algebra.convert(x) for x in linear.scales]

        def values(formulas: list[sp.Expr]) -> list[Any]:
            return [algebra.reduced(algebra.convert(entries.get(x, x))) for x in formulas]

        # An expansion works on stacks of points, and here the stack has one.
        free_scales = np.array([scales[k] for k in process.free], object)
        expansion = expansion_of(model, values, free_scales[None])
        terms = expansion.stationary(self._stationary_moment)
        self._covariance, self._mean_shift, self._covariance_shift = (term[0] for term in terms)
        self._link = [
            None if mean == 0 else free_scales * values(row) / algebra.convert(mean)
            for row, mean in zip(process.link.tolist(), linear.means, strict=False)
        ]

    def _stationary_moment(self, jacobian: Array, source: Array, discrete: bool) -> Array:
        """The symmetric tensor at which the source balances the linear dynamics.

        For rank 2 this is the Lyapunov equation. Each sorted tuple of indices is one unknown.
        """
        count = jacobian.shape[1]
        rank = source.ndim - 1
        places = list(itertools.combinations_with_replacement(range(count), rank))
        all_places = list(itertools.product(range(count), repeat=rank))
        rows = []
        for place in places:
            row = dict.fromkeys(places, self._zero)
            if discrete:
                row[place] += 1
            for other in all_places:
                row[tuple(sorted(other))] -= _coupling(jacobian[0], place, other, discrete)
            rows.append(list(row.values()))
        values = solve(rows, [self._zero + source[0][place] for place in places])
        solution = dict(zip(places, values, strict=True))
        result = np.empty(source.shape, object)
        for place in all_places:
            result[0][place] = solution[tuple(sorted(place))]
        return result

    def mean(self, state: int) -> sp.Expr:
        weights = self._link[state]
        return sp.nan if weights is None else self._algebra.express(weights @ self._mean_shift)

    def cv2(self, state: int) -> sp.Expr:
        weights = self._link[state]
        if weights is None:
            return sp.nan
        from_variance = weights @ self._covariance_shift @ weights
        from_mean = 2 * (weights @ self._mean_shift) * (weights @ self._covariance @ weights)
        return self._algebra.express(from_variance - from_mean)


def _coupling(
    jacobian: Array, place: tuple[int, ...], other: tuple[int, ...], discrete: bool
) -> Any:
    """The weight of the moment `other` in the next value, or in the rate, of the moment `place`.

    In a map the Jacobian acts on all indices at once, and in a flow on one at a time.
    """
    pairs = list(zip(place, other, strict=True))
    if discrete:
        return np.prod([jacobian[pair] for pair in pairs])
    return sum(
        jacobian[pair]
        for k, pair in enumerate(pairs)
        if place[:k] + place[k + 1 :] == other[:k] + other[k + 1 :]
    )
