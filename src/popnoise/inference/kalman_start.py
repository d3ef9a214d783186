"""The Kalman fit as a start for a particle fit."""

import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import sympy as sp

from ..analysis.equilibrium import default_equilibrium
from ..analysis.system import System
from ..errors import PopnoiseError
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..stages import stage
from ..statistics.observations import Observations
from .estimation import Estimation, Setting
from .likelihood import Likelihood
from .parameters import influential
from .particles import Counts


def _as_states(model: Model, values: Values, counts: Counts) -> Observations | None:
    """The counts whose means are a state times a constant, divided by that constant."""
    columns = {}
    for k, law in enumerate(model.observations.values()):
        mean, _ = law.moments()
        factor, state = mean.as_independent(*map(sp.Symbol, model.states), as_Add=False)
        if state.is_Symbol and {x.name for x in factor.free_symbols} <= {*model.parameters}:
            columns[state.name] = counts.values[..., k] / values.of([factor]).item()
    if not columns:
        return None
    table = np.stack(list(columns.values()), axis=-1)
    runs, rows = np.nonzero(np.isfinite(table).any(axis=2))
    return Observations(tuple(columns), counts.times[rows], runs, table[runs, rows])


@stage("finding a start by the Kalman filter")
def kalman_start(
    model: Model, values: Values, counts: Counts, free: Mapping[str, tuple[float, float]]
) -> Array | None:
    """A value for each parameter. There is none unless states are counted around a stable equilibrium."""
    with (
        suppress(PopnoiseError),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
    ):
        data = None if model.reset else _as_states(model, values, counts)
        if data is None or not (np.nanstd(data.counts, axis=0) > 0).all():
            return None
        names = [name for name in influential(model) if name in free]
        if not names or not default_equilibrium(System(model, values)).stable.all():
            return None
        given = {name: float(x[0]) for name, x in values.parameters.items()}
        setting = Setting(given, {x: free[x] for x in names}, dict.fromkeys(data.names), False)
        scale = "log" if np.nanmin(data.counts) > 0 else "linear"
        fitted = Estimation(Likelihood(model, values, data, scale, False), setting, 3)
        return np.asarray(fitted.points[0][: len(given)])
    return None
