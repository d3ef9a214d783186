"""Which states take either sign, and the range in which theory looks for each."""

import functools
import math
from collections.abc import Collection

import numpy as np
import sympy as sp

from ..model.formulas.evaluate import evaluate
from ..model.model import Model
from ..model.values import Values, resolve
from ..numeric.grid import Array
from ..symbolic.algebra.region import Domain
from ..symbolic.structure.process import process_of

_TRIALS = 400
_REACH = 7  # of a driver, in standard deviations
_DECADES = (0.3, 2, 9)  # within which a trial state lies from its start: near, far and extreme


def _trials(model: Model, values: Values, signed: set[str]) -> dict[str, Array]:
    """States over many scales, with their own signs and bounds, and drivers near their means."""
    random = np.random.default_rng(0)
    named = dict(values.parameters)
    for name, start in values.initial.items():
        decades = random.uniform(-1, 1, _TRIALS) * random.choice(_DECADES, _TRIALS)
        sides = random.choice([-1, 0, 1, 1] if name in signed else [0, 1, 1, 1], _TRIALS)
        low, high = model.domains.get(name, (None, None))
        trial = sides * (abs(start[0]) or 1.0) * 10**decades
        named[name] = np.clip(trial, -np.inf if low is None else low, high)
    for name, driver in model.random_drivers.items():
        z = random.uniform(-_REACH, _REACH, _TRIALS)
        mean, variance = values.of([driver.mean, driver.stationary_variance])
        normal = mean + z * np.sqrt(variance)
        named[name] = np.maximum(normal, mean / 100) if driver.is_positive else normal
    return named


def _can_go_below_zero(model: Model, k: int, named: dict[str, Array]) -> bool:
    """True only with an example: a state from which it does."""
    process = process_of(model)
    name = model.states[k]
    if process.rates[k].has(*model.functions.values()):
        return False
    if process.discrete:
        return bool(np.any(evaluate([process.rates[k]], named)[0] < 0))
    noise = sp.Add(*(column[k] ** 2 for column in process.columns if k in column))
    drift, variance = evaluate([process.rates[k], noise], {**named, name: 0.0})
    return bool(np.any(drift < 0) or np.any(variance > 0))


def signed_at(model: Model, values: Values) -> frozenset[str]:
    """The states whose minimum or start is below zero, or that can go below from a start at zero."""
    lows = {name: low for name, (low, _) in model.domains.items() if low is not None}
    signed = {x for x, start in values.initial.items() if lows.get(x, start[0]) < 0}
    counted = set(model.dynamics.counted)
    undecided = {
        name: k
        for k, (name, start) in enumerate(values.initial.items())
        if start[0] == 0 and name not in lows and k not in counted
    }
    while undecided:
        named = _trials(model, values, signed)
        found = [x for x, k in undecided.items() if _can_go_below_zero(model, k, named)]
        if not found:
            break
        signed |= set(found)
        undecided = {x: k for x, k in undecided.items() if x not in found}
    return frozenset(signed)


@functools.lru_cache(maxsize=64)
def _signed_at_own_values(model: Model) -> frozenset[str]:
    return signed_at(model, resolve(model))


def domain_with(model: Model, signed: Collection[str]) -> Domain:
    """Where no minimum is declared, a state that is not `signed` is a population."""
    ranges = []
    for name in model.states:
        low, high = model.domains.get(name, (None, None))
        if low is None:
            low = -math.inf if name in signed else 0.0
        if high is None:
            high = math.inf
        ranges.append((low, high))
    return Domain(tuple(ranges))


def domain_of(model: Model, values: Values | None = None) -> Domain:
    """At the model's own values. A state that `values` start below zero is signed too."""
    below = {name for name, x in values.initial.items() if (x < 0).any()} if values else set()
    return domain_with(model, _signed_at_own_values(model) | below)
