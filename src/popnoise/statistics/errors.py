"""Standard errors and 95% intervals. Intervals have their two ends on the last axis."""

import numpy as np
from scipy import special

from ..numeric.grid import Array

_LOWER_QUANTILE = 0.025
_UPPER_QUANTILE = 0.975


def jackknife(estimates: Array) -> tuple[Array, Array]:
    """The estimate and its standard error.

    The last axis holds the estimate on everything, then those that each leave one group out.
    """
    left_out = estimates[..., 1:]
    return estimates[..., 0], np.sqrt((left_out.shape[-1] - 1) * left_out.var(axis=-1))


def student_interval(estimate: Array, error: Array, samples: int | Array) -> Array:
    half_width = special.stdtrit(samples - 1, _UPPER_QUANTILE) * error
    return np.stack([estimate - half_width, estimate + half_width], axis=-1)


def jackknife_interval(estimates: Array) -> Array:
    return student_interval(*jackknife(estimates), estimates.shape[-1] - 1)


def mean_with_interval(samples: Array) -> tuple[Array, Array]:
    """Over the last axis, leaving NaN out."""
    count = np.isfinite(samples).sum(axis=-1)
    with np.errstate(all="ignore"):
        mean = np.nansum(samples, axis=-1) / count
        squares = np.nansum((samples - mean[..., None]) ** 2, axis=-1)
        return mean, student_interval(mean, np.sqrt(squares / (count - 1) / count), count)


def clopper_pearson(certain: Array, possible: Array, trials: int) -> Array:
    """The exact interval for a probability, from the fewest and the most successes there may be."""
    low = special.betaincinv(certain, trials - certain + 1, _LOWER_QUANTILE)
    high = special.betaincinv(possible + 1, trials - possible, _UPPER_QUANTILE)
    return np.stack([np.where(certain > 0, low, 0.0), np.where(possible < trials, high, 1.0)], -1)
