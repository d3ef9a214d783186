"""Higher-order corrections to the linear noise approximation, and whether it can be trusted."""

import functools
from typing import Any

import numpy as np

from ..errors import TrustWarning, warn
from ..messages import keyword
from ..model.formulas.cancellation import avoid_cancellation
from ..model.formulas.evaluate import evaluate
from ..model.values import selected
from ..numeric import linear
from ..numeric.expansion import each_index, stationary_moment
from ..numeric.grid import Array
from ..numeric.limits import require_memory
from ..stages import stage
from ..symbolic.moments.derivatives import expansion_of
from .equilibrium import Equilibrium
from .system import System

_LARGE_CORRECTION = 0.2  # relative; a larger next order draws a warning
_LEAST_DAMPING = 0.02  # the slowest mode's damping ratio, or its decay in one step of a map
_CHECKED_POINTS = 128
_CHECKED_STATES = 12  # beyond it, CV² stands in for the next order
_NEGLIGIBLE = 1e-12  # a relative variance, beside the largest

# The expansion's largest tensors have n**4 entries at each point.
_BYTES_OF_AN_ENTRY = 100
_ENTRIES_AT_ONCE = 10**6

_REMEDY = "see `popnoise compare`, or pass " + keyword("check", False)


def _numbers(named: dict[str, Any], formulas: list[Any]) -> list[Any]:
    return evaluate(map(avoid_cancellation, formulas), named)


def corrections(system: System, states: Array, points: Array) -> tuple[Array, Array]:
    """The shift of the means and the change of the covariances, at some stable equilibria."""
    model = system.model
    n = len(system.variables)
    require_memory(_BYTES_OF_AN_ENTRY * n**4, "the next order", "use a closure, or simulate")
    drivers = model.random_drivers
    means = dict(zip(drivers, system.values.of(x.mean for x in drivers.values()), strict=True))
    shift = np.empty((len(points), n))
    change = np.empty((len(points), n, n))
    chunk = max(1, _ENTRIES_AT_ONCE // n**4)
    for first in range(0, len(points), chunk):
        part = slice(first, first + chunk)
        named = system.named(states[part], points[part]) | selected(means, points[part])
        scales = system.scales(states[part], points[part])[:, system.free]
        link = system.link(points[part])
        output = (np.eye(n) if link is None else link) * scales[:, None]
        with np.errstate(all="ignore"):
            expansion = expansion_of(model, functools.partial(_numbers, named), scales)
            _, of_mean, of_covariance = expansion.stationary(stationary_moment)
            shift[part] = each_index(output, of_mean)
            change[part] = each_index(output, of_covariance)
    return shift, change


def _check_damping(system: System, equilibrium: Equilibrium, stable: Array) -> None:
    slowest = equilibrium.eigenvalues[stable, :1]
    damping = -linear.growth(slowest, system.discrete)
    if not system.discrete:
        damping = damping / np.abs(slowest)
    marginal = stable[(damping < _LEAST_DAMPING).any(axis=1)]
    if marginal.size:
        warn(
            f"the equilibrium is near the boundary of stability{system.grid.describe(marginal[0])}, "
            "where small-noise theory fails first; " + _REMEDY,
            TrustWarning,
        )


def _next_order_errors(
    system: System, points: Array, means: Array, variances: Array, relative_to_mean: Array
) -> Array:
    """For each state, the larger relative change: of its mean, or of its CV² or variance."""
    n = means.shape[1]
    # A state without a natural zero is measured by its own standard deviation.
    sizes = np.where(relative_to_mean, means, np.sqrt(variances))
    shift, change = corrections(system, means, points)
    of_mean = shift[:, :n] / sizes
    of_variance = linear.variances(change)[:, :n] / variances
    of_noise = of_variance - 2 * of_mean * relative_to_mean
    noise = variances / sizes**2
    is_noisy = noise > _NEGLIGIBLE * np.nanmax(noise)
    return np.asarray(np.fmax(np.abs(of_mean), np.where(is_noisy, np.abs(of_noise), 0)))


@np.errstate(all="ignore")
@stage("checking the linear noise approximation")
def check_trust(system: System, equilibrium: Equilibrium, lna: Array) -> None:
    """Warn where the LNA is likely to be off. Of a large sweep, the noisiest points and a sample."""
    stable = np.flatnonzero(equilibrium.stable)
    n = len(system.signed)
    grid = system.grid
    means = equilibrium.states[stable]
    variances = linear.variances(lna[stable])[:, :n]
    if not (variances > 0).any():
        return
    _check_damping(system, equilibrium, stable)
    relative_to_mean = ~system.signed & (means > 0)
    cv2 = np.where(relative_to_mean, variances / means**2, 0.0)
    sample = np.linspace(0, len(stable) - 1, _CHECKED_POINTS).astype(int)
    picked = np.union1d(sample, np.where(relative_to_mean, cv2, variances).argmax(axis=0))
    points = stable[picked]
    if len(system.variables) <= _CHECKED_STATES and not system.model.dynamics.draws:
        errors = _next_order_errors(
            system, points, means[picked], variances[picked], relative_to_mean[picked]
        )
    else:
        errors = cv2[picked]  # the next order is typically of this size
    if (errors > _LARGE_CORRECTION).any():
        point, state = np.unravel_index(np.nanargmax(errors), errors.shape)
        warn(
            f"the noise is not small{grid.describe(points[point])}: the next order changes the "
            f"result for {system.model.states[state]} by about {errors[point, state]:.0%}; "
            + _REMEDY,
            TrustWarning,
        )
