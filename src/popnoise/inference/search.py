"""The maxima of a likelihood, from several starts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..numeric.grid import Array
from .space import Space

Surface = Callable[[Array], Array]  # coordinates (point, entry) -> log likelihoods
_SCREENED = 40  # random points from which each start is picked
_STEP = 1e-5
_ALIKE = 0.01  # the least dip in the log likelihood that parts two maxima


class Peak(NamedTuple):
    u: Array
    height: float


def climb(
    surface: Surface, start: Array, covariance: Array | None = None, tolerance: float = 1e-3
) -> Peak:
    """BFGS on central differences, in axes that a guess at the covariance makes round."""
    size = len(start)
    height = float(surface(start[None])[0])
    if not size or height == -math.inf:
        return Peak(start, height)
    axes = np.eye(size) / 10 if covariance is None else np.linalg.cholesky(covariance).T
    offsets = np.vstack([np.zeros(size), _STEP * np.eye(size), -_STEP * np.eye(size)])
    best = Peak(start, height)

    def descent(z: Array) -> tuple[float, Array]:
        nonlocal best
        u = start + z @ axes
        heights = surface(u + offsets)
        here, sides = heights[0], heights[1:].reshape(2, size)
        if not here > height - 1e6 - abs(height):
            return 1e3 - height + abs(best.height - height), np.zeros(size)
        if here > best.height:
            best = Peak(u, float(here))
        # At the edge of stability, one side is missing.
        usable = sides > -math.inf
        sides = np.where(usable, sides, here)
        slope = (sides[0] - sides[1]) / (_STEP * np.maximum(usable.sum(axis=0), 1))
        return -here, -(axes @ slope)

    def watch(_: Array) -> None:
        """A ridge that runs out to a limit could be crawled along for ever."""
        history.append(best.height)
        if len(history) > size + 2 and history[-1] - history[-size - 3] < tolerance / 2:
            raise StopIteration

    history: list[float] = []
    options = {"gtol": tolerance, "maxiter": 100 + 25 * size}
    with np.errstate(all="ignore"):
        optimize.minimize(
            descent, np.zeros(size), jac=True, method="BFGS", callback=watch, options=options
        )
    return best


def climb_holding(surface: Surface, entry: int, guesses: Array, covariance: Array) -> Peak:
    """The maximum with one entry held where the guesses have it."""
    guess, others = guesses[surface(guesses).argmax()], np.arange(guesses.shape[1]) != entry

    def whole(rest: Array) -> Array:
        u = np.empty((len(rest), len(guess)))
        u[:, entry], u[:, others] = guess[entry], rest
        return u

    rest = np.linalg.inv(np.linalg.inv(covariance)[others][:, others])
    rest = (rest + rest.T) / 2
    peak = climb(lambda u: surface(whole(u)), guess[others], rest, tolerance=0.02)
    return Peak(whole(peak.u[None])[0], peak.height)


def covariance_at(surface: Surface, peak: Peak) -> Array:
    """The inverse of the curvature, with no standard deviation above 1."""
    size = len(peak.u)
    axes = np.eye(size) * 1e-3
    for _ in range(2):  # the second time along the axes of the first, in steps that suit them
        one, other = axes[:, None], axes[None]
        corners = np.stack([one + other, one - other, other - one, -one - other]) + peak.u
        heights = np.maximum(surface(corners.reshape(-1, size)), peak.height - 1e6).reshape(
            4, size, size
        )
        back = np.linalg.inv(axes)
        curvature = back @ (heights[1] + heights[2] - heights[0] - heights[3]) @ back.T / 4
        values, vectors = np.linalg.eigh(curvature)
        deviations = np.clip(np.abs(values), 1.0, 1e12) ** -0.5
        axes = (vectors * deviations * 0.01).T
    return np.asarray(axes.T @ axes * 1e4)


def polished(surface: Surface, peak: Peak) -> Peak:
    for _ in range(4 * bool(len(peak.u))):
        before, peak = peak, climb(surface, peak.u, covariance_at(surface, peak), 1e-4)
        if peak.height - before.height < 1e-4:
            break
    return peak


def starts(surface: Surface, space: Space, count: int, scattered: Array) -> list[Array]:
    """The given values, then the best of each batch of random points, ever farther from them.

    `scattered` says how far each entry is moved.
    """
    random, chosen = np.random.default_rng(0), [space.start][:count]
    for spread in np.geomspace(0.4, 2.0, max(count - 1, 0)):
        steps = random.standard_normal((_SCREENED, len(space.start)))
        batch = space.start + spread * steps * np.where(space.folded, 0.7, 1.0) * scattered
        chosen.append(batch[surface(batch).argmax()])
    return chosen


def _joined(surface: Surface, one: Peak, other: Peak) -> bool:
    path = np.linspace(one.u, other.u, 9)
    return bool(surface(path).min() > min(one.height, other.height) - _ALIKE)


def distinct(surface: Surface, space: Space, peaks: list[Peak], depth: float) -> list[Peak]:
    """Those within `depth` of the best, which comes first."""
    kept: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.height):
        peak = Peak(space.unfolded(peak.u), peak.height)
        if not any(
            peak.height < other.height - depth or _joined(surface, peak, other) for other in kept
        ):
            kept.append(peak)
    return kept


def maxima(surface: Surface, space: Space, peaks: list[Peak], depth: float) -> list[Peak]:
    """The distinct ones among rough peaks, made exact."""
    peaks = [polished(surface, peak) for peak in distinct(surface, space, peaks, depth + 3)]
    return distinct(surface, space, peaks, depth)
