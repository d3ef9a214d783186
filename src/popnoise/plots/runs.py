"""Plots of simulated paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..errors import PopnoiseError
from ..numeric.grid import Array
from .canvas import COLOURS, axes_or_new, colour_of, states_of, symbol
from .diagrams import branches

_MOST_LINES = 6
_FEWEST_PATHS_FOR_A_BAND = 20


def _lines_and_band(run: xr.Dataset, name: str) -> tuple[xr.DataArray, tuple[Array, Array] | None]:
    """What is drawn of one state."""
    if "ensemble_mean" in run:
        mean = run["ensemble_mean"].sel(state=name)
        deviation = np.sqrt(run["ensemble_covariance"].sel(state=name, other=name).values)
        return mean, (mean.values - deviation, mean.values + deviation)
    values = run[name]
    if "path" not in values.dims:
        return values, None
    if values.ndim > 2:  # a sweep
        return values.isel(path=0, drop=True), None
    if run.sizes["path"] >= _FEWEST_PATHS_FOR_A_BAND:
        low, high = np.quantile(values.values, [0.05, 0.95], axis=0)
        return values[:_MOST_LINES], (low, high)
    return values[:_MOST_LINES], None


def _first_lines(lines: xr.DataArray, time: Array) -> Array:
    """As (line, time)."""
    return lines.values.reshape(-1, len(time))[: len(COLOURS)]


def _draw_sweep(
    ax: Axes, run: xr.Dataset, name: str, lines: xr.DataArray, sweep: Sequence[str]
) -> None:
    """A colour and a label for each point."""
    time = run["time"].values
    for k, line in enumerate(_first_lines(lines, time)):
        index = np.unravel_index(k, lines.shape[:-1])
        place = [
            f"${symbol(dim)} = {run[dim].values[i]:g}$"
            for dim, i in zip(sweep, index, strict=False)
        ]
        label = ", ".join([f"${symbol(name)}$", *place])
        ax.plot(time, line, color=COLOURS[k], lw=1.1, alpha=1, label=label)


def _draw_state(ax: Axes, run: xr.Dataset, name: str) -> None:
    lines, band = _lines_and_band(run, name)
    sweep = [str(dim) for dim in lines.dims if dim not in ("path", "time")]
    if sweep:
        _draw_sweep(ax, run, name, lines, sweep)
        return
    time = run["time"].values
    colour = colour_of(run, name)
    for k, line in enumerate(_first_lines(lines, time)):
        if k == 0:
            ax.plot(time, line, color=colour, lw=1.1, alpha=1, label=f"${symbol(name)}$")
        else:
            ax.plot(time, line, color=colour, lw=0.6, alpha=0.5)
    if band is not None:
        ax.fill_between(time, *band, color=colour, alpha=0.15, lw=0)


def paths(run: xr.Dataset, states: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The first few paths over a band that holds 90% of them; for a summary, mean ± sd.

    The first path of each point of a sweep gets a line of its own.
    """
    ax = axes_or_new(ax)
    names = states_of(run, states)
    for name in names:
        _draw_state(ax, run, name)
    ax.set(xlabel="time", ylabel=f"${symbol(names[0])}$" if len(names) == 1 else "")
    ax.margins(x=0)
    _, labels = ax.get_legend_handles_labels()
    if len(labels) > 1:
        ax.legend(frameon=False, ncols=3, fontsize="small")
    return ax


def phase_plane(run: xr.Dataset, x: str, y: str, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The first few paths, one state against another. `style` goes to Matplotlib's `plot`."""
    ax = axes_or_new(ax)
    lines = (
        run[name].values.reshape(-1, run.sizes["time"])[:_MOST_LINES].T
        for name in states_of(run, [x, y])
    )
    ax.plot(*lines, **{"lw": 0.8, **style})
    ax.set(xlabel=f"${symbol(x)}$", ylabel=f"${symbol(y)}$")
    return ax


def bifurcation(orbits: xr.Dataset, state: str, *, ax: Axes | None = None) -> Axes:
    """From `cycles` over one parameter: the state at the start of each cycle, or a map's orbit.

    The result of `bifurcations` is drawn as `branches` does.
    """
    if "critical_value" in orbits:
        return branches(orbits, state, ax=ax)
    ax = axes_or_new(ax)
    strobe = orbits["strobe"].sel(state=states_of(orbits, [state])[0])
    if strobe.ndim != 2:
        raise PopnoiseError("this plot needs one swept parameter; sweep, or select with sel")
    swept = np.repeat(orbits[strobe.dims[0]].values, strobe.shape[1])
    ax.plot(
        swept,
        strobe.values.ravel(),
        ".",
        ms=1.4,
        mew=0,
        color=colour_of(orbits, state),
        rasterized=True,
    )
    is_every_step = orbits.attrs.get("method") == "iterate" and "period" in orbits.data_vars
    when = "" if is_every_step else " as a cycle begins"
    ax.set(xlabel=f"${symbol(strobe.dims[0])}$", ylabel=f"${symbol(state)}${when}")
    return ax
