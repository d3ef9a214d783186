"""The command line: a thin front for each call."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import PopnoiseError, PopnoiseWarning
from ..messages import message_of
from .messages import with_flags


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0, with 1 for a failed claim, or with 2 for bad input."""
    from .commands import app, flags_of

    def show(kind: str, problem: BaseException) -> None:
        flags = flags_of(sys.argv[1:] if arguments is None else arguments)
        print(f"{kind}: {with_flags(message_of(problem), flags)}", file=sys.stderr)

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        show("warning", Warning(message) if isinstance(message, str) else message)

    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", PopnoiseWarning)
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="popnoise")
        except PopnoiseError as error:
            show("error", error)
            sys.exit(2)
        except MemoryError:  # in printing or saving a result
            show("error", MemoryError("ran out of memory; ask for fewer points, times or paths"))
            sys.exit(2)
