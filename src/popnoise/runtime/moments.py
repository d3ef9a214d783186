"""Running means and covariances of an ensemble."""

from dataclasses import dataclass

import numpy as np

from ..numeric.grid import Array


@dataclass(frozen=True)
class Moments:
    count: Array  # (point, time)
    mean: Array  # (point, state, time)
    scatter: Array  # (point, state, other, time): sums of products of deviations from the mean

    @staticmethod
    def of(values: Array, points: int) -> "Moments":
        """From (state, time, job), which is overwritten. A failed path counts until it fails."""
        paths = values.reshape(*values.shape[:2], points, -1)
        lost = np.isnan(paths[0])
        count = paths.shape[-1] - lost.sum(axis=-1)
        with np.errstate(all="ignore"):
            np.copyto(paths, 0.0, where=lost)
            mean = paths.sum(axis=-1) / np.maximum(count, 1)
            paths -= mean[..., None]
            np.copyto(paths, 0.0, where=lost)
            scatter = np.einsum("itpn,jtpn->pijt", paths, paths)
        return Moments(count.T, mean.transpose(2, 0, 1), scatter)

    @staticmethod
    def zeros(points: int, states: int, times: int) -> "Moments":
        return Moments(
            count=np.zeros((points, times), int),
            mean=np.zeros((points, states, times)),
            scatter=np.zeros((points, states, states, times)),
        )

    def merge(self, points: range, more: "Moments") -> None:
        """The pairwise update of Chan, Golub and LeVeque (1979), which subtracts no large sums."""
        part = slice(points.start, points.stop)
        weight = more.count / np.maximum(self.count[part] + more.count, 1)
        with np.errstate(all="ignore"):
            gap = more.mean - self.mean[part]
            weighted = gap * (self.count[part] * weight)[:, None]
            cross = weighted[:, :, None] * gap[:, None]
            self.scatter[part] += more.scatter + (cross + cross.transpose(0, 2, 1, 3)) / 2
            self.mean[part] += gap * weight[:, None]
        self.count[part] += more.count
