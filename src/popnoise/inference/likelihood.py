"""The likelihood of observations under a model, for many points at once."""

import math
from contextlib import suppress

import numpy as np
import sympy as sp

from ..analysis.equilibrium import Equilibrium, default_equilibrium
from ..analysis.system import System
from ..codegen.compiler import source_of
from ..errors import PopnoiseError, warn
from ..model.model import Model
from ..model.values import Values, resolve
from ..numeric.grid import Array
from ..runtime.interface import kalman_filter_in
from ..runtime.modules import import_source
from ..statistics.observations import Observations
from ..symbolic.structure.process import process_of

_NO_FORECASTS = np.empty((0, 0, 0))


def is_linear(model: Model) -> bool:
    """Whether the linearisation is the model itself."""
    process = process_of(model)
    moving = {*process.variables, *map(sp.Symbol, model.environment)}
    return not (process.jacobian.free_symbols | process.diffusion.free_symbols) & moving


def _distinct_gaps(data: Observations, discrete: bool) -> tuple[Array, Array]:
    """Gaps in rising order, and the number of each row's; -1 where a run starts."""
    starts = np.isnan(data.gaps)
    gaps = data.gaps[~starts]
    if discrete:
        if (odd := gaps[np.abs(gaps - np.round(gaps)) > 1e-6 * gaps]).size:
            raise PopnoiseError(
                f"two counts lie {odd[0]:g} apart, but this model moves in whole steps; number the "
                "generations in the time column"
            )
        if (gaps := np.round(gaps)).min() > 1:
            warn(
                f"counts lie {gaps.min():g} or more apart, and each unit of time is taken for one step "
                "of the model; if that is not meant, number the generations in the time column"
            )
    # Even steps differ in their last digits.
    _, first, numbers = np.unique(np.round(np.log(gaps), 9), return_index=True, return_inverse=True)
    gap_of = np.full(len(starts), -1)
    gap_of[~starts] = numbers
    return gaps[first], gap_of


class Likelihood:
    """A point is the model's parameters, then each species' observation error, then its level.

    A level is the count that stands for the equilibrium; 0 means the equilibrium itself. Among
    several equilibria, the stable one nearest the counts is followed.
    """

    def __init__(
        self, model: Model, values: Values, data: Observations, scale: str, relative: bool
    ) -> None:
        system = System(model, values)
        self.model, self.data, self.scale = model, data, scale
        self.logarithmic = scale == "log"
        self.transformed = np.ascontiguousarray(
            np.log(data.counts) if self.logarithmic else data.counts
        )
        self._observed = np.array([model.states.index(name) for name in data.names])
        start = system.initial.copy()
        if not relative:
            start[0, self._observed] = np.nanmean(data.counts, axis=0)
        self._guess = np.where(start[0] > 0, start[0], 1.0)
        with suppress(PopnoiseError):  # other values of the parameters may have one
            states = default_equilibrium(System(model, values, near=start)).states[0]
            self._guess = np.where(states > 0, states, self._guess)
        self._gaps = _distinct_gaps(data, system.discrete)
        self._counted = np.isfinite(data.counts).sum(axis=0)
        # With the slope of the transformation, the density is that of the counts on either scale.
        slopes = np.nansum(self.transformed) if self.logarithmic else 0.0
        self._constant = -data.size * math.log(2 * math.pi) / 2 - slopes - data.log_factors
        self._filter = kalman_filter_in(import_source(source_of(model, "kalman_filter")))

    def _run(self, points: Array, forecasts: Array = _NO_FORECASTS) -> Array:
        results = np.ones((len(points), 1 + len(self._guess)))
        self._filter(
            points,
            self._guess,
            self._observed,
            self.logarithmic,
            *self._gaps,
            self.transformed,
            forecasts,
            results,
        )
        return results

    def __call__(self, points: Array) -> Array:
        """The log likelihoods; -inf where there is no stable positive equilibrium."""
        results = self._run(points)
        slopes = 0.0 if self.logarithmic else np.log(self._levels(points, results)) @ self._counted
        return np.asarray(results[:, 0] + (self._constant - slopes))

    def _levels(self, points: Array, results: Array) -> Array:
        given = points[:, -len(self._observed) :]
        return np.where(given, given, results[:, 1 + self._observed])

    def linearised(self, point: Array) -> tuple[System, Equilibrium]:
        """The model at a point, and the equilibrium that the filter uses there."""
        system = System(
            self.model, resolve(self.model, dict(zip(self.model.parameters, point, strict=False)))
        )
        results = self._run(point[None])
        modes = system.eigenvalues(results[:, 1:], np.zeros(1, int))
        return system, Equilibrium(
            results[:, 1:], np.zeros(1, int), modes, results[:, 0] > -math.inf
        )

    def too_fast(self, point: Array) -> bool:
        """Whether the model oscillates within two steps of the counts, which slower cycles then mimic."""
        system, equilibrium = self.linearised(point)
        return not system.discrete and equilibrium.eigenvalues.imag.max() * self.data.step > math.pi

    def forecasts(self, point: Array) -> tuple[Array, Array, Array]:
        """The levels, and the mean and variance of each count's deviation given those before it."""
        forecasts = np.full((*self.transformed.shape, 2), np.nan)
        levels = self._levels(point[None], self._run(point[None], forecasts))
        return levels[0], forecasts[..., 0], forecasts[..., 1]
