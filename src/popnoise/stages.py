"""The stages of a call and their times, logged at the level INFO to the logger "popnoise"."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LOGGER = logging.getLogger("popnoise")
_depth = ContextVar("depth", default=0)  # the stages that are open around this one


@contextmanager
def stage(name: str) -> Iterator[None]:
    """A `with` block or a decorator. It logs its start too, so a call that hangs shows where."""
    indent = "  " * _depth.get()
    LOGGER.info("%s%s ...", indent, name)
    token = _depth.set(_depth.get() + 1)
    started = time.perf_counter()
    try:
        yield
    finally:
        _depth.reset(token)
        LOGGER.info("%s%s: %.2f s", indent, name, time.perf_counter() - started)
