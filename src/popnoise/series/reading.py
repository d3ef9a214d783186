"""Counts on one axis of time, with an account of all that was done to them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import PopnoiseError, quoted
from ..files import read_bytes
from ..messages import Placeholder, keyword
from ..model.scope import at
from ..statistics.observations import HAS_ROW
from . import cells, groups, roles
from .account import Account
from .cleaning import Frames, cleaned_counts
from .layout import TIME_WORDS, Column, Sheet, sheet_of
from .tables import Table, read_table
from .times import Times, times_of

_ROLE_NOTES = {"h": " (resource)", "p": " (consumer)"}
_FEWEST_TICKS = 4  # rising values that make a column look like a second clock
_SECONDS_PER_DAY = 86400
_DECIMALS_OF_DAYS = 8  # about a millisecond


@dataclass(frozen=True)
class Options:
    """Those of `read_series`."""

    time: Column | Mapping[str, Column] | None
    columns: Mapping[str, Column] | None
    group: groups.Group
    count: Column | None
    sheet: str | int | None
    decimal: str | None
    dayfirst: bool | None
    encoding: str | None

    @property
    def names(self) -> list[str]:
        given = [self.time, self.count, *(self.columns or {}).values()]
        given += groups.group_names(self.group)
        return [name for name in given if isinstance(name, str)]


@dataclass(frozen=True)
class _Columns:
    """Where each species' counts are, and the columns that may be its time."""

    species: dict[str, roles.Species]
    times_by_species: dict[str, list[int]]

    @property
    def counts(self) -> list[int]:
        return [species.column for species in self.species.values()]

    @property
    def times(self) -> list[int]:
        return sorted(set().union(*self.times_by_species.values()))

    @property
    def used(self) -> list[int]:
        return [*self.counts, *self.times]


def _find_columns(sheet: Sheet, options: Options) -> _Columns:
    given = options.time.values() if isinstance(options.time, Mapping) else [options.time]
    taken = [k for name in given if name is not None for k in sheet.matching(name)]
    taken += [*roles.time_columns(sheet), *groups.group_columns(sheet, options.group)]
    species = roles.find_species(sheet, options.columns, options.count, taken)
    columns = _Columns(species, roles.find_times(sheet, options.time, species))
    if len(set(species.values())) < len(species) or set(columns.counts) & set(columns.times):
        raise PopnoiseError("one column is given for two things; name a column of its own for each")
    return columns


def _without_remarks(sheet: Sheet, columns: _Columns, account: Account) -> Sheet:
    """Remarks hold no number, or follow the last time, as totals do."""
    has_time = sheet.body[columns.times].map(cells.is_value).any(axis=1)
    if not has_time.any():
        column = sheet.column(columns.times[0])
        raise PopnoiseError(
            f"{cells.cell_at(column, column != '')}, which is no time; write numbers, or dates as 2001-05-17"
        )
    has_count = sheet.body[columns.counts].map(cells.is_value).any(axis=1)
    after_last_time = ~has_time[::-1].cummax()[::-1]
    is_remark = ~has_time & (~has_count | after_last_time)
    account.warn_of(sheet.body.index[is_remark], "no time; left out as a remark")
    return sheet.with_rows(~is_remark)


def _read_clocks(
    sheet: Sheet, columns: _Columns, mark: str, options: Options, account: Account
) -> dict[tuple[int, ...], Times]:
    """The times in each set of columns that serves some species."""
    chosen = options.time is not None
    clocks = {
        tuple(places): times_of(sheet, places, mark, options.dayfirst, chosen, account.warnings)
        for places in columns.times_by_species.values()
    }
    if len({clock.dated for clock in clocks.values()}) > 1:
        raise PopnoiseError("one species has dates and another numbers for its times; use one kind")
    return clocks


def _may_be_second_clock(
    sheet: Sheet, place: int, columns: _Columns, mark: str, clock: Times
) -> bool:
    """Whether an unused column rises throughout, and stands beside a count or has a word for time."""
    name = sheet.names[place]
    if place in columns.used or roles.is_time(name):
        return False
    is_beside_count = place > min(columns.counts) and {place - 1, place + 1} & set(columns.counts)
    has_time_word = place > min(columns.used) and cells.words(name) & TIME_WORDS
    if not (is_beside_count or has_time_word):
        return False
    try:
        values = cells.as_numbers(sheet.column(place), mark).dropna()
    except PopnoiseError:
        return False
    is_rising = len(values) >= _FEWEST_TICKS and (values.diff().dropna() > 0).all()
    return bool(is_rising and not values.equals(clock.values.reindex(values.index)))


def _warn_of_second_clocks(
    sheet: Sheet, columns: _Columns, mark: str, clock: Times, account: Account
) -> None:
    if len(set(columns.counts)) < 2:
        return
    for place in sheet.numeric:
        if _may_be_second_clock(sheet, place, columns, mark, clock):
            account.warnings.append(
                f"{quoted(sheet.names[place])} may be a second clock, but is not used; if it is, "
                "give each species its own with "
                + keyword("time", {Placeholder("STATE"): Placeholder("COLUMN")})
            )


def _describe_clocks(clocks: list[Times]) -> str:
    names = [f"{x.values.name} (in days)" if x.dated else str(x.values.name) for x in clocks]
    text = "time: " + " and ".join(dict.fromkeys(names))
    return text + ", for each species" if len(clocks) > 1 else text


def _warn_of_guessed_time(name: str, account: Account) -> None:
    is_unnamed_first_column = name == "A"
    if not roles.is_time(name) and not is_unnamed_first_column:
        account.warnings.append(
            f"{quoted(name)} is taken for the time; confirm it with " + keyword("time")
        )


def _describe_counts(state: str, source: str, counts: pd.Series) -> str:
    text = f"{state}{_ROLE_NOTES.get(state, '')}: {source}; {counts.count()} counts"
    gaps = counts.isna().sum()
    return f"{text}, {gaps} missing" if gaps else text


def _frames(
    sheet: Sheet, separator: str, options: Options, account: Account
) -> tuple[Frames, bool]:
    """The run, time and count of each species by line, and whether the times are dates."""
    columns = _find_columns(sheet, options)
    sheet = _without_remarks(sheet, columns, account)
    mark = options.decimal or cells.decimal_mark(map(sheet.column, set(columns.used)), separator)
    clocks = _read_clocks(sheet, columns, mark, options, account)
    first_clock, *other_clocks = clocks.values()

    runs: pd.Series | str = ""
    if groups.has_replicates(options.group):
        runs = groups.run_labels(sheet, options.group, account)
    elif isinstance(options.group, Mapping):
        sheet = groups.chosen_rows(sheet, options.group, account)

    if not other_clocks and not isinstance(options.time, Mapping):
        _warn_of_second_clocks(sheet, columns, mark, first_clock, account)
    account.facts.append(_describe_clocks(list(clocks.values())))
    if options.time is None:
        _warn_of_guessed_time(sheet.names[columns.times[0]], account)

    frames = {}
    unused = pd.Series(True, sheet.body.index)
    for state, species in columns.species.items():
        rows = species.rows(sheet)
        unused &= ~rows
        counts = cells.as_numbers(sheet.column(species.column)[rows], mark)
        clock = clocks[tuple(columns.times_by_species[state])]
        frames[state] = counts.to_frame("count").assign(time=clock.values, run=runs)
        complete = frames[state].dropna()
        source = species.describe(sheet)
        if complete.empty:
            raise PopnoiseError(f"{quoted(source)} holds no count; check the column and the group")
        groups.require_one_run(sheet, complete, columns.used, options.group)
        account.facts.append(_describe_counts(state, source, counts))
    account.warn_of(unused.index[unused], "another species or none; left out")
    if options.group is None:
        groups.warn_of_unused_groups(sheet, account)
    return frames, first_clock.dated


def _comments_among_counts(table: Table, sheet: Sheet) -> list[int]:
    """The lines of comments that are within the body, or that look like one of its rows."""
    values_in_a_row = max(len(sheet.numeric) - 1, 2)
    lines = []
    for line, text in table.comments.items():
        is_within = sheet.body.index[0] < line < sheet.body.index[-1]
        if is_within or sum(map(cells.is_value, text.split(table.separator))) >= values_in_a_row:
            lines.append(line)
    return lines


def _as_dataset(counts: pd.DataFrame, has_replicates: bool, dated: bool) -> xr.Dataset:
    series = xr.Dataset.from_dataframe(counts).sortby("time")
    if series.sizes["run"] > 1 and series.to_dataarray().isnull().all("variable").any():
        # Runs share one axis of time, so an empty row must be told from no row at all.
        rows = xr.DataArray.from_series(pd.Series(1.0, counts.index)).sortby("time").notnull()
        series = series.assign_coords({HAS_ROW: rows})
    if has_replicates:
        series["run"] = series["run"].to_numpy().astype(str)
    else:
        series = series.isel(run=0, drop=True)
    if dated:
        days = series["time"].to_numpy()
        dates = np.round(days * _SECONDS_PER_DAY).astype("int64").astype("datetime64[s]")
        elapsed = np.round(days - days[0], _DECIMALS_OF_DAYS)
        series = series.assign_coords(time=elapsed, date=("time", dates))
    return series


def read(path: Path, options: Options) -> tuple[xr.Dataset, Account]:
    data = read_bytes(path)
    with at(str(path)):
        table = read_table(data, options.encoding, options.sheet, options.names)
        account = Account([f"{path.name}: {table.form}"])
        sheet = sheet_of(table, options.names)
        for doubt, lines in sheet.doubts.items():
            account.warn_of(lines, doubt)
        account.warn_of(
            _comments_among_counts(table, sheet), "a comment among the counts; left out"
        )
        frames, dated = _frames(sheet, table.separator, options, account)
    counts = cleaned_counts(frames, account)
    return _as_dataset(counts, groups.has_replicates(options.group), dated), account
