"""The two compiled loops, which take jobs (a path at a point of a sweep) through a scheme."""

from functools import cache as _cache
from math import ceil as _whole
from typing import Any as _Any

import numba as _numba
import numpy as _np
from numba.cpython.unsafe.numbers import trailing_zeros as _lowest_bit
from numba.extending import intrinsic as _intrinsic

from .caching import _compiled
from .compiling import _aligned, _begin_trace, _widest
from .evaluating import _evaluate
from .lanes import _WORD, _packed, _Rows
from .scheme import (
    _BUDGET,
    _CAUSE,
    _FAILED_AT,
    _LONGEST_STEP,
    _NOTES,
    _REACHED,
    _STEP,
    _TARGET,
    _TIME,
)
from .stepping import _SLACK
from .streams import _PATH_STRIDE

_SCHEMES: dict[str, _Any] = {}
_FEW = 4  # so few jobs run quicker one by one than with idle lanes
_NOTE_COUNT = len(_NOTES)
_SIGNATURE = (
    "void(float64[:, ::1], uint64[:, ::1], uint64[::1], float64[:, ::1], int64, int64, "
    "float64[::1], float64[:, :, ::1], int64, float64[:, ::1], float64[::1])"
)


@_intrinsic(prefer_literal=True)
def _do(
    _: _Any, method: _Any, name: _Any, width: _Any, stride: _Any, rows: _Any, where: _Any
) -> _Any:
    """An operation of a scheme, on all lanes or on the lane `where`. Returns its flags as bits."""

    def emit(context: _Any, builder: _Any, signature: _Any, values: _Any) -> _Any:
        _begin_trace(builder, width.literal_value)
        start = context.make_array(rows)(context, builder, values[4]).data
        operation = getattr(_SCHEMES[method.literal_value], name.literal_value)
        if name.literal_value == "step":  # there, `where` picks one half of the normals
            flags = operation(_Rows(start, _WORD(stride.literal_value)), values[5])
        else:
            flags = operation(_Rows(builder.gep(start, [values[5]]), _WORD(stride.literal_value)))
        return _WORD(0) if flags is None else _packed(flags)

    return _numba.int64(method, name, width, stride, rows, _numba.int64), emit


@_numba.extending.register_jitable(_nrt=False)
def _load(rows: _Any, words: _Any, lane: int, key: _Any, path: int, values: _Any, at: int) -> None:
    for word in range(4):
        words[word, lane] = key[word] + _np.uint64(path) * _np.uint64(_PATH_STRIDE)
    for k in range(len(values)):
        rows[at + k, lane] = values[k]


def _lockstep_loop(method: str, width: int, inputs_at: int, states_at: int) -> _Any:
    def run(
        rows: _Any,
        words: _Any,
        key: _Any,
        inputs: _Any,
        first_path: _Any,
        paths: _Any,
        times: _Any,
        out: _Any,
        offset: _Any,
        notes: _Any,
        control: _Any,
    ) -> _Any:
        jobs = len(notes)
        for first in range(0, jobs, width):
            used = min(width, jobs - first)
            for lane in range(width):
                job = first + min(lane, used - 1)
                _load(
                    rows,
                    words,
                    lane,
                    key,
                    first_path + job % paths,
                    inputs[job // paths],
                    inputs_at,
                )
            _do(method, "start", width, width, rows, 0)
            now, step, taken = 0.0, 0.0, 0
            for k in range(len(times)):
                count = _whole((times[k] - now) / rows[_LONGEST_STEP, 0] * (1.0 - _SLACK))
                if count and abs((times[k] - now) / count - step) > _SLACK * step:
                    step = (times[k] - now) / count
                    for lane in range(width):
                        rows[_STEP, lane] = step
                    _do(method, "prepare", width, width, rows, 0)
                for lane in range(width):
                    rows[_TIME, lane] = now
                for _ in range(count):
                    if taken & 1 == 0:
                        if taken & 1023 == 0:
                            control[1] = first + used * rows[_TIME, 0] / times[-1]
                            if control[0]:
                                return
                        _do(method, "draw", width, width, rows, 0)
                    _do(method, "step", width, width, rows, taken & 1)
                    taken += 1
                now = times[k]
                for variable in range(len(out)):
                    for lane in range(used):
                        out[variable, k, _np.uint64(offset + first + lane)] = rows[
                            states_at + variable, lane
                        ]
            for lane in range(used):
                for note in range(_NOTE_COUNT):
                    notes[first + lane, note] = rows[_FAILED_AT + note, lane]

    return run


def _clocked_loop(method: str, width: int, inputs_at: int, states_at: int) -> _Any:
    """A lane whose path has ended takes the next job; the last few jobs finish one by one."""

    def run(
        rows: _Any,
        words: _Any,
        key: _Any,
        inputs: _Any,
        first_path: _Any,
        paths: _Any,
        times: _Any,
        out: _Any,
        offset: _Any,
        notes: _Any,
        control: _Any,
    ) -> _Any:
        job_row, cursor_row = len(rows) - 2, len(rows) - 1
        started, running, live, due, recorded = 0, 0, 0, (1 << width) - 1, 0
        while not control[0]:
            while due:
                lane = _lowest_bit(due)
                if not live >> lane & 1:
                    if started == len(notes):
                        due &= due - 1
                        continue
                    path, values = first_path + started % paths, inputs[started // paths]
                    _load(rows, words, lane, key, path, values, inputs_at)
                    _do(method, "start", 1, width, rows, lane)
                    rows[job_row, lane], rows[cursor_row, lane] = started, 0
                    started, running, live = started + 1, running + 1, live | 1 << lane
                job, k = int(rows[job_row, lane]), int(rows[cursor_row, lane])
                _do(method, "arrive", 1, width, rows, lane)
                while k < len(times) and times[k] <= rows[_REACHED, lane]:
                    for variable in range(len(out)):
                        out[variable, k, offset + job] = rows[states_at + variable, lane]
                    k, recorded = k + 1, recorded + 1
                if k < len(times):
                    rows[cursor_row, lane], rows[_TARGET, lane] = k, times[k]
                    _do(method, "depart", 1, width, rows, lane)
                if k < len(times) and not rows[_CAUSE, lane]:
                    due &= due - 1
                    continue
                for note in range(_NOTE_COUNT):
                    notes[job, note] = rows[_FAILED_AT + note, lane]
                running, live, recorded = running - 1, live ^ 1 << lane, recorded + len(times) - k
            if not live:
                return
            control[1] = recorded / len(times)
            if width > 1 and running > _FEW:
                while not due:
                    due = _do(method, "advance", width, width, rows, 0) & live
            else:
                lane = _lowest_bit(live)
                while not due:
                    due = _do(method, "advance", 1, width, rows, lane) << lane

    return run


@_cache
def _loop(method: str, width: int) -> _Any:
    scheme = _SCHEMES[method]
    build = _lockstep_loop if scheme.in_lockstep else _clocked_loop
    run = build(method, width, scheme.initial.start, scheme.states.start)
    return _compiled(run, f"_{method}_{width}", _SIGNATURE)


def _kernel(method: str, jobs: int) -> _Any:
    """A function that simulates a block of a run of this many jobs.

    `inputs` has a row for each point: initial states, guards, parameters. Paths go into
    `out[variable, time, offset + job]`, and the notes on each are returned. `control[0]` asks it
    to stop, and `control[1]` counts the jobs done.
    """
    scheme = _SCHEMES[method]
    width = _widest() if jobs > _FEW and scheme.has_lanes else 1
    loop = None if hasattr(scheme, "run") else _loop(method, width)

    def simulate(
        key: _Any,
        inputs: _Any,
        paths: _Any,
        times: _Any,
        dt: _Any,
        budget: _Any,
        out: _Any,
        offset: _Any,
        control: _Any,
    ) -> _Any:
        rows = _aligned(scheme.size + 2, width)
        rows[_LONGEST_STEP], rows[_BUDGET] = min(dt, times[-1] or 1.0), budget
        scheme.fill(rows)
        notes = _np.zeros((len(inputs) * len(paths), _NOTE_COUNT))
        words = rows.view(_np.uint64)
        own = out[: len(out) - scheme.model.observed]
        if loop:
            loop(
                rows,
                words,
                key,
                inputs,
                paths.start,
                len(paths),
                times,
                own,
                offset,
                notes,
                control,
            )
        for job in range(0 if loop else len(notes)):  # a scheme with a loop of its own
            point, path = divmod(job, len(paths))
            notes[job, :2] = scheme.run(
                key, inputs[point], paths[path], times, budget, own[..., offset + job], control
            )
        for k in range(0 if control[0] else scheme.model.observed):
            jobs = slice(offset, offset + len(notes))
            columns = inputs.T[2 * scheme.model.states :]
            parameters = (x[0] if (x == x[0]).all() else x.repeat(len(paths)) for x in columns)
            observe = getattr(scheme.model, f"observe_{k}")
            out[len(own) + k, :, jobs] = _evaluate(
                observe, times[:, None], *own[..., jobs], *parameters
            )
        for job in _np.flatnonzero(notes[:, _CAUSE - _FAILED_AT]).tolist():
            out[:, (times >= notes[job, 0]) & (times > 0), offset + job] = _np.nan
        return notes

    return simulate
