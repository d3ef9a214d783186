"""A fit on one page: the counts, their signatures, and the residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .canvas import COLOURS, MOST_REPLICATES, panels, symbol
from .filters import particle_fit

if TYPE_CHECKING:
    from ..inference.result import Fit

_LINES = ("-", "--", ":", "-.")
_MECHANISM_COLOURS = COLOURS[2:]  # the first two are those of the species
_NORMAL_95 = 1.96  # standard deviations


def _draw_counts(result: "Fit", series: Axes, residuals: Axes) -> None:
    for k, state in enumerate(result.forecasts["state"].values[: len(COLOURS)]):
        own = result.forecasts.sel(state=state)
        series.plot(
            own["time"], own["count"], ".", color=COLOURS[k], ms=4, label=f"${symbol(state)}$"
        )
        residuals.plot(own["time"], own["residual"], ".", color=COLOURS[k], ms=4)
        for _, run in list(own.groupby("run"))[:MOST_REPLICATES]:
            series.plot(run["time"], run["forecast"], color=COLOURS[k], lw=0.8)
            series.fill_between(
                run["time"], *run["forecast_interval"].T, color=COLOURS[k], alpha=0.15, lw=0
            )
    series.set(
        xlabel="time",
        ylabel="count",
        yscale=result.scale,
        title="Counts, and forecasts from earlier ones",
    )
    series.legend(ncols=4)
    for ax in series, residuals:
        ax.locator_params(axis="x", nbins=5)
    residuals.axhspan(-_NORMAL_95, _NORMAL_95, color="grey", alpha=0.15, lw=0)
    residuals.set(
        xlabel="time", ylabel="standard deviations", title="Residuals; 95% belong in the band"
    )


def _draw_observed(
    ax: Axes, places: xr.DataArray | list[int], value: xr.DataArray, ends: xr.DataArray
) -> None:
    ax.vlines(places, ends.sel(bound="low"), ends.sel(bound="high"), color="grey", lw=1)
    ax.plot(places, value, "o", color="black", ms=3.5, label="counts, 95%", zorder=3)


def fit(result: "Fit") -> Figure:
    """The counts' signatures are drawn over those that each fitted mechanism expects.

    A particle fit shows the counts over the filtered band, the effective sample size and the profiles.
    """
    if result.filtered is not None and result.profiles is not None:
        return particle_fit(result.filtered, result.profiles, result.intervals)
    figure, (series, residuals, sizes, lagged) = panels(2, 2, width=5.2, height=3.3)
    _draw_counts(result, series, residuals)
    _draw_signatures(result, sizes, lagged)
    figure.legend(
        *lagged.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def _draw_signatures(result: "Fit", sizes: Axes, lagged: Axes) -> None:
    """CV² and the cross-correlation: those of the counts over those of each mechanism."""
    observed = result.signatures
    states = list(observed["state"].values)
    candidates = (
        result.expected.expand_dims(mechanism=["model"])
        if result.mechanisms is None
        else result.mechanisms
    )
    pair = {"state": states[0], "other": states[-1]}
    places = list(range(len(states)))
    for k, name in enumerate(candidates["mechanism"].values):
        own = candidates.sel(mechanism=name)
        style: dict[str, Any] = {"color": _MECHANISM_COLOURS[k], "ls": _LINES[k]}
        sizes.hlines(own["cv2"], np.add(places, -0.3), np.add(places, 0.3), **style)
        lagged.plot(
            own["lag"], own["cross_correlation"].sel(pair), label=name.replace("_", " "), **style
        )
    _draw_observed(sizes, places, observed["cv2"], observed["cv2_interval"])
    _draw_observed(
        lagged,
        observed["lag"],
        observed["cross_correlation"].sel(pair),
        observed["cross_correlation_interval"].sel(pair),
    )
    sizes.set_xticks(places, [f"${symbol(state)}$" for state in states])
    sizes.set(ylabel="CV²", ylim=0, title="Size of the fluctuations")
    first, last = map(symbol, pair.values())
    lagged.axhline(0, color="grey", lw=0.5)
    lagged.set(
        xlabel="lag", ylabel="correlation", title=rf"${first}(t)$ with ${last}(t + \mathrm{{lag}})$"
    )
