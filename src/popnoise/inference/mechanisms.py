"""Rival mechanisms fitted to the same counts, and what their AICc lets one say."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from ..files import read_toml
from ..model.evaluate import evaluate
from ..model.load import load
from ..model.model import Model
from ..model.parser import parse
from ..model.values import resolve
from ..numeric.grid import Array
from ..statistics.observations import Observations
from ..statistics.signatures import correlation_time
from .estimation import Estimation, Setting
from .likelihood import Likelihood
from .predictions import expected_signatures

_FOLDER = Path(__file__).with_name("candidates")
_LEAD = 4.0  # in AICc, over every rival


@dataclass(frozen=True)
class Contest:
    """`shown` is the model that holds all the rivals, or else the best of them."""

    entries: dict[str, dict[str, Any]]
    rivals: dict[str, Estimation]
    shown: Estimation

    def table(self, lags: Array) -> xr.Dataset:
        aicc = np.array([rival.aicc for rival in self.rivals.values()])
        weights = np.exp((aicc.min() - aicc) / 2)
        scores = {
            "log_likelihood": [rival.log_likelihood for rival in self.rivals.values()],
            "aicc": aicc,
            "weight": weights / weights.sum(),
        }
        names = list(self.shown.likelihood.data.names)
        expected = [
            expected_signatures(rival, lags).assign_coords(state=names, other=names)
            for rival in self.rivals.values()
        ]
        table = xr.concat(expected, "mechanism").assign_coords(mechanism=list(self.rivals))
        return table.assign({name: ("mechanism", values) for name, values in scores.items()})

    def verdict(self) -> tuple[str | None, str]:
        """The mechanism that the counts name, if any, and what it means or why there is none."""
        intervals, _ = self.shown.profiled
        best, second, *_ = sorted(self.rivals, key=lambda name: self.rivals[name].aicc)
        lead = self.rivals[second].aicc - self.rivals[best].aicc
        evidence = "".join(
            "{} = {:.2g}, 95% from {:.2g} to {:.2g}; ".format(
                x, self.shown.estimates()[x], *intervals[x]
            )
            for entry in self.entries.values()
            for x in entry.get("within", ())
        )
        if lead >= _LEAD and "within" not in self.entries[best]:
            return best, f"{self.entries[best]['meaning']} ({evidence}AICc leads by {lead:.1f})"
        for name, entry in self.entries.items():
            near = [
                max(abs(end - entry["fixed"][x]) for end in intervals[x]) < reach
                for x, reach in entry.get("within", {}).items()
            ]
            if near and all(near) and self.rivals[name].aicc < self.rivals[best].aicc + 2:
                return name, f"{entry['meaning']} ({evidence.removesuffix('; ')})"
        return (
            None,
            f"{best} is not clearly ahead of {second} ({evidence}AICc differs by {lead:.1f})",
        )


@functools.cache
def _model(name: str) -> Model:
    return load(_FOLDER / "models" / f"{name}.toml")


def _problem(
    entry: dict[str, Any], data: Observations, scale: str, errors: list[float | None]
) -> tuple[Likelihood, Setting]:
    """The model's states are the resource and the consumer."""
    model, resource = _model(entry["model"]), data.counts[:, 0]
    sizes = {
        "rate": 1 / (correlation_time(data) * data.step),
        "spread": min(np.nanstd(resource) / abs(np.nanmean(resource)), 1),
    }
    symbols = {name: sp.Symbol(name) for name in sizes}
    starts = evaluate([parse(str(text), symbols) for text in entry["start"].values()], sizes)
    values = {**model.parameters, **dict(zip(entry["start"], map(float, starts), strict=True))}
    data = dataclasses.replace(data, names=model.states)
    free = {name: model.bounds[name] for name in entry["free"]}
    setting = Setting(values, free, dict(zip(model.states, errors, strict=True)), relative=True)
    return Likelihood(model, resolve(model, values), data, scale, relative=True), setting


def _narrowed(general: Estimation, entry: dict[str, Any], starts: int) -> Estimation:
    fixed, setting = entry.get("fixed", {}), general.setting
    free = {
        x: entry.get("bounds", {}).get(x, ends)
        for x, ends in setting.free.items()
        if x not in fixed
    }
    setting = dataclasses.replace(setting, values={**setting.values, **fixed}, free=free)
    best = general.estimates()
    holds_best = not fixed and all(low <= best[x] <= high for x, (low, high) in free.items())
    return Estimation(general.likelihood, setting, 0 if holds_best else starts, general.points[:3])


def contest(
    data: Observations, generations: bool, scale: str, errors: list[float | None], starts: int
) -> Contest:
    general = read_toml(_FOLDER / ("generations.toml" if generations else "continuous.toml"))
    entries = general.pop("mechanisms")
    if not general:
        rivals = {
            name: Estimation(*_problem(entry, data, scale, errors), starts)
            for name, entry in entries.items()
        }
        return Contest(entries, rivals, min(rivals.values(), key=lambda rival: rival.aicc))
    shown = Estimation(*_problem(general, data, scale, errors), starts)
    rivals = {name: _narrowed(shown, entry, 1 + starts // 6) for name, entry in entries.items()}
    # Nested models share their finds, so that none loses by a missed maximum.
    for rival in rivals.values():
        shown.take_up(rival)
    _ = shown.profiled
    for rival in rivals.values():
        for other in (shown, *rivals.values()):
            rival.take_up(other)
    return Contest(entries, rivals, shown)
