"""Events and thresholds, as the kernels see them."""

import functools
from collections.abc import Sequence

import sympy as sp

from ...model.formulas.functions import LessEqual
from ...model.parts import Event, Flow, Map, Network
from ...symbolic.structure.conditions import gaps_in, noise_of, on_reachable_side, with_smooth_gaps
from ...symbolic.structure.process import process_of
from .builder import Builder


def _add_threshold(builder: Builder, dynamics: Flow | Map | Network) -> None:
    threshold = dynamics.threshold
    is_flow = isinstance(dynamics, Flow)
    variance = noise_of(builder.model, threshold).wiener if is_flow else 0
    builder.facts["has_threshold"] = True
    doc = "Paths end where it reaches zero; and its noise's variance."
    formulas = [threshold, variance]
    builder.add("threshold", doc, formulas if isinstance(dynamics, Map) else builder.held(formulas))


def _add_crossings(builder: Builder, events: Sequence[Event]) -> None:
    """For the comparisons that noise can turn and turn back within a step."""
    process = process_of(builder.model)
    triggers = builder.held([event.condition for event in events])
    triggers = list(map(with_smooth_gaps, triggers))
    noises, sides, moved = [], [], []
    for gap in gaps_in(triggers, process.variables):
        noise = noise_of(builder.model, gap)
        if noise.wiener == 0 and noise.rising * noise.falling == 0:
            continue
        users = {k: x for k, x in enumerate(triggers) if gap in gaps_in([x], process.variables)}
        movers = [
            k for k in users if any(gap.has(process.states[j]) for j, _ in events[k].assignments)
        ]
        noises.append(builder.held([gap, *noise]))
        by_side = functools.partial(on_reachable_side, builder.model)
        sides.append({k: [by_side(x, gap, side) for side in (-1, 0, 1)] for k, x in users.items()})
        moved.append(tuple(movers))
    if not noises:
        return
    builder.facts["noisy_gaps"] = tuple(moved)
    doc = (
        "Of each comparison with noise: the gap between its sides, its variance from Wiener processes, "
        "from reactions that raise it and that lower it, and its largest jump."
    )
    builder.add("gaps", doc, noises)
    doc = "For each gap, the conditions that hold it: where it is negative, zero and positive."
    builder.add("triggers_by_side", doc, sides)


def add_events(builder: Builder, dynamics: Flow | Map | Network) -> list[sp.Expr]:
    """Returns the triggers that can turn between two switches, as the kernels see them."""
    events = dynamics.events
    if not isinstance(dynamics, Map):
        _add_crossings(builder, events)
    if dynamics.threshold is not None:
        _add_threshold(builder, dynamics)
        if not isinstance(dynamics, Map):  # an event that sets nothing makes paths stop there
            events += (Event("threshold", LessEqual(dynamics.threshold, 0), (), at_start=False),)
    if not events:
        return []
    conditions = [event.condition for event in events]
    triggers = conditions if isinstance(dynamics, Map) else builder.held(conditions)
    scheduled = tuple(k for k, event in enumerate(events) if event.schedule)
    watched = [k for k in range(len(events)) if k not in scheduled]
    builder.facts |= {
        "events": len(events),
        "scheduled": scheduled,
        "has_instants": any(triggers[k] != conditions[k] for k in watched),
        "sbml_events": isinstance(dynamics, Network) and dynamics.sbml_events,
        "most_assigned": max(len(event.assignments) for event in events),
    }
    doc = "The condition of each event; of one on a schedule, how many of its times have come."
    builder.add("triggers", doc, triggers)
    before = [0 if event.at_start else event.condition for event in events]
    builder.add("triggers_before_start", "What they are taken to be before t = 0.", before)
    assignments = [dict(event.assignments) for event in events]
    builder.add("assignments", "What each event sets, by the number of the state.", assignments)
    return [triggers[k] for k in watched]
