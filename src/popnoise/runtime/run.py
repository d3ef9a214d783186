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


@dataclass(frozen=True)
class RunResult:
    """Paths (variable, time, job) with the diagnostics of each job, or else moments."""

    tally: FailureTally
    values: Array
    diagnostics: Array
    moments: Moments


def empty_result(work: Work) -> RunResult:
    variables, times, states = len(work.module.VARIABLES), len(work.times), len(work.summarised)
    points, jobs = (len(work.inputs), 0) if states else (0, work.jobs)
    size = 8 * jobs * (variables * times + 10) + 32 * points * times * (states + 1) ** 2
    if states:
        remedy = "record fewer times or points"
    else:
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
            if not (stored[number] and (result := store.load(number))):
                (result,) = compute([block]) if stored[number] else [next(fresh)]
                store.save(number, result)
            yield result


@stage("running paths")
def run(work: Work, threads: int, client: Any = None, store: Store | None = None) -> RunResult:
    total, done = empty_result(work), 0
    if work.summarised or client or store:
        size, out = store.begin(work) if store else work.standard_block_size(), None
    else:
        size, out = work.block_size(4 * threads if threads > 1 else 1), total.values

    def compute(blocks: Iterable[Block]) -> Generator[BlockResult, None, None]:
        if client:
            return on_cluster(work, blocks, client)
        return on_threads(work, blocks, threads, lambda jobs: report(done + jobs), out)

    with progress(work.jobs) as report:
        results = _resumed(work, size, store, compute) if store else compute(work.blocks(size))
        with closing(results):
            for block, result in zip(work.blocks(size), results, strict=True):
                jobs = slice(work.first_job(block), work.first_job(block) + block.jobs)
                total.tally.merge(result.tally)
                if result.moments:
                    total.moments.merge(block.points, result.moments)
                if result.diagnostics is not None:
                    total.diagnostics[jobs] = result.diagnostics
                if result.values is not None:
                    total.values[..., jobs] = result.values
                report(done := done + block.jobs)
    return total
