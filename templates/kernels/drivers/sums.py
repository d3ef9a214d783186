"""Sums that reset. Nothing depends on them, so they run on, and each reading is a difference."""

from typing import NamedTuple as _NamedTuple

import numpy as _np

from ..simd.tracing import _Flags, _Floats, _Integers

_BEFORE_START = -1.0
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
    nearest = known[_nearest(known, times - window)]
    openings = _np.where(
        _np.abs(nearest - (times - window)) <= _SAME_TIME * times, nearest, times - window
    )
    return _np.where(openings < 0, _BEFORE_START, openings)


def _readings(history: _History, times: _Floats, openings: _Floats) -> _Floats:
    """As (time, job), from a history that holds all those times."""
    places = _nearest(history.times, openings)
    if (_np.abs(history.times[places] - openings) > _SAME_TIME * times).any():
        raise ValueError("a window of a sum opens before the state's time; advance in one call")
    return history.values[_nearest(history.times, times)] - history.values[places]
