"""Lines of Python of a readable width."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from ..facts import Data

_WIDTH = 88  # of a line in the body of a method, without its indent
_LARGEST_WHOLE = 1e15  # a whole number below it is written without a point
INDENT = "    "


def wrapped(text: str, width: int = _WIDTH - len(INDENT), indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def indented(lines: Iterable[str]) -> list[str]:
    return [INDENT + line for line in lines]


def number(value: float) -> str:
    if math.isnan(value):
        return "_nan"
    if math.isinf(value):
        return "_inf" if value > 0 else "-_inf"
    if value == int(value) and abs(value) < _LARGEST_WHOLE:
        return repr(int(value))
    return repr(value)


def _in_tuple(items: Sequence[str]) -> str:
    return f"{items[0]}," if len(items) == 1 else ", ".join(items)


def as_tuple(items: Sequence[str]) -> str:
    return f"({_in_tuple(items)})"


def _entries(value: Mapping[object, Data]) -> list[str]:
    return [f"{key!r}: {literal(entry)}" for key, entry in value.items()]


def literal(value: Data) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(_entries(value)) + "}"
    if isinstance(value, tuple):
        return as_tuple(list(map(literal, value)))
    return number(value) if isinstance(value, float) and math.isinf(value) else repr(value)


def statement(head: str, text: str) -> list[str]:
    if len(head) + len(text) < _WIDTH:
        return [f"{head} {text}"]
    return [f"{head} (", *indented(wrapped(text)), ")"]


def listing(
    head: str, items: Sequence[str], brackets: str = "()", dense: bool = False
) -> list[str]:
    """`head (a, b)`. If they are long, each item has its own lines, unless they are `dense`."""
    opening, closing = brackets[0], brackets[1]
    on_one_line = _in_tuple(items) if brackets == "()" else ", ".join(items)
    if len(head) + len(on_one_line) < _WIDTH:
        return [f"{head} {opening}{on_one_line}{closing}"]
    if dense:
        lines = wrapped(on_one_line)
    else:
        lines = [line for item in items for line in wrapped(f"{item},", indent=INDENT)]
    return [f"{head} {opening}", *indented(lines), closing]


def assignment(name: str, value: Data) -> list[str]:
    """Its only text is checked names, which hold no space to break a line at."""
    if isinstance(value, Mapping):
        return listing(f"{name} =", _entries(value), "{}")
    if isinstance(value, tuple):
        return listing(f"{name} =", list(map(literal, value)), dense=True)
    return [f"{name} = {literal(value)}"]


def commented(lines: Sequence[str], comment: str) -> list[str]:
    """The comment stands beside a short line, and else above."""
    if len(lines) == 1 and len(lines[0]) + len(comment) < _WIDTH + len(INDENT):
        return [f"{lines[0]}  # {comment}"]
    return [f"# {comment[0].upper()}{comment[1:]}.", *lines]


def unpacking(names: Sequence[str], source: str) -> list[str]:
    if not names:
        return []
    if len(names) == 1:
        return [f"{as_tuple(names)} = {source}"]
    text = ", ".join(names)
    if len(text) < _WIDTH - 2 * len(INDENT):
        return [f"{text} = {source}"]
    return ["(", *indented(wrapped(text)), f") = {source}"]
