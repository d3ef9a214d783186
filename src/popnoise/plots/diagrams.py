"""Plots of equilibria: bifurcation diagrams, and the early warnings along them."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..errors import PopnoiseError
from .canvas import axes_or_new, colour_of, panels, states_of, symbol

_MARKERS = {
    "fold": ("o", "fold"),
    "branch": ("s", "branch point"),
    "hopf": ("^", "Hopf"),
    "flip": ("D", "flip"),
    "neimark_sacker": ("v", "Neimark-Sacker"),
}


def _stretches(diagram: xr.Dataset) -> Iterator[tuple[bool, xr.Dataset]]:
    """The parts of each branch that are all stable or all unstable, with the points where they meet."""
    if "critical_value" not in diagram:
        raise PopnoiseError("this plot takes the result of bifurcations; call that first")
    for number in range(diagram.sizes["branch"]):
        branch = diagram.isel(branch=number)
        count = int(branch[diagram.attrs["parameter"]].count())
        stable, first = branch["stable"].values[:count], 0
        for kind, steps in itertools.groupby(stable[:-1] | stable[1:]):
            last = first + len(list(steps))
            yield bool(kind), branch.isel(point=slice(first, last + 1))
            first = last


def branches(diagram: xr.Dataset, state: str | None = None, *, ax: Axes | None = None) -> Axes:
    """From `bifurcations`: solid where stable, in a band of one standard deviation, and else dashed."""
    ax, state = axes_or_new(ax), states_of(diagram, [state] if state else None)[0]
    name, colour, own = (
        diagram.attrs["parameter"],
        colour_of(diagram, state),
        diagram.sel(state=state),
    )
    stretches = list(_stretches(own))
    for stable, part in stretches:
        ax.plot(
            part[name],
            part["equilibrium"],
            color=colour,
            ls="-" if stable else "--",
            lw=1.8 if stable else 1.1,
        )
    # A branch that runs off to infinity, and the band near a special point, must not set the scale.
    low, high = np.nanquantile(own["equilibrium"], [0, 1])
    usual = np.nanquantile(
        own["equilibrium"]
        .where(own["stable"])
        .fillna(own["critical_state"].mean() if own.sizes["special"] else low),
        0.8,
    )
    high = high if high - low < 50 * (usual - low) or usual == low else low + 3 * (usual - low)
    margin, noisy = 0.08 * (high - low or abs(high) or 1.0), bool((own["variance"] > 0).any())
    for stable, part in stretches if noisy else ():
        if stable:
            centre, deviation = part["equilibrium"], np.sqrt(part["variance"].clip(0))
            ax.fill_between(
                part[name], centre - deviation, centre + deviation, color=colour, alpha=0.2, lw=0
            )
    handles: list[Line2D | Patch] = [
        Line2D([], [], color=colour, ls=style, lw=width, label=label)
        for style, width, label in (("-", 1.8, "stable"), ("--", 1.1, "unstable"))
    ]
    handles += [Patch(color=colour, alpha=0.2, lw=0, label="± 1 sd")] * noisy
    for kind, (marker, label) in _MARKERS.items():
        if (chosen := own["kind"].values == kind).any():
            places = own["critical_value"][chosen], own["critical_state"][chosen]
            handles += ax.plot(
                *places, marker, color="black", mfc="white", ms=6, label=label, zorder=3
            )
    ax.set(
        xlabel=f"${symbol(name)}$", ylabel=f"${symbol(state)}$", ylim=(low - margin, high + margin)
    )
    ax.margins(x=0)
    ax.legend(handles=handles, frameon=False, fontsize="small", loc="best")
    return ax


def early_warnings(diagram: xr.Dataset, state: str | None = None) -> Figure:
    """From `bifurcations`: the diagram above the variance, return rate and autocorrelation."""
    figure, (top, *others) = panels(
        4, 1, width=5.5, height=1.9, sharex=True, height_ratios=[2, 1, 1, 1]
    )
    state = states_of(diagram, [state] if state else None)[0]
    branches(diagram, state, ax=top).label_outer()
    name, own = diagram.attrs["parameter"], diagram.sel(state=state)
    labels = "variance", "return rate", f"autocorrelation\nat lag {diagram.attrs['lag']:g}"
    for ax, key, label in zip(
        others, ("variance", "return_rate", "autocorrelation"), labels, strict=True
    ):
        for part in (part for stable, part in _stretches(own) if stable):
            ax.plot(part[name], part[key].where(part["stable"]), color=colour_of(diagram, state))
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
    ax, (first, *second) = axes_or_new(ax), states_of(result, [x, y] if y else [x])
    places = [result["equilibrium"].sel(state=first).values]
    places.append(
        result["equilibrium"].sel(state=second[0]).values
        if second
        else result["return_rate"].values
    )
    for stable, label, fill in (True, "stable", "black"), (False, "unstable", "white"):
        chosen = result["stable"].values == stable
        ax.plot(*(own[chosen] for own in places), "o", color="black", mfc=fill, label=label)
    ax.set(
        xlabel=f"${symbol(first)}$", ylabel=f"${symbol(second[0])}$" if second else "return rate"
    )
    ax.legend(frameon=False)
    return ax
