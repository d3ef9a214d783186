"""Panels that the seasonal paper's figures share. Predators are red, and prey blue."""

import xarray as xr
from matplotlib.axes import Axes

import popnoise as pn

from .layout import BLUE, RED

_STYLES = (("predators", RED, "-", "s"), ("prey", BLUE, "--", "x"))


def densities(ax: Axes, run: xr.Dataset, title: str) -> None:
    """Means over the paths, with the seasons of low capacity shaded."""
    mean, time = run.mean("path"), run["time"].values - run["time"].values[0]
    for name, (label, colour, line, _) in zip(mean.data_vars, _STYLES, strict=False):
        ax.plot(time, mean[name], line, color=colour, label=label, lw=1.2)
    low = mean["K"].values < mean["K"].values.max()
    ax.fill_between(
        time,
        0,
        1,
        where=low,
        transform=ax.get_xaxis_transform(),
        color="0.92",
        lw=0,
        zorder=0,
        label="low $K$",
    )
    ax.set(
        title=title,
        xlabel=f"time after $t = {run['time'].values[0]:g}$",
        ylabel="density",
        ylim=(0, 1.25 * ax.get_ylim()[1]),
    )
    ax.margins(x=0)
    ax.legend(frameon=False, ncols=3, loc="upper right", fontsize="small")


def amplitudes(ax: Axes, run: xr.Dataset, longest: float, title: str) -> None:
    waves = pn.fourier(run)
    waves = waves.isel(frequency=waves["period"] <= longest)
    for name, (label, colour, _, mark) in zip(waves.data_vars, _STYLES, strict=False):
        ax.plot(
            waves["period"],
            waves[name],
            marker=mark,
            color=colour,
            label=label,
            lw=0.5,
            ms=3.5,
            mfc="none",
        )
    ax.set(title=title, xlabel="period", ylabel="Fourier amplitude")
    ax.legend(frameon=False, fontsize="small")
