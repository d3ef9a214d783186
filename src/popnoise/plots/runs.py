"""Plots of simulated paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..errors import PopnoiseError
from .canvas import COLOURS, axes_or_new, colour_of, states_of, symbol
from .diagrams import branches

_MOST_LINES = 6


def paths(run: xr.Dataset, states: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The first few paths over a band that holds 90% of them; for a summary, mean ± sd.

    The first path of each point of a sweep gets a line of its own.
    """
    ax, names, time = axes_or_new(ax), states_of(run, states), run["time"].values
    for name in names:
        colour, band = colour_of(run, name), None
        if "ensemble_mean" in run:
            lines = run["ensemble_mean"].sel(state=name)
            spread = np.sqrt(run["ensemble_covariance"].sel(state=name, other=name).values)
            band = lines.values - spread, lines.values + spread
        else:
            lines = (
                run[name].isel(path=0, drop=True) if run[name].ndim > 2 else run[name][:_MOST_LINES]
            )
            if run[name].ndim == 2 and run.sizes["path"] >= 20:
                band = tuple(np.quantile(run[name].values, [0.05, 0.95], axis=0))
        sweep = [str(dim) for dim in lines.dims if dim not in ("path", "time")]
        for k, line in enumerate(lines.values.reshape(-1, len(time))[: len(COLOURS)]):
            index = np.unravel_index(k, lines.shape[:-1] or 1)
            place = [
                f"${symbol(dim)} = {run[dim].values[i]:g}$"
                for dim, i in zip(sweep, index, strict=False)
            ]
            label = ", ".join([f"${symbol(name)}$", *place]) if sweep or not k else None
            faint = bool(k and not sweep)
            ax.plot(
                time,
                line,
                color=COLOURS[k] if sweep else colour,
                lw=0.6 if faint else 1.1,
                alpha=0.5 if faint else 1,
                label=label,
            )
        if band is not None and not sweep:
            ax.fill_between(time, *band, color=colour, alpha=0.15, lw=0)
    ax.set(xlabel="time", ylabel=f"${symbol(names[0])}$" if len(names) == 1 else "")
    ax.margins(x=0)
    if len(ax.get_legend_handles_labels()[1]) > 1:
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
    ax, strobe = axes_or_new(ax), orbits["strobe"].sel(state=states_of(orbits, [state])[0])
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
