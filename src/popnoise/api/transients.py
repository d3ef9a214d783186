"""`moments`: means and covariances in time, from theory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..codegen.render import render_equations
from ..errors import PopnoiseError, warn
from ..model.evaluate import evaluate
from ..model.load import load
from ..model.model import Model
from ..model.values import Values, resolve
from ..numeric.grid import Array, require_memory
from ..numeric.transient import integrate
from ..runtime.modules import import_source
from ..runtime.run import run
from ..symbolic import scales
from ..symbolic.moment_models import MomentModel, moment_model
from ..symbolic.skeleton import skeleton_of
from . import planning
from .arguments import Source, closure_options, rising_times
from .results import closure_label, dataset, state_axes


def _solved(
    equations: Any, system: MomentModel, start: Array, times: Array, longest: float
) -> Array:
    """A rough pass finds the size of each moment, which sets its tolerance in the fine one."""
    powers = np.array(system.powers)
    count, means = powers.shape[1], powers.sum(axis=1) == 1
    sizes = np.where(start[:count] == 0, np.abs(start[:count]).max() or 1.0, np.abs(start[:count]))
    grid = np.union1d(times, np.linspace(0, times[-1], 200))
    rough = integrate(equations, start, grid, longest, 1e-5, 1e-10 * (sizes**powers).prod(axis=1))
    typical = np.nanquantile(np.abs(rough), 0.75, axis=1)
    sizes = np.where(typical[:count] > 0, typical[:count], sizes)
    variances = [typical[(powers == 2 * row).all(axis=1).argmax()] for row in np.eye(count)]
    spreads = np.maximum(np.sqrt(variances), 1e-6 * sizes)
    absolute = 1e-11 * np.where(means, (sizes**powers).prod(axis=1), (spreads**powers).prod(axis=1))
    return integrate(equations, start, times, longest, 1e-10, absolute)


def _paths(model: Model, values: Values, system: MomentModel, times: Array) -> Array:
    """The unknowns as (unknown, point, time)."""
    parameters, size = system.parameters(values), values.grid.size
    starts = np.array([np.broadcast_to(x, size) for x in evaluate(system.starts, parameters)])
    if skeleton_of(model).discrete:
        own = Values(values.grid, parameters, dict(zip(system.model.states, starts, strict=True)))
        work = planning.plan(system.model, own, "iterate", times, 1)
        return run(work, 1).values[: len(starts)].transpose(0, 2, 1)
    module, paths = import_source(render_equations(system.model)), []
    for point in range(size):
        equations = module._Equations([column[point] for column in parameters.values()])
        if not np.isfinite(equations.drift(0.0, starts[:, point])).all():
            raise PopnoiseError(
                f"the moment equations have no value at the start{values.grid.describe(point)}; "
                'start every state above zero, or use closure="normal"'
            )
        forcing = scales.forcing_rate(model, values, np.array([point]), times[-1])
        paths.append(
            _solved(
                equations, system, starts[:, point], times, 0.5 / forcing if forcing else np.inf
            )
        )
    return np.stack(paths, axis=1)


def moments(
    model: Source,
    times: ArrayLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    closure: Any = "lna",
    order: int = 2,
    expansion: int | None = None,
) -> xr.Dataset:
    """`ensemble_mean` and `ensemble_covariance` from t = 0, as a summary of `simulate` would have.

    `closure`, `order` and `expansion` are those of `moment_equations`. From the time at which a
    closure diverges or gives a negative variance, the results are NaN, and a warning says so.
    """
    model = load(model)
    system = moment_model(model, closure, *closure_options(closure, order, expansion, least=2))
    values = resolve(model, parameters, initial)
    times = rising_times(times, skeleton_of(model).discrete)
    require_memory(
        32 * values.grid.size * len(times) * len(system.powers), "the result", "record fewer times"
    )
    unknowns = _paths(model, values, system, times)
    named = {name: x[:, None] for name, x in system.parameters(values).items()}
    mean, covariance = system.statistics(
        named | dict(zip(system.model.states, unknowns, strict=True)), unknowns.shape[1:]
    )
    variances = np.einsum("ii...->i...", covariance)
    noise = 1e-8 * np.fmax.reduce(variances, axis=2, keepdims=True) + 1e-20 * mean**2
    faults = {
        "gives a negative variance": (variances < -noise).any(axis=0),
        "diverges": ~np.isfinite(unknowns).all(axis=0),
    }
    lost = np.logical_or.accumulate(np.logical_or(*faults.values()), axis=1)
    if lost.any():
        point, k = np.argwhere(lost)[0]
        fault = next(name for name, x in faults.items() if x[point, k])
        warn(
            f"the closure {closure_label(closure)} {fault} by "
            f"t = {times[k]:g}{values.grid.describe(point)}, so the results are NaN from there; "
            "try another closure, or simulate"
        )
    variables = {
        "ensemble_mean": (("state", "time"), np.moveaxis(np.where(lost, np.nan, mean), -2, 0)),
        "ensemble_covariance": (
            ("state", "other", "time"),
            np.moveaxis(np.where(lost, np.nan, covariance), -2, 0),
        ),
    }
    return dataset(
        model,
        values,
        variables,
        {**state_axes(model), "time": times},
        method=closure_label(closure),
    )
