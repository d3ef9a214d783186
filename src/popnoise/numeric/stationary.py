"""Small fluctuations about the stable equilibria of a sweep."""

import functools

import numpy as np

from . import linear
from .grid import Array
from .steady import Steady, System


class Fluctuations:
    """Results run over all points, and are NaN where the equilibrium is unstable or missing.

    The linear algebra is on the free variables, each state relative to its equilibrium, so that
    states of very different sizes keep their digits.
    """

    def __init__(self, system: System, steady: Steady) -> None:
        self._stable, self._discrete = steady.stable, system.discrete
        self.centre = np.hstack([steady.states, system.driver_means])
        states = steady.states[steady.stable]
        a, d = system.linearise(states, np.flatnonzero(steady.stable))
        scale = np.hstack([states, np.ones_like(system.driver_means[steady.stable])])[
            :, system.free
        ]
        self._a = system.reduced(a) * (scale[:, None] / scale[:, :, None])
        self._d = d[:, system.free[:, None], system.free] / (scale[:, None] * scale[:, :, None])
        self._scale, self._link = (
            scale,
            None if len(system.free) == len(system.link) else system.link,
        )

    def filled(self, at_stable: Array) -> Array:
        result = np.full((len(self._stable), *at_stable.shape[1:]), np.nan)
        result[self._stable] = at_stable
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
