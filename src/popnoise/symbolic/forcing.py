"""A forced model with time counted in periods, so that every point of a sweep is sampled alike."""

from typing import Any

import sympy as sp

from ..model.arithmetic import substitute
from ..model.calculus import jacobian
from ..model.functions import TIME
from ..model.model import Model
from .process import process_of


def fresh_symbols(model: Model, stem: str, count: int) -> list[sp.Symbol]:
    taken = {*model.parameters, *model.states, *model.environment}
    while any(name.startswith(stem) for name in taken):
        stem += "_"
    return [sp.Symbol(f"{stem}{k}") for k in range(count)]


def _in_periods(model: Model, period: sp.Expr, rates: dict[sp.Symbol, sp.Expr]) -> Model:
    """All states start at 0: the caller gives the real starts."""
    waves: dict[str, Any] = {
        name: {
            "kind": "square",
            "low": w.low,
            "high": w.high,
            "low_time": w.low_time / period,
            "high_time": w.high_time / period,
        }
        for name, w in model.square_drivers.items()
    }
    drift = {x.name: period * substitute(rate, {TIME: period * TIME}) for x, rate in rates.items()}
    return Model(
        parameters={
            **model.parameters,
            **{x.name: 1.0 for x in period.free_symbols if x.name not in model.parameters},
        },
        initial=dict.fromkeys(drift, 0),
        environment=waves,
        drift=drift,
    )


def in_periods(model: Model, period: sp.Expr) -> Model:
    process = process_of(model)
    return _in_periods(model, period, dict(zip(process.states, process.rates, strict=True)))


def with_integrals(model: Model, period: sp.Expr) -> Model:
    """The states, then the integral of each."""
    process = process_of(model)
    sums = zip(fresh_symbols(model, "sum", len(model.states)), process.states, strict=True)
    rates = dict(zip(process.states, process.rates, strict=True))
    return _in_periods(model, period, rates | {total: x / period for total, x in sums})


def with_tangents(model: Model, period: sp.Expr) -> Model:
    """The states, the matrix that carries a small change along them, and the log of its size.

    The matrix is kept at one size, so that it neither overflows nor sinks below the tolerance.
    """
    process, n = process_of(model), len(model.states)
    *entries, size = fresh_symbols(model, "tangent", n * n + 1)
    matrix = sp.Matrix(n, n, entries)
    moved = jacobian(process.rates, process.states) * matrix
    growth = sp.Add(*matrix.multiply_elementwise(moved)) / sp.Add(*(x**2 for x in entries))
    rates = dict(
        zip([*process.states, *entries], [*process.rates, *(moved - growth * matrix)], strict=True)
    )
    return _in_periods(model, period, rates | {size: growth})
