"""Paths that go on from the particles after the last count."""

import numpy as np

from ..errors import PopnoiseError
from ..model.model import Model
from ..model.values import Values
from ..runtime.failures import FailureTally
from ..runtime.filtering import Filtering
from ..runtime.interface import compiling
from ..runtime.run import RunResult, empty_result
from ..runtime.work import Block, Work
from ..simulation.failures import report_failures


def paths_ahead(model: Model, values: Values, filtering: Filtering, work: Work) -> RunResult:
    result, (table, state) = empty_result(work), filtering.one(work.inputs[0], 0, 0, np.zeros(2))
    if not np.isfinite(table[:, 0].sum()):
        raise PopnoiseError(
            "the model cannot give these counts, so there is no state to go on from; fit it first"
        )
    fresh = work.start(Block(range(1), range(work.paths)))
    with compiling():
        if filtering.particles:
            fresh = filtering.filter.continued(state, fresh)
        else:
            work.simulator.advance(fresh, filtering.work.times[-1:])
        work.simulator.advance(fresh, work.times, result.values, last=True)
    result.diagnostics[:] = fresh.diagnostics
    report_failures(model, values, work, FailureTally.of(fresh.diagnostics, 0))
    return result
