"""The maximum of a likelihood that particle filters can only estimate, and its intervals.

Differential evolution finds the region of the maximum. Particles are then added until the noise is
small, a population of tempered chains covers the region, and surfaces are fitted to all that they met.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import optimize

from ..errors import PopnoiseError
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array, Grid
from ..runtime.filtering import Filtering
from ..runtime.threads import progress
from . import surfaces
from .particles import with_particles
from .profiles import critical_drop
from .transformation import FAR, Transformation

_FEWEST, _MOST_PARTICLES = 512, 16_384
_ROUGH, _SETTLED = 2.0, 0.5  # standard deviations of one filter, in the search and on the surfaces
_TEMPERATURE, _GENERATIONS, _WORST = 2.0, 70, 1e12


def values_at(model: Model, points: Array) -> Values:
    """For rows of parameters, unchecked: a filter finds no likelihood where they make no sense."""
    values = Values(
        Grid({"point": np.arange(len(points))}),
        dict(zip(model.parameters, points.T, strict=True)),
        {},
    )
    values.initial.update(zip(model.states, values.of(model.initial.values()), strict=True))
    return values


class ParticleSearch:
    """`planned` gives the filters at some parameters, since the step may depend on those."""

    def __init__(
        self,
        model: Model,
        start: Array,
        free: Mapping[str, tuple[float, float]],
        planned: Callable[[Array], Filtering],
        threads: int,
        client: Any,
    ) -> None:
        self.model, self.planned, self.threads, self.client = model, planned, threads, client
        places, (low, high) = (
            np.array([[*model.parameters].index(x) for x in free]),
            np.array([*free.values()]).T,
        )
        sizes = np.where(start[places] != 0, np.abs(start[places]), 1.0)
        self.transformation, self.size = Transformation(start, places, low, high, sizes), len(free)
        self.filtering = with_particles(planned(start), _FEWEST)
        self.random, self.streams, self.noise = (
            np.random.default_rng(self.filtering.work.seed),
            0,
            0.0,
        )

    def inputs(self, u: Array) -> Array:
        values = values_at(self.model, points := self.transformation.points(u))
        starts = np.stack(list(values.initial.values()), axis=1)
        if self.filtering.work.method in ("exact", "tau_leap"):  # counts start whole
            counted = getattr(self.model.dynamics, "counted", [])
            starts[:, counted] = np.round(starts[:, counted])
        return np.hstack([starts, points])

    def scored(self, u: Array) -> Array:
        """Each row on random numbers of its own."""
        numbers, self.streams = range(self.streams, self.streams + len(u)), self.streams + len(u)
        tables = self.filtering.each(self.inputs(u), numbers, False, self.threads, self.client)
        return np.nan_to_num([x[..., 0].sum() for x in tables], nan=-_WORST, neginf=-_WORST).clip(
            min=-_WORST
        )

    def _settle(self, u: Array, wanted: float) -> bool:
        """Add particles until one filter's standard deviation there is below `wanted`."""
        before = self.filtering.particles
        while particles := self.filtering.particles:
            self.noise = float(self.scored(np.tile(u, (16, 1))).std(ddof=1))
            if self.noise <= wanted or particles >= _MOST_PARTICLES:
                break
            factor = min(max(1.2 * (self.noise / wanted) ** 2, 2), 8)
            self.filtering = with_particles(
                self.filtering, min(int(particles * factor), _MOST_PARTICLES)
            )
        return self.filtering.particles > before

    def _evolved(self, population: Array, report: Callable[[float], None]) -> tuple[Array, Array]:
        """The population and its values, the best first. Its box follows it."""
        box = np.stack([population.min(axis=0) - 2, population.max(axis=0) + 2], axis=1)
        result = optimize.differential_evolution(
            lambda u: -self.scored(u.T),
            np.where(self.transformation.folded[:, None], np.maximum(box, 0), box),
            strategy="randtobest1bin",
            maxiter=30 + 15 * self.size,
            tol=0,
            atol=1.0 + self.noise,
            recombination=0.9,
            seed=self.random,
            callback=lambda *_, **__: report(0),
            polish=False,
            init=population,
            updating="deferred",
            vectorized=True,
        )
        values = self.scored(result.population)  # afresh, since survivors have been lucky
        order = np.argsort(-values)
        return result.population[order], values[order]

    def _covered(self, u: Array, report: Callable[[float], None]) -> tuple[Array, Array]:
        """Every point that differential-evolution Metropolis chains propose, with its value."""
        values, met, count, centre = self.scored(u), [], len(u), u[0]

        def pull(x: Array) -> Array:  # or the chains would all wander off on an endless plateau
            return np.asarray(-np.log1p((x - centre) ** 2).sum(axis=1))

        for generation in range(_GENERATIONS):
            first, second = (u[self.random.permutation(count)] for _ in range(2))
            reach = (
                self.random.choice([0.4, 1.0, 1.0, 2.0], (count, 1)) * 1.7 / math.sqrt(self.size)
            )
            proposed = (
                u
                + reach * (first - second)
                + 1e-3 * u.std(axis=0) * self.random.normal(size=u.shape)
            )
            proposed = self.transformation.unfolded(proposed).clip(-1.5 * FAR, 1.5 * FAR)
            met.append((proposed, scores := self.scored(proposed)))
            gain = (scores - values) / _TEMPERATURE + pull(proposed) - pull(u)
            taken = gain > np.log(self.random.random(count))
            u, values = np.where(taken[:, None], proposed, u), np.where(taken, scores, values)
            report(generation + 1)
        u, values = (np.concatenate(x) for x in zip(*met, strict=True))
        kept = values > np.quantile(values, 0.95) - 14
        return u[kept], values[kept]

    def _profile(self, entry: int) -> list[surfaces.Peak]:
        """A quadratic's value stands only where filters at its peak bear it out."""
        peaks, repeats = surfaces.profile(*self.cloud, entry), 4 if self.filtering.particles else 1
        pairs = np.array([(x.u, surfaces.best_near(*self.cloud, entry, x.u[entry])) for x in peaks])
        scores = self.scored(pairs.reshape(-1, self.size).repeat(repeats, axis=0))
        error, checked = self.noise / math.sqrt(repeats), []
        for peak, pair, means in zip(
            peaks, pairs, scores.reshape(-1, 2, repeats).mean(axis=2), strict=True
        ):
            found = surfaces.Peak(pair[means.argmax()], float(means.max()), error)
            checked.append(peak if abs(found.value - peak.value) < 2.5 * error else found)
        return checked

    def run(self, starts: int) -> None:
        """Sets `best`, and `cloud` with the points around it."""
        count, change = max(24, starts + 6 * self.size), self.transformation
        spreads = np.resize([0.15, 0.5, 1.0], count)[:, None] * (np.arange(count) > 0)[:, None]
        population = change.unfolded(
            change.start + spreads * self.random.normal(size=(count, self.size))
        )
        with progress(_GENERATIONS, "fitting") as report:
            for _ in range(3):
                population, values = self._evolved(population, report)
                self.filtering = with_particles(
                    self.planned(change.points(population[:1])[0]), self.filtering.particles
                )
                if values[0] <= -_WORST:
                    self.best = change.start
                    raise NoLikelihood
                if (
                    not self._settle(population[0], _ROUGH)
                    and values[0] - np.median(values) < 3 + 2 * self.noise
                ):
                    break
            self._settle(np.median(population[: count // 2], axis=0), _SETTLED)
            self.cloud = self._covered(
                np.resize(population[: count // 2], (count + 2 * self.size, self.size)), report
            )
        u, values = self.cloud
        self.profiles = [self._profile(k) for k in range(self.size)]
        tops = [max(peaks, key=lambda peak: peak.value).u for peaks in self.profiles]
        candidates = change.unfolded(
            np.array([surfaces.maximum(u, values).u, *tops, u[values.argmax()]])
        )
        repeats = 24 if self.filtering.particles else 1
        means = self.scored(candidates.repeat(repeats, axis=0)).reshape(-1, repeats).mean(axis=1)
        means[0] += 2 * self.noise / math.sqrt(repeats)  # it rests on the most points
        self.best = candidates[means.argmax()]
        if not self.filtering.particles:
            polished = optimize.minimize(
                lambda x: -self.scored(x[None])[0], self.best, method="Nelder-Mead"
            )
            self.best = change.unfolded(polished.x)

    def interval(self, entry: int, counts: int) -> tuple[tuple[float, float], bool]:
        """Where the profile falls by its critical drop, plus its own error; and whether an end is open."""
        change, peaks = self.transformation, self.profiles[entry]
        places, values, errors = np.array([(x.u[entry], x.value, x.error) for x in peaks]).T
        above = values - (values.max() - critical_drop(counts, self.size) - 1.5 * np.median(errors))
        first, last = np.flatnonzero(above >= 0)[[0, -1]]
        ends, is_open = [], False
        for inner, outer, limit in (
            (first, first - 1, 0.0 if change.folded[entry] else -np.inf),
            (last, last + 1, np.inf),
        ):
            if 0 <= outer < len(places):
                share = above[inner] / (above[inner] - above[outer])
                limit = places[inner] + share * (places[outer] - places[inner])
            is_open |= math.isinf(limit)
            ends.append(self.value(entry, limit))
        low, *_, high = sorted([*ends, self.value(entry, self.best[entry])])
        return (low, high), is_open

    def value(self, entry: int, u: float) -> float:
        change = self.transformation
        if math.isinf(u):
            return float(
                change.high[entry] if (u > 0) != change.from_above[entry] else change.low[entry]
            )
        return float(change.values(np.full(self.size, u))[entry])


class NoLikelihood(PopnoiseError):
    """No values that were tried can give the counts."""
