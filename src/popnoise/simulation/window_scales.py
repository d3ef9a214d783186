"""How short a fixed step must be to see each window, pulse and event of a model.

A guard is a formula at whose zeros a condition changes. A pulse is smooth, but may be narrow.
A rate is the inverse of a time scale.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..model.formulas.calculus import differentiate
from ..model.formulas.evaluate import enclose, evaluate
from ..model.formulas.functions import TIME
from ..model.model import Model
from ..numeric.grid import Array
from ..numeric.intervals import Interval
from ..symbolic.structure.conditions import noise_of
from ..symbolic.structure.process import process_of
from ..symbolic.structure.switches import Switches
from ..symbolic.structure.windows import Windows, magnitude, windows_in

# The search in time, by bisection of the run into cells.
_FIRST_CELLS = 16
_MOST_CELLS = 100_000
_HALVINGS = 36
_NARROWEST_PULSE = 2.0**-38  # as a share of the run; what is narrower gives no rate
_RESOLVED_CHANGE = 0.25  # of a pulse's size: a cell in which it changes by more is halved
_SHORTEST_WINDOW = 1e-7  # as a share of the run; zeros that are closer count as one
_SAMPLE_TIMES = 8  # about how many are returned of a pulse, or of the shortest or first windows
_TINY = 1e-300

# The search in the states.
_MOST_GUARDS = 16
_NEWTON_STEPS = 30
_ZERO_SHARE = 1e-9  # of a formula's magnitude, below which it counts as zero

# What the rates are multiplied by.
_WINDOW_WEIGHT = 10  # a step errs at each edge of a window
_TURNING_WEIGHT = 5


class _ModelWindows(NamedTuple):
    unseen: Windows  # those that no step lands on
    landed_guards: list[sp.Expr]  # of the switches in time, which steps do land on


@functools.lru_cache(maxsize=64)
def _windows(model: Model) -> _ModelWindows:
    drivers = {sp.Symbol(name): x for name, x in model.known_values.items()}
    schedules = {x.condition for x in model.dynamics.events if x.schedule}
    formulas = [x for x in model.dynamics.formulas() if x not in schedules]
    states = list(map(sp.Symbol, model.states))
    landed = windows_in((x.xreplace(drivers) for x in formulas), []).guards
    return _ModelWindows(windows_in(map(Switches(model).held, formulas), states), landed)


class _Cells(NamedTuple):
    """Intervals of time, all of one width."""

    starts: Array
    width: float

    @staticmethod
    def covering(horizon: float) -> "_Cells":
        return _Cells(np.arange(_FIRST_CELLS) * horizon / _FIRST_CELLS, horizon / _FIRST_CELLS)

    @property
    def middles(self) -> Array:
        return self.starts + self.width / 2

    def range_of(self, formula: sp.Expr, parameters: Mapping[str, Any]) -> tuple[Any, Any]:
        """Bounds of a formula on each cell, by interval arithmetic."""
        times = Interval(self.starts, self.starts + self.width)
        ((low, high),) = enclose([formula], {**parameters, "t": times})
        return low, high

    def halved(self, kept: Array) -> "_Cells":
        """Both halves of each cell that is kept."""
        starts = self.starts[np.broadcast_to(kept, self.starts.shape)][:_MOST_CELLS]
        half = self.width / 2
        return _Cells((starts[:, None] + [0, half]).ravel(), half)


@np.errstate(all="ignore")
def _zeros_in_time(guard: sp.Expr, parameters: Mapping[str, Any], horizon: float) -> Array:
    cells = _Cells.covering(horizon)
    for _ in range(_HALVINGS):
        low, high = cells.range_of(guard, parameters)
        # Negated comparisons also keep a cell whose bounds are NaN.
        cells = cells.halved(~(low > 0) & ~(high < 0) & ~(low == high))
        if not cells.starts.size:
            break
    return cells.middles


@np.errstate(all="ignore")
def _resolve_pulse(
    pulse: sp.Expr, parameters: Mapping[str, Any], horizon: float
) -> tuple[float, Array]:
    """Its greatest speed divided by its size, and times at which it changes fastest."""
    slope = differentiate(pulse, TIME)
    scale = magnitude(pulse)
    cells = _Cells.covering(horizon)
    size = rate = 0.0
    for _ in range(_HALVINGS):
        low, high = cells.range_of(slope, parameters)
        sizes, speeds = evaluate([scale, slope], {**parameters, "t": cells.middles})
        size = max(size, np.nanmax(sizes, initial=0.0))
        if size:
            rate = np.nanmax(np.abs(speeds) / size, initial=0.0)
        unresolved = np.maximum(-low, high) * cells.width > _RESOLVED_CHANGE * size + _TINY
        if not np.any(unresolved):
            break
        cells = cells.halved(unresolved)
    if cells.width > horizon * _NARROWEST_PULSE:
        return float(rate), cells.middles
    return 0.0, cells.middles


def _windows_between(
    guards: Sequence[sp.Expr], parameters: Mapping[str, float], horizon: float
) -> tuple[float, Array]:
    """The length of the shortest window between zeros of guards, and the middles of some windows."""
    zeros = [_zeros_in_time(guard, parameters, horizon) for guard in guards]
    edges = np.sort(np.concatenate([[0, horizon], *zeros]))
    apart = np.flatnonzero(np.diff(edges) > _SHORTEST_WINDOW * horizon)
    if not zeros or not apart.size:
        return np.inf, np.zeros(0)
    lengths = np.diff(edges)[apart]
    middles = edges[apart] + lengths / 2
    shortest = np.argsort(lengths)[:_SAMPLE_TIMES]
    earliest = np.arange(len(lengths))[:_SAMPLE_TIMES]
    # The first and the last are cut short by the ends of the run.
    return lengths[1:-1].min(initial=horizon), middles[np.union1d(shortest, earliest)]


def in_time(model: Model, parameters: Mapping[str, float], horizon: float) -> tuple[float, Array]:
    """The rate of what is quickest in time alone, and a time within each window and pulse."""
    windows, landed_guards = _windows(model)
    known = {TIME, *map(sp.Symbol, parameters)}

    def without_states(formulas: Sequence[sp.Expr]) -> list[sp.Expr]:
        return [x for x in formulas if x.free_symbols <= known]

    rate = 0.0
    in_pulses = []
    for pulse in without_states(windows.pulses):
        pulse_rate, times = _resolve_pulse(pulse, parameters, horizon)
        rate = max(rate, pulse_rate)
        in_pulses.append(times[:: 1 + len(times) // _SAMPLE_TIMES])
    shortest, in_unseen = _windows_between(without_states(windows.guards), parameters, horizon)
    rate = max(rate, _WINDOW_WEIGHT / shortest)
    _, in_landed = _windows_between(without_states(landed_guards), parameters, horizon)
    return rate, np.concatenate([*in_pulses, in_unseen, in_landed])


class _Guard(NamedTuple):
    formula: sp.Expr
    gradient: dict[str, sp.Expr]  # by the states that it holds
    speed: sp.Expr  # its derivative in time along the drift


class _Approach(NamedTuple):
    """A distance that a path covers at some speed. Its rate is weight * speed / distance."""

    speed: sp.Expr
    distance: sp.Expr
    weight: int


def _along_drift(model: Model, formula: sp.Expr) -> _Guard:
    process = process_of(model)
    gradient = {}
    terms = []
    for state, drift in zip(process.states, process.rates, strict=True):
        if formula.has(state):
            gradient[state.name] = differentiate(formula, state)
            terms.append(gradient[state.name] * drift)
    return _Guard(formula, gradient, sp.Add(differentiate(formula, TIME), *terms))


def _projected(guard: _Guard, visited: Mapping[str, Any]) -> dict[str, Any]:
    """The visited states, moved along the gradient onto the guard's zero by Newton's method."""
    on_guard = dict(visited)
    for _ in range(_NEWTON_STEPS):
        value, *slopes = evaluate([guard.formula, *guard.gradient.values()], on_guard)
        squared_norm = sum(slope * slope for slope in slopes)
        for name, slope in zip(guard.gradient, slopes, strict=True):
            on_guard[name] = on_guard[name] - value * slope / squared_norm
        (size,) = evaluate([magnitude(guard.formula)], on_guard)
        if not (np.abs(value) > _ZERO_SHARE * np.abs(size)).any():
            break
    return on_guard


def _is_within_visited(
    guard: _Guard, on_guard: Mapping[str, Any], visited: Mapping[str, Any]
) -> Array:
    """Whether each projected state lies within the range that paths have covered."""
    within = [
        (on_guard[name] >= np.nanmin(visited[name])) & (on_guard[name] <= np.nanmax(visited[name]))
        for name in guard.gradient
    ]
    return np.asarray(np.all(within, axis=0))


def _after_events(model: Model, guard: sp.Expr) -> Iterator[sp.Expr]:
    """The guard's value after each event that it triggers and that changes it."""
    states = process_of(model).states
    for event in model.dynamics.events:
        after = guard.xreplace({states[k]: x for k, x in event.assignments})
        if after != guard and guard in windows_in([event.condition], states).guards:
            yield after


def _approaches(model: Model, guard: _Guard, guards: Sequence[_Guard]) -> list[_Approach]:
    """From a guard's zero: to those of the others, and if it is curved, to where it turns back."""
    process = process_of(model)
    approaches = [
        _Approach(other.speed, other.formula, _WINDOW_WEIGHT)
        for other in guards
        if other is not guard
    ]
    is_linear = all(x.free_symbols.isdisjoint(process.states) for x in guard.gradient.values())
    if not is_linear:
        drifts = zip(process.states, process.rates, strict=True)
        acceleration = sp.Add(*(differentiate(guard.speed, x) * drift for x, drift in drifts))
        approaches.append(_Approach(acceleration, guard.speed, _TURNING_WEIGHT))
    return approaches


def _rate_of_approach(approach: _Approach, on_guard: Mapping[str, Any], reached: Array) -> float:
    """The median over the projected states that paths have `reached`."""
    formulas = [approach.speed, approach.distance, magnitude(approach.distance)]
    speed, distance, size = evaluate(formulas, on_guard)
    rates = np.where(np.abs(distance) > _ZERO_SHARE * size, np.abs(speed / distance), np.nan)
    rates = np.broadcast_to(rates, reached.shape)
    rates = rates[reached & np.isfinite(rates)]
    return approach.weight * float(np.median(rates)) if rates.size else 0.0


def _rate_of_return(
    model: Model,
    guard: sp.Expr,
    after: sp.Expr,
    visited: Mapping[str, Any],
    on_guard: Mapping[str, Any],
) -> float:
    """How soon noise brings a path back to a guard, from where its event leaves it."""
    noise = noise_of(model, guard)
    variance = noise.wiener + noise.rising + noise.falling
    if variance == 0 or not variance.free_symbols <= set(map(sp.Symbol, on_guard)):
        return 0.0
    (visited_distance,) = evaluate([guard], visited)
    diffusion, distance = evaluate([variance, after], on_guard)
    rates = np.where(np.abs(visited_distance) <= np.abs(distance), diffusion / distance**2, np.nan)
    rates = rates[np.isfinite(rates)]
    return float(np.median(rates)) if rates.size else 0.0


@np.errstate(all="ignore")
def in_states(model: Model, visited: Mapping[str, Any]) -> float:
    """Where paths meet a condition: how soon they meet the next, or undo what its event has done."""
    states = process_of(model).states
    known = set(map(sp.Symbol, visited))
    formulas = [
        x for x in _windows(model).unseen.guards if x.has(*states) and x.free_symbols <= known
    ]
    guards = [_along_drift(model, formula) for formula in formulas[:_MOST_GUARDS]]
    rate = 0.0
    for guard in guards:
        on_guard = _projected(guard, visited)
        reached = _is_within_visited(guard, on_guard, visited)
        approaches = _approaches(model, guard, guards)
        for after in _after_events(model, guard.formula):
            approaches.append(_Approach(guard.speed, after, weight=1))
            rate = max(rate, _rate_of_return(model, guard.formula, after, visited, on_guard))
        for approach in approaches:
            rate = max(rate, _rate_of_approach(approach, on_guard, reached))
    return rate
