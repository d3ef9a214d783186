"""Plots of equilibria: bifurcation diagrams, and the early warnings along them."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..errors import PopnoiseError
from .canvas import axes_or_new, colour_of, panels, state_or_first, states_of, symbol

_MARKERS = {
    "fold": ("o", "fold"),
    "branch": ("s", "branch point"),
    "hopf": ("^", "Hopf"),
    "flip": ("D", "flip"),
    "neimark_sacker": ("v", "Neimark-Sacker"),
}
_STABLE_LINE: dict[str, Any] = {"ls": "-", "lw": 1.8}
_UNSTABLE_LINE: dict[str, Any] = {"ls": "--", "lw": 1.1}
_BAND: dict[str, Any] = {"alpha": 0.2, "lw": 0}

# The vertical range of a diagram. The usual height is from its lowest point up to a quantile of
# the stable equilibria.
_USUAL_QUANTILE = 0.8
_RUNAWAY_HEIGHTS = 50  # a diagram of so many usual heights is cut
_CUT_HEIGHTS = 3  # to so many
_MARGIN = 0.08


def _stretches(diagram: xr.Dataset) -> Iterator[tuple[bool, xr.Dataset]]:
    """The parts of each branch that are all stable or all unstable, with the points where they meet."""
    if "critical_value" not in diagram:
        raise PopnoiseError("this plot takes the result of bifurcations; call that first")
    for number in range(diagram.sizes["branch"]):
        branch = diagram.isel(branch=number)
        count = int(branch[diagram.attrs["parameter"]].count())
        stable = branch["stable"].values[:count]
        first = 0
        for is_stable, steps in itertools.groupby(stable[:-1] | stable[1:]):
            last = first + len(list(steps))
            yield bool(is_stable), branch.isel(point=slice(first, last + 1))
            first = last


def _vertical_limits(diagram: xr.Dataset) -> tuple[float, float]:
    """A branch that runs off to infinity, and the band near a special point, must not set them."""
    low, high = np.nanquantile(diagram["equilibrium"], [0, 1])
    filler = diagram["critical_state"].mean() if diagram.sizes["special"] else low
    stable = diagram["equilibrium"].where(diagram["stable"]).fillna(filler)
    usual_height = np.nanquantile(stable, _USUAL_QUANTILE) - low
    if usual_height != 0 and high - low >= _RUNAWAY_HEIGHTS * usual_height:
        high = low + _CUT_HEIGHTS * usual_height
    margin = _MARGIN * (high - low or abs(high) or 1.0)
    return low - margin, high + margin


def _mark_special_points(ax: Axes, diagram: xr.Dataset) -> list[Line2D]:
    """Returns the entries for the legend."""
    handles = []
    for kind, (marker, label) in _MARKERS.items():
        chosen = diagram["kind"].values == kind
        if chosen.any():
            places = diagram["critical_value"][chosen], diagram["critical_state"][chosen]
            handles += ax.plot(
                *places, marker, color="black", mfc="white", ms=6, label=label, zorder=3
            )
    return handles


def branches(diagram: xr.Dataset, state: str | None = None, *, ax: Axes | None = None) -> Axes:
    """From `bifurcations`: solid where stable, in a band of one standard deviation, and else dashed."""
    ax = axes_or_new(ax)
    state = state_or_first(diagram, state)
    parameter = diagram.attrs["parameter"]
    colour = colour_of(diagram, state)
    own = diagram.sel(state=state)
    stretches = list(_stretches(own))
    for stable, part in stretches:
        style = _STABLE_LINE if stable else _UNSTABLE_LINE
        ax.plot(part[parameter], part["equilibrium"], color=colour, **style)
    handles: list[Line2D | Patch] = [
        Line2D([], [], color=colour, label="stable", **_STABLE_LINE),
        Line2D([], [], color=colour, label="unstable", **_UNSTABLE_LINE),
    ]
    if (own["variance"] > 0).any():
        for stable, part in stretches:
            if stable:
                deviation = np.sqrt(part["variance"].clip(0))
                band = part["equilibrium"] - deviation, part["equilibrium"] + deviation
                ax.fill_between(part[parameter], *band, color=colour, **_BAND)
        handles.append(Patch(color=colour, label="± 1 sd", **_BAND))
    handles += _mark_special_points(ax, own)
    ax.set(xlabel=f"${symbol(parameter)}$", ylabel=f"${symbol(state)}$", ylim=_vertical_limits(own))
    ax.margins(x=0)
    ax.legend(handles=handles, frameon=False, fontsize="small", loc="best")
    return ax


def early_warnings(diagram: xr.Dataset, state: str | None = None) -> Figure:
    """From `bifurcations`: the diagram above the variance, return rate and autocorrelation."""
    figure, (top, *others) = panels(
        4, 1, width=5.5, height=1.9, sharex=True, height_ratios=[2, 1, 1, 1]
    )
    state = state_or_first(diagram, state)
    branches(diagram, state, ax=top).label_outer()
    name = diagram.attrs["parameter"]
    colour = colour_of(diagram, state)
    own = diagram.sel(state=state)
    stable_parts = [part for stable, part in _stretches(own) if stable]
    labels = {
        "variance": "variance",
        "return_rate": "return rate",
        "autocorrelation": f"autocorrelation\nat lag {diagram.attrs['lag']:g}",
    }
    for ax, (key, label) in zip(others, labels.items(), strict=True):
        for part in stable_parts:
            ax.plot(part[name], part[key].where(part["stable"]), color=colour)
        for value in own["critical_value"].values:
            ax.axvline(value, color="grey", lw=0.6, ls=":")
        ax.set(xlabel=f"${symbol(name)}$", ylabel=label)
        ax.label_outer()
    if (own["variance"] > 0).any():
        others[0].set_yscale("log")
    return figure


def equilibria(result: xr.Dataset, x: str, y: str | None = None, *, ax: Axes | None = None) -> Axes:
    """From `equilibria` at one point: filled where stable. Without `y`, against the return rate."""
    if result["complete"].ndim:
        raise PopnoiseError(
            "this plot takes no sweep; select a point with sel, or use bifurcations"
        )
    ax = axes_or_new(ax)
    states_of(result, [x, y] if y else [x])  # refuses unknown names
    across = result["equilibrium"].sel(state=x).values
    if y:
        up = result["equilibrium"].sel(state=y).values
        ylabel = f"${symbol(y)}$"
    else:
        up = result["return_rate"].values
        ylabel = "return rate"
    for stable, label, fill in (True, "stable", "black"), (False, "unstable", "white"):
        chosen = result["stable"].values == stable
        ax.plot(across[chosen], up[chosen], "o", color="black", mfc=fill, label=label)
    ax.set(xlabel=f"${symbol(x)}$", ylabel=ylabel)
    ax.legend(frameon=False)
    return ax
