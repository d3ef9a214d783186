"""A run as blocks of paths, each of which can be computed anywhere and gives the same bits."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..numeric.grid import Array
from ..stages import stage
from .failures import FailureTally
from .interface import Coupling, Simulator, State, compiling, simulator_in
from .modules import module_for
from .moments import Moments

_GROUP = 64  # paths in a block of lanes
_BLOCK_NUMBERS = 2**22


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

    def start(self, block: Block) -> State:
        """A step is never longer than the whole run."""
        inputs, dt = (
            self.inputs[block.points.start : block.points.stop],
            min(self.dt, self.times[-1] or 1.0),
        )
        state = self.simulator.start(self.seed, inputs, block.paths, dt, self.budget, self.jobs)
        state.precision, state.coupling = self.precision, self.coupling
        state.stiff_tolerance = self.stiff_tolerance
        return state

    @property
    def jobs(self) -> int:
        return len(self.inputs) * self.paths

    def empty(self, jobs: int) -> Array:
        return np.empty((len(self.module.VARIABLES), len(self.times), jobs))

    def _group(self) -> int:
        return _GROUP if self.simulator.has_lanes and self.jobs > 4 else 1

    def block_size(self, parts: int) -> int:
        return self._group() * -(-self.jobs // (parts * self._group()))

    def standard_block_size(self) -> int:
        """It depends on the call alone, so that sums are made in one order on every machine."""
        group = self._group()
        fitting = _BLOCK_NUMBERS // (len(self.module.VARIABLES) * len(self.times))
        wanted = max(min(self.block_size(8), 4 * group), self.block_size(64))
        return max(1, min(wanted, 256 * group, fitting // group * group or fitting))

    def blocks(self, size: int) -> Iterator[Block]:
        points, together = len(self.inputs), max(1, size // self.paths)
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
        state, first = self.start(block), self.first_job(block)
        control, offset = np.zeros(2) if control is None else control, 0 if out is None else first
        with compiling():
            values = self.simulator.advance(state, self.times, out, offset, control, last=True)
        diagnostics = state.diagnostics
        tally = FailureTally.of(diagnostics, first)
        if control[0]:
            return BlockResult(tally)
        if self.summarised:
            kept = values[list(self.summarised)]
            return BlockResult(tally, moments=Moments.of(kept, len(block.points)))
        return BlockResult(tally, values if out is None else None, diagnostics)
