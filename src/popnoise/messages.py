"""Messages that name a call's arguments, so that each front can spell those its own way.

A `Message` is a string that reads as Python would have it. Joined to other text with `+`, it still
knows which of its parts are arguments, and the command line writes its flags in their place.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


class Placeholder(str):
    """A word that stands for a value of the user's choice, as COLUMN does."""


def _as_python(value: object) -> str:
    if isinstance(value, Placeholder):
        return str(value)
    if isinstance(value, dict):
        pairs = (f"{_as_python(key)}: {_as_python(entry)}" for key, entry in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_python, value)) + "]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=not value.isprintable())
    return f"{value:g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Argument:
    """`value` is what the message advises for it, if anything."""

    name: str
    value: object = None
    is_keyword: bool = True

    def in_python(self) -> str:
        if not self.is_keyword:
            return self.name
        return f"{self.name}={'' if self.value is None else _as_python(self.value)}"


class Message(str):
    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> "Message":
        flat: list[str | Argument] = []
        for part in parts:
            flat += part.parts if isinstance(part, Message) else [part]
        text = "".join(x.in_python() if isinstance(x, Argument) else x for x in flat)
        message = super().__new__(cls, text)
        message.parts = tuple(flat)
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts

    def spelled(self, spell: Callable[[Argument], str]) -> str:
        return "".join(spell(x) if isinstance(x, Argument) else x for x in self.parts)


def argument(name: str) -> Message:
    """An argument by its bare name, as in "lower dt"."""
    return Message(Argument(name, is_keyword=False))


def keyword(name: str, value: object = None) -> Message:
    """An argument as it is passed: `at=`, or with a value, `method="ode"`."""
    return Message(Argument(name, value))


def message_of(problem: BaseException) -> Message:
    """That of an error or a warning. `str` would lose its arguments."""
    text = problem.args[0] if len(problem.args) == 1 else None
    return text if isinstance(text, Message) else Message(str(problem))
