"""CV² and correlations of counts. Intervals come from a jackknife over long blocks of time."""

import itertools

import numpy as np
import xarray as xr

from ..numeric.grid import Array
from .errors import jackknife_interval
from .observations import Observations

_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 20


def _moments(x: Array, y: Array, blocks: int) -> tuple[Array, Array, Array, Array]:
    """The mean of x, both variances and the covariance: of all pairs, then without each block."""
    both = np.isfinite(x + y)
    x, y, size = x[both], y[both], int(both.sum())
    centre = x.sum() / size
    x, y, block = x - centre, y - y.sum() / size, np.arange(size) * blocks // max(size, 1)
    sums = np.array(
        [np.bincount(block, z, blocks) for z in (np.ones(size), x, y, x * x, y * y, x * y)]
    )
    n, sx, sy, xx, yy, xy = sums.sum(axis=1, keepdims=True) - np.pad(sums, ((0, 0), (1, 0)))
    freedom = np.where(n > 2, n - 1, np.nan)
    return (
        centre + sx / n,
        (xx - sx**2 / n) / freedom,
        (yy - sy**2 / n) / freedom,
        (xy - sx * sy / n) / freedom,
    )


def _correlations(x: Array, y: Array, blocks: int) -> Array:
    with np.errstate(all="ignore"):
        _, xx, yy, xy = _moments(x, y, blocks)
        return np.asarray(np.clip(xy / np.sqrt(xx * yy), -1, 1))


def autocorrelations(data: Observations, species: int) -> Array:
    """At lags of 1, 2, ... steps, up to half of a run."""
    reach = min(int(np.ptp(data.times) / data.step / 2), 200)
    own = data.counts[:, species]
    lags = data.step * np.arange(1, reach + 1)
    return np.array([_correlations(own, data.later(lag, species), 1)[0] for lag in lags])


def correlation_time(data: Observations) -> float:
    """The steps in which the slowest species' autocorrelation falls to 1/e."""
    falls = []
    for species, own in enumerate(data.counts.T):
        steps = 1
        while _correlations(own, data.later(steps * data.step, species), 1)[0] > np.exp(-1):
            steps += 1 + steps // 4
        falls.append(steps)
    return max(falls)


def _usual_lags(data: Observations, steps: float) -> Array:
    reach = max(1, int(min(max(6, 5 * steps), np.ptp(data.times) / data.step / 3)))
    ahead = np.arange(0, reach + 1, -(-reach // 15))
    return data.step * np.concatenate([-ahead[:0:-1], ahead])


def signatures_of(data: Observations, lags: Array | None = None) -> xr.Dataset:
    steps, species = correlation_time(data), range(len(data.names))
    blocks = int(np.clip(len(data.times) / (12 * steps), _FEWEST_BLOCKS, _MOST_BLOCKS))
    lags = _usual_lags(data, steps) if lags is None else lags
    together = np.isfinite(data.counts).all(axis=1, keepdims=True)
    same_time = np.where(together, data.counts, np.nan) if together.sum() > 3 else data.counts
    paired = same_time if together.sum() > 3 else data.interpolated()
    cv2 = np.empty((len(species), blocks + 1))
    correlation = np.empty((len(species), *cv2.shape))
    lagged = np.empty((len(species), len(species), len(lags), blocks + 1))
    with np.errstate(all="ignore"):
        for i, j in itertools.product(species, repeat=2):
            correlation[i, j] = _correlations(paired[:, i], paired[:, j], blocks)
            for k, lag in enumerate(lags):
                lagged[i, j, k] = _correlations(data.counts[:, i], data.later(lag, j), blocks)
        for i in species:
            mean, variance, _, _ = _moments(same_time[:, i], same_time[:, i], blocks)
            cv2[i] = variance / mean**2
        variables: dict[str, tuple[tuple[str, ...], Array]] = {
            "cv2": (("state",), cv2[:, 0]),
            "cv2_interval": (("state", "bound"), np.exp(jackknife_interval(np.log(cv2)))),
        }
        for name, values, dims in (
            ("correlation", correlation, ("state", "other")),
            ("cross_correlation", lagged, ("state", "other", "lag")),
        ):
            fisher = np.arctanh(values * (1 - 1e-15))
            variables[name] = dims, values[..., 0]
            variables[f"{name}_interval"] = (*dims, "bound"), np.tanh(jackknife_interval(fisher))
    names = list(data.names)
    axes = {"state": names, "other": names, "lag": lags, "bound": ["low", "high"]}
    return xr.Dataset(
        variables,
        axes,
        {"times": int(together.sum()), "blocks": blocks, "interpolated": int(together.sum() <= 3)},
    )
