"""Sums that reset, in a particle filter, where a particle must hold each reading as it is weighed.

A sum counts from the opening of the next window to be read. Where windows overlap, a later one opens
before that reading. A particle then stores its sum at that opening, which is called a mark, and
subtracts the mark once the earlier windows have been read.
"""

from typing import NamedTuple as _NamedTuple

import numba as _numba
import numpy as _np

from ..drivers.state import _BEFORE_START, _State
from ..drivers.sums import _History, _openings
from ..simd.tracing import _Floats, _Integers, _Words

# The columns of a plan. Each holds the number of a mark.
_MARKED = 0
_SUBTRACTED = 1
_NO_MARK = -1
_WHOLE_SUM = -2  # is subtracted, where no earlier window is still open


class _ResetPlan(_NamedTuple):
    """`stops` are the times of the counts and those at which windows open.

    `actions` are (stop, sum, column), and `owners` has the sum that each mark belongs to. At the end,
    `pending` has the openings that later readings of each sum go back to, with their marks.
    """

    stops: _Floats
    actions: _Integers
    owners: _Integers
    pending: dict[int, dict[float, int]]


def _free_mark(busy_until: dict[int, float], time: float, owners: list[int], owner: int) -> int:
    """One of a sum's marks that is no longer needed at this time, or else a new one in `owners`."""
    for mark, until in busy_until.items():
        if until < time:
            return mark
    owners.append(owner)
    return len(owners) - 1


def _reset_plan(windows: dict[int, float | None], times: _Floats, state: _State) -> _ResetPlan:
    """When to mark each sum and when to subtract from it. `windows` goes by the number of the state."""
    readings = _np.append(times, state.later)
    is_row = state.is_row
    if is_row is not None:
        is_row = _np.append(is_row, _np.ones(len(state.later), bool))
    openings = {k: _openings(readings, x, _BEFORE_START, is_row) for k, x in windows.items()}
    inside = [x[(x >= 0) & (x <= times[-1])] for x in openings.values()]
    stops = _np.unique(_np.concatenate([times, *inside]))
    actions = _np.full((len(stops), len(windows), 2), _NO_MARK)
    owners: list[int] = []
    pending: dict[int, dict[float, int]] = {}
    for number, (k, opened) in enumerate(openings.items()):
        busy_until: dict[int, float] = {}  # by the number of the mark
        pending[k] = {}
        for opening, first in zip(*_np.unique(opened, return_index=True), strict=True):
            if not 0 <= opening <= times[-1]:
                continue
            # The sum can count from this opening only once all earlier windows have been read.
            handover = max(opening, readings[first - 1]) if first else opening
            mark = _WHOLE_SUM
            if handover > opening:
                mark = _free_mark(busy_until, opening, owners, number)
                busy_until[mark] = handover
                actions[_np.searchsorted(stops, opening), number, _MARKED] = mark
            if handover <= times[-1]:
                actions[_np.searchsorted(stops, handover), number, _SUBTRACTED] = mark
                pending[k] = {opening: _NO_MARK}
            else:
                pending[k][opening] = mark
    return _ResetPlan(stops, actions, _np.array(owners, _np.int64), pending)


def _histories(plan: _ResetPlan, marks: _Floats) -> dict[int, _History]:
    """The history of each sum, for paths that go on from particles with these marks."""
    zeros = _np.zeros(marks.shape[1])
    histories = {}
    for k, pending in plan.pending.items():
        values = [zeros if mark == _NO_MARK else marks[mark] for mark in pending.values()]
        histories[k] = _History(_np.array([_BEFORE_START, *pending]), _np.array([zeros, *values]))
    return histories


@_numba.extending.register_jitable(_nrt=False)
def _inherit_marks(old: _Floats, new: _Floats, parents: _Words) -> None:
    for mark in range(len(new)):
        for particle in range(new.shape[1]):
            new[mark, particle] = old[mark, parents[particle]]


@_numba.extending.register_jitable(_nrt=False)
def _reset_sum(
    sums: _Floats, number: int, action: _Integers, marks: _Floats, owners: _Integers
) -> None:
    """Carry out the plan's action for one sum. Its marks fall by as much as the sum does."""
    marked = action[_MARKED]
    subtracted = action[_SUBTRACTED]
    if marked != _NO_MARK:
        for particle in range(len(sums)):
            marks[marked, particle] = sums[particle]
    if subtracted == _WHOLE_SUM:
        for particle in range(len(sums)):
            sums[particle] = 0.0
    elif subtracted != _NO_MARK:
        for particle in range(len(sums)):
            amount = marks[subtracted, particle]
            sums[particle] -= amount
            for mark in range(len(owners)):
                if owners[mark] == number:
                    marks[mark, particle] -= amount
