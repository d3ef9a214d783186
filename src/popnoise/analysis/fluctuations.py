"""Small fluctuations about the stable equilibria of a sweep."""

import functools

import numpy as np

from ..numeric import linear
from ..numeric.grid import Array
from .equilibrium import Equilibrium
from .system import System


class Fluctuations:
    """Results run over all points, and are NaN where the equilibrium is unstable or missing.

    The linear algebra is on the free variables, each state relative to its equilibrium, so that
    states of very different sizes keep their digits.
    """

    def __init__(self, system: System, equilibrium: Equilibrium) -> None:
        self.stable, self._discrete = equilibrium.stable, system.discrete
        self.centre = np.hstack([equilibrium.states, system.driver_means])
        states = equilibrium.states[equilibrium.stable]
        a, d = system.linearise(states, np.flatnonzero(equilibrium.stable))
        scale = np.hstack([states, np.ones_like(system.driver_means[equilibrium.stable])])[
            :, system.free
        ]
        self._a = system.reduced(a) * (scale[:, None] / scale[:, :, None])
        self._d = d[:, system.free[:, None], system.free] / (scale[:, None] * scale[:, :, None])
        self._scale, self._link = (
            scale,
            None if len(system.free) == len(system.link) else system.link,
        )

    def filled(self, at_stable: Array) -> Array:
        result = np.full((len(self.stable), *at_stable.shape[1:]), np.nan)
        result[self.stable] = at_stable
        return result

    def _restored(self, relative: Array) -> Array:
        """(point, free, free, ...) as all variables in their own units."""
        scale = self._scale[:, None] * self._scale[:, :, None]
        result = relative * scale.reshape(*scale.shape, *[1] * (relative.ndim - 3))
        if self._link is not None:
            result = np.einsum(
                "ik,pkl...,jl->pij...", self._link, result, self._link, optimize=True
            )
        return self.filled(result)

    @functools.cached_property
    def _relative(self) -> Array:
        return linear.lyapunov(self._a, self._d, self._discrete)

    @functools.cached_property
    def covariance(self) -> Array:
        return self._restored(self._relative)

    def covariance_from(self, drivers: int) -> Array:
        """The part that the last few variables, the drivers, cause."""
        d = self._d.copy()
        d[:, :-drivers, :-drivers] = 0.0
        return self._restored(linear.lyapunov(self._a, d, self._discrete))

    def lagged_covariance(self, lags: Array) -> Array:
        return self._restored(
            linear.lagged_covariance(self._a, self._relative, lags, self._discrete)
        )

    def spectrum(self, frequencies: Array) -> Array:
        density = linear.spectral_density(self._a, self._d, frequencies, self._discrete)
        return np.array(np.einsum("piif->pif", self._restored(density)))


def cv2(mean: Array, covariance: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(linear.variances(covariance) / mean**2)
