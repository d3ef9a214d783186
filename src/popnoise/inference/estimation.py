"""One model fitted to observations."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import PopnoiseError
from ..numeric.grid import Array
from . import profiles, search
from .likelihood import Likelihood
from .space import Space

# A share of the spread of the counts; one source of noise alone would tie species exactly.
_LEAST_ERROR = 1e-5


@dataclass(frozen=True)
class Setting:
    """What is fitted. Errors that are None are estimated, and with `relative` the levels too."""

    values: Mapping[str, float]
    free: Mapping[str, tuple[float, float]]
    errors: Mapping[str, float | None]
    relative: bool


class Estimation:
    """The search for the maximum happens on creation; that for intervals on request."""

    def __init__(
        self, likelihood: Likelihood, setting: Setting, starts: int, hints: Iterable[Array] = ()
    ) -> None:
        self.likelihood, self.setting, data = likelihood, setting, likelihood.data
        self.space, scattered = _space(likelihood, setting)
        self.unknowns = len(self.space.free)
        if data.size < self.unknowns + 4:
            raise PopnoiseError(
                f"{data.size} counts are too few to fit {self.unknowns} unknowns; give at least "
                f"{self.unknowns + 4}, or free fewer parameters"
            )
        self.depth = profiles.depth_of(data.size, self.unknowns)
        begun = [
            *map(self.space.coordinates, hints),
            *search.starts(self.surface, self.space, starts, scattered),
        ]
        peaks = [search.climb(self.surface, u, tolerance=0.003) for u in begun]
        peaks = [peak for peak in peaks if peak.height > -math.inf]
        self._fast_allowed = likelihood.too_fast(self.space.point)
        peaks = [peak for peak in peaks if self._admits(peak)] or peaks
        self.peaks = search.maxima(self.surface, self.space, peaks, self.depth)
        if not self.peaks:
            raise PopnoiseError(
                "the counts have no likelihood at any values tried: the model needs a stable positive "
                "equilibrium, and noise or observation error that reaches each species; start from such "
                "values with parameters= (--set), which analyze can check"
            )
        self._trade_poles()

    def _trade_poles(self) -> None:
        """Real poles can trade places unseen, so a parameter that is one is tried as each other one."""
        point, (system, equilibrium) = self.points[0], self.likelihood.linearised(self.points[0])
        slopes = system.reduced(system.linearise(equilibrium.states, np.zeros(1, int))[0])[0]
        modes = np.linalg.eigvals(slopes)
        poles = np.abs(modes[modes.imag == 0])
        for entry, place in enumerate(self.space.free[: len(self.setting.free)]):
            same = np.isclose(poles, point[place], rtol=1e-6, atol=0)
            for pole in poles[~same] if same.any() else ():
                u = self.space.coordinates(np.where(np.arange(len(point)) == place, pole, point))
                held = search.climb_holding(self.surface, entry, u[None], np.eye(len(u)) / 100)
                self.consider(self.space.points(held.u[None])[0])

    def surface(self, u: Array) -> Array:
        return self.likelihood(self.space.points(u))

    def _admits(self, peak: search.Peak) -> bool:
        """Cycles too fast for the counts fit as aliases of slow ones, unless the model starts so."""
        point = self.space.points(peak.u[None])[0]
        return self._fast_allowed or not self.likelihood.too_fast(point)

    def consider(self, point: Array) -> bool:
        """Climb from one more start. Returns whether that led higher."""
        peak, before = (
            search.climb(self.surface, self.space.coordinates(point)),
            self.log_likelihood,
        )
        if peak.height > before - self.depth - 3 and self._admits(peak):
            peaks = [*self.peaks, search.polished(self.surface, peak)]
            self.peaks = search.distinct(self.surface, self.space, peaks, self.depth)
        return self.log_likelihood > before + 0.01

    def take_up(self, other: "Estimation") -> None:
        """Climb from the best point of a fit of the same model, if it lies higher."""
        if other.log_likelihood > self.log_likelihood + 0.01:
            self.consider(other.points[0])

    @property
    def log_likelihood(self) -> float:
        return self.peaks[0].height

    @property
    def aic(self) -> float:
        return 2 * self.unknowns - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        k = self.unknowns
        return self.aic + 2 * k * (k + 1) / (self.likelihood.data.size - k - 1)

    @property
    def points(self) -> Array:
        """One for each peak, the best first."""
        return self.space.points(np.array([peak.u for peak in self.peaks]))

    def estimates(self, peak: int = 0) -> dict[str, float]:
        values = self.space.values(self.peaks[peak].u)
        return dict(zip(self.setting.free, map(float, values), strict=False))

    @functools.cached_property
    def profiled(self) -> tuple[dict[str, tuple[float, float]], list[str]]:
        """The intervals, and the parameters on a flat ridge. A higher point met on the way is taken up."""
        names = list(self.setting.free)
        for _ in range(4):
            ends, flat, best = profiles.intervals(
                self.surface, self.space, self.peaks, len(names), self.depth
            )
            higher = best.height > self.log_likelihood + 0.02
            if not (higher and self.consider(self.space.points(best.u[None])[0])):
                break
        pairs = zip(ends, self.estimates().values(), strict=True)
        held = [(min(float(low), value), max(float(high), value)) for (low, high), value in pairs]
        return dict(zip(names, held, strict=True)), [names[k] for k in flat]


def _space(likelihood: Likelihood, setting: Setting) -> tuple[Space, Array]:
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
    return Space(point, free.astype(int), low, high, sizes), scattered
