"""What flows, maps and networks have in common: bounds, events, windows and the Jacobian."""

import sys
from collections.abc import Sequence

import sympy as sp

from ...model.calculus import differentiate, jacobian
from ...model.functions import TIME, LessEqual
from ...model.model import limits
from ...model.parts import Event, Flow, Map, Network
from ...symbolic.invariance import invariance, reflecting
from ...symbolic.windows import magnitude, windows_in
from .builder import Builder
from .enclosures import enclosure

_LARGEST = sys.float_info.max


def add_bounds(builder: Builder) -> None:
    model = builder.model
    declared = {model.states.index(name): limits(*ends) for name, ends in model.domains.items()}
    builder.facts["limits"] = {
        k: (max(a, -_LARGEST), min(b, _LARGEST)) for k, (a, b) in declared.items()
    }
    if isinstance(model.dynamics, Map):
        return
    proof, lows = (
        invariance(model),
        (k for k in declared if model.domains[model.states[k]][0] is not None),
    )
    builder.facts |= {
        "declared_minimum": tuple(lows),
        "groups": proof.groups,
        "reflecting": reflecting(model),
    }
    doc = (
        "For each state: not negative if it cannot cross zero, and likewise if it cannot reach it."
    )
    builder.add_plain("at_zero", doc, proof.margins, ["#parameters"])


def add_events(builder: Builder, dynamics: Flow | Map | Network) -> list[sp.Expr]:
    """Returns their triggers, as the kernels see them."""
    events, threshold = dynamics.events, getattr(dynamics, "threshold", None)
    if threshold is not None:
        slopes = jacobian([threshold], list(map(sp.Symbol, builder.model.states)))
        variance = sum(x**2 for x in slopes * dynamics.noise) if isinstance(dynamics, Flow) else 0
        builder.facts["has_threshold"] = True
        builder.add(
            "threshold",
            "Paths end where it reaches zero; and its noise's variance.",
            [threshold, variance],
        )
        events += (Event(LessEqual(threshold, 0), (), False),) * isinstance(dynamics, Flow)
    if not events:
        return []
    triggers = [event.condition for event in events]
    triggers = triggers if isinstance(dynamics, Map) else builder.held(triggers)
    before = [0 if event.at_start else event.condition for event in events]
    assignments = [dict(event.assignments) for event in events]
    builder.facts["events"] = len(events)
    builder.add("triggers", "The condition of each event.", triggers)
    builder.add("triggers_before_start", "What they are taken to be before t = 0.", before)
    builder.add("assignments", "What each event sets, by the number of the state.", assignments)
    return triggers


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
    if not (features := [*windows.guards, *windows.pulses]):
        return
    builder.facts |= {"guards": len(windows.guards), "pulses": len(windows.pulses)}
    doc = "Where conditions and kinks lie, and then what may be a pulse: each value, and its scale."
    builder.add("windows", doc, [(x, magnitude(x)) for x in features])
    slopes = [
        {k: enclosure(y, varying) for k, v in enumerate(varying) if (y := differentiate(x, v)) != 0}
        for x in features
    ]
    builder.add_plain(
        "window_slopes", "Their derivatives, over spans of the time and the states.", slopes
    )
