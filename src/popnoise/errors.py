"""What popnoise raises and warns."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class PopnoiseError(Exception):
    """Bad input, or a question without an answer. The message gives the cause and the remedy."""


class BudgetError(PopnoiseError):
    """A derivation outgrew its time or size limit."""


class NoValueError(PopnoiseError):
    """A formula has no real value."""


class PopnoiseWarning(UserWarning):
    """A result that needs a second look."""


class TrustWarning(PopnoiseWarning):
    """An approximation was used where it may be poor."""


def warn(message: str, category: type[Warning] = PopnoiseWarning) -> None:
    """Warn at the line of the user's code that called into popnoise."""
    frame: FrameType | None = sys._getframe()
    level = 1
    wrappers = "popnoise", "numpy", "contextlib"  # the latter two wrap some of our functions
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in wrappers:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def quoted(value: object) -> str:
    """A user's value, short enough and safe to show in a message."""
    text = repr(value) if not isinstance(value, int) or abs(value) < 10**60 else "a huge number"
    return text if len(text) <= 60 else text[:57] + "..."


def unknown(what: str, name: object, known: Iterable[str], otherwise: str = "") -> str:
    """The message for a name that is not among the known ones, with the nearest match."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name)[:100].lower(), lowered, n=1)
    if nearest:
        remedy = f"did you mean '{lowered[nearest[0]]}'?"
    elif otherwise or not choices:
        remedy = otherwise or "there is none"
    else:
        remedy = "choose from " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    return f"unknown {what} {quoted(name)}; {remedy}"


def one_line(text: str) -> str:
    return " ".join("".join(x if x.isprintable() else " " for x in text).split())
