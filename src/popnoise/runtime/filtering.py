"""Particle filters as tasks, each of which can be computed anywhere and gives the same bits."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..numeric.grid import Array
from .cluster import awaited, cluster_errors_explained, submit, threads_of
from .interface import ParticleFilter, State, compiling, new_control, particle_filter_in
from .threads import map_on_threads
from .work import Work

_MOST_FILTERS_IN_A_TASK = 16  # on a cluster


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

    def filter_run(
        self, inputs: Array, number: int, run: int, control: Array, detailed: bool = True
    ) -> tuple[Array, State]:
        """The table (time, column) and the last state of one filter, on one run of the series.

        `number` picks the random streams.
        """
        work = self.work
        stream = number * len(self.counts) + run
        state = work.simulator.start(
            work.seed, inputs[None], range(stream, stream + 1), work.step, work.budget
        )
        state.precision = work.precision
        state.later = self.later
        state.is_row = None if self.rows is None else self.rows[run]
        with compiling():
            table = self.filter.run(
                state, work.times, self.counts[run], self.particles, detailed, control
            )
        return table, state

    def tables(
        self, inputs: Array, number: int, detailed: bool, control: Array | None = None
    ) -> Array:
        """Of one filter on every run of the series, as (run, time, column)."""
        if control is None:
            control = new_control()
        tables = []
        for run in range(len(self.counts)):
            table, _ = self.filter_run(inputs, number, run, control, detailed)
            tables.append(table)
        return np.array(tables)

    def tables_in_turn(self, inputs: Array, numbers: Sequence[int], detailed: bool) -> list[Array]:
        """The tables for each row of inputs, as one task of a cluster computes them."""
        return [self.tables(x, number, detailed) for x, number in zip(inputs, numbers, strict=True)]

    def tables_in_parallel(
        self,
        inputs: Array,
        numbers: Sequence[int],
        detailed: bool,
        threads: int,
        client: Any = None,
    ) -> Iterator[Array]:
        """The tables for each row of inputs, in order."""
        if client is None:
            return self._on_threads(inputs, numbers, detailed, threads)
        return self._on_cluster(inputs, numbers, detailed, client)

    def _on_threads(
        self, inputs: Array, numbers: Sequence[int], detailed: bool, threads: int
    ) -> Iterator[Array]:
        if self.particles:
            with compiling():
                self.filter.compile(self.work.precision)  # on this thread, which hears Ctrl-C

        def task(row: int, control: Array) -> Array:
            return self.tables(inputs[row], numbers[row], detailed, control)

        yield from map_on_threads(task, len(inputs), threads, quiet=not detailed)

    def _on_cluster(
        self, inputs: Array, numbers: Sequence[int], detailed: bool, client: Any
    ) -> Iterator[Array]:
        with cluster_errors_explained():
            per_thread = len(inputs) // (threads_of(client) or 1)
            size = max(1, min(_MOST_FILTERS_IN_A_TASK, per_thread))
            futures = []
            for first in range(0, len(inputs), size):
                rows = slice(first, first + size)
                task = functools.partial(self.tables_in_turn, inputs[rows], numbers[rows], detailed)
                futures.append(submit(client, task))
            for future in futures:
                yield from awaited(client, future)
