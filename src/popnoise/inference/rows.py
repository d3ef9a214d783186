"""Which times of a series are a replicate's own rows. Sums without a window reset at those."""

import numpy as np
import sympy as sp
import xarray as xr

from ..errors import warn
from ..model.model import Model
from ..numeric.grid import Array
from ..statistics.observations import HAS_ROW


def _regular_rows(times: Array, counted: Array) -> Array | None:
    """If a run was counted at even intervals, some perhaps left blank: the times of those."""
    own = times[counted]
    if len(own) < 3:
        return None
    steps = (times - own[0]) / np.diff(own).min()
    on_grid = np.abs(steps - np.round(steps)) < 1e-6
    is_regular = on_grid[counted].all() and 2 * len(own) > steps[counted][-1]
    return on_grid if is_regular else None


def _guessed_rows(times: Array, counted: Array) -> Array:
    """A Dataset has one set of times, and NaN both for a blank row and for another run's day."""
    rows, is_unclear = counted.copy(), False
    for own, row in zip(counted, rows, strict=True):
        if own.all():
            continue
        regular = _regular_rows(times, own)
        if regular is not None:
            row[:] = regular
            continue
        row |= counted.all(axis=1).any()
        is_unclear |= bool(own.any()) and not own[: np.flatnonzero(own)[-1]].all()
    if is_unclear:
        taken = "a blank row" if counted.all(axis=1).any() else "another run's day"
        warn(
            f"a time at which a run has no count is taken for {taken}, which decides where its sums "
            "reset; read the sheet with read_series, or give each sum its window, as in "
            "reset = { H = 7 }"
        )
    return rows


def _check_shared_rows(model: Model, counts: Array, rows: Array) -> None:
    for k, (name, law) in enumerate(model.observations.items()):
        sums = [x for x in model.reset if sp.Tuple(*law.arguments).has(sp.Symbol(x))]
        seen = [np.isfinite(run[own, k]) for run, own in zip(counts, rows, strict=True)]
        after_blank = sum(int((x[1:] & ~x[:-1]).sum()) for x in seen)
        after_count = sum(int((x[1:] & x[:-1]).sum()) for x in seen)
        if sums and after_blank > max(1, 2 * after_count):
            warn(
                f"{name} is blank in most rows, but {sums[0]} returns to zero at every row, so each "
                f"count reads only the last; give each sum its window, as in reset = {{ {sums[0]} = 7 }}"
            )


def rows_of(model: Model, series: xr.Dataset, times: Array, counts: Array) -> Array | None:
    """As (run, time), from counts (run, time, observation). None if all are, or it does not matter."""
    if not model.reset or model.reset_windows:
        return None
    counted = np.asarray(np.isfinite(counts).any(axis=2))
    if HAS_ROW in series.coords:
        given = series[HAS_ROW].transpose(..., "time").to_numpy() == 1
        rows = counted | given.reshape(-1, len(times))
    elif len(counts) > 1:
        rows = _guessed_rows(times, counted)
    else:
        rows = np.ones_like(counted)
    _check_shared_rows(model, counts, rows)
    return None if rows.all() else rows
