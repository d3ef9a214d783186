"""What a fit found, and what it warns of."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.edges import has_edges, near_equilibria
from ..analysis.fluctuations import Fluctuations
from ..errors import PopnoiseError
from ..files import FORMAT_VERSION, StrPath, read_text
from ..messages import keyword
from ..model.model import Model
from ..numeric.grid import Array
from ..numeric.linear import growth
from ..statistics.observations import Observations
from ..statistics.signatures import signatures_of
from ..version import __version__
from . import diagnostics, predictions
from .estimation import Estimation
from .likelihood import is_linear
from .mechanisms import ModelSelection


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """`estimates` and 95% `intervals` go by the names of the free parameters.

    `undetermined` lists those that the data leave open, and `ties` holds other estimates that fit
    about as well. `observation_error` is a share of the `level`, the count at the equilibrium.
    Where replicates have levels of their own, `run_levels` holds them.
    Without a model, `mechanisms` compares the candidates, `mechanism` is the one that the data name,
    or None, and `conclusion` says so in a sentence.

    A particle fit has `filtered`, as `likelihood` gives it at the estimates, and `profiles`. What
    rests on a linearisation is then empty.
    """

    model: Model
    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float
    aic: float
    aicc: float
    observation_error: dict[str, float]
    level: dict[str, float]
    scale: str
    undetermined: list[str]
    ties: list[dict[str, float]]
    warnings: list[str]
    forecasts: xr.Dataset
    checks: xr.DataArray
    signatures: xr.Dataset
    expected: xr.Dataset
    mechanisms: xr.Dataset | None = None
    mechanism: str | None = None
    conclusion: str = ""
    method: str = "kalman"
    log_likelihood_error: float = 0.0
    filtered: xr.Dataset | None = None
    profiles: xr.Dataset | None = None
    run_levels: xr.DataArray | None = None

    def as_dict(self) -> dict[str, Any]:
        """In plain types; Datasets in the form that `xarray.Dataset.from_dict` reads."""
        plain = {
            name: x.to_dict() if hasattr(x, "to_dict") else x for name, x in vars(self).items()
        }
        return {
            **plain,
            "model": self.model.name,
            "definition": self.model.sections,
            "version": __version__,
            "format_version": FORMAT_VERSION,
        }

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self.estimates]))
        how = f"on the {self.scale} scale" if self.method == "kalman" else "by particle filters"
        error = f" ± {self.log_likelihood_error:.2f}" * (self.method == "particle")
        lines = [
            f"{self.model.name}, fitted to {int(self.forecasts['count'].count())} counts {how}: "
            f"log likelihood {self.log_likelihood:.2f}{error}, AIC {self.aic:.2f}",
            f"{'parameter':{width}}  {'estimate':>10}  95% interval",
        ]
        for name, (low, high) in self.intervals.items():
            remark = "  (undetermined)" * (name in self.undetermined)
            lines.append(
                f"{name:{width}}  {self.estimates[name]:10.4g}  {low:.4g} to {high:.4g}{remark}"
            )
        errors = (f"{name} {share:.1%}" for name, share in self.observation_error.items())
        lines += ["observation error: " + ", ".join(errors)] * bool(self.observation_error)
        if self.mechanisms is not None:
            table = self.mechanisms[["aicc", "weight"]].to_dataframe().sort_values("aicc")
            lines += ["", f"{'mechanism':16}{'AICc':>10}  weight"]
            lines += [
                f"{name:16}{aicc:10.2f}  {weight:6.2f}" for name, aicc, weight in table.itertuples()
            ]
            lines += ["", self.conclusion]
        return "\n".join(lines)


def saved_filter(path: StrPath) -> xr.Dataset:
    """That of a particle fit, from its JSON."""
    text = read_text(Path(path))
    try:
        table = xr.Dataset.from_dict(json.loads(text)["filtered"])
        return table.astype(float).assign_attrs(table.attrs)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise PopnoiseError(
            f"{path} holds no particle fit; save one with `popnoise fit -o FIT.json`"
        ) from None


def open_questions(undetermined: list[str], ties: list[dict[str, float]]) -> Iterator[str]:
    if undetermined:
        yield (
            f"the data do not determine {', '.join(undetermined)}: other values fit as well; fix "
            "some parameters at known values, or count more"
        )
    for tie in ties[:1]:
        values = ", ".join(f"{name} = {value:.3g}" for name, value in tie.items())
        yield f"a tie: {values} fits about as well; the intervals span both"


def _misfits(fitted: Estimation, forecasts: xr.Dataset, checks: xr.DataArray) -> Iterator[str]:
    for check, fault in diagnostics.FAULTS.items():
        values = checks.sel(check=check).to_series()
        if values.min() < diagnostics.UNLIKELY:
            yield f"the residuals of {values.idxmin()} {fault} (p = {values.min():.1g})"
    for name in diagnostics.transient_species(fitted.likelihood.data)[:1]:
        yield (
            f"{name} starts far from its later counts, which biases a fit at the equilibrium; leave out "
            "the times before it has settled"
        )
    if fitted.likelihood.too_fast(fitted.points[0]):
        yield "the model cycles within two steps of the counts; check that both use one unit of time"
    system, equilibrium = fitted.likelihood.linearised(fitted.points[0])
    if has_edges(system.model):
        lna = Fluctuations(system, equilibrium)
        for finding, _ in near_equilibria(system, lna.centre, lna.covariance, equilibrium.points):
            yield f"{finding}; a particle fit does not"
    means, levels = forecasts["count"].mean("row").to_series(), forecasts["level"].to_series()
    off = abs(means - levels) > forecasts["count"].std("row").to_series() * 2
    if off.any() and not fitted.setting.relative:
        yield (
            f"the counts of {off.idxmax()} average {means[off.idxmax()]:.3g}, but its equilibrium is "
            f"{levels[off.idxmax()]:.3g}; free a parameter that sets it, or give "
            + keyword("relative", True)
        )


def _unreliable(fitted: Estimation) -> dict[str, str]:
    """Faults that spoil any model's estimates, each with its remedy."""
    data, faults = fitted.likelihood.data, {}
    system, equilibrium = fitted.likelihood.linearised(fitted.points[0])
    if growth(equilibrium.eigenvalues, system.discrete).max() * np.ptp(data.times) > -1:
        faults["the fit lies at the edge of stability"] = (
            "the counts may cycle or drift, and never settle"
        )
    if diagnostics.uneven_levels(data):
        faults["the runs differ in level"] = (
            "fit them one by one, or let each have its own with " + keyword("own_levels", True)
        )
    return faults


def conclusion(verdict: tuple[str | None, str], obstacles: list[str]) -> tuple[str | None, str]:
    name, reason = verdict
    if name and not obstacles:
        return name, f"These data point to {reason}."
    if not obstacles:
        return None, f"These data cannot tell the mechanism: {reason}."
    taken = f"they would point to {reason}" if name else reason
    return (
        None,
        f"These data cannot tell the mechanism: {', and '.join(obstacles)}. At face value, {taken}.",
    )


def run_levels(data: Observations, levels: Array) -> xr.DataArray | None:
    if data.factors is None:
        return None
    return xr.DataArray(data.factors * levels, {"state": list(data.names)}, ("run", "state"))


def result_of(fitted: Estimation, selection: ModelSelection | None = None) -> Fit:
    (intervals, flat), data = fitted.profiled, fitted.likelihood.data
    model, seen = fitted.likelihood.model, signatures_of(data)
    forecasts, lags = predictions.forecasts(fitted), seen["lag"].to_numpy()
    checks, estimates = diagnostics.residual_checks(forecasts["residual"]), fitted.estimates()
    undetermined = [
        x for x in estimates if x in flat or intervals[x] == tuple(fitted.setting.free[x])
    ]
    ties = [fitted.estimates(k) for k in range(1, len(fitted.maxima))]
    ties = [
        tie
        for tie in ties
        if any(_apart(tie[x], estimates[x], intervals[x]) for x in tie if x not in undetermined)
    ]
    unsuited = diagnostics.unsuited(data, seen["cv2"].to_numpy())
    unreliable, faults = _unreliable(fitted), " and ".join(unsuited)
    obstacles = [f"the fluctuations are {faults} for a linearisation"] if faults else []
    obstacles += unreliable
    if checks.sel(check="independent").min() < diagnostics.UNLIKELY:
        obstacles.append("no mechanism accounts for the autocorrelation")
    remedy = "; " + keyword("method", "particle") + " fits without one"
    remedy += ", once the model has [observe]" * (not selection)
    warnings = [
        f"the fluctuations are {fault} for a linearisation: {evidence}"
        + ("" if fault == "too trending" else remedy)
        for fault, evidence in unsuited.items()
        if not is_linear(model)
    ]
    warnings += [
        f"{fault}, so the estimates are unreliable; " + why for fault, why in unreliable.items()
    ]
    warnings += [*open_questions(undetermined, ties), *_misfits(fitted, forecasts, checks)]
    errors = fitted.points[0][len(model.parameters) :]
    return Fit(
        model,
        estimates,
        intervals,
        fitted.log_likelihood,
        fitted.aic,
        fitted.aicc,
        dict(zip(data.names, map(float, errors), strict=False)),
        dict(zip(data.names, map(float, forecasts["level"]), strict=True)),
        fitted.likelihood.scale,
        undetermined,
        ties,
        warnings,
        forecasts,
        checks,
        seen,
        predictions.expected_signatures(fitted, lags),
        selection.table(lags) if selection else None,
        *(conclusion(selection.verdict(), obstacles) if selection else (None, "")),
        run_levels=run_levels(data, forecasts["level"].to_numpy()),
    )


def _apart(one: float, other: float, interval: tuple[float, float]) -> bool:
    return abs(one - other) > 0.05 * min(interval[1] - interval[0], abs(one) + abs(other))
