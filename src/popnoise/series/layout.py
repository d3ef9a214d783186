"""Where a table's header and body are."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from openpyxl.utils import get_column_letter

from ..errors import PopnoiseError, quoted, unknown
from .cells import folded, is_missing, is_value, tidy, words
from .tables import Table, split_line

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
_MOST_HEADER_ROWS = 3  # such as a title, names and units
_MOST_LISTED = 12  # names in a message


@dataclass(frozen=True)
class Sheet:
    """The body of a table. Columns go by position; those that have no name are A, B, C."""

    body: pd.DataFrame
    names: list[str]
    numeric: list[int]
    doubts: Mapping[str, Sequence[int]] = field(default_factory=dict)  # warnings, with their lines

    def column(self, place: int) -> pd.Series:
        return self.body[place].rename(self.names[place])

    def with_rows(self, kept: pd.Series) -> "Sheet":
        return Sheet(self.body[kept], self.names, self.numeric)

    def matching(self, wanted: Column) -> list[int]:
        if not isinstance(wanted, str):
            return [int(wanted)] if wanted in range(len(self.names)) else []
        return matches(wanted, self.names)

    def find(self, wanted: Column, what: str) -> list[int]:
        places = self.matching(wanted)
        if not places:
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


def _names_a_time(row: list[str]) -> bool:
    return any(folded(cell) in TIME_WORDS for cell in row)


def _best_header(rows: list[list[str]], wanted: Sequence[str]) -> list[str]:
    """Of rows of names, units and titles, the one with the names.

    The last two rows are joined only if that gives more of the `wanted` names.
    """
    joined = [" ".join(filter(None, column)) for column in zip(*rows[-2:], strict=True)]

    def merit(row: list[str]) -> tuple[int, ...]:
        asked = sum(bool(matches(name, row)) for name in wanted)
        distinct = len(set(filter(None, row)))
        units = sum(bool(re.search(r"^[(\[#]|/", cell)) for cell in row)
        names = distinct - units
        if _names_a_time(row):
            names += 1
        roles = sum(any(words(cell) & known for cell in row) for known in ROLE_WORDS.values())
        return asked, row is not joined, names, roles

    return max([*reversed(rows), joined], key=merit)


def _header(table: Table, header_lines: pd.Index, start: int, wanted: Sequence[str]) -> list[str]:
    """The name of each column, which may be empty. The body begins at the line `start`."""
    if len(header_lines):
        return _best_header([list(table.cells.loc[line]) for line in header_lines], wanted)
    # NumPy and gnuplot write the names in a comment.
    comment = table.comments.get(start - 1, "").lstrip(" #")
    row = [tidy(cell).strip('"') for cell in split_line(comment, table.separator)]
    if len(row) != table.lengths[start] or not _names_a_time(row):
        row = []
    return row + [""] * (table.cells.shape[1] - len(row))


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


def _numeric_columns(has_value: pd.DataFrame, has_text: pd.DataFrame, data: pd.Series) -> list[int]:
    """Those with more values than text in the rows of `data`."""
    numeric = [k for k in has_value if has_value[k][data].sum() > has_text[k][data].sum()]
    if data.sum() < 2 or not numeric:
        raise PopnoiseError(
            "found no table of numbers; give a row for each time, with a column for the time and counts"
        )
    return numeric


def _header_lines(
    cells: pd.DataFrame, has_value: pd.DataFrame, has_text: pd.DataFrame, data: pd.Series
) -> pd.Index:
    """The last rows above the `data` that have two names and no value. Give numeric columns only."""
    clean = data & ~has_text.any(axis=1)
    first_data = (clean if clean.any() else data).idxmax()
    names = has_text.sum(axis=1)
    if cells.shape[1] == 2:  # of just two columns, the first may lack a name
        names += cells.iloc[:, 0] == ""
    is_header = ~has_value.any(axis=1) & (names >= 2) & (cells.index < first_data)
    return cells.index[is_header][-_MOST_HEADER_ROWS:]


def _body_start(has_number: pd.Series, data: pd.Series, header_lines: pd.Index) -> int:
    if len(header_lines):
        # Any number begins the body, so that a faulty first row is refused and not lost.
        return int((has_number & (has_number.index > max(header_lines))).idxmax())
    return int((has_number & data).idxmax())


def _line_of_names(table: Table, header_lines: pd.Index, header: list[str], start: int) -> int:
    """The line that all others must match in length: the header's, or the longest that may be it."""
    for line in header_lines:
        if list(table.cells.loc[line]) == header:
            return int(line)
    return int(max(header_lines, key=lambda line: table.lengths[line], default=start))


def sheet_of(table: Table, wanted: Sequence[str]) -> Sheet:
    """Find the header and the body. `wanted` are the names that the user asked for."""
    cells = table.cells[(table.cells != "").any(axis=1)]
    has_value = cells.map(is_value).astype(bool)
    has_text = ~has_value & ~cells.map(is_missing).astype(bool)
    data = has_value.sum(axis=1) >= 2  # rows that may hold a time and a count
    numeric = _numeric_columns(has_value, has_text, data)

    header_lines = _header_lines(cells[numeric], has_value[numeric], has_text[numeric], data)
    start = _body_start(has_value[numeric].any(axis=1), data, header_lines)
    header = _header(table, header_lines, start, wanted)
    names_line = _line_of_names(table, header_lines, header, start)
    _require_aligned(table, has_value.loc[start:], table.lengths[names_line], names_line)

    body = cells.loc[start:]
    width = max(k for k in cells if header[k] or (body[k] != "").any()) + 1
    names = [header[k] or get_column_letter(k + 1) for k in range(width)]

    named_width = max((k + 1 for k in cells if header[k]), default=0)
    short = (table.lengths[body.index] < named_width) & data[body.index]
    inexact = [
        line
        for line in header_lines
        if line > names_line and cells.loc[line, numeric].str.match(r"[~<>≈]\s*\d").any()
    ]
    doubts = {
        "fewer cells than names; the last ones are taken as empty": list(body.index[short]),
        "no exact number; left out as part of the header": inexact,
    }
    return Sheet(body.iloc[:, :width], names, numeric, doubts)


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(quoted, names[:_MOST_LISTED]))
    return shown + ", ..." if len(names) > _MOST_LISTED else shown
