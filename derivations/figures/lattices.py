"""Figs. 8-20 of Swailem and Täuber. Without `full`, ensembles are smaller in side and in number."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import popnoise as pn
from popnoise import plots

from .layout import BLUE, GREEN, RED
from .seasons import amplitudes, densities

_MODEL = "seasonal_lattice"
_QUICK = {"sigma": 0.5, "mu": 0.5}
_PAIRS = (("A", "A", RED), ("A", "B", GREEN), ("B", "B", BLUE))


def _run(full: bool, times: Any, replicas: int = 50, **parameters: Any) -> xr.Dataset:
    size = {"L": 256 if full else 96, **parameters}
    return pn.simulate(
        _MODEL, times, paths=replicas if full else min(replicas, 4), seed=1, parameters=size
    )


def _frames(title: str, times: list[int], parameters: dict[str, float], full: bool) -> Figure:
    figure, axes = plots.panels(1, len(times), width=2.3, height=2.9)
    frames = pn.snapshots(_MODEL, times, seed=1, parameters=parameters)
    for time, ax in zip(times, axes, strict=True):
        plots.snapshot(frames, time, ax=ax)
    figure.suptitle(f"Predators in red, prey in blue; $L = 256$, $K$ = 1 and 10, {title}")
    return figure


def two_predations(full: bool) -> Figure:
    figure, axes = plots.panels(2, 1, width=8, height=2.5)
    for ax, predation in zip(axes, (0.1, 0.275), strict=True):
        densities(
            ax,
            _run(full, np.arange(1000, 1501), 50, **{"lambda": predation}),
            rf"$\lambda = {predation}$, $T_k = 100$",
        )
    return figure


def transform(full: bool) -> Figure:
    figure, (ax,) = plots.panels(1, 1, width=6, height=3.4)
    amplitudes(
        ax, _run(full, np.arange(2000, 5000)), 250, "The lattice follows the forcing, $T_k = 100$"
    )
    return figure


def maxima(full: bool) -> Figure:
    figure, axes = plots.panels(1, 2, width=4.5, height=3.4)
    ratios, times = np.array([0.5, 1, 2, 3, 4, 5, 6, 7, 8, 9]), np.arange(2000, 5000)
    for low, label, style in (1, "switching", "kx-"), (10, "$K = 10$", "s-"):
        run = _run(
            full, times, 1, K_low=low, L=256 if full else 128, **{"lambda": ratios / 10}
        ).max(["time", "path"])
        for ax, name, species in zip(axes, "AB", ("predators", "prey"), strict=True):
            ax.plot(
                ratios,
                run[name],
                style,
                color="black" if low == 1 else RED,
                mfc="none",
                label=label,
                lw=0.6,
            )
            ax.set(xlabel=r"$\lambda/\sigma$", ylabel=f"most {species} per site")
    axes[0].legend(frameon=False)
    figure.suptitle(
        f"Peaks from $t = 2000$ to 5000, $L = {256 if full else 128}$; at high predation a species is lost"
    )
    return figure


def orbits(full: bool) -> Figure:
    figure, axes = plots.panels(2, 3, width=3.1, height=2.7)
    predations = [0.1, 0.2, 0.4, 0.6, 0.8, 0.9]
    run = _run(full, np.arange(300, 2001), 1, L=256, **{"lambda": predations})
    for ax, predation in zip(axes, predations, strict=True):
        path = run.sel({"lambda": predation})
        plots.phase_plane(path, "A", "B", ax=ax, lw=0.5)
        fate = ", predators lost" if path["A"][0, -1] == 0 else ""
        ax.set(title=rf"$\lambda = {predation}${fate}", xlabel="predators", ylabel="prey")
    return figure


def fast_and_slow(full: bool) -> Figure:
    figure, axes = plots.panels(2, 1, width=8, height=2.5)
    for ax, period, end in zip(axes, (10, 460), (500, 2300), strict=True):
        densities(
            ax,
            _run(full, np.arange(end + 1), T_k=period, L=256 if full or period > 10 else 96),
            f"$T_k = {period}$",
        )
    return figure


def against_static(low: int, high: int, full: bool) -> Figure:
    figure, axes = plots.panels(1, 2, width=4.5, height=3.4)
    harmonic = 2 * low * high // (low + high)
    static = _run(full, np.arange(1201), K_low=harmonic, K_high=harmonic)
    # The intrinsic period is twice the time from the predators' first peak to the next trough.
    early = static["A"].mean("path").values[:200]
    peak = int(early[10:].argmax()) + 10
    intrinsic = 2 * int(early[peak:].argmin())
    periods = np.array([4, 10, 20, 30, 40, 50, 60, 80, 100, 130, 160, 200, 260, 320])
    runs = [
        _run(full, 600 + np.arange(6 * period), T_k=period, K_low=low, K_high=high).mean("time")
        for period in periods
    ]
    for ax, name, species in zip(axes, "AB", ("predators", "prey"), strict=True):
        means = np.array([run[name].values for run in runs])
        errors = 2 * means.std(axis=1, ddof=1) / np.sqrt(means.shape[1])
        ax.errorbar(
            periods / intrinsic,
            means.mean(axis=1),
            errors,
            fmt="kx-",
            lw=0.6,
            capsize=2,
            label=f"$K$ = {low} and {high}",
        )
        ax.axhline(float(static[name][:, 600:].mean()), color=RED, label=f"$K = {harmonic}$")
        ax.set(xlabel=rf"$T_k/\tau$, with $\tau = {intrinsic}$", ylabel=f"mean {species}")
    axes[1].legend(frameon=False)
    figure.suptitle("Switching against the harmonic mean of the capacities")
    return figure


def _covariances(full: bool, period: int, start: int, spatial: list[int]) -> xr.Dataset:
    parameters = {**_QUICK, "T_k": period, "L": 512 if full else 256}
    times = start + np.arange(8 * period)
    return pn.correlations(
        _MODEL,
        times,
        spatial_times=spatial,
        paths=10_000 if full else 8,
        seed=1,
        parameters=parameters,
    )


def _in_time(ax: Axes, result: xr.Dataset) -> None:
    lags = result["time"].values - result["time"].values[0]
    for state, other, colour in _PAIRS:
        values, errors = (
            result[name].sel(state=state, other=other)
            for name in ("site_covariance", "site_covariance_error")
        )
        ax.plot(lags, values, color=colour, label=f"$C_{{{state}{other}}}$", lw=1.2)
        ax.fill_between(
            lags, values - 2 * errors, values + 2 * errors, color=colour, alpha=0.25, lw=0
        )
    ax.axhline(0, color="grey", lw=0.5)
    ax.set(xlabel=f"time after $t_0 = {result['time'].values[0]:g}$", ylabel="covariance on a site")
    ax.margins(y=0.15)
    ax.legend(frameon=False, ncols=3, loc="upper right")


def fast_correlations(full: bool) -> Figure:
    figure, (left, right) = plots.panels(1, 2, width=4.5, height=3.4)
    result = _covariances(full, 10, 1000, [1000])
    _in_time(left, result)
    for state, other, colour in _PAIRS:
        right.plot(
            result["spatial_covariance"].sel(state=state, other=other)[0, :25], ".-", color=colour
        )
    right.axhline(0, color="grey", lw=0.5)
    right.set(xlabel="distance in sites", ylabel="covariance at $t_0$")
    figure.suptitle("At $T_k = 10$ correlations are short, and swing with the period $2T_k$")
    return figure


def resonant_correlations(full: bool) -> Figure:
    figure, (first, *others) = plots.panels(2, 2, width=4.5, height=3)
    result = _covariances(full, 30, 990, [990, 1000, 1005, 1015])
    _in_time(first, result)
    for ax, (state, other, _) in zip(others, _PAIRS, strict=True):
        for curve in result["spatial_covariance"].sel(state=state, other=other):
            ax.plot(curve[:40] / abs(curve).max(), label=f"$t_0 = {curve['spatial_time']:g}$")
        ax.axhline(0, color="grey", lw=0.5)
        ax.set(
            xlabel="distance in sites",
            ylabel=rf"$C_{{{state}{other}}}(x) / \max |C_{{{state}{other}}}|$",
        )
    others[0].legend(frameon=False)
    figure.suptitle("At $T_k = 30$ correlations last longer and reach further")
    return figure


def asymmetric(full: bool) -> Figure:
    figure, (left, right) = plots.panels(1, 2, width=5, height=3.2, width_ratios=[3, 2])
    run = _run(full, np.arange(1100, 3300), T_k=110, low_share=10 / 11)
    densities(left, run.isel(time=slice(0, 881)), "$T_- = 100$, $T_+ = 10$")
    amplitudes(right, run, 460, "The period doubles to 220")
    return figure


_WAVES = r"$\sigma = \mu = 0.5$, $\lambda = 0.1$"
FIGURES: dict[str, Callable[[bool], Figure]] = {
    "fig8": functools.partial(
        _frames, r"$\sigma = \mu = \lambda = 0.1$, $T_k = 100$", [0, 46, 70, 88, 120], {}
    ),
    "fig9": two_predations,
    "fig10": transform,
    "fig11": maxima,
    "fig12": orbits,
    "fig13": fast_and_slow,
    "fig14": functools.partial(against_static, 2, 6),
    "fig15": functools.partial(against_static, 4, 12),
    "fig16": functools.partial(
        _frames, f"{_WAVES}, $T_k = 10$", [13, 23, 28, 50, 101], {**_QUICK, "T_k": 10}
    ),
    "fig17": fast_correlations,
    "fig18": functools.partial(
        _frames, f"{_WAVES}, $T_k = 30$", [28, 39, 56, 72, 264], {**_QUICK, "T_k": 30}
    ),
    "fig19": resonant_correlations,
    "fig20": asymmetric,
}
