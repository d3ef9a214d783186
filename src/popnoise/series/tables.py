"""A text file or a workbook as a table of text cells, whose index is the line number."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import charset_normalizer
import pandas as pd

from ..errors import PopnoiseError, quoted
from ..files import decoded, unicode_encoding
from .cells import folded, is_value, tidy
from .workbooks import read_sheet

_CODE_PAGES = [
    "cp1252",
    "mac_roman",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp850",
    "cp932",
    "gb18030",
    "cp949",
]
_COMMENT = re.compile(r'\s*"?#(?!N/A|[A-Z/0]+[!?])|```')
_SAMPLE = 400  # lines from which the separator is found


@dataclass(frozen=True)
class Table:
    """`lengths` counts the cells that each line has, empty ones too."""

    cells: pd.DataFrame
    lengths: pd.Series
    separator: str
    form: str
    comments: dict[int, str] = field(default_factory=dict)


def _encoding(data: bytes, wanted: Sequence[str]) -> str:
    """Few bytes can fit several code pages; then the names that the caller asked for decide."""
    try:
        data.decode(encoding := unicode_encoding(data))
    except UnicodeDecodeError:
        matches = charset_normalizer.from_bytes(data, cp_isolation=_CODE_PAGES, threshold=0.5)
        likely = [name for match in matches for name in match.could_be_from_charset]
        likely.sort(key=lambda name: name != "cp1252")

        def found(name: str) -> int:
            text = folded(data.decode(name, "replace"))
            return sum(folded(word) in text for word in wanted)

        fitting = [name for name in _CODE_PAGES if "\ufffd" not in data.decode(name, "replace")]
        return max([*likely, *fitting], key=found)
    return encoding


def _split(lines: Sequence[str], separator: str) -> pd.DataFrame:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    width = max(line.count(separator) for line in lines) + 1
    if width * len(lines) > 2e8:
        raise PopnoiseError("the table is too large; keep only the columns that you need")
    # A first line of full width, so that pandas takes no column for an index.
    text = "\n".join([separator.join("x" * width), *lines, ""])
    cells = pd.read_csv(
        io.StringIO(text),
        sep=separator,
        header=None,
        dtype=object,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        engine="python",
    )[1:]
    if len(cells) < len(lines):  # line ends inside quotes
        extra = cells.fillna("").map(lambda cell: cell.count("\n")).sum(axis=1)
        cells.index = cells.index + extra.cumsum().shift(fill_value=0)
        for line in cells.index[extra > 0]:
            if '"' in map(str.strip, lines[line - 1].split(separator)):  # a ditto mark
                raise PopnoiseError(
                    f"line {line} opens a quotation mark that swallows rows; remove it"
                )
    return cells


def _separator(lines: Sequence[str]) -> str:
    sample = [line.replace('"', "") for line in lines if re.search(r"\d", line)][:_SAMPLE]
    values = {
        mark: [
            sum(
                is_value(tidy(cell)) and not cell.endswith(",")
                for cell in line.split(mark.strip(" ") or None)
            )
            for line in sample
        ]
        for mark in "\t;|, "
    }
    for mark in "\t;|":  # which, unlike a comma or a space, no number holds
        if 2 * sum(count >= 2 for count in values[mark]) > len(sample):
            return mark
    return max(",\t;| ", key=lambda mark: sum(values[mark]))


def _has_row_names(cells: pd.DataFrame, lines: Sequence[str]) -> bool:
    """R's write.table begins each row with its name, for which the header has no cell.

    The names must be in quotes. Without them, the header may as well lack any other cell.
    """
    rows = cells[(cells.fillna("") != "").any(axis=1)]
    lengths = rows.notna().sum(axis=1)
    if len(rows) < 3 or not (lengths.iloc[1:] == lengths.iloc[0] + 1).all():
        return False
    header, body = rows.iloc[0].dropna(), rows.iloc[1:]
    if header.map(is_value).all() or not body[0].is_unique or (body[len(header)] == "").all():
        return False
    return all(lines[line - 1].lstrip().startswith('"') for line in body.index)


def _without_row_names(cells: pd.DataFrame) -> pd.DataFrame:
    header = (cells.fillna("") != "").any(axis=1).idxmax()
    shifted = cells.iloc[:, 1:].set_axis(range(cells.shape[1] - 1), axis=1)
    shifted.loc[header] = cells.loc[header].to_numpy()[:-1]
    return shifted


def _from_text(data: bytes, encoding: str | None, wanted: Sequence[str]) -> Table:
    try:
        text = decoded(data, encoding := encoding or _encoding(data, wanted))
    except (LookupError, ValueError):
        raise PopnoiseError(
            f"it is not text in the encoding {quoted(encoding)}; give another"
        ) from None
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise PopnoiseError(
            f"line {line} holds a NUL byte, which no text has; save it as CSV or .xlsx"
        )
    lines = text.split("\n")
    comments = {k: line for k, line in enumerate(lines, 1) if _COMMENT.match(line)}
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I)
    lines = [
        "" if k in comments or (declared and k == 1) else line for k, line in enumerate(lines, 1)
    ]
    separator = declared[1] if declared else _separator(lines)
    try:
        cells = _split(lines, separator)
    except (ValueError, csv.Error) as error:
        line = next((k for k, line in enumerate(lines, 1) if line.count('"') % 2), 0)
        cause = (
            f"line {line} opens a quotation mark; close it"
            if line
            else f"{error}; save it as CSV again"
        )
        raise PopnoiseError(cause) from None
    names = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces"}
    form = f"{encoding.removesuffix('-sig')} text with {names.get(separator, quoted(separator))}"
    if _has_row_names(cells, lines):
        cells = _without_row_names(cells)
        form += " and R's row names"
    return Table(cells.fillna("").map(tidy), cells.notna().sum(axis=1), separator, form, comments)


def read_table(
    data: bytes, encoding: str | None, sheet: str | int | None, wanted: Sequence[str]
) -> Table:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheet, cells = read_sheet(data, sheet)
        return Table(
            cells, pd.Series(cells.shape[1], cells.index), "", f"the sheet {quoted(sheet)}"
        )
    return _from_text(data, encoding, wanted)
