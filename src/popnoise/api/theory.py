"""`analyze`: the stationary statistics of a model, as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import PopnoiseError, unknown, warn
from ..model.load import load
from ..model.parts import Network
from ..model.values import numbers, resolve
from ..numeric.grid import Array, require_memory
from ..numeric.stationary import Fluctuations
from ..numeric.steady import Steady, System, find_steady
from ..symbolic.system import system_of
from .arguments import Source, whole_steps
from .results import dataset, state_axes

_PAIR = ("state", "other")


def analyze(
    model: Source,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    closure: str = "lna",
    lags: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
) -> xr.Dataset:
    """The equilibrium, its stability, and the stationary statistics around it.

    A 1-D array in `parameters` becomes a dimension. Where the equilibrium is unstable, the
    statistics are NaN. `lags` adds `cross_correlation`, of `state` at t with `other` at t + lag.
    `frequencies`, in cycles per unit time, adds the two-sided `spectrum` of each state.
    """
    model = load(model)
    if closure != "lna":
        raise PopnoiseError(unknown("closure", closure, ["lna"]))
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
    results = _statistics(near.centre, near.filled(near.centre[steady.stable]), near.covariance)
    results |= {
        "stable": ((), steady.stable),
        "eigenvalues": (("mode",), steady.eigenvalues),
        "equilibria": ((), steady.count),
    }
    if isinstance(model.dynamics, Network) and model.ou_drivers:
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
    return dataset(model, values, results, {**state_axes(model), **axes}, method=closure)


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
