"""Figs. 2-7 of Swailem and Täuber, from the rate equations, and a bifurcation diagram."""

import numpy as np
from matplotlib.figure import Figure

import popnoise as pn
from popnoise import plots
from popnoise.generated import seasonal as theory

from . import lattices
from .layout import BLUE, GREEN, RED
from .seasons import amplitudes, densities

_PERIODS = {60: "four cycles", 80: "chaos", 200: "one cycle"}
_RATES = 0.1, 0.1, 0.1


def traces(full: bool) -> Figure:
    figure, axes = plots.panels(3, 1, width=8, height=2.2)
    for ax, (period, kind) in zip(axes, _PERIODS.items(), strict=True):
        run = pn.simulate(
            "seasonal", 48_000 + np.linspace(0, 1000, 2001), parameters={"T_k": period}
        )
        densities(ax, run, f"$T_k = {period}$: {kind}")
    return figure


def transforms(full: bool) -> Figure:
    figure, axes = plots.panels(1, 3, width=3.4)
    for ax, period in zip(axes, _PERIODS, strict=True):
        run = pn.simulate(
            "seasonal", period * (500 + np.arange(64 * 32) / 32), parameters={"T_k": period}
        )
        amplitudes(ax, run, 4.5 * period, f"$T_k = {period}$")
    return figure


def averages(full: bool) -> Figure:
    figure, axes = plots.panels(1, 2, width=4.5, height=3.4)
    fast, slow = theory.fast_capacity(2, 6), theory.slow_capacity(2, 6, *_RATES)
    static = pn.Model(
        **{**pn.load("seasonal").sections, "environment": None, "define": {"K": fast}}
    )
    intrinsic = 2 * np.pi / pn.analyze(static, check=False)["eigenvalues"].values[0].imag
    ratios = np.geomspace(0.05, 50, 300)
    parameters = {"K_low": 2, "K_high": 6, "T_k": intrinsic * ratios}
    means = pn.cycles("seasonal", parameters=parameters, settle=300, keep=12, stability=False)[
        "mean"
    ].values
    for ax, mean, name in zip(axes, means.T, ("predators", "prey"), strict=True):
        ax.plot(ratios, mean, color="black", label="switching")
        ax.set(
            xscale="log",
            xlabel=rf"$T_k/\tau$, with $\tau = {intrinsic:.0f}$",
            ylabel=f"mean {name}",
        )
    axes[0].axhline(theory.predators(fast, *_RATES), color=RED, label=rf"$\bar K = {fast:g}$")
    axes[0].axhline(
        theory.predators(slow, *_RATES), color=GREEN, ls="--", label=f"$K^* = {slow:.1f}$"
    )
    axes[0].legend(frameon=False)
    axes[0].set_title("Predators pass from one limit to the other")
    axes[1].set(ylim=(0.99, 1.01), title=r"Prey average $\mu/\lambda$ at every period")
    return figure


def static_prey(full: bool) -> Figure:
    figure, (ax,) = plots.panels(1, 1, width=6, height=3.4)
    run = pn.simulate("seasonal", np.linspace(0, 1500, 3001), parameters={"K_low": 10})
    ax.plot(run["time"], run["b"][0], color="black")
    ax.axhline(1, color=RED, ls="--")
    ax.set(
        xlabel="time",
        ylabel="prey",
        title=f"At $K = 10$ the prey circle $b_0 = 1$; their mean here is {run['b'].mean():.4f}",
    )
    return figure


def fast_cycle(full: bool) -> Figure:
    figure, (ax,) = plots.panels(1, 1, width=6, height=3.4)
    phases, slope = np.linspace(0, 20, 401), theory.prey_slope(2, 6, 0.1, 0.1, 0.5)
    run = pn.simulate(
        "seasonal", 5000 + phases, parameters={"lambda": 0.5, "T_k": 10, "K_low": 2, "K_high": 6}
    )
    ax.plot(phases, run["b"][0], color="black", label="integrated")
    ax.plot(
        phases,
        0.2 + slope * (np.abs(phases % 10 - 5) - 2.5),
        "--",
        color=RED,
        label=rf"(11), $\alpha = {slope:.5f}$",
    )
    ax.set(
        xlabel="time in the cycle",
        ylabel="prey",
        title=r"Fast switching makes a zigzag ($\lambda = 0.5$, $T_k = 10$)",
    )
    ax.margins(y=0.25)
    ax.legend(frameon=False, ncols=2)
    return figure


def errors(full: bool) -> Figure:
    from popnoise.derivations.seasonal import fast_cycle_errors

    figure, (ax,) = plots.panels(1, 1, width=6, height=3.6)
    speeds = np.linspace(0.1, 2.5, 25)
    for predation, line in (0.1, "-"), (0.5, ":"):
        for error, colour, name in zip(
            fast_cycle_errors(speeds, predation), (RED, BLUE), ("predators", "prey"), strict=True
        ):
            ax.plot(speeds, error, line, color=colour, label=rf"{name}, $\lambda = {predation}$")
    ax.axhline(0.1, color="grey", lw=0.6)
    ax.set(
        yscale="log",
        xlabel=r"$T_k\sqrt{\alpha\lambda}$",
        ylabel="relative rms error",
        title="Error of the fast-switching solution ($K$ = 2 and 6)",
    )
    ax.legend(frameon=False)
    return figure


def bifurcations(full: bool) -> Figure:
    figure, (top, bottom) = plots.panels(2, 1, width=8, height=2.8, sharex=True)
    orbits = pn.cycles("seasonal", parameters={"T_k": np.linspace(20, 200, 1000 if full else 400)})
    plots.bifurcation(orbits, "a", ax=top).set(title="From one cycle to chaos, and back", xlabel="")
    bottom.axhline(0, color="grey", lw=0.6)
    bottom.plot(orbits["T_k"], orbits["lyapunov"], lw=0.9)
    bottom.set(xlabel="$T_k$", ylabel="largest Lyapunov exponent")
    return figure


FIGURES = {
    **dict(
        zip(
            (f"fig{n}" for n in range(2, 8)),
            (traces, transforms, averages, static_prey, fast_cycle, errors),
            strict=True,
        )
    ),
    **lattices.FIGURES,
    "bifurcations": bifurcations,
}
