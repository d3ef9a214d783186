"""Events and thresholds, as the kernels see them."""

from collections.abc import Sequence

import sympy as sp

from ...model.events import Event
from ...model.formulas.functions import LessEqual
from ...symbolic.structure.conditions import gaps_in, noise_of, on_reachable_side, with_smooth_gaps
from ...symbolic.structure.process import process_of
from .builder import Builder

_SIDES = (-1, 0, 1)  # of a gap: negative, zero and positive


def _add_threshold(builder: Builder, threshold: sp.Expr) -> None:
    dynamics = builder.model.dynamics
    if dynamics.in_whole_steps:
        formulas = [threshold, sp.S.Zero]
    elif dynamics.has_jumps and not threshold.has(*map(sp.Symbol, builder.model.ou_drivers)):
        formulas = builder.held([threshold, sp.S.Zero])
    else:
        formulas = builder.held([threshold, noise_of(builder.model, threshold).wiener])
    builder.facts.has_threshold = True
    builder.add("threshold", "Paths end where it reaches zero; and its noise's variance.", formulas)


def _add_crossings(builder: Builder, events: Sequence[Event]) -> None:
    """For the comparisons that noise can turn and turn back within a step."""
    model = builder.model
    process = process_of(model)
    triggers = list(map(with_smooth_gaps, builder.held([event.condition for event in events])))
    noises = []
    triggers_by_side = []
    movers = []
    for gap in gaps_in(triggers, process.variables):
        noise = noise_of(model, gap)
        if noise.wiener == 0 and noise.rising * noise.falling == 0:
            continue
        watchers = [k for k, x in enumerate(triggers) if gap in gaps_in([x], process.variables)]
        in_gap = {k for k, state in enumerate(process.states) if gap.has(state)}
        noises.append(builder.held([gap, *noise]))
        triggers_by_side.append(
            {k: [on_reachable_side(model, triggers[k], gap, x) for x in _SIDES] for k in watchers}
        )
        movers.append(tuple(k for k in watchers if in_gap & dict(events[k].assignments).keys()))
    if not noises:
        return
    builder.facts.noisy_gaps = tuple(movers)
    doc = (
        "Of each comparison with noise: the gap between its sides, its variance from Wiener processes, "
        "from reactions that raise it and that lower it, and its largest jump."
    )
    builder.add("gaps", doc, noises)
    doc = "For each gap, the conditions that hold it: where it is negative, zero and positive."
    builder.add("triggers_by_side", doc, triggers_by_side)


def add_events(builder: Builder) -> list[sp.Expr]:
    """Returns the triggers that can turn between two switches, as the kernels see them."""
    dynamics = builder.model.dynamics
    facts = builder.facts
    events = dynamics.events
    is_continuous = not dynamics.in_whole_steps
    if is_continuous:
        _add_crossings(builder, events)
    if dynamics.threshold is not None:
        _add_threshold(builder, dynamics.threshold)
        if is_continuous:  # an event that sets nothing makes paths stop there
            events += (Event("threshold", LessEqual(dynamics.threshold, 0), (), at_start=False),)
    if not events:
        return []
    conditions = [event.condition for event in events]
    triggers = builder.held(conditions) if is_continuous else conditions
    watched = [k for k, event in enumerate(events) if not event.schedule]
    facts.events = len(events)
    facts.scheduled = tuple(k for k, event in enumerate(events) if event.schedule)
    facts.has_instants = any(triggers[k] != conditions[k] for k in watched)
    facts.sbml_events = dynamics.sbml_events
    facts.most_assigned = max(len(event.assignments) for event in events)
    facts.keeps_own_time = is_continuous
    doc = "The condition of each event; of one on a schedule, how many of its times have come."
    builder.add("triggers", doc, triggers)
    before = [0 if event.at_start else event.condition for event in events]
    builder.add("triggers_before_start", "What they are taken to be before t = 0.", before)
    assignments = [dict(event.assignments) for event in events]
    builder.add("assignments", "What each event sets, by the number of the state.", assignments)
    return [triggers[k] for k in watched]
