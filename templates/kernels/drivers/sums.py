"""Sums that reset. Nothing depends on them, so they run on, and each reading is a difference."""

from collections.abc import Callable as _Callable
from typing import NamedTuple as _NamedTuple

import numpy as _np

from ..simd.tracing import _Flags, _Floats, _Integers
from ..solvers.base import _Solver
from .state import _ASKED_TO_STOP, _BEFORE_START, _JOBS_DONE, _State

_SAME_TIME = 1e-12  # as a share of the last time, within which rounding may part two times


class _History(_NamedTuple):
    """What a running sum has been, as (time, job), at the times that later readings may go back to."""

    times: _Floats
    values: _Floats


def _nearest(known: _Floats, wanted: _Floats) -> _Integers:
    """The place of each wanted time among rising ones."""
    return _np.searchsorted((known[1:] + known[:-1]) / 2, wanted)


def _openings(
    times: _Floats, window: float | None, last_row: float, is_row: _Flags | None
) -> _Floats:
    """For each reading, the time from which it sums: a window before it, or else the row before it.

    Without `is_row`, every time is a row.
    """
    if window is None:
        rows = times if is_row is None else _np.where(is_row, times, _BEFORE_START)
        return _np.maximum.accumulate(_np.append(last_row, rows[:-1]))
    known = _np.append(0.0, times)
    openings = times - window
    nearest = known[_nearest(known, openings)]
    openings = _np.where(_np.abs(nearest - openings) <= _SAME_TIME * times, nearest, openings)
    return _np.where(openings < 0, _BEFORE_START, openings)


def _readings(history: _History, times: _Floats, openings: _Floats) -> _Floats:
    """As (time, job), from a history that holds all those times."""
    places = _nearest(history.times, openings)
    if (_np.abs(history.times[places] - openings) > _SAME_TIME * times).any():
        raise ValueError("a window of a sum opens before the state's time; advance in one call")
    return history.values[_nearest(history.times, times)] - history.values[places]


class _Sums:
    """Runs a simulator's `integrate` so that sums which reset are recorded as their readings."""

    def __init__(self, solver: _Solver, integrate: _Callable[..., None]) -> None:
        self.solver = solver
        self.integrate = integrate

    def record(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        if self.solver.model.has_bounded_sums:
            # Sums really return to zero at each row, since a bound acts on what they hold.
            self.record_zeroing(state, times, state.is_row, out[:, :, offset:], control)
        else:
            self.record_differences(state, times, out, offset, control)

    def record_differences(
        self, state: _State, times: _Floats, out: _Floats, offset: int, control: _Floats
    ) -> None:
        """Record each sum less its value at the opening of its window, where paths also stop."""
        windows = self.solver.model.reset.items()
        openings = {k: _openings(times, x, state.last_row, state.is_row) for k, x in windows}
        ahead = [x[x >= state.time] for x in openings.values()]
        stops = _np.unique(_np.concatenate([times, *ahead]))
        running = _np.empty((len(out), len(stops), state.jobs))
        # A single would lose a small reading beside a large total, so totals are then kept here.
        in_parts = state.precision == "single"
        if in_parts:
            self.record_zeroing(state, stops, None, running, control)
        else:
            self.integrate(state, stops, running, 0, control)
        if control[_ASKED_TO_STOP]:
            return
        own = out[:, :, offset : offset + state.jobs]
        own[:] = running[:, _np.searchsorted(stops, times)]
        nothing = _History(_np.array([_BEFORE_START]), _np.zeros((1, state.jobs)))
        with _np.errstate(all="ignore"):  # a failed path holds anything
            for k, opened in openings.items():
                past = state.sums.get(k, nothing)
                totals = past.values[-1] + running[k].cumsum(axis=0) if in_parts else running[k]
                history = _History(_np.append(past.times, stops), _np.vstack([past.values, totals]))
                own[k] = _readings(history, times, opened)
                state.sums[k] = _History(history.times[[0, -1]], history.values[[0, -1]])
        state.last_row = times[-1]

    def record_zeroing(
        self, state: _State, times: _Floats, at: _Flags | None, out: _Floats, control: _Floats
    ) -> None:
        """Advance one time at a time, and set the sums to zero after those flagged `at`, or all."""
        sums = [self.solver.states[k] for k in self.solver.model.reset]
        values = _np.empty((len(out), 1, state.jobs))
        done = control[_JOBS_DONE]
        state.ended = False
        for k, time in enumerate(times):
            control[_JOBS_DONE] = done
            self.integrate(state, times[k : k + 1], values, 0, control)
            if control[_ASKED_TO_STOP]:
                return
            out[:, k, : state.jobs] = values[:, 0]
            state.time = time
            if at is None or at[k]:
                state.memory.view(float)[:, sums] = 0.0
