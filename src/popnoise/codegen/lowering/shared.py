"""What flows, maps and networks have in common: bounds, windows and the Jacobian."""

import sys
from collections.abc import Sequence

import sympy as sp

from ...model.formulas.calculus import differentiate, jacobian
from ...model.formulas.functions import TIME
from ...model.kinds.whole_counts import whole_states
from ...model.model import Model, limits
from ...model.parts import Map
from ...symbolic.structure.invariance import invariance, reflecting
from ...symbolic.structure.windows import magnitude, windows_in
from .builder import Builder
from .enclosures import enclosure

_LARGEST = sys.float_info.max


def _under_roots(model: Model) -> tuple[int, ...]:
    powers = sp.Tuple(*model.dynamics.formulas()).atoms(sp.Pow)
    bases = {
        x for power in powers if not power.exp.is_Integer for x in sp.Mul.make_args(power.base)
    }
    return tuple(k for k, name in enumerate(model.states) if sp.Symbol(name) in bases)


def add_bounds(builder: Builder) -> None:
    model = builder.model
    declared = {model.states.index(name): limits(*ends) for name, ends in model.domains.items()}
    builder.facts["limits"] = {
        k: (max(a, -_LARGEST), min(b, _LARGEST)) for k, (a, b) in declared.items()
    }
    if isinstance(model.dynamics, Map):
        builder.facts["whole"] = whole_states(model)
        return
    proof, lows = (
        invariance(model),
        (k for k in declared if model.domains[model.states[k]][0] is not None),
    )
    builder.facts |= {
        "declared_minimum": tuple(lows),
        "groups": proof.groups,
        "under_roots": _under_roots(model),
        "reflecting": reflecting(model),
    }
    doc = (
        "For each state: not negative if it cannot cross zero, and likewise if it cannot reach it."
    )
    builder.add_plain("at_zero", doc, proof.margins, ["#parameters"])


def add_jacobian(builder: Builder, rates: Sequence[sp.Expr], what: str) -> None:
    variables = [*map(sp.Symbol, builder.model.states), TIME]
    entries = jacobian(rates, variables).todok()
    rows: list[dict[int, sp.Expr]] = [{} for _ in rates]
    for (i, j), entry in sorted(entries.items()):
        rows[i][int(j)] = entry
    builder.add("derivatives", f"Of {what}, by the number of the state; the time comes last.", rows)


def add_windows(builder: Builder, formulas: Sequence[sp.Expr]) -> None:
    states = list(map(sp.Symbol, builder.model.states))
    windows, varying = windows_in(formulas, states), [*states, TIME]
    # No step may cross two guards, so steps land on one that is listed twice.
    guards = [*windows.guards, *windows.hidden_jumps]
    if not (features := [*guards, *windows.pulses]):
        return
    builder.facts |= {"guards": len(guards), "pulses": len(windows.pulses)}
    doc = "Where conditions and kinks lie, and then what may be a pulse: each value, and its scale."
    builder.add("windows", doc, [(x, magnitude(x)) for x in features])
    slopes = [
        {k: enclosure(y, varying) for k, v in enumerate(varying) if (y := differentiate(x, v)) != 0}
        for x in features
    ]
    builder.add_plain(
        "window_slopes", "Their derivatives, over spans of the time and the states.", slopes
    )
