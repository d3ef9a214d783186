"""`measure`: the stationary statistics of simulated paths, with standard errors."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import PopnoiseError
from ..messages import keyword
from ..model.values import numbers
from ..numeric.grid import Array
from ..statistics.stationary import stationary_statistics
from .calls import public_call
from .results import require_free


def _shifts(times: Array, lags: Array) -> list[int]:
    steps = np.diff(times)
    if not len(steps) or np.ptp(steps) > 1e-6 * steps[0]:
        raise PopnoiseError("lags need evenly spaced times; simulate on such a grid")
    shifts = np.round(lags / steps[0])
    if (np.abs(shifts - lags / steps[0]) > 1e-6).any() or np.abs(shifts).max() >= len(times):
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
    axes: dict[str, Any] = {
        "state": names,
        "other": names,
        **{dim: run[dim].values for dim in sweep},
    }
    require_free(sweep, ["state", "other", "lag"], "swept parameter")
    if lags is not None:
        axes["lag"] = np.atleast_1d(numbers(lags, "the lags"))
    shifts = _shifts(run["time"].values, axes["lag"]) if lags is not None else []
    variables = {}
    by_point = values.reshape(-1, *values.shape[-3:])
    for name, pair in stationary_statistics(names, by_point, shifts).items():
        dims = (*sweep, *("state", "other", "lag")[: pair[0].ndim - 1])
        for label, array in zip((name, f"{name}_error"), pair, strict=True):
            variables[label] = dims, array.reshape(*values.shape[:-3], *array.shape[1:])
    require_free(sweep, list(variables), "swept parameter")
    return xr.Dataset(variables, axes, run.attrs)
