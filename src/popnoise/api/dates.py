"""Dates where a call takes times on the clock of a series."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PopnoiseError
from ..model.values import numbers
from ..numeric.grid import Array


def _holds_dates(times: Any) -> bool:
    if isinstance(times, range):  # which may be too long to write out
        return False
    try:
        array = np.asarray(times)
    except (TypeError, ValueError):
        return False
    if array.dtype == object:
        return any(isinstance(x, datetime.date) for x in array.flat)
    return array.dtype.kind == "M"


def series_times(times: Any, origin: str | None, what: str) -> Array:
    """Numbers as they are, and dates as days since the origin."""
    if not _holds_dates(times):
        return numbers(times, what)
    if origin is None:
        raise PopnoiseError(f"{what} holds dates, but the series has none; give times on its clock")
    array = np.asarray(times)
    try:
        days = (pd.DatetimeIndex(array.ravel()) - pd.Timestamp(origin)) / pd.Timedelta(days=1)
    except (TypeError, ValueError, OverflowError):
        raise PopnoiseError(
            f"{what} mixes dates with other values, or has a time zone; give plain dates"
        ) from None
    return numbers(np.reshape(days.to_numpy(), array.shape), what)
