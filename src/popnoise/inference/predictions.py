"""What a fitted model expects of the counts: their signatures, and each one from those before it."""

import numpy as np
import xarray as xr

from ..analysis.fluctuations import Fluctuations
from ..numeric.grid import Array
from .estimation import Estimation


def expected_signatures(fitted: Estimation, lags: Array) -> xr.Dataset:
    """With observation error, and on the log scale those of a lognormal law."""
    model, names, point = (
        fitted.likelihood.model,
        list(fitted.likelihood.data.names),
        fitted.points[0],
    )
    system, equilibrium = fitted.likelihood.linearised(point)
    lna, seen = Fluctuations(system, equilibrium), [model.states.index(x) for x in names]
    every = np.append(np.round(lags) if system.discrete else lags, 0.0)
    centre, errors = lna.centre[0, seen], point[len(model.parameters) :][: len(names)]
    shares = (
        lna.lagged_covariance(every)[0][np.ix_(seen, seen)] / np.outer(centre, centre)[..., None]
    )
    shares += np.diag(errors**2)[..., None] * (every == 0)
    with np.errstate(all="ignore"):
        shares = np.expm1(shares) if fitted.likelihood.logarithmic else shares
        cv2 = np.diag(shares[..., -1])
        correlations = shares / np.sqrt(np.outer(cv2, cv2))[..., None]
    variables = {
        "cv2": (("state",), cv2),
        "correlation": (("state", "other"), correlations[..., -1]),
        "cross_correlation": (("state", "other", "lag"), correlations[..., :-1]),
    }
    return xr.Dataset(variables, {"state": names, "other": names, "lag": lags})


def forecasts(fitted: Estimation) -> xr.Dataset:
    """Each `count`, its `forecast` with a 95% interval, and their gap in standard deviations."""
    likelihood, data = fitted.likelihood, fitted.likelihood.data
    levels, mean, variance = likelihood.forecasts(fitted.points[0])
    spread = np.sqrt(np.maximum(variance, 1e-300))
    band = mean[..., None] + spread[..., None] * [0, -1.959964, 1.959964]
    if likelihood.logarithmic:
        seen, band = np.log(data.counts / levels), np.exp(np.minimum(band, 300))
    else:
        seen, band = data.counts / levels - 1, 1 + band
    band, dims = band * (levels * data.row_factors)[..., None], ("row", "state")
    variables = {
        "count": (dims, data.counts * data.row_factors),
        "forecast": (dims, band[..., 0]),
        "forecast_interval": ((*dims, "bound"), band[..., 1:]),
        "residual": (dims, (seen - mean) / spread),
        "level": (("state",), levels),
    }
    axes = {"time": ("row", data.times), "run": ("row", data.runs)}
    return xr.Dataset(variables, {"state": list(data.names), "bound": ["low", "high"], **axes})
