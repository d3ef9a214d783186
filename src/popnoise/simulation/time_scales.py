"""The time scales of a model at given states: of its drift, its noise and its forcing."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..model.formulas.calculus import differentiate
from ..model.formulas.functions import TIME, RealFunction
from ..model.formulas.tables import Table
from ..model.model import Model
from ..model.values import Values, selected
from ..numeric import linear
from ..numeric.grid import Array
from ..symbolic.structure.process import process_of

_FORCING_TIMES = 65  # evenly spaced times at which the speed of the forcing is taken


def at_start(model: Model, values: Values) -> dict[str, Array]:
    """Every name at t = 0, with the random drivers at their means."""
    levels = {name: driver.mean for name, driver in model.random_drivers.items()}
    levels |= {name: driver.value(sp.S.Zero) for name, driver in model.known_drivers.items()}
    drivers = dict(zip(levels, values.of(levels.values()), strict=True))
    return {**values.parameters, **values.initial, **drivers, "t": np.zeros(1)}


@functools.lru_cache(maxsize=64)
def _rate_table(model: Model) -> Table:
    """The Jacobian; for each state, its noise's squared slope in it; and the drivers' rates."""
    process = process_of(model)
    n = len(model.states)
    terms: list[list[sp.Expr]] = [[] for _ in range(n)]
    for column, variance in zip(process.columns, process.variances, strict=True):
        for k, entry in column.items():
            terms[k].append(differentiate(entry * sp.sqrt(variance), process.states[k]) ** 2)
    noise = [sp.Add(*row) for row in terms]
    return Table(process.jacobian[:n, :n], noise, [ou.rate for ou in model.ou_drivers.values()])


def _finite(array: Array) -> Array:
    return np.where(np.isfinite(array), array, 0.0)


def rates(model: Model, named: Mapping[str, Any], count: int) -> tuple[Array, Array]:
    """At each of some states: how fast the drift and the drivers act, and how fast the noise."""
    jacobian, noise, drivers = map(_finite, _rate_table(model)(named, count))
    with np.errstate(all="ignore"):
        drift = _finite(np.abs(linear.eigenvalues(jacobian))).max(axis=1)
    return np.maximum(drift, drivers.max(axis=1, initial=0.0)), noise.max(axis=1)


@functools.lru_cache(maxsize=64)
def _forcing_table(model: Model) -> Table:
    """The derivatives of the phases: of u in sin(u) or exp(u), and of u log(b) in b**u."""
    phases = set()
    for formula in model.dynamics.formulas():
        for part in formula.atoms(sp.Function, sp.Pow):
            if part.is_Pow:
                if part.exp.has(TIME):
                    phases.add(part.exp * sp.log(part.base))
            elif part.has(TIME) and not isinstance(part, RealFunction | sp.log):
                phases.add(part.args[0])
    return Table([differentiate(phase, TIME) for phase in phases])


def forcing_rate(model: Model, values: Values, points: Array, horizon: float) -> float:
    """How fast the quickest smooth function of time turns."""
    times = np.linspace(0, horizon, _FORCING_TIMES)
    named = selected(at_start(model, values), np.repeat(points, len(times)))
    named = {**named, "t": np.tile(times, len(points))}
    (speeds,) = _forcing_table(model)(named, len(points) * len(times))
    return float(np.abs(_finite(speeds)).max(initial=0.0))
