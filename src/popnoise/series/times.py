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

_DAY = pd.Timedelta(days=1)
_EPOCH = pd.Timestamp("1970-01-01")
_YEAR = r"((?:1[89]|20)\d\d)"
_MONTH = "(0[1-9]|1[012])"
_DAY_OF_MONTH = "(0[1-9]|[12][0-9]|3[01])"
_COMPACT_DATE = _YEAR + _MONTH + _DAY_OF_MONTH  # 20010517
# 200105, 2001137 and 010517, which could be plain numbers as well.
_DOUBTFUL_DATE = rf"{_YEAR}({_MONTH}|[0-3]\d\d)|\d\d{_MONTH}{_DAY_OF_MONTH}"
_PERIODS = ("season", "quarter", "semester")
_PARTS = {  # "week of year" is a week, so the order matters
    "doy": {"doy", "yday"},
    "week": {"week", "wk", "epiweek", "isoweek", "mmwrweek", "weekno", "weeknum", "woy"},
    "month": {"month"},
    "year": {"year", "yr", "epiyear", "isoyear", "mmwryear"},
}
_CLOCK = r"\d\d?:\d\d(:\d\d)?"
_LEAST_CORRELATION = 0.9999  # of two columns that count as the same time in different units


class Times(NamedTuple):
    """Dates come as days since 1970."""

    values: pd.Series
    dated: bool


def _is_season(cell: str) -> bool:
    """Such as 2000-01, for the winter that begins in 2000."""
    match = re.fullmatch(r"(?P<year>\d{4})[/-](?P<next>\d\d)", cell)
    return match is not None and (int(match["year"]) + 1) % 100 == int(match["next"])


def _with_separators(column: pd.Series) -> pd.Series:
    """200105171230 as 2001-05-17 12:30."""
    column = column.str.replace("^" + _COMPACT_DATE, r"\1-\2-\3 ", regex=True).str.strip()
    return column.str.replace(r" (\d\d)(\d\d)(\d\d)?$", r" \1:\2", regex=True)


def _from_column(column: pd.Series, mark: str, dayfirst: bool | None) -> Times:
    present = cells.without_missing(column)
    doubtful = present.str.fullmatch(_DOUBTFUL_DATE)
    if present.str.fullmatch(_COMPACT_DATE + r"(\d{4}(00)?)?").all():
        column = _with_separators(column)
    elif doubtful.all():
        raise PopnoiseError(
            f"{cells.cell_at(present, doubtful)}, which looks like a date; write it as 2001-05-17"
        )
    elif len(present) > 1 and all(map(_is_season, present)):
        column = column.str[:4]  # the year in which it begins
    if column.map(cells.is_date).any():
        return Times((cells.as_dates(column, dayfirst) - _EPOCH) / _DAY, dated=True)
    return Times(cells.as_numbers(column, mark), dated=False)


def _from_months(parts: dict[str, pd.Series]) -> Times:
    """From the columns of the year, the month, and perhaps the day."""
    year = parts["year"]
    month = parts["month"]
    day = parts.get("day", "1")
    given_years = cells.without_missing(year)
    short = given_years.str.len() != 4
    if short.any():
        raise PopnoiseError(f"{cells.cell_at(given_years, short)}; write years in full")
    with_month_number = year + "-" + month + "-" + day
    with_month_name = day + " " + month + " " + year
    dates = with_month_number.where(month.str.isdecimal(), with_month_name)
    name = ", ".join(str(parts[part].name) for part in ("year", "month", "day") if part in parts)
    return _from_column(dates.rename(name), ".", None)


def _from_weeks(years: pd.Series, weeks: pd.Series, doubts: list[str]) -> Times:
    """Weeks since the first year began. A year has 53 if the table, or else ISO 8601, says so."""
    last_year = int(years.max())
    weeks_before = {}
    total = 0
    for year in range(int(years.min()), last_year + 1):
        weeks_before[year] = total
        long_in_table = (weeks[years == year] == 53).any()
        # 28 December is always in the last week.
        long_by_iso = datetime.date(year, 12, 28).isocalendar().week == 53
        if long_by_iso and not long_in_table and year < last_year:
            doubts.append(
                f"{year} has a week 53 by ISO 8601, which is taken as missing; else number the "
                "weeks throughout"
            )
        total += 53 if long_in_table or long_by_iso else 52
    values = years.map(weeks_before) + weeks
    return Times(values.rename(f"{years.name}, {weeks.name} (in weeks)"), dated=False)


def _from_days(year: pd.Series, day: pd.Series) -> Times:
    first = year.map(lambda x: (pd.Timestamp(int(x), 1, 1) - _EPOCH) / _DAY, na_action="ignore")
    return Times((first + day - 1).rename(f"{year.name}, {day.name}"), dated=True)


def _from_seasons(year: pd.Series, season: pd.Series) -> Times:
    """In years. The seasons are evenly spaced, in the order of the year that has the most."""
    labels = cells.without_missing(season).map(cells.folded)
    order = list(max((of_year.unique() for _, of_year in labels.groupby(year)), key=len))
    unplaced = ~labels.isin(order)
    if unplaced.any():
        raise PopnoiseError(
            f"{cells.cell_at(season[labels.index], unplaced)}, whose place in the year is unclear; "
            "write dates"
        )
    values = year + labels.map(order.index) / len(order)
    return Times(values.rename(f"{year.name}, {season.name}"), dated=False)


def _from_year_and_part(parts: dict[str, pd.Series], mark: str, doubts: list[str]) -> Times | None:
    """From the year and one more column. None unless that one starts again each year."""
    year = cells.as_numbers(parts["year"], mark)
    (part,) = parts.keys() - {"year"}
    if part not in ("week", "doy", *_PERIODS) or not year.dropna().duplicated().any():
        return None
    if part in _PERIODS:
        return _from_seasons(year, parts[part])
    numbers = cells.as_numbers(parts[part], mark)
    falls_at_new_year = (numbers.diff() < 0)[year.diff() > 0].any()
    if not falls_at_new_year:
        return None
    if part == "week":
        return _from_weeks(year, numbers, doubts)
    return _from_days(year, numbers)


def _from_agreeing_columns(
    sheet: Sheet, places: list[int], mark: str, dayfirst: bool | None
) -> Times:
    """From the first column that varies. Any others that vary must agree with it."""
    found = [_from_column(sheet.column(k), mark, dayfirst) for k in places]
    varying = [times for times in found if times.values.nunique() > 1]
    first, *others = varying or found[:1]
    if not all(first.values.corr(other.values) > _LEAST_CORRELATION for other in others):
        names = listed([sheet.names[k] for k in places])
        raise PopnoiseError(f"the time may be {names}; pick one with " + keyword("time"))
    return first


def _with_time_of_day(times: Times, column: pd.Series) -> Times:
    """Whole dates plus the hours in a column, if it holds such as 14:30."""
    is_whole_dates = times.dated and (times.values.dropna() % 1 == 0).all()
    if not (is_whole_dates and column.str.fullmatch(_CLOCK).all()):
        return times
    has_seconds = column.str.count(":") == 2
    hours = pd.to_timedelta(column.where(has_seconds, column + ":00"))
    values = times.values + hours / _DAY
    return Times(values.rename(f"{times.values.name}, {column.name}"), dated=True)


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
    """The time of each row, from the columns at `places`. Warnings are added to `doubts`.

    Unless the user has `chosen` the column, a year is joined with its month, week, day or season.
    """
    parts = {_part_of(name): sheet.column(k) for k, name in enumerate(sheet.names) if is_time(name)}
    if not chosen and set(parts) in ({"year", "month"}, {"year", "month", "day"}):
        return _from_months(parts)
    for k, name in enumerate(map(cells.folded, sheet.names)):
        if name in _PERIODS:
            parts[name] = sheet.column(k)
    if not chosen and "year" in parts and len(parts) == 2:
        joined = _from_year_and_part(parts, mark, doubts)
        if joined is not None:
            return joined
    times = _from_agreeing_columns(sheet, places, mark, dayfirst)
    for column in parts.values():
        times = _with_time_of_day(times, column)
    return times
