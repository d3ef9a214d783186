"""What the text of a cell stands for: a name, a number, a date, or nothing."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import PopnoiseError, quoted
from ..messages import keyword

_MISSING = re.compile(
    r"|n\.?[/ ]?[ad]\.?|nan|nat|<na>|null|none|missing|[-—.?*]+|#(n/a|nv|[a-z/0]+[!?])", re.I
)
_PLAIN = str.maketrans(
    "０１２３４５６７８９．，－−–\u00a0\u202f\u2009", "0123456789.,---   ", "\u200b\ufeff"
)
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{other} '’]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = r"([ T]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?(Z|[+-]\d\d:?\d\d)?)?"
_YEAR_LAST = re.compile(rf"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{{4}}|\d\d)({_CLOCK})", re.I)
_UNAMBIGUOUS = re.compile(
    rf"(\d{{4}}([./-])\d\d?\2\d\d?|\d{{4}}[/-]\d\d|\d\d?[. -]+{_MONTH}[., -]+(\d{{4}}|\d\d)"
    rf"|{_MONTH}[. -]+(\d\d?,? )?\d{{4}}){_CLOCK}",
    re.I,
)


def tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else cell.translate(_PLAIN).strip()


def folded(name: str) -> str:
    """One spelling for names that differ in case, spacing or a closing full stop."""
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())
    return re.sub(r"\.$|(?<=\d)[.,]0+$", "", text)


def words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def without_missing(cells: pd.Series) -> pd.Series:
    return cells[~cells.map(is_missing).astype(bool)]


def is_date(cell: str) -> bool:
    return bool(_YEAR_LAST.fullmatch(cell) or _UNAMBIGUOUS.fullmatch(cell))


def is_value(cell: str) -> bool:
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell)) or is_date(cell)


def cell_at(cells: pd.Series, where: Iterable[bool]) -> str:
    line = cells.index[np.argmax(list(where))]
    return f"line {line} has {quoted(cells[line])} in the column {quoted(cells.name)}"


def decimal_mark(columns: Iterable[pd.Series], separator: str) -> str:
    """The one mark under which all numbers read. 1,234 alone could be read under either."""
    only: dict[str, str] = {}
    doubt, usual = "", "," if separator == ";" else "."
    for column in columns:
        point, comma = (column.str.fullmatch(_NUMBERS[mark]) for mark in ".,")
        for mark, alone in (".", point & ~comma), (",", comma & ~point):
            if alone.any():
                only.setdefault(mark, cell_at(column, alone))
        marked = point & comma & column.str.contains("[.,]")
        among_integers = (point & ~marked & (column != "0")).any()
        if marked.any() and (
            among_integers or not column[marked].str.contains(usual, regex=False).all()
        ):
            doubt = cell_at(column, marked)
    if len(only) > 1:
        raise PopnoiseError(f"{only['.']}, but {only[',']}; use one decimal mark throughout")
    if doubt and not only:
        raise PopnoiseError(
            f"{doubt}, whose mark may stand for decimals or thousands; give "
            + keyword("decimal", ".")
            + " or "
            + keyword("decimal", ",")
        )
    return next(iter(only), usual)


def as_numbers(cells: pd.Series, mark: str) -> pd.Series:
    """NaN for a missing value."""
    present = without_missing(cells)
    values = present.where(present.str.fullmatch(_NUMBERS[mark]), "inf")
    values = values.str.replace(f"[ '’{',' if mark == '.' else '.'}]", "", regex=True)
    values = values.str.replace(",", ".").map(float).astype(float)
    if (odd := np.isinf(values)).any():
        raise PopnoiseError(
            f"{cell_at(present, odd)}, which is no number with the decimal mark '{mark}'; correct it, "
            "or leave the cell empty"
        )
    return values.reindex(cells.index)


def _day_is_first(cells: pd.Series, parts: pd.DataFrame, dayfirst: bool | None) -> bool:
    first, second = parts[0].astype(int), parts[2].astype(int)
    if dayfirst is not None:
        return dayfirst
    if (unclear := (parts[1] == "-") & (parts[3].str.len() == 2)).any():
        raise PopnoiseError(
            f"{cell_at(cells[parts.index], unclear)}, whose year may come first or last; write it in full"
        )
    if (first > 12).any() or (second > 12).any():
        return bool((first > 12).sum() >= (second > 12).sum())
    if (doubtful := (first != second) & (parts[1] != ".")).any():
        raise PopnoiseError(
            f"{cell_at(cells[parts.index], doubtful)}, and no date shows whether the day or the month "
            "comes first; give " + keyword("dayfirst", True) + " or " + keyword("dayfirst", False)
        )
    return True


def _full_year(year: str) -> str:
    return year if len(year) == 4 else ("19" if year > "50" else "20") + year


def as_dates(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """NaT for a missing value."""
    present = without_missing(cells)
    texts = present.where(present.str.fullmatch(_UNAMBIGUOUS), "")
    parts = present.str.extract(f"^{_YEAR_LAST.pattern}$", flags=re.I).dropna(subset=0)
    named = texts.str.extract(r"^(.*[a-zA-Z][., -]+)(\d\d)$").dropna()
    texts[named.index] = named[0] + named[1].map(_full_year)
    short = pd.concat([parts[3], named[1]])
    if len(parts):
        day, month = (0, 2) if _day_is_first(present, parts, dayfirst) else (2, 0)
        year = parts[3].map(_full_year)
        texts[parts.index] = year + "-" + parts[month] + "-" + parts[day] + parts[4]
        texts[parts.index[parts[month].astype(int) > 12]] = ""
    dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True).dt.tz_localize(None)
    if dates.isna().any():
        raise PopnoiseError(
            f"{cell_at(present, dates.isna())}, which is no date like the others; write it as 2001-05-17"
        )
    if (short.str.len() == 2).any() and dates.max().year - dates.min().year > 50:
        raise PopnoiseError(f"the century is unclear in {quoted(cells.name)}; write years in full")
    return dates.reindex(cells.index)
