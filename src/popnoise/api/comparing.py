"""`compare`: the approximations beside a simulation."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from ..errors import PopnoiseError
from ..model.load import load
from ..model.model import Model
from ..model.parts import Network
from ..model.values import Values, resolve
from ..numeric import linear
from ..numeric.grid import Array
from ..symbolic.closures import EXPANSIONS
from ..symbolic.skeleton import skeleton_of
from .arguments import Source, chosen_seed, whole
from .measuring import GROUPS, measure
from .results import closure_label, dataset, state_axes
from .simulation import simulate
from .theory import analyze

_STATISTICS = {
    "stationary_mean": ("state",),
    "cv2": ("state",),
    "covariance": ("state", "other"),
    "correlation": ("state", "other"),
}
_BURN_IN, _LENGTH, _SAMPLES = 20, 60, 240  # the first two in the slowest time scale


def _default_closures(model: Model) -> list[str]:
    if skeleton_of(model).discrete:
        return ["lna", "next_order"]
    return [
        "lna",
        "next_order",
        "normal",
        "lognormal",
        "gamma",
        *["poisson"] * isinstance(model.dynamics, Network),
    ]


def _simulated(
    model: Model, values: Values, point: int, centre: Array, modes: Array, **options: Any
) -> xr.Dataset:
    skeleton = skeleton_of(model)
    decays = (
        -np.log(np.clip(np.abs(modes), 1e-9, None))
        if skeleton.discrete
        else -linear.growth(modes, False)
    )
    slowest = 1 / min([*decays, *values.of(ou.rate for ou in model.ou_drivers.values())[:, point]])
    burn_in, step = _BURN_IN * slowest, _LENGTH * slowest / _SAMPLES
    if skeleton.discrete:
        burn_in, step = math.ceil(burn_in) + 10, math.ceil(step)
    initial = dict(zip(model.states, centre, strict=False))
    if isinstance(model.dynamics, Network):
        # Rounding the equilibrium would change a conserved sum.
        starts = {name: x[point] for name, x in values.initial.items()}
        initial = (
            starts
            if skeleton.conserved
            else initial
            | {model.states[k]: max(1, round(centre[k])) for k in model.dynamics.counted}
        )
    parameters = {name: x[point] for name, x in values.parameters.items()}
    run = simulate(
        model,
        burn_in + step * np.arange(_SAMPLES),
        parameters=parameters,
        initial=initial,
        **options,
    )
    return measure(run[state_axes(model)["state"]]).assign(burn_in=burn_in, length=step * _SAMPLES)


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

    reach = stats.t.ppf([0.025, 0.975], min(paths, GROUPS) - 1)
    variables: dict[str, Any] = {name: ((), simulated(name)) for name in ("burn_in", "length")}
    for name, dims in _STATISTICS.items():
        seen = simulated(name)
        variables[name] = (
            ("method", *dims),
            np.stack([*(flat(theory[name]) for theory in theories), seen], axis=1),
        )
        variables[f"{name}_interval"] = (
            (*dims, "bound"),
            seen[..., None] + simulated(f"{name}_error")[..., None] * reach,
        )
    methods = [*map(closure_label, closures), "simulation"]
    axes = {**state_axes(model), "method": methods, "bound": ["low", "high"]}
    return dataset(
        model, values, variables, axes, seed=seed, method=json.dumps(methods), paths=paths
    )
