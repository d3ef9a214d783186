"""Stationary means and covariances past the LNA, and whether the LNA can be trusted."""

import functools
from typing import Any

import numpy as np

from ..errors import TrustWarning, warn
from ..model.evaluate import evaluate
from ..model.model import Model
from ..model.values import Values
from ..numeric import linear
from ..numeric.expansion import each_index, settle_numbers
from ..numeric.grid import Array, require_memory
from ..numeric.steady import Steady
from ..symbolic.derivatives import expansion_of
from ..symbolic.moment_models import MomentModel
from ..symbolic.rewrite import keep_digits
from ..symbolic.skeleton import skeleton_of
from ..symbolic.system import Table, selected

LARGE_SHARE, LEAST_DAMPING = 0.2, 0.02
_CHECKED_POINTS, _CHECKED_STATES = 128, 12


def _numbers(named: dict[str, Any], formulas: list[Any]) -> list[Any]:
    return evaluate(map(keep_digits, formulas), named)


def corrections(model: Model, values: Values, centre: Array, points: Array) -> tuple[Array, Array]:
    """The shift of the means and the change of the covariances, at some stable points."""
    skeleton, n = skeleton_of(model), centre.shape[1]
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
        scales = np.where(np.arange(n) < len(model.states), centre[part], 1.0)[:, skeleton.free]
        link = np.array(skeleton.link, float) * scales[:, None]
        with np.errstate(all="ignore"):
            expansion = expansion_of(model, functools.partial(_numbers, named), scales)
            _, *terms = expansion.stationary(settle_numbers)
            shift[first : first + chunk], change[first : first + chunk] = (
                each_index(link, x) for x in terms
            )
    return shift, change


@functools.lru_cache(maxsize=32)
def _table(model: Model) -> Table:
    skeleton = skeleton_of(model)
    return Table(skeleton.rates, skeleton.jacobian)


def _gaussian(powers: Array, covariance: Array) -> Array:
    """A central moment, by Isserlis's theorem."""
    if not powers.any():
        return np.ones(len(covariance))
    first, eye = int(powers.argmax()), np.eye(len(powers), dtype=int)
    rest = powers - eye[first]
    terms = (
        rest[k] * covariance[:, first, k] * _gaussian(rest - eye[k], covariance)
        for k in np.flatnonzero(rest)
    )
    return sum(terms, np.zeros(len(covariance)))


def closed(
    model: Model, values: Values, system: MomentModel, centre: Array, lna: Array, points: Array
) -> tuple[Array, Array]:
    """Where the closed equations settle from the LNA's moments; NaN if nowhere stable.

    Implicit Euler steps follow the equations at first, and grow into Newton's method.
    """
    free, powers, count = skeleton_of(model).free, np.array(system.powers), len(points)
    means, covariance = centre[points][:, free], lna[points][:, free][:, :, free]
    state = np.stack(
        [
            means[:, row.argmax()] if row.sum() == 1 else _gaussian(row, covariance)
            for row in powers
        ],
        axis=1,
    )
    sizes = np.where(means == 0, 1.0, np.abs(means))
    spreads = np.maximum(np.sqrt(np.abs(np.einsum("pii->pi", covariance))), 1e-6 * sizes)
    scale = np.where(
        powers.sum(axis=1) == 1, *((x[:, None] ** powers).prod(axis=2) for x in (sizes, spreads))
    )
    given, eye, pace = selected(system.parameters(values), points), np.eye(len(powers)), None
    with np.errstate(all="ignore"):
        for _ in range(200):
            rates, slopes = _table(system.model)(
                given | dict(zip(system.model.states, state.T, strict=True)), count
            )
            rates, slopes = rates / scale, slopes * scale[:, None] / scale[:, :, None]
            pace = np.abs(linear.eigenvalues(slopes)).min(axis=1) if pace is None else pace / 1.5
            step = linear.solve(pace[:, None, None] * eye - slopes, rates)
            moving = (np.abs(step) / np.maximum(1, np.abs(state) / scale)).max(axis=1)
            state = state + scale * step / np.maximum(1, 2 * moving)[:, None]
            if not (moving > 1e-11).any():
                break
        state[~((moving < 1e-6) & linear.is_stable(linear.eigenvalues(slopes), False))] = np.nan
    mean, covariance = system.statistics(
        given | dict(zip(system.model.states, state.T, strict=True)), (count,)
    )
    return mean.T, np.moveaxis(covariance, -1, 0)


def check_trust(model: Model, values: Values, steady: Steady, centre: Array, lna: Array) -> None:
    """Warn where the LNA is likely to be off. Of a large sweep, the noisiest points and a spread."""
    stable, n = np.flatnonzero(steady.stable), len(model.states)
    cv2 = np.einsum("pii->pi", lna[stable])[:, :n] / centre[stable, :n] ** 2
    if not (cv2 > 0).any():
        return
    modes, discrete = steady.eigenvalues[stable, :1], skeleton_of(model).discrete
    damping = -linear.growth(modes, discrete) / (1 if discrete else np.abs(modes))
    remedy = "see `popnoise compare`, or pass check=False"
    if (edgy := stable[(damping < LEAST_DAMPING).any(axis=1)]).size:
        place = values.grid.describe(edgy[0])
        warn(
            f"the equilibrium is near the boundary of stability{place}, where small-noise "
            f"theory fails first; {remedy}",
            TrustWarning,
        )
    spread = np.linspace(0, len(stable) - 1, _CHECKED_POINTS).astype(int)
    picked = np.union1d(spread, cv2.argmax(axis=0))
    points, cv2 = stable[picked], cv2[picked]
    shares: Any = cv2  # too many states for the next order, which is typically of this size
    if centre.shape[1] <= _CHECKED_STATES:
        shift, change = corrections(model, values, centre, points)
        with np.errstate(all="ignore"):
            shift, change = (
                shift[:, :n] / centre[points, :n],
                np.einsum("pii->pi", change)[:, :n] / centre[points, :n] ** 2,
            )
            shares = np.fmax(
                np.abs(shift),
                np.where(cv2 > 1e-12 * cv2.max(), np.abs(change / cv2 - 2 * shift), 0),
            )
    if (shares > LARGE_SHARE).any():
        point, state = np.unravel_index(np.nanargmax(shares), shares.shape)
        warn(
            f"the noise is not small{values.grid.describe(points[point])}: the next order changes the "
            f"result for {model.states[state]} by about {shares[point, state]:.0%}; {remedy}",
            TrustWarning,
        )
