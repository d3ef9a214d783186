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
_TO_ASCII = str.maketrans(
    "０１２３４５６７８９．，－−–\u00a0\u202f\u2009", "0123456789.,---   ", "\u200b\ufeff"
)


def _thousands_separators(mark: str) -> str:
    """A pattern for what may stand between groups of digits, under this decimal mark."""
    return "[, '’]" if mark == "." else "[. '’]"


def _number_pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}({_thousands_separators(mark)}\d{{3}})+"
    mantissa = rf"({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?({mantissa})([eE][+-]?\d+)?", re.ASCII)


_NUMBERS = {mark: _number_pattern(mark) for mark in ".,"}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = r"([ T]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?(Z|[+-]\d\d:?\d\d)?)?"
# Such as 05/06/2001, where either number may be the day.
_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<separator>[./-]) ?(?P<second>\d\d?)(?P=separator) ?"
    rf"(?P<year>\d{{4}}|\d\d)(?P<clock>{_CLOCK})",
    re.I,
)
# Such as 2001-05-17, 2001-05, 17 May 2001, and May 17, 2001.
_UNAMBIGUOUS = re.compile(
    rf"(\d{{4}}([./-])\d\d?\2\d\d?|\d{{4}}[/-]\d\d|\d\d?[. -]+{_MONTH}[., -]+(\d{{4}}|\d\d)"
    rf"|{_MONTH}[. -]+(\d\d?,? )?\d{{4}}){_CLOCK}",
    re.I,
)
_NAMED_MONTH_AND_SHORT_YEAR = r"^(?P<start>.*[a-zA-Z][., -]+)(?P<year>\d\d)$"
_LAST_SHORT_YEAR_OF_2000S = "50"  # 50 is 2050, and 51 is 1951
_LONGEST_SPAN_OF_SHORT_YEARS = 50  # beyond it, the guess of the century is not trusted


def tidy(cell: str) -> str:
    """Without surrounding space, and with ASCII for wide digits, dashes and special spaces."""
    return cell.strip() if cell.isascii() else cell.translate(_TO_ASCII).strip()


def folded(name: str) -> str:
    """One spelling for names that differ in case, spacing or a closing full stop."""
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())
    return re.sub(r"\.$|(?<=\d)[.,]0+$", "", text)


def words(name: str) -> set[str]:
    """The words of a name in lower case. Those of `preyCount` are prey and count."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return set(re.findall(r"[^\W\d]+", folded(spaced)))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def without_missing(cells: pd.Series) -> pd.Series:
    return cells[~cells.map(is_missing).astype(bool)]


def is_date(cell: str) -> bool:
    return bool(_YEAR_LAST.fullmatch(cell) or _UNAMBIGUOUS.fullmatch(cell))


def is_value(cell: str) -> bool:
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell)) or is_date(cell)


def cell_at(cells: pd.Series, where: Iterable[bool]) -> str:
    """For a message: the place and text of the first cell where a test holds."""
    line = cells.index[np.argmax(list(where))]
    return f"line {line} has {quoted(cells[line])} in the column {quoted(cells.name)}"


def decimal_mark(columns: Iterable[pd.Series], separator: str) -> str:
    """The one mark under which all numbers read. 1,234 alone could be read under either."""
    usual = "," if separator == ";" else "."
    evidence: dict[str, str] = {}  # for each mark, a cell that reads under no other
    doubt = ""
    for column in columns:
        with_point = column.str.fullmatch(_NUMBERS["."])
        with_comma = column.str.fullmatch(_NUMBERS[","])
        decisive = {".": with_point & ~with_comma, ",": with_comma & ~with_point}
        for mark, rows in decisive.items():
            if rows.any():
                evidence.setdefault(mark, cell_at(column, rows))
        ambiguous = with_point & with_comma & column.str.contains("[.,]")
        if ambiguous.any():
            among_integers = (with_point & ~ambiguous & (column != "0")).any()
            has_usual_mark = column[ambiguous].str.contains(usual, regex=False).all()
            if among_integers or not has_usual_mark:
                doubt = cell_at(column, ambiguous)
    if len(evidence) > 1:
        raise PopnoiseError(
            f"{evidence['.']}, but {evidence[',']}; use one decimal mark throughout"
        )
    if doubt and not evidence:
        raise PopnoiseError(
            f"{doubt}, whose mark may stand for decimals or thousands; give "
            + keyword("decimal", ".")
            + " or "
            + keyword("decimal", ",")
        )
    return next(iter(evidence), usual)


def as_numbers(cells: pd.Series, mark: str) -> pd.Series:
    """NaN for a missing value."""
    present = without_missing(cells)
    # What is no number becomes infinite, so that one test finds it and any number that overflows.
    texts = present.where(present.str.fullmatch(_NUMBERS[mark]), "inf")
    texts = texts.str.replace(_thousands_separators(mark), "", regex=True)
    values = texts.str.replace(",", ".").map(float).astype(float)
    invalid = np.isinf(values)
    if invalid.any():
        raise PopnoiseError(
            f"{cell_at(present, invalid)}, which is no number with the decimal mark '{mark}'; "
            "correct it, or leave the cell empty"
        )
    return values.reindex(cells.index)


def _day_is_first(cells: pd.Series, parts: pd.DataFrame) -> bool:
    """Judged from the dates themselves. `parts` has the groups of `_YEAR_LAST` as its columns."""
    dates = cells[parts.index]
    year_unclear = (parts["separator"] == "-") & (parts["year"].str.len() == 2)
    if year_unclear.any():
        raise PopnoiseError(
            f"{cell_at(dates, year_unclear)}, whose year may come first or last; write it in full"
        )
    first = parts["first"].astype(int)
    second = parts["second"].astype(int)
    if (first > 12).any() or (second > 12).any():
        return bool((first > 12).sum() >= (second > 12).sum())
    doubtful = (first != second) & (parts["separator"] != ".")
    if doubtful.any():
        raise PopnoiseError(
            f"{cell_at(dates, doubtful)}, and no date shows whether the day or the month "
            "comes first; give " + keyword("dayfirst", True) + " or " + keyword("dayfirst", False)
        )
    return True


def _full_year(year: str) -> str:
    if len(year) == 4:
        return year
    century = "19" if year > _LAST_SHORT_YEAR_OF_2000S else "20"
    return century + year


def _with_year_first(parts: pd.DataFrame, dayfirst: bool) -> pd.Series:
    """Dates as year-month-day. One whose month is beyond 12 is left empty, for pandas would swap it."""
    day = parts["first" if dayfirst else "second"]
    month = parts["second" if dayfirst else "first"]
    texts = parts["year"].map(_full_year) + "-" + month + "-" + day + parts["clock"]
    return texts.mask(month.astype(int) > 12, "")


def as_dates(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """NaT for a missing value."""
    present = without_missing(cells)
    texts = present.where(present.str.fullmatch(_UNAMBIGUOUS), "")
    named = texts.str.extract(_NAMED_MONTH_AND_SHORT_YEAR).dropna()
    texts[named.index] = named["start"] + named["year"].map(_full_year)
    year_last = present.str.extract(f"^{_YEAR_LAST.pattern}$", flags=re.I).dropna(subset="first")
    if len(year_last):
        if dayfirst is None:
            dayfirst = _day_is_first(present, year_last)
        texts[year_last.index] = _with_year_first(year_last, dayfirst)
    dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True).dt.tz_localize(None)
    if dates.isna().any():
        raise PopnoiseError(
            f"{cell_at(present, dates.isna())}, which is no date like the others; write it as 2001-05-17"
        )
    years = pd.concat([year_last["year"], named["year"]])
    has_short_years = (years.str.len() == 2).any()
    if has_short_years and dates.max().year - dates.min().year > _LONGEST_SPAN_OF_SHORT_YEARS:
        raise PopnoiseError(f"the century is unclear in {quoted(cells.name)}; write years in full")
    return dates.reindex(cells.index)
