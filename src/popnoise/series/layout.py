"""Where a table's header and body are."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from openpyxl.utils import get_column_letter

from ..errors import PopnoiseError, quoted, unknown
from .cells import folded, is_missing, is_value, tidy, words
from .tables import Table

TIME_WORDS = words(
    "time times t date datetime timestamp year years yr month months week weeks day days doy hour hours "
    "generation generations step wk epiweek isoweek mmwrweek weekno weeknum woy epiyear isoyear mmwryear "
    "yday"
)
ROLE_WORDS = {
    "h": {"resource", "resources", "prey", "host", "hosts"},
    "p": {"consumer", "consumers", "predator", "predators", "parasitoid", "parasitoids"},
}
Column = str | int


@dataclass(frozen=True)
class Sheet:
    """The body of a table. Columns go by position; those that have no name are A, B, C."""

    body: pd.DataFrame
    names: list[str]
    numeric: list[int]
    doubts: Mapping[str, Sequence[int]] = field(default_factory=dict)  # warnings, with their lines

    def column(self, place: int) -> pd.Series:
        return self.body[place].rename(self.names[place])

    def matching(self, wanted: Column) -> list[int]:
        if not isinstance(wanted, str):
            return [int(wanted)] if wanted in range(len(self.names)) else []
        return matches(wanted, self.names)

    def find(self, wanted: Column, what: str) -> list[int]:
        if not (places := self.matching(wanted)):
            raise PopnoiseError(unknown(what, wanted, self.names))
        return places


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The names spelled exactly so; else those alike; else those alike but for a part in brackets."""
    key = folded(tidy(wanted))
    parts = [[folded(part) for part in re.split(r"[()\[\]]", name)] for name in names]
    return (
        [k for k, name in enumerate(names) if name == wanted]
        or [k for k, name in enumerate(names) if folded(name) == key]
        or [k for k, own in enumerate(parts) if key and key in own]
    )


def _best_header(rows: list[list[str]], wanted: Sequence[str]) -> list[str]:
    """Of rows of names, units and titles, the one with the names."""
    joined = [" ".join(filter(None, column)) for column in zip(*rows[-2:], strict=True)]

    def merit(row: list[str]) -> tuple[int, ...]:
        units = sum(bool(re.search(r"^[(\[#]|/", cell)) for cell in row)
        has_time = any(folded(cell) in TIME_WORDS for cell in row)
        roles = sum(any(words(cell) & known for cell in row) for known in ROLE_WORDS.values())
        asked = sum(bool(matches(name, row)) for name in wanted)
        return asked, row is not joined, len(set(filter(None, row))) - units + has_time, roles

    return max([*rows[::-1], joined], key=merit)


def _commented_header(table: Table, first: int, width: int) -> list[list[str]]:
    """NumPy and gnuplot write the names in a comment."""
    text = table.comments.get(first - 1, "").lstrip(" #")
    row = [tidy(cell).strip('"') for cell in text.split(table.separator.strip(" ") or None)]
    fits = len(row) == width and any(folded(cell) in TIME_WORDS for cell in row)
    return [row + [""] * (table.cells.shape[1] - width)] if fits else []


def _require_aligned(table: Table, values: pd.DataFrame, width: int, line: int) -> None:
    """A stray separator would move numbers to other columns."""
    lengths = table.lengths[values.index]
    odd = (table.cells.loc[values.index].iloc[:, width:] != "").any(axis=1)
    if 2 * (lengths > width).sum() < len(lengths):  # unless rows just end in a separator
        odd |= lengths > width
    odd &= values.any(axis=1)
    if table.separator == " ":  # where an empty cell leaves no trace
        odd |= (lengths != width) & (values.sum(axis=1) > 1)
    if odd.any():
        raise PopnoiseError(
            f"line {odd.idxmax()} has {lengths[odd.idxmax()]} cells, but line {line} has {width}; name "
            "each column, write NA for a missing value, and quote a cell that holds the separator"
        )


def sheet_of(table: Table, wanted: Sequence[str]) -> Sheet:
    cells = table.cells[(table.cells != "").any(axis=1)]
    values = cells.map(is_value).astype(bool)
    texts = ~values & ~cells.map(is_missing).astype(bool)
    filled = values.sum(axis=1) >= 2
    numeric = [k for k in cells if values[k][filled].sum() > texts[k][filled].sum()]
    clean = filled & ~texts[numeric].any(axis=1)
    if filled.sum() < 2 or not numeric:
        raise PopnoiseError(
            "found no table of numbers; give a row for each time, with a column for the time and counts"
        )
    first = (clean if clean.any() else filled).idxmax()
    named = ~values[numeric].any(axis=1) & (
        texts[numeric].sum(axis=1) + (cells[numeric[0]] == "") * (len(numeric) == 2) >= 2
    )
    heads = cells.index[named & (cells.index < first)][-3:]
    # Whatever holds a number is body from here on, so that a faulty first row is refused, not lost.
    after = cells.index > max(heads, default=0)
    start = (values[numeric].any(axis=1) & after & (filled | bool(len(heads)))).idxmax()
    line = max(heads, key=lambda k: table.lengths[k], default=start)
    rows = [list(cells.loc[k]) for k in heads] or _commented_header(
        table, start, table.lengths[start]
    )
    header = _best_header(rows, wanted) if rows else [""] * cells.shape[1]
    line = next((k for k in heads if list(cells.loc[k]) == header), line)
    _require_aligned(table, values.loc[start:], table.lengths[line], line)
    body = cells.loc[start:]
    width = max(k for k in cells if header[k] or (body[k] != "").any()) + 1
    names = [header[k] or get_column_letter(k + 1) for k in range(width)]
    short = (
        table.lengths[body.index] < max((k + 1 for k in cells if header[k]), default=0)
    ) & filled[body.index]
    rough = [k for k in heads if k > line and cells.loc[k, numeric].str.match(r"[~<>≈]\s*\d").any()]
    doubts = {
        "fewer cells than names; the last ones are taken as empty": list(body.index[short]),
        "no exact number; left out as part of the header": rough,
    }
    return Sheet(body.iloc[:, :width], names, numeric, doubts)


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:12])) + (", ..." if len(names) > 12 else "")
