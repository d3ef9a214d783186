"""Blocks on a Dask cluster, in order. Each task holds all that it needs, so any worker can redo it."""

import dataclasses
import functools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, NamedTuple

from ..errors import PopnoiseError, quoted, warn
from ..messages import keyword
from ..version import __version__
from .work import Block, BlockResult, Work

_CONNECTING_SECONDS = 10
_PATIENCE_SECONDS = 30  # before a warning that there are no workers
_POLLING_SECONDS = 0.5
_RECOUNTING_SECONDS = 2  # between counts of the cluster's threads, since workers come and go

# How many blocks are submitted ahead of the one that is awaited.
_BLOCKS_PER_THREAD = 4
_SPARE_BLOCKS = 8


class _Task(NamedTuple):
    block: Block
    future: Any


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A client, from one or from a scheduler's address; None stays None."""
    if client is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise PopnoiseError("a cluster needs Dask; pip install 'popnoise[dask]'") from None
    if isinstance(client, Client):
        if client.status != "running" or client.asynchronous:
            raise PopnoiseError("the Dask client is closed or asynchronous; make a new Client")
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise PopnoiseError(
            f"client is {quoted(client)}; give a Dask Client, or a scheduler's address"
        )
    try:
        own = Client(client, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise PopnoiseError(
            f"cannot reach a Dask scheduler at {quoted(client)} ({error}); check the address, as in "
            "tcp://HOST:8786, and that the scheduler runs"
        ) from None
    with own:
        yield own


def _simulate(version: str, work: Work, paths: range) -> BlockResult:
    if version != __version__:
        raise PopnoiseError(
            f"a worker has popnoise {__version__}, not {version}; install one release on all"
        )
    return work.compute(Block(range(len(work.inputs)), paths))


def threads_of(client: Any) -> int:
    """Of all workers together."""
    return int(sum(client.nthreads().values()))


def submit(client: Any, task: Callable[[], Any]) -> Any:
    """Give the task as a partial, whose arguments Dask leaves as they are."""
    return client.submit(task, pure=False, retries=1)


def _submit_block(client: Any, work: Work, block: Block) -> _Task:
    """The task carries only the inputs of its own points, and so numbers its jobs from those."""
    own = dataclasses.replace(work, inputs=work.inputs_of(block))
    return _Task(block, submit(client, functools.partial(_simulate, __version__, own, block.paths)))


def awaited(client: Any, future: Any) -> Any:
    """The future's result. It notices a client that has closed, and a cluster without workers."""
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    began = time.monotonic()
    warned = False
    while not done.wait(_POLLING_SECONDS) and not future.done():
        if client.status == "closed":
            raise CancelledError
        is_overdue = time.monotonic() - began > _PATIENCE_SECONDS
        if is_overdue and not warned and not client.nthreads():
            warn("the cluster has no workers; the run waits for some")
            warned = True
    error = future.exception() if future.status == "error" else None
    if isinstance(error, OSError):
        raise PopnoiseError(
            f"a worker failed with {error!r}; mend that, and repeat the call"
        ) from error
    return future.result()


@contextmanager
def cluster_errors_explained() -> Iterator[None]:
    """Turns the loss of workers or of the scheduler into an error that gives the remedy."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield
    except KilledWorker:
        raise PopnoiseError(
            "one block brought down several workers; give them more memory, or record fewer times"
        ) from None
    except (CancelledError, ClosedClientError, OSError):
        raise PopnoiseError(
            "lost the Dask scheduler; restart it and repeat the call, which with "
            + keyword("store")
            + " resumes"
        ) from None


def on_cluster(
    work: Work, blocks: Iterable[Block], client: Any
) -> Generator[BlockResult, None, None]:
    """The result of each block."""
    waiting = iter(blocks)
    submitted: deque[_Task] = deque()
    counted_at = -math.inf
    try:
        with cluster_errors_explained():
            while True:
                if time.monotonic() - counted_at > _RECOUNTING_SECONDS:
                    most_submitted = _SPARE_BLOCKS + _BLOCKS_PER_THREAD * threads_of(client)
                    counted_at = time.monotonic()
                for block in islice(waiting, max(0, most_submitted - len(submitted))):
                    submitted.append(_submit_block(client, work, block))
                if not submitted:
                    return
                result = awaited(client, submitted[0].future)
                earlier_jobs = submitted.popleft().block.points.start * work.paths
                yield result._replace(tally=result.tally.shifted(earlier_jobs))
    finally:
        with suppress(Exception):  # the scheduler may be gone
            for task in submitted:
                task.future.release()
