"""95% intervals from the profile of the likelihood, which also shows what the data leave open."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..numeric.grid import Array
from .search import LogLikelihood, Maximum, covariance_at, maximise_with_fixed
from .transformation import FAR, Transformation

_FLAT = 0.003  # a fall of the log likelihood that counts as none


class ProfileEnd(NamedTuple):
    """How far an entry can go to one side, in coordinates, and the best point met on the way."""

    end: float
    open: bool
    flat: bool
    best: Maximum


def critical_drop(observations: int, unknowns: int) -> float:
    """The fall of the log likelihood at the ends: exact for a linear regression, and 1.92 in the limit."""
    freedom = max(observations - unknowns, 1)
    return observations / 2 * math.log1p(stdtrit(freedom, 0.975) ** 2 / freedom)


def _profile_end(
    log_likelihood_of: LogLikelihood,
    maximum: Maximum,
    covariance: Array,
    entry: int,
    side: int,
    limit: float,
    floor: float,
) -> ProfileEnd:
    """Walk out until the profile sinks to `floor`. Its root of the fall is nearly linear."""
    wanted, direction = (
        math.sqrt(maximum.value - floor),
        side * covariance[entry] / covariance[entry, entry],
    )
    distance = min(wanted * math.sqrt(2 * covariance[entry, entry]), 0.4, limit)
    inside, root_inside, last, best = 0.0, 0.0, maximum, maximum
    outside, root_outside, flat = math.inf, math.inf, False
    for attempt in range(16 * (limit > 1e-6)):
        alone = side * (np.arange(len(maximum.u)) == entry)
        guesses = last.u + (distance - inside) * np.array(
            [direction, alone, (direction + alone) / 2]
        )
        found = maximise_with_fixed(log_likelihood_of, entry, guesses, covariance)
        root = math.sqrt(max(maximum.value - found.value, 0.0))
        best = max(best, found, key=lambda one: one.value)
        flat |= attempt == 0 and root**2 < _FLAT and distance > 0.2 and limit > 1
        if abs(root - wanted) < 0.01 and distance < limit:
            return ProfileEnd(maximum.u[entry] + side * distance * wanted / root, False, flat, best)
        if root > wanted:
            outside, root_outside = distance, root
        elif distance >= limit:
            break
        else:
            direction = (found.u - last.u) / (distance - inside)
            inside, root_inside, last = distance, root, found
        if outside == math.inf:
            distance = min(distance * min(1.02 * wanted / max(root, 1e-9), 2.5), limit)
        elif root_outside > 4 * wanted:  # a wall, or too long a stride to follow the ridge
            distance = (inside + outside) / 2
            if inside > 0.9 * outside and attempt < 8:
                distance, outside = outside, math.inf
        else:
            share = (wanted - root_inside) / (root_outside - root_inside)
            distance = inside + (outside - inside) * min(max(share, 0.1), 0.9)
        if outside - inside < 1e-3 * inside:
            break
    is_open = outside == math.inf
    return ProfileEnd(
        maximum.u[entry] + side * (limit if is_open else distance), is_open, flat, best
    )


def intervals(
    log_likelihood_of: LogLikelihood,
    transformation: Transformation,
    maxima: list[Maximum],
    count: int,
    drop: float,
) -> tuple[Array, list[int], Maximum]:
    """Of the first entries: ends that hold all maxima, those on a flat ridge, and the best point met."""
    ends = np.stack(
        [
            np.min([maximum.u for maximum in maxima], axis=0),
            np.max([maximum.u for maximum in maxima], axis=0),
        ]
    )
    flat, best, floor = set(), maxima[0], maxima[0].value - drop
    covariances: dict[int, Array] = {}
    for entry in range(count):
        for row, side in enumerate((-1, 1)):
            k = max(range(len(maxima)), key=lambda k: side * maxima[k].u[entry])
            for own in dict.fromkeys((0, k)):
                if own not in covariances:
                    covariances[own] = covariance_at(log_likelihood_of, maxima[own])
                at = maxima[own].u[entry]
                to_bound = side < 0 and transformation.folded[entry]
                limit = at if to_bound else max(FAR - side * at, 3.0)
                reach = _profile_end(
                    log_likelihood_of, maxima[own], covariances[own], entry, side, limit, floor
                )
                end = side * math.inf if reach.open and not to_bound else reach.end
                ends[row, entry] = side * max(side * ends[row, entry], side * end)
                best = max(best, reach.best, key=lambda one: one.value)
                flat |= {entry} if reach.flat and own == 0 else set()
    ends = np.where(transformation.folded, np.maximum(ends, 0.0), ends)
    open_ended = np.isinf(ends)
    values = np.sort(transformation.values(ends), axis=0)
    open_ended = np.where(transformation.from_above, open_ended[::-1], open_ended)
    values = np.where(open_ended, [transformation.low, transformation.high], values)
    return values.T[:count], sorted(flat), best
