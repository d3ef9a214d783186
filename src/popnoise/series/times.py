"""One time for each row, from numbers, dates, or their parts in several columns."""

import datetime
import re
from typing import NamedTuple

import pandas as pd

from ..errors import PopnoiseError
from ..messages import keyword
from . import cells
from .layout import Sheet, listed
from .roles import is_time

_DAY, _EPOCH = pd.Timedelta(days=1), pd.Timestamp("1970-01-01")
_YEAR, _MONTH, _DAY_OF_MONTH = r"((?:1[89]|20)\d\d)", "(0[1-9]|1[012])", "(0[1-9]|[12][0-9]|3[01])"
_PERIODS = ("season", "quarter", "semester")
_PARTS = {  # "week of year" is a week, so the order matters
    "doy": {"doy", "yday"},
    "week": {"week", "wk", "epiweek", "isoweek", "mmwrweek", "weekno", "weeknum", "woy"},
    "month": {"month"},
    "year": {"year", "yr", "epiyear", "isoyear", "mmwryear"},
}
_CLOCK = r"\d\d?:\d\d(:\d\d)?"


class Times(NamedTuple):
    """Dates come as days since 1970."""

    values: pd.Series
    dated: bool


def _is_season(cell: str) -> bool:
    """Such as 2000-01, for the winter that begins in 2000."""
    return bool(re.fullmatch(r"\d{4}[/-]\d\d", cell)) and (int(cell[:4]) + 1) % 100 == int(cell[5:])


def _from_column(column: pd.Series, mark: str, dayfirst: bool | None) -> Times:
    present, compact = cells.without_missing(column), _YEAR + _MONTH + _DAY_OF_MONTH
    if present.str.fullmatch(compact + r"(\d{4}(00)?)?").all():
        column = column.str.replace("^" + compact, r"\1-\2-\3 ", regex=True).str.strip()
        column = column.str.replace(r" (\d\d)(\d\d)(\d\d)?$", r" \1:\2", regex=True)
    elif (
        packed := present.str.fullmatch(rf"{_YEAR}({_MONTH}|[0-3]\d\d)|\d\d{_MONTH}{_DAY_OF_MONTH}")
    ).all():
        raise PopnoiseError(
            f"{cells.cell_at(present, packed)}, which looks like a date; write it as 2001-05-17"
        )
    elif len(present) > 1 and all(map(_is_season, present)):
        column = column.str[:4]
    if column.map(cells.is_date).any():
        return Times((cells.as_dates(column, dayfirst) - _EPOCH) / _DAY, True)
    return Times(cells.as_numbers(column, mark), False)


def _from_parts(named: dict[str, pd.Series]) -> Times:
    year, month = named["year"], named["month"]
    if (short := cells.without_missing(year).str.len() != 4).any():
        raise PopnoiseError(
            f"{cells.cell_at(cells.without_missing(year), short)}; write years in full"
        )
    day = named.get("day", "1")
    text = (year + "-" + month + "-" + day).where(
        month.str.isdecimal(), day + " " + month + " " + year
    )
    name = ", ".join(str(named[part].name) for part in ("year", "month", "day") if part in named)
    return _from_column(text.rename(name), ".", None)


def _from_weeks(year: pd.Series, week: pd.Series, doubts: list[str]) -> Times:
    """Weeks since the first year began. A year has 53 if the table, or else ISO 8601, says so."""
    starts, total, years = {}, 0, range(int(year.min()), int(year.max()) + 1)
    for own in years:
        starts[own], shown = total, bool((week[year == own] == 53).any())
        long = datetime.date(own, 12, 28).isocalendar().week == 53
        if long and not shown and own < years[-1]:
            doubts.append(
                f"{own} has a week 53 by ISO 8601, which is taken as missing; else number the "
                f"weeks throughout"
            )
        total += 52 + (shown or long)
    return Times((year.map(starts) + week).rename(f"{year.name}, {week.name} (in weeks)"), False)


def _from_days(year: pd.Series, day: pd.Series) -> Times:
    first = year.map(lambda x: (pd.Timestamp(int(x), 1, 1) - _EPOCH) / _DAY, na_action="ignore")
    return Times((first + day - 1).rename(f"{year.name}, {day.name}"), True)


def _from_seasons(year: pd.Series, season: pd.Series) -> pd.Series:
    """In years. The seasons are evenly spaced, in the order of the year that has the most."""
    labels = cells.without_missing(season).map(cells.folded)
    order = list(max((x.unique() for _, x in labels.groupby(year)), key=len))
    if (odd := ~labels.isin(order)).any():
        raise PopnoiseError(
            f"{cells.cell_at(season[labels.index], odd)}, whose place in the year is unclear; write dates"
        )
    return (year + labels.map(order.index) / len(order)).rename(f"{year.name}, {season.name}")


def _part_of(name: str) -> str:
    """Which part of a date a column of times holds, under its usual names; else its own name."""
    own = cells.words(name)
    if {"day", "year"} <= own or {"julian", "day"} <= own:
        return "doy"
    return next((part for part, known in _PARTS.items() if own & known), cells.folded(name))


def times_of(
    sheet: Sheet,
    places: list[int],
    mark: str,
    dayfirst: bool | None,
    chosen: bool,
    doubts: list[str],
) -> Times:
    """From the first of some columns that agree. Unless it was `chosen`, a year takes in its month."""
    named = {_part_of(name): sheet.column(k) for k, name in enumerate(sheet.names) if is_time(name)}
    if not chosen and set(named) in ({"year", "month"}, {"year", "month", "day"}):
        return _from_parts(named)
    named |= {
        cells.folded(x): sheet.column(k)
        for k, x in enumerate(sheet.names)
        if cells.folded(x) in _PERIODS
    }
    if not chosen and "year" in named and len(named) == 2:
        year, (part,) = cells.as_numbers(named["year"], mark), named.keys() - {"year"}
        # The part starts again each year, unlike a week that is counted from the beginning.
        if part in ("week", "doy", *_PERIODS) and year.dropna().duplicated().any():
            if part in _PERIODS:
                return Times(_from_seasons(year, named[part]), False)
            if ((numbers := cells.as_numbers(named[part], mark)).diff() < 0)[year.diff() > 0].any():
                return (
                    _from_weeks(year, numbers, doubts)
                    if part == "week"
                    else _from_days(year, numbers)
                )
    found = [_from_column(sheet.column(k), mark, dayfirst) for k in places]
    (first, dated), *others = [times for times in found if times.values.nunique() > 1] or found[:1]
    if any(not first.corr(other.values) > 0.9999 for other in others):
        names = listed([sheet.names[k] for k in places])
        raise PopnoiseError(f"the time may be {names}; pick one with " + keyword("time"))
    for column in named.values():
        if dated and (first.dropna() % 1 == 0).all() and column.str.fullmatch(_CLOCK).all():
            hours = pd.to_timedelta(column.where(column.str.count(":") == 2, column + ":00"))
            first = (first + hours / _DAY).rename(f"{first.name}, {column.name}")
    return Times(first, dated)
