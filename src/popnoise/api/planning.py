"""From a model and its numbers to the work of a run: the method, the inputs and the default step."""

import dataclasses
import math

import numpy as np

from ..codegen.render import render_kernels
from ..codegen.simulator import simulator_of
from ..errors import PopnoiseError, quoted, unknown
from ..model.load import bundled
from ..model.model import Model
from ..model.parts import Lattice, Network
from ..model.values import Values
from ..numeric.grid import Array, require_memory
from ..runtime.work import Block, Work
from ..symbolic import scales
from ..symbolic.system import selected

MAX_EVENTS = 1e9
_LARGEST_SIDE = 32768
_TICKS = 20  # values of an `ou` driver for each of its time scales, in an exact simulation
_PILOT_PATHS, _PILOT_STEPS, _PILOT_TIMES = 32, 10_000, 32


def chosen_method(model: Model, method: str | None, dt: float | None) -> str:
    methods = list(simulator_of(model).methods)
    if method is None:
        return "rk4" if dt is not None and methods[0] == "adaptive" else methods[0]
    if method not in methods:
        raise PopnoiseError("for this model: " + unknown("method", method, methods))
    return method


def guards_of(model: Model, values: Values, method: str) -> Array:
    if method in ("iterate", "exact", "random_sequential"):
        return np.full((values.grid.size, len(model.states)), -1.0)
    return scales.guards(model, values)


def _require_counts(model: Model, network: Network, values: Values, whole: bool) -> None:
    remedy = 'use method="ode" or "langevin"'
    for reaction in network.reactions if whole else ():
        if not all(count.is_Integer for _, count in (*reaction.reactants, *reaction.changes)):
            raise PopnoiseError(
                f"the reaction {quoted(reaction.name)} has a fractional stoichiometry; {remedy}"
            )
    for name in (model.states[k] for k in network.counted):
        start = values.initial[name]
        if (start < 0).any():
            raise PopnoiseError(f"the species {name} starts at {start.min():g}; give 0 or more")
        if whole:
            nearest = np.round(start)
            if (odd := start[(np.abs(start - nearest) > 1e-14 * start) | (start > 2**53)]).size:
                raise PopnoiseError(
                    f"the species {name} starts at {odd[0]:.15g}, which is no count of individuals; "
                    f"give a whole number below 2^53, or {remedy}"
                )
            values.initial[name] = nearest  # 0.1*30 is meant to be 3


def _require_sites(model: Model, lattice: Lattice, values: Values) -> None:
    (sides,) = values.of([lattice.size])
    if (odd := sides[~((sides >= 2) & (sides <= _LARGEST_SIDE) & (sides == np.round(sides)))]).size:
        raise PopnoiseError(
            f"[lattice] size is {odd[0]:g}; give a whole number from 2 to {_LARGEST_SIDE}"
        )
    cells = sides.max() ** 2 * len(model.states)
    require_memory(32 * cells if cells < 2**32 else 1e15, "the lattice", "make it smaller")
    starts = np.stack(list(values.initial.values()))
    if (starts < 0).any() or (starts.sum(axis=0) * sides**2 > 2e9).any():
        raise PopnoiseError(
            "[initial] gives individuals per site; give 0 or more, and under 2e9 in all"
        )


def plan(model: Model, values: Values, method: str, times: Array, paths: int) -> Work:
    """With seed 0 and a step of 1, for the caller to replace."""
    source = render_kernels(model)
    if isinstance(model.dynamics, Network):
        _require_counts(model, model.dynamics, values, whole=method in ("exact", "tau_leap"))
    elif isinstance(model.dynamics, Lattice):
        _require_sites(model, model.dynamics, values)
    else:
        scales.require_defined_start(model, values)
    columns = [
        *values.initial.values(),
        *guards_of(model, values, method).T,
        *values.parameters.values(),
    ]
    name = model.name if model.name in bundled() else None
    return Work(source, name, method, 0, np.stack(columns, axis=1), paths, times, 1.0, MAX_EVENTS)


def _spread_over(size: int, most: int) -> Array:
    return np.unique(np.linspace(0, size - 1, min(size, most)).astype(int))


def _pilot(model: Model, values: Values, work: Work, points: Array) -> tuple[int, float]:
    """How many paths of a short run had trouble, and the fastest rate that they often met."""
    horizon = min(work.times[-1], _PILOT_STEPS * work.dt)
    times = np.linspace(
        0, horizon, max(4, _PILOT_TIMES // max(1, len(model.states) // 8) ** 2) + 1
    )[1:]
    paths = max(1, _PILOT_PATHS // len(points))
    # As many jobs as the run itself, so that both use one kernel; only the first are computed.
    inputs = np.concatenate([work.inputs[points], work.inputs])[
        : max(len(points), len(work.inputs))
    ]
    piece = dataclasses.replace(work, inputs=inputs, times=times, summarised=()).compute(
        Block(range(len(points)), range(paths))
    )
    assert piece.values is not None
    owners = np.tile(np.repeat(points, paths), len(times))
    visited = dict(
        zip(work.module.VARIABLES, piece.values.reshape(len(piece.values), -1), strict=True)
    )
    named = (
        selected(values.parameters, owners) | visited | {"t": np.repeat(times, len(points) * paths)}
    )
    drift, noise = (
        x.reshape(len(times), len(points), paths) for x in scales.rates(model, named, len(owners))
    )
    # Near zero, the noise of a count acts ever faster, but on ever less: hence the median.
    rate = max(np.quantile(drift, 0.98, axis=(0, 2)).max(), 5 * np.median(noise, axis=(0, 2)).max())
    failed = sum(count for count, _, _ in piece.trouble.failures.values())
    return failed + piece.trouble.overshot, float(rate)


def _rounded_down(step: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return float(f"{math.floor(step / unit + 1e-9) * unit:.2g}")


def default_step(model: Model, values: Values, work: Work) -> float:
    """From the rates at the start, the forcing, and the rates that a seeded pilot run meets."""
    horizon, size = float(work.times[-1]) or 1.0, values.grid.size
    if work.module._Model.in_whole_steps:
        return 1.0
    points = _spread_over(size, 4096 // len(model.states) + 2)
    forcing = scales.forcing_rate(model, values, points, min(horizon, 1e6))
    if not (share := work.module._SCHEMES[work.method].share):
        driving = values.of(ou.rate for ou in model.ou_drivers.values()).max(initial=0.0)
        forcing = max(forcing, 0.5 * _TICKS * driving)
        return min(horizon, 0.5 / forcing) if forcing else horizon
    drift, noise = scales.rates(
        model, selected(scales.at_start(model, values), points), len(points)
    )
    starting = np.maximum(drift, 5 * noise)
    step = share / (max(starting.max(), forcing, 1 / horizon) or 1.0)
    points = np.union1d(points[starting.argmax()], _spread_over(size, _PILOT_PATHS - 1))
    troubled, rate = _pilot(model, values, dataclasses.replace(work, dt=step), points)
    for _ in range(3):
        if not troubled:
            break
        fewer, met = _pilot(model, values, dataclasses.replace(work, dt=step / 8), points)
        if fewer < troubled or met < rate / 2:  # the step was at fault, not the model
            step /= 8
        elif fewer < _PILOT_PATHS:
            break
        troubled, rate = fewer, met
    return _rounded_down(max(min(step, share / rate) if rate else step, step / 1000))
