"""`compare`: the approximations beside a simulation."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.burn_in import stationary_run
from ..errors import PopnoiseError
from ..model.load import load
from ..model.model import Model
from ..model.values import Values, resolve
from ..numeric.grid import Array
from ..statistics.errors import student_interval
from ..statistics.stationary import GROUPS
from ..symbolic.moments.closures import EXPANSIONS, closure_label
from ..symbolic.structure.process import process_of
from ..symbolic.structure.support import require_support
from .arguments import Source, chosen_seed, whole
from .calls import public_call
from .measuring import measure
from .results import dataset
from .simulation import simulate
from .theory import analyze

_FEWEST_PATHS = 8
_STATISTICS = {
    "stationary_mean": ("state",),
    "cv2": ("state",),
    "covariance": ("state", "other"),
    "correlation": ("state", "other"),
}


def _default_closures(model: Model) -> list[str]:
    if model.dynamics.draws:
        return ["lna"]
    if process_of(model).discrete:
        return ["lna", "next_order"]
    closures = ["lna", "next_order", "normal", "lognormal", "gamma"]
    return [*closures, "poisson"] if model.dynamics.has_jumps else closures


def _simulated(
    model: Model, values: Values, point: int, centre: Array, modes: Array, **options: Any
) -> xr.Dataset:
    plan = stationary_run(model, values, point, centre, modes)
    parameters = {name: x[point] for name, x in values.parameters.items()}
    run = simulate(model, plan.times, parameters=parameters, initial=plan.initial, **options)
    measured = measure(run[[*model.states, *model.ou_drivers, *model.recorded]])
    return measured.assign(burn_in=plan.times[0], length=plan.length)


def _by_point(array: xr.DataArray, values: Values) -> Array:
    """With the dimensions of the sweep as one."""
    return array.values.reshape(values.grid.size, *array.shape[len(values.grid.shape) :])


def _side_by_side(
    values: Values, theories: Sequence[xr.Dataset], runs: Mapping[int, xr.Dataset], paths: int
) -> dict[str, Any]:
    """Each statistic by method. `runs` are by point of the sweep, and NaN stands for the others."""

    def simulated(name: str) -> Array:
        any_run = next(iter(runs.values()))
        missing = np.nan * any_run[name].values
        points = range(values.grid.size)
        return np.array([runs[k][name].values if k in runs else missing for k in points])

    variables: dict[str, Any] = {name: ((), simulated(name)) for name in ("burn_in", "length")}
    for name, dims in _STATISTICS.items():
        measured = simulated(name)
        predicted = [_by_point(theory[name], values) for theory in theories]
        interval = student_interval(measured, simulated(f"{name}_error"), min(paths, GROUPS))
        variables[name] = ("method", *dims), np.stack([*predicted, measured], axis=1)
        variables[f"{name}_interval"] = (*dims, "bound"), interval
    return variables


@public_call
def compare(
    model: Source,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    closures: Sequence[Any] | None = None,
    order: int = 2,
    paths: int = 512,
    seed: int | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Stationary statistics by each `method`: the closures, and last "simulation".

    The simulation takes its `burn_in` and `length` from the model's slowest time scale. Each
    statistic's `_interval` is its 95% interval, from the spread between independent paths, and so
    allows for autocorrelation. A 1-D array in `parameters` becomes a dimension.
    """
    model = load(model)
    seed = chosen_seed(seed)
    paths = whole(paths, "paths", _FEWEST_PATHS)
    require_support(model, "compare")
    values = resolve(model, parameters, initial)
    given: dict[str, Any] = {"parameters": parameters, "initial": initial, "check": False}
    lna = analyze(model, **given)
    if not lna["stable"].any():
        raise PopnoiseError(
            "the equilibrium is unstable, so there is no stationary theory to compare; use simulate"
        )
    if closures is None:
        closures = _default_closures(model)
    elif isinstance(closures, str):
        closures = [closures]
    theories = [
        analyze(model, closure=x, order=2 if x in EXPANSIONS else order, **given) for x in closures
    ]
    centres = _by_point(lna["equilibrium"], values)
    modes = _by_point(lna["eigenvalues"], values)
    options = {"paths": paths, "seed": seed, "threads": threads}
    runs = {
        point: _simulated(model, values, point, centres[point], modes[point], **options)
        for point in np.flatnonzero(_by_point(lna["stable"], values)).tolist()
    }
    variables = _side_by_side(values, theories, runs, paths)
    methods = [*map(closure_label, closures), "simulation"]
    axes = {
        "state": lna["state"].values,
        "other": lna["other"].values,
        "method": methods,
        "bound": ["low", "high"],
    }
    return dataset(
        model, values, variables, axes, seed=seed, method=json.dumps(methods), paths=paths
    )
