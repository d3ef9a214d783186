"""From a series to the counts that a particle filter reads."""

from decimal import Decimal

import numpy as np
import xarray as xr

from ..errors import PopnoiseError, warn
from ..messages import keyword
from ..model.model import Model
from ..numeric.grid import Array
from ..numeric.times import whole_steps
from ..statistics.observations import counts_of, require_series


def observed_counts(model: Model, series: xr.Dataset) -> tuple[Array, Array]:
    """The times, and the counts (run, time, observation) in the order of `[observe]`."""
    if not model.observations:
        raise PopnoiseError(
            "the model does not say how it is counted; add [observe], as in y = { kind = "
            '"poisson", mean = "N" }'
        )
    present = [name for name in model.observations if name in require_series(series).data_vars]
    if not present:
        raise PopnoiseError(
            f"the series has {', '.join(map(str, series.data_vars))}, but [observe] has "
            f"{', '.join(model.observations)}; name them with "
            + keyword("columns")
            + " as they are read"
        )
    absent = {
        name: series[present[0]] * np.nan for name in model.observations if name not in present
    }
    if absent:
        warn(f"the series has no {', '.join(absent)}, so those counts are taken as missing")
    return counts_of(series.assign(absent), {name: name for name in model.observations})


def model_times(model: Model, times: Array, start: float) -> Array:
    """In decimals, since 2000.8 - 2000 in doubles would come before an event at 0.8."""
    since = np.array([float(Decimal(str(x)) - Decimal(str(start))) for x in times.tolist()])
    if model.dynamics.in_whole_steps:
        return whole_steps(since, "the times since the start")
    return since
