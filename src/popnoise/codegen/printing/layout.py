"""Lines of Python of a readable width."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

_WIDTH = 88


def wrapped(text: str, width: int = _WIDTH - 4, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def number(value: float) -> str:
    if math.isfinite(value):
        return repr(int(value)) if value == int(value) and abs(value) < 1e15 else repr(value)
    return "_nan" if math.isnan(value) else "_inf" if value > 0 else "-_inf"


def as_tuple(items: Sequence[str]) -> str:
    return f"({', '.join(items)}{',' * (len(items) == 1)})"


def literal(value: Any) -> str:
    """Plain data."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {literal(x)}" for key, x in value.items()) + "}"
    if isinstance(value, tuple):
        return as_tuple(list(map(literal, value)))
    return number(value) if isinstance(value, float) and math.isinf(value) else repr(value)


def statement(head: str, text: str) -> list[str]:
    if len(head) + len(text) < _WIDTH:
        return [f"{head} {text}"]
    return [f"{head} (", *(f"    {line}" for line in wrapped(text)), ")"]


def listing(
    head: str, items: Sequence[str], brackets: str = "()", dense: bool = False
) -> list[str]:
    """`head (a, b)`. If they are long, each item has its own lines, unless they are `dense`."""
    short = ", ".join(items) + "," * (len(items) == 1 and brackets == "()")
    if len(head) + len(short) < _WIDTH:
        return [f"{head} {brackets[0]}{short}{brackets[1]}"]
    parts = [wrapped(short)] if dense else [wrapped(f"{item},", indent="    ") for item in items]
    return [f"{head} {brackets[0]}", *(f"    {x}" for lines in parts for x in lines), brackets[1]]


def assignment(name: str, value: Any) -> list[str]:
    """Of plain data. Its only text is checked names, which hold no space to break a line at."""
    if isinstance(value, dict):
        return listing(f"{name} =", [f"{key!r}: {literal(x)}" for key, x in value.items()], "{}")
    if isinstance(value, tuple):
        return listing(f"{name} =", list(map(literal, value)), dense=True)
    return [f"{name} = {literal(value)}"]


def unpacking(names: Sequence[str], source: str) -> list[str]:
    if not names:
        return []
    text = ", ".join(names) + "," * (len(names) == 1)
    if len(text) < _WIDTH - 8:
        return [f"{text} = {source}" if len(names) > 1 else f"({text}) = {source}"]
    return ["(", *(f"    {line}" for line in wrapped(text)), f") = {source}"]
