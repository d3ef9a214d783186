"""Means and covariances in time, by integrating the moment equations."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..codegen.compiler import source_of
from ..errors import PopnoiseError, TrustWarning, warn
from ..messages import keyword
from ..model.formulas.evaluate import evaluate
from ..model.formulas.tables import Table
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..numeric.integration import RightHandSide, integrate
from ..numeric.limits import require_memory
from ..runtime.interface import Diagnostic, right_hand_side_in
from ..runtime.modules import import_source
from ..runtime.run import run
from ..simulation import planning, window_scales
from ..simulation.affordable import require_affordable, require_few_switches
from ..simulation.step_size import default_step
from ..stages import stage
from ..symbolic.moments.moment_models import MomentModel
from ..symbolic.structure.process import process_of
from ..symbolic.structure.switches import Switches
from ..symbolic.structure.windows import windows_in
from .draws import require_laws
from .edges import NEAR, TOO_NEAR, Spread, has_edges

_SIMULATE_INSTEAD = "simulate with " + keyword("summary", True)
_MOST_STEPS = 2e7  # after which a closure counts as diverging
_FEWEST_WATCHED, _MOST_WATCHED, _WATCHED_IN_ALL = 64, 1024, 2**20  # times, for a point and a sweep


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


def _solved(equations: RightHandSide, system: MomentModel, start: Array, times: Array) -> Array:
    """A rough pass finds the size of each moment, which sets its tolerance in the fine one."""
    powers = np.array(system.powers)
    count, means = powers.shape[1], powers.sum(axis=1) == 1
    sizes = np.where(start[:count] == 0, np.abs(start[:count]).max() or 1.0, np.abs(start[:count]))
    grid = np.union1d(times, np.linspace(0, times[-1], 200))
    rough = integrate(equations, start, grid, 1e-5, 1e-10 * (sizes**powers).prod(axis=1))
    typical = np.nanquantile(np.abs(rough), 0.75, axis=1)
    sizes = np.where(typical[:count] > 0, typical[:count], sizes)
    variances = [typical[(powers == 2 * row).all(axis=1).argmax()] for row in np.eye(count)]
    deviations = np.maximum(np.sqrt(variances), 1e-6 * sizes)
    absolute = 1e-11 * np.where(
        means, (sizes**powers).prod(axis=1), (deviations**powers).prod(axis=1)
    )
    return integrate(equations, start, times, 1e-10, absolute)


def _is_smooth(model: Model) -> bool:
    """Without a window or a pulse, which only the simulators know how to find."""
    switches = Switches(model)
    windows = windows_in(map(switches.held, model.dynamics.formulas()), process_of(model).states)
    return not (windows.guards or windows.pulses)


def _require_a_start(values: Values, lacks_value: ArrayLike) -> None:
    if (points := np.flatnonzero(lacks_value)).size:
        raise PopnoiseError(
            f"the moment equations have no value at the start{values.grid.describe(points[0])}; "
            "start every state above zero, or use " + keyword("closure", "normal")
        )


def _paths(model: Model, values: Values, system: MomentModel, times: Array) -> Array:
    """The unknowns as (unknown, point, time)."""
    parameters, size = moment_parameters(system, values), values.grid.size
    starts = np.array([np.broadcast_to(x, size) for x in evaluate(system.starts, parameters)])
    own = Values(values.grid, parameters, dict(zip(system.model.states, starts, strict=True)))
    discrete = process_of(model).discrete
    if discrete or not _is_smooth(model):
        work = planning.plan(system.model, own, "iterate" if discrete else "adaptive", times, 1)
        work = dataclasses.replace(
            work, dt=default_step(system.model, own, work), budget=_MOST_STEPS
        )
        require_affordable(system.model, own, work, size)
        result = run(work, 1)
        if not discrete:
            _require_a_start(values, result.diagnostics[:, Diagnostic.FAILED_AT] == 0)
        return result.values[: len(starts)].transpose(0, 2, 1)
    # LSODA needs only the right-hand side, which compiles much faster than a simulator.
    require_few_switches(model, values, times[-1])
    module = import_source(source_of(system.model, "right_hand_side"))
    problems = [
        (right_hand_side_in(module, [x[point] for x in parameters.values()]), starts[:, point])
        for point in range(size)
    ]
    _require_a_start(values, [not np.isfinite(f.drift(0.0, x)).all() for f, x in problems])
    return np.stack([_solved(f, system, x, times) for f, x in problems], axis=1)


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


def _failures(
    values: Values, times: Array, unknowns: Array, mean: Array, covariance: Array, closure: str
) -> Array:
    """As (point, time): from where the closure has failed."""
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
    return np.asarray(failed)


def _watched_times(model: Model, values: Values, end: float) -> Array:
    """Those at which the moments are held against the bounds, the switches and the laws of draws."""
    if not (has_edges(model) or model.dynamics.draws):
        return np.zeros(0)
    count = max(_FEWEST_WATCHED, min(_MOST_WATCHED, _WATCHED_IN_ALL // values.grid.size))
    if process_of(model).discrete:
        return np.unique(np.round(np.linspace(0, end, int(min(end, 16 * count)) + 1)))
    parameters = {name: x[0] for name, x in values.parameters.items()}
    in_windows = window_scales.in_time(model, parameters, end)[1] if end else np.zeros(0)
    early = end * np.geomspace(1e-4, 1, count // 8)
    return np.concatenate([np.linspace(0, end, count + 1), early, in_windows])


def _past_edges(
    model: Model, values: Values, times: Array, mean: Array, covariance: Array
) -> Array:
    """As (point, time): from where paths have met a bound or a switch. If all have, it is refused."""
    named = {name: x[:, None] for name, x in values.parameters.items()} | {"t": times}
    past, findings, doubts = np.zeros(mean.shape[1:], bool), [], []
    for name, distances, is_kink in Spread(model, named, mean, covariance).clearances():
        met = (distances < TOO_NEAR) & (not is_kink)
        near = met if met.any() else distances < (TOO_NEAR if is_kink else NEAR)
        for k, point in np.argwhere(near.T)[:1]:
            place = f"{name} by t = {times[k]:.3g}{values.grid.describe(point)}"
            if met.any():
                findings.append((k, f"paths meet {place}, which the moment equations leave out"))
            else:
                doubts.append(f"some paths meet {place}, which the moment equations leave out")
        past |= np.logical_or.accumulate(met, axis=1)
    if past[:, -1].all():
        raise PopnoiseError(f"{min(findings)[1]}; ask for earlier times, or " + _SIMULATE_INSTEAD)
    if findings:
        warn(f"{min(findings)[1]}, so the results are NaN from there; " + _SIMULATE_INSTEAD)
    for doubt in doubts[:1]:
        warn(f"{doubt}; check with simulate", TrustWarning)
    return past


def _require_laws_on_the_way(model: Model, values: Values, times: Array, mean: Array) -> None:
    """At the times from which a step was taken. `mean` is (variable, point, time)."""
    times, mean = times[:-1], mean[..., :-1]
    named = {name: x.repeat(len(times)) for name, x in values.parameters.items()}
    named |= {name: x.ravel() for name, x in zip(model.states, mean, strict=False)}
    named["t"] = np.tile(times, values.grid.size)

    def place(row: int) -> str:
        point, k = divmod(row, len(times))
        return f"at t = {times[k]:g}{values.grid.describe(point)}"

    require_laws(model, named, place)


def _openings(model: Model, times: Array) -> dict[str, Array]:
    """When each reading of a sum began; negative before the start."""
    previous = np.append(-1.0, times[:-1])
    windows = model.reset_windows
    return {x: times - windows[x] if windows else previous for x in model.reset}


@stage("integrating the moments")
def transient_moments(
    model: Model, values: Values, system: MomentModel, times: Array, closure: str
) -> tuple[Array, Array]:
    """As (point, state, time) and (point, state, other, time); NaN once the closure has failed."""
    openings = _openings(model, times)
    others = [_watched_times(model, values, times[-1]), *(x[x >= 0] for x in openings.values())]
    stops = np.unique(np.concatenate([times, *others]))
    stops = stops[stops <= times[-1]]
    size = values.grid.size * len(stops) * (len(system.powers) + len(system.covariance))
    require_memory(32 * size, "the result", "record fewer times, or sweep fewer values")
    unknowns = _paths(model, values, system, stops)
    named = {name: x[:, None] for name, x in moment_parameters(system, values).items()}
    mean, covariance = mean_and_covariance(
        system, named | dict(zip(system.model.states, unknowns, strict=True)), unknowns.shape[1:]
    )
    covariance = _without_residue(model, values, covariance)
    _require_laws_on_the_way(model, values, stops, mean)
    asked = np.searchsorted(stops, times)
    lost = _past_edges(model, values, stops, mean, covariance)[:, asked]
    running, mean, covariance = mean, mean[..., asked], covariance[..., asked]
    lost |= _failures(values, times, unknowns[..., asked], mean, covariance, closure)
    for name, opened in openings.items():
        k, has_reset = model.states.index(name), opened >= 0
        mean[k][:, has_reset] -= running[k][:, np.searchsorted(stops, opened[has_reset])]
        unknown = opened > 0  # a sum from a fixed start has the variance of the running one
        covariance[k][..., unknown] = covariance[:, k][..., unknown] = np.nan
        if unknown.any():
            warn(
                f"{name} is a sum that is reset, so the moment equations give only its mean, and its "
                "covariances are NaN; " + _SIMULATE_INSTEAD + " for those",
                TrustWarning,
            )
    mean, covariance = (np.moveaxis(np.where(lost, np.nan, x), -2, 0) for x in (mean, covariance))
    return mean, covariance
