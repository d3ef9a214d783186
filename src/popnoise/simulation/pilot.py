"""Short trial runs of a few paths, from which the step and the cost of a run are judged."""

import copy
import dataclasses
from typing import NamedTuple

import numpy as np

from ..numeric.grid import Array
from ..runtime.interface import Alert, Coupling, Diagnostic, compiling
from ..runtime.work import Block, Work


class Pilot(NamedTuple):
    values: Array  # (variable, time, point, path)
    ends: Array  # (point, path): the time at which it failed or ended
    causes: Array  # (point, path): the `Failure` that ended it
    overshot: int  # the number of paths with a step that would have gone below zero


def pilot_run(
    work: Work, points: Array, paths: int, times: Array, coupling: Coupling = Coupling.NONE
) -> Pilot:
    """So many paths at some points of the sweep, in double precision."""
    # The inputs are padded to the size of the real run, so that both use the same compiled loop.
    # Only the first rows are computed.
    rows = max(len(points), len(work.inputs))
    inputs = np.concatenate([work.inputs[points], work.inputs])[:rows]
    trial = dataclasses.replace(work, inputs=inputs, times=times, summarised=(), precision="double")
    trial.compile()
    state = trial.start(Block(range(len(points)), range(paths)))
    state.coupling = coupling
    variables = len(trial.module.VARIABLES)
    out = np.zeros((variables, len(times), len(points) * paths))
    with compiling():
        simulator = copy.copy(trial.simulator)
        simulator.observe = None  # observation error has nothing to do with the step
        values = simulator.advance(state, times, out, last=True)
    shape = len(points), paths
    alerts = state.diagnostics[:, Diagnostic.ALERTS].astype(int)
    return Pilot(
        values=values.reshape(variables, len(times), *shape),
        ends=state.diagnostics[:, Diagnostic.FAILED_AT].reshape(shape),
        causes=state.diagnostics[:, Diagnostic.CAUSE].reshape(shape),
        overshot=int(np.count_nonzero(alerts & Alert.OVERSHOT)),
    )
