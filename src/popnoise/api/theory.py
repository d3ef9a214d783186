"""`analyze`: the stationary statistics of a model, as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..analysis.basins import check_basin
from ..analysis.branch_changes import branch_changes, report_branch_changes
from ..analysis.edges import check_edges
from ..analysis.equilibrium import (
    Equilibrium,
    all_equilibria,
    chosen_rows,
    is_positive,
    report_held,
)
from ..analysis.fluctuations import Fluctuations, cv2
from ..analysis.higher_order import check_trust
from ..analysis.stationary_moments import stationary_moments
from ..analysis.system import System
from ..errors import PopnoiseError, warn
from ..messages import keyword
from ..model.load import load
from ..model.values import numbers, resolve
from ..numeric.grid import Array
from ..numeric.limits import require_memory
from ..numeric.linear import correlations
from ..numeric.times import whole_steps
from ..symbolic.moments.closures import closure_label
from ..symbolic.structure.support import require_support
from .arguments import Source, closure_options, states_at
from .calls import public_call
from .results import dataset, state_axes

_PAIR = ("state", "other")

# For the estimate of memory: the matrices that are held for each point of a sweep.
_MATRICES = 16
_MATRICES_PER_LAG = 3  # or per frequency


@public_call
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
    at: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """The equilibrium, its stability, and the stationary statistics around it.

    It is the stable one with positive populations nearest the initial state, or with `at`, the one
    of all `equilibria` that is nearest those values of some states.

    A 1-D array in `parameters` becomes a dimension. Where the equilibrium is unstable, the
    statistics are NaN. `lags` adds `cross_correlation`, of `state` at t with `other` at t + lag.
    `frequencies`, in cycles per unit time, adds the two-sided `spectrum` of each state.

    `closure` is "lna", "next_order" or one of those of `moment_equations`. With `check`, a warning
    says where the LNA is likely to be off, or the initial state leads to another equilibrium; and
    noise that reaches a bound or a switch is refused, or in a sweep warned of.
    """
    model = load(model)
    require_support(model, "analyze")
    order, expansion = closure_options(model, closure, order, expansion, least=2)
    if closure != "lna" and (lags is not None or frequencies is not None):
        raise PopnoiseError(
            "lags and frequencies come from the LNA alone; use " + keyword("closure", "lna")
        )
    values = resolve(model, parameters, initial)
    system = System(model, values)
    axes = _lags_and_frequencies(system, lags, frequencies)
    names = [*system.variables, *model.recorded]
    matrices = _MATRICES + _MATRICES_PER_LAG * sum(map(len, axes.values()))
    size = 8 * values.grid.size * len(names) ** 2 * matrices
    require_memory(size, "the result", "sweep fewer values")
    wanted = states_at(model, at)
    found = all_equilibria(system, with_zeros=bool(wanted))
    rows = chosen_rows(system, found, wanted)
    equilibrium = Equilibrium.among(found, rows, np.arange(values.grid.size))
    _report_missing(system, rows)
    lna = Fluctuations(system, equilibrium, recorded=True)
    if closure == "lna":
        mean = lna.filled(lna.centre[lna.stable])
        covariance = lna.covariance
    else:
        mean, covariance = stationary_moments(system, lna, closure, order, expansion)
    changed = branch_changes(system, found, equilibrium)
    if check:
        check_edges(system, lna.centre, lna.covariance, equilibrium.points, not values.grid.axes)
        report_held(system)
        if closure == "lna":
            check_trust(system, equilibrium, covariance)
        if not wanted:
            check_basin(system, found, rows, equilibrium)
        report_branch_changes(system, equilibrium, changed)
    positive = found.roots.points[is_positive(system, found.roots.states)]
    results = noise_statistics(lna.centre, mean, covariance) | {
        "stable": ((), equilibrium.stable),
        "eigenvalues": (("mode",), equilibrium.eigenvalues),
        "equilibria": ((), np.bincount(positive, minlength=values.grid.size)),
    }
    if values.grid.axes:
        results["branch_changed"] = (), changed
    is_driven_network = model.dynamics.has_jumps and bool(model.ou_drivers)
    if closure == "lna" and (is_driven_network or model.dynamics.draws):
        _, total = results["cv2"]
        environmental = cv2(lna.centre, lna.environmental_covariance())
        results["cv2_demographic"] = ("state",), total - environmental
        results["cv2_environmental"] = ("state",), environmental
    if "lag" in axes:
        lagged = lna.lagged_covariance(axes["lag"])
        results["cross_correlation"] = (*_PAIR, "lag"), correlations(lagged, lna.covariance)
    if "frequency" in axes:
        results["spectrum"] = ("state", "frequency"), lna.spectrum(axes["frequency"])
    return dataset(model, values, results, state_axes(names) | axes, method=closure_label(closure))


def _lags_and_frequencies(system: System, lags: Any, frequencies: Any) -> dict[str, Array]:
    """The axes "lag" and "frequency", as far as they are asked for."""
    asked = {"lag": lags, "frequency": frequencies}
    axes = {
        name: np.atleast_1d(numbers(x, f"the {name}")) for name, x in asked.items() if x is not None
    }
    if system.discrete and "lag" in axes:
        axes["lag"] = whole_steps(axes["lag"], "the lags")
    return axes


def noise_statistics(centre: Array, mean: Array, covariance: Array) -> dict[str, Any]:
    return {
        "equilibrium": (("state",), centre),
        "stationary_mean": (("state",), mean),
        "cv2": (("state",), cv2(mean, covariance)),
        "covariance": (_PAIR, covariance),
        "correlation": (_PAIR, correlations(covariance, covariance)),
    }


def _report_missing(system: System, rows: Array) -> None:
    missing = np.flatnonzero(rows < 0)
    if missing.size:
        warn(
            f"found no positive equilibrium at {missing.size} of {system.grid.size} points, first"
            f"{system.grid.describe(missing[0])}; the results there are NaN"
        )
