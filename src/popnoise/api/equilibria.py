"""`equilibria` and `bifurcations`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.continuation import Axis
from ..analysis.diagram import branches_along, equilibria_along, special_points
from ..analysis.edges import check_edges
from ..analysis.equilibrium import Equilibrium, all_equilibria, report_held
from ..analysis.fluctuations import Fluctuations
from ..analysis.system import System
from ..effort import Effort
from ..errors import PopnoiseError, quoted, unknown, warn
from ..messages import message_of
from ..model.formulas.parser import normal_name
from ..model.load import load
from ..model.values import numbers, resolve
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.times import whole_steps
from ..symbolic.structure.support import require_support
from .arguments import Source, positive
from .calls import public_call
from .results import dataset, padded, require_free, state_axes
from .theory import noise_statistics


def _statistics(
    system: System, equilibrium: Equilibrium, lag: float | None = None
) -> dict[str, Any]:
    """By equilibrium. Where the noise is refused, it is NaN, and a warning says why."""
    try:
        lna = Fluctuations(system, equilibrium, recorded=True)
    except PopnoiseError as error:
        warn("the noise is NaN: " + message_of(error))
        lna = Fluctuations(system, equilibrium.as_unstable(), recorded=True)
    check_edges(system, lna.centre, lna.covariance, equilibrium.points)
    mean = lna.filled(lna.centre[lna.stable])
    results = noise_statistics(lna.centre, mean, lna.covariance) | {
        "variance": (("state",), linear.variances(lna.covariance)),
        "stable": ((), equilibrium.stable),
        "eigenvalues": (("mode",), equilibrium.eigenvalues),
        "return_rate": ((), linear.return_rate(equilibrium.eigenvalues, system.discrete)),
    }
    if lag is not None:
        lagged = linear.correlations(lna.lagged_covariance(np.array([lag])), lna.covariance)
        results["autocorrelation"] = ("state",), linear.variances(lagged[..., 0])
    return results


def _state_axes(system: System) -> dict[str, Any]:
    return state_axes([*system.variables, *system.model.recorded])


@public_call
def equilibria(
    model: Source,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    budget: float = 10.0,
) -> xr.Dataset:
    """All isolated equilibria within the domains, on the boundary and unstable too, along `branch`.

    They are sorted by the first state, then by the next. Each has `stable`, `eigenvalues`, and if it
    is stable, the noise that `analyze` gives. `complete` says that the list is proved whole: that
    takes rational equations, and exact elimination within `budget` seconds. Otherwise the list
    comes from a search, and each entry is verified to be a root.

    A 1-D array in `parameters` becomes a dimension, and shorter lists are padded with NaN.
    """
    model = load(model)
    require_support(model, "equilibria")
    system = System(model, resolve(model, parameters, initial))
    found = all_equilibria(system, effort=Effort(seconds=positive(budget, "the budget")))
    on_lines = np.flatnonzero(found.coverage.continuum)
    if on_lines.size:
        point = on_lines[0]
        warn(
            f"some equilibria{system.grid.describe(point)} are not isolated, but form a line; they "
            "are left out of the list"
        )
    points = found.roots.points
    results = _statistics(system, Equilibrium.among(found, np.arange(len(points)), points))
    counts = np.bincount(points, minlength=system.grid.size)
    variables = {
        name: (("branch", *dims), padded(x, counts)) for name, (dims, x) in results.items()
    }
    some_are_held = report_held(system)
    variables["complete"] = (), found.coverage.complete & (not some_are_held)
    axes = _state_axes(system) | {"branch": np.arange(counts.max())}
    return dataset(model, system.values, variables, axes, method="lna")


def _checked_limits(limits: Any) -> Array:
    ends = numbers(limits, "limits")
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise PopnoiseError(
            f"limits is {quoted(limits)}; give the lowest and the highest value, as in (0, 5)"
        )
    return ends


@public_call
def bifurcations(
    model: Source,
    parameter: str,
    limits: Sequence[float],
    *,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    lag: float = 1.0,
) -> xr.Dataset:
    """The branches of equilibria as a parameter runs between two `limits`, through their folds.

    Along (`branch`, `point`), padded with NaN, come the parameter's value, `equilibrium`, `stable`,
    `eigenvalues` and the noise. `variance`, `return_rate` and the `autocorrelation` at `lag` are the
    early warnings of a tipping point. Along `special` come `critical_value`, `critical_state` and
    `kind`: "fold", "branch", "hopf", "flip" or "neimark_sacker".
    """
    model = load(model)
    name = normal_name(str(parameter))
    require_support(model, "bifurcations")
    if name not in model.parameters:
        raise PopnoiseError(unknown("parameter", name, model.parameters))
    ends = _checked_limits(limits)
    fixed = resolve(model, parameters, initial)
    if fixed.grid.axes:
        raise PopnoiseError(
            "bifurcations varies one parameter; give one value for each of the others"
        )
    axis = Axis(name, *ends.tolist())
    domain = System(model, fixed).domain
    lag = positive(lag, "lag")

    def system_at(values: Array) -> System:
        given = {key: x[0] for key, x in fixed.parameters.items()} | {name: values}
        return System(model, resolve(model, given, initial), domain)

    if system_at(ends).discrete:
        whole_steps(np.array([lag]), "lags")
    branches = branches_along(system_at, axis, set(map(normal_name, initial or ())))
    values = np.concatenate([branch.values for branch in branches])
    counts = np.array([len(branch.values) for branch in branches])
    system = system_at(values)
    special = special_points(branches, axis)
    results = _statistics(system, equilibria_along(system, branches), lag)
    variables = {
        key: (("branch", "point", *dims), padded(x, counts)[None])
        for key, (dims, x) in results.items()
    }
    _, states = results["equilibrium"]
    rows = [int(counts[: branches.index(branch)].sum()) + k for branch, k in special]
    variables |= {
        "critical_value": (("special",), values[None, rows]),
        "critical_state": (("special", "state"), states[None, rows]),
        "kind": (("special",), np.array([[branch.kinds[k] for branch, k in special]], str)),
    }
    require_free(
        [name], [*variables, "branch", "point", "special", "state", "other", "mode"], "parameter"
    )
    axes = _state_axes(system) | {
        "branch": np.arange(len(branches)),
        name: (("branch", "point"), padded(values, counts)),
    }
    return dataset(model, fixed, variables, axes, method="lna", parameter=name, lag=lag)
