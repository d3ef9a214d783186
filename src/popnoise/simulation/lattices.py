"""The sites of a lattice's replicas, time by time."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from ..errors import PopnoiseError
from ..model.model import Model
from ..numeric.grid import Array
from ..runtime.interface import Control, Diagnostic, Failure, LatticeSimulator, compiling
from ..runtime.work import Block, Work
from .failures import refuse


def site_counts(
    model: Model, work: Work, path: int, control: Array | None = None
) -> Iterator[Array]:
    """The counts (species, y, x) of one replica at each time."""
    simulator = cast(LatticeSimulator, work.simulator)
    state = work.start(Block(range(1), range(path, path + 1)))
    for time in work.times:
        with compiling():
            simulator.advance(state, np.array([time]), control=control)
        failed_at, cause = state.diagnostics[0, [Diagnostic.FAILED_AT, Diagnostic.CAUSE]]
        place = f"path {path} at t = {failed_at:g}"
        if cause == Failure.OVER_BUDGET:
            raise PopnoiseError(f"the population exploded in {place}; give the lattice a capacity")
        if cause:
            refuse(model, int(cause), place)
        if control is not None and control[Control.STOP]:
            return
        yield simulator.sites(state, 0)
