"""The eigenvalues at equilibria. Where doubles cannot settle them, more digits do."""

import math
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

# The error of a growth rate, over that rate.
_ACCURATE = 1e-8
_ACCEPTABLE = 1e-5

# Limits on the slow work with many digits.
_MANY = 2000  # inaccurate equilibria, beyond which acceptable and plainly unstable ones are left
# Equilibria whose growth rate is lost in the error, though they are not singular.
_MOST_NEUTRAL = 500
_MOST_VARIABLES = 80

_ROUNDING = 2.0**-50  # relative: four units in the last place
_REGULAR = 1e6  # how many errors from singular all eigenvalues lie, if the equilibrium is not
# An eigenvalue that counts as singular, over the width of the Jacobian's enclosure.
_RESIDUE = 1e-18
_IN_CACHE = 8000  # equilibria that are worked on at once


@dataclass(frozen=True)
class Stability:
    """The slowest mode comes first. The noise at a `stiff` equilibrium needs its `precise` states."""

    eigenvalues: Array
    stable: Array
    stiff: Array


def _in_doubles(system: System, roots: Roots) -> tuple[Array, Array]:
    """The eigenvalues, and the size of what rounding and the root's error do to the matrix."""
    count = len(roots.points)
    if count > _IN_CACHE:
        blocks = np.array_split(np.arange(count), math.ceil(count / _IN_CACHE))
        values, errors = zip(*(_in_doubles(system, roots[rows]) for rows in blocks), strict=True)
        return np.concatenate(values), np.concatenate(errors)
    box = Interval(roots.states - roots.radii, roots.states + roots.radii)
    named = system.named(box, roots.points)
    n = system.modes
    ((low, high),) = system.tables.jacobian.enclosures(named, len(roots.points))
    link = system.link(roots.points)
    scales = system.scales(roots.states, roots.points)
    middle = (low + high) / 2
    error = (high - low) / 2 + _ROUNDING * np.abs(high)
    if link is not None:
        middle = middle[:, system.free] @ link
        error = error[:, system.free] @ np.abs(link)
    scales = scales[:, system.free[:n]]
    relative = linear.times(error[:, :n, :n], scales) / scales
    return linear.eigenvalues(middle[:, :n, :n]), relative.max(axis=1, initial=0.0)


@precise.with_many_digits
def _with_more_digits(system: System, roots: Roots, k: int) -> tuple[Array, bool] | None:
    """The eigenvalues of row k and whether it is stable; None if the root cannot be refined.

    The refined root is kept in `roots.precise`.
    """
    point = roots.points[k]
    n = system.modes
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
    box = Interval(roots.states[[k]] - roots.radii[[k]], roots.states[[k]] + roots.radii[[k]])
    ((low, high),) = system.tables.jacobian.enclosures(system.named(box, roots.points[[k]]), 1)
    singular = system.singular_eigenvalue
    residue = np.abs(values - singular) < _RESIDUE * np.diagonal(high - low, 0, 1, 2).max()
    return np.where(residue, singular, values), stable and not residue.any()


def _relative_errors(system: System, points: Array, growths: Array, error: Array) -> Array:
    """The error over the slowest rate. The drivers' rates count, since the covariance needs them."""
    rates = system.values.of(ou.rate for ou in system.model.ou_drivers.values())
    slowest = np.abs(growths).min(axis=1)
    relative = error / slowest
    if len(rates):
        rates = rates[:, points]
        with_drivers = (error + _ROUNDING * rates.max(axis=0)) / np.fmin(slowest, rates.min(axis=0))
        relative = np.fmax(relative, with_drivers)
    return np.asarray(relative)


def _warn_of_undecided(system: System, points: Array) -> None:
    place = system.grid.describe(points[0])
    first = f", first{place}" if place else ""
    warn(
        f"{len(points)} equilibria{first}, have a growth rate too near zero to tell from rounding, "
        "so they count as unstable; analyze fewer points or states at once"
    )


@stage("judging their stability")
def stability_of(system: System, roots: Roots) -> Stability:
    """An equilibrium counts as stable only where that is beyond the error."""
    count = len(roots.points)
    discrete = system.discrete
    if not (count and system.modes):
        eigenvalues = np.zeros((count, system.modes), complex)
        return Stability(eigenvalues, stable=np.zeros(count, bool), stiff=np.zeros(count, bool))
    with np.errstate(all="ignore"):
        values, error = _in_doubles(system, roots)
        growths = linear.growth(values, discrete)
        stable = growths.max(axis=1) < -error
        relative_error = _relative_errors(system, roots.points, growths, error)
        acceptable = relative_error < _ACCEPTABLE
        stiff = ~(relative_error < _ACCURATE)
        if stiff.sum() > _MANY:
            plainly_unstable = growths.max(axis=1) > error
            stiff &= ~acceptable & ~plainly_unstable
        regular = np.abs(values - system.singular_eigenvalue).min(axis=1) > _REGULAR * error
        neutral = stiff & (relative_error > 1) & regular
    undecided = neutral & (np.cumsum(neutral) > _MOST_NEUTRAL)
    if len(system.variables) > _MOST_VARIABLES:
        undecided = stiff & ~acceptable
        stiff = np.zeros(count, bool)
    for k in np.flatnonzero(stiff & ~undecided).tolist():
        if result := _with_more_digits(system, roots, k):
            values[k], stable[k] = result
        else:
            undecided[k] = not acceptable[k]
            stiff[k] = False
    if undecided.any():
        _warn_of_undecided(system, roots.points[undecided])
    values = np.take_along_axis(values, linear.fastest_first(values, discrete), axis=1)
    return Stability(values, stable & ~undecided, stiff & ~undecided)
