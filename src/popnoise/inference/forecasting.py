"""Paths that go on from the particles after the last count."""

import dataclasses

import numpy as np

from ..errors import PopnoiseError
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..runtime.failures import FailureTally
from ..runtime.filtering import Filtering
from ..runtime.interface import Column, compiling, new_control
from ..runtime.run import RunResult, empty_result
from ..runtime.threads import map_on_threads
from ..runtime.work import Work
from ..simulation.affordable import require_affordable
from ..simulation.failures import report_failures
from ..simulation.methods import method_of
from ..simulation.planning import MAX_EVENTS
from ..simulation.step_size import default_step
from ..stages import stage

_SHORTER = 0.75  # a default step that falls by less than this share has met nothing new


def _step_ahead(model: Model, values: Values, past: Work, times: Array) -> float:
    """The step of the filter, unless the time ahead holds something that needs a shorter one."""
    if not method_of(model, past.method).step_fraction:
        return past.dt
    whole = dataclasses.replace(past, times=np.append(past.times, times))
    needed = default_step(model, values, whole)
    if needed >= past.dt or needed > _SHORTER * default_step(model, values, past):
        return past.dt
    return needed


def plan_ahead(
    model: Model, values: Values, past: Filtering, times: Array, paths: int, keeps_step: bool
) -> tuple[Filtering, Work]:
    """The filter to run again over the counts, and the work that goes on from it."""
    work = past.work
    if not keeps_step:
        work = dataclasses.replace(work, dt=_step_ahead(model, values, work, times))
    ahead = dataclasses.replace(work, times=times, paths=paths, budget=MAX_EVENTS)
    require_affordable(model, values, ahead, paths)
    return dataclasses.replace(past, work=work), ahead


@stage("running paths ahead")
def paths_ahead(
    model: Model, values: Values, filtering: Filtering, work: Work, threads: int
) -> RunResult:
    result = empty_result(work)
    filtering = dataclasses.replace(filtering, later=work.times)
    table, filtered = filtering.filter_run(work.inputs[0], 0, 0, new_control())
    if not np.isfinite(table[:, Column.TERM].sum()):
        raise PopnoiseError(
            "the model cannot give these counts, so there is no state to go on from; fit it first"
        )
    blocks = list(work.blocks(work.block_size(threads)))

    def continue_block(number: int, control: Array) -> None:
        state = work.start(blocks[number])
        jobs = slice(blocks[number].paths.start, blocks[number].paths.stop)
        if filtering.particles:
            state, times = filtering.filter.continued(filtered, state), work.times
        else:  # the one path is run again, and its sums reset at the last count
            times = np.append(filtering.work.times[-1], work.times)
        paths = work.simulator.advance(state, times, control=control, last=True)
        result.values[..., jobs] = paths[:, -len(work.times) :]
        result.diagnostics[jobs] = state.diagnostics

    work.compile()
    with compiling():
        list(map_on_threads(continue_block, len(blocks), threads))
    report_failures(model, values, work, FailureTally.of(result.diagnostics, 0))
    return result
