"""Figs. 1-4 of Singh's predator-prey paper, simulated with a power-law attack rate."""

import numpy as np
from matplotlib.figure import Figure

import popnoise as pn
from popnoise import plots
from popnoise.generated import predator_prey as theory

from .layout import BLUE, RED, above_samples, measured, points, relative_paths

_SMALL = 0.01  # CV² of the growth rate at which the formulas are tested


def _sigma(cv2: float, r_mean: float, gamma_r: float) -> float:
    return float(r_mean * np.sqrt(2 * gamma_r * cv2))


def stability(full: bool) -> Figure:
    figure, (ax,) = plots.panels(1, 1, width=5.5, height=4.5)
    f_h, f_p = np.linspace(-1, 3, 500), np.linspace(-2, 3, 500)
    plots.stability_region(
        pn.analyze("power_law", parameters={"f_h": f_h, "f_p": f_p}, check=False), ax=ax
    )
    grid = f_h, f_p[:, None], 2.0
    boundary = np.where(theory.stable(*grid), theory.discriminant(*grid), np.nan)
    ax.contour(f_h, f_p, boundary, [0], colors="gold", linewidths=2)
    ax.plot(0, 0, "ko")
    ax.annotate("Lotka-Volterra", (0, 0), (-0.92, 0.6), arrowprops={"arrowstyle": "-"})
    ax.set(
        xlabel="sensitivity to prey, $f_h$",
        ylabel="sensitivity to predators, $f_p$",
        title=r"Stability at $r = 2$, $\gamma = 1$",
    )
    return figure


def noise_against_f_h(full: bool) -> Figure:
    figure, ax, samples = above_samples(2)
    fixed, f_h = {"r_mean": 1 / 3, "gamma_r": 6.0, "f_p": 0.0}, np.geomspace(0.1, 20, 200)
    tried = np.array([0.2, 0.5, 1, 2, 5, 10])
    seen = measured("power_law", 300, 1.0, {**fixed, "f_h": tried, "sigma": _sigma(0.75, 1 / 3, 6)})
    for state, ratio, colour, label in (
        ("h", theory.cv2_ratio_h, BLUE, "prey"),
        ("p", theory.cv2_ratio_p, RED, "predator"),
    ):
        ax.plot(f_h, ratio(f_h, 0, 1 / 3, 6), color=colour, label=f"{label}, formula")
        points(
            ax, tried, seen.sel(state=state), "cv2", 0.75, color=colour, label=f"{label}, simulated"
        )
    ax.set(xscale="log", yscale="log", xlabel="$f_h$", ylabel="$CV^2 / CV_r^2$")
    ax.set_title(
        r"Noise falls with $f_h$ ($f_p = 0$, $\hat r = 1/3$, $\hat\gamma_r = 6$, $CV_r^2 = 0.75$)"
    )
    ax.legend(frameon=False, ncols=2)
    for sample, value in zip(samples, (0.5, 10), strict=True):
        parameters = {**fixed, "f_h": value, "sigma": _sigma(0.75, 1 / 3, 6)}
        relative_paths(
            sample,
            "power_law",
            np.linspace(0, 100, 1001),
            parameters,
            ["h", "p"],
            f"$f_h = {value}$",
        )
    return figure


def noise_against_f_p(full: bool) -> Figure:
    figure, ax, samples = above_samples(3)
    f_p, tried = np.linspace(-1.45, 0.95, 400), np.linspace(-1.2, 0.6, 7)
    curve = theory.cv2_ratio_h(0.5, f_p, 2, 1)
    ax.plot(f_p, curve, color=BLUE, label="formula")
    seen = measured("power_law", 100, 0.5, {"f_p": tried, "sigma": _sigma(_SMALL, 2, 1)}).sel(
        state="h"
    )
    points(ax, tried, seen, "cv2", _SMALL, color=BLUE, label=f"simulated, $CV_r^2 = {_SMALL}$")
    seen = measured("power_law", 100, 0.5, {"f_p": tried[1:-2], "sigma": 1.0}).sel(state="h")
    points(
        ax, tried[1:-2], seen, "cv2", 1 / 8, color=RED, fmt="s", label=r"simulated, $\sigma = 1$"
    )
    ax.axvline(best := f_p[curve.argmin()], color="grey", lw=0.6, ls=":")
    ax.set(yscale="log", xlabel="$f_p$", ylabel="$CV_h^2 / CV_r^2$")
    ax.set_title(
        rf"Prey noise is least at $f_p = {best:.2f}$ ($f_h = 0.5$, $\hat r = 2$, $\hat\gamma_r = 1$)"
    )
    ax.legend(frameon=False, loc="upper center")
    for sample, value in zip(samples, (-1.0, -0.3, 0.5), strict=True):
        parameters = {"f_p": value, "sigma": 1.0}
        relative_paths(
            sample,
            "power_law",
            np.linspace(0, 50, 1001),
            parameters,
            ["h", "p"],
            rf"$f_p = {value}$, $\sigma = 1$",
        )
    return figure


def correlation(full: bool) -> Figure:
    figure, ax, samples = above_samples(2)
    fixed, f_p, tried = (
        {"f_h": 0.6, "sigma": 0.1},
        np.linspace(-1.6, 1.2, 400),
        np.linspace(-1.25, 1, 10),
    )
    ax.axhline(0, color="grey", lw=0.5)
    ax.plot(f_p, theory.correlation(0.6, f_p, 2, 1), color=BLUE, label="formula")
    seen = measured("power_law", 100, 0.5, {**fixed, "f_p": tried}).sel(state="h", other="p")
    points(ax, tried, seen, "correlation", color=BLUE, label=r"simulated, $\sigma = 0.1$")
    ax.set(xlabel="$f_p$", ylabel="correlation of prey and predator")
    ax.set_title(
        r"The correlation has the sign of $-f_p$ ($f_h = 0.6$, $\hat r = 2$, $\hat\gamma_r = 1$)"
    )
    ax.legend(frameon=False)
    for sample, value in zip(samples, (-1, 1), strict=True):
        relative_paths(
            sample,
            "power_law",
            np.linspace(0, 50, 1001),
            {**fixed, "f_p": value},
            ["h", "p"],
            f"$f_p = {value}$",
        )
    return figure


FIGURES = {
    "fig1": stability,
    "fig2": noise_against_f_h,
    "fig3": noise_against_f_p,
    "fig4": correlation,
}
