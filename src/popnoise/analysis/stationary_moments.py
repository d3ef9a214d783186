"""Stationary means and covariances past the LNA: by its next order, or by a moment closure."""

import functools
from typing import Any

import numpy as np
import sympy as sp

from ..errors import warn
from ..model.formulas.calculus import jacobian
from ..model.formulas.tables import Table
from ..model.model import Model
from ..model.values import Values, selected
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.newton import newton
from ..symbolic.moments.closures import closure_label
from ..symbolic.moments.moment_models import MomentModel, moment_model
from ..symbolic.structure.process import process_of
from .fluctuations import Fluctuations
from .higher_order import corrections
from .system import System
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


def _with_recorded(
    system: System, points: Array, mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """Those that are linear in the variables have exact moments; the others get NaN."""
    model, variables = system.model, system.process.variables
    constants = set(map(sp.Symbol, model.parameters))
    known = [
        x
        if x.free_symbols <= {*variables, *constants}
        and jacobian([x], variables).free_symbols <= constants
        else sp.nan
        for x in model.recorded.values()
    ]
    named = selected(system.columns, points) | dict(zip(system.variables, mean.T, strict=True))
    values, slopes = Table(known, jacobian(known, variables))(named, len(points))
    slopes[np.isnan(values)] = np.nan
    output = np.concatenate(
        [np.broadcast_to(np.eye(len(variables)), covariance.shape), slopes], axis=1
    )
    return np.hstack([mean, values]), output @ covariance @ linear.transposed(output)


def stationary_moments(
    system: System, lna: Fluctuations, closure: Any, order: int, expansion: int
) -> tuple[Array, Array]:
    """Means and covariances at all points. Where the closure fails they are NaN, with a warning."""
    model, values, n = system.model, system.values, len(system.variables)
    points, centre, leading = (
        np.flatnonzero(lna.stable),
        lna.centre[:, :n],
        lna.covariance[:, :n, :n],
    )
    if closure == "next_order":
        shift, change = corrections(system, centre[points, : len(model.states)], points)
        mean, covariance = centre[points] + shift, leading[points] + change
    else:
        closed = moment_model(model, closure, order, expansion)
        mean, covariance = _closure_fixed_point(model, values, closed, centre, leading, points)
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
    if model.recorded:
        mean, covariance = _with_recorded(system, points, mean, covariance)
    return lna.filled(mean), lna.filled(covariance)
