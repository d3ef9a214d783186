"""The eigenvalues at equilibria. Where doubles cannot settle them, more digits do."""

from dataclasses import dataclass

import numpy as np

from ..errors import warn
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.intervals import Interval
from ..stages import stage
from . import precise
from .faces import face_of
from .roots import Roots
from .system import System

_ACCURATE, _ACCEPTABLE = 1e-8, 1e-5  # the error of a growth rate, over that rate
_MANY, _MOST_NEUTRAL, _MOST_VARIABLES = 2000, 500, 80
_IN_CACHE = 8000  # equilibria that are worked on at once


@dataclass(frozen=True)
class Stability:
    """The slowest mode comes first. The noise at a `stiff` equilibrium needs its `precise` states."""

    eigenvalues: Array
    stable: Array
    stiff: Array


def _in_doubles(system: System, roots: Roots) -> tuple[Array, Array]:
    """The eigenvalues, and the size of what rounding and the root's error do to the matrix."""
    if (count := len(roots.points)) > _IN_CACHE:
        blocks = np.array_split(np.arange(count), -(-count // _IN_CACHE))
        values, errors = zip(*(_in_doubles(system, roots[rows]) for rows in blocks), strict=True)
        return np.concatenate(values), np.concatenate(errors)
    box = Interval(roots.states - roots.radii, roots.states + roots.radii)
    named, n = system.named(box, roots.points), system.modes
    ((low, high),) = system.tables.jacobian.enclosures(named, len(roots.points))
    link, scales = system.link(roots.points), system.scales(roots.states, roots.points)
    middle, error = (low + high) / 2, (high - low) / 2 + 2.0**-50 * np.abs(high)
    if link is not None:
        middle, error = middle[:, system.free] @ link, error[:, system.free] @ np.abs(link)
    scales = scales[:, system.free[:n]]
    relative = np.einsum("kij,kj->ki", error[:, :n, :n], scales) / scales
    return linear.eigenvalues(middle[:, :n, :n]), relative.max(axis=1, initial=0.0)


@precise.with_many_digits
def _with_more_digits(system: System, roots: Roots, k: int) -> tuple[Array, bool] | None:
    point, n = roots.points[k], system.modes
    if roots.precise[k] is None:
        face = face_of(system, roots.states[k])
        roots.precise[k] = face.polished(roots.states[k, face.free], point)
    if roots.precise[k] is None:
        return None
    named = system.precise_values(point) | dict(
        zip(system.model.states, roots.precise[k], strict=True)
    )
    a = system.precise_jacobian(named)[:n, :n]
    values, stable = precise.spectrum_and_stability(a, system.discrete)
    # At a multiple root the Jacobian cancels, and leaves only the root's own error.
    box = Interval(*(roots.states[[k]] + side * roots.radii[[k]] for side in (-1, 1)))
    ((low, high),) = system.tables.jacobian.enclosures(system.named(box, roots.points[[k]]), 1)
    residue = np.abs(values - system.discrete) < 1e-18 * np.diagonal(high - low, 0, 1, 2).max()
    return np.where(residue, float(system.discrete), values), stable and not residue.any()


@stage("judging their stability")
def stability_of(system: System, roots: Roots) -> Stability:
    """An equilibrium counts as stable only where that is beyond the error."""
    count, discrete = len(roots.points), system.discrete
    if not (count and system.modes):
        return Stability(np.zeros((count, system.modes), complex), *np.zeros((2, count), bool))
    with np.errstate(all="ignore"):
        values, error = _in_doubles(system, roots)
        growths = linear.growth(values, discrete)
        rates = system.values.of(ou.rate for ou in system.model.ou_drivers.values())
        slowest = np.abs(growths).min(axis=1)
        stable, doubt = growths.max(axis=1) < -error, error / slowest
        if len(rates):  # they matter to the covariance
            own = rates[:, roots.points]
            doubt = np.fmax(
                doubt, (error + 2.0**-50 * own.max(axis=0)) / np.fmin(slowest, own.min(axis=0))
            )
        stiff = ~(doubt < _ACCURATE)
        if stiff.sum() > _MANY:
            stiff &= ~(doubt < _ACCEPTABLE) & ~(growths.max(axis=1) > error)
        neutral = stiff & (doubt > 1) & (np.abs(values - discrete).min(axis=1) > 1e6 * error)
    skipped = neutral & (np.cumsum(neutral) > _MOST_NEUTRAL)
    if len(system.variables) > _MOST_VARIABLES:
        skipped, stiff = stiff & ~(doubt < _ACCEPTABLE), np.zeros(count, bool)
    for k in np.flatnonzero(stiff & ~skipped).tolist():
        if result := _with_more_digits(system, roots, k):
            values[k], stable[k] = result
        else:
            skipped[k] = not doubt[k] < _ACCEPTABLE
            stiff[k] = False
    if skipped.any():
        place = system.grid.describe(roots.points[skipped][0])
        warn(
            f"{skipped.sum()} equilibria{', first' * bool(place)}{place}, have a growth rate too near "
            "zero to tell from rounding, so they count as unstable; "
            "analyze fewer points or states at once"
        )
    order = np.lexsort((-values.imag, -linear.growth(values, discrete)))
    return Stability(np.take_along_axis(values, order, axis=1), stable & ~skipped, stiff & ~skipped)
