"""The option `group`: picking one run from a table that holds several, or telling them apart."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..errors import PopnoiseError, unknown
from ..messages import keyword
from .account import Account
from .cells import folded, words
from .layout import Column, Sheet, listed, matches
from .roles import labels

# Columns whose values name the runs, or with a mapping, the values that pick one run.
Group = Column | Sequence[Column] | Mapping[Column, Any] | None

_GROUP_WORDS = words("plot site field station replicate rep run treatment tank path")
_MOST_STRAY_REPEATS = 2  # so few repeated times are not taken for a sign of several runs
_SHARE_OF_REPEATS_LEFT = 0.25  # columns tell the runs apart if they leave no more than this
# These two limit the search for such columns.
_MOST_CANDIDATES = 12
_MOST_COMBINED = 3


def group_names(group: Group) -> list[Any]:
    if group is None:
        return []
    if isinstance(group, Mapping | list | tuple):
        return list(group)
    return [group]


def group_columns(sheet: Sheet, group: Group) -> list[int]:
    return [sheet.find(name, "group column")[0] for name in group_names(group)]


def has_replicates(group: Group) -> bool:
    return group is not None and not isinstance(group, Mapping)


def chosen_rows(sheet: Sheet, group: Mapping[Column, Any], account: Account) -> Sheet:
    for name, value in group.items():
        place = sheet.find(name, "group column")[0]
        known = labels(sheet, place)
        found = matches(str(value), known)
        if len(found) != 1:
            raise PopnoiseError(unknown(f"value of {sheet.names[place]}", str(value), known))
        label = known[found[0]]
        column = sheet.column(place)
        account.warn_of(column.index[column == ""], f"no {column.name}; left out")
        kept = column.map(folded) == folded(label)
        account.facts.append(
            f"rows: the {kept.sum()} of {len(kept)} where {column.name} is {label}"
        )
        sheet = sheet.with_rows(kept)
    return sheet


def run_labels(sheet: Sheet, group: Group, account: Account) -> pd.Series:
    """The run of each row: its values in the group's columns, joined by commas."""
    places = group_columns(sheet, group)
    if not places:
        raise PopnoiseError("group is empty; name a column, or leave it out")
    parts = []
    for place in places:
        spellings = {folded(name): name for name in labels(sheet, place)}
        part = sheet.column(place).map(folded).map(spellings)
        account.warn_of(part.index[part.isna()], f"no {sheet.names[place]}; left out")
        parts.append(part)
    runs = functools.reduce(lambda a, b: a + ", " + b, parts)
    account.facts.append(
        f"runs: {runs.nunique()}, by {' and '.join(sheet.names[k] for k in places)}"
    )
    return runs


def _columns_that_part_runs(sheet: Sheet, frame: pd.DataFrame, used: list[int]) -> list[int]:
    """The fewest unused columns that explain most repeated times; none if there are no such."""
    repeats = frame.duplicated(["run", "time"]).sum()
    if repeats <= _MOST_STRAY_REPEATS:
        return []
    unused = [k for k in range(len(sheet.names)) if k not in used]
    candidates = [k for k in unused if len(labels(sheet, k)) <= len(frame) / 2]
    for count in range(1, _MOST_COMBINED + 1):
        for places in itertools.combinations(candidates[:_MOST_CANDIDATES], count):
            parts = {f"part {k}": sheet.column(k).map(folded) for k in places}
            left = frame.assign(**parts).duplicated(["run", "time", *parts]).sum()
            if left <= _SHARE_OF_REPEATS_LEFT * repeats:
                return list(places)
    return []


def require_one_run(sheet: Sheet, frame: pd.DataFrame, used: list[int], group: Group) -> None:
    """Refuse times that repeat because `group` leaves several runs mixed, and advise a better one."""
    places = _columns_that_part_runs(sheet, frame, used)
    if not places:
        return

    def first_values(columns: list[int]) -> dict[Column, Any]:
        return {sheet.names[k]: sheet.column(k).iloc[0] for k in columns}

    given = group_columns(sheet, group)
    one_run = dict(group) if isinstance(group, Mapping) else first_values(given)
    one_run |= first_values(places)
    added = [sheet.names[k] for k in places]
    all_runs = [sheet.names[k] for k in given] + added
    names = listed(added)
    cause = f"the column {names} holds" if len(added) == 1 else f"the columns {names} hold"
    raise PopnoiseError(
        f"times repeat, for {cause} several runs "
        f"({listed(labels(sheet, places[-1]))}); pick one with "
        + keyword("group", one_run)
        + ", or take them all as replicates with "
        + keyword("group", all_runs[0] if len(all_runs) == 1 else all_runs)
    )


def warn_of_unused_groups(sheet: Sheet, account: Account) -> None:
    for place, name in enumerate(sheet.names):
        if folded(name) not in _GROUP_WORDS:
            continue
        values = labels(sheet, place)
        if len(values) > 1:
            account.warnings.append(
                f"{name} {listed(values)} are read as one series; part them with "
                + keyword("group")
            )
