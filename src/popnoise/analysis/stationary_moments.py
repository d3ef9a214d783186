"""Stationary means and covariances past the LNA: by its next order, or by a moment closure."""

import functools
from typing import Any

import numpy as np

from ..errors import warn
from ..model.model import Model
from ..model.tables import Table
from ..model.values import Values, selected
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.newton import newton
from ..symbolic.closures import closure_label
from ..symbolic.moment_models import MomentModel, moment_model
from ..symbolic.process import process_of
from .fluctuations import Fluctuations
from .higher_order import corrections
from .transient_moments import mean_and_covariance, moment_parameters


@functools.lru_cache(maxsize=32)
def _table(model: Model) -> Table:
    process = process_of(model)
    return Table(process.rates, process.jacobian)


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


def _closure_fixed_point(
    model: Model, values: Values, system: MomentModel, centre: Array, lna: Array, points: Array
) -> tuple[Array, Array]:
    """The stable fixed point that the closed equations reach from the LNA's moments, or NaN.

    Pseudo-transient continuation: implicit Euler steps that grow into Newton's method.
    """
    free, powers, count = process_of(model).free, np.array(system.powers), len(points)
    means, covariance = centre[points][:, free], lna[points][:, free][:, :, free]
    columns = [
        means[:, row.argmax()] if row.sum() == 1 else _gaussian(row, covariance) for row in powers
    ]
    sizes = np.where(means == 0, 1.0, np.abs(means))
    deviations = np.maximum(np.sqrt(np.abs(linear.variances(covariance))), 1e-6 * sizes)
    scale = np.where(
        powers.sum(axis=1) == 1, *((x[:, None] ** powers).prod(axis=2) for x in (sizes, deviations))
    )
    parameters, start = moment_parameters(system, values), np.stack(columns, axis=1) / scale

    def named(x: Array, rows: Array) -> dict[str, Any]:
        unknowns = zip(system.model.states, (x * scale[rows]).T, strict=True)
        return selected(parameters, points[rows]) | dict(unknowns)

    def scaled(x: Array, rows: Array) -> tuple[Array, Array]:
        (rates, slopes), own = _table(system.model)(named(x, rows), len(rows)), scale[rows]
        return rates / own, slopes * own[:, None] / own[:, :, None]

    def shifted(x: Array, rows: Array) -> tuple[Array, Array]:
        rates, slopes = scaled(x, rows)
        slopes = slopes - inverse_step[rows, None, None] * np.eye(len(powers))
        inverse_step[rows] /= 1.5
        return rates, slopes

    every = np.arange(count)
    with np.errstate(all="ignore"):
        inverse_step = np.abs(linear.eigenvalues(scaled(start, every)[1])).min(axis=1)
        x, last_step, _ = newton(
            shifted, start, tolerance=1e-11, iterations=200, longest_step=0.5, relative=True
        )
        stable = linear.is_stable(linear.eigenvalues(scaled(x, every)[1]), False)
        x[~((last_step < 1e-6) & stable)] = np.nan
    mean, covariance = mean_and_covariance(system, named(x, every), (count,))
    return mean.T, np.moveaxis(covariance, -1, 0)


def stationary_moments(
    model: Model, values: Values, lna: Fluctuations, closure: Any, order: int, expansion: int
) -> tuple[Array, Array]:
    """Means and covariances at all points. Where the closure fails they are NaN, with a warning."""
    points = np.flatnonzero(lna.stable)
    if closure == "next_order":
        shift, change = corrections(model, values, lna.centre, points)
        mean, covariance = lna.centre[points] + shift, lna.covariance[points] + change
    else:
        system = moment_model(model, closure, order, expansion)
        mean, covariance = _closure_fixed_point(
            model, values, system, lna.centre, lna.covariance, points
        )
    faults = {
        "finds no stable stationary state": ~np.isfinite(covariance).all(axis=(1, 2)),
        "gives a negative variance": (linear.variances(covariance) < -1e-18 * mean**2).any(axis=1),
    }
    for fault, where in faults.items():
        if where.any():
            warn(
                f"the closure {closure_label(closure)} {fault}{values.grid.describe(points[where][0])}, "
                "so its statistics are NaN; try another closure, or simulate"
            )
            mean[where], covariance[where] = np.nan, np.nan
    return lna.filled(mean), lna.filled(covariance)
