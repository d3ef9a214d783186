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
from .edges import has_edges
from .spread import NEAR, TOO_NEAR, Spread

_SIMULATE_INSTEAD = "simulate with " + keyword("summary", True)
_MOST_STEPS = 2e7  # after which a closure counts as diverging
_BYTES_OF_A_MOMENT = 32  # at one time and point, with the copies that are made of it
SMALLEST_DEVIATION = 1e-6  # over the mean, where a standard deviation serves as a scale

# How many times are checked against the edges.
_FEWEST_WATCHED = 64
_MOST_WATCHED = 1024
_WATCHED_IN_ALL = 2**20  # over a whole sweep
_MORE_IN_A_MAP = 16  # times as many
_EARLIEST_WATCHED = 1e-4  # as a share of the run; some times are spaced geometrically from there

# Tolerances of the two passes of integration. The absolute ones are over the size of each moment.
_ROUGH_RELATIVE = 1e-5
_ROUGH_ABSOLUTE = 1e-10
_FINE_RELATIVE = 1e-10
_FINE_ABSOLUTE = 1e-11
_ROUGH_TIMES = 200  # at which the sizes are sampled

# A variance is only the error of integration if it is so small.
_RESIDUE = 1e-9  # beside the terms that it is a difference of
_ERROR_BY_PEAK = 1e-8  # beside its own largest value
_ERROR_BY_MEAN = 1e-20  # beside the squared mean


def moment_parameters(system: MomentModel, values: Values) -> dict[str, Array]:
    columns = [*values.parameters.values(), *values.initial.values()]
    return dict(zip(system.model.parameters, columns, strict=True))


def mean_and_covariance(
    system: MomentModel, named: dict[str, Any], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """As (state, ...) and (state, other, ...)."""
    formulas = [*system.mean, *system.covariance]
    count = len(system.mean)
    entries = np.array([np.broadcast_to(x, shape) for x in evaluate(formulas, named)])
    return entries[:count], entries[count:].reshape(count, count, *shape)


def _by_lsoda(equations: RightHandSide, system: MomentModel, start: Array, times: Array) -> Array:
    """A rough pass finds the size of each moment, which sets its tolerance in the fine one."""
    powers = np.array(system.powers)
    count = powers.shape[1]  # the means come first among the unknowns
    is_mean = powers.sum(axis=1) == 1
    sizes = np.abs(start[:count])
    sizes = np.where(sizes == 0, sizes.max() or 1.0, sizes)
    grid = np.union1d(times, np.linspace(0, times[-1], _ROUGH_TIMES))
    absolute = _ROUGH_ABSOLUTE * (sizes**powers).prod(axis=1)
    rough = integrate(equations, start, grid, _ROUGH_RELATIVE, absolute)

    typical = np.nanquantile(np.abs(rough), 0.75, axis=1)
    sizes = np.where(typical[:count] > 0, typical[:count], sizes)
    variances = [typical[(powers == 2 * row).all(axis=1).argmax()] for row in np.eye(count)]
    deviations = np.maximum(np.sqrt(variances), SMALLEST_DEVIATION * sizes)
    scales = np.where(is_mean, (sizes**powers).prod(axis=1), (deviations**powers).prod(axis=1))
    return integrate(equations, start, times, _FINE_RELATIVE, _FINE_ABSOLUTE * scales)


def _is_smooth(model: Model) -> bool:
    """Without a window or a pulse, which only the simulators know how to find."""
    switches = Switches(model)
    windows = windows_in(map(switches.held, model.dynamics.formulas()), process_of(model).states)
    return not (windows.guards or windows.pulses)


def _require_a_start(values: Values, lacks_value: ArrayLike) -> None:
    points = np.flatnonzero(lacks_value)
    if points.size:
        raise PopnoiseError(
            f"the moment equations have no value at the start{values.grid.describe(points[0])}; "
            "start every state above zero, or use " + keyword("closure", "normal")
        )


def _by_simulator(moments: Model, values: Values, times: Array, discrete: bool) -> Array:
    work = planning.plan(moments, values, "iterate" if discrete else "adaptive", times, 1)
    work = dataclasses.replace(work, dt=default_step(moments, values, work), budget=_MOST_STEPS)
    require_affordable(moments, values, work, values.grid.size)
    result = run(work, 1)
    if not discrete:
        _require_a_start(values, result.diagnostics[:, Diagnostic.FAILED_AT] == 0)
    return result.values[: len(moments.states)].transpose(0, 2, 1)


def _paths(model: Model, values: Values, system: MomentModel, times: Array) -> Array:
    """The unknowns as (unknown, point, time)."""
    parameters = moment_parameters(system, values)
    size = values.grid.size
    starts = np.array([np.broadcast_to(x, size) for x in evaluate(system.starts, parameters)])
    discrete = process_of(model).discrete
    if discrete or not _is_smooth(model):
        initial = dict(zip(system.model.states, starts, strict=True))
        return _by_simulator(
            system.model, Values(values.grid, parameters, initial), times, discrete
        )
    # LSODA needs only the right-hand side, which compiles much faster than a simulator.
    require_few_switches(model, values, times[-1])
    module = import_source(source_of(system.model, "right_hand_side"))
    problems = [
        (right_hand_side_in(module, [x[point] for x in parameters.values()]), starts[:, point])
        for point in range(size)
    ]
    _require_a_start(values, [not np.isfinite(f.drift(0.0, x)).all() for f, x in problems])
    return np.stack([_by_lsoda(f, system, x, times) for f, x in problems], axis=1)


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
    negligible = deviations**2 < _RESIDUE * terms**2
    return np.where(negligible[:, None] | negligible, 0.0, covariance)


def _failures(
    values: Values, times: Array, unknowns: Array, mean: Array, covariance: Array, closure: str
) -> Array:
    """As (point, time): from where the closure has failed."""
    variances = np.einsum("ii...->i...", covariance)
    peak = np.fmax.reduce(variances, axis=2, keepdims=True)
    negative = (variances < -(_ERROR_BY_PEAK * peak + _ERROR_BY_MEAN * mean**2)).any(axis=0)
    diverged = ~np.isfinite(unknowns).all(axis=0)
    failed = np.logical_or.accumulate(negative | diverged, axis=1)
    if failed.any():
        point, k = np.argwhere(failed)[0]
        fault = "gives a negative variance" if negative[point, k] else "diverges"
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
        intervals = int(min(end, _MORE_IN_A_MAP * count))
        return np.unique(np.round(np.linspace(0, end, intervals + 1)))
    parameters = {name: x[0] for name, x in values.parameters.items()}
    in_windows = np.zeros(0)
    if end:
        _, in_windows = window_scales.in_time(model, parameters, end)
    early = end * np.geomspace(_EARLIEST_WATCHED, 1, count // 8)
    return np.concatenate([np.linspace(0, end, count + 1), early, in_windows])


def _past_edges(
    model: Model, values: Values, times: Array, mean: Array, covariance: Array
) -> Array:
    """As (point, time): from where paths have met a bound or a switch. If all have, it is refused."""
    named = {name: x[:, None] for name, x in values.parameters.items()} | {"t": times}
    past = np.zeros(mean.shape[1:], bool)
    findings = []
    doubts = []

    def first_meeting(name: str, where: Array) -> tuple[int, str]:
        k, point = np.argwhere(where.T)[0]
        place = f"{name} by t = {times[k]:.3g}{values.grid.describe(point)}"
        return k, f"paths meet {place}, which the moment equations leave out"

    for name, distances, is_kink in Spread(model, named, mean, covariance).clearances():
        too_near = distances < TOO_NEAR
        near = too_near if is_kink else distances < NEAR
        if too_near.any() and not is_kink:
            findings.append(first_meeting(name, too_near))
            past |= np.logical_or.accumulate(too_near, axis=1)
        elif near.any():
            doubts.append(first_meeting(name, near))
    if findings:
        _, earliest = min(findings)
        if past[:, -1].all():
            raise PopnoiseError(f"{earliest}; ask for earlier times, or " + _SIMULATE_INSTEAD)
        warn(f"{earliest}, so the results are NaN from there; " + _SIMULATE_INSTEAD)
    if doubts:
        _, doubt = doubts[0]
        warn(f"some {doubt}; check with simulate", TrustWarning)
    return past


def _require_laws_on_the_way(model: Model, values: Values, times: Array, mean: Array) -> None:
    """At the times from which a step was taken. `mean` is (variable, point, time)."""
    times = times[:-1]
    mean = mean[..., :-1]
    named = {name: x.repeat(len(times)) for name, x in values.parameters.items()}
    named |= {name: x.ravel() for name, x in zip(model.states, mean, strict=False)}
    named["t"] = np.tile(times, values.grid.size)

    def place(row: int) -> str:
        point, k = divmod(row, len(times))
        return f"at t = {times[k]:g}{values.grid.describe(point)}"

    require_laws(model, named, place)


def _reset_times(model: Model, times: Array) -> dict[str, Array]:
    """For each sum that is reset, when that last happened before each time; negative if never."""
    previous = np.append(-1.0, times[:-1])
    windows = model.reset_windows
    return {x: times - windows[x] if windows else previous for x in model.reset}


def _forget_variance_of_sum(covariance: Array, name: str, k: int, last_reset: Array) -> None:
    """Set a sum's covariances to NaN once it has been reset. Until then they are the running sum's."""
    unknown = last_reset > 0
    if not unknown.any():
        return
    covariance[k][..., unknown] = np.nan
    covariance[:, k][..., unknown] = np.nan
    warn(
        f"{name} is a sum that is reset, so the moment equations give only its mean, and its "
        "covariances are NaN; " + _SIMULATE_INSTEAD + " for those",
        TrustWarning,
    )


@stage("integrating the moments")
def transient_moments(
    model: Model, values: Values, system: MomentModel, times: Array, closure: str
) -> tuple[Array, Array]:
    """As (point, state, time) and (point, state, other, time); NaN once the closure has failed."""
    resets = _reset_times(model, times)
    others = [_watched_times(model, values, times[-1]), *(x[x >= 0] for x in resets.values())]
    stops = np.unique(np.concatenate([times, *others]))
    stops = stops[stops <= times[-1]]
    size = values.grid.size * len(stops) * (len(system.powers) + len(system.covariance))
    require_memory(
        _BYTES_OF_A_MOMENT * size, "the result", "record fewer times, or sweep fewer values"
    )
    unknowns = _paths(model, values, system, stops)
    named = {name: x[:, None] for name, x in moment_parameters(system, values).items()}
    mean, covariance = mean_and_covariance(
        system, named | dict(zip(system.model.states, unknowns, strict=True)), unknowns.shape[1:]
    )
    covariance = _without_residue(model, values, covariance)
    _require_laws_on_the_way(model, values, stops, mean)
    asked = np.searchsorted(stops, times)
    lost = _past_edges(model, values, stops, mean, covariance)[:, asked]
    running = mean
    mean = mean[..., asked]
    covariance = covariance[..., asked]
    lost |= _failures(values, times, unknowns[..., asked], mean, covariance, closure)
    for name, last_reset in resets.items():
        k = model.states.index(name)
        has_reset = last_reset >= 0
        mean[k][:, has_reset] -= running[k][:, np.searchsorted(stops, last_reset[has_reset])]
        _forget_variance_of_sum(covariance, name, k, last_reset)
    mean = np.moveaxis(np.where(lost, np.nan, mean), -2, 0)
    covariance = np.moveaxis(np.where(lost, np.nan, covariance), -2, 0)
    return mean, covariance
