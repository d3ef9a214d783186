"""Figures, colours and labels."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import PopnoiseError, unknown
from ..files import StrPath, replacing
from ..model.formulas.printing import latex_name

# Okabe and Ito's palette for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444")
MOST_REPLICATES = 12  # of a series, that one plot draws


def _styled(ax: Axes) -> Axes:
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(
    rows: int, columns: int, *, width: float = 4.0, height: float = 3.0, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its axes row by row. Sizes are inches for each panel."""
    figure = Figure((width * columns, height * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    return figure, [_styled(ax) for ax in grid.flat]


def save(figure: Figure | Axes, path: StrPath) -> None:
    """Atomically, in the format of the extension. Of axes, their whole figure is saved."""
    whole: Any = figure.figure if isinstance(figure, Axes) else figure
    with replacing(path) as scratch:
        whole.savefig(scratch, dpi=160)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    _, new = pyplot.subplots(layout="constrained")
    return _styled(new)


def symbol(name: object) -> str:
    return latex_name(str(name)) if str(name).isidentifier() else "x"


def states_of(data: xr.Dataset, chosen: Sequence[str] | None) -> list[str]:
    """The chosen names, checked against the result; by default all that it has."""
    names = data["state"].values if "state" in data.dims else data.data_vars
    known = [str(name) for name in names]
    if isinstance(chosen, str):
        chosen = [chosen]
    for name in chosen or ():
        if name not in known:
            raise PopnoiseError(unknown("state", name, known))
    return list(chosen or known)


def state_or_first(data: xr.Dataset, state: str | None) -> str:
    return states_of(data, [state] if state else None)[0]


def colour_of(data: xr.Dataset, name: str) -> str:
    return COLOURS[states_of(data, None).index(name) % len(COLOURS)]
