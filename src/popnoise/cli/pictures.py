"""What --plot and `figures` draw."""

import importlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import popnoise as pn

from .. import plots
from ..claims.papers import derivation_names
from ..errors import PopnoiseError, unknown
from ..model.model import Model
from ..symbolic.structure.process import process_of

_MOST_PANEL_ROWS = 8
_MOST_PANEL_COLUMNS = 3
_MOST_CURVES = 6  # of correlations in one panel
_MAP_LAGS = 10  # steps on each side of zero
_DECAY_TIMES = 4  # of a flow's slowest mode, on each side of zero
_FLOW_LAG_COUNT = 401


def plot_run(run: xr.Dataset, path: Path) -> None:
    variables = run["state"].values if "state" in run.dims else run.data_vars
    names = [str(name) for name in variables][:_MOST_PANEL_ROWS]
    figure, axes = plots.panels(len(names), 1, height=1.9, width=7, sharex=True)
    for name, ax in zip(names, axes, strict=True):
        plots.paths(run, [name], ax=ax)
        ax.label_outer()
    plots.save(figure, path)


def plot_by_state(
    draw: Callable[..., object], result: xr.Dataset, model: Model, path: Path
) -> None:
    """A panel for each of the first states, side by side."""
    states = model.states[:_MOST_PANEL_COLUMNS]
    figure, axes = plots.panels(1, len(states), width=5, height=3.8)
    for state, ax in zip(states, axes, strict=True):
        draw(result, state, ax=ax)
    plots.save(figure, path)


def _with_lags(model: Model, theory: xr.Dataset, at: dict[str, float]) -> xr.Dataset:
    """The same analysis, with cross-correlations at lags that suit the model."""
    if process_of(model).discrete:
        lags = np.arange(-_MAP_LAGS, _MAP_LAGS + 1)
    else:
        longest = _DECAY_TIMES / np.abs(theory["eigenvalues"].values.real).min()
        lags = np.linspace(-longest, longest, _FLOW_LAG_COUNT)
    given = {key: json.loads(theory.attrs[key]) for key in ("parameters", "initial")}
    return pn.analyze(model, lags=lags, check=False, at=at, **given)


def plot_theory(model: Model, theory: xr.Dataset, path: Path, at: dict[str, float]) -> None:
    """The plot that suits the number of swept parameters.

    Two or more give a stability region, and one gives noise against it. Without a sweep, it is the
    spectrum if that was asked for and lags were not, and otherwise the correlations across time.
    """
    figure, (ax,) = plots.panels(1, 1, width=5.5, height=4)
    swept_parameters = theory["stable"].ndim
    if swept_parameters > 1:
        plots.stability_region(theory, ax=ax)
    elif swept_parameters == 1:
        plots.noise(theory, ax=ax)
    elif not theory["stable"]:
        raise PopnoiseError(
            "an unstable equilibrium has no noise to plot; sweep a parameter with --set"
        )
    elif "spectrum" in theory and "lag" not in theory.dims:
        plots.spectrum(theory, ax=ax)
    else:
        if "lag" not in theory.dims:
            theory = _with_lags(model, theory, at)
        for other in model.states[:_MOST_CURVES]:
            plots.cross_correlation(theory, model.states[0], other, ax=ax)
        ax.set_ylabel("correlation")
        ax.legend()
    plots.save(figure, path)


def draw_figures(
    papers: list[str], only: list[str], folder: Path, suffix: str, full: bool
) -> Iterator[Path]:
    """Yields each file as it is saved. An empty `papers` or `only` means all."""
    known_papers = derivation_names()
    for paper in papers:
        if paper not in known_papers:
            raise PopnoiseError(unknown("derivation", paper, known_papers))
    drawings = {}
    for paper in papers or known_papers:
        module = importlib.import_module(f"popnoise.derivations.figures.{paper}")
        for name, draw in module.FIGURES.items():
            drawings[paper, name] = draw
    known_figures = dict.fromkeys(name for _, name in drawings)
    for name in only:
        if name not in known_figures:
            raise PopnoiseError(unknown("figure", name, known_figures))
    for (paper, name), draw in drawings.items():
        if name in only or not only:
            path = folder / f"{paper}_{name}.{suffix}"
            plots.save(draw(full), path)
            yield path
