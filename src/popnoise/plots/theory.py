"""Plots of theory, with simulated points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..errors import PopnoiseError
from ..numeric.grid import Array
from .canvas import axes_or_new, colour_of, states_of, symbol


def _swept(theory: xr.Dataset, count: int) -> list[str]:
    dims = [str(dim) for dim in theory["equilibrium"].dims if dim != "state"]
    if len(dims) != count:
        raise PopnoiseError(
            f"this plot needs {count} swept parameters, not {len(dims)}; sweep, or select with sel"
        )
    return dims


def stability_region(theory: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """From `analyze` over two parameters: where the return to equilibrium spirals, or does not."""
    ax = axes_or_new(ax)
    x, y = _swept(theory, 2)
    spirals = (theory["eigenvalues"].imag != 0).any("mode")
    kinds = xr.where(theory["stable"], xr.where(spirals, 2, 1), 0)  # positions among the shades
    kinds = kinds.where(theory["equilibria"] > 0).transpose(y, x)
    shades = {"unstable": "#f2f2f2", "stable node": "#1f5f8b", "stable focus": "#9ecae1"}
    colours = ListedColormap(list(shades.values()))
    ax.pcolormesh(theory[x], theory[y], kinds, cmap=colours, vmin=-0.5, vmax=2.5, rasterized=True)
    ax.legend(
        handles=[Patch(fc=shade, ec="grey", label=name) for name, shade in shades.items()],
        loc="upper left",
        fontsize="small",
    )
    ax.set(xlabel=f"${symbol(x)}$", ylabel=f"${symbol(y)}$")
    return ax


def _with_errors(
    ax: Axes, simulated: xr.Dataset, name: str, along: str, colour: Any, **place: str
) -> None:
    """Two standard errors each way."""
    values, errors = (simulated[key].sel(place) for key in (name, f"{name}_error"))
    ax.errorbar(
        simulated[along],
        values,
        2 * errors,
        fmt="o",
        ms=4,
        mfc="white",
        color=colour,
        capsize=2,
        lw=1,
    )


def _isolated_points(y: Array) -> list[int]:
    """The positions of finite values without a finite neighbour, which a line would not show."""
    finite = np.pad(np.isfinite(y), 1)
    return [int(k) for k in np.flatnonzero(finite[1:-1] & ~finite[:-2] & ~finite[2:])]


def _shade_unstable(ax: Axes, x: Array, unstable: Array) -> None:
    """Each range reaches halfway to its stable neighbours."""
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    ranges = np.flatnonzero(np.diff(unstable, prepend=False, append=False)).reshape(-1, 2)
    for k, ends in enumerate(ranges):
        ax.axvspan(*edges[ends], color="0.9", lw=0, label="not stable" if k == 0 else None)


def noise(
    theory: xr.Dataset,
    states: Sequence[str] | None = None,
    *,
    simulated: xr.Dataset | None = None,
    ax: Axes | None = None,
) -> Axes:
    """CV² from `analyze` against its one swept parameter, and points from `measure`.

    Lines break where the sweep changes branch, and the range without a stable equilibrium is grey.
    """
    ax = axes_or_new(ax)
    (parameter,) = _swept(theory, 1)
    theory = theory.sortby(parameter)
    x = theory[parameter].values
    breaks = np.flatnonzero(theory.get("branch_changed", []))
    for name in states_of(theory, states):
        colour = colour_of(theory, name)
        y = np.insert(theory["cv2"].sel(state=name).values, breaks, np.nan)
        isolated = _isolated_points(y)
        ax.plot(
            np.insert(x.astype(float), breaks, np.nan),
            y,
            color=colour,
            label=f"${symbol(name)}$",
            marker="." if isolated else "",
            markevery=isolated,
        )
        if simulated is not None:
            _with_errors(ax, simulated, "cv2", parameter, colour, state=name)
    _shade_unstable(ax, x, ~theory["stable"].values)
    ax.set(
        xlabel=f"${symbol(parameter)}$",
        ylabel="$CV^2$",
        yscale="log" if (theory["cv2"] > 0).any() else "linear",
    )
    ax.legend(frameon=False)
    return ax


def _required(theory: xr.Dataset, name: str, keyword: str) -> xr.DataArray:
    if name not in theory or theory["cv2"].ndim > 1:
        raise PopnoiseError(f"this plot needs one point of a result with {name}; pass {keyword}")
    return theory[name]


def cross_correlation(
    theory: xr.Dataset,
    state: str,
    other: str,
    *,
    simulated: xr.Dataset | None = None,
    ax: Axes | None = None,
) -> Axes:
    """`state` at t with `other` at t + lag, from `analyze`, and points from `measure`."""
    states_of(theory, [state, other])  # refuses unknown names
    curve = _required(theory, "cross_correlation", "lags").sel(state=state, other=other)
    ax = axes_or_new(ax)
    label = rf"${symbol(state)}(t)$ with ${symbol(other)}(t + \mathrm{{lag}})$"
    ax.axhline(0, color="grey", lw=0.5)
    (line,) = ax.plot(theory["lag"], curve, label=label)
    if simulated is not None:
        _with_errors(
            ax, simulated, "cross_correlation", "lag", line.get_color(), state=state, other=other
        )
    if (theory["lag"] % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="lag", ylabel=f"correlation of {label}")
    return ax


def spectrum(
    theory: xr.Dataset, states: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The power density of each state, from `analyze`."""
    ax = axes_or_new(ax)
    density = _required(theory, "spectrum", "frequencies")
    for name in states_of(theory, states):
        ax.plot(
            theory["frequency"],
            density.sel(state=name),
            color=colour_of(theory, name),
            label=f"${symbol(name)}$",
        )
    ax.set(xlabel="frequency (cycles per unit time)", ylabel="power density", yscale="log")
    ax.legend(frameon=False)
    return ax


def comparison(result: xr.Dataset, state: str, *, ax: Axes | None = None) -> Axes:
    """From `compare`: CV² by each method, against the swept parameter if there is one."""
    ax = axes_or_new(ax)
    result = result.sel(state=states_of(result, [state])[0])
    if result["burn_in"].ndim > 1:
        raise PopnoiseError("this plot takes one swept parameter; select the others with sel")
    *theories, simulated = result["cv2"].transpose("method", ...)
    half_width = result["cv2_interval"].sel(bound="high") - simulated
    if not simulated.ndim:
        ax.axhspan(
            float(simulated - half_width),
            float(simulated + half_width),
            color="0.85",
            label="simulation, 95%",
        )
        ax.plot([str(x["method"].item()) for x in theories], [float(x) for x in theories], "o")
    else:
        along = result[simulated.dims[0]]
        for theory in theories:
            ax.plot(along, theory, label=str(theory["method"].item()))
        ax.errorbar(
            along,
            simulated,
            half_width,
            fmt="ko",
            ms=4,
            mfc="white",
            capsize=2,
            label="simulation, 95%",
        )
        ax.set_xlabel(f"${symbol(simulated.dims[0])}$")
    ax.set_ylabel(f"$CV^2$ of ${symbol(state)}$")
    ax.legend(frameon=False)
    return ax
