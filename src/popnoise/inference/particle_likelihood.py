"""A model's likelihood as particle filters estimate it, for many points at once."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.model import Model
from ..model.values import Values, resolve
from ..numeric.grid import Array, Grid
from ..runtime.filtering import Filtering
from ..simulation.methods import METHODS, chosen_method
from .particles import Counts, Filtered, filtered, filtering_of, with_particles

WORST = -1e12  # stands for a log likelihood of minus infinity
_FEWEST = 512
_FINAL_REPLICATES = 16


@dataclass(frozen=True)
class FilterOptions:
    seed: int
    threads: int
    client: Any = None
    method: str | None = None
    dt: float | None = None


class ParticleLikelihood:
    """A point has all the model's parameters. Each filter gets random numbers of its own.

    `times` are those of the counts on the model's clock.
    """

    def __init__(
        self, model: Model, counts: Counts, times: Array, point: Array, options: FilterOptions
    ) -> None:
        self.model, self.counts, self.times, self.options = model, counts, times, options
        self.streams, self.noise = 0, 0.0
        self.filtering = with_particles(self._planned(point), _FEWEST)

    def _with_whole_counts(self, values: Values) -> Values:
        """An estimate need not give whole numbers of individuals to start with."""
        if METHODS[chosen_method(self.model, self.options.method)].integer_counts:
            for name in (self.model.states[k] for k in self.model.dynamics.counted):
                values.initial[name] = np.round(values.initial[name])
        return values

    def values_at(self, point: Array) -> Values:
        named = dict(zip(self.model.parameters, point, strict=True))
        return self._with_whole_counts(resolve(self.model, named))

    def _planned(self, point: Array) -> Filtering:
        own = self.options
        values = self.values_at(point)
        return filtering_of(
            self.model, values, self.counts, self.times, own.method, own.dt, own.seed
        )

    def plan_for(self, point: Array) -> None:
        """The default step depends on the parameters."""
        self.filtering = with_particles(self._planned(point), self.filtering.particles)

    def _inputs(self, points: Array) -> Array:
        """Unchecked: a filter finds no likelihood where the values make no sense."""
        model, grid = self.model, Grid({"point": np.arange(len(points))})
        values = Values(grid, dict(zip(model.parameters, points.T, strict=True)), {})
        values.initial.update(zip(model.states, values.of(model.initial.values()), strict=True))
        return np.column_stack([*self._with_whole_counts(values).initial.values(), points])

    def __call__(self, points: Array) -> Array:
        numbers, own = range(self.streams, self.streams + len(points)), self.options
        self.streams = numbers.stop
        tables = self.filtering.tables_in_parallel(
            self._inputs(points), numbers, False, own.threads, own.client
        )
        return np.fmax([x[..., 0].sum() for x in tables], WORST)

    def settle(self, point: Array, wanted: float, most: int, fewer: bool = False) -> bool:
        """Add particles until one filter's standard deviation there, `noise`, is below `wanted`."""
        if fewer:
            self.filtering = with_particles(self.filtering, _FEWEST)
        before = self.filtering.particles
        while particles := self.filtering.particles:
            self.noise = float(self(np.tile(point, (32, 1))).std(ddof=1))
            if self.noise <= wanted or particles >= most:
                break
            factor = min(max(1.2 * (self.noise / wanted) ** 2, 1.5), 2 if fewer else 8)
            self.filtering = with_particles(self.filtering, min(int(particles * factor), most))
        return self.filtering.particles > before

    def scored_afresh(self, point: Array, step_share: float = 1.0) -> tuple[Filtering, Filtered]:
        """With more particles, since the best of many noisy values is too high."""
        own, work = self.options, self.filtering.work
        final = with_particles(self.filtering, 4 * self.filtering.particles)
        final = dataclasses.replace(final, work=dataclasses.replace(work, dt=work.dt * step_share))
        first, self.streams = self.streams, self.streams + _FINAL_REPLICATES
        inputs = self._inputs(point[None])
        return final, filtered(final, inputs, _FINAL_REPLICATES, own.threads, own.client, first)
