"""The steps of a particle fit."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..errors import PopnoiseError
from ..model.model import Model
from ..model.values import Values
from ..runtime.cluster import connected
from ..stages import stage
from .counting import model_times
from .kalman_start import kalman_start
from .particle_likelihood import FilterOptions, ParticleLikelihood
from .particle_result import Maximum
from .particle_search import ParticleSearch
from .particles import Counts


def particle_maximum(
    model: Model,
    values: Values,
    counts: Counts,
    free: Mapping[str, tuple[float, float]],
    starts: int,
    options: FilterOptions,
) -> Maximum:
    """`free` has the bounds of each parameter to estimate."""
    if not 0 < len(free) < counts.size - 1:
        raise PopnoiseError(
            f"{counts.size} counts cannot fit {len(free)} parameters; free from 1 to {counts.size - 2}"
        )
    times = model_times(model, counts.times, counts.start)
    point = np.ravel([*values.parameters.values()])
    with connected(options.client) as client:
        options = dataclasses.replace(options, client=client)
        likelihood = ParticleLikelihood(model, counts, times, point, options)
        search = ParticleSearch(likelihood, point, free)
        with stage("searching for the maximum"):
            search.explore(starts, kalman_start(model, values, counts, free))
        with stage("surveying the likelihood around it"):
            search.survey(len(free))
        return Maximum.of(search)
