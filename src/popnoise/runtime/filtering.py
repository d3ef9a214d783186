"""Particle filters as tasks, each of which can be computed anywhere and gives the same bits."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..numeric.grid import Array
from .cluster import awaited, losing_the_scheduler
from .interface import ParticleFilter, State, compiling, particle_filter_in
from .threads import map_on_threads
from .work import Work

_IN_A_TASK = 16  # filters, on a cluster


@dataclass(frozen=True)
class Filtering:
    """`work` has the model, the seed, the times and the step. `counts` are (run, time, observation)."""

    work: Work
    counts: Array
    particles: int  # 0 for a model without noise
    rows: Array | None = None  # (run, time): those that each run has; by default all
    later: Array = field(default_factory=lambda: np.zeros(0))  # the times of a forecast

    @property
    def filter(self) -> ParticleFilter:
        return particle_filter_in(self.work.module, self.work.method)

    def one(
        self, inputs: Array, number: int, run: int, control: Array, detailed: bool = True
    ) -> tuple[Array, State]:
        """`number` picks the random streams."""
        work, stream = self.work, number * len(self.counts) + run
        dt = min(work.dt, work.times[-1] or 1.0)
        state = work.simulator.start(
            work.seed, inputs[None], range(stream, stream + 1), dt, work.budget
        )
        state.precision, state.later = work.precision, self.later
        state.is_row = None if self.rows is None else self.rows[run]
        with compiling():
            return self.filter.run(
                state, work.times, self.counts[run], self.particles, detailed, control
            ), state

    def tables(
        self, inputs: Array, number: int, detailed: bool, control: Array | None = None
    ) -> Array:
        """(run, time, column)."""
        control = np.zeros(2) if control is None else control
        return np.array(
            [self.one(inputs, number, run, control, detailed)[0] for run in range(len(self.counts))]
        )

    def several(self, inputs: Array, numbers: Sequence[int], detailed: bool) -> list[Array]:
        return [self.tables(x, number, detailed) for x, number in zip(inputs, numbers, strict=True)]

    def each(
        self,
        inputs: Array,
        numbers: Sequence[int],
        detailed: bool,
        threads: int,
        client: Any = None,
    ) -> Iterator[Array]:
        """The tables for each row of inputs, in order."""
        if client is None:
            if self.particles:
                with compiling():
                    self.filter.compile(self.work.precision)  # here, where Ctrl-C is heard
            yield from map_on_threads(
                lambda k, control: self.tables(inputs[k], numbers[k], detailed, control),
                len(inputs),
                threads,
                not detailed,
            )
            return
        with losing_the_scheduler():
            size = max(1, min(_IN_A_TASK, len(inputs) // (sum(client.nthreads().values()) or 1)))
            parts = (slice(first, first + size) for first in range(0, len(inputs), size))
            tasks = (
                functools.partial(self.several, inputs[x], numbers[x], detailed) for x in parts
            )
            for future in [client.submit(task, pure=False, retries=1) for task in tasks]:
                yield from awaited(client, future)
