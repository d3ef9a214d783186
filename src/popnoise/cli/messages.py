"""Errors and warnings in the words of the command line: a Python keyword becomes its flag."""

import re
from collections.abc import Collection

# A pattern, the flag that it needs, and what takes its place.
_KEYWORDS = (
    (r"check=False", "--check", "--no-check"),
    (r"explicit=False", "--implicit", "--implicit"),
    (r"summary=True", "--summary", "--summary"),
    (r"max_events", "--max-events", "--max-events"),
    (r"lower dt", "--dt", "lower --dt"),
    (r'at=\{"(\w+)": (\w+)\}', "--at", r"--at \1=\2"),
    (r"\bat=(?=[ ;,]|$)", "--at", "--at"),
    (r"store=", "--store", "--store"),
    (r'method="(\w+)"', "--method", r"--method \1"),
    (r'closure="(\w+)"', "--closure", r"--closure \1"),
    (r'scale="(\w+)"', "--scale", r"--scale \1"),
    (r'period="([^"]+)"', "--period", r"--period '\1'"),
    (r'backend="(\w+)"', "--backend", r"--backend \1"),
)
# Where this command lacks the flag, the message names one that has it.
_HOMES = {"--method": "simulate", "--at": "analyze", "--implicit": "derive", "--check": "analyze"}


def with_flags(message: str, flags: Collection[str]) -> str:
    for pattern, flag, text in _KEYWORDS:
        if flag in flags:
            message = re.sub(pattern, text, message)
        elif flag in _HOMES:
            message = re.sub(pattern, f"`popnoise {_HOMES[flag]} {text}`", message)
    return message
