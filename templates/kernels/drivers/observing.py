"""The observations of recorded paths: drawing them, and the density of given ones."""

from collections.abc import Callable as _Callable
from functools import cache as _cache

import numpy as _np

from ..laws.base import _log_density, _mean_of_law, _term_of_count, _variate
from ..simd.caching import _compiled
from ..simd.lanes import _Lanes, _lift, _where
from ..simd.rows import _Rows
from ..simd.streams import _PATH_STRIDE, _start_stream
from ..simd.tracing import _aligned, _Floats, _Integers, _on_rows, _run
from ..solvers.base import _TIME, _Solver
from ..solvers.equations import _Equations
from .state import _State

_OBSERVED_AT_ONCE = 8  # lanes
_OBSERVED_PER_CALL = 65536  # times of all jobs; it bounds the memory of the table of inputs
_TIME_STRIDE = 0xD1342543DE82EF95  # as `_PATH_STRIDE`, to give each time a stream of its own
_STAND_IN_COUNT = 9.0  # for a missing one; its density is discarded


def _log_density_and_means(
    solver: _Solver, rows: _Rows, counts: list[_Lanes], terms: list[_Lanes]
) -> tuple[_Lanes, list[_Lanes]]:
    """The log density of the counts that are not missing, and the mean of each one's law."""
    total = _lift(0.0)
    means = []
    laws = solver.call(rows, solver.model.observations, rows[_TIME])
    for kind, arguments, y, term in zip(solver.model.observed, laws, counts, terms, strict=True):
        is_given = y == y  # a missing count is NaN
        density = _log_density(kind, arguments, _where(is_given, y, _STAND_IN_COUNT), term)
        total = total + _where(is_given, density, 0.0)
        means.append(_mean_of_law(kind, arguments))
    return total, means


@_cache
def _on_columns(method: _Callable[[_Rows], None]) -> _Callable[..., None]:
    """A compiled loop that applies a method to each column of a table.

    The table's rows are loaded into the rows `places`, and `out` gets the rows from `first` on.
    """
    width = _OBSERVED_AT_ONCE
    operation = _on_rows(method, width, width)

    def run(rows: _Floats, table: _Floats, places: _Integers, first: int, out: _Floats) -> None:
        for start in range(0, table.shape[1], width):
            for k in range(len(places)):
                for lane in range(width):
                    rows[places[k], lane] = table[k, min(start + lane, table.shape[1] - 1)]
            _run(operation, rows, 0)
            for k in range(len(out)):
                for lane in range(min(width, table.shape[1] - start)):
                    out[k, start + lane] = rows[first + k, lane]

    signature = "void(float64[:, ::1], float64[:, ::1], int64[::1], int64, float64[:, ::1])"
    return _compiled(run, f"_observing_{method.__name__}", signature)


class _Observer(_Solver):
    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.counts = self.reserve(len(model.observed))
        (self.density,) = self.reserve(1)

    def draw(self, rows: _Rows) -> None:
        _start_stream(rows)
        rows[self.constants] = self.model.prepare(rows[self.parameters])
        laws = self.call(rows, self.model.observations, rows[_TIME])
        pairs = zip(self.model.observed, laws, strict=True)
        rows[self.counts] = [_variate(rows, kind, arguments) for kind, arguments in pairs]

    def weigh(self, rows: _Rows) -> None:
        """Compute the log density of the counts, and replace each by the mean of its law."""
        rows[self.constants] = self.model.prepare(rows[self.parameters])
        counts = rows[self.counts]
        terms = list(map(_term_of_count, self.model.observed, counts))
        rows[self.density], rows[self.counts] = _log_density_and_means(self, rows, counts, terms)

    def computed(self, method: _Callable[[_Rows], None], columns: dict[int, _Floats]) -> _Floats:
        """The rows of the counts and the density, from some rows that broadcast together."""
        table = _np.array(_np.broadcast_arrays(*columns.values()))
        out = _np.empty((len(self.counts) + 1, table[0].size))
        rows = _aligned(self.size, _OBSERVED_AT_ONCE)
        places = _np.array(list(columns))
        _on_columns(method)(rows, table.reshape(len(table), -1), places, self.counts.start, out)
        return out.reshape(len(out), *table.shape[1:])

    def columns(self, state: _State, times: _Floats, variables: _Floats) -> dict[int, _Floats]:
        """The time, the variables and the parameters, by their rows; each broadcasts to (time, job)."""
        parameters = state.inputs.T[self.model.states :].repeat(len(state.paths), axis=1)
        known = dict(zip(self.variables, variables, strict=False))
        return {
            _TIME: times[:, None],
            **known,
            **dict(zip(self.parameters, parameters, strict=True)),
        }

    def observe(self, state: _State, times: _Floats, variables: _Floats, out: _Floats) -> None:
        """Each path has a stream of its own at each time, so observing it changes nothing else."""
        paths = _np.tile(_np.array(state.paths, _np.uint64), len(state.inputs))
        path_shifts = paths * _np.uint64(_PATH_STRIDE)
        times_at_once = max(1, _OBSERVED_PER_CALL // state.jobs)
        for first in range(0, len(times), times_at_once):
            part = slice(first, first + times_at_once)
            time_shifts = (times[part, None] + 1.0).view(_np.uint64) * _np.uint64(_TIME_STRIDE)
            shifts = path_shifts + time_shifts
            # The key is inverted, so that these are not the streams of the paths themselves.
            seeds = {k: (shifts + ~word).view(float) for k, word in enumerate(state.key)}
            columns = self.columns(state, times[part], variables[:, part]) | seeds
            out[:, part] = self.computed(self.draw, columns)[: len(self.counts)]

    def densities(
        self, state: _State, times: _Floats, variables: _Floats, counts: _Floats
    ) -> _Floats:
        """The means of the observations and then the log density, as (row, time, job)."""
        given = dict(zip(self.counts, counts.T[..., None], strict=True))
        return self.computed(self.weigh, self.columns(state, times, variables) | given)
