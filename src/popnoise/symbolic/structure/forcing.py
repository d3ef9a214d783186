"""A forced model with time counted in periods, so that every point of a sweep is sampled alike."""

from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from ...model.formulas import functions as real
from ...model.formulas.arithmetic import exact, substitute
from ...model.formulas.calculus import differentiate, jacobian, with_values_at_zero
from ...model.formulas.functions import TIME
from ...model.model import Model, limits
from .conditions import on_side
from .edges import bounds_of, edges_of
from .process import process_of
from .windows import magnitude

Formulas = dict[sp.Symbol, sp.Expr]
_ON_SWITCH = sp.Rational(1, 10**7)  # a gap this small beside its terms is zero
_TINY = sp.Rational(1, 10**60)  # keeps a tangent matrix that events set to zero from giving 0/0


def fresh_symbols(model: Model, stem: str, count: int) -> list[sp.Symbol]:
    taken = {*model.parameters, *model.states, *model.environment}
    while any(name.startswith(stem) for name in taken):
        stem += "_"
    return [sp.Symbol(f"{stem}{k}") for k in range(count)]


def _starts(model: Model, names: Iterable[str]) -> dict[str, Any]:
    """The declared bounds, with some value within them: the caller gives the real starts."""
    starts: dict[str, Any] = dict.fromkeys(names, 0)
    for name, ends in model.domains.items():
        low, high = limits(*ends)
        given = {key: x for key, x in zip(("min", "max"), ends, strict=True) if x is not None}
        starts[name] = {"value": min(max(0.0, low), high), **given}
    return starts


def _known_drivers(model: Model, period: sp.Expr) -> dict[str, Any]:
    """The entries of its known drivers, with time counted in periods."""
    return {
        name: {"kind": driver.kind, **driver.in_units_of(period).entries}
        for name, driver in model.known_drivers.items()
    }


def without_noise(model: Model) -> Model:
    """Each random driver stands at its mean."""
    process = process_of(model)
    rates = dict(zip(model.states, map(process.at_means, process.rates), strict=True))
    starts = _starts(model, model.states)
    for name, start in model.initial.items():
        starts[name] = starts[name] | {"value": start} if name in model.domains else start
    return Model(
        parameters=dict(model.parameters),
        initial=starts,
        environment=_known_drivers(model, sp.S.One),
        **{"update" if process.discrete else "drift": rates},
    )


def _in_periods(
    model: Model, period: sp.Expr, rates: Formulas, events: Sequence[tuple[sp.Expr, Formulas]] = ()
) -> Model:
    """A flow with these rates, in time counted in periods. `events` are conditions with what they set."""

    def scaled(formulas: Formulas, factor: sp.Expr = sp.S.One) -> dict[str, sp.Expr]:
        return {x.name: factor * substitute(y, {TIME: period * TIME}) for x, y in formulas.items()}

    drift = scaled(rates, period)
    added = {x.name: 1.0 for x in period.free_symbols if x.name not in model.parameters}
    entries = {
        f"event{k}": {
            "when": substitute(condition, {TIME: period * TIME}),
            "set": scaled(assignments),
            "at_start": False,
        }
        for k, (condition, assignments) in enumerate(events)
    }
    return Model(
        parameters={**model.parameters, **added},
        initial=_starts(model, drift),
        environment=_known_drivers(model, period),
        drift=drift,
        events=entries or None,
    )


def in_periods(model: Model, period: sp.Expr) -> Model:
    process = process_of(model)
    return _in_periods(model, period, dict(zip(process.states, process.rates, strict=True)))


def with_integrals(model: Model, period: sp.Expr, others: Sequence[sp.Expr] = ()) -> Model:
    """The states, then the integral of each, and of the other formulas."""
    process = process_of(model)
    integrands = [*process.states, *others]
    sums = zip(fresh_symbols(model, "sum", len(integrands)), integrands, strict=True)
    rates = dict(zip(process.states, process.rates, strict=True))
    return _in_periods(model, period, rates | {total: x / period for total, x in sums})


def _saltations(model: Model, matrix: sp.Matrix, size: sp.Symbol) -> list[tuple[sp.Expr, Formulas]]:
    """A nearby path crosses a switch a little earlier or later, so a small change jumps there, by the
    saltation matrix (Aizerman and Gantmacher 1958). Where a path slides along it, `size` turns NaN.
    """
    process = process_of(model)
    events = []
    for gap in (edge.gap for edge in edges_of(model) if edge.kind == "switch"):
        normal = jacobian([gap], process.states)
        rates = {x: sp.Matrix([on_side(y, gap, x) for y in process.rates]) for x in (-1, 1)}
        speeds = {x: (normal * rates[x])[0] + differentiate(gap, TIME) for x in (-1, 1)}
        # A gap that jumps over zero does so at one time for all paths.
        is_met = real.Less(real.Abs(gap), _ON_SWITCH * (magnitude(gap) + real.Abs(speeds[1])))
        for side in -1, 1:
            jump = (rates[side] - rates[-side]) * (normal * matrix) / speeds[-side]
            ratio = speeds[side] / speeds[-side]
            changes = dict(zip(matrix, jump, strict=True))
            changes[size] = sp.log(ratio) - sp.log(real.Abs(ratio))  # 0, or NaN if ratio <= 0
            assignments = {x: x + real.Where(is_met, y, 0) for x, y in changes.items()}
            events.append((real.Less(0, side * gap), assignments))
    return events


def with_tangents(model: Model, period: sp.Expr) -> Model:
    """The states, the matrix that carries a small change along them, and the log of its size.

    The matrix is kept at one size, so that it neither overflows nor sinks below the tolerance.
    """
    process = process_of(model)
    n = len(model.states)
    *entries, size = fresh_symbols(model, "tangent", n * n + 1)
    matrix = sp.Matrix(n, n, entries)
    moved = sp.Matrix(with_values_at_zero(jacobian(process.rates, process.states)) * matrix)
    events = _saltations(model, matrix, size)
    for bound in (x for x in bounds_of(model) if not x.needed_by):
        # A bound takes away any small change of the state that it holds.
        k = bound.state
        is_held = real.LessEqual(bound.side * (process.states[k] - exact(bound.value)), 0)
        is_held *= real.Less(bound.side * process.rates[k], 0)
        moved[k, :] = moved[k, :] * (1 - is_held)
        events.append((is_held, dict.fromkeys(matrix[k, :], sp.S.Zero)))
    squares = sp.Add(*(x**2 for x in entries)) + (_TINY if events else 0)
    growth = sp.Add(*matrix.multiply_elementwise(moved)) / squares
    rates = dict(zip(process.states, process.rates, strict=True))
    rates.update(zip(entries, moved - growth * matrix, strict=True))
    return _in_periods(model, period, rates | {size: growth}, events)
