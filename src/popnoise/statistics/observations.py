"""A series as plain arrays."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..errors import PopnoiseError, quoted
from ..numeric.grid import Array

# A coordinate over runs and times: whether the file had a row there, even one without counts.
HAS_ROW = "has_row"
_FEWEST_COUNTS = 4  # of a species, in its fullest run
_SECONDS_IN_A_DAY = 86400
_RUN_SPACING = 3  # between the starts of runs on a common clock, in spans of time plus lag


@dataclass(frozen=True)
class Observations:
    """A row for each time with a count, run after run. A missing count is NaN.

    If runs have mean levels of their own, the counts have been divided by `factors` (run, species).
    """

    names: tuple[str, ...]
    times: Array
    runs: Array
    counts: Array
    factors: Array | None = None

    def at_one_level(self, logarithmic: bool) -> "Observations":
        """Each run scaled so that its mean, geometric if `logarithmic`, is that of all runs."""
        values = np.log(self.counts) if logarithmic else self.counts
        known = np.isfinite(values)
        sums = np.zeros((self.runs.max() + 1, len(self.names)))
        sizes = np.zeros_like(sums)
        np.add.at(sums, self.runs, np.where(known, values, 0.0))
        np.add.at(sizes, self.runs, known)
        common = np.nanmean(values, axis=0)
        means = np.where(sizes > 0, sums / np.maximum(sizes, 1), common)
        if not logarithmic and not (means > 0).all():
            raise PopnoiseError(
                "a run's counts average zero or less, so it has no level; leave it out"
            )
        factors = np.exp(means - common) if logarithmic else means / common
        return dataclasses.replace(self, counts=self.counts / factors[self.runs], factors=factors)

    @property
    def row_factors(self) -> Array:
        return np.ones_like(self.counts) if self.factors is None else self.factors[self.runs]

    @property
    def extra_levels(self) -> int:
        """How many parameters the factors add to a fit: for each species, its runs less one."""
        if self.factors is None:
            return 0
        counted = {(self.runs[row], k) for row, k in np.argwhere(np.isfinite(self.counts))}
        return len(counted) - len(self.names)

    @property
    def log_factors(self) -> float:
        """What the scaling has added to a log likelihood."""
        return float(np.log(self.row_factors[np.isfinite(self.counts)]).sum())

    @property
    def size(self) -> int:
        return int(np.isfinite(self.counts).sum())

    @functools.cached_property
    def gaps(self) -> Array:
        """The time since the row before; NaN at the start of a run."""
        starts_run = np.diff(self.runs, prepend=-1) != 0
        return np.where(starts_run, np.nan, np.diff(self.times, prepend=0))

    @functools.cached_property
    def step(self) -> float:
        """The usual time between two counts of one species."""
        steps = []
        for counted in np.isfinite(self.counts).T:
            within_run = np.diff(self.runs[counted]) == 0
            steps.append(np.diff(self.times[counted])[within_run])
        return float(np.quantile(np.concatenate(steps), 0.5, method="lower"))

    def interpolated(self) -> Array:
        """With each gap between two counts of a run bridged by a line."""
        counts = self.counts.copy()
        for run in np.unique(self.runs):
            rows = self.runs == run
            times = self.times[rows]
            for species, column in enumerate(self.counts[rows].T):
                known = np.isfinite(column)
                if known.any():
                    counts[rows, species] = np.interp(
                        times, times[known], column[known], left=np.nan, right=np.nan
                    )
        return counts

    def counts_after(self, lag: float, species: int) -> Array:
        """For each row, the species' count nearest to a lag later; NaN if none is within half a step."""
        counted = np.isfinite(self.counts[:, species])
        # The runs are put on one clock, so far apart that no lag reaches from one into another.
        clock = self.times + self.runs * _RUN_SPACING * (np.ptp(self.times) + abs(lag))
        counted_at = clock[counted]
        midpoints = (counted_at[1:] + counted_at[:-1]) / 2
        nearest = np.searchsorted(midpoints, clock + lag)
        near = np.abs(counted_at[nearest] - clock - lag) < self.step / 2
        return np.where(near, self.counts[counted, species][nearest], np.nan)


def require_series(series: Any) -> xr.Dataset:
    if (
        not isinstance(series, xr.Dataset)
        or "time" not in series.indexes
        or not series.data_vars
        or not series.sizes["time"]
    ):
        raise PopnoiseError(
            "the series is no Dataset of counts on a time coordinate; make one with read_series, "
            "or with table.set_index('time').to_xarray()"
        )
    return series


def _holds_dates(array: Array | xr.DataArray) -> bool:
    return array.dtype.kind == "M"


def _holds_numbers(array: Array) -> bool:
    return array.dtype.kind in "fiu"


def origin_of(series: xr.Dataset) -> str | None:
    """The date at which the times of `counts_of` are zero, if the series has dates."""
    times = series["time"].to_numpy()
    if _holds_dates(times):
        return str(times[0].astype("datetime64[s]"))
    if "date" in series.coords and _holds_dates(series["date"]) and _holds_numbers(times):
        first = series["date"].to_numpy().flat[0].astype("datetime64[s]")
        return str(first - np.timedelta64(round(float(times[0]) * _SECONDS_IN_A_DAY), "s"))
    return None


def counts_of(series: xr.Dataset, variables: Mapping[str, Any]) -> tuple[Array, Array]:
    """The times, and the counts as (run, time, variable)."""
    try:
        # The variables go along a new dimension, "#", which is unlike the name of any other.
        array = series[list(variables.values())].to_dataarray("#").transpose(..., "time", "#")
        counts = array.to_numpy().astype(float)
        times = series["time"].to_numpy()
        if times.dtype.kind in "mM":  # durations or dates
            times = (times - times[0]) / np.timedelta64(1, "D")
        times = times.astype(float)
    except (TypeError, ValueError):
        raise PopnoiseError(
            "the series holds what is no number; keep only times and counts"
        ) from None
    replicate_axes = sum(length > 1 for length in counts.shape[:-2])
    unknown_dimensions = set(array.dims[:-2]) - {"run", "path"}
    if replicate_axes > 1 or unknown_dimensions:
        raise PopnoiseError(
            f"the series has the dimensions {quoted(array.dims[:-1])}; select until only time is left, "
            "with run or path for replicates"
        )
    if not (np.diff(times) > 0).all() or not np.isfinite(times).all() or np.isinf(counts).any():
        raise PopnoiseError(
            "the series' times must increase and its counts be finite or NaN; mend it"
        )
    return times, counts.reshape(-1, len(times), len(variables))


def observations_of(series: xr.Dataset, variables: Mapping[str, Any] | None = None) -> Observations:
    """`variables` gives the variable for each name. One more dimension holds replicates."""
    require_series(series)
    variables = variables or {str(name): name for name in series.data_vars}
    times, counts = counts_of(series, variables)
    runs, rows = np.nonzero(np.isfinite(counts).any(axis=2))
    for name, species_counts in zip(variables, np.moveaxis(counts, 2, 0), strict=True):
        most = np.isfinite(species_counts).sum(axis=1).max()
        if most < _FEWEST_COUNTS:
            raise PopnoiseError(
                f"{name} has only {most} counts in a run; statistics need at least {_FEWEST_COUNTS}"
            )
        if np.nanmin(species_counts) == np.nanmax(species_counts):
            raise PopnoiseError(f"{name} never changes, so it has no fluctuations; leave it out")
    return Observations(tuple(variables), times[rows], runs, counts[runs, rows])
