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

_LARGE_CORRECTION, _LEAST_DAMPING = 0.2, 0.02


_CHECKED_POINTS, _CHECKED_STATES = 128, 12


def _numbers(named: dict[str, Any], formulas: list[Any]) -> list[Any]:
    return evaluate(map(avoid_cancellation, formulas), named)


def corrections(system: System, states: Array, points: Array) -> tuple[Array, Array]:
    """The shift of the means and the change of the covariances, at some stable equilibria."""
    model, n = system.model, len(system.variables)
    require_memory(100 * n**4, "the next order", "use a closure, or simulate")
    drivers = model.random_drivers
    means = dict(zip(drivers, system.values.of(x.mean for x in drivers.values()), strict=True))
    shift, change = np.empty((len(points), n)), np.empty((len(points), n, n))
    chunk = max(1, 10**6 // n**4)
    for first in range(0, len(points), chunk):
        part = slice(first, first + chunk)
        named = system.named(states[part], points[part]) | selected(means, points[part])
        scales = system.scales(states[part], points[part])[:, system.free]
        link = system.link(points[part])
        output = (np.eye(n) if link is None else link) * scales[:, None]
        with np.errstate(all="ignore"):
            expansion = expansion_of(model, functools.partial(_numbers, named), scales)
            _, *terms = expansion.stationary(stationary_moment)
            shift[part], change[part] = (each_index(output, x) for x in terms)
    return shift, change


@np.errstate(all="ignore")
@stage("checking the linear noise approximation")
def check_trust(system: System, equilibrium: Equilibrium, lna: Array) -> None:
    """Warn where the LNA is likely to be off. Of a large sweep, the noisiest points and a sample."""
    stable, n, grid = np.flatnonzero(equilibrium.stable), len(system.signed), system.grid
    means, variances = equilibrium.states[stable], linear.variances(lna[stable])[:, :n]
    if not (variances > 0).any():
        return
    modes = equilibrium.eigenvalues[stable, :1]
    damping = -linear.growth(modes, system.discrete) / (1 if system.discrete else np.abs(modes))
    remedy = "see `popnoise compare`, or pass " + keyword("check", False)
    if (marginal := stable[(damping < _LEAST_DAMPING).any(axis=1)]).size:
        warn(
            f"the equilibrium is near the boundary of stability{grid.describe(marginal[0])}, where "
            f"small-noise theory fails first; " + remedy,
            TrustWarning,
        )
    # A state without a natural zero is measured by its own standard deviation.
    relative_to_mean = ~system.signed & (means > 0)
    sizes = np.where(relative_to_mean, means, np.sqrt(variances))
    cv2 = np.where(relative_to_mean, variances / means**2, 0.0)
    sample = np.linspace(0, len(stable) - 1, _CHECKED_POINTS).astype(int)
    picked = np.union1d(sample, np.where(relative_to_mean, cv2, variances).argmax(axis=0))
    points, errors = stable[picked], cv2[picked]  # the next order is typically of this size
    if len(system.variables) <= _CHECKED_STATES and not system.model.dynamics.draws:
        shift, change = corrections(system, means[picked], points)
        shift, scaled = shift[:, :n] / sizes[picked], variances[picked] / sizes[picked] ** 2
        change = (
            linear.variances(change)[:, :n] / variances[picked]
            - 2 * shift * relative_to_mean[picked]
        )
        errors = np.fmax(
            np.abs(shift), np.where(scaled > 1e-12 * np.nanmax(scaled), np.abs(change), 0)
        )
    if (errors > _LARGE_CORRECTION).any():
        point, state = np.unravel_index(np.nanargmax(errors), errors.shape)
        warn(
            f"the noise is not small{grid.describe(points[point])}: the next order changes the "
            f"result for {system.model.states[state]} by about {errors[point, state]:.0%}; "
            + remedy,
            TrustWarning,
        )
