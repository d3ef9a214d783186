"""The small-noise expansion one order past the LNA, for arrays of numbers or of exact formulas.

With noise of size e, the deviation y from the deterministic path has a covariance C of order e^2.
The next terms are a mean of order e^2, and third and second moments of order e^4; fourth moments
are still Gaussian. Each obeys a linear equation whose source holds only the terms before it.
The first axis of every array runs over points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .grid import Array

_OPTIMISED_SIZE = 500  # entries at a point, beyond which einsum plans the order of its products
_SHORT_SPAN = 0.1  # over the Jacobian's norm; a Taylor series covers it
_TAYLOR_TERMS = 14
_MOST_DOUBLINGS = 80
_DECAYED = 1e-18  # a propagator that adds nothing more to a sum of doubles


def contract(subscripts: str, *arrays: Array) -> Array:
    """einsum, with the axis of the points left out of the subscripts."""
    inputs, output = subscripts.split("->")
    full = ",".join(f"z{part}" for part in inputs.split(",")) + f"->z{output}"
    optimize = arrays[0].dtype != object and arrays[0][:1].size > _OPTIMISED_SIZE
    return np.asarray(np.einsum(full, *arrays, optimize=optimize))


def each_index(matrix: Array, tensor: Array, axes: Any = None) -> Array:
    """The matrix applied to some indices of a tensor; by default to all."""
    for axis in range(1, tensor.ndim) if axes is None else axes:
        moved = np.moveaxis(tensor, axis, 1)
        flat = matrix @ moved.reshape(*moved.shape[:2], math.prod(moved.shape[2:]))
        tensor = np.moveaxis(flat.reshape(*flat.shape[:2], *moved.shape[2:]), 1, axis)
    return tensor


def _symmetrised(matrix: Array) -> Array:
    return np.asarray(matrix + matrix.transpose(0, 2, 1))


def _symmetrised_third(tensor: Array) -> Array:
    """For a tensor that is symmetric in its last two indices."""
    return np.asarray(tensor + tensor.transpose(0, 2, 1, 3) + tensor.transpose(0, 2, 3, 1))


@dataclass(frozen=True)
class Expansion:
    """`slopes` are the first three derivatives of the drift, or of a map by states and draws.

    `noise` is the covariance of the noise per unit time and its first two derivatives, or that of
    a map's draws alone. `skew` is the third moment of the jumps, or of the draws.
    """

    discrete: bool
    slopes: list[Array]
    noise: list[Array]
    skew: Array

    @property
    def jacobian(self) -> Array:
        return self.slopes[0][:, :, : self.slopes[0].shape[1]]

    def _with_draws(self, moment: Array, of_draws: Array | None = None) -> Array:
        """A map's moment over states and draws, which are independent."""
        if not self.discrete:
            return moment
        count = moment.shape[1]
        rank = moment.ndim - 1
        size = self.slopes[0].shape[2]
        result = np.zeros((len(moment), *[size] * rank), moment.dtype)
        result[:, *[slice(count)] * rank] = moment
        if of_draws is not None:
            result[:, *[slice(count, None)] * rank] = of_draws
        return result

    def _propagated(self, tensor: Array, *axes: int) -> Array:
        """In a map, the other factors of a product take a linear step too."""
        return each_index(self.slopes[0], tensor, axes) if self.discrete else tensor

    def covariance_source(self) -> Array:
        if not self.discrete:
            return self.noise[0]
        return each_index(self.slopes[0][:, :, self.slopes[0].shape[1] :], self.noise[0])

    def mean_source(self, covariance: Array) -> Array:
        return (
            contract("ikl,kl->i", self.slopes[1], self._with_draws(covariance, self.noise[0])) / 2
        )

    def _third_with_draws(self, third: Array, mean: Array) -> Array:
        """A map's third moment over states and draws."""
        if not self.discrete:
            return third
        draws = self._with_draws(self.covariance_source() * 0, self.noise[0])
        return np.asarray(
            self._with_draws(third, self.skew)
            + _symmetrised_third(contract("i,jm->ijm", self._with_draws(mean), draws))
        )

    def third_source(self, covariance: Array, mean: Array) -> Array:
        c = self._with_draws(covariance, self.noise[0])
        from_shift = contract("i,jm->ijm", self.mean_source(covariance), c)
        curvature = from_shift + each_index(c, self.slopes[1], (2, 3))
        source = _symmetrised_third(self._propagated(curvature, 2, 3))
        if self.discrete:
            return np.asarray(
                source + each_index(self.slopes[0], self._third_with_draws(source * 0, mean))
            )
        from_mean = contract("i,jm->ijm", mean, self.noise[0])
        noisy = from_mean + contract("jmk,ki->ijm", self.noise[1], c)
        return np.asarray(source + _symmetrised_third(noisy) + self.skew)

    def second_source(self, covariance: Array, mean: Array, third: Array) -> Array:
        c = self._with_draws(covariance, self.noise[0])
        _, second, cubic = self.slopes
        curvature = (
            contract("ikl,klj->ij", second, self._third_with_draws(third, mean))
            + contract("iklm,kl->im", cubic, c) @ c
        )
        source = _symmetrised(self._propagated(curvature, 2)) / 2
        if self.discrete:
            shift = self.mean_source(covariance)
            squared = each_index(c, second, (2, 3))
            return np.asarray(
                source
                + contract("i,j->ij", shift, shift)
                + contract("ikl,jkl->ij", squared, second) / 2
            )
        return np.asarray(
            source
            + contract("ijk,k->ij", self.noise[1], mean)
            + contract("ijkl,kl->ij", self.noise[2], c) / 2
        )

    def stationary(
        self, solve: Callable[[Array, Array, bool], Array]
    ) -> tuple[Array, Array, Array]:
        """The LNA's covariance, the shift of the mean, and the correction to the covariance."""

        def stationary(source: Array) -> Array:
            return solve(self.jacobian, source, self.discrete)

        covariance = stationary(self.covariance_source())
        mean = stationary(self.mean_source(covariance))
        third = stationary(self.third_source(covariance, mean))
        second = stationary(self.second_source(covariance, mean, third))
        return covariance, mean, second - contract("i,j->ij", mean, mean)


def linear_change(jacobian: Array, moment: Array, discrete: bool) -> Array:
    """A moment's next value, or its rate of change, under the linear part alone."""
    if discrete:
        return each_index(jacobian, moment)
    first, *others = (each_index(jacobian, moment, [axis]) for axis in range(1, moment.ndim))
    return np.asarray(sum(others, first))


def _over_short_span(jacobian: Array, source: Array) -> tuple[Array, Array]:
    """A flow as a map: the moment that the source builds up in a short time, and the propagator."""
    span = _SHORT_SPAN / np.abs(jacobian).sum(axis=2).max(axis=1)
    short = jacobian * span[:, None, None]
    total = term = (source.T * span).T
    propagator = power = np.broadcast_to(np.eye(jacobian.shape[1]), jacobian.shape)
    for k in range(1, _TAYLOR_TERMS):
        term = linear_change(short, term, discrete=False) / (k + 1)
        total = total + term
        power = short @ power / k
        propagator = propagator + power
    return total, propagator


def stationary_moment(jacobian: Array, source: Array, discrete: bool) -> Array:
    """Sum the source over all the past, doubling the span each round (Smith, 1968).

    Repeated eigenvalues do no harm.
    """
    total, propagator = (source, jacobian) if discrete else _over_short_span(jacobian, source)
    for _ in range(_MOST_DOUBLINGS):
        if not (np.abs(propagator) > _DECAYED).any():
            break
        total = total + each_index(propagator, total)
        propagator = propagator @ propagator
    return total
