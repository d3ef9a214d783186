"""`measure`: the stationary statistics of simulated paths, with standard errors."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import PopnoiseError
from ..messages import keyword
from ..model.values import numbers
from ..numeric.grid import Array
from ..statistics.stationary import stationary_statistics
from .calls import public_call
from .results import require_free, state_axes

_SPACING_TOLERANCE = 1e-6  # as a share of the spacing of the times


def _shifts(times: Array, lags: Array) -> list[int]:
    """The lags as whole numbers of output times."""
    steps = np.diff(times)
    if not len(steps) or np.ptp(steps) > _SPACING_TOLERANCE * steps[0]:
        raise PopnoiseError("lags need evenly spaced times; simulate on such a grid")
    shifts = np.round(lags / steps[0])
    are_off_grid = np.abs(shifts - lags / steps[0]) > _SPACING_TOLERANCE
    if are_off_grid.any() or np.abs(shifts).max() >= len(times):
        raise PopnoiseError(f"lags must be multiples of the spacing {steps[0]:g}, within the run")
    return [int(shift) for shift in shifts]


@public_call
def measure(run: xr.Dataset, *, lags: ArrayLike | None = None) -> xr.Dataset:
    """What `analyze` predicts, pooled over the paths and times of a run, each with its `_error`.

    Record only times after the start is forgotten. The standard errors come from the spread
    between paths, so they allow for autocorrelation within each.
    """
    if not isinstance(run, xr.Dataset) or run.sizes.get("path", 0) < 2:
        raise PopnoiseError(
            "measure needs a run of two paths or more, without " + keyword("summary", True)
        )
    names = [str(name) for name in run.data_vars]
    sweep = [str(dim) for dim in run[names[0]].dims if dim not in ("path", "time")]
    values = np.stack(
        [run[name].transpose(*sweep, "path", "time").values for name in names], axis=-3
    )
    axes = state_axes(names) | {dim: run[dim].values for dim in sweep}
    require_free(sweep, ["state", "other", "lag"], "swept parameter")
    shifts = []
    if lags is not None:
        axes["lag"] = np.atleast_1d(numbers(lags, "the lags"))
        shifts = _shifts(run["time"].values, axes["lag"])
    sweep_shape = values.shape[: len(sweep)]
    by_point = values.reshape(-1, *values.shape[len(sweep) :])
    variables = {}
    for name, (estimate, error) in stationary_statistics(names, by_point, shifts).items():
        own_shape = estimate.shape[1:]
        dims = (*sweep, *("state", "other", "lag")[: len(own_shape)])
        variables[name] = dims, estimate.reshape(*sweep_shape, *own_shape)
        variables[f"{name}_error"] = dims, error.reshape(*sweep_shape, *own_shape)
    require_free(sweep, list(variables), "swept parameter")
    return xr.Dataset(variables, axes, run.attrs)
