"""Counts over what a particle filter makes of them."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import PopnoiseError
from .canvas import COLOURS, axes_or_new, panels, symbol


def _runs(table: xr.Dataset) -> list[xr.Dataset]:
    if "terms" not in table or table["log_likelihood"].ndim:
        raise PopnoiseError("this plot takes the result of likelihood at one point; select one")
    return (
        [table.isel(run=k) for k in range(min(table.sizes["run"], 12))]
        if "run" in table.dims
        else [table]
    )


def filtered(table: xr.Dataset, ahead: xr.Dataset | None = None, *, ax: Axes | None = None) -> Axes:
    """From `likelihood`: the counts over their filtered mean, within two standard deviations.

    `ahead`, from `forecast`, adds the median and a band that holds 95% of the counts to come.
    """
    ax, runs = axes_or_new(ax), _runs(table)
    for name, colour in zip(table["observation"].values, COLOURS, strict=False):
        for k, run in enumerate(x.sel(observation=name) for x in runs):
            mean, reach = run["filtered_count"], 2 * run["filtered_count_deviation"]
            low = (mean - reach).clip(min=0) if mean.min() >= 0 else mean - reach
            ax.fill_between(run["time"], low, mean + reach, color=colour, alpha=0.2, lw=0)
            ax.plot(
                run["time"],
                mean,
                color=colour,
                lw=1,
                label=None if k else f"${symbol(name)}$, filtered",
            )
            ax.plot(
                run["time"],
                run["count"],
                "o",
                color=colour,
                ms=3,
                label=None if k else f"${symbol(name)}$",
            )
        if ahead is not None:
            low, middle, high = ahead[name].quantile([0.025, 0.5, 0.975], "path")
            ax.fill_between(
                ahead["time"],
                low,
                high,
                facecolor="none",
                edgecolor=colour,
                hatch="///",
                lw=0,
                alpha=0.5,
            )
            ax.plot(ahead["time"], middle, "--", color=colour, label="forecast, 95%")
    ax.set(xlabel="time", ylabel="count")
    ax.legend(framealpha=0.9, fontsize="small")
    return ax


def likelihood_slice(table: xr.Dataset, ax: Axes) -> None:
    """Along the one parameter that is swept."""
    (name,) = (values := table["log_likelihood"]).dims
    ax.errorbar(
        table[name],
        values,
        2 * table["log_likelihood_error"],
        color="black",
        marker="o",
        ms=3,
        lw=1,
    )
    ax.set(xlabel=f"${symbol(name)}$", ylabel="log likelihood, within two errors")


def particle_fit(
    table: xr.Dataset, profiles: xr.Dataset, intervals: dict[str, tuple[float, float]]
) -> Figure:
    figure, axes = panels(-(-(2 + len(intervals)) // 3), 3, width=4, height=3)
    counts, sizes, *others = axes
    filtered(table, ax=counts).set(title="Counts, and the filtered band")
    for run in _runs(table):
        sizes.plot(run["time"], run["effective_sample_size"], color="black", lw=1)
    limits = 1, 1.5 * table.attrs["particles"]
    sizes.set(
        xlabel="time", ylabel="particles", yscale="log", ylim=limits, title="Effective sample size"
    )
    for ax, (name, ends) in zip(others, intervals.items(), strict=False):
        own = profiles.sel(parameter=name)
        values, top = own["value"].values, own["log_likelihood"].max().item()
        ax.errorbar(
            values, own["log_likelihood"] - top, own["log_likelihood_error"], color="black", lw=1
        )
        ax.axvspan(max(ends[0], values.min()), min(ends[1], values.max()), color="0.9", lw=0)
        wide = values.max() > 30 * values.min() > 0
        ax.set(
            xlabel=f"${symbol(name)}$",
            ylabel="log likelihood",
            ylim=(-6, 0.5),
            xscale="log" if wide else "linear",
        )
        if not wide:
            ax.locator_params(axis="x", nbins=4)
        ax.set(title="Profile, and the 95% interval")
    for ax in others[len(intervals) :]:
        ax.remove()
    return figure
