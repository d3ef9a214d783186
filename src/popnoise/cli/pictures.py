"""What --plot and `figures` draw."""

import importlib
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import popnoise as pn

from .. import plots
from ..claims.papers import derivation_names
from ..errors import PopnoiseError, unknown
from ..model.model import Model
from ..symbolic.structure.process import process_of


def plot_run(run: xr.Dataset, path: Path) -> None:
    names = [str(name) for name in (run["state"].values if "state" in run.dims else run.data_vars)][
        :8
    ]
    figure, axes = plots.panels(len(names), 1, height=1.9, width=7, sharex=True)
    for name, ax in zip(names, axes, strict=True):
        plots.paths(run, [name], ax=ax)
        ax.label_outer()
    plots.save(figure, path)


def plot_theory(model: Model, theory: xr.Dataset, path: Path, at: dict[str, float]) -> None:
    """By the sweep: a stability region, noise against a parameter, or correlations across time."""
    figure, (ax,) = plots.panels(1, 1, width=5.5, height=4)
    if theory["stable"].ndim:
        (plots.noise if theory["stable"].ndim == 1 else plots.stability_region)(theory, ax=ax)
    elif not theory["stable"]:
        raise PopnoiseError(
            "an unstable equilibrium has no noise to plot; sweep a parameter with --set"
        )
    elif "spectrum" in theory and "lag" not in theory.dims:
        plots.spectrum(theory, ax=ax)
    else:
        if "lag" not in theory.dims:
            reach = 4 / np.abs(theory["eigenvalues"].values.real).min()
            lags = (
                np.arange(-10, 11)
                if process_of(model).discrete
                else np.linspace(-reach, reach, 401)
            )
            given = {key: json.loads(theory.attrs[key]) for key in ("parameters", "initial")}
            theory = pn.analyze(model, lags=lags, check=False, at=at, **given)
        for other in model.states[:6]:
            plots.cross_correlation(theory, model.states[0], other, ax=ax)
        ax.set_ylabel("correlation")
        ax.legend()
    plots.save(figure, path)


def draw_figures(
    papers: list[str], only: list[str], folder: Path, suffix: str, full: bool
) -> Iterator[Path]:
    for paper in papers:
        if paper not in derivation_names():
            raise PopnoiseError(unknown("derivation", paper, derivation_names()))
    drawings = {
        (paper, name): draw
        for paper in papers or derivation_names()
        for name, draw in importlib.import_module(
            f"popnoise.derivations.figures.{paper}"
        ).FIGURES.items()
    }
    for name in only:
        if name not in (names := dict.fromkeys(name for _, name in drawings)):
            raise PopnoiseError(unknown("figure", name, names))
    for (paper, name), draw in drawings.items():
        if name in only or not only:
            plots.save(draw(full), path := folder / f"{paper}_{name}.{suffix}")
            yield path
