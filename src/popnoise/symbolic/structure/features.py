"""The features that a model may have. `support` says which calls handle each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import sympy as sp

from ...errors import quoted
from ...messages import keyword
from ...model.formulas import functions as real
from ...model.formulas.evaluate import enclose
from ...model.formulas.functions import TIME
from ...model.kinds import KINDS
from ...model.kinds.base import Dynamics
from ...model.model import Model, limits
from ...numeric.intervals import Interval
from .conditions import gap_of
from .invariance import factored
from .process import process_of
from .switches import Switches

_MOST_OPERATIONS_IN_CONDITION = 20  # a longer polynomial is not factored in search of a square
_ROUNDING = 1e-12  # by which intervals are wider than the truth


@dataclass(frozen=True)
class Feature:
    """`title` is its name in the manual. `find` yields a clause for each place where a model has it."""

    title: str
    find: Callable[[Model], Iterator[str]]
    remedy: str = "use simulate"


def _of_kind(kind: type[Dynamics]) -> Feature:
    def find(model: Model) -> Iterator[str]:
        if model.dynamics.kind == kind.kind:
            lack = "" if kind.has_equations else " and has no equations"
            yield f"the model is a {kind.kind}{lack}"

    return Feature(f"a {kind.kind}", find, kind.remedy)


def _rates(model: Model) -> sp.Tuple:
    """The formulas of the dynamics, without the conditions of events."""
    conditions = {event.condition for event in model.dynamics.events}
    return sp.Tuple(*(x for x in model.dynamics.formulas() if x not in conditions))


def _functions(model: Model) -> Iterator[str]:
    if model.functions:
        yield f"[functions] leaves {', '.join(model.functions)} unspecified"


def _diffusion(model: Model) -> Iterator[str]:
    if model.dynamics.noise_on(0):
        yield "the model has noise in [diffusion]"


def _ou_drivers(model: Model) -> Iterator[str]:
    return (f"{name} is an ou driver" for name in model.ou_drivers)


def _drawn_drivers(model: Model) -> Iterator[str]:
    return (f"the driver {name} is drawn at each step" for name in model.drawn_drivers)


def _known_drivers(model: Model) -> Iterator[str]:
    for name, driver in model.known_drivers.items():
        if _rates(model).has(sp.Symbol(name)):
            yield f"the model changes with the time t through the {driver.kind} driver {name}"


def _time(model: Model) -> Iterator[str]:
    if _rates(model).has(TIME):
        yield "the model changes with the time t"


def _switches(model: Model) -> Iterator[str]:
    variables = list(map(sp.Symbol, (*model.states, *model.random_drivers)))
    for step in sp.ordered(_rates(model).atoms(*real.STEPS)):
        yield from (f"a formula switches with {x}" for x in variables if step.has(x))


def _bounds(model: Model) -> Iterator[str]:
    """A bound of zero on a count is left out, since a count never falls below zero anyway."""
    counts = model.dynamics.counted
    for name, ends in model.domains.items():
        low, high = limits(*ends)
        is_count = model.states.index(name) in counts
        natural_low = 0 if is_count else -math.inf
        if high < math.inf or low > natural_low:
            yield f"{name} has a declared bound"


def _conditional_events(model: Model) -> Iterator[str]:
    names = (event.name for event in model.dynamics.events if not event.schedule)
    return (f"[events] has {quoted(name)}" for name in names)


def _scheduled_events(model: Model) -> Iterator[str]:
    names = (event.name for event in model.dynamics.events if event.schedule)
    return (f"[events] has {quoted(name)} on a schedule" for name in names)


def _only_touches_zero(formula: sp.Expr) -> bool:
    """Whether it is never negative, and so at most zero only for an instant."""
    if formula.has(real.Min, real.Max, real.Where, *real.COMPARISONS):
        return False
    stairs = {x: x.args[0] - real.Mod(x.args[0], 1) for x in formula.atoms(real.floor)}
    formula = formula.xreplace(stairs)
    if formula.is_polynomial() and sp.count_ops(formula) <= _MOST_OPERATIONS_IN_CONDITION:
        formula = factored(formula)
    weight, rest = formula.as_coeff_Mul()
    if weight > 0 and isinstance(rest, real.Mod):
        return True
    anywhere = {x.name: Interval(-math.inf, math.inf) for x in formula.free_symbols}
    ((low, _),) = enclose([formula], anywhere)
    can_touch = formula.has(sp.sin, sp.cos, real.Abs, sp.Pow) and not formula.has(sp.exp)
    return bool(can_touch and abs(low) <= _ROUNDING)


def _equalities(condition: sp.Expr) -> list[sp.Expr]:
    """The gaps whose zero alone makes a part of the condition true, as in x == 2 or mod(x, 1) <= 0."""
    gaps = list(map(gap_of, condition.atoms(real.Equal)))
    excesses = {x: x.args[0] - x.args[1] for x in condition.atoms(real.LessEqual)}
    # a <= b together with b <= a is an equality too.
    shapes = {x.as_content_primitive()[1] for x in excesses.values()}
    for comparison, excess in excesses.items():
        _, shape = excess.as_content_primitive()
        if -shape in shapes or _only_touches_zero(excess):
            gaps.append(gap_of(comparison))
    return gaps


def _count_equalities(model: Model) -> Iterator[str]:
    """A wait for zero is left out where counts are held at zero, since no step can pass over it."""
    network = model.dynamics
    counts = [sp.Symbol(model.states[k]) for k in network.counted]
    for event in network.events:
        for gap in _equalities(event.condition):
            terms = gap.as_coefficients_dict().items()
            at_floor = all(term in counts and weight > 0 for term, weight in terms)
            if gap.has(*counts) and (network.as_written or not at_floor):
                yield f"the event {quoted(event.name)} waits for an exact count"


def _instants(model: Model) -> Iterator[str]:
    """Instants at times that are known in advance are no such feature: paths stop there."""
    dynamics = model.dynamics
    if dynamics.in_whole_steps:
        return
    moving = [k for k, _ in dynamics.continuous] if dynamics.has_jumps else range(len(model.states))
    smooth = [
        TIME,
        *(sp.Symbol(model.states[k]) for k in moving),
        *map(sp.Symbol, model.ou_drivers),
    ]
    for event in dynamics.events:
        for gap in _equalities(Switches(model).held(event.condition)):
            if gap.has(*smooth):
                yield f"the condition of the event {quoted(event.name)} holds only for an instant"


def _draws(model: Model) -> Iterator[str]:
    return (f"[draw] has {name}" for name, _ in model.dynamics.draws)


def _reset(model: Model) -> Iterator[str]:
    return (f"{name} is a sum that is reset" for name in model.reset)


def _bounded_sums(model: Model) -> Iterator[str]:
    for name in model.reset_windows:
        _, high = limits(*model.domains.get(name, (None, None)))
        if high < math.inf:
            yield f"{name} is a sum over a window and has a max"


def _observations(model: Model) -> Iterator[str]:
    return (f"[observe] has {name}" for name in model.observations)


def _recorded(model: Model) -> Iterator[str]:
    return (f"record lists {name}" for name in model.recorded)


def _conserved_sums(model: Model) -> Iterator[str]:
    if model.dynamics.has_equations:
        yield from (f"a conserved sum fixes {model.states[k]}" for k in process_of(model).conserved)


def _continuous(model: Model) -> Iterator[str]:
    states = model.dynamics.continuous
    return (f"[continuous] has {model.states[k]}" for k, _ in states)


def _net_rates(model: Model) -> Iterator[str]:
    names = model.dynamics.net_rates
    return (f"the reaction {quoted(x)} has only a net rate, and so no known noise" for x in names)


# A refusal names the first feature in this order that the call does not handle.
FEATURES = {
    **{kind.kind: _of_kind(kind) for kind in KINDS},
    "functions": Feature(
        "unspecified `[functions]`", _functions, "give a formula in [define], or use derive"
    ),
    "events": Feature("events on a condition", _conditional_events),
    "schedules": Feature("events on a schedule", _scheduled_events),
    "count_equalities": Feature(
        "events at an exact count",
        _count_equalities,
        "steps pass over it, so write >= or <=, or use " + keyword("method", "exact"),
    ),
    "instants": Feature(
        "events at an instant that is not known in advance",
        _instants,
        "write a condition that stays true for a while, or give the times with every or at",
    ),
    "diffusion": Feature("`[diffusion]`", _diffusion),
    "ou_drivers": Feature("`ou` drivers", _ou_drivers),
    "drawn_drivers": Feature("`normal` and `lognormal` drivers", _drawn_drivers),
    "known_drivers": Feature(
        "drivers that are known in advance",
        _known_drivers,
        "it has no equilibrium, so use simulate or moments",
    ),
    "time": Feature("formulas in `t`", _time, "it has no equilibrium, so use simulate or moments"),
    "switches": Feature("switches on a state", _switches),
    "bounds": Feature("declared bounds", _bounds, "remove it, or give a lattice a capacity"),
    "draws": Feature("`[draw]`", _draws, 'use "lna" for its mean and variance, or simulate'),
    "reset": Feature("sums that reset", _reset, "leave the sum out of the model, or use simulate"),
    "bounded_sums": Feature("a `max` on a sum with a window", _bounded_sums, "remove the max"),
    "observations": Feature("`[observe]`", _observations),
    "recorded": Feature("`record`", _recorded),
    "conserved_sums": Feature("conserved sums", _conserved_sums),
    "continuous": Feature("`[continuous]`", _continuous),
    "net_rates": Feature(
        "`net_rates`",
        _net_rates,
        "give each direction a reaction of its own, or simulate with " + keyword("method", "ode"),
    ),
}
