"""Connected correlation functions of a lattice, accumulated over replicas."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..numeric.grid import Array
from ..runtime.moments import Moments


class Replica(NamedTuple):
    """Densities (state, time), and the covariances about them across time and across space."""

    densities: Array
    in_time: Array
    in_space: Array


class Correlations:
    """`spatial` marks the times at which covariances across space are wanted."""

    def __init__(self, states: int, spatial: Array, side: int) -> None:
        self._n = states
        self._spatial = spatial
        self.distances = np.arange(side // 2 + 1)
        # Each series is kept beside the densities at the first time, for their covariance.
        self._between = Moments.zeros(1, 2 * states, len(spatial))
        self._time_shape = (len(spatial),)
        self._space_shape = (int(spatial.sum()), len(self.distances))
        self._in_time = Moments.zeros(1, 1, states**2 * math.prod(self._time_shape))
        self._in_space = Moments.zeros(1, 1, states**2 * math.prod(self._space_shape))

    def _by_distance(self, excess: Array) -> Array:
        """Covariances (species, other, distance), averaged over the four directions of the lattice."""
        modes = fft.rfft2(excess)
        by_shift = fft.irfft2(modes.conj()[:, None] * modes, excess.shape[1:]) / excess[0].size
        shifts = self.distances, -self.distances
        return np.asarray(sum(by_shift[..., 0, k] + by_shift[..., k, 0] for k in shifts) / 4)

    def of_replica(self, fields: Iterator[Array]) -> Replica:
        """From its counts (species, y, x) at each time. Any thread may call this."""
        densities = []
        in_time = []
        in_space = []
        first = None
        for wanted, field in zip(self._spatial, fields, strict=True):
            densities.append(field.mean(axis=(1, 2)))
            excess = field - densities[-1][:, None, None]
            sites = field[0].size
            if first is None:
                first = excess
            in_time.append(np.tensordot(first, excess, ((1, 2), (1, 2))) / sites)
            if wanted:
                in_space.append(self._by_distance(excess))
        return Replica(np.stack(densities, -1), np.stack(in_time, -1), np.stack(in_space, -2))

    def add(self, replica: Replica) -> None:
        densities = replica.densities
        both = np.vstack([np.repeat(densities[:, :1], densities.shape[1], axis=1), densities])
        self._between.merge(range(1), Moments.of(both[..., None], 1))
        self._in_time.merge(range(1), Moments.of(replica.in_time.reshape(1, -1, 1), 1))
        self._in_space.merge(range(1), Moments.of(replica.in_space.reshape(1, -1, 1), 1))

    def results(self) -> dict[str, Array]:
        """Each has a first axis of length 1, for the one point."""
        n = self._n
        count = self._between.count[0, 0]
        between = self._between.scatter / (count - 1)
        over_time = between[:, :n, n:]
        same_time = between[:, n:, n:][..., self._spatial, None]
        results = {"density": self._between.mean[:, n:], "density_covariance": over_time}
        # A covariance is its mean within replicas, plus that of the densities between them.
        for name, total, shape, of_densities in (
            ("site_covariance", self._in_time, self._time_shape, over_time),
            ("spatial_covariance", self._in_space, self._space_shape, same_time),
        ):
            results[name] = total.mean.reshape(1, n, n, *shape) + of_densities
            error = np.sqrt(total.scatter / (count * (count - 1)))
            results[f"{name}_error"] = error.reshape(1, n, n, *shape)
        return results
