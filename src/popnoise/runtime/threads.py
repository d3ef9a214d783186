"""Blocks on this machine's cores, in order, with progress and Ctrl-C."""

import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice, repeat
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ..numeric.grid import Array
from .interface import Control, new_control
from .work import Block, BlockResult, Work

Report = Callable[[float], None]
Result = TypeVar("Result")
_QUIET_SECONDS = 1.0  # before a progress bar appears
_REPORTING_SECONDS = 0.1
_BLOCKS_PER_THREAD = 4  # that are submitted ahead
_TASKS_PER_THREAD = 8  # in one batch
_PADDED_CONTROL = 16  # doubles, so that no two controls share a cache line


class _Task(NamedTuple):
    future: Future[BlockResult]
    control: Array


def cores() -> int:
    """Those that this process may use."""
    has_affinity = hasattr(os, "sched_getaffinity")
    count = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count, math.ceil(quota / period))
    return count


@contextmanager
def progress(total: int, what: str = "simulating") -> Iterator[Report]:
    """A bar on standard error, if that is a terminal and the run is long."""
    began = time.monotonic()
    update: Report | None = None

    def open_bar() -> Report:
        from rich.console import Console
        from rich.progress import Progress

        bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
        task = bar.add_task(what, total=total)
        return lambda done: bar.update(task, completed=done)

    def report(done: float) -> None:
        nonlocal update
        if update is None and time.monotonic() - began > _QUIET_SECONDS and sys.stderr.isatty():
            update = open_bar()
        if update is not None:
            update(done)

    with ExitStack() as stack:
        yield report


def on_threads(
    work: Work, blocks: Iterable[Block], threads: int, running: Report, out: Array | None = None
) -> Generator[BlockResult, None, None]:
    """The result of each block. `running` hears how many jobs of the unfinished blocks are done."""
    work.compile()  # on this thread, which hears Ctrl-C
    waiting = iter(blocks)
    submitted: deque[_Task] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            while True:
                for block in islice(waiting, _BLOCKS_PER_THREAD * threads - len(submitted)):
                    control = np.zeros(_PADDED_CONTROL)[: len(Control)]
                    future = pool.submit(work.compute, block, control, out)
                    submitted.append(_Task(future, control))
                if not submitted:
                    return
                while not wait([submitted[0].future], timeout=_REPORTING_SECONDS).done:
                    running(sum(task.control[Control.JOBS_DONE] for task in submitted))
                yield submitted.popleft().future.result()
        finally:
            for task in submitted:
                task.future.cancel()
                task.control[Control.STOP] = 1


def map_on_threads(
    task: Callable[[int, Array], Result], count: int, threads: int, quiet: bool = False
) -> Iterator[Result]:
    """The results of tasks 0, 1, ... in order, with progress. Each gets a simulator's `control`."""
    control = new_control()
    batch = _TASKS_PER_THREAD * threads
    with ThreadPoolExecutor(threads) as pool, progress(count) as report:
        try:
            for first in range(0, count, batch):
                numbers = range(first, min(first + batch, count))
                for done, result in enumerate(pool.map(task, numbers, repeat(control)), first + 1):
                    yield result
                    if not quiet:
                        report(done)
        finally:
            control[Control.STOP] = 1
