"""Writes features.md from what each call declares; `make regenerate` runs it."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from popnoise.files import write_text
from popnoise.symbolic.structure.features import FEATURES
from popnoise.symbolic.structure.support import APPROXIMATIONS, CALLS, METHODS

INTRODUCTION = """\
# What works where

A call handles a feature of a model (✓), or refuses it by name. None passes over one. Theory takes
bounds and switches only [while paths stay clear of them](approximations.md#bounds-switches-and-sums).
This page is made from the list that the calls themselves use."""


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def _table(handled: Mapping[str, set[str]]) -> str:
    """Calls that handle the same features share a column."""
    columns: dict[frozenset[str], list[str]] = {}
    for call, features in handled.items():
        columns.setdefault(frozenset(features), []).append(call if " " in call else f"`{call}`")
    lines = [_row(["Feature", *map(", ".join, columns.values())])]
    lines.append("|---" * (1 + len(columns)) + "|")
    for name, feature in FEATURES.items():
        lines.append(_row([feature.title, *("✓" if name in own else "" for own in columns)]))
    return "\n".join(lines)


def features() -> str:
    parts = [
        INTRODUCTION,
        "## Calls",
        _table(CALLS),
        "## Methods of simulation",
        _table(METHODS),
        "## Beyond the linear noise approximation",
        _table(APPROXIMATIONS),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    write_text(Path(__file__).with_suffix(".md"), features())
