"""From a model and its numbers to the work of a run, with the checks of its start."""

import functools

import numpy as np

from ..codegen.compiler import source_of
from ..errors import PopnoiseError
from ..model.formulas.tables import Table
from ..model.load import bundled
from ..model.model import Model
from ..model.values import Values, selected
from ..numeric.grid import Array
from ..runtime.work import Work
from ..symbolic.structure.process import process_of
from ..symbolic.structure.support import require_support
from .methods import method_of
from .time_scales import at_start

MAX_EVENTS = 1e9


@functools.lru_cache(maxsize=64)
def _by_state(model: Model) -> list[Table]:
    """The rate of each state, and the variance of a flow's noise on it."""
    process = process_of(model)
    return [
        Table([rate], [0 if process.discrete else process.diffusion[k, k]])
        for k, rate in enumerate(process.rates)
    ]


def _require_defined_start(model: Model, values: Values) -> None:
    start = selected(at_start(model, values), np.arange(values.grid.size))
    for state, table in zip(model.states, _by_state(model), strict=True):
        rate, variance = table(start, values.grid.size)
        bad = ~np.isfinite(rate[:, 0] + variance[:, 0])
        if bad.any():
            raise PopnoiseError(
                f"the formulas for {state} have no finite real value at the initial state"
                f"{values.grid.describe(int(bad.argmax()))}; look for a division by zero, or a root "
                "or logarithm outside its domain (cbrt takes a negative number)"
            )


def plan(model: Model, values: Values, method: str, times: Array, paths: int) -> Work:
    """With seed 0 and a step of 1, for the caller to replace."""
    require_support(model, method)
    source = source_of(model)
    dynamics = model.dynamics
    chosen = method_of(model, method)
    dynamics.require_start(model.states, values, chosen.demographic_noise, chosen.integer_counts)
    # A propensity may be 0/0 where its reactants are gone, so the solver checks those itself.
    if dynamics.has_equations and not dynamics.has_jumps:
        _require_defined_start(model, values)
    return Work(
        source=source,
        bundled_name=model.name if model.name in bundled() else None,
        method=method,
        seed=0,
        inputs=np.stack([*values.initial.values(), *values.parameters.values()], axis=1),
        paths=paths,
        times=times,
        dt=1.0,
        budget=MAX_EVENTS,
    )
