"""Which columns hold the time and each species. Nothing is guessed about who eats whom."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from ..errors import PopnoiseError, quoted, unknown
from ..messages import Placeholder, keyword
from .cells import folded, words
from .layout import ROLE_WORDS, TIME_WORDS, Column, Sheet, listed, matches

_COUNT_WORDS = words("count counts individuals abundance density value")
# Words that the name of a time column may hold beside a word for time, as in "day of census".
_BESIDE_TIME = words(
    "of the in since after start elapsed number no julian calendar sample sampling census survey observation "
    "epi epidemiological iso mmwr num"
).union(*ROLE_WORDS.values())
_COLUMNS_EXAMPLE = keyword("columns", {"h": Placeholder("RESOURCE"), "p": Placeholder("CONSUMER")})


@dataclass(frozen=True)
class Species:
    """Its counts are in a column; in the long form, in the rows that have its label."""

    column: int
    label_column: int | None = None
    label: str = ""

    def rows(self, sheet: Sheet) -> pd.Series:
        if self.label_column is None:
            return pd.Series(True, sheet.body.index)
        return sheet.column(self.label_column).map(folded) == folded(self.label)

    def describe(self, sheet: Sheet) -> str:
        name = sheet.names[self.column]
        if self.label_column is None:
            return name
        return f"{name} where {sheet.names[self.label_column]} is {self.label}"


def is_time(name: str) -> bool:
    """Whether a name says so, and not as a unit ('prey per day') or a quality ('day length')."""
    bare = words(re.split(r"[(\[/]| per ", name)[0])
    return (
        bool(bare & TIME_WORDS)
        and bare <= TIME_WORDS | _BESIDE_TIME
        and (bare == {"t"} or "t" not in bare)
    )


def time_columns(sheet: Sheet) -> list[int]:
    return [k for k in sheet.numeric if is_time(sheet.names[k])]


def labels(sheet: Sheet, place: int) -> list[str]:
    """The distinct values of a column, each as first spelled."""
    found: dict[str, str] = {}
    for cell in sheet.column(place).unique():
        if cell:
            found.setdefault(folded(cell), cell)
    return list(found.values())


def _count_column(sheet: Sheet, count: Column | None, taken: list[int]) -> int:
    if count is not None:
        return sheet.find(count, "count column")[0]
    free = [k for k in sheet.numeric if k not in taken]
    named = [k for k in free if words(sheet.names[k]) & _COUNT_WORDS]
    candidates = named or free
    if len(candidates) != 1:
        raise PopnoiseError(
            f"the counts may be in {listed([sheet.names[k] for k in free])}; name their column "
            "with " + keyword("count")
        )
    return candidates[0]


def _declared(names: list[str]) -> dict[str, int] | None:
    """The one name that calls itself the resource, and the one that calls itself the consumer."""
    found = {}
    for role, known in ROLE_WORDS.items():
        places = [k for k, name in enumerate(names) if words(name) & known]
        if len(places) != 1:
            return None
        found[role] = places[0]
    return found if len(set(found.values())) == len(found) else None


def _asked(names: list[str], columns: Mapping[str, Column]) -> dict[str, int] | None:
    """The position of each name that the user asked for; None unless each occurs just once."""
    found = {}
    for state, wanted in columns.items():
        places = matches(str(wanted), names)
        if len(places) != 1:
            return None
        found[state] = places[0]
    return found


def _wide(sheet: Sheet, columns: Mapping[str, Column]) -> dict[str, Species]:
    """The species of a table that has a column for each."""
    species = {}
    for state, wanted in columns.items():
        place, *others = sheet.find(wanted, "column")
        if others:
            raise PopnoiseError(
                f"{len(others) + 1} columns are named {quoted(wanted)}; rename them, or give "
                "a position from 0"
            )
        species[state] = Species(place)
    return species


def find_species(
    sheet: Sheet, columns: Mapping[str, Column] | None, count: Column | None, taken: list[int]
) -> dict[str, Species]:
    """Look for a column for each species, and then for a column of labels (the long form).

    `taken` are the columns of times and groups.
    """
    free = [k for k in sheet.numeric if k not in taken]
    choices = [sheet.names[k] for k in free]  # what a message offers
    if columns:
        if all(set(sheet.matching(wanted)) & set(sheet.numeric) for wanted in columns.values()):
            return _wide(sheet, columns)
    elif found := _declared(choices):
        return {role: Species(free[k]) for role, k in found.items()}

    for place in range(len(sheet.names)):
        if place in taken:
            continue
        names = labels(sheet, place)
        if len(names) > len(sheet.body) // 2:  # labels would repeat
            continue
        found = _asked(names, columns) if columns else _declared(names)
        if found:
            column = _count_column(sheet, count, [*taken, place])
            return {state: Species(column, place, names[k]) for state, k in found.items()}
        if place not in sheet.numeric and len(names) > 1 and len(free) < 2:
            choices += names

    if not columns:
        raise PopnoiseError(
            f"nothing says which of {listed(choices)} is the resource and which the consumer; "
            "give "
            + _COLUMNS_EXAMPLE
            + ". For your own model, name the entries of its [observe], or else its states, "
            "as in " + keyword("columns", {"N": Placeholder("NAME")})
        )
    for wanted in columns.values():
        if not sheet.matching(wanted) and not matches(str(wanted), choices):
            raise PopnoiseError(unknown("column or species", wanted, choices))
    return _wide(sheet, columns)


def _nearest_before(candidates: list[int], column: int) -> int:
    return max((k for k in candidates if k < column), default=candidates[0])


def _named_alike(sheet: Sheet, column: int, counts: list[int]) -> int | None:
    """The one column that is named as the time of this count alone, as pred_time is of pred_pop."""
    of_others = [words(sheet.names[k]) for k in counts if k != column]
    own = words(sheet.names[column]).difference(*of_others)
    found = []
    for k in sheet.numeric:
        name = words(sheet.names[k])
        qualifiers = name - TIME_WORDS
        if k not in counts and name & TIME_WORDS and qualifiers and qualifiers <= own:
            found.append(k)
    return found[0] if len(found) == 1 else None


def _separate_times(sheet: Sheet, counts: Mapping[str, int]) -> dict[str, list[int]] | None:
    """A time column for each species, if each has one that is named like it or stands beside it."""
    columns = list(counts.values())
    alike = {state: _named_alike(sheet, k, columns) for state, k in counts.items()}
    if len(counts) > 1 and len(set(alike.values()) - {None}) == len(counts):
        return {state: [k] for state, k in alike.items() if k is not None}
    if len(set(columns)) > 1:
        places = set(time_columns(sheet)) - set(columns)
        for side in -1, 1:
            if all(k + side in places for k in columns):
                return {state: [k + side] for state, k in counts.items()}
    return None


def _shared_times(sheet: Sheet, counts: list[int]) -> list[int]:
    """The columns named like a time; else the first numeric one, if all others are counts."""
    places = [k for k in time_columns(sheet) if k not in counts]
    if places:
        return places
    for k, name in enumerate(sheet.names):
        if is_time(name) and k not in counts:
            return [k]
    if sheet.numeric[0] in counts or len(set(sheet.numeric) - set(counts)) > 1:
        raise PopnoiseError(
            f"none of {listed(sheet.names)} is named like a time; give " + keyword("time")
        )
    return sheet.numeric[:1]


def find_times(
    sheet: Sheet, time: Column | Mapping[str, Column] | None, species: Mapping[str, Species]
) -> dict[str, list[int]]:
    """For each species, the columns that may be its time."""
    counts = {state: one.column for state, one in species.items()}
    if isinstance(time, Mapping):
        if set(time) != set(species):
            raise PopnoiseError(
                f"time gives columns for {listed(list(time))}; give one for each of {listed(list(species))}"
            )
        return {state: sheet.find(time[state], "time column")[:1] for state in species}
    if time is not None:
        places = sheet.find(time, "time column")
        return {state: [_nearest_before(places, k)] for state, k in counts.items()}
    separate = _separate_times(sheet, counts)
    if separate is not None:
        return separate
    return dict.fromkeys(species, _shared_times(sheet, list(counts.values())))
