"""The orbit that a model without noise settles on: of a map, a forced flow, or a limit cycle."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import PopnoiseError, warn
from ..messages import keyword
from ..model.formulas.arithmetic import substitute
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..numeric.limits import require_memory
from ..symbolic.structure.edges import Bound, bounds_of
from ..symbolic.structure.forcing import without_noise
from ..symbolic.structure.process import process_of
from .limit_cycles import limit_cycles
from .map_orbits import map_orbits
from .orbits import Floquet, Orbits, floquet_analysis, forced_orbits

_NEUTRAL = 1e-3  # how far from 1 the multiplier along a limit cycle may come out
_ROUNDING = 1e-9  # relative, of a period that is a whole number
_BYTES_OF_AN_ENTRY = 64  # of a cycle's monodromy matrix, with the copies that are made of it


class CycleRequest(NamedTuple):
    """Without a `period`, it is that of the square driver, or of the orbit itself."""

    period: sp.Expr | None
    settle: int
    keep: int
    stability: bool
    threads: int


class Cycles(NamedTuple):
    """`period` is the orbit's own, where nothing forces it."""

    orbits: Orbits
    floquet: Floquet | None
    period: Array | None


def _noiseless(model: Model, values: Values) -> Model:
    """Noise that the parameters switch off is left out, and any other is refused."""
    sizes = {
        f"the driver {name}": driver.stationary_variance
        for name, driver in model.random_drivers.items()
    }
    for k, state in enumerate(model.states):
        variance = sp.Add(*(x**2 for x in model.dynamics.noise_on(k)))
        if variance != 0:
            sizes[f"[diffusion] {state}"] = variance
    zeros = {sp.Symbol(name): sp.S.Zero for name, x in values.parameters.items() if not x.any()}
    for name, size in sizes.items():
        if substitute(size, zeros) != 0:
            raise PopnoiseError(
                f"{name} has noise, but cycles takes a model without noise; set its size to 0, or "
                "use simulate"
            )
    return without_noise(model) if sizes else model


def _forcing_period(model: Model, period: sp.Expr | None) -> sp.Expr:
    if period is not None:
        return period
    periods = {driver.period for driver in model.known_drivers.values()}
    if len(periods) != 1 or None in periods:
        raise PopnoiseError(
            "the period is not that of one square driver; give it, as in "
            + keyword("period", "2*pi/w")
        )
    return periods.pop()


def _of_map(model: Model, values: Values, request: CycleRequest) -> Cycles:
    is_unforced = request.period is None and not model.depends_on_time
    (periods,) = values.of([sp.S.One if is_unforced else _forcing_period(model, request.period)])
    fractional = periods[np.abs(periods - np.round(periods)) > _ROUNDING * periods]
    if fractional.size:
        raise PopnoiseError(
            f"the period is {fractional[0]:g}, but a map moves in whole steps; give a whole multiple of it"
        )
    cycles = range(request.settle, request.settle + request.keep)
    orbits, floquet = map_orbits(model, values, np.round(periods), cycles, request.threads)
    own = np.where(orbits.lengths > 0, orbits.lengths, np.nan) if is_unforced else None
    return Cycles(orbits, floquet if request.stability else None, own)


def _along_cycle(values: Values, floquet: Floquet, on_cycle: Array) -> Floquet:
    """Along a limit cycle a small change neither grows nor decays, whenever it is sampled."""
    gaps = np.abs(floquet.multipliers - 1).min(axis=1)
    wrong = on_cycle & (gaps > _NEUTRAL)
    if wrong.any():
        point = np.flatnonzero(wrong)[0]
        warn(
            f"the multiplier along the cycle{values.grid.describe(point)} misses 1 by "
            f"{gaps[point]:.1g}, so the multipliers are NaN; the model is too stiff for them"
        )
    return Floquet(
        np.where(wrong[:, None], np.nan, floquet.multipliers),
        np.where(on_cycle, 0.0, floquet.exponent),
        np.where(on_cycle, 0.0, floquet.exponent_error),
    )


def _stops_a_transfer(model: Model, bound: Bound) -> bool:
    """Whether the bound stops a reaction that changes other states too, or is needed by one."""
    if bound.needed_by:
        return True
    changes = (dict(reaction.changes) for reaction in model.dynamics.reactions)
    return any(len(x) > 1 and x.get(bound.state, 0) * bound.side < 0 for x in changes)


def _of_flow(model: Model, values: Values, request: CycleRequest, floors: list[Bound]) -> Cycles:
    threads = request.threads
    own = None
    if not model.depends_on_time:
        own = limit_cycles(model, values, request.settle, threads, expected=request.period is None)
    if own is not None and request.period is None:
        start = own.values
        period = own.period
        orbits = forced_orbits(model, start, period, range(request.keep), floors, threads)
        orbits = orbits._replace(lengths=own.found.astype(int))
    else:
        start = values
        period = _forcing_period(model, request.period)
        cycles = range(request.settle, request.settle + request.keep)
        orbits = forced_orbits(model, start, period, cycles, floors, threads)
    floquet = floquet_analysis(model, start, period, orbits, threads) if request.stability else None
    if own is None:
        return Cycles(orbits, floquet, None)
    if floquet is not None:
        floquet = _along_cycle(values, floquet, own.found)
    periods = np.where(own.found, own.values.parameters[own.period.name], np.nan)
    return Cycles(orbits, floquet, periods)


def settled_cycles(model: Model, values: Values, request: CycleRequest) -> Cycles:
    size = _BYTES_OF_AN_ENTRY * request.keep * values.grid.size * (len(model.states) + 2) ** 2
    require_memory(size, "the orbits", "keep fewer cycles, or sweep fewer values")
    floors = [bound for bound in bounds_of(model) if _stops_a_transfer(model, bound)]
    model = _noiseless(model, values)
    if process_of(model).discrete:
        return _of_map(model, values, request)
    return _of_flow(model, values, request, floors)
