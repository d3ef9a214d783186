"""Which states a claim takes for populations, whatever the values in the model's file.

Without a declared `min`, a state may be a population at some values of the parameters and take either
sign at others. The claim then has two readings, and has a verdict only if both give it.
"""

import functools
import math
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import sympy as sp

from ..analysis.domains import domain_with, signed_at
from ..errors import NoValueError, PopnoiseError
from ..model.formulas.arithmetic import substitute
from ..model.model import Model
from ..model.values import resolve
from ..symbolic.algebra.region import Region
from ..symbolic.algebra.thin_sets import may_vanish_widely
from ..symbolic.decisions.solver import is_empty
from ..symbolic.decisions.statements import FALSE, Statement, all_of, any_of, positive, sign_is
from ..symbolic.equilibria.symbols import parameter_region
from ..symbolic.structure.process import process_of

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


def _signed_at_samples(model: Model) -> Iterator[frozenset[str]]:
    """The samples depend on the bounds alone. Those that do not suit the model are passed over."""
    random = np.random.default_rng(0)
    for _ in range(_SAMPLES):
        values = {name: _value_within(*model.bounds[name], random) for name in model.parameters}
        with suppress(PopnoiseError):
            yield signed_at(model, resolve(model, values))


def _goes_below_zero(model: Model, name: str, signed: Collection[str]) -> Statement:
    """That a step takes the state below zero, from where each other state lies in its range."""
    process = process_of(model)
    k = model.states.index(name)
    rate = process.rates[k]
    if rate.has(*model.functions.values()):
        return FALSE
    ranges = dict(zip(model.states, domain_with(model, signed).ranges, strict=True))
    conditions = [sign_is(x, 0, 1) for x in Region(ranges).margins()]
    conditions += [positive(sp.Symbol(x)) for x, y in model.random_drivers.items() if y.is_positive]
    if process.discrete:
        return all_of(*conditions, sign_is(rate, -1))
    noises = [column[k] for column in process.columns if k in column]
    at_zero = {process.states[k]: sp.S.Zero}
    try:
        has_outflow = sign_is(substitute(rate, at_zero), -1)
        has_noise = any_of(*(sign_is(substitute(x, at_zero), 1, -1) for x in noises))
    except NoValueError:  # the state cannot start at zero
        return FALSE
    return all_of(*conditions, any_of(has_outflow, has_noise))


def _possibly_signed(model: Model, names: Collection[str], bounds: Statement) -> frozenset[str]:
    """All but those that are proved to be populations."""
    signed = {x for x in names if not is_empty(all_of(bounds, sign_is(model.initial[x], -1)))}
    from_zero = {x for x in names if may_vanish_widely(model.initial[x])}
    while True:
        falling = {
            name
            for name in from_zero - signed
            if not is_empty(all_of(bounds, _goes_below_zero(model, name, signed)))
        }
        if not falling:
            return frozenset(signed)
        signed |= falling


def _always_signed(model: Model, names: Collection[str], bounds: Statement) -> frozenset[str]:
    """Those that start below zero, or that start at zero and go below at every value that is tried.

    Taking a state for signed only adds to the equilibria that a claim must hold at.
    """
    signed = {x for x in names if is_empty(all_of(bounds, sign_is(model.initial[x], 0, 1)))}
    from_zero = {x for x in names if model.initial[x] == 0}
    if from_zero:
        signed |= from_zero.intersection(*_signed_at_samples(model))
    return frozenset(signed)


@functools.lru_cache(maxsize=64)
def signed_states(model: Model) -> list[frozenset[str]]:
    """Of the states without a declared minimum, those that are signed in each reading."""
    counts = {model.states[k] for k in model.dynamics.counted}
    declared = {name for name, (low, _) in model.domains.items() if low is not None}
    bounds = positive(*parameter_region(model).margins())
    most = _possibly_signed(model, set(model.states) - counts - declared, bounds)
    fewest = _always_signed(model, most, bounds)
    return [most] if fewest == most else [fewest, most]
