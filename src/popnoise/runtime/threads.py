"""Blocks on this machine's cores, in order, with progress and Ctrl-C."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice, repeat
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..numeric.grid import Array
from .work import Block, BlockResult, Work

Report = Callable[[float], None]
Result = TypeVar("Result")
_QUIET_SECONDS = 1.0


def cores() -> int:
    """Those that this process may use."""
    count = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count, -(-quota // period))
    return count


@contextmanager
def progress(total: int, what: str = "simulating") -> Iterator[Report]:
    """A bar on standard error, if that is a terminal and the run is long."""
    began, shown = time.monotonic(), list[Any]()

    def report(done: float) -> None:
        if not shown and time.monotonic() - began > _QUIET_SECONDS and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
            shown.extend([bar, bar.add_task(what, total=total)])
        if shown:
            shown[0].update(shown[1], completed=done)

    with ExitStack() as stack:
        yield report


def on_threads(
    work: Work, blocks: Iterable[Block], threads: int, running: Report, out: Array | None = None
) -> Generator[BlockResult, None, None]:
    """The result of each block. `running` hears how many jobs of the unfinished blocks are done."""
    work.compile()  # here, where Ctrl-C is heard
    waiting, submitted = iter(blocks), deque[tuple[Future[BlockResult], Array]]()
    with ThreadPoolExecutor(threads) as pool:
        try:
            while True:
                for block in islice(waiting, 4 * threads - len(submitted)):
                    control = np.zeros(16)[:2]  # a cache line of its own
                    submitted.append((pool.submit(work.compute, block, control, out), control))
                if not submitted:
                    return
                while not wait([submitted[0][0]], timeout=0.1).done:
                    running(sum(control[1] for _, control in submitted))
                yield submitted.popleft()[0].result()
        finally:
            for future, control in submitted:
                future.cancel()
                control[0] = 1


def map_on_threads(
    task: Callable[[int, Array], Result], count: int, threads: int, quiet: bool = False
) -> Iterator[Result]:
    """The results of tasks 0, 1, ... in order, with progress. Each gets a simulator's `control`."""
    control, batch = np.zeros(2), 8 * threads
    with ThreadPoolExecutor(threads) as pool, progress(count) as report:
        try:
            for first in range(0, count, batch):
                numbers = range(first, min(first + batch, count))
                for done, result in enumerate(pool.map(task, numbers, repeat(control)), first + 1):
                    yield result
                    if not quiet:
                        report(done)
        finally:
            control[0] = 1
