"""`analyze`: the stationary statistics of a model, as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..analysis.equilibrium import Equilibrium, find_equilibrium
from ..analysis.fluctuations import Fluctuations, cv2
from ..analysis.higher_order import check_trust
from ..analysis.stationary_moments import stationary_moments
from ..analysis.system import System, system_of
from ..errors import PopnoiseError, warn
from ..model.load import load
from ..model.parts import Network
from ..model.values import numbers, resolve
from ..numeric.grid import Array, require_memory
from ..numeric.linear import correlations
from ..symbolic.closures import closure_label
from .arguments import Source, closure_options, whole_steps
from .results import dataset, state_axes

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
    equilibrium = find_equilibrium(system)
    _report(system, equilibrium)
    lna = Fluctuations(system, equilibrium)
    if closure == "lna":
        mean, covariance = lna.filled(lna.centre[lna.stable]), lna.covariance
        if check:
            check_trust(model, values, equilibrium, lna.centre, covariance)
    else:
        mean, covariance = stationary_moments(model, values, lna, closure, *options)
    results = _statistics(lna.centre, mean, covariance)
    results |= {
        "stable": ((), equilibrium.stable),
        "eigenvalues": (("mode",), equilibrium.eigenvalues),
        "equilibria": ((), equilibrium.count),
    }
    if isinstance(model.dynamics, Network) and model.ou_drivers and closure == "lna":
        driven = cv2(lna.centre, lna.covariance_from(len(model.ou_drivers)))
        results["cv2_demographic"] = ("state",), results["cv2"][1] - driven
        results["cv2_environmental"] = ("state",), driven
    if "lag" in axes:
        lagged = lna.lagged_covariance(axes["lag"])
        results["cross_correlation"] = (*_PAIR, "lag"), correlations(lagged, lna.covariance)
    if "frequency" in axes:
        results["spectrum"] = ("state", "frequency"), lna.spectrum(axes["frequency"])
    return dataset(
        model, values, results, {**state_axes(model), **axes}, method=closure_label(closure)
    )


def _statistics(centre: Array, mean: Array, covariance: Array) -> dict[str, Any]:
    return {
        "equilibrium": (("state",), centre),
        "stationary_mean": (("state",), mean),
        "cv2": (("state",), cv2(mean, covariance)),
        "covariance": (_PAIR, covariance),
        "correlation": (_PAIR, correlations(covariance, covariance)),
    }


def _report(system: System, equilibrium: Equilibrium) -> None:
    if (missing := np.flatnonzero(equilibrium.count == 0)).size:
        warn(
            f"found no positive equilibrium at {missing.size} of {system.grid.size} points, first"
            f"{system.grid.describe(missing[0])}; the results there are NaN"
        )
