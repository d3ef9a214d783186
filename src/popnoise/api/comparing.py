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
    return measure(run[[*model.states, *model.ou_drivers, *model.recorded]]).assign(
        burn_in=plan.times[0], length=plan.length
    )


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
    model, seed, paths = load(model), chosen_seed(seed), whole(paths, "paths", 8)
    require_support(model, "compare")
    values = resolve(model, parameters, initial)
    given: dict[str, Any] = {"parameters": parameters, "initial": initial, "check": False}
    lna, size = analyze(model, **given), values.grid.size
    if not lna["stable"].any():
        raise PopnoiseError(
            "the equilibrium is unstable, so there is no stationary theory to compare; use simulate"
        )
    if closures is None:
        closures = _default_closures(model)
    closures = [closures] if isinstance(closures, str) else closures
    theories = [
        analyze(model, closure=x, order=2 if x in EXPANSIONS else order, **given) for x in closures
    ]

    def flat(array: xr.DataArray) -> Array:
        return array.values.reshape(size, *array.shape[len(values.grid.shape) :])

    runs = {
        point: _simulated(
            model,
            values,
            point,
            flat(lna["equilibrium"])[point],
            flat(lna["eigenvalues"])[point],
            paths=paths,
            seed=seed,
            threads=threads,
        )
        for point in np.flatnonzero(flat(lna["stable"])).tolist()
    }

    def simulated(name: str) -> Array:
        missing = np.nan * next(iter(runs.values()))[name].values
        return np.array(
            [runs[point][name].values if point in runs else missing for point in range(size)]
        )

    variables: dict[str, Any] = {name: ((), simulated(name)) for name in ("burn_in", "length")}
    for name, dims in _STATISTICS.items():
        seen = simulated(name)
        variables[name] = (
            ("method", *dims),
            np.stack([*(flat(theory[name]) for theory in theories), seen], axis=1),
        )
        variables[f"{name}_interval"] = (
            (*dims, "bound"),
            student_interval(seen, simulated(f"{name}_error"), min(paths, GROUPS)),
        )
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
