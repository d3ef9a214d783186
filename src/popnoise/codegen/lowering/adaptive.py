"""What the methods that choose their own steps need: the Jacobian, and the windows in time."""

from collections.abc import Sequence

import sympy as sp

from ...model.formulas.calculus import differentiate, jacobian
from ...model.formulas.functions import TIME
from ...symbolic.structure.windows import magnitude, windows_in
from .builder import Builder
from .enclosures import enclosure


def add_jacobian(builder: Builder, rates: Sequence[sp.Expr], what: str) -> None:
    variables = [*map(sp.Symbol, builder.model.states), TIME]
    entries = jacobian(rates, variables).todok()
    rows: list[dict[int, sp.Expr]] = [{} for _ in rates]
    for (i, j), entry in sorted(entries.items()):
        rows[i][int(j)] = entry
    builder.add("derivatives", f"Of {what}, by the number of the state; the time comes last.", rows)


def _enclosed_gradient(formula: sp.Expr, varying: Sequence[sp.Symbol]) -> dict[int, sp.Expr]:
    slopes = {k: differentiate(formula, variable) for k, variable in enumerate(varying)}
    return {k: enclosure(slope, varying) for k, slope in slopes.items() if slope != 0}


def add_windows(builder: Builder, formulas: Sequence[sp.Expr]) -> None:
    states = list(map(sp.Symbol, builder.model.states))
    windows = windows_in(formulas, states)
    # No step may cross two guards, so steps land on one that is listed twice.
    guards = [*windows.guards, *windows.hidden_jumps]
    watched = [*guards, *windows.pulses]
    if not watched:
        return
    builder.facts.guards = len(guards)
    builder.facts.pulses = len(windows.pulses)
    doc = "Where conditions and kinks lie, and then what may be a pulse: each value, and its scale."
    builder.add("windows", doc, [(x, magnitude(x)) for x in watched])
    doc = "Their derivatives, over spans of the time and the states."
    builder.add_plain(
        "window_slopes", doc, [_enclosed_gradient(x, [*states, TIME]) for x in watched]
    )
