"""`moments`: means and covariances in time, from theory."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from ..analysis.transient_moments import transient_moments
from ..model.load import load
from ..model.values import resolve
from ..symbolic.moments.closures import closure_label
from ..symbolic.moments.moment_models import moment_model
from ..symbolic.structure.process import process_of
from .arguments import Source, closure_options, rising_times
from .calls import public_call
from .results import dataset, state_axes


@public_call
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
    Times after paths have met a bound or a switch on a state are refused.
    """
    model = load(model)
    order, expansion = closure_options(model, closure, order, expansion, least=2)
    system = moment_model(model, closure, order, expansion)
    values = resolve(model, parameters, initial)
    times = rising_times(times, process_of(model).discrete)
    label = closure_label(closure)
    mean, covariance = transient_moments(model, values, system, times, label)
    variables = {
        "ensemble_mean": (("state", "time"), mean),
        "ensemble_covariance": (("state", "other", "time"), covariance),
    }
    axes = state_axes([*model.states, *model.ou_drivers]) | {"time": times}
    return dataset(model, values, variables, axes, method=label)
