"""Blocks on a Dask cluster, in order. Each task holds all that it needs, so any worker can redo it."""

import dataclasses
import functools
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from ..errors import PopnoiseError, quoted, warn
from ..messages import keyword
from ..version import __version__
from .work import Block, BlockResult, Work

_CONNECTING_SECONDS, _PATIENCE_SECONDS = 10, 30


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


def _submit(client: Any, work: Work, block: Block) -> Any:
    own = dataclasses.replace(work, inputs=work.inputs[block.points.start : block.points.stop])
    # In a partial, Dask leaves the arguments as they are.
    return client.submit(
        functools.partial(_simulate, __version__, own, block.paths), pure=False, retries=1
    )


def awaited(client: Any, future: Any) -> Any:
    done, warned = threading.Event(), False
    future.add_done_callback(lambda _: done.set())
    began = time.monotonic()
    while not done.wait(0.5) and not future.done():
        if client.status == "closed":
            raise CancelledError
        if (
            not warned
            and time.monotonic() - began > _PATIENCE_SECONDS
            and (warned := not client.nthreads())
        ):
            warn("the cluster has no workers; the run waits for some")
    if future.status == "error" and isinstance(error := future.exception(), OSError):
        raise PopnoiseError(
            f"a worker failed with {error!r}; mend that, and repeat the call"
        ) from error
    return future.result()


@contextmanager
def losing_the_scheduler() -> Iterator[None]:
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
    waiting, submitted, counted_at = iter(blocks), deque[tuple[Block, Any]](), -1.0
    try:
        with losing_the_scheduler():
            while True:
                if counted_at < 0 or time.monotonic() - counted_at > 2:  # workers come and go
                    window, counted_at = 8 + 4 * sum(client.nthreads().values()), time.monotonic()
                for block in islice(waiting, max(0, window - len(submitted))):
                    submitted.append((block, _submit(client, work, block)))
                if not submitted:
                    return
                result = awaited(client, submitted[0][1])
                skipped = submitted.popleft()[0].points.start * work.paths
                yield result._replace(tally=result.tally.shifted(skipped))
    finally:
        with suppress(Exception):  # the scheduler may be gone
            for _, future in submitted:
                future.release()
