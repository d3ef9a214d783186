"""Levels that the steps of a flow touch more often than its equations do.

A gap is a formula that is zero at such a level.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from ..errors import quoted, warn
from ..model.formulas.evaluate import enclose, evaluate
from ..model.formulas.printing import as_text
from ..model.model import Model, limits
from ..model.values import Values, as_written
from ..numeric.grid import Array
from ..numeric.intervals import Interval
from ..symbolic.structure.conditions import gaps_in, on_side
from ..symbolic.structure.feller import Levels, Reach
from .methods import has_noise
from .time_scales import at_start


def _is_beyond_bounds(model: Model, values: Values, gaps: Sequence[sp.Expr]) -> Array:
    """As (gap, point): whether the declared bounds keep it from zero."""
    beyond = np.zeros((len(gaps), values.grid.size), bool)
    ranges = {name: Interval(*limits(*ends)) for name, ends in model.domains.items()}
    known = values.parameters | ranges
    for row, gap in zip(beyond, gaps, strict=True):
        if {x.name for x in gap.free_symbols} <= known.keys():
            ((low, high),) = enclose([gap], known)
            row[:] = (low > 0) | (high < 0)
    return beyond


def reach_of(model: Model, values: Values, gaps: Sequence[sp.Expr]) -> Array:
    """The `Reach` of each gap's zero, as (gap, point)."""
    table = np.full((len(gaps), values.grid.size), Reach.OPEN)
    if gaps and model.dynamics.has_equations and not model.dynamics.has_jumps:
        for point in range(values.grid.size):
            parameters = as_written(values.parameters, point)
            levels = Levels(model, parameters, as_written(values.initial, point))
            table[:, point] = [levels.reach(gap) for gap in gaps]
    table[_is_beyond_bounds(model, values, gaps)] = Reach.NEVER
    return table


def _fires_too_often(model: Model, values: Values, condition: sp.Expr, gap: sp.Expr) -> bool:
    """Whether touching the gap's zero changes the condition, and steps touch it too often."""
    (start,) = evaluate([gap], at_start(model, values))
    side = int(np.sign(np.nan_to_num(np.ravel(start)[0])))
    if on_side(condition, gap, 0) == on_side(condition, gap, side):
        return False
    (reaches,) = reach_of(model, values, [gap])
    return any(reach in (Reach.GRAZED, Reach.SELDOM) for reach in reaches)


def check_event_levels(model: Model, values: Values, method: str) -> None:
    """Warn of events that steps set off too often. Only the two ends of a sweep are checked."""
    dynamics = model.dynamics
    if dynamics.in_whole_steps or dynamics.has_jumps:
        return
    if not (dynamics.events and has_noise(model, method)):
        return
    ends = values.at(np.unique([0, values.grid.size - 1]))
    for event in model.dynamics.events:
        for gap in gaps_in([event.condition], list(map(sp.Symbol, model.states))):
            if _fires_too_often(model, ends, event.condition, gap):
                warn(
                    f"the event {quoted(event.name)} fires too often: the noise vanishes where "
                    f"{as_text(gap)} is zero, and steps get there more often than the equations "
                    "do; set its level a little higher"
                )
