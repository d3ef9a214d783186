"""`analyze`: the stationary statistics of a model, as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import PopnoiseError, warn
from ..model.load import load
from ..model.model import Model
from ..model.parts import Network
from ..model.values import Values, numbers, resolve
from ..numeric.grid import Array, require_memory
from ..numeric.stationary import Fluctuations
from ..numeric.steady import Steady, System, find_steady
from ..symbolic.moment_models import moment_model
from ..symbolic.system import system_of
from . import beyond
from .arguments import Source, closure_options, whole_steps
from .results import closure_label, dataset, state_axes

_PAIR = ("state", "other")


def analyze(
    model: Source,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    closure: Any = "lna",
    order: int = 2,
    expansion: int | None = None,
    lags: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    check: bool = True,
) -> xr.Dataset:
    """The equilibrium, its stability, and the stationary statistics around it.

    A 1-D array in `parameters` becomes a dimension. Where the equilibrium is unstable, the
    statistics are NaN. `lags` adds `cross_correlation`, of `state` at t with `other` at t + lag.
    `frequencies`, in cycles per unit time, adds the two-sided `spectrum` of each state.

    `closure` is "lna", "next_order" or one of those of `moment_equations`. With `check`, a warning
    says where the LNA is likely to be off.
    """
    model = load(model)
    options = closure_options(closure, order, expansion, least=2)
    if closure != "lna" and (lags is not None or frequencies is not None):
        raise PopnoiseError('lags and frequencies come from the LNA alone; use closure="lna"')
    values = resolve(model, parameters, initial)
    system = system_of(model, values)
    asked = {"lag": lags, "frequency": frequencies}
    axes = {
        name: np.atleast_1d(numbers(x, f"the {name}")) for name, x in asked.items() if x is not None
    }
    if system.discrete and "lag" in axes:
        axes["lag"] = whole_steps(axes["lag"], "the lags")
    depth = 12 + 3 * sum(map(len, axes.values()))
    require_memory(
        8 * values.grid.size * len(system.variables) ** 2 * depth,
        "the result",
        "sweep fewer values",
    )
    steady = find_steady(system)
    _report(system, steady)
    near = Fluctuations(system, steady)
    if closure == "lna":
        results = _statistics(near.centre, near.filled(near.centre[steady.stable]), near.covariance)
        if check:
            beyond.check_trust(model, values, steady, near.centre, near.covariance)
    else:
        results = _statistics(
            near.centre, *_past_the_lna(model, values, steady, near, closure, *options)
        )
    results |= {
        "stable": ((), steady.stable),
        "eigenvalues": (("mode",), steady.eigenvalues),
        "equilibria": ((), steady.count),
    }
    if isinstance(model.dynamics, Network) and model.ou_drivers and closure == "lna":
        with np.errstate(all="ignore"):
            driven = (
                np.einsum("pii->pi", near.covariance_from(len(model.ou_drivers))) / near.centre**2
            )
            results["cv2_demographic"] = ("state",), results["cv2"][1] - driven
        results["cv2_environmental"] = ("state",), driven
    if "lag" in axes:
        lagged = near.lagged_covariance(axes["lag"])
        results["cross_correlation"] = (*_PAIR, "lag"), _normalised(lagged, near.covariance)
    if "frequency" in axes:
        results["spectrum"] = ("state", "frequency"), near.spectrum(axes["frequency"])
    return dataset(
        model, values, results, {**state_axes(model), **axes}, method=closure_label(closure)
    )


def _past_the_lna(
    model: Model, values: Values, steady: Steady, near: Fluctuations, closure: Any, *options: int
) -> tuple[Array, Array]:
    points = np.flatnonzero(steady.stable)
    if closure == "next_order":
        shift, change = beyond.corrections(model, values, near.centre, points)
        mean, covariance = near.centre[points] + shift, near.covariance[points] + change
    else:
        system = moment_model(model, closure, *options)
        mean, covariance = beyond.closed(
            model, values, system, near.centre, near.covariance, points
        )
    faults = {
        "finds no stable stationary state": ~np.isfinite(covariance).all(axis=(1, 2)),
        "gives a negative variance": (np.einsum("pii->pi", covariance) < -1e-18 * mean**2).any(
            axis=1
        ),
    }
    for fault, where in faults.items():
        if where.any():
            warn(
                f"the closure {closure_label(closure)} {fault}{values.grid.describe(points[where][0])}, "
                "so its statistics are NaN; try another closure, or simulate"
            )
            mean[where], covariance[where] = np.nan, np.nan
    return near.filled(mean), near.filled(covariance)


def _normalised(covariances: Array, covariance: Array) -> Array:
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.einsum("pii->pi", covariance))
        scale = spread[:, :, None] * spread[:, None]
        return np.asarray(
            np.clip(covariances / scale.reshape(*scale.shape, *[1] * (covariances.ndim - 3)), -1, 1)
        )


def _statistics(centre: Array, mean: Array, covariance: Array) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        cv2 = np.einsum("pii->pi", covariance) / mean**2
    return {
        "equilibrium": (("state",), centre),
        "stationary_mean": (("state",), mean),
        "cv2": (("state",), cv2),
        "covariance": (_PAIR, covariance),
        "correlation": (_PAIR, _normalised(covariance, covariance)),
    }


def _report(system: System, steady: Steady) -> None:
    if (missing := np.flatnonzero(steady.count == 0)).size:
        warn(
            f"found no positive equilibrium at {missing.size} of {system.grid.size} points, first"
            f"{system.grid.describe(missing[0])}; the results there are NaN"
        )
