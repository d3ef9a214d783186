"""Means and covariances in time, by integrating the moment equations."""

from typing import Any

import numpy as np

from ..codegen.compiler import source_of
from ..errors import PopnoiseError, warn
from ..model.evaluate import evaluate
from ..model.model import Model
from ..model.tables import Table
from ..model.values import Values
from ..numeric.grid import Array
from ..numeric.integration import RightHandSide, integrate
from ..runtime.interface import right_hand_side_in
from ..runtime.modules import import_source
from ..runtime.run import run
from ..simulation import planning
from ..simulation.time_scales import forcing_rate
from ..symbolic.moment_models import MomentModel
from ..symbolic.process import process_of


def moment_parameters(system: MomentModel, values: Values) -> dict[str, Array]:
    columns = [*values.parameters.values(), *values.initial.values()]
    return dict(zip(system.model.parameters, columns, strict=True))


def mean_and_covariance(
    system: MomentModel, named: dict[str, Any], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """As (state, ...) and (state, other, ...)."""
    formulas, count = [*system.mean, *system.covariance], len(system.mean)
    entries = np.array([np.broadcast_to(x, shape) for x in evaluate(formulas, named)])
    return entries[:count], entries[count:].reshape(count, count, *shape)


def _solved(
    equations: RightHandSide, system: MomentModel, start: Array, times: Array, longest: float
) -> Array:
    """A rough pass finds the size of each moment, which sets its tolerance in the fine one."""
    powers = np.array(system.powers)
    count, means = powers.shape[1], powers.sum(axis=1) == 1
    sizes = np.where(start[:count] == 0, np.abs(start[:count]).max() or 1.0, np.abs(start[:count]))
    grid = np.union1d(times, np.linspace(0, times[-1], 200))
    rough = integrate(equations, start, grid, longest, 1e-5, 1e-10 * (sizes**powers).prod(axis=1))
    typical = np.nanquantile(np.abs(rough), 0.75, axis=1)
    sizes = np.where(typical[:count] > 0, typical[:count], sizes)
    variances = [typical[(powers == 2 * row).all(axis=1).argmax()] for row in np.eye(count)]
    deviations = np.maximum(np.sqrt(variances), 1e-6 * sizes)
    absolute = 1e-11 * np.where(
        means, (sizes**powers).prod(axis=1), (deviations**powers).prod(axis=1)
    )
    return integrate(equations, start, times, longest, 1e-10, absolute)


def _paths(model: Model, values: Values, system: MomentModel, times: Array) -> Array:
    """The unknowns as (unknown, point, time)."""
    parameters, size = moment_parameters(system, values), values.grid.size
    starts = np.array([np.broadcast_to(x, size) for x in evaluate(system.starts, parameters)])
    if process_of(model).discrete:
        own = Values(values.grid, parameters, dict(zip(system.model.states, starts, strict=True)))
        work = planning.plan(system.model, own, "iterate", times, 1)
        return run(work, 1).values[: len(starts)].transpose(0, 2, 1)
    module, paths = import_source(source_of(system.model, "right_hand_side")), []
    for point in range(size):
        equations = right_hand_side_in(module, [column[point] for column in parameters.values()])
        if not np.isfinite(equations.drift(0.0, starts[:, point])).all():
            raise PopnoiseError(
                f"the moment equations have no value at the start{values.grid.describe(point)}; "
                'start every state above zero, or use closure="normal"'
            )
        forcing = forcing_rate(model, values, np.array([point]), times[-1])
        paths.append(
            _solved(
                equations, system, starts[:, point], times, 0.5 / forcing if forcing else np.inf
            )
        )
    return np.stack(paths, axis=1)


def _without_residue(model: Model, values: Values, covariance: Array) -> Array:
    """A state that a conservation law fixes has a variance that is a difference of others.

    Where that is below their error of integration, it is zero.
    """
    process = process_of(model)
    if not process.conserved:
        return covariance
    deviations = np.sqrt(np.abs(np.einsum("ii...->i...", covariance)))
    (link,) = Table(process.link)(values.parameters, values.grid.size)
    terms = np.einsum("pik,kpt->ipt", np.abs(link), deviations[process.free])
    negligible = deviations**2 < 1e-9 * terms**2
    return np.where(negligible[:, None] | negligible, 0.0, covariance)


def transient_moments(
    model: Model, values: Values, system: MomentModel, times: Array, closure: str
) -> tuple[Array, Array]:
    """As (point, state, time) and (point, state, other, time); NaN once the closure has failed."""
    unknowns = _paths(model, values, system, times)
    named = {name: x[:, None] for name, x in moment_parameters(system, values).items()}
    mean, covariance = mean_and_covariance(
        system, named | dict(zip(system.model.states, unknowns, strict=True)), unknowns.shape[1:]
    )
    covariance = _without_residue(model, values, covariance)
    variances = np.einsum("ii...->i...", covariance)
    rounding = 1e-8 * np.fmax.reduce(variances, axis=2, keepdims=True) + 1e-20 * mean**2
    faults = {
        "gives a negative variance": (variances < -rounding).any(axis=0),
        "diverges": ~np.isfinite(unknowns).all(axis=0),
    }
    failed = np.logical_or.accumulate(np.logical_or(*faults.values()), axis=1)
    if failed.any():
        point, k = np.argwhere(failed)[0]
        fault = next(name for name, x in faults.items() if x[point, k])
        warn(
            f"the closure {closure} {fault} by "
            f"t = {times[k]:g}{values.grid.describe(point)}, so the results are NaN from there; "
            "try another closure, or simulate"
        )
    mean, covariance = (np.moveaxis(np.where(failed, np.nan, x), -2, 0) for x in (mean, covariance))
    return mean, covariance
