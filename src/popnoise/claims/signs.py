"""Which states a claim takes for populations, whatever the values in the model's file.

Without a declared `min`, a state may be a population at some values of the parameters and take either
sign at others. The claim then has two readings, and has a verdict only if both give it.
"""

import functools
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..analysis.domains import signed_at
from ..errors import PopnoiseError
from ..model.model import Model
from ..model.values import resolve

_SAMPLES = 48
_DECADES = 4  # on each side of 1


def _value_within(low: float, high: float, random: np.random.Generator) -> float:
    size = 10 ** random.uniform(-_DECADES, _DECADES)
    if math.isfinite(low) and math.isfinite(high):
        return random.uniform(low, high)
    if math.isfinite(low):
        return low + size
    if math.isfinite(high):
        return high - size
    return size if random.random() < 0.5 else -size


def _parameter_sets(model: Model) -> Iterator[dict[str, float]]:
    """The file's values come last. They can only add a reading that the others missed."""
    random = np.random.default_rng(0)
    for _ in range(_SAMPLES):
        yield {name: _value_within(*model.bounds[name], random) for name in model.parameters}
    yield dict(model.parameters)


@functools.lru_cache(maxsize=64)
def signed_states(model: Model) -> list[frozenset[str]]:
    """The signed states of each reading, the fewest first. Empty if no values suit the model."""
    found = set()
    for parameters in _parameter_sets(model):
        with suppress(PopnoiseError):
            found.add(signed_at(model, resolve(model, parameters)))
    if len(found) < 2:
        return list(found)
    return [frozenset.intersection(*found), frozenset.union(*found)]
