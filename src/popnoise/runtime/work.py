"""A run as blocks of paths, each of which can be computed anywhere and gives the same bits."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..numeric.grid import Array
from ..stages import stage
from .failures import FailureTally
from .interface import Control, Coupling, Simulator, State, compiling, new_control, simulator_in
from .modules import module_for
from .moments import Moments

MOST_JOBS_WITHOUT_LANES = 4  # a run this small takes its paths one by one
_LANES = 64  # paths in a group, which are advanced together

# The standard size of a block. A run is cut into about `_MANY_BLOCKS`, or into as few as
# `_FEW_BLOCKS` if blocks would otherwise have less than `_FEWEST_GROUPS`.
_MANY_BLOCKS = 64
_FEW_BLOCKS = 8
_FEWEST_GROUPS = 4
_MOST_GROUPS = 256
_MOST_NUMBERS = 2**22  # that a block records


class Block(NamedTuple):
    """Some paths at one point of a sweep, or all paths at several."""

    points: range
    paths: range

    @property
    def jobs(self) -> int:
        return len(self.points) * len(self.paths)


class BlockResult(NamedTuple):
    """What a block yields: its paths (variable, time, job) and diagnostics, or else their moments."""

    tally: FailureTally
    values: Array | None = None
    diagnostics: Array | None = None
    moments: Moments | None = None


@dataclass(frozen=True)
class Work:
    """`summarised` numbers the variables whose moments are kept in place of paths."""

    source: str
    bundled_name: str | None
    method: str
    seed: int
    inputs: Array
    paths: int
    times: Array
    dt: float
    budget: float
    summarised: tuple[int, ...] = ()
    precision: str = "double"
    coupling: Coupling = Coupling.NONE
    stiff_tolerance: float | None = None

    @property
    def module(self) -> ModuleType:
        return module_for(self.source, self.bundled_name)

    @property
    def simulator(self) -> Simulator:
        return simulator_in(self.module, self.method)

    @stage("compiling, or loading from the cache")
    def compile(self) -> None:
        with compiling():
            self.simulator.compile(self.jobs, self.precision)

    @property
    def step(self) -> float:
        """`dt`, but never longer than the whole run."""
        return float(min(self.dt, self.times[-1] or 1.0))

    def inputs_of(self, block: Block) -> Array:
        return self.inputs[block.points.start : block.points.stop]

    def start(self, block: Block) -> State:
        state = self.simulator.start(
            self.seed, self.inputs_of(block), block.paths, self.step, self.budget, self.jobs
        )
        state.precision = self.precision
        state.coupling = self.coupling
        state.stiff_tolerance = self.stiff_tolerance
        return state

    @property
    def jobs(self) -> int:
        return len(self.inputs) * self.paths

    def empty(self, jobs: int) -> Array:
        return np.empty((len(self.module.VARIABLES), len(self.times), jobs))

    def _group_size(self) -> int:
        on_lanes = self.simulator.has_lanes and self.jobs > MOST_JOBS_WITHOUT_LANES
        return _LANES if on_lanes else 1

    def block_size(self, parts: int) -> int:
        """The fewest jobs, in whole groups, that cut the run into at most so many parts."""
        group = self._group_size()
        groups = (self.jobs + parts * group - 1) // (parts * group)  # rounded up
        return group * groups

    def standard_block_size(self) -> int:
        """It depends on the call alone, so that sums are made in one order on every machine."""
        group = self._group_size()
        least = min(self.block_size(_FEW_BLOCKS), _FEWEST_GROUPS * group)
        wanted = max(least, self.block_size(_MANY_BLOCKS))
        fitting = _MOST_NUMBERS // (len(self.module.VARIABLES) * len(self.times))
        if fitting >= group:
            fitting -= fitting % group
        return max(1, min(wanted, _MOST_GROUPS * group, fitting))

    def blocks(self, size: int) -> Iterator[Block]:
        """Of at most `size` jobs each, in the order of the jobs."""
        points = len(self.inputs)
        together = max(1, size // self.paths)
        for point in range(0, points, together):
            for path in range(0, self.paths, size):
                yield Block(
                    range(point, min(point + together, points)),
                    range(path, min(path + size, self.paths)),
                )

    def first_job(self, block: Block) -> int:
        return block.points.start * self.paths + block.paths.start

    def compute(
        self, block: Block, control: Array | None = None, out: Array | None = None
    ) -> BlockResult:
        """With `out`, the array of the whole run, paths go straight to their places in it."""
        state = self.start(block)
        first = self.first_job(block)
        offset = 0 if out is None else first
        if control is None:
            control = new_control()
        with compiling():
            values = self.simulator.advance(state, self.times, out, offset, control, last=True)
        diagnostics = state.diagnostics
        tally = FailureTally.of(diagnostics, first)
        if control[Control.STOP]:
            return BlockResult(tally)
        if self.summarised:
            kept = values[list(self.summarised)]
            return BlockResult(tally, moments=Moments.of(kept, len(block.points)))
        return BlockResult(tally, values if out is None else None, diagnostics)
