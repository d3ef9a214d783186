"""The maxima of a likelihood, from several starts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..numeric.grid import Array
from .transformation import Transformation

LogLikelihood = Callable[[Array], Array]  # coordinates (point, entry) -> log likelihoods
_SCREENED = 40  # random points from which each start is picked
_STEP = 1e-5
_ALIKE = 0.01  # the least dip in the log likelihood that parts two maxima


class Maximum(NamedTuple):
    u: Array
    value: float


def maximise(
    log_likelihood_of: LogLikelihood,
    start: Array,
    covariance: Array | None = None,
    tolerance: float = 1e-3,
) -> Maximum:
    """BFGS on central differences, in axes that a guess at the covariance makes round."""
    size = len(start)
    value = float(log_likelihood_of(start[None])[0])
    if not size or value == -math.inf:
        return Maximum(start, value)
    axes = np.eye(size) / 10 if covariance is None else np.linalg.cholesky(covariance).T
    offsets = np.vstack([np.zeros(size), _STEP * np.eye(size), -_STEP * np.eye(size)])
    best = Maximum(start, value)

    def descent(z: Array) -> tuple[float, Array]:
        nonlocal best
        u = start + z @ axes
        heights = log_likelihood_of(u + offsets)
        here, sides = heights[0], heights[1:].reshape(2, size)
        if not here > value - 1e6 - abs(value):
            return 1e3 - value + abs(best.value - value), np.zeros(size)
        if here > best.value:
            best = Maximum(u, float(here))
        # At the edge of stability, one side is missing.
        usable = sides > -math.inf
        sides = np.where(usable, sides, here)
        slope = (sides[0] - sides[1]) / (_STEP * np.maximum(usable.sum(axis=0), 1))
        return -here, -(axes @ slope)

    def watch(_: Array) -> None:
        """A ridge that runs out to a limit could be crawled along for ever."""
        history.append(best.value)
        if len(history) > size + 2 and history[-1] - history[-size - 3] < tolerance / 2:
            raise StopIteration

    history: list[float] = []
    options = {"gtol": tolerance, "maxiter": 100 + 25 * size}
    with np.errstate(all="ignore"):
        optimize.minimize(
            descent, np.zeros(size), jac=True, method="BFGS", callback=watch, options=options
        )
    return best


def maximise_with_fixed(
    log_likelihood_of: LogLikelihood, entry: int, guesses: Array, covariance: Array
) -> Maximum:
    """The maximum with one entry held where the guesses have it."""
    guess, others = (
        guesses[log_likelihood_of(guesses).argmax()],
        np.arange(guesses.shape[1]) != entry,
    )

    def whole(rest: Array) -> Array:
        u = np.empty((len(rest), len(guess)))
        u[:, entry], u[:, others] = guess[entry], rest
        return u

    rest = np.linalg.inv(np.linalg.inv(covariance)[others][:, others])
    rest = (rest + rest.T) / 2
    maximum = maximise(lambda u: log_likelihood_of(whole(u)), guess[others], rest, tolerance=0.02)
    return Maximum(whole(maximum.u[None])[0], maximum.value)


def covariance_at(log_likelihood_of: LogLikelihood, maximum: Maximum) -> Array:
    """The inverse of the curvature, with no standard deviation above 1."""
    size = len(maximum.u)
    axes = np.eye(size) * 1e-3
    for _ in range(2):  # the second time along the axes of the first, in steps that suit them
        one, other = axes[:, None], axes[None]
        corners = np.stack([one + other, one - other, other - one, -one - other]) + maximum.u
        heights = np.maximum(
            log_likelihood_of(corners.reshape(-1, size)), maximum.value - 1e6
        ).reshape(4, size, size)
        back = np.linalg.inv(axes)
        curvature = back @ (heights[1] + heights[2] - heights[0] - heights[3]) @ back.T / 4
        values, vectors = np.linalg.eigh(curvature)
        deviations = np.clip(np.abs(values), 1.0, 1e12) ** -0.5
        axes = (vectors * deviations * 0.01).T
    return np.asarray(axes.T @ axes * 1e4)


def refined(log_likelihood_of: LogLikelihood, maximum: Maximum) -> Maximum:
    for _ in range(4 * bool(len(maximum.u))):
        before, maximum = (
            maximum,
            maximise(log_likelihood_of, maximum.u, covariance_at(log_likelihood_of, maximum), 1e-4),
        )
        if maximum.value - before.value < 1e-4:
            break
    return maximum


def starts(
    log_likelihood_of: LogLikelihood, transformation: Transformation, count: int, scattered: Array
) -> list[Array]:
    """The given values, then the best of each batch of random points, ever farther from them.

    `scattered` says how far each entry is moved.
    """
    random, chosen = np.random.default_rng(0), [transformation.start][:count]
    for spread in np.geomspace(0.4, 2.0, max(count - 1, 0)):
        steps = random.standard_normal((_SCREENED, len(transformation.start)))
        batch = (
            transformation.start
            + spread * steps * np.where(transformation.folded, 0.7, 1.0) * scattered
        )
        chosen.append(batch[log_likelihood_of(batch).argmax()])
    return chosen


def _joined(log_likelihood_of: LogLikelihood, one: Maximum, other: Maximum) -> bool:
    path = np.linspace(one.u, other.u, 9)
    return bool(log_likelihood_of(path).min() > min(one.value, other.value) - _ALIKE)


def distinct(
    log_likelihood_of: LogLikelihood,
    transformation: Transformation,
    maxima: list[Maximum],
    drop: float,
) -> list[Maximum]:
    """Those within `drop` of the best, which comes first."""
    kept: list[Maximum] = []
    for maximum in sorted(maxima, key=lambda maximum: -maximum.value):
        maximum = Maximum(transformation.unfolded(maximum.u), maximum.value)
        if not any(
            maximum.value < other.value - drop or _joined(log_likelihood_of, maximum, other)
            for other in kept
        ):
            kept.append(maximum)
    return kept


def refined_maxima(
    log_likelihood_of: LogLikelihood,
    transformation: Transformation,
    maxima: list[Maximum],
    drop: float,
) -> list[Maximum]:
    """The distinct ones among rough maxima, made exact."""
    maxima = [
        refined(log_likelihood_of, maximum)
        for maximum in distinct(log_likelihood_of, transformation, maxima, drop + 3)
    ]
    return distinct(log_likelihood_of, transformation, maxima, drop)
