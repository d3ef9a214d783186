"""Whether a linearisation suits the counts, and whether a fit leaves a pattern in them."""

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from ..numeric.grid import Array
from ..statistics.observations import Observations
from ..statistics.signatures import autocorrelations

_LARGE = 0.25  # CV²
_TROUGH, _REBOUND = -0.4, 0.6  # autocorrelations, half a cycle and a whole one later
_TREND = 0.5  # the share of the variance that a straight line explains
_BETWEEN = 0.3  # the share of the variance that lies between replicates
_FAR = 4.5  # standard deviations
UNLIKELY = 0.001


def unsuited(data: Observations, cv2: Array) -> dict[str, str]:
    """The evidence under each of 'too large', 'too cyclic' and 'too trending'."""
    found: dict[str, str] = {}
    for k, name in enumerate(data.names):
        if cv2[k] > _LARGE:
            found.setdefault("too large", f"CV² of {name} is {cv2[k]:.2g}, above {_LARGE}")
        correlations = np.nan_to_num(autocorrelations(data, k))
        correlations = np.where(np.minimum.accumulate(correlations) < _TROUGH, correlations, 0.0)
        if correlations.max(initial=0.0) > _REBOUND:
            lag = data.step * (1 + correlations.argmax())
            found.setdefault(
                "too cyclic",
                f"{name} repeats after {lag:.3g} with a correlation of {correlations.max():.2f}",
            )
        counted = np.isfinite(data.counts[:, k])
        share = np.corrcoef(data.times[counted], data.counts[counted, k])[0, 1] ** 2
        if share > _TREND:
            found.setdefault(
                "too trending", f"a straight line explains {share:.0%} of the variance of {name}"
            )
    return found


def uneven_levels(data: Observations) -> bool:
    """Whether the means of replicates differ by much of the whole variance."""
    for own in data.counts.T:
        counts, runs = own[np.isfinite(own)], data.runs[np.isfinite(own)]
        means = np.bincount(runs, counts) / np.maximum(np.bincount(runs), 1)
        if means[runs].var() > _BETWEEN * counts.var():
            return True
    return False


def transient_species(data: Observations) -> list[str]:
    """The species whose first count in some run lies far outside the later ones."""
    first, later = np.isnan(data.gaps), data.times >= np.quantile(data.times, 1 / 3)
    return [
        name
        for name, own in zip(data.names, data.counts.T, strict=True)
        if (rest := own[later & np.isfinite(own)]).size > 7
        and (np.abs(own[first] - rest.mean()) > _FAR * rest.std()).any()
    ]


def _p_values(residuals: Array) -> tuple[float, float, float]:
    """Of Ljung and Box's test, of Jarque and Bera's, and of a mean of 0 with a variance of 1."""
    n, centred = len(residuals), residuals - residuals.mean()
    lags = np.arange(1, min(10, max(1, n // 5)) + 1)
    z = centred / (centred.std() or 1.0)
    correlations = np.array([z[lag:] @ z[:-lag] for lag in lags]) / n
    independent = chdtrc(len(lags), n * (n + 2) * (correlations**2 / (n - lags)).sum())
    normal = chdtrc(2, n / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4))
    standard = chdtrc(2, n * (np.mean(residuals**2) - 1 - np.log(max(centred.var(), 1e-300))))
    return independent, normal, standard


FAULTS = {
    "independent": "are autocorrelated, so the model misses part of the dynamics",
    "normal": "are not normal, so the intervals are rough",
    "standard": "are off centre or of the wrong size, so the model misses the level or the noise",
}


def residual_checks(residuals: xr.DataArray) -> xr.DataArray:
    """The p value of each check for each state."""
    values = [_p_values(own[np.isfinite(own)]) for own in residuals.to_numpy().T]
    return xr.DataArray(values, {"state": residuals["state"].values, "check": list(FAULTS)})
