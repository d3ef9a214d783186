"""Whether a step may have passed over a window or a pulse, from the formulas' own derivatives.

A guard is a formula whose sign decides a condition or a kink. A pulse is one that may rise and fall
again within a step.
"""

from collections.abc import Sequence as _Sequence

from ...simd.elementary import _max
from ...simd.lanes import _abs, _any_of, _Lanes, _lift, _where
from ...simd.rows import _Rows
from ...simd.spans import _high, _low, _Range, _Span, _span
from ..base import _TIME, _Solver
from ..equations import _Vector

_GUARD_ROUNDING = 1e-12  # of a guard's scale; a smaller change is a rounding error
_UNSEEN_PULSE_SHARE = 0.5  # of a pulse's scale at the ends of a step: the most it may change unseen
_LEAST_PULSE = 1e-300  # a smaller change is ignored


def _change_over_step(
    gradient: dict[int, _Range], slopes: _Sequence[_Vector], step: _Lanes
) -> _Span:
    """Bounds on a formula's change, by the chain rule. In `gradient` the time follows the states."""
    time_column = len(slopes[0])
    if gradient.keys() <= {time_column}:
        slopes = slopes[:1]  # all would give the same rate
    rates = []
    for of_states in slopes:
        velocity = (*of_states, 1.0)
        rates.append(sum((x * velocity[k] for k, x in gradient.items()), _span(0.0)))
    return _span(*map(_low, rates), *map(_high, rates)) * step


def _may_skip_window(
    solver: _Solver, rows: _Rows, step: _Lanes, states: _Vector, slopes: _Sequence[_Vector]
) -> _Lanes:
    """For a step to these states, along which the slopes lie among those given.

    A guard must keep its sign or be monotone, and only one may change sign: the ends then show it.
    A pulse must be monotone, or change little beside what the ends show of it.
    """
    model = solver.model
    t = rows[_TIME]
    variables: list[_Range] = [
        _span(0.0, *own) * step + x for x, *own in zip(rows[solver.states], *slopes, strict=True)
    ]
    variables += rows[solver.variables[model.states :]]
    gradients = model.window_slopes(_span(t, t + step), variables, rows[solver.constants])
    at_start = solver.call(rows, model.windows, t)
    at_end = solver.call(rows, model.windows, t + step, states)
    doubts = []
    sign_changes = _lift(0.0)
    for number, gradient in enumerate(gradients):
        first, first_scale = at_start[number]
        last, last_scale = at_end[number]
        change = _change_over_step(gradient, slopes, step)
        may_turn = (change.low < 0.0) & (change.high > 0.0)
        most = _max(_abs(change.low), change.high)
        if number < model.guards:
            may_vanish = (first + change.low < 0.0) & (first + change.high > 0.0)
            doubts.append(may_turn & may_vanish & (most > _GUARD_ROUNDING * _lift(first_scale)))
            sign_changes = sign_changes + _where(_lift(first) * last < 0.0, 1.0, 0.0)
        else:
            tolerated = _UNSEEN_PULSE_SHARE * _max(first_scale, last_scale) + _LEAST_PULSE
            doubts.append(may_turn & (most > tolerated))
    return _any_of([*doubts, sign_changes > 1.0])
