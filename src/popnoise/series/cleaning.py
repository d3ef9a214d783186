"""What is done about odd times and counts, with a warning for each.

Each species has a frame with the columns run, time and count, whose index is the line number.
"""

from collections.abc import Callable, Mapping

import pandas as pd

from .account import Account

Frames = Mapping[str, pd.DataFrame]
_MISSING_CODES = (-99, -999, -9999, -99999, -99.9, -999.9)


def _merge_near_times(frames: Frames, account: Account) -> None:
    """Times of one row that differ by little, as digitised ones do, become their mean."""
    times = pd.DataFrame({state: frame["time"] for state, frame in frames.items()})
    apart = (times.max(axis=1) - times.min(axis=1)).max()
    if not apart > 0:  # NaN too
        return
    usual_step = times.diff().abs().stack().median()
    if apart < usual_step / 2:
        account.warnings.append(
            f"the times in one row differ by up to {apart:.3g}; their mean is used"
        )
        for frame in frames.values():
            frame["time"] = times.mean(axis=1)


def _mask_missing_codes(frame: pd.DataFrame) -> None:
    frame["count"] = frame["count"].mask(frame["count"].isin(_MISSING_CODES))
    # Among other negative times, -99 is a time like any other.
    negative = frame["time"] < 0
    is_code = frame["time"].isin(_MISSING_CODES)
    if negative.sum() == is_code.sum():
        frame["time"] = frame["time"].mask(negative)


def _repeats_a_time(frame: pd.DataFrame) -> pd.Series:
    return frame.dropna().duplicated(["run", "time"]).reindex(frame.index, fill_value=False)


def _lines_where(frames: Frames, test: Callable[[pd.DataFrame], pd.Series]) -> list[int]:
    return [line for frame in frames.values() for line in frame.index[test(frame)]]


def cleaned_counts(frames: Frames, account: Account) -> pd.DataFrame:
    """A column for each species, by run and time. The frames are changed on the way."""

    def warn_where(test: Callable[[pd.DataFrame], pd.Series], what: str) -> None:
        account.warn_of(_lines_where(frames, test), what)

    _merge_near_times(frames, account)
    warn_where(
        lambda x: x["count"].isin(_MISSING_CODES), "a code such as -999; taken as a missing value"
    )
    for frame in frames.values():
        _mask_missing_codes(frame)
    warn_where(lambda x: x["time"].isna() & x["count"].notna(), "a count without a time; left out")
    warn_where(
        lambda x: x["count"] < 0,
        "a negative count; kept, so empty the cell if it means a missing one",
    )
    warn_where(
        lambda x: x["count"] == 0,
        "a zero; kept as a count, so empty the cell if it means a missing one",
    )
    warn_where(
        lambda x: x.groupby("run")["time"].diff() < 0,
        "time runs backwards; the rows are sorted by time",
    )
    timed = {state: frame.dropna(subset="time") for state, frame in frames.items()}
    account.warn_of(_lines_where(timed, _repeats_a_time), "a time repeats; its counts are averaged")
    means = {
        state: frame.groupby(["run", "time"])["count"].mean() for state, frame in timed.items()
    }
    return pd.DataFrame(means).sort_index()
