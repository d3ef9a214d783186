"""95% intervals from the profile of the likelihood, which also shows what the data leave open."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..numeric.grid import Array
from .search import Peak, Surface, climb_holding, covariance_at
from .space import FAR, Space

_FLAT = 0.003  # a fall of the log likelihood that counts as none


class Reach(NamedTuple):
    """How far an entry can go to one side, in coordinates, and the best point met on the way."""

    end: float
    open: bool
    flat: bool
    best: Peak


def depth_of(observations: int, unknowns: int) -> float:
    """The fall of the log likelihood at the ends: exact for a linear regression, and 1.92 in the limit."""
    freedom = max(observations - unknowns, 1)
    return observations / 2 * math.log1p(stdtrit(freedom, 0.975) ** 2 / freedom)


def _reach(
    surface: Surface,
    peak: Peak,
    covariance: Array,
    entry: int,
    side: int,
    limit: float,
    floor: float,
) -> Reach:
    """Walk out until the profile sinks to `floor`. Its root of the fall is nearly linear."""
    wanted, direction = (
        math.sqrt(peak.height - floor),
        side * covariance[entry] / covariance[entry, entry],
    )
    distance = min(wanted * math.sqrt(2 * covariance[entry, entry]), 0.4, limit)
    inside, root_inside, last, best = 0.0, 0.0, peak, peak
    outside, root_outside, flat = math.inf, math.inf, False
    for attempt in range(16 * (limit > 1e-6)):
        alone = side * (np.arange(len(peak.u)) == entry)
        guesses = last.u + (distance - inside) * np.array(
            [direction, alone, (direction + alone) / 2]
        )
        found = climb_holding(surface, entry, guesses, covariance)
        root = math.sqrt(max(peak.height - found.height, 0.0))
        best = max(best, found, key=lambda one: one.height)
        flat |= attempt == 0 and root**2 < _FLAT and distance > 0.2 and limit > 1
        if abs(root - wanted) < 0.01 and distance < limit:
            return Reach(peak.u[entry] + side * distance * wanted / root, False, flat, best)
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
    return Reach(peak.u[entry] + side * (limit if is_open else distance), is_open, flat, best)


def intervals(
    surface: Surface, space: Space, peaks: list[Peak], count: int, depth: float
) -> tuple[Array, list[int], Peak]:
    """Of the first entries: ends that hold all peaks, those on a flat ridge, and the best point met."""
    ends = np.stack(
        [np.min([peak.u for peak in peaks], axis=0), np.max([peak.u for peak in peaks], axis=0)]
    )
    flat, best, floor = set(), peaks[0], peaks[0].height - depth
    covariances: dict[int, Array] = {}
    for entry in range(count):
        for row, side in enumerate((-1, 1)):
            k = max(range(len(peaks)), key=lambda k: side * peaks[k].u[entry])
            for own in dict.fromkeys((0, k)):
                if own not in covariances:
                    covariances[own] = covariance_at(surface, peaks[own])
                at = peaks[own].u[entry]
                to_bound = side < 0 and space.folded[entry]
                limit = at if to_bound else max(FAR - side * at, 3.0)
                reach = _reach(surface, peaks[own], covariances[own], entry, side, limit, floor)
                end = side * math.inf if reach.open and not to_bound else reach.end
                ends[row, entry] = side * max(side * ends[row, entry], side * end)
                best = max(best, reach.best, key=lambda one: one.height)
                flat |= {entry} if reach.flat and own == 0 else set()
    ends = np.where(space.folded, np.maximum(ends, 0.0), ends)
    open_ended = np.isinf(ends)
    values = np.sort(space.values(ends), axis=0)
    open_ended = np.where(space.from_above, open_ended[::-1], open_ended)
    values = np.where(open_ended, [space.low, space.high], values)
    return values.T[:count], sorted(flat), best
