"""What the papers' figures share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import popnoise as pn
from popnoise import plots

BLUE, RED, GREEN = plots.COLOURS[:3]


def above_samples(count: int) -> tuple[Figure, Axes, list[Axes]]:
    """A wide panel over a row of small ones."""
    figure, samples = plots.panels(2, count, width=8.4 / count, height=3.0, height_ratios=[3, 2])
    place = samples[0].get_gridspec()
    assert place is not None
    for ax in samples[1:count]:
        ax.remove()
    samples[0].set_subplotspec(place[0, :])
    return figure, samples[0], samples[count:]


def measured(
    model: str, settled: float, step: float, parameters: dict[str, Any], **options: Any
) -> xr.Dataset:
    times = settled + step * np.arange(1000)
    return pn.measure(
        pn.simulate(model, times, paths=128, seed=1, parameters=parameters), **options
    )


def points(ax: Axes, x: Any, seen: xr.Dataset, name: str, scale: float = 1.0, **style: Any) -> None:
    style = {"fmt": "o", "ms": 4.5, "mfc": "white", "capsize": 2, "lw": 1, **style}
    ax.errorbar(x, seen[name] / scale, 2 * seen[f"{name}_error"] / scale, **style)


def relative_paths(
    ax: Axes, model: str, times: Any, parameters: dict[str, Any], names: list[str], title: str
) -> None:
    """One path, with each variable over its own mean."""
    run = pn.simulate(model, times, seed=2, parameters=parameters)
    plots.paths(run / run.mean("time"), names, ax=ax)
    ax.set(title=title, ylabel="relative to the mean")
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, 0), high + 0.2 * (high - low))
