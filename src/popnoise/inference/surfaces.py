"""The maximum and the profiles of a log likelihood, from a cloud of noisy values of it.

Quadratics are fitted locally, so that the noise averages out and a ridge may bend.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..numeric.grid import Array

_GRID, _WINDOW, _REACH = 21, 0.25, 2.5  # the latter in standard deviations of the nearby points


class Peak(NamedTuple):
    u: Array
    value: float
    error: float


def local_peak(
    u: Array, values: Array, weights: Array, held: tuple[int, float] | None = None
) -> Peak:
    """Of a weighted quadratic, not far from the points; with one coordinate `held` at a value."""
    size, weights = u.shape[1], weights / weights.sum()
    order = np.roll(np.arange(size), -held[0] if held else 0)
    centre = weights @ u[:, order]
    gaps = u[:, order] - centre
    factor = np.linalg.cholesky(gaps.T * weights @ gaps + 1e-14 * np.eye(size))
    pairs = list(itertools.combinations_with_replacement(range(size), 2))

    def features(z: Array) -> Array:
        return np.column_stack([np.ones(len(z)), z, *(z[:, i] * z[:, j] for i, j in pairs)])

    design, roots = features(np.linalg.solve(factor, gaps.T).T), np.sqrt(weights)
    solving = np.linalg.pinv(design * roots[:, None]) * roots
    fitted = solving @ values
    slope, bend = fitted[1 : size + 1], np.zeros((size, size))
    bend[tuple(np.array(pairs).T)] = fitted[size + 1 :]
    bend, z, free = bend + bend.T, np.zeros(size), slice(1 if held else 0, None)
    z[0] = (held[1] - centre[0]) / factor[0, 0] if held else 0.0
    curvatures, axes = np.linalg.eigh(-bend[free, free])
    pulls = axes.T @ (slope + bend @ z)[free]
    z[free] = axes @ (pulls / np.maximum(curvatures, np.abs(pulls) / _REACH + 1e-12))
    influence = features(z[None])[0] @ solving
    error = np.linalg.norm(influence * (values - design @ fitted))
    return Peak((centre + factor @ z)[np.argsort(order)], float(influence @ values), float(error))


def _near_top(values: Array, closeness: Array, scale: float) -> Array:
    top = np.quantile(values[closeness > 0.5 * closeness.max()], 0.9)
    return np.asarray(closeness * np.exp(np.minimum(values - top, 0) / scale))


def maximum(u: Array, values: Array) -> Peak:
    return local_peak(u, values, _near_top(values, np.ones(len(values)), 1.0))


def profile(u: Array, values: Array, entry: int) -> list[Peak]:
    """Over the range in which the cloud comes near its top, and most finely where it is dense."""
    own, peaks = u[:, entry], []
    high = np.sort(own[values > np.quantile(values, 0.9) - 7])
    first, last = high[len(high) // 500], high[-1 - len(high) // 500]
    places = (
        np.linspace(first, last, _GRID // 2 + 1),
        np.quantile(high, np.linspace(0.04, 0.96, _GRID // 2)),
    )
    fewest = min(len(own) - 1, max(int(_WINDOW * len(own) / 2), 4 * (u.shape[1] + 1) ** 2))
    for place in np.sort(np.concatenate(places)):
        distances = np.abs(own - place)
        closeness = np.exp(-((distances / (np.partition(distances, fewest)[fewest] + 1e-12)) ** 2))
        peaks.append(local_peak(u, values, _near_top(values, closeness, 2.0), (entry, place)))
    return peaks


def best_near(u: Array, values: Array, entry: int, place: float) -> Array:
    """The highest of the points whose coordinate is nearest to a place, moved there."""
    near = np.argsort(np.abs(u[:, entry] - place))[: 8 * u.shape[1]]
    return np.where(np.arange(u.shape[1]) == entry, place, u[near[values[near].argmax()]])
