"""Counts on one axis of time, with an account of all that was done to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import PopnoiseError, quoted, unknown
from ..files import read_bytes
from ..model.scope import at
from . import cells, roles
from .layout import Column, Sheet, listed, matches, sheet_of
from .tables import read_table
from .times import times_of

_MISSING_CODES = (-99, -999, -9999, -99999, -99.9, -999.9)
_GROUP_WORDS = cells.words("plot site field station replicate rep run treatment tank path")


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
    if not timed.any():
        column = sheet.column(times[0])
        raise PopnoiseError(
            f"{cells.cell_at(column, column != '')}, which is no time; write numbers, or dates as 2001-05-17"
        )
    counted = sheet.body[counts].map(cells.is_value).any(axis=1)
    remark = ~timed & (~counted | ~timed[::-1].cummax()[::-1])
    account.warn_of(sheet.body.index[remark], "no time; left out as a remark")
    return Sheet(sheet.body[~remark], sheet.names, sheet.numeric)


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
        if (frame["time"] < 0).sum() == frame["time"].isin(_MISSING_CODES).sum():
            frame["time"] = frame["time"].mask(frame["time"] < 0)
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


def _group_columns(sheet: Sheet, group: Any) -> list[int]:
    names = [] if group is None else group if isinstance(group, Mapping) else [group]
    return [sheet.find(name, "group column")[0] for name in names]


def _roles(sheet: Sheet, options: Options) -> tuple[dict[str, roles.Species], dict[str, list[int]]]:
    """Where each species' counts are, and the columns that may be its time."""
    given = options.time.values() if isinstance(options.time, Mapping) else [options.time]
    taken = [k for name in given if name is not None for k in sheet.matching(name)]
    taken += [*roles.time_columns(sheet), *_group_columns(sheet, options.group)]
    species = roles.find_species(sheet, options.columns, options.count, taken)
    places = roles.find_times(sheet, options.time, species)
    if len(set(species.values())) < len(species) or any(
        one.column in own for one in species.values() for own in places.values()
    ):
        raise PopnoiseError("one column is given for two things; name a column of its own for each")
    return species, places


def _runs(sheet: Sheet, group: Any, account: Account) -> tuple[Sheet, Any]:
    """The rows to keep, and the run of each."""
    if group is None or isinstance(group, Mapping):
        return _chosen_rows(sheet, group or {}, account), ""
    (place,) = _group_columns(sheet, group)
    spelled = {cells.folded(name): name for name in roles.labels(sheet, place)}
    runs = sheet.column(place).map(cells.folded).map(spelled)
    account.warn_of(runs.index[runs.isna()], f"no {sheet.names[place]}; left out")
    account.facts.append(f"runs: {len(spelled)}, by {sheet.names[place]}")
    return sheet, runs


def _frames(
    sheet: Sheet, separator: str, options: Options, account: Account
) -> tuple[dict[str, pd.DataFrame], bool]:
    """The run, time and count of each species by line, and whether the times are dates."""
    species, places = _roles(sheet, options)
    counts, times = [one.column for one in species.values()], sorted(set().union(*places.values()))
    sheet = _without_remarks(sheet, times, counts, account)
    mark = options.decimal or cells.decimal_mark(map(sheet.column, {*counts, *times}), separator)
    chosen = options.time is not None
    clocks = {
        tuple(own): times_of(sheet, own, mark, options.dayfirst, chosen) for own in places.values()
    }
    if len(kinds := {clock.dated for clock in clocks.values()}) > 1:
        raise PopnoiseError("one species has dates and another numbers for its times; use one kind")
    sheet, runs = _runs(sheet, options.group, account)
    names = dict.fromkeys(f"{time.name}{' (in days)' * dated}" for time, dated in clocks.values())
    account.facts.append(f"time: {' and '.join(names)}" + ", for each species" * (len(clocks) > 1))
    if not chosen and not roles.is_time(name := sheet.names[times[0]]) and name != "A":
        account.warnings.append(
            f"{quoted(name)} is taken for the time; confirm it with time= (--time)"
        )
    frames, unused = {}, pd.Series(True, sheet.body.index)
    for state, one in species.items():
        unused &= ~(rows := one.rows(sheet))
        values = cells.as_numbers(sheet.column(one.column)[rows], mark)
        frames[state] = frame = values.to_frame("count").assign(
            time=clocks[tuple(places[state])].values, run=runs
        )
        if frame.dropna().empty:
            raise PopnoiseError(
                f"{quoted(one.describe(sheet))} holds no count; check the column and the group"
            )
        _require_one_run(sheet, frame.dropna(), [*counts, *times])
        role, gaps = {"h": " (resource)", "p": " (consumer)"}.get(state, ""), values.isna().sum()
        amount = f"{values.count()} counts" + f", {gaps} missing" * bool(gaps)
        account.facts.append(f"{state}{role}: {one.describe(sheet)}; {amount}")
    account.warn_of(unused.index[unused], "another species or none; left out")
    for k, name in enumerate(sheet.names if options.group is None else ()):
        if cells.folded(name) in _GROUP_WORDS and len(values := roles.labels(sheet, k)) > 1:
            account.warnings.append(
                f"{name} {listed(values)} are read as one series; part them with group="
            )
    return frames, kinds.pop()


def read(path: Path, options: Options) -> tuple[xr.Dataset, Account]:
    data = read_bytes(path)
    with at(str(path)):
        table = read_table(data, options.encoding, options.sheet, options.names)
        account = Account([f"{path.name}: {table.form}"])
        sheet = sheet_of(table, options.names)
        for doubt, lines in sheet.doubts.items():
            account.warn_of(lines, doubt)
        inside = [
            line
            for line, text in table.comments.items()
            if sheet.body.index[0] < line < sheet.body.index[-1]
            or sum(map(cells.is_value, text.split(table.separator)))
            >= max(len(sheet.numeric) - 1, 2)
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
