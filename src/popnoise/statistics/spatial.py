"""Connected correlation functions of a lattice, accumulated over replicas."""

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
        self._n, self._spatial, self.distances = states, spatial, np.arange(side // 2 + 1)
        # Each series is kept beside the densities at the first time, for their covariance.
        self._between = Moments.zeros(1, 2 * states, len(spatial))
        self._shapes = (len(spatial),), (int(spatial.sum()), len(self.distances))
        self._within = [Moments.zeros(1, 1, states**2 * int(np.prod(x))) for x in self._shapes]

    def of_replica(self, fields: Iterator[Array]) -> Replica:
        """From its counts (species, y, x) at each time. Any thread may call this."""
        densities, in_time, in_space, first = [], [], [], None
        for wanted, field in zip(self._spatial, fields, strict=True):
            densities.append(field.mean(axis=(1, 2)))
            excess, sites = field - densities[-1][:, None, None], field[0].size
            first = excess if first is None else first
            in_time.append(np.tensordot(first, excess, ((1, 2), (1, 2))) / sites)
            if wanted:
                modes = fft.rfft2(excess)
                by_shift = fft.irfft2(modes.conj()[:, None] * modes, field.shape[1:]) / sites
                shifts = self.distances, -self.distances
                in_space.append(sum(by_shift[..., 0, k] + by_shift[..., k, 0] for k in shifts) / 4)
        return Replica(np.stack(densities, -1), np.stack(in_time, -1), np.stack(in_space, -2))

    def add(self, replica: Replica) -> None:
        densities, *parts = replica
        both = np.vstack([np.repeat(densities[:, :1], densities.shape[1], axis=1), densities])
        self._between.merge(range(1), Moments.of(both[..., None], 1))
        for total, part in zip(self._within, parts, strict=True):
            total.merge(range(1), Moments.of(part.reshape(1, -1, 1), 1))

    def results(self) -> dict[str, Array]:
        """Each has a first axis of length 1, for the one point."""
        n, count = self._n, self._between.count[0, 0]
        between = self._between.scatter / (count - 1)
        results = {"density": self._between.mean[:, n:], "density_covariance": between[:, :n, n:]}
        of_densities = {
            "site_covariance": between[:, :n, n:],
            "spatial_covariance": between[:, n:, n:][..., self._spatial, None],
        }
        for name, total, shape in zip(of_densities, self._within, self._shapes, strict=True):
            results[name] = total.mean.reshape(1, n, n, *shape) + of_densities[name]
            error = np.sqrt(total.scatter / (count * (count - 1)))
            results[f"{name}_error"] = error.reshape(1, n, n, *shape)
        return results
