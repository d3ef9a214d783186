"""Counts over what a particle filter makes of them."""

import math

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import PopnoiseError
from .canvas import COLOURS, MOST_REPLICATES, axes_or_new, panels, symbol

_COLUMNS = 3  # of panels
_LOGARITHMIC_RATIO = 30  # of the ends of a profile, above which its axis is logarithmic


def _runs(table: xr.Dataset) -> list[xr.Dataset]:
    if "terms" not in table or table["log_likelihood"].ndim:
        raise PopnoiseError("this plot takes the result of likelihood at one point; select one")
    if "run" not in table.dims:
        return [table]
    return [table.isel(run=k) for k in range(min(table.sizes["run"], MOST_REPLICATES))]


def _draw_run(ax: Axes, run: xr.Dataset, colour: str, label: str | None) -> None:
    """The counts of one observation in one replicate, over their filtered band."""
    mean = run["filtered_count"]
    half_width = 2 * run["filtered_count_deviation"]
    low = mean - half_width
    if mean.min() >= 0:
        low = low.clip(min=0)
    ax.fill_between(run["time"], low, mean + half_width, color=colour, alpha=0.2, lw=0)
    ax.plot(run["time"], mean, color=colour, lw=1, label=f"{label}, filtered" if label else None)
    ax.plot(run["time"], run["count"], "o", color=colour, ms=3, label=label)


def _draw_forecast(ax: Axes, paths: xr.DataArray, colour: str) -> None:
    low, median, high = paths.quantile([0.025, 0.5, 0.975], "path")
    ax.fill_between(
        paths["time"], low, high, facecolor="none", edgecolor=colour, hatch="///", lw=0, alpha=0.5
    )
    ax.plot(paths["time"], median, "--", color=colour, label="forecast, 95%")


def filtered(table: xr.Dataset, ahead: xr.Dataset | None = None, *, ax: Axes | None = None) -> Axes:
    """From `likelihood`: the counts over their filtered mean, within two standard deviations.

    `ahead`, from `forecast`, adds the median and a band that holds 95% of the counts to come.
    """
    ax = axes_or_new(ax)
    runs = _runs(table)
    for name, colour in zip(table["observation"].values, COLOURS, strict=False):
        for k, run in enumerate(runs):
            label = f"${symbol(name)}$" if k == 0 else None
            _draw_run(ax, run.sel(observation=name), colour, label)
        if ahead is not None:
            _draw_forecast(ax, ahead[name], colour)
    ax.set(xlabel="time", ylabel="count")
    ax.legend(framealpha=0.9, fontsize="small")
    return ax


def likelihood_slice(table: xr.Dataset, ax: Axes) -> None:
    """Along the one parameter that is swept."""
    values = table["log_likelihood"]
    (name,) = values.dims
    errors = 2 * table["log_likelihood_error"]
    ax.errorbar(table[name], values, errors, color="black", marker="o", ms=3, lw=1)
    ax.set(xlabel=f"${symbol(name)}$", ylabel="log likelihood, within two errors")


def _draw_profile(ax: Axes, profile: xr.Dataset, name: str, interval: tuple[float, float]) -> None:
    values = profile["value"].values
    below_top = profile["log_likelihood"] - profile["log_likelihood"].max().item()
    ax.errorbar(values, below_top, profile["log_likelihood_error"], color="black", lw=1)
    low, high = interval
    ax.axvspan(max(low, values.min()), min(high, values.max()), color="0.9", lw=0)
    is_wide = values.max() > _LOGARITHMIC_RATIO * values.min() > 0
    ax.set(
        xlabel=f"${symbol(name)}$",
        ylabel="log likelihood",
        ylim=(-6, 0.5),
        xscale="log" if is_wide else "linear",
    )
    if not is_wide:
        ax.locator_params(axis="x", nbins=4)
    ax.set(title="Profile, and the 95% interval")


def particle_fit(
    table: xr.Dataset, profiles: xr.Dataset, intervals: dict[str, tuple[float, float]]
) -> Figure:
    """The counts, the effective sample size, and the profile of each parameter."""
    rows = math.ceil((2 + len(intervals)) / _COLUMNS)
    figure, axes = panels(rows, _COLUMNS, width=4, height=3)
    counts, sizes, *others = axes
    filtered(table, ax=counts).set(title="Counts, and the filtered band")
    for run in _runs(table):
        sizes.plot(run["time"], run["effective_sample_size"], color="black", lw=1)
    limits = 1, 1.5 * table.attrs["particles"]
    sizes.set(
        xlabel="time", ylabel="particles", yscale="log", ylim=limits, title="Effective sample size"
    )
    for ax, (name, interval) in zip(others, intervals.items(), strict=False):
        _draw_profile(ax, profiles.sel(parameter=name), name, interval)
    for ax in others[len(intervals) :]:
        ax.remove()
    return figure
