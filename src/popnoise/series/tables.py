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
from .workbooks import is_workbook, read_sheet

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
_MOST_MESS = 0.5  # the share of garbled text that charset_normalizer may accept
# A line that begins with #, unless that is an error of Excel's such as #DIV/0!; or a Markdown fence.
_COMMENT = re.compile(r'\s*"?#(?!N/A|[A-Z/0]+[!?])|```')
_SAMPLE = 400  # lines from which the separator is found
_MOST_CELLS = 2e8
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces"}
_END_PADDING = "\0\x1a"  # NUL, and the end-of-file mark of DOS


@dataclass(frozen=True)
class Table:
    """`lengths` counts the cells that each line has, empty ones too."""

    cells: pd.DataFrame
    lengths: pd.Series
    separator: str
    form: str
    comments: dict[int, str] = field(default_factory=dict)


def _code_page(data: bytes, wanted: Sequence[str]) -> str:
    """Few bytes can fit several code pages; then the names that the caller asked for decide."""
    matches = charset_normalizer.from_bytes(data, cp_isolation=_CODE_PAGES, threshold=_MOST_MESS)
    likely = [name for match in matches for name in match.could_be_from_charset]
    likely.sort(key=lambda name: name != "cp1252")  # it wins a tie
    fitting = [name for name in _CODE_PAGES if "\ufffd" not in data.decode(name, "replace")]

    def names_found(code_page: str) -> int:
        text = folded(data.decode(code_page, "replace"))
        return sum(folded(name) in text for name in wanted)

    return max([*likely, *fitting], key=names_found)


def _encoding(data: bytes, wanted: Sequence[str]) -> str:
    try:
        encoding = unicode_encoding(data)
        data.decode(encoding)
    except UnicodeDecodeError:
        return _code_page(data, wanted)
    return encoding


def split_line(line: str, separator: str) -> list[str]:
    """Without regard to quotes. A space stands for any run of white space."""
    return line.split(separator.strip(" ") or None)


def _split(lines: Sequence[str], separator: str) -> pd.DataFrame:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    width = max(line.count(separator) for line in lines) + 1
    if width * len(lines) > _MOST_CELLS:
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


def _count_values(line: str, separator: str) -> int:
    cells = split_line(line, separator)
    return sum(is_value(tidy(cell)) and not cell.endswith(",") for cell in cells)


def _separator(lines: Sequence[str]) -> str:
    """The one that parts the lines into the most numbers and dates."""
    sample = [line.replace('"', "") for line in lines if re.search(r"\d", line)][:_SAMPLE]
    counts = {mark: [_count_values(line, mark) for line in sample] for mark in ",\t;| "}
    for mark in "\t;|":  # unlike a comma or a space, these cannot be part of a number
        if 2 * sum(count >= 2 for count in counts[mark]) > len(sample):
            return mark
    return max(counts, key=lambda mark: sum(counts[mark]))


def _has_row_names(cells: pd.DataFrame, lines: Sequence[str]) -> bool:
    """R's write.table begins each row with its name, for which the header has no cell.

    The names must be in quotes. Without them, the header may as well lack any other cell.
    """
    rows = cells[(cells.fillna("") != "").any(axis=1)]
    lengths = rows.notna().sum(axis=1)
    if len(rows) < 3 or not (lengths.iloc[1:] == lengths.iloc[0] + 1).all():
        return False
    header = rows.iloc[0].dropna()
    body = rows.iloc[1:]
    if header.map(is_value).all() or not body[0].is_unique or (body[len(header)] == "").all():
        return False
    return all(lines[line - 1].lstrip().startswith('"') for line in body.index)


def _without_row_names(cells: pd.DataFrame) -> pd.DataFrame:
    header = (cells.fillna("") != "").any(axis=1).idxmax()
    shifted = cells.iloc[:, 1:].set_axis(range(cells.shape[1] - 1), axis=1)
    shifted.loc[header] = cells.loc[header].to_numpy()[:-1]
    return shifted


def _lines_and_encoding(
    data: bytes, encoding: str | None, wanted: Sequence[str]
) -> tuple[list[str], str]:
    try:
        encoding = encoding or _encoding(data, wanted)
        text = decoded(data, encoding)
    except (LookupError, ValueError):
        raise PopnoiseError(
            f"it is not text in the encoding {quoted(encoding)}; give another"
        ) from None
    text = text.rstrip(_END_PADDING)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise PopnoiseError(
            f"line {line} holds a NUL byte, which no text has; save it as CSV or .xlsx"
        )
    return text.split("\n"), encoding


def _explain_bad_csv(lines: Sequence[str], error: Exception) -> str:
    for number, line in enumerate(lines, 1):
        if line.count('"') % 2:
            return f"line {number} opens a quotation mark; close it"
    return f"{error}; save it as CSV again"


def _from_text(data: bytes, encoding: str | None, wanted: Sequence[str]) -> Table:
    lines, encoding = _lines_and_encoding(data, encoding, wanted)
    comments = {number: line for number, line in enumerate(lines, 1) if _COMMENT.match(line)}
    # Lines are emptied, not removed, so that the others keep their numbers.
    lines = ["" if number in comments else line for number, line in enumerate(lines, 1)]
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I)  # Excel's convention
    if declared:
        separator = declared[1]
        lines[0] = ""
    else:
        separator = _separator(lines)
    try:
        cells = _split(lines, separator)
    except (ValueError, csv.Error) as error:
        raise PopnoiseError(_explain_bad_csv(lines, error)) from None
    separator_name = _SEPARATOR_NAMES.get(separator, quoted(separator))
    form = f"{encoding.removesuffix('-sig')} text with {separator_name}"
    if _has_row_names(cells, lines):
        cells = _without_row_names(cells)
        form += " and R's row names"
    return Table(cells.fillna("").map(tidy), cells.notna().sum(axis=1), separator, form, comments)


def read_table(
    data: bytes, encoding: str | None, sheet: str | int | None, wanted: Sequence[str]
) -> Table:
    """`wanted` are the names that the user asked for, which help to tell the encoding."""
    if not is_workbook(data):
        return _from_text(data, encoding, wanted)
    name, cells = read_sheet(data, sheet)
    lengths = pd.Series(cells.shape[1], cells.index)
    return Table(cells, lengths, separator="", form=f"the sheet {quoted(name)}")
