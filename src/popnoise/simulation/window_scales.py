"""How short a fixed step must be to see each window, pulse and event of a model."""

import functools
from collections.abc import Mapping
from typing import Any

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

_MOST_CELLS, _HALVINGS, _MOST_GUARDS = 100_000, 36, 16


@functools.lru_cache(maxsize=64)
def _windows(model: Model) -> tuple[Windows, list[sp.Expr]]:
    """Those that no step lands on; and the guards of the switches in time, which steps do land on."""
    waves = {sp.Symbol(name): x for name, x in model.known_values.items()}
    schedules = {x.condition for x in model.dynamics.events if x.schedule}
    formulas = [x for x in model.dynamics.formulas() if x not in schedules]
    states = list(map(sp.Symbol, model.states))
    landed = windows_in((x.xreplace(waves) for x in formulas), []).guards
    return windows_in(map(Switches(model).held, formulas), states), landed


def _cells(
    formula: sp.Expr, named: Mapping[str, Any], horizon: float, is_guard: bool
) -> tuple[Array, float]:
    """Halves the run, and keeps the parts with a zero of a guard, or that may hide a pulse.

    Returns the middles of the last parts, and for a pulse its greatest speed over its size.
    """
    starts, width, rate = np.arange(16) * horizon / 16, horizon / 16, 0.0
    slope, scale, size = differentiate(formula, TIME), magnitude(formula), 0.0
    for _ in range(_HALVINGS):
        with np.errstate(all="ignore"):
            ((low, high),) = enclose(
                [formula if is_guard else slope], {**named, "t": Interval(starts, starts + width)}
            )
            if is_guard:
                kept = ~(low > 0) & ~(high < 0) & ~(low == high)
            else:
                sizes, speeds = evaluate([scale, slope], {**named, "t": starts + width / 2})
                size = max(size, np.nanmax(sizes, initial=0.0))
                kept = np.maximum(-low, high) * width > 0.25 * size + 1e-300
                rate = np.nanmax(np.abs(speeds) / (size or 1.0), initial=0.0) if size else rate
        kept = np.broadcast_to(kept, starts.shape)
        if not kept.any() and not is_guard:
            break
        starts, width = starts[kept][:_MOST_CELLS, None] + [0, width / 2], width / 2
        if not (starts := starts.ravel()).size:
            break
    return starts + width / 2, float(rate if width > horizon * 2.0 ** -(_HALVINGS + 2) else 0.0)


def in_time(model: Model, parameters: Mapping[str, float], horizon: float) -> tuple[float, Array]:
    """The rate of what is quickest in time alone, and a time within each window and pulse."""
    (windows, landed), fixed = _windows(model), {TIME, *map(sp.Symbol, parameters)}
    rate, times = 0.0, [np.zeros(0)]
    for pulse in (x for x in windows.pulses if x.free_symbols <= fixed):
        middles, speed = _cells(pulse, parameters, horizon, False)
        rate, times = max(rate, speed), [*times, middles[:: 1 + len(middles) // 8]]
    for guards, weight in (
        (windows.guards, 10.0),
        (landed, 0.0),
    ):  # a step errs at each edge of a window
        zeros = [_cells(x, parameters, horizon, True)[0] for x in guards if x.free_symbols <= fixed]
        edges = np.sort(np.concatenate([[0, horizon], *zeros]))
        apart = np.flatnonzero(np.diff(edges) > 1e-7 * horizon)
        if zeros and apart.size:
            gaps = np.diff(edges)[apart]
            rate = max(rate, weight / gaps[1:-1].min(initial=horizon))
            times.append(
                (edges[apart] + gaps / 2)[
                    np.union1d(np.argsort(gaps)[:8], np.arange(len(gaps))[:8])
                ]
            )
    return rate, np.concatenate(times)


def _rate_of_return(
    model: Model,
    guard: sp.Expr,
    after: sp.Expr,
    visited: Mapping[str, Any],
    there: Mapping[str, Any],
) -> float:
    """How soon noise brings a path back to a guard, from where its event leaves it."""
    noise = noise_of(model, guard)
    variance = noise.wiener + noise.rising + noise.falling
    if variance == 0 or not variance.free_symbols <= set(map(sp.Symbol, there)):
        return 0.0
    (away,), (spread, distance) = evaluate([guard], visited), evaluate([variance, after], there)
    rates = np.where(np.abs(away) <= np.abs(distance), spread / distance**2, np.nan)
    rates = rates[np.isfinite(rates)]
    return float(np.median(rates)) if rates.size else 0.0


@np.errstate(all="ignore")
def in_states(model: Model, visited: Mapping[str, Any]) -> float:
    """Where paths meet a condition: how soon they meet the next, or undo what its event has done."""
    process, known, rate = process_of(model), set(map(sp.Symbol, visited)), 0.0
    guards = [
        x for x in _windows(model)[0].guards if x.has(*process.states) and x.free_symbols <= known
    ]
    guards, states = guards[:_MOST_GUARDS], process.states
    slopes = {
        g: [
            (x.name, differentiate(g, x), f)
            for x, f in zip(states, process.rates, strict=True)
            if g.has(x)
        ]
        for g in guards
    }
    speeds = {g: sp.Add(differentiate(g, TIME), *(y * f for _, y, f in slopes[g])) for g in guards}
    for guard in guards:
        there = dict(visited)
        for _ in range(30):  # Newton's method, onto the guard's zero
            value, *gradient = evaluate([guard, *(y for _, y, _ in slopes[guard])], there)
            norm = sum(y * y for y in gradient)
            there |= {
                name: there[name] - value * y / norm
                for (name, _, _), y in zip(slopes[guard], gradient, strict=True)
            }
            if not (np.abs(value) > 1e-9 * np.abs(evaluate([magnitude(guard)], there)[0])).any():
                break
        met = np.all(
            [
                (there[x] >= np.nanmin(visited[x])) & (there[x] <= np.nanmax(visited[x]))
                for x, _, _ in slopes[guard]
            ],
            axis=0,
        )
        bend = sp.Add(
            *(
                differentiate(speeds[guard], x) * f
                for x, f in zip(states, process.rates, strict=True)
            )
        )
        pairs = [(speeds[other], other, 10) for other in guards if other != guard]
        pairs += [(bend, speeds[guard], 5)] * (
            not all(y.free_symbols.isdisjoint(states) for _, y, _ in slopes[guard])
        )
        for event in model.dynamics.events:
            after = guard.xreplace({states[k]: x for k, x in event.assignments})
            if after != guard and guard in windows_in([event.condition], states).guards:
                pairs.append((speeds[guard], after, 1))
                rate = max(rate, _rate_of_return(model, guard, after, visited, there))
        for speed, distance, weight in pairs:
            quick, far, size = evaluate([speed, distance, magnitude(distance)], there)
            rates = np.broadcast_to(
                np.where(np.abs(far) > 1e-9 * size, np.abs(quick / far), np.nan), met.shape
            )
            if (rates := rates[met & np.isfinite(rates)]).size:
                rate = max(rate, weight * float(np.median(rates)))
    return rate
