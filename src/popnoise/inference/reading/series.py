"""Counts on one axis of time, with an account of all that was done to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import PopnoiseError, quoted, unknown
from ...files import read_bytes
from ...model.scope import at
from . import cells, roles
from .layout import Column, Sheet, listed, matches, sheet_of
from .tables import read_table

_MISSING_CODES = (-99, -999, -9999, -99999, -99.9, -999.9)
_DAY = pd.Timedelta(days=1)
_EPOCH = pd.Timestamp("1970-01-01")


@dataclass(frozen=True)
class Options:
    """Those of `read_series`."""

    time: Column | Mapping[str, Column] | None
    columns: Mapping[str, Column] | None
    group: Column | Mapping[Column, Any] | None
    count: Column | None
    sheet: str | None
    decimal: str | None
    dayfirst: bool | None
    encoding: str | None

    @property
    def names(self) -> list[str]:
        given = [self.time, self.count, *(self.columns or {}).values()]
        given += list(self.group) if isinstance(self.group, Mapping) else [self.group]
        return [name for name in given if isinstance(name, str)]


@dataclass
class Account:
    """What was taken for what, and what needs a second look."""

    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn_of(self, lines: Any, what: str) -> None:
        if len(lines := sorted(set(lines))):
            shown = ", ".join(map(str, lines[:5])) + f" and {len(lines) - 5} more" * (
                len(lines) > 5
            )
            self.warnings.append(f"line{'s' * (len(lines) > 1)} {shown}: {what}")


def _chosen_rows(sheet: Sheet, group: Mapping[Column, Any], account: Account) -> Sheet:
    for name, value in group.items():
        place = sheet.find(name, "group column")[0]
        known = roles.labels(sheet, place)
        if len(found := matches(str(value), known)) != 1:
            raise PopnoiseError(unknown(f"value of {sheet.names[place]}", str(value), known))
        column = sheet.column(place)
        account.warn_of(column.index[column == ""], f"no {column.name}; left out")
        kept = column.map(cells.folded) == cells.folded(known[found[0]])
        account.facts.append(
            f"rows: the {kept.sum()} of {len(kept)} where {column.name} is {known[found[0]]}"
        )
        sheet = Sheet(sheet.body[kept], sheet.names, sheet.numeric)
    return sheet


def _without_remarks(sheet: Sheet, times: list[int], counts: list[int], account: Account) -> Sheet:
    """Remarks hold no number, or follow the last time, as totals do."""
    timed = sheet.body[times].map(cells.is_value).any(axis=1)
    counted = sheet.body[counts].map(cells.is_value).any(axis=1)
    remark = ~timed & (~counted | ~timed[::-1].cummax()[::-1])
    account.warn_of(sheet.body.index[remark], "no time; left out as a remark")
    return Sheet(sheet.body[~remark], sheet.names, sheet.numeric)


def _one_time(column: pd.Series, mark: str, dayfirst: bool | None) -> tuple[pd.Series, bool]:
    """Dates come as days since 1970."""
    if column.str.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[012])[0-3]\d").all():
        column = column.str.replace(r"(\d{4})(\d\d)", r"\1-\2-", regex=True)
    if column.map(cells.is_date).any():
        return (cells.as_dates(column, dayfirst) - _EPOCH) / _DAY, True
    return cells.as_numbers(column, mark), False


def _time(
    sheet: Sheet, places: list[int], mark: str, dayfirst: bool | None
) -> tuple[pd.Series, bool]:
    """From one column, from the year, month and day, or from the first of some that agree."""
    named = {cells.folded(sheet.names[k]): sheet.column(k) for k in places}
    if set(named) in ({"year", "month"}, {"year", "month", "day"}):
        text = named["year"] + "-" + named["month"] + "-" + named.get("day", "1")
        return _one_time(text.rename(", ".join(sheet.names[k] for k in places)), mark, dayfirst)
    times = [_one_time(sheet.column(k), mark, dayfirst) for k in places]
    moving = [time for time in times if time[0].nunique() > 1] or times[:1]
    first = moving[0][0]
    if any(not first.corr(other) > 0.9999 for other, _ in moving[1:]):
        raise PopnoiseError(
            f"the time may be {listed([sheet.names[k] for k in places])}; pick one with time= (--time)"
        )
    return moving[0]


def _paired(frames: Mapping[str, pd.DataFrame], account: Account) -> None:
    """Times of one row that differ by little, as digitised ones do, become their mean."""
    times = pd.DataFrame({state: frame["time"] for state, frame in frames.items()})
    apart = (times.max(axis=1) - times.min(axis=1)).max()
    if 0 < apart < times.diff().abs().stack().median() / 2:
        account.warnings.append(
            f"the times in one row differ by up to {apart:.3g}; their mean is used"
        )
        for frame in frames.values():
            frame["time"] = times.mean(axis=1)


def _require_one_run(sheet: Sheet, frame: pd.DataFrame, used: list[int]) -> None:
    repeats = frame.duplicated(["run", "time"]).sum()
    for place in (k for k in range(len(sheet.names)) if k not in used and repeats > 2):
        column, names = sheet.column(place), roles.labels(sheet, place)
        split = (
            frame.assign(part=column.map(cells.folded)).duplicated(["run", "time", "part"]).sum()
        )
        if 4 * split <= repeats and len(names) <= len(frame) / 2:
            name = sheet.names[place]
            raise PopnoiseError(
                f"times repeat, for the column {quoted(name)} holds several runs ({listed(names)}); pick "
                f"one with group={{{quoted(name)}: {quoted(names[0])}}} (--group NAME=VALUE), or take them "
                f"all as replicates with group={quoted(name)} (--group NAME)"
            )


def _treated(frames: Mapping[str, pd.DataFrame], account: Account) -> dict[str, pd.Series]:
    def note(test: Any, what: str) -> None:
        account.warn_of(
            [line for frame in frames.values() for line in frame.index[test(frame)]], what
        )

    note(lambda x: x["count"].isin(_MISSING_CODES), "a code such as -999; taken as a missing value")
    for frame in frames.values():
        frame["count"] = frame["count"].mask(frame["count"].isin(_MISSING_CODES))
    note(lambda x: x["time"].isna() & x["count"].notna(), "a count without a time; left out")
    note(
        lambda x: x["count"] < 0,
        "a negative count; kept, so empty the cell if it means a missing one",
    )
    note(lambda x: x["count"] == 0, "a zero; kept as a count, which rules out a fit of logarithms")
    note(
        lambda x: x.groupby("run")["time"].diff() < 0,
        "time runs backwards; the rows are sorted by time",
    )
    frames = {state: frame.dropna(subset="time") for state, frame in frames.items()}
    note(
        lambda x: x.dropna().duplicated(["run", "time"]).reindex(x.index, fill_value=False),
        "a time repeats; its counts are averaged",
    )
    return {
        state: frame.groupby(["run", "time"])["count"].mean() for state, frame in frames.items()
    }


def _frames(
    sheet: Sheet, separator: str, options: Options, account: Account
) -> tuple[dict[str, pd.DataFrame], bool]:
    """The run, time and count of each species by line, and whether the times are dates."""
    group = options.group
    taken = [
        k
        for name in (group if isinstance(group, Mapping) else [group])
        if name is not None
        for k in sheet.find(name, "group column")[:1]
    ]
    given = options.time.values() if isinstance(options.time, Mapping) else [options.time]
    clocks = [
        k for name in given if name is not None for k in sheet.matching(name)
    ] + roles.time_columns(sheet)
    species = roles.find_species(sheet, options.columns, options.count, [*taken, *clocks])
    places = roles.find_times(sheet, options.time, species)
    counts, times = (
        [one.column for one in species.values()],
        sorted({k for own in places.values() for k in own}),
    )
    if len(set(species.values())) < len(species) or set(counts) & set(times):
        raise PopnoiseError("one column is given for two things; name a column of its own for each")
    sheet = _without_remarks(sheet, times, counts, account)
    mark = options.decimal or cells.decimal_mark(map(sheet.column, {*counts, *times}), separator)
    clock = {tuple(own): _time(sheet, own, mark, options.dayfirst) for own in places.values()}
    runs: Any = ""
    if isinstance(group, Mapping):
        sheet = _chosen_rows(sheet, group, account)
    elif group is not None:
        spelled = {cells.folded(name): name for name in roles.labels(sheet, taken[0])}
        runs = sheet.column(taken[0]).map(cells.folded).map(spelled)
        account.warn_of(runs.index[runs.isna()], f"no {sheet.names[taken[0]]}; left out")
        account.facts.append(f"runs: {len(spelled)}, by {sheet.names[taken[0]]}")
    names = dict.fromkeys(f"{time.name}{' (in days)' * dated}" for time, dated in clock.values())
    account.facts.append(f"time: {' and '.join(names)}" + ", for each species" * (len(clock) > 1))
    frames, unused = {}, pd.Series(True, sheet.body.index)
    for state, one in species.items():
        unused &= ~(rows := one.rows(sheet))
        values = cells.as_numbers(sheet.column(one.column)[rows], mark)
        frame = (
            values.to_frame("count").assign(time=clock[tuple(places[state])][0], run=runs)
            if len(values)
            else None
        )
        if frame is None or frame.dropna().empty:
            raise PopnoiseError(
                f"{quoted(one.describe(sheet))} holds no count; check the column and the group"
            )
        _require_one_run(sheet, frame.dropna(), [*counts, *times])
        frames[state], gaps = frame, values.isna().sum()
        role = {"h": " (resource)", "p": " (consumer)"}.get(state, "")
        account.facts.append(
            f"{state}{role}: {one.describe(sheet)}; {values.count()} counts"
            + f", {gaps} missing" * bool(gaps)
        )
    account.warn_of(unused.index[unused], "another species or none; left out")
    if len({dated for _, dated in clock.values()}) > 1:
        raise PopnoiseError("one species has dates and another numbers for its times; use one kind")
    return frames, any(dated for _, dated in clock.values())


def read(path: Path, options: Options) -> tuple[xr.Dataset, Account]:
    data = read_bytes(path)
    with at(str(path)):
        table = read_table(data, options.encoding, options.sheet, options.names)
        account = Account([f"{path.name}: {table.form}"])
        sheet = sheet_of(table, options.names)
        inside = [
            line for line in table.comments if sheet.body.index[0] < line < sheet.body.index[-1]
        ]
        account.warn_of(inside, "a comment among the counts; left out")
        frames, dated = _frames(sheet, table.separator, options, account)
    _paired(frames, account)
    series = xr.Dataset.from_dataframe(pd.DataFrame(_treated(frames, account)).sort_index()).sortby(
        "time"
    )
    if options.group is None or isinstance(options.group, Mapping):
        series = series.isel(run=0, drop=True)
    else:
        series["run"] = series["run"].to_numpy().astype(str)
    if dated:
        days = series["time"].to_numpy()
        dates = np.round(days * 86400).astype("int64").astype("datetime64[s]")
        series = series.assign_coords(time=np.round(days - days[0], 8), date=("time", dates))
    return series, account
