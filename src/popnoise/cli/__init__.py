"""The command line: a thin front for each call."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import PopnoiseError, PopnoiseWarning


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0, with 1 for a failed claim, or with 2 for bad input."""
    from .commands import app

    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", PopnoiseWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="popnoise")
        except PopnoiseError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
