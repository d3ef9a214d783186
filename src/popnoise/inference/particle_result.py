"""What a particle fit found, and what it warns of."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..runtime.filtering import Filtering
from .estimation import corrected_aic
from .particle_search import ParticleSearch
from .particles import Filtered, trouble
from .result import Fit, open_questions

ROUGH_ABOVE = 1.8  # the standard deviation of one filter


class Maximum(NamedTuple):
    """A search, with the filters that have scored its best point afresh."""

    search: ParticleSearch
    filtering: Filtering
    filtered: Filtered

    @staticmethod
    def of(search: ParticleSearch) -> "Maximum":
        return Maximum(search, *search.likelihood.scored_afresh(search.point(search.best)))

    @property
    def log_likelihood(self) -> float:
        return float(self.filtered.log_likelihood[0])

    def troubles(self) -> list[str]:
        own = self.search.likelihood
        return trouble(own.model, own.counts, self.filtering, self.filtered.columns[0])


def _profiles(search: ParticleSearch) -> xr.Dataset:
    curves = np.array(
        [
            [(search.value(k, x.u[k]), x.value, x.error) for x in own]
            for k, own in enumerate(search.profiles)
        ]
    )
    columns = ("value", "log_likelihood", "log_likelihood_error")
    return xr.Dataset(
        {x: (("parameter", "point"), curves[..., k]) for k, x in enumerate(columns)},
        {"parameter": search.names[: len(curves)]},
    )


def particle_result(maximum: Maximum, table: xr.Dataset) -> Fit:
    """`table` is what `likelihood` would give at the maximum."""
    search, value = maximum.search, maximum.log_likelihood
    names, likelihood = search.names[: len(search.profiles)], search.likelihood
    intervals = {name: search.interval(k) for k, name in enumerate(names)}
    undetermined = [name for name, (_, is_open) in intervals.items() if is_open]
    warnings = list(open_questions(undetermined, []))
    if search.noise > ROUGH_ABOVE:
        warnings.append(
            f"even {likelihood.filtering.particles} particles leave the log likelihood uncertain by "
            f"{search.noise:.1f}, so the estimates are rough; the model may allow too little noise or "
            "error for these counts"
        )
    forecasts = table[["count", "predicted_count"]].drop_attrs()
    return Fit(
        likelihood.model,
        estimates={name: search.value(k, search.best[k]) for k, name in enumerate(names)},
        intervals={name: ends for name, (ends, _) in intervals.items()},
        log_likelihood=value,
        aic=2 * search.size - 2 * value,
        aicc=corrected_aic(value, search.size, likelihood.counts.size),
        observation_error={},
        level={},
        scale="linear",
        undetermined=undetermined,
        ties=[],
        warnings=warnings + maximum.troubles(),
        forecasts=forecasts.rename(predicted_count="forecast", observation="state"),
        checks=xr.DataArray(np.zeros(0), dims="check"),
        signatures=xr.Dataset(),
        expected=xr.Dataset(),
        method="particle",
        log_likelihood_error=float(maximum.filtered.error[0]),
        filtered=table,
        profiles=_profiles(search),
    )
