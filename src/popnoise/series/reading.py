"""Counts on one axis of time, with an account of all that was done to them."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import PopnoiseError, quoted, unknown
from ..files import read_bytes
from ..messages import Placeholder, keyword
from ..model.scope import at
from ..statistics.observations import HAS_ROW
from . import cells, roles
from .layout import TIME_WORDS, Column, Sheet, listed, matches, sheet_of
from .tables import read_table
from .times import times_of

_MISSING_CODES = (-99, -999, -9999, -99999, -99.9, -999.9)
_GROUP_WORDS = cells.words("plot site field station replicate rep run treatment tank path")


def _group_names(group: Any) -> list[Any]:
    return (
        []
        if group is None
        else list(group)
        if isinstance(group, Mapping | list | tuple)
        else [group]
    )


@dataclass(frozen=True)
class Options:
    """Those of `read_series`."""

    time: Column | Mapping[str, Column] | None
    columns: Mapping[str, Column] | None
    group: Column | Sequence[Column] | Mapping[Column, Any] | None
    count: Column | None
    sheet: str | int | None
    decimal: str | None
    dayfirst: bool | None
    encoding: str | None

    @property
    def names(self) -> list[str]:
        given = [self.time, self.count, *(self.columns or {}).values()]
        given += _group_names(self.group)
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


def _require_one_run(sheet: Sheet, frame: pd.DataFrame, used: list[int], group: Any) -> None:
    """Advises the fewest columns that tell the runs apart."""
    repeats, given = frame.duplicated(["run", "time"]).sum(), _group_columns(sheet, group)
    others = [k for k in range(len(sheet.names)) if k not in used and repeats > 2]
    others = [k for k in others if len(roles.labels(sheet, k)) <= len(frame) / 2][:12]
    for places in (x for count in (1, 2, 3) for x in itertools.combinations(others, count)):
        parts = {f"part {k}": sheet.column(k).map(cells.folded) for k in places}
        if 4 * frame.assign(**parts).duplicated(["run", "time", *parts]).sum() > repeats:
            continue
        kept = [sheet.names[k] for k in (*given, *places)]
        one = (
            dict(group)
            if isinstance(group, Mapping)
            else {sheet.names[k]: sheet.column(k).iloc[0] for k in given}
        )
        one |= {sheet.names[k]: sheet.column(k).iloc[0] for k in places}
        which = (
            f"the column {quoted(kept[-1])} holds"
            if len(places) == 1
            else f"the columns {listed(kept[len(given) :])} hold"
        )
        raise PopnoiseError(
            f"times repeat, for {which} several runs "
            f"({listed(roles.labels(sheet, places[-1]))}); pick one with "
            + keyword("group", one)
            + ", or take them all as replicates with "
            + keyword("group", kept[0] if len(kept) == 1 else kept)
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
    note(
        lambda x: x["count"] == 0,
        "a zero; kept as a count, so empty the cell if it means a missing one",
    )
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
    return [sheet.find(name, "group column")[0] for name in _group_names(group)]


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
    places, parts = _group_columns(sheet, group), []
    if not places:
        raise PopnoiseError("group is empty; name a column, or leave it out")
    for place in places:
        spelled = {cells.folded(name): name for name in roles.labels(sheet, place)}
        parts.append(sheet.column(place).map(cells.folded).map(spelled))
        account.warn_of(parts[-1].index[parts[-1].isna()], f"no {sheet.names[place]}; left out")
    runs = functools.reduce(lambda a, b: a + ", " + b, parts)
    account.facts.append(
        f"runs: {runs.nunique()}, by {' and '.join(sheet.names[k] for k in places)}"
    )
    return sheet, runs


def _other_clocks(
    sheet: Sheet, used: list[int], counts: list[int], mark: str, clock: pd.Series
) -> Iterator[str]:
    """Columns that are not used, rise throughout as a time does, and stand beside a count or say so."""
    for k in (k for k in sheet.numeric if k not in used and len(set(counts)) > 1):
        with suppress(PopnoiseError):
            values = cells.as_numbers(sheet.column(k), mark).dropna()
            named = cells.words(sheet.names[k]) & TIME_WORDS
            beside = k > min(counts) and {k - 1, k + 1} & {*counts}
            likely = beside or (named and k > min(used))
            rising = len(values) > 3 and (values.diff().dropna() > 0).all()
            if (
                likely
                and rising
                and not roles.is_time(sheet.names[k])
                and not values.equals(clock.reindex(values.index))
            ):
                yield sheet.names[k]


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
        tuple(own): times_of(sheet, own, mark, options.dayfirst, chosen, account.warnings)
        for own in places.values()
    }
    if len(kinds := {clock.dated for clock in clocks.values()}) > 1:
        raise PopnoiseError("one species has dates and another numbers for its times; use one kind")
    sheet, runs = _runs(sheet, options.group, account)
    for name in (
        ()
        if isinstance(options.time, Mapping) or len(clocks) > 1
        else _other_clocks(
            sheet, [*counts, *times], counts, mark, next(iter(clocks.values())).values
        )
    ):
        account.warnings.append(
            f"{quoted(name)} may be a second clock, but is not used; if it is, give each "
            f"species its own with "
            + keyword("time", {Placeholder("STATE"): Placeholder("COLUMN")})
        )
    names = dict.fromkeys(f"{time.name}{' (in days)' * dated}" for time, dated in clocks.values())
    account.facts.append(f"time: {' and '.join(names)}" + ", for each species" * (len(clocks) > 1))
    if not chosen and not roles.is_time(name := sheet.names[times[0]]) and name != "A":
        account.warnings.append(
            f"{quoted(name)} is taken for the time; confirm it with " + keyword("time")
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
        _require_one_run(sheet, frame.dropna(), [*counts, *times], options.group)
        role, gaps = {"h": " (resource)", "p": " (consumer)"}.get(state, ""), values.isna().sum()
        amount = f"{values.count()} counts" + f", {gaps} missing" * bool(gaps)
        account.facts.append(f"{state}{role}: {one.describe(sheet)}; {amount}")
    account.warn_of(unused.index[unused], "another species or none; left out")
    for k, name in enumerate(sheet.names if options.group is None else ()):
        if cells.folded(name) in _GROUP_WORDS and len(values := roles.labels(sheet, k)) > 1:
            account.warnings.append(
                f"{name} {listed(values)} are read as one series; part them with "
                + keyword("group")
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
    counts = pd.DataFrame(_treated(frames, account)).sort_index()
    series = xr.Dataset.from_dataframe(counts).sortby("time")
    if series.sizes["run"] > 1 and series.to_dataarray().isnull().all("variable").any():
        rows = xr.DataArray.from_series(pd.Series(1.0, counts.index)).sortby("time").notnull()
        series = series.assign_coords({HAS_ROW: rows})
    if options.group is None or isinstance(options.group, Mapping):
        series = series.isel(run=0, drop=True)
    else:
        series["run"] = series["run"].to_numpy().astype(str)
    if dated:
        days = series["time"].to_numpy()
        dates = np.round(days * 86400).astype("int64").astype("datetime64[s]")
        series = series.assign_coords(time=np.round(days - days[0], 8), date=("time", dates))
    return series, account
