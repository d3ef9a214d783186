"""Figs. 1-3 of Singh's host-parasitoid paper."""

import numpy as np
from matplotlib.figure import Figure

import popnoise as pn
from popnoise import plots
from popnoise.generated import host_parasitoid as theory

from .layout import BLUE, RED, above_samples, measured, points, relative_paths


def noise_against_risk(full: bool) -> Figure:
    figure, ax, samples = above_samples(3)
    spread, tried = np.linspace(1.02, 4, 400), np.array([1.1, 1.3, 1.5, 1.76, 2.2, 2.7, 3.2, 3.7])
    curve = theory.risk_cv2_ratio_H(2, spread)
    ax.plot(spread, curve, color=BLUE, label="formula")
    for variance, values, colour, shape in (0.01, tried, BLUE, "o"), (1, tried[2:-2], RED, "s"):
        seen = measured("variable_risk", 500, 2, {"CV": values, "sigma2": variance}).sel(state="H")
        points(
            ax,
            values,
            seen,
            "cv2",
            variance,
            color=colour,
            fmt=shape,
            label=rf"simulated, $\sigma_R^2 = {variance}$",
        )
    ax.axvline(best := spread[curve.argmin()], color="grey", lw=0.6, ls=":")
    ax.set(xlabel="variation in risk, $CV$", ylabel=r"$CV_H^2 / \sigma_R^2$", ylim=(0, 3))
    ax.set_title(f"Host noise is least at $CV = {best:.2f}$ for small fluctuations ($R = 2$)")
    ax.legend(frameon=False, loc="upper right")
    for sample, value in zip(samples, (1.1, 1.76, 3), strict=True):
        parameters = {"CV": value, "sigma2": 1}
        relative_paths(
            sample,
            "variable_risk",
            np.arange(200, 401),
            parameters,
            ["H"],
            rf"$CV = {value}$, $\sigma_R^2 = 1$",
        )
        sample.set(xlabel="year", ylabel="host, relative to its mean", ylim=(0, 12))
    return figure


def correlation(full: bool) -> Figure:
    figure, (ax,) = plots.panels(1, 1, width=6, height=4.2)
    sensitivity, tried = np.linspace(0.01, 6, 400), np.array([1.15, 1.4, 1.7, 2.0, 2.3, 2.6])
    for R, colour in (2, BLUE), (10, RED):
        ax.plot(
            sensitivity,
            theory.correlation(R, sensitivity),
            color=colour,
            label=f"$R = {R}$, formula",
        )
        seen = measured("variable_risk", 500, 1, {"CV": tried, "R": R}).sel(state="H", other="P")
        points(
            ax,
            theory.risk_H_R(R, tried),
            seen,
            "correlation",
            color=colour,
            label=rf"$R = {R}$, simulated, $\sigma_R^2 = 0.01$",
        )
    ax.set(
        xlabel="sensitivity of the host's equilibrium, $H_R$",
        ylabel="correlation of host and parasitoid",
        ylim=(0, 1.02),
    )
    ax.set_title("Variation in risk makes host and parasitoid move together")
    ax.legend(frameon=False)
    return figure


def signatures(full: bool) -> Figure:
    figure, axes = plots.panels(3, 2, width=4.2, height=2.7)
    cases = {
        "variable_risk": "Variation in risk, $CV = 2$",
        "type_iii_parasitoid": "Type III response, $m = 2$",
    }
    lags, loud = np.arange(11), {"sigma2": 1}
    for column, (model, title) in enumerate(cases.items()):
        scatter, series, across = axes[column::2]
        run = pn.simulate(model, np.arange(200, 1200), seed=2, parameters=loud)
        plots.phase_plane(
            run / run.mean("time"), "H", "P", ax=scatter, lw=0, marker=".", ms=3, alpha=0.5
        )
        scatter.set(
            title=title + r", $\sigma_R^2 = 1$",
            xlabel="host / mean",
            ylabel="parasitoid / mean",
            xscale="log",
            yscale="log",
        )
        relative_paths(series, model, np.arange(200, 261), loud, ["H", "P"], "")
        series.set_xlabel("year")
        seen = measured(model, 200, 1, loud, lags=lags)
        plots.cross_correlation(pn.analyze(model, lags=lags), "H", "P", simulated=seen, ax=across)
        across.set(
            xlabel="lag in years",
            ylabel=r"correlation of $H_t$ and $P_{t + \mathrm{lag}}$",
            ylim=(-0.55, 1),
        )
        across.legend(
            [across.lines[1], across.containers[0]],
            ["small noise, formula", r"$\sigma_R^2 = 1$, simulated"],
            frameon=False,
        )
    return figure


FIGURES = {"fig1": noise_against_risk, "fig2": correlation, "fig3": signatures}
