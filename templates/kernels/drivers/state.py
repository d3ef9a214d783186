"""The state of a block of jobs, each a path at a point of a sweep."""

from copy import deepcopy as _deepcopy
from typing import Any as _Any

import numpy as _np

from ..codes import _Coupling, _Diagnostic
from ..simd.streams import _key
from ..simd.tracing import _Flags, _Floats

_BEFORE_START = -1.0
_ASKED_TO_STOP, _JOBS_DONE = range(2)  # the entries of the array `control`


class _State:
    """`memory` is the simulator's own; it is None until the first advance."""

    def __init__(
        self, seed: int, inputs: _Floats, paths: range, dt: float, budget: float, run_size: int
    ) -> None:
        self.key = _key(seed)
        self.inputs = _np.array(inputs, float)
        self.paths = paths
        self.dt = dt
        self.budget = budget
        self.jobs = len(inputs) * len(paths)
        self.run_size = run_size or self.jobs
        self.diagnostics = _np.zeros((self.jobs, len(_Diagnostic)))
        self.time = 0.0
        self.ended = False
        self.coupling = _Coupling.NONE
        self.precision = "double"
        self.stiff_tolerance: float | None = None  # in place of the implicit method's own
        self.memory: _Any = None
        self.sums: dict[int, _Any] = {}  # the history of each that resets, by its state's number
        self.last_row = _BEFORE_START
        self.is_row: _Flags | None = None  # for each time of the next advance; by default all are
        self.later = _np.zeros(0)  # the times at which paths will go on from a filter

    def copy(self) -> "_State":
        return _deepcopy(self)
