"""One model fitted to observations."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import PopnoiseError
from ..messages import keyword
from ..numeric.grid import Array
from ..stages import stage
from . import profiles, search
from .likelihood import Likelihood
from .transformation import Transformation

# A share of the spread of the counts; one source of noise alone would tie species exactly.
_LEAST_ERROR = 1e-5


@dataclass(frozen=True)
class Setting:
    """What is fitted. Errors that are None are estimated, and with `relative` the levels too."""

    values: Mapping[str, float]
    free: Mapping[str, tuple[float, float]]
    errors: Mapping[str, float | None]
    relative: bool


def corrected_aic(log_likelihood: float, unknowns: int, counts: int) -> float:
    aic = 2 * unknowns - 2 * log_likelihood
    return aic + 2 * unknowns * (unknowns + 1) / (counts - unknowns - 1)


class Estimation:
    """The search for the maximum happens on creation; that for intervals on request."""

    def __init__(
        self, likelihood: Likelihood, setting: Setting, starts: int, hints: Iterable[Array] = ()
    ) -> None:
        self.likelihood, self.setting, data = likelihood, setting, likelihood.data
        self.transformation, scattered = _transformation(likelihood, setting)
        self.unknowns = len(self.transformation.free) + data.extra_levels
        if data.size < self.unknowns + 4:
            raise PopnoiseError(
                f"{data.size} counts are too few to fit {self.unknowns} unknowns; give at least "
                f"{self.unknowns + 4}, or free fewer parameters"
            )
        self.drop = profiles.critical_drop(data.size, self.unknowns)
        begun = [
            *map(self.transformation.coordinates, hints),
            *search.starts(self.log_likelihood_of, self.transformation, starts, scattered),
        ]
        with stage("searching for the maximum"):
            maxima = [search.maximise(self.log_likelihood_of, u, tolerance=0.003) for u in begun]
        maxima = [maximum for maximum in maxima if maximum.value > -math.inf]
        self._fast_allowed = likelihood.too_fast(self.transformation.point)
        maxima = [maximum for maximum in maxima if self._admits(maximum)] or maxima
        self.maxima = search.refined_maxima(
            self.log_likelihood_of, self.transformation, maxima, self.drop
        )
        if not self.maxima:
            raise PopnoiseError(
                "the counts have no likelihood at any values tried: the model needs a stable positive "
                "equilibrium, and noise or observation error that reaches each species; start from such "
                "values with " + keyword("parameters") + ", which analyze can check"
            )
        self._permute_poles()

    def _permute_poles(self) -> None:
        """Real poles can trade places unseen, so a parameter that is one is tried as each other one."""
        point, (system, equilibrium) = self.points[0], self.likelihood.linearised(self.points[0])
        slopes = system.jacobian(equilibrium.states, equilibrium.points)[0]
        modes = np.linalg.eigvals(slopes)
        poles = np.abs(modes[modes.imag == 0])
        for entry, place in enumerate(self.transformation.free[: len(self.setting.free)]):
            same = np.isclose(poles, point[place], rtol=1e-6, atol=0)
            for pole in poles[~same] if same.any() else ():
                u = self.transformation.coordinates(
                    np.where(np.arange(len(point)) == place, pole, point)
                )
                held = search.maximise_with_fixed(
                    self.log_likelihood_of, entry, u[None], np.eye(len(u)) / 100
                )
                self.consider(self.transformation.points(held.u[None])[0])

    def log_likelihood_of(self, u: Array) -> Array:
        return self.likelihood(self.transformation.points(u))

    def _admits(self, maximum: search.Maximum) -> bool:
        """Cycles too fast for the counts fit as aliases of slow ones, unless the model starts so."""
        point = self.transformation.points(maximum.u[None])[0]
        return self._fast_allowed or not self.likelihood.too_fast(point)

    def consider(self, point: Array) -> bool:
        """Maximise from one more start. Returns whether that led higher."""
        maximum, before = (
            search.maximise(self.log_likelihood_of, self.transformation.coordinates(point)),
            self.log_likelihood,
        )
        if maximum.value > before - self.drop - 3 and self._admits(maximum):
            maxima = [*self.maxima, search.refined(self.log_likelihood_of, maximum)]
            self.maxima = search.distinct(
                self.log_likelihood_of, self.transformation, maxima, self.drop
            )
        return self.log_likelihood > before + 0.01

    def adopt(self, other: "Estimation") -> None:
        """Maximise from the best point of a fit of the same model, if it lies higher."""
        if other.log_likelihood > self.log_likelihood + 0.01:
            self.consider(other.points[0])

    @property
    def log_likelihood(self) -> float:
        return self.maxima[0].value

    @property
    def aic(self) -> float:
        return 2 * self.unknowns - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        return corrected_aic(self.log_likelihood, self.unknowns, self.likelihood.data.size)

    @property
    def points(self) -> Array:
        """One for each maximum, the best first."""
        return self.transformation.points(np.array([maximum.u for maximum in self.maxima]))

    def estimates(self, maximum: int = 0) -> dict[str, float]:
        values = self.transformation.values(self.maxima[maximum].u)
        return dict(zip(self.setting.free, map(float, values), strict=False))

    @functools.cached_property
    @stage("profiling the likelihood")
    def profiled(self) -> tuple[dict[str, tuple[float, float]], list[str]]:
        """The intervals, and the parameters on a flat ridge. A higher point met on the way is adopted."""
        names = list(self.setting.free)
        for _ in range(4):
            ends, flat, best = profiles.intervals(
                self.log_likelihood_of, self.transformation, self.maxima, len(names), self.drop
            )
            higher = best.value > self.log_likelihood + 0.02
            if not (higher and self.consider(self.transformation.points(best.u[None])[0])):
                break
        pairs = zip(ends, self.estimates().values(), strict=True)
        held = [(min(float(low), value), max(float(high), value)) for (low, high), value in pairs]
        return dict(zip(names, held, strict=True)), [names[k] for k in flat]


def _transformation(likelihood: Likelihood, setting: Setting) -> tuple[Transformation, Array]:
    """With how far each entry is scattered to make starts."""
    data, count = likelihood.data, len(setting.values)
    means = np.abs(np.nanmean(data.counts, axis=0))
    spreads = np.nanstd(likelihood.transformed, axis=0) / (1 if likelihood.logarithmic else means)
    levels = np.exp(np.nanmean(likelihood.transformed, axis=0)) if likelihood.logarithmic else means
    point = np.array([*setting.values.values(), *spreads / 4, *levels * setting.relative])
    entries = [
        (list(setting.values).index(name), *bounds, abs(setting.values[name]) or 1.0, 1.0)
        for name, bounds in setting.free.items()
    ]
    for k, name in enumerate(data.names):
        if (error := setting.errors[name]) is None:
            entries.append((count + k, _LEAST_ERROR * spreads[k], math.inf, spreads[k], 0.5))
        else:
            point[count + k] = error
    for k, level in enumerate(levels if setting.relative else ()):
        entries.append((count + len(levels) + k, 1e-6 * level, math.inf, level, 0.0))
    free, low, high, sizes, scattered = np.array(entries).reshape(-1, 5).T
    return Transformation(point, free.astype(int), low, high, sizes), scattered
