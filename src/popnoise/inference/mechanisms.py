"""Candidate mechanisms fitted to the same counts, and what their AICc lets one say."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from ..files import read_toml
from ..model.formulas.evaluate import evaluate
from ..model.formulas.parser import parse
from ..model.load import load
from ..model.model import Model
from ..model.values import resolve
from ..numeric.grid import Array
from ..stages import stage
from ..statistics.observations import Observations
from ..statistics.signatures import correlation_time
from .estimation import Estimation, Setting
from .likelihood import Likelihood
from .predictions import expected_signatures

FOLDER = Path(__file__).with_name("candidates")
_LEAD = 4.0  # in AICc, over every candidate


@dataclass(frozen=True)
class ModelSelection:
    """`general` is the model that holds all the candidates, or else the best of them."""

    entries: dict[str, dict[str, Any]]
    candidates: dict[str, Estimation]
    general: Estimation

    def table(self, lags: Array) -> xr.Dataset:
        scores = scores_table(
            {name: (x.log_likelihood, x.aicc) for name, x in self.candidates.items()}
        )
        names = list(self.general.likelihood.data.names)
        expected = [
            expected_signatures(candidate, lags).assign_coords(state=names, other=names)
            for candidate in self.candidates.values()
        ]
        table = xr.concat(expected, "mechanism").assign_coords(mechanism=list(self.candidates))
        return table.assign(scores)

    def verdict(self) -> tuple[str | None, str]:
        aicc = {name: candidate.aicc for name, candidate in self.candidates.items()}
        return verdict(self.entries, aicc, self.general.estimates(), self.general.profiled[0])


def scores_table(scores: Mapping[str, tuple[float, float]]) -> xr.Dataset:
    """From each mechanism's log likelihood and AICc."""
    values, aicc = np.array(list(scores.values())).T
    weights = np.exp((aicc.min() - aicc) / 2)
    columns = {"log_likelihood": values, "aicc": aicc, "weight": weights / weights.sum()}
    return xr.Dataset(
        {name: ("mechanism", x) for name, x in columns.items()}, {"mechanism": [*scores]}
    )


def verdict(
    entries: Mapping[str, Mapping[str, Any]],
    aicc: Mapping[str, float],
    estimates: Mapping[str, float],
    intervals: Mapping[str, tuple[float, float]],
) -> tuple[str | None, str]:
    """The mechanism that the counts name, if any, and what it means or why there is none."""
    best, second, *_ = sorted(aicc, key=aicc.__getitem__)
    lead = aicc[second] - aicc[best]
    evidence = "".join(
        "{} = {:.2g}, 95% from {:.2g} to {:.2g}; ".format(x, estimates[x], *intervals[x])
        for entry in entries.values()
        for x in entry.get("within", ())
    )
    if lead >= _LEAD and "within" not in entries[best]:
        return best, f"{entries[best]['meaning']} ({evidence}AICc leads by {lead:.1f})"
    for name, entry in entries.items():
        near = [
            max(abs(end - entry["fixed"][x]) for end in intervals[x]) < reach
            for x, reach in entry.get("within", {}).items()
        ]
        if near and all(near) and aicc[name] < aicc[best] + 2:
            return name, f"{entry['meaning']} ({evidence.removesuffix('; ')})"
    return None, f"{best} is not clearly ahead of {second} ({evidence}AICc differs by {lead:.1f})"


@functools.cache
def _model(name: str) -> Model:
    return load(FOLDER / "models" / f"{name}.toml")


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


def _nested(general: Estimation, entry: dict[str, Any], starts: int) -> Estimation:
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


@stage("comparing mechanisms")
def select_mechanism(
    data: Observations, generations: bool, scale: str, errors: list[float | None], starts: int
) -> ModelSelection:
    common = read_toml(FOLDER / ("generations.toml" if generations else "continuous.toml"))
    entries = common.pop("mechanisms")
    if not common:
        candidates = {
            name: Estimation(*_problem(entry, data, scale, errors), starts)
            for name, entry in entries.items()
        }
        return ModelSelection(
            entries, candidates, min(candidates.values(), key=lambda candidate: candidate.aicc)
        )
    general = Estimation(*_problem(common, data, scale, errors), starts)
    candidates = {name: _nested(general, entry, 1 + starts // 6) for name, entry in entries.items()}
    # Nested models share their maxima, so that none loses by a missed maximum.
    for candidate in candidates.values():
        general.adopt(candidate)
    _ = general.profiled
    for candidate in candidates.values():
        for other in (general, *candidates.values()):
            candidate.adopt(other)
    return ModelSelection(entries, candidates, general)
