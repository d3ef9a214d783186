"""CV² and correlations of counts. Intervals come from a jackknife over long blocks of time."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..numeric.grid import Array
from .errors import jackknife_interval
from .observations import Observations

_FEWEST_BLOCKS = 4
_MOST_BLOCKS = 20
_BLOCK_LENGTH = 12  # in correlation times
# Times at which all species are counted; with fewer, the counts are interpolated.
_FEWEST_TOGETHER = 4
_MOST_AUTOCORRELATIONS = 200
_BELOW_ONE = 1 - 1e-15  # keeps Fisher's transform of a perfect correlation finite

# The default lags, to each side.
_LAG_REACH = 5  # in correlation times, but at most a third of a run
_SHORTEST_REACH = 6  # in steps
_MOST_LAGS = 15


class _PairMoments(NamedTuple):
    """Each holds the estimate from all pairs, then those without each block."""

    mean_x: Array
    variance_x: Array
    variance_y: Array
    covariance: Array


def _moments(x: Array, y: Array, blocks: int) -> _PairMoments:
    both = np.isfinite(x + y)
    size = int(both.sum())
    x = x[both]
    y = y[both]
    centre = x.sum() / size
    x = x - centre
    y = y - y.sum() / size
    block = np.arange(size) * blocks // max(size, 1)
    terms = np.ones(size), x, y, x * x, y * y, x * y
    block_sums = np.array([np.bincount(block, term, blocks) for term in terms])
    left_out = np.pad(block_sums, ((0, 0), (1, 0)))  # nothing, and then each block
    n, sx, sy, xx, yy, xy = block_sums.sum(axis=1, keepdims=True) - left_out
    freedom = np.where(n > 2, n - 1, np.nan)
    return _PairMoments(
        mean_x=centre + sx / n,
        variance_x=(xx - sx**2 / n) / freedom,
        variance_y=(yy - sy**2 / n) / freedom,
        covariance=(xy - sx * sy / n) / freedom,
    )


def _correlations(x: Array, y: Array, blocks: int) -> Array:
    with np.errstate(all="ignore"):
        moments = _moments(x, y, blocks)
        scale = np.sqrt(moments.variance_x * moments.variance_y)
        return np.asarray(np.clip(moments.covariance / scale, -1, 1))


def autocorrelations(data: Observations, species: int) -> Array:
    """At lags of 1, 2, ... steps, up to half of a run."""
    reach = min(int(np.ptp(data.times) / data.step / 2), _MOST_AUTOCORRELATIONS)
    own = data.counts[:, species]
    lags = data.step * np.arange(1, reach + 1)
    return np.array([_correlations(own, data.counts_after(lag, species), 1)[0] for lag in lags])


def correlation_time(data: Observations) -> float:
    """The steps in which the slowest species' autocorrelation falls to 1/e."""
    falls = []
    for species, own in enumerate(data.counts.T):
        steps = 1
        while _correlations(own, data.counts_after(steps * data.step, species), 1)[0] > np.exp(-1):
            steps += 1 + steps // 4
        falls.append(steps)
    return max(falls)


def _usual_lags(data: Observations, steps: float) -> Array:
    wanted = max(_SHORTEST_REACH, _LAG_REACH * steps)
    reach = max(1, int(min(wanted, np.ptp(data.times) / data.step / 3)))
    ahead = np.arange(0, reach + 1, math.ceil(reach / _MOST_LAGS))
    return data.step * np.concatenate([-ahead[:0:-1], ahead])


def signatures_of(data: Observations, lags: Array | None = None) -> xr.Dataset:
    """The intervals are taken on the log of CV², and on Fisher's transform of a correlation."""
    steps = correlation_time(data)
    species = range(len(data.names))
    blocks = int(np.clip(len(data.times) / (_BLOCK_LENGTH * steps), _FEWEST_BLOCKS, _MOST_BLOCKS))
    lags = _usual_lags(data, steps) if lags is None else lags
    together = np.isfinite(data.counts).all(axis=1, keepdims=True)
    is_interpolated = together.sum() < _FEWEST_TOGETHER
    if is_interpolated:
        same_time = data.counts
        paired = data.interpolated()
    else:
        same_time = paired = np.where(together, data.counts, np.nan)
    cv2 = np.empty((len(species), blocks + 1))
    correlation = np.empty((len(species), *cv2.shape))
    lagged = np.empty((len(species), len(species), len(lags), blocks + 1))
    with np.errstate(all="ignore"):
        for i, j in itertools.product(species, repeat=2):
            correlation[i, j] = _correlations(paired[:, i], paired[:, j], blocks)
            for k, lag in enumerate(lags):
                lagged[i, j, k] = _correlations(
                    data.counts[:, i], data.counts_after(lag, j), blocks
                )
        for i in species:
            moments = _moments(same_time[:, i], same_time[:, i], blocks)
            cv2[i] = moments.variance_x / moments.mean_x**2
        variables: dict[str, tuple[tuple[str, ...], Array]] = {
            "cv2": (("state",), cv2[:, 0]),
            "cv2_interval": (("state", "bound"), np.exp(jackknife_interval(np.log(cv2)))),
        }
        for name, values, dims in (
            ("correlation", correlation, ("state", "other")),
            ("cross_correlation", lagged, ("state", "other", "lag")),
        ):
            fisher = np.arctanh(values * _BELOW_ONE)
            variables[name] = dims, values[..., 0]
            variables[f"{name}_interval"] = (*dims, "bound"), np.tanh(jackknife_interval(fisher))
    names = list(data.names)
    axes = {"state": names, "other": names, "lag": lags, "bound": ["low", "high"]}
    return xr.Dataset(
        variables,
        axes,
        {"times": int(together.sum()), "blocks": blocks, "interpolated": int(is_interpolated)},
    )
