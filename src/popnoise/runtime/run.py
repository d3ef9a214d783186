"""A whole run: its blocks computed, and their pieces joined in order."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numeric.grid import Array, require_memory
from .cluster import on_cluster
from .store import Store
from .summary import Moments, Trouble
from .threads import on_threads, progress
from .work import Block, Piece, Work

Computing = Callable[[Iterable[Block]], Generator[Piece, None, None]]


@dataclass(frozen=True)
class Outcome:
    """Paths (variable, time, job) with the notes on each job, or else moments."""

    trouble: Trouble
    values: Array
    notes: Array
    moments: Moments


def _empty_outcome(work: Work) -> Outcome:
    variables, times, states = len(work.module.VARIABLES), len(work.times), len(work.summarised)
    points, jobs = (len(work.inputs), 0) if states else (0, work.jobs)
    size = 8 * jobs * (variables * times + 10) + 32 * points * times * (states + 1) ** 2
    remedy = "record fewer times" + (" or points" if states else " or paths, or use summary=True")
    require_memory(size, "the result", remedy)
    notes = np.empty((jobs, work.module._NOTE_COUNT))
    return Outcome(Trouble(), work.empty(jobs), notes, Moments.zeros(points, states, times))


def _resumed(
    work: Work, size: int, store: Store, compute: Computing
) -> Generator[Piece, None, None]:
    """The stored pieces, and in their gaps new ones, which are stored."""
    stored = [store.has(number) for number, _ in enumerate(work.blocks(size))]
    missing = (block for block, has in zip(work.blocks(size), stored, strict=True) if not has)
    with closing(compute(missing)) as fresh:
        for number, block in enumerate(work.blocks(size)):
            if not (stored[number] and (piece := store.load(number))):
                (piece,) = compute([block]) if stored[number] else [next(fresh)]
                store.save(number, piece)
            yield piece


def run(work: Work, threads: int, client: Any = None, store: Store | None = None) -> Outcome:
    outcome, done = _empty_outcome(work), 0
    if work.summarised or client or store:
        size, out = store.begin(work) if store else work.standard_block_size(), None
    else:
        size, out = work.block_size(4 * threads if threads > 1 else 1), outcome.values

    def compute(blocks: Iterable[Block]) -> Generator[Piece, None, None]:
        if client:
            return on_cluster(work, blocks, client)
        return on_threads(work, blocks, threads, lambda jobs: report(done + jobs), out)

    with progress(work.jobs) as report:
        pieces = _resumed(work, size, store, compute) if store else compute(work.blocks(size))
        with closing(pieces):
            for block, piece in zip(work.blocks(size), pieces, strict=True):
                jobs = slice(work.first_job(block), work.first_job(block) + block.jobs)
                outcome.trouble.absorb(piece.trouble)
                if piece.moments:
                    outcome.moments.absorb(block.points, piece.moments)
                if piece.notes is not None:
                    outcome.notes[jobs] = piece.notes
                if piece.values is not None:
                    outcome.values[..., jobs] = piece.values
                report(done := done + block.jobs)
    return outcome
