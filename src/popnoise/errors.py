"""What popnoise raises and warns."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

_LONGEST_QUOTE = 60  # characters
_LONGEST_MATCHED = 100  # characters of an unknown name that are compared with the known ones
_MOST_CHOICES = 20  # that a message lists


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
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def quoted(value: object) -> str:
    """A user's value, short enough and safe to show in a message."""
    if isinstance(value, int) and abs(value) >= 10**_LONGEST_QUOTE:
        return "a huge number"  # whose repr may raise
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def unknown(what: str, name: object, known: Iterable[str], otherwise: str = "") -> str:
    """The message for a name that is not among the known ones, with the nearest match."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name)[:_LONGEST_MATCHED].lower(), lowered, n=1)
    if nearest:
        remedy = f"did you mean '{lowered[nearest[0]]}'?"
    elif otherwise:
        remedy = otherwise
    elif not choices:
        remedy = "there is none"
    else:
        remedy = "choose from " + ", ".join(choices[:_MOST_CHOICES])
        if len(choices) > _MOST_CHOICES:
            remedy += ", ..."
    return f"unknown {what} {quoted(name)}; {remedy}"


def one_line(text: str) -> str:
    return " ".join("".join(x if x.isprintable() else " " for x in text).split())
