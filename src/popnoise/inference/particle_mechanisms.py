"""The candidate mechanisms as nonlinear models, climbed from their Kalman fits."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..files import read_toml
from ..model.laws import LAWS
from ..model.model import Model
from ..numeric.grid import Array
from ..numeric.linear import growth
from ..statistics.observations import Observations
from . import diagnostics
from .estimation import Estimation, corrected_aic
from .mechanisms import FOLDER, ModelSelection, scores_table, verdict
from .particle_likelihood import WORST, FilterOptions, ParticleLikelihood
from .particle_result import ROUGH_ABOVE, Maximum, particle_result
from .particle_search import WHILE_CLIMBING, ParticleSearch
from .particles import Counts, impossible_under
from .result import Fit, conclusion, run_levels

_ROLES = {"h": "resource", "p": "consumer"}
_LEAST_ERROR = 0.01  # a filter finds no particle near a count that is more exact
_MOST_ERROR = 0.5  # a larger estimate stands for dynamics that the model lacks
_STEP_FRACTION, _STEPS = 0.3, (2, 16)  # of the shortest time scale; and between two counts
_GENERATIONS = 40  # of the chains, which start with the right spread
_BURN_IN = 5, 30  # in times between counts


@functools.cache
def scaled_model(name: str, kind: str) -> Model:
    """With a level and an error for each species, and counts of that kind."""
    sections, law = (read_toml(FOLDER / "scaled" / f"{x}.toml") for x in (name, "laws"))
    sections["observe"] = {}
    for count, density in _ROLES.items():
        own = {"level": f"level_{count}", "error": f"error_{count}"}
        own["expected"] = f"(level_{count}*{density})"
        keys = {key: text.format(**own) for key, text in law[kind].items()}
        sections["observe"][count] = {"kind": kind, **keys}
    for prefix in "error", "level":
        sections["parameters"] |= {f"{prefix}_{x}": {"value": 1, "min": 0} for x in _ROLES}
    return Model(**sections)


def _counts(data: Observations, burn_in: float) -> Counts:
    times, rows = np.unique(data.times, return_inverse=True)
    values = np.full((data.runs.max() + 1, len(times), len(data.names)), np.nan)
    values[data.runs, rows] = data.counts
    return Counts(times, values, times[0] - burn_in)


def _searches_from(fitted: Estimation, options: FilterOptions) -> list[ParticleSearch]:
    """From its estimates and from its start, the better first.

    The paths start at the equilibrium, long enough before the first count to have spread out.
    """
    data, setting, name = fitted.likelihood.data, fitted.setting, fitted.likelihood.model.name
    kinds = read_toml(FOLDER / "scaled" / "laws.toml")
    model = scaled_model(
        name, next(x for x in kinds if not impossible_under(LAWS[x], data.counts).any())
    )
    system, equilibrium = fitted.likelihood.linearised(point := fitted.points[0])
    decay = -growth(equilibrium.eigenvalues, system.discrete).max() * data.step
    burn_in = math.ceil(np.clip(2 / max(decay, 1e-9), *_BURN_IN))
    counts = _counts(data, burn_in * (1 if system.discrete else data.step))
    times = counts.times - counts.start
    if not system.discrete:
        steps = np.abs(equilibrium.eigenvalues).max() * data.step / _STEP_FRACTION
        options = dataclasses.replace(options, dt=data.step / math.ceil(np.clip(steps, *_STEPS)))
    free = dict(setting.free) | {
        f"error_{x}": (_LEAST_ERROR, math.inf)
        for x, given in zip(_ROLES, setting.errors.values(), strict=True)
        if given is None
    }
    free |= {f"level_{x}": (0, math.inf) for x in _ROLES}
    # A linearisation may have run to an edge, and takes its own faults for errors of the counts.
    errors, levels = point[-4:-2].clip(0.1, 1), point[-2:]
    starts = np.array(
        [
            [*(own[x] for x in setting.free), *np.clip(errors * factor, 0, 1.5), *levels]
            for own in (fitted.estimates(), setting.values)
            for factor in (1, 3)
        ]
    )
    for k, given in enumerate(setting.errors.values()):
        starts[:, k - 4] = starts[:, k - 4] if given is None else max(given, _LEAST_ERROR)
    likelihood = ParticleLikelihood(
        model, counts, times.round() if system.discrete else times, starts[0], options
    )
    values, searches = likelihood(starts).reshape(2, 2), list[ParticleSearch]()
    is_bounded = np.isfinite([model.bounds[x][0] for x in model.parameters])
    for k in np.argsort(-values.max(axis=1)):
        start = starts[2 * k + values[k].argmax()]
        sizes = np.where(is_bounded & (start > 0), start, 1.0)
        if not searches or values[k].max() > WORST:
            searches.append(ParticleSearch(likelihood, start, free, sizes))
    return searches


def _climbed(searches: list[ParticleSearch]) -> Maximum:
    maxima = []
    for search in searches:
        search.climb(0.08)
        maxima.append(Maximum.of(search))
    return max(maxima, key=lambda maximum: maximum.log_likelihood)


def _restricted(general: ParticleSearch, name: str, value: float) -> Maximum:
    """With one parameter held, from the nearest place on its profile."""
    entry, change = general.names.index(name), general.transformation
    nearest = min(
        general.profiles[entry], key=lambda x: abs(general.value(entry, x.u[entry]) - value)
    )
    start = general.point(change.unfolded(nearest.u))
    start[change.free[entry]] = value
    bounds = dict(zip(general.names, zip(change.low, change.high, strict=True), strict=True))
    del bounds[name]
    search = ParticleSearch(general.likelihood, start, bounds, np.maximum(np.abs(start), 1.0))
    search.climb(0.03)
    return Maximum.of(search)


def _nested_scores(
    general: Maximum, entries: Mapping[str, Mapping[str, Any]]
) -> dict[str, tuple[float, int]]:
    """Each candidate's log likelihood and unknowns. They share maxima, so none loses by missing one."""
    search = general.search
    ((name, value),) = next(x["fixed"] for x in entries.values() if "fixed" in x).items()
    entry = search.names.index(name)
    places, heights = np.array(
        [(search.value(entry, x.u[entry]), x.value) for x in search.profiles[entry]]
    ).T
    heights += general.log_likelihood - heights.max()
    on_profile = float(np.interp(value, places, heights, -np.inf, -np.inf))
    held = max(_restricted(search, name, value).log_likelihood, on_profile)
    met = [(value, held), (search.value(entry, search.best[entry]), general.log_likelihood)]
    met += zip(places, heights, strict=True)
    scores = {}
    for mechanism, own in entries.items():
        low, high = own["bounds"][name] if "bounds" in own else (value, value)
        best = max(height for place, height in met if low <= place <= high)
        scores[mechanism] = best, search.size - ("fixed" in own)
    return scores


class ParticleSelection:
    """`general` is the maximum of the model that holds all the candidates, or else of the best."""

    def __init__(self, kalman: ModelSelection, options: FilterOptions) -> None:
        self.entries, self.data = kalman.entries, kalman.general.likelihood.data
        is_nested = any("fixed" in entry for entry in self.entries.values())
        starts = {"general": kalman.general} if is_nested else kalman.candidates
        # A rival must not lose by a missed maximum. Nested ones share theirs, so one climb serves.
        maxima = {
            name: _climbed(_searches_from(fitted, options)[: 1 if is_nested else 2])
            for name, fitted in starts.items()
        }
        leader = max(maxima, key=lambda name: maxima[name].log_likelihood)
        search = maxima[leader].search
        search.likelihood.settle(search.point(search.best), *WHILE_CLIMBING, fewer=True)
        search.spread_chains()
        search.survey(len(starts[leader].setting.free), _GENERATIONS)
        self.general, self.noise = Maximum.of(search), search.noise
        # Rivals are compared as they were climbed, with the same effort.
        self.scores = (
            _nested_scores(self.general, self.entries)
            if is_nested
            else {name: (x.log_likelihood, x.search.size) for name, x in maxima.items()}
        )

    def _step_matters(self) -> bool:
        search, whole = self.general.search, self.general.filtered
        if search.likelihood.options.dt is None:
            return False
        _, halved = search.likelihood.scored_afresh(search.point(search.best), step_share=0.5)
        gap = abs(halved.log_likelihood - whole.log_likelihood)[0]
        return not gap < 2 + 3 * math.hypot(halved.error[0], whole.error[0])

    def _obstacles(self, table: xr.Dataset) -> list[str]:
        count, expected = (table[x].values.reshape(-1, 2) for x in ("count", "predicted_count"))
        residuals = xr.DataArray(
            (count - expected) / (np.abs(count) + expected),
            {"state": list(_ROLES)},
            ("row", "state"),
        )
        independent = diagnostics.residual_checks(residuals).sel(check="independent").min()
        search = self.general.search
        estimated = [
            0,
            *(search.value(k, search.best[k]) for k, x in enumerate(search.names) if "error" in x),
        ]
        faults = {
            "the particles do not follow the counts": self.general.troubles()
            or self.noise > ROUGH_ABOVE,
            "no mechanism accounts for the autocorrelation": independent < diagnostics.UNLIKELY,
            f"the fit needs errors above {_MOST_ERROR:.0%} in the counts": max(estimated)
            > _MOST_ERROR,
            "the model moves too fast for its steps": self._step_matters(),
            "the runs differ in level": diagnostics.uneven_levels(self.data),
        }
        return [fault for fault, found in faults.items() if found]

    def result(self, table: xr.Dataset) -> Fit:
        """`table` is what `likelihood` would give at the general maximum."""
        fit, data, search = particle_result(self.general, table), self.data, self.general.search

        def criteria(value: float, unknowns: int) -> tuple[float, float]:
            value -= data.log_factors
            return value, corrected_aic(value, unknowns + data.extra_levels, data.size)

        scores = {name: criteria(*x) for name, x in self.scores.items()}
        found = verdict(
            self.entries, {x: y[1] for x, y in scores.items()}, fit.estimates, fit.intervals
        )
        mechanism, sentence = conclusion(found, self._obstacles(table))
        value, aicc = criteria(fit.log_likelihood, search.size)
        point: Array = search.point(search.best)
        return dataclasses.replace(
            fit,
            log_likelihood=value,
            aic=2 * (search.size + data.extra_levels - value),
            aicc=aicc,
            observation_error=dict(zip(_ROLES, point[-4:-2].tolist(), strict=True)),
            level=dict(zip(_ROLES, point[-2:].tolist(), strict=True)),
            run_levels=run_levels(data, point[-2:]),
            mechanisms=scores_table(scores),
            mechanism=mechanism,
            conclusion=sentence,
        )
