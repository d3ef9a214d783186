"""Plots of results, for any model. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .errors import PopnoiseError, unknown
from .files import StrPath, replacing
from .model.printing import latex_name

__all__ = [
    "cross_correlation",
    "noise",
    "panels",
    "paths",
    "phase_plane",
    "save",
    "spectrum",
    "stability_region",
]
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#444444",
)  # Okabe and Ito's
_MOST_LINES = 6


def _styled(ax: Axes) -> Axes:
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(
    rows: int, columns: int, *, width: float = 4.0, height: float = 3.0, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its axes row by row. Sizes are inches for each panel."""
    figure = Figure((width * columns, height * rows), layout="constrained")
    return figure, [
        _styled(ax) for ax in figure.subplots(rows, columns, squeeze=False, **options).flat
    ]


def save(figure: Figure, path: StrPath) -> None:
    """Atomically, in the format of the extension."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=160)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return _styled(pyplot.subplots(layout="constrained")[1])


def _symbol(name: object) -> str:
    return latex_name(str(name)) if str(name).isidentifier() else "x"


def _states(data: xr.Dataset, chosen: Sequence[str] | None) -> list[str]:
    known = [
        str(name) for name in (data["state"].values if "state" in data.dims else data.data_vars)
    ]
    for name in (chosen := [chosen] if isinstance(chosen, str) else chosen) or ():
        if name not in known:
            raise PopnoiseError(unknown("state", name, known))
    return list(chosen or known)


def _colour(data: xr.Dataset, name: str) -> str:
    return COLOURS[_states(data, None).index(name) % len(COLOURS)]


def _swept(theory: xr.Dataset, count: int) -> list[str]:
    dims = [str(dim) for dim in theory["equilibrium"].dims if dim != "state"]
    if len(dims) != count:
        raise PopnoiseError(
            f"this plot needs {count} swept parameters, not {len(dims)}; sweep, or select with sel"
        )
    return dims


def paths(run: xr.Dataset, states: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The first few paths over a band that holds 90% of them; for a summary, mean ± sd.

    The first path of each point of a sweep gets a line of its own.
    """
    ax, names, time = _axes(ax), _states(run, states), run["time"].values
    for name in names:
        colour, band = _colour(run, name), None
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
                f"${_symbol(dim)} = {run[dim].values[i]:g}$"
                for dim, i in zip(sweep, index, strict=False)
            ]
            label = ", ".join([f"${_symbol(name)}$", *place]) if sweep or not k else None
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
    ax.set(xlabel="time", ylabel=f"${_symbol(names[0])}$" if len(names) == 1 else "")
    ax.margins(x=0)
    if len(ax.get_legend_handles_labels()[1]) > 1:
        ax.legend(frameon=False, ncols=3, fontsize="small")
    return ax


def phase_plane(run: xr.Dataset, x: str, y: str, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The first few paths, one state against another. `style` goes to Matplotlib's `plot`."""
    ax = _axes(ax)
    lines = (
        run[name].values.reshape(-1, run.sizes["time"])[:_MOST_LINES].T
        for name in _states(run, [x, y])
    )
    ax.plot(*lines, **{"lw": 0.8, **style})
    ax.set(xlabel=f"${_symbol(x)}$", ylabel=f"${_symbol(y)}$")
    return ax


def stability_region(theory: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """From `analyze` over two parameters: where the return to equilibrium spirals, or does not."""
    ax, (x, y) = _axes(ax), _swept(theory, 2)
    spirals = (theory["eigenvalues"].imag != 0).any("mode")
    kinds = (
        xr.where(theory["stable"], 1 + spirals, 0).where(theory["equilibria"] > 0).transpose(y, x)
    )
    shades = {"unstable": "#f2f2f2", "stable node": "#1f5f8b", "stable focus": "#9ecae1"}
    colours = ListedColormap(list(shades.values()))
    ax.pcolormesh(theory[x], theory[y], kinds, cmap=colours, vmin=-0.5, vmax=2.5, rasterized=True)
    ax.legend(
        handles=[Patch(fc=shade, ec="grey", label=name) for name, shade in shades.items()],
        loc="upper left",
        fontsize="small",
    )
    ax.set(xlabel=f"${_symbol(x)}$", ylabel=f"${_symbol(y)}$")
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


def noise(
    theory: xr.Dataset,
    states: Sequence[str] | None = None,
    *,
    simulated: xr.Dataset | None = None,
    ax: Axes | None = None,
) -> Axes:
    """CV² from `analyze` against its one swept parameter, and points from `measure`."""
    ax, (parameter,) = _axes(ax), _swept(theory, 1)
    for name in _states(theory, states):
        colour = _colour(theory, name)
        ax.plot(
            theory[parameter],
            theory["cv2"].sel(state=name),
            color=colour,
            label=f"${_symbol(name)}$",
        )
        if simulated is not None:
            _with_errors(ax, simulated, "cv2", parameter, colour, state=name)
    ax.set(xlabel=f"${_symbol(parameter)}$", ylabel="$CV^2$", yscale="log")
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
    _states(theory, [state, other])
    curve = _required(theory, "cross_correlation", "lags").sel(state=state, other=other)
    ax, label = _axes(ax), rf"${_symbol(state)}(t)$ with ${_symbol(other)}(t + \mathrm{{lag}})$"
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
    ax, density = _axes(ax), _required(theory, "spectrum", "frequencies")
    for name in _states(theory, states):
        ax.plot(
            theory["frequency"],
            density.sel(state=name),
            color=_colour(theory, name),
            label=f"${_symbol(name)}$",
        )
    ax.set(xlabel="frequency (cycles per unit time)", ylabel="power density", yscale="log")
    ax.legend(frameon=False)
    return ax
