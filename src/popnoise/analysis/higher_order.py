"""Higher-order corrections to the linear noise approximation, and whether it can be trusted."""

import functools
from typing import Any

import numpy as np

from ..errors import TrustWarning, warn
from ..model.cancellation import avoid_cancellation
from ..model.evaluate import evaluate
from ..model.model import Model
from ..model.values import Values, selected
from ..numeric import linear
from ..numeric.expansion import each_index, stationary_moment
from ..numeric.grid import Array, require_memory
from ..symbolic.derivatives import expansion_of
from ..symbolic.process import process_of
from .equilibrium import Equilibrium

_LARGE_CORRECTION, _LEAST_DAMPING = 0.2, 0.02


_CHECKED_POINTS, _CHECKED_STATES = 128, 12


def _numbers(named: dict[str, Any], formulas: list[Any]) -> list[Any]:
    return evaluate(map(avoid_cancellation, formulas), named)


def corrections(model: Model, values: Values, centre: Array, points: Array) -> tuple[Array, Array]:
    """The shift of the means and the change of the covariances, at some stable points."""
    process, n = process_of(model), centre.shape[1]
    require_memory(100 * n**4, "the next order", "use a closure, or simulate")
    drivers = model.random_drivers
    columns = values.parameters | dict(
        zip(drivers, values.of(x.mean for x in drivers.values()), strict=True)
    )
    shift, change = np.empty((len(points), n)), np.empty((len(points), n, n))
    chunk = max(1, 10**6 // n**4)
    for first in range(0, len(points), chunk):
        part = points[first : first + chunk]
        named = selected(columns, part) | dict(zip(model.states, centre[part].T, strict=False))
        scales = np.where(np.arange(n) < len(model.states), centre[part], 1.0)[:, process.free]
        link = np.array(process.link, float) * scales[:, None]
        with np.errstate(all="ignore"):
            expansion = expansion_of(model, functools.partial(_numbers, named), scales)
            _, *terms = expansion.stationary(stationary_moment)
            shift[first : first + chunk], change[first : first + chunk] = (
                each_index(link, x) for x in terms
            )
    return shift, change


def check_trust(
    model: Model, values: Values, equilibrium: Equilibrium, centre: Array, lna: Array
) -> None:
    """Warn where the LNA is likely to be off. Of a large sweep, the noisiest points and a sample."""
    stable, n = np.flatnonzero(equilibrium.stable), len(model.states)
    cv2 = np.einsum("pii->pi", lna[stable])[:, :n] / centre[stable, :n] ** 2
    if not (cv2 > 0).any():
        return
    modes, discrete = equilibrium.eigenvalues[stable, :1], process_of(model).discrete
    damping = -linear.growth(modes, discrete) / (1 if discrete else np.abs(modes))
    remedy = "see `popnoise compare`, or pass check=False"
    if (marginal := stable[(damping < _LEAST_DAMPING).any(axis=1)]).size:
        place = values.grid.describe(marginal[0])
        warn(
            f"the equilibrium is near the boundary of stability{place}, where small-noise "
            f"theory fails first; {remedy}",
            TrustWarning,
        )
    sample = np.linspace(0, len(stable) - 1, _CHECKED_POINTS).astype(int)
    picked = np.union1d(sample, cv2.argmax(axis=0))
    points, cv2 = stable[picked], cv2[picked]
    relative: Any = cv2  # too many states for the next order, which is typically of this size
    if centre.shape[1] <= _CHECKED_STATES:
        shift, change = corrections(model, values, centre, points)
        with np.errstate(all="ignore"):
            shift, change = (
                shift[:, :n] / centre[points, :n],
                np.einsum("pii->pi", change)[:, :n] / centre[points, :n] ** 2,
            )
            relative = np.fmax(
                np.abs(shift),
                np.where(cv2 > 1e-12 * cv2.max(), np.abs(change / cv2 - 2 * shift), 0),
            )
    if (relative > _LARGE_CORRECTION).any():
        point, state = np.unravel_index(np.nanargmax(relative), relative.shape)
        warn(
            f"the noise is not small{values.grid.describe(points[point])}: the next order changes the "
            f"result for {model.states[state]} by about {relative[point, state]:.0%}; {remedy}",
            TrustWarning,
        )
