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
from .transient_moments import SMALLEST_DEVIATION, mean_and_covariance, moment_parameters

_STEP_GROWTH = 1.5  # of the pseudo-time step, in each iteration
_CONVERGED = 1e-6  # the last step, in scaled moments
_ROUNDING = 1e-18  # of a variance, over the squared mean


@functools.lru_cache(maxsize=32)
def _table(model: Model) -> Table:
    process = process_of(model)
    return Table(process.rates, process.jacobian)


def _gaussian_moment(powers: Array, covariance: Array) -> Array:
    """A central moment, by Isserlis's theorem."""
    if not powers.any():
        return np.ones(len(covariance))
    first = int(powers.argmax())
    eye = np.eye(len(powers), dtype=int)
    rest = powers - eye[first]
    terms = (
        rest[k] * covariance[:, first, k] * _gaussian_moment(rest - eye[k], covariance)
        for k in np.flatnonzero(rest)
    )
    return sum(terms, np.zeros(len(covariance)))


def _closure_fixed_point(
    model: Model, values: Values, system: MomentModel, centre: Array, lna: Array, points: Array
) -> tuple[Array, Array]:
    """The stable fixed point that the closed equations reach from the LNA's moments, or NaN.

    Pseudo-transient continuation: implicit Euler steps that grow into Newton's method.
    """
    free = process_of(model).free
    powers = np.array(system.powers)
    count = len(points)
    means = centre[points][:, free]
    covariance = lna[points][:, free][:, :, free]
    columns = [
        means[:, row.argmax()] if row.sum() == 1 else _gaussian_moment(row, covariance)
        for row in powers
    ]
    sizes = np.where(means == 0, 1.0, np.abs(means))
    deviations = np.sqrt(np.abs(linear.variances(covariance)))
    deviations = np.maximum(deviations, SMALLEST_DEVIATION * sizes)
    scale = np.where(
        powers.sum(axis=1) == 1,  # the means; all other unknowns are central moments
        (sizes[:, None] ** powers).prod(axis=2),
        (deviations[:, None] ** powers).prod(axis=2),
    )
    parameters = moment_parameters(system, values)
    start = np.stack(columns, axis=1) / scale

    def named(x: Array, rows: Array) -> dict[str, Any]:
        unknowns = zip(system.model.states, (x * scale[rows]).T, strict=True)
        return selected(parameters, points[rows]) | dict(unknowns)

    def scaled(x: Array, rows: Array) -> tuple[Array, Array]:
        rates, slopes = _table(system.model)(named(x, rows), len(rows))
        own = scale[rows]
        return rates / own, slopes * own[:, None] / own[:, :, None]

    def shifted(x: Array, rows: Array) -> tuple[Array, Array]:
        rates, slopes = scaled(x, rows)
        slopes = slopes - inverse_step[rows, None, None] * np.eye(len(powers))
        inverse_step[rows] /= _STEP_GROWTH
        return rates, slopes

    every = np.arange(count)
    with np.errstate(all="ignore"):
        _, slopes = scaled(start, every)
        inverse_step = np.abs(linear.eigenvalues(slopes)).min(axis=1)
        x, last_step, _ = newton(
            shifted, start, tolerance=1e-11, iterations=200, longest_step=0.5, relative=True
        )
        _, slopes = scaled(x, every)
        stable = linear.is_stable(linear.eigenvalues(slopes), discrete=False)
        x[~((last_step < _CONVERGED) & stable)] = np.nan
    mean, covariance = mean_and_covariance(system, named(x, every), (count,))
    return mean.T, np.moveaxis(covariance, -1, 0)


def _with_recorded(
    system: System, points: Array, mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """Append the recorded formulas. Those linear in the variables have exact moments; others get NaN."""
    model = system.model
    variables = system.process.variables
    constants = set(map(sp.Symbol, model.parameters))

    def is_linear(formula: sp.Expr) -> bool:
        if not formula.free_symbols <= {*variables, *constants}:
            return False
        return bool(jacobian([formula], variables).free_symbols <= constants)

    known = [x if is_linear(x) else sp.nan for x in model.recorded.values()]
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
    model = system.model
    values = system.values
    n = len(system.variables)
    points = np.flatnonzero(lna.stable)
    centre = lna.centre[:, :n]
    leading = lna.covariance[:, :n, :n]
    if closure == "next_order":
        shift, change = corrections(system, centre[points, : len(model.states)], points)
        mean = centre[points] + shift
        covariance = leading[points] + change
    else:
        closed = moment_model(model, closure, order, expansion)
        mean, covariance = _closure_fixed_point(model, values, closed, centre, leading, points)
    faults = {
        "finds no stable stationary state": ~np.isfinite(covariance).all(axis=(1, 2)),
        "gives a negative variance": (linear.variances(covariance) < -_ROUNDING * mean**2).any(
            axis=1
        ),
    }
    for fault, where in faults.items():
        if where.any():
            warn(
                f"the closure {closure_label(closure)} {fault}{values.grid.describe(points[where][0])}, "
                "so its statistics are NaN; try another closure, or simulate"
            )
            mean[where] = np.nan
            covariance[where] = np.nan
    if model.recorded:
        mean, covariance = _with_recorded(system, points, mean, covariance)
    return lna.filled(mean), lna.filled(covariance)
