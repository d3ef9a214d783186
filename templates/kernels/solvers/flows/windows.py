"""Whether a step may have passed over a window or a pulse, from the formulas' own derivatives."""

from collections.abc import Sequence as _Sequence

from ...simd.elementary import _max
from ...simd.lanes import _abs, _any_of, _Lanes, _lift, _where
from ...simd.rows import _Rows
from ...simd.spans import _high, _low, _Range, _span
from ..base import _TIME, _Solver
from ..equations import _Vector


def _may_hide_something(
    solver: _Solver, rows: _Rows, step: _Lanes, states: _Vector, slopes: _Sequence[_Vector]
) -> _Lanes:
    """For a step to these states, along which the slopes lie among those given.

    A guard must keep its sign or be monotone, and only one may change sign: the ends then show it.
    A pulse must be monotone, or change little beside what the ends show of it.
    """
    model, t = solver.model, rows[_TIME]
    variables: list[_Range] = [
        _span(0.0, *own) * step + x for x, *own in zip(rows[solver.states], *slopes, strict=True)
    ]
    variables += rows[solver.variables[model.states :]]
    gradients = model.window_slopes(_span(t, t + step), variables, rows[solver.constants])
    ends = solver.call(rows, model.windows, t), solver.call(rows, model.windows, t + step, states)
    doubts, crossings = [], _lift(0.0)
    for number, (gradient, (first, scale), (last, other)) in enumerate(
        zip(gradients, *ends, strict=True)
    ):
        rates = [
            sum((x * (*own, 1.0)[k] for k, x in gradient.items()), _span(0.0))
            for own in (slopes if gradient.keys() - {model.states} else slopes[:1])
        ]
        change = _span(*map(_low, rates), *map(_high, rates)) * step
        turns, most = (change.low < 0.0) & (change.high > 0.0), _max(_abs(change.low), change.high)
        if number < model.guards:
            near = (first + change.low < 0.0) & (first + change.high > 0.0)
            doubts.append(turns & near & (most > 1e-12 * _lift(scale)))
            crossings = crossings + _where(_lift(first) * last < 0.0, 1.0, 0.0)
        else:
            doubts.append(turns & (most > 0.5 * _max(scale, other) + 1e-300))
    return _any_of([*doubts, crossings > 1.0])
