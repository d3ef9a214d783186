"""Refusing a run that would never end, before it starts."""

import dataclasses

import numpy as np

from ..errors import PopnoiseError, quoted
from ..messages import argument
from ..model.model import Model
from ..model.values import Values
from ..numeric.limits import MOST_STEPS, MOST_STEPS_OF_A_PATH, require_steps
from ..runtime.interface import Failure
from ..runtime.work import Work
from .methods import method_of
from .pilot import pilot_run

LONG_RUN = 1e8  # units of time, from which methods that choose their own steps are tried first
_PILOT_PATHS = 8
_PILOT_EVENTS = 3e6
_HOPELESS = 100  # a run is refused if its pilot foretells this many times the budget
_MOST_SWITCHES = 1e10


def require_few_switches(model: Model, values: Values, horizon: float) -> None:
    """A path stops at each switch of a periodic driver, and at each repeat of an event."""
    intervals = {
        f"the {driver.kind} driver {name}": driver.period
        for name, driver in model.known_drivers.items()
        if driver.period is not None
    }
    for event in model.dynamics.events:
        if event.schedule and event.schedule.every is not None:
            intervals[f"the event {quoted(event.name)}"] = event.schedule.every
    for name, interval in intervals.items():
        stops = horizon / values.of([interval]).min()
        require_steps(stops, name, "shorten the run, or lengthen its interval", _MOST_SWITCHES)


def require_within_budget(work: Work) -> None:
    """Refuse a run whose pilot paths all advance far too slowly to end within the budget."""
    horizon = float(work.times[-1])
    budget = min(work.budget, _PILOT_EVENTS)
    trial = dataclasses.replace(work, budget=budget)
    first_point = np.zeros(1, int)
    run = pilot_run(trial, first_point, min(work.paths, _PILOT_PATHS), work.times[-1:])
    if not (run.causes == Failure.OVER_BUDGET).all():
        return
    reached = float(run.ends.max())
    if budget * horizon > _HOPELESS * work.budget * reached:
        raise PopnoiseError(
            f"paths take {budget:.0e} events or steps to reach t = {reached:g}, so t = {horizon:g} "
            f"is far beyond their budget of {work.budget:.0e}; shorten the run"
        )


def require_affordable(
    model: Model, values: Values, work: Work, paths: float, most: float = MOST_STEPS
) -> None:
    """For so many paths in all, at the step of `work`."""
    horizon = float(work.times[-1])
    method = method_of(model, work.method)
    steps = max(horizon / work.dt, len(work.times))
    remedy = "shorten the run"
    if not method.whole_steps:
        remedy += ", or give a larger " + argument("dt")
    if model.dynamics.sites != 1:
        steps *= float(values.of([model.dynamics.sites]).max())
    else:
        require_steps(steps, f"reaching t = {horizon:g}", remedy, MOST_STEPS_OF_A_PATH)
    if not method.whole_steps:
        require_few_switches(model, values, horizon)
    require_steps(steps * paths, "the run", "ask for fewer paths, or " + remedy, most)
    if horizon >= LONG_RUN and not (method.whole_steps or method.step_fraction):
        require_within_budget(work)
