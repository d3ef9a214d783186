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


class _Quadratic:
    """Fitted by weighted least squares, in coordinates z where the points are centred and round."""

    def __init__(self, u: Array, values: Array, weights: Array) -> None:
        size, weights = u.shape[1], weights / weights.sum()
        self.centre = weights @ u
        gaps = u - self.centre
        self.factor = np.linalg.cholesky(gaps.T * weights @ gaps + 1e-14 * np.eye(size))
        self.pairs = list(itertools.combinations_with_replacement(range(size), 2))
        design, roots = self.features(np.linalg.solve(self.factor, gaps.T).T), np.sqrt(weights)
        self.solving = np.linalg.pinv(design * roots[:, None]) * roots
        fitted, bend = self.solving @ values, np.zeros((size, size))
        bend[tuple(np.array(self.pairs).T)] = fitted[size + 1 :]
        self.slope, self.bend, self.residuals = (
            fitted[1 : size + 1],
            bend + bend.T,
            values - design @ fitted,
        )

    def features(self, z: Array) -> Array:
        return np.column_stack([np.ones(len(z)), z, *(z[:, i] * z[:, j] for i, j in self.pairs)])


def reshaped(u: Array, values: Array, temperature: float) -> Array:
    """A matrix that turns standard normals into steps as wide as the tempered likelihood.

    In no direction is it more than twice as wide as the points are.
    """
    fit = _Quadratic(u, values, _near_top(values, np.ones(len(values)), 6.0))
    curvatures, axes = np.linalg.eigh(-fit.bend)
    return np.asarray(fit.factor @ axes / np.sqrt(np.maximum(curvatures / temperature, 0.25)))


def local_peak(
    u: Array, values: Array, weights: Array, held: tuple[int, float] | None = None
) -> Peak:
    """Of a weighted quadratic, not far from the points; with one coordinate `held` at a value."""
    order = np.roll(np.arange(u.shape[1]), -held[0] if held else 0)
    fit, z, free = (
        _Quadratic(u[:, order], values, weights),
        np.zeros(len(order)),
        slice(bool(held), None),
    )
    centre, factor, slope, bend = fit.centre, fit.factor, fit.slope, fit.bend
    z[0] = (held[1] - centre[0]) / factor[0, 0] if held else 0.0
    curvatures, axes = np.linalg.eigh(-bend[free, free])
    pulls = axes.T @ (slope + bend @ z)[free]
    z[free] = axes @ (pulls / np.maximum(curvatures, np.abs(pulls) / _REACH + 1e-12))
    influence = fit.features(z[None])[0] @ fit.solving
    error = np.linalg.norm(influence * fit.residuals)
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
