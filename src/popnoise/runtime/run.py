"""A whole run: its blocks computed, and their results joined in order."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..messages import keyword
from ..numeric.grid import Array
from ..numeric.limits import require_memory
from ..stages import stage
from .cluster import on_cluster
from .failures import FailureTally
from .interface import Diagnostic
from .moments import Moments
from .store import Store
from .threads import on_threads, progress
from .work import Block, BlockResult, Work

Computing = Callable[[Iterable[Block]], Generator[BlockResult, None, None]]
_BLOCKS_PER_THREAD = 4  # so that a slow block does not leave other threads idle

# For the estimate of a result's memory.
_BYTES_PER_MOMENT = 32
_OTHER_NUMBERS_PER_JOB = 10  # beside its path


@dataclass(frozen=True)
class RunResult:
    """Paths (variable, time, job) with the diagnostics of each job, or else moments."""

    tally: FailureTally
    values: Array
    diagnostics: Array
    moments: Moments


def empty_result(work: Work) -> RunResult:
    """Room for the paths or for their moments. The other has a size of zero."""
    variables = len(work.module.VARIABLES)
    times = len(work.times)
    states = len(work.summarised)
    if work.summarised:
        points = len(work.inputs)
        jobs = 0
        size = _BYTES_PER_MOMENT * points * times * (states + 1) ** 2
        remedy = "record fewer times or points"
    else:
        points = 0
        jobs = work.jobs
        size = 8 * jobs * (variables * times + _OTHER_NUMBERS_PER_JOB)
        remedy = "record fewer times or paths, or use " + keyword("summary", True)
    require_memory(size, "the result", remedy)
    diagnostics = np.empty((jobs, len(Diagnostic)))
    return RunResult(
        FailureTally(), work.empty(jobs), diagnostics, Moments.zeros(points, states, times)
    )


def _resumed(
    work: Work, size: int, store: Store, compute: Computing
) -> Generator[BlockResult, None, None]:
    """The stored results, and in their gaps new ones, which are stored."""
    stored = [store.has(number) for number, _ in enumerate(work.blocks(size))]
    missing = (block for block, has in zip(work.blocks(size), stored, strict=True) if not has)
    with closing(compute(missing)) as fresh:
        for number, block in enumerate(work.blocks(size)):
            result = store.load(number) if stored[number] else None
            if result is None:
                if stored[number]:  # but damaged, so it is not among the missing
                    (result,) = compute([block])
                else:
                    result = next(fresh)
                store.save(number, result)
            yield result


def _add_block(total: RunResult, work: Work, block: Block, result: BlockResult) -> None:
    first = work.first_job(block)
    jobs = slice(first, first + block.jobs)
    total.tally.merge(result.tally)
    if result.moments:
        total.moments.merge(block.points, result.moments)
    if result.diagnostics is not None:
        total.diagnostics[jobs] = result.diagnostics
    if result.values is not None:
        total.values[..., jobs] = result.values


@stage("running paths")
def run(work: Work, threads: int, client: Any = None, store: Store | None = None) -> RunResult:
    total = empty_result(work)
    out = None
    if store:
        size = store.begin(work)
    elif work.summarised or client:
        size = work.standard_block_size()
    else:
        size = work.block_size(_BLOCKS_PER_THREAD * threads if threads > 1 else 1)
        out = total.values  # threads write their paths straight into the result
    done = 0

    def compute(blocks: Iterable[Block]) -> Generator[BlockResult, None, None]:
        if client:
            return on_cluster(work, blocks, client)
        return on_threads(work, blocks, threads, lambda jobs: report(done + jobs), out)

    with progress(work.jobs) as report:
        results = _resumed(work, size, store, compute) if store else compute(work.blocks(size))
        with closing(results):
            for block, result in zip(work.blocks(size), results, strict=True):
                _add_block(total, work, block, result)
                done += block.jobs
                report(done)
    return total
