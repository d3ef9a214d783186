"""The plots of Mateos's slides."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import popnoise as pn
from popnoise import plots

from .layout import GREEN


def equations(full: bool) -> Figure:
    figure, (series, plane) = plots.panels(1, 2, width=4.5, height=3.5)
    slides: dict[str, Any] = {"parameters": {"c2": 0.1, "c3": 0.1}, "initial": {"X": 4, "Y": 10}}
    run = pn.simulate("lotka_volterra", np.linspace(0, 100, 2001), method="ode", **slides)
    plots.paths(run, ax=series)
    plots.phase_plane(run, "X", "Y", ax=plane)
    plane.plot(4, 10, "ko", ms=4)
    series.set(
        title="The equations: regular boom and bust", ylabel="prey $X$, predators $Y$", ylim=(0, 19)
    )
    plane.set(title=f"One closed orbit, down to {run['X'].min():.3f} prey")
    return figure


def chain(full: bool) -> Figure:
    figure, (series, plane) = plots.panels(1, 2, width=4.5, height=3.5)
    times = np.linspace(0, 30, 3001)
    run = pn.simulate("lotka_volterra", times, seed=1)
    plots.paths(run, ax=series)
    plots.phase_plane(run, "X", "Y", ax=plane, label="chain", lw=0.6)
    plots.phase_plane(
        pn.simulate("lotka_volterra", times, method="ode"),
        "X",
        "Y",
        ax=plane,
        color="black",
        label="equations",
    )
    series.set(title="The chain: irregular cycles", ylabel="prey $X$, predators $Y$")
    series.margins(y=0.15)
    plane.set_title("It wanders between orbits")
    plane.legend(frameon=False)
    return figure


def extinction(full: bool) -> Figure:
    figure, (series, share) = plots.panels(1, 2, width=4.5, height=3.5)
    times = pn.extinction("lotka_volterra", 400, paths=10_000, seed=1)["extinct_at"].values
    # Path i is the same in every call, so the first one can be followed to just past its end.
    run = pn.simulate("lotka_volterra", np.linspace(0, times[0] + 2.5, 4001), seed=1)
    plots.paths(run, ax=series)
    series.axvline(times[0], color="grey", lw=0.6, ls=":")
    series.set(
        title=f"One species is gone at $t = {times[0]:.1f}$", ylabel="prey $X$, predators $Y$"
    )
    grid = np.linspace(0, 400, 401)
    gone = (times[:, None] <= grid).mean(axis=0)
    reach = 2 * np.sqrt(gone * (1 - gone) / len(times))
    share.plot(grid, gone, color=GREEN)
    share.fill_between(grid, gone - reach, gone + reach, color=GREEN, alpha=0.3, lw=0)
    share.set(
        title="Extinction in 10,000 runs",
        xlabel="time",
        ylabel="share with a species gone",
        ylim=(0, 1),
    )
    return figure


FIGURES = {"fig1": equations, "fig2": chain, "fig3": extinction}
