"""Coordinates without bounds for the free entries of a point.

A value with one bound is bound + scale*sinh(u)^2: like a logarithm far from the bound, which it can
yet reach, smoothly, at u = 0. With two bounds, that distance is bent so as to approach the other.
"""

import numpy as np

from ..numeric.grid import Array

FAR = 8.0  # a coordinate past which a value, some thousand times its start, counts as unlimited


class Transformation:
    """`sizes` are the usual sizes of the free entries, which may start at zero."""

    def __init__(self, point: Array, free: Array, low: Array, high: Array, sizes: Array) -> None:
        self.point, self.free, self.low, self.high = point, free, low, high
        start = point[free]
        self.folded = np.isfinite(low) | np.isfinite(high)
        self.from_above = high - start < start - low
        self._edge = np.where(self.folded, np.where(self.from_above, high, low), 0.0)
        self._width = high - low
        room = np.where(
            start == self._edge, np.minimum(sizes, self._width / 10), np.abs(start - self._edge)
        )
        self._scale = np.where(self.folded, room / 100, sizes)
        self._sign = np.where(self.from_above, -1.0, 1.0)
        self.start = self.coordinates(point)

    def coordinates(self, point: Array) -> Array:
        """Of the nearest point within the bounds, just off them: on one, no slope leads away."""
        distance = self._sign * (np.clip(point[self.free], self.low, self.high) - self._edge)
        stretched = distance / np.maximum(1 - distance / self._width, 1e-6) / self._scale
        stretched = np.where(self.folded, np.sqrt(np.maximum(stretched, 1e-3)), stretched)
        return np.asarray(np.arcsinh(stretched))

    def values(self, u: Array) -> Array:
        stretched = np.sinh(np.minimum(np.maximum(u, -40.0), 40.0))
        distance = self._scale * np.where(self.folded, stretched * stretched, stretched)
        return np.asarray(self._edge + self._sign * distance / (1 + distance / self._width))

    def points(self, u: Array) -> Array:
        points = np.empty((len(u), len(self.point)))
        points[:] = self.point
        points[:, self.free] = self.values(u)
        return points

    def unfolded(self, u: Array) -> Array:
        return np.where(self.folded, np.abs(u), u)
