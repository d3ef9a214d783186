"""`--verbose`, which shows the stages of a call as they are logged."""

import functools
import inspect
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Annotated, Any

import typer

from ..stages import LOGGER

Verbose = Annotated[bool, typer.Option("--verbose", help="Show each stage with its time.")]


@contextmanager
def showing_stages() -> Iterator[None]:
    """On standard error. It may be nested, as the flag can stand before a command and after it."""
    if any(handler.name == __name__ for handler in LOGGER.handlers):
        yield
        return
    handler = logging.StreamHandler(sys.stderr)
    handler.name = __name__
    level = LOGGER.level
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOGGER.setLevel(level)
        LOGGER.removeHandler(handler)


def with_verbose(command: Callable[..., None]) -> Callable[..., None]:
    """The command with that flag added. Typer reads its options from the signature."""

    @functools.wraps(command)
    def flagged(*, verbose: bool = False, **given: Any) -> None:
        with showing_stages() if verbose else nullcontext():
            command(**given)

    signature = inspect.signature(command)
    flag = inspect.Parameter(
        "verbose", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Verbose
    )
    extended = signature.replace(parameters=[*signature.parameters.values(), flag])
    flagged.__signature__ = extended  # type: ignore[attr-defined]
    return flagged
