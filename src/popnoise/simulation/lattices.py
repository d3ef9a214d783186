"""The sites of a lattice's replicas, time by time."""

import threading
from collections.abc import Iterator

import numpy as np

from ..errors import PopnoiseError
from ..model.model import Model
from ..numeric.grid import Array
from ..runtime.summary import OVER_BUDGET
from ..runtime.work import Work
from .failures import refuse


def site_counts(model: Model, work: Work, path: int, stop: threading.Event) -> Iterator[Array]:
    """The counts (species, y, x) of one replica at each time."""
    replica = work.module._Replica(work.module._key(work.seed), path, work.inputs[0], work.budget)
    for time in map(int, work.times):
        while replica.time < time and not stop.is_set():
            replica.advance(time)
            place = f"path {path} at t = {replica.time}"
            if replica.failure == OVER_BUDGET:
                raise PopnoiseError(
                    f"the population exploded in {place}; give the lattice a capacity"
                )
            if replica.failure:
                refuse(model, replica.failure, place)
        yield np.moveaxis(replica.cells, -1, 0)
