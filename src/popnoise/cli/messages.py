"""Errors and warnings in the words of the command line: an argument becomes its flag."""

import shlex
from collections.abc import Mapping

from ..errors import one_line
from ..messages import Argument, Message

Flags = Mapping[str, str | None]  # each with its opposite, as --check has --no-check

# Most flags are their argument's name, with dashes.
_RENAMED = {"parameters": "--set", "columns": "--column", "explicit": "--implicit"}
# Where the present command lacks a flag, the message names one that has it.
_HOMES = {
    "--at": "analyze",
    "--check": "analyze",
    "--implicit": "derive",
    "--method": "simulate",
    "--summary": "simulate",
}
_ROLES = {"h": "--resource", "p": "--consumer"}  # columns that have flags of their own


def _with_value(flag: str, value: object, opposite: str | None) -> str:
    if value is None or value is True:
        return flag
    if value is False:
        return opposite or flag  # --implicit is itself explicit=False
    if isinstance(value, dict):
        if flag == "--column" and value.keys() == _ROLES.keys():
            return " and ".join(_ROLES.values())
        return " ".join(_with_value(flag, f"{key}={x}", None) for key, x in value.items())
    if isinstance(value, list):
        return " ".join(_with_value(flag, x, None) for x in value)
    if isinstance(value, float):
        return f"{flag} {value:g}"
    return f"{flag} {shlex.quote(one_line(str(value)))}"


def with_flags(message: Message, flags: Flags) -> str:
    """`flags` are those of the command that was called."""

    def spell(argument: Argument) -> str:
        flag = _RENAMED.get(argument.name, "--" + argument.name.replace("_", "-"))
        if flag in flags:
            return _with_value(flag, argument.value, flags[flag])
        if flag in _HOMES:
            opposite = "--no-check" if flag == "--check" else None
            elsewhere = _with_value(flag, argument.value, opposite)
            return f"`popnoise {_HOMES[flag]} {elsewhere}`"
        return argument.in_python()

    return message.spelled(spell)
