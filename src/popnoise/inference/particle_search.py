"""The maximum of a likelihood that particle filters can only estimate, and its intervals.

Differential evolution finds the region of the maximum, or from a good start CMA-ES climbs to it.
Particles are then added until the noise is small, a population of tempered chains covers the region,
and surfaces are fitted to all that they met.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
from cmaes import CMA
from scipy import optimize

from ..errors import PopnoiseError
from ..numeric.grid import Array
from ..runtime.threads import progress
from . import surfaces
from .particle_likelihood import WORST, ParticleLikelihood
from .particles import trouble
from .profiles import critical_drop
from .transformation import FAR, Transformation

# A standard deviation of one filter, and the most particles that are spent on reaching it.
_ROUGH, _SETTLED = (2.0, 16_384), ((0.5, 2048), (1.0, 16_384))
WHILE_CLIMBING = 1.2, 4096
_TEMPERATURE, _GENERATIONS, _MOST_CLIMBS, _RESHAPINGS = 2.0, 70, 150, 5


class ParticleSearch:
    """`explore` or `climb` finds the region of the maximum, and `survey` then maps it.

    `best` is the highest place so far, in the coordinates of `transformation`.
    """

    def __init__(
        self,
        likelihood: ParticleLikelihood,
        start: Array,
        free: Mapping[str, tuple[float, float]],
        sizes: Array | None = None,
    ) -> None:
        self.likelihood, self.names, self.size = likelihood, list(free), len(free)
        places = np.array([[*likelihood.model.parameters].index(x) for x in free])
        sizes = np.where(start != 0, np.abs(start), 1.0) if sizes is None else sizes
        low, high = np.array([*free.values()]).T
        self.transformation = Transformation(start, places, low, high, sizes[places])
        self.best, self.random = (
            self.transformation.start,
            np.random.default_rng(likelihood.options.seed),
        )

    @property
    def noise(self) -> float:
        return self.likelihood.noise

    @property
    def is_noisy(self) -> bool:
        return bool(self.likelihood.filtering.particles)

    def point(self, u: Array) -> Array:
        return np.asarray(self.transformation.points(u[None])[0])

    def scored(self, u: Array) -> Array:
        return self.likelihood(self.transformation.points(u))

    def _refuse(self) -> None:
        own, point = self.likelihood, self.transformation.point
        filtering, result = own.scored_afresh(point)
        reasons = trouble(own.model, own.counts, filtering, result.columns[0])
        raise PopnoiseError(
            "; ".join(["the counts have no likelihood at any values tried", *reasons])
        )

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

    def _covered(
        self, u: Array, generations: int, report: Callable[[float], None]
    ) -> tuple[Array, Array]:
        """Every point that differential-evolution Metropolis chains propose, with its value."""
        values, met, count, centre = self.scored(u), [], len(u), u[0]

        def pull(x: Array) -> Array:  # or the chains would all wander off on an endless plateau
            return np.asarray(-np.log1p((x - centre) ** 2).sum(axis=1))

        for generation in range(generations):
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
        peaks, repeats = surfaces.profile(*self.cloud, entry), 4 if self.is_noisy else 1
        pairs = np.array([(x.u, surfaces.best_near(*self.cloud, entry, x.u[entry])) for x in peaks])
        scores = self.scored(pairs.reshape(-1, self.size).repeat(repeats, axis=0))
        scores = scores.reshape(-1, 2, repeats)
        spread = (
            np.median(scores.std(axis=2)) * 1.3 if self.is_noisy else 0.0
        )  # of one filter, nearly
        for k, (peak, pair, means) in enumerate(
            zip(peaks, pairs, scores.mean(axis=2), strict=True)
        ):
            if abs(means.max() - peak.value) >= 3 * spread / math.sqrt(repeats):
                again = self.scored(np.tile(u := pair[means.argmax()], (repeats**2, 1)))
                peaks[k] = surfaces.Peak(u, float(again.mean()), float(spread / repeats))
        return peaks

    def explore(self, starts: int, hint: Array | None = None) -> None:
        """From a population around the start, a third of it around the point `hint`."""
        count, change = max(24, starts + 6 * self.size), self.transformation
        spreads = np.resize([0.15, 0.5, 1.0], count)[:, None] * (np.arange(count) > 0)[:, None]
        centres = np.tile(change.start, (count, 1))
        if hint is not None:
            centres[3::3] = change.coordinates(hint)
        population = change.unfolded(centres + spreads * self.random.normal(size=centres.shape))
        with progress(_GENERATIONS, "searching") as report:
            for _ in range(3):
                population, values = self._evolved(population, report)
                if values[0] <= WORST:
                    self._refuse()
                self.likelihood.plan_for(best := self.point(population[0]))
                added = self.likelihood.settle(best, *_ROUGH)
                if not added and values[0] - np.median(values) < 3 + 2 * self.noise:
                    break
        self.best = np.median(population[: count // 2], axis=0)
        self.chains = np.resize(population[: count // 2], (count + 2 * self.size, self.size))
        for aim in _SETTLED:
            self.likelihood.settle(self.point(self.best), *aim)

    def climb(self, spread: float) -> None:
        """Until the values of a generation differ little more than those of a confidence region."""
        change, seed, count = self.transformation, int(self.random.integers(2**31)), 3 * self.size
        strategy = CMA(self.best.copy(), spread, seed=seed, population_size=count)
        means, flat, settled = [], 0, False
        with progress(_MOST_CLIMBS, "searching") as report:
            for generation in range(_MOST_CLIMBS):
                u = np.array([strategy.ask() for _ in range(count)])
                values = self.scored(u.clip(-FAR, FAR)) - (np.maximum(np.abs(u) - FAR, 0) ** 2).sum(
                    axis=1
                )
                strategy.tell(list(zip(u, -values, strict=True)))
                means.append(strategy.mean.copy())
                report(generation + 1)
                low, high = np.quantile(values, [0.25, 0.75])
                flat += low > WORST and high - low < 1.35 * math.hypot(
                    self.noise or 1, 0.4 * self.size**0.5
                )
                if not settled and (flat or generation == _MOST_CLIMBS // 3):
                    self.likelihood.settle(self.point(strategy.mean), *WHILE_CLIMBING)
                    settled = True
                if flat > 2 * self.size // 3:
                    break
        if values.max() <= WORST:
            self._refuse()
        self.best = change.unfolded(np.mean(means[-4:], axis=0).clip(-FAR, FAR))
        self.likelihood.settle(self.point(self.best), *WHILE_CLIMBING, fewer=True)
        self.chains = (
            np.array([strategy.ask() - strategy.mean for _ in range(10 * self.size)]) + self.best
        )

    def spread_chains(self) -> None:
        """A climb ends in too narrow a cloud. Rounds of quadratics find how wide the likelihood is."""
        change, count = self.transformation, (self.size + 1) * (self.size + 2)
        u, values = self.chains, self.scored(self.chains)
        for _ in range(_RESHAPINGS):
            steps = surfaces.reshaped(u[-2 * count :], values[-2 * count :], 1.5)
            new = self.best + self.random.normal(size=(count, self.size)) @ steps.T
            new = change.unfolded(new.clip(-FAR, FAR))
            scores = self.scored(new)
            u, values = (
                np.vstack([u, new]),
                np.append(values, np.maximum(scores, values.max() - 30)),
            )
        self.chains = np.vstack([self.best, new[np.argsort(-scores)[: 4 * self.size]]])

    def survey(self, profiled: int, generations: int = _GENERATIONS) -> None:
        """Sets `best`, and the `profiles` of so many leading entries."""
        with progress(generations, "profiling") as report:
            u, values = self.cloud = self._covered(self.chains, generations, report)
        change, self.profiles = self.transformation, [self._profile(k) for k in range(profiled)]
        tops = [max(peaks, key=lambda peak: peak.value).u for peaks in self.profiles]
        candidates = change.unfolded(
            np.array([surfaces.maximum(u, values).u, *tops, u[values.argmax()], self.best])
        )
        repeats = 24 if self.is_noisy else 1
        means = self.scored(candidates.repeat(repeats, axis=0)).reshape(-1, repeats).mean(axis=1)
        top = means.max()
        means[0] += 2 * self.noise / math.sqrt(repeats)  # it rests on the most points
        self.best = candidates[means.argmax()]
        if not self.is_noisy:
            polished = optimize.minimize(
                lambda x: -self.scored(x[None])[0], self.best, method="Nelder-Mead"
            )
            self.best, top = change.unfolded(polished.x), -polished.fun
        # The peak of a quadratic through noise is too high, and would make the intervals too short.
        self.profiles = [
            [x._replace(value=min(x.value, top)) for x in own] for own in self.profiles
        ]

    def interval(self, entry: int) -> tuple[tuple[float, float], bool]:
        """Where the profile falls by its critical drop, plus its own error; and whether an end is open."""
        change, peaks = self.transformation, self.profiles[entry]
        places, values, errors = np.array([(x.u[entry], x.value, x.error) for x in peaks]).T
        above = values - (
            values.max()
            - critical_drop(self.likelihood.counts.size, self.size)
            - 1.5 * np.median(errors)
        )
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
