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


def at_start(model: Model, values: Values) -> dict[str, Array]:
    """Every name at t = 0, with the random drivers at their means."""
    levels = {name: driver.mean for name, driver in model.random_drivers.items()}
    levels |= {name: driver.value(sp.S.Zero) for name, driver in model.known_drivers.items()}
    drivers = dict(zip(levels, values.of(levels.values()), strict=True))
    return {**values.parameters, **values.initial, **drivers, "t": np.zeros(1)}


@functools.lru_cache(maxsize=64)
def _rate_table(model: Model) -> Table:
    process, n = process_of(model), len(model.states)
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
    slopes, noise, drivers = map(_finite, _rate_table(model)(named, count))
    with np.errstate(all="ignore"):
        drift = _finite(np.abs(linear.eigenvalues(slopes))).max(axis=1)
    return np.maximum(drift, drivers.max(axis=1, initial=0.0)), noise.max(axis=1)


@functools.lru_cache(maxsize=64)
def _forcing_table(model: Model) -> Table:
    phases = {
        part.exp * sp.log(part.base) if part.is_Pow else part.args[0]
        for formula in model.dynamics.formulas()
        for part in formula.atoms(sp.Function, sp.Pow)
        if not isinstance(part, RealFunction | sp.log) and part.has(TIME)
        if not part.is_Pow or part.exp.has(TIME)
    }
    return Table([differentiate(phase, TIME) for phase in phases])


def forcing_rate(model: Model, values: Values, points: Array, horizon: float) -> float:
    """How fast the quickest smooth function of time turns."""
    times = np.linspace(0, horizon, 65)
    named = selected(at_start(model, values), np.repeat(points, len(times)))
    (speeds,) = _forcing_table(model)(
        {**named, "t": np.tile(times, len(points))}, len(points) * len(times)
    )
    return float(np.abs(_finite(speeds)).max(initial=0.0))
