"""What the user is told of paths that failed."""

from typing import NoReturn

from ..errors import PopnoiseError, quoted, warn
from ..messages import argument, keyword
from ..model.model import Model
from ..model.values import Values
from ..runtime.failures import FailureTally
from ..runtime.interface import Alert, Failure
from ..runtime.work import Work
from .methods import method_of

USE_DOUBLES = "use " + keyword("precision", "double")
LOWER_STEP = "lower " + argument("dt")
_RAISE_LIMIT = "raise " + argument("max_events")
FAULTS_OF_SINGLES = {
    Alert.UNDERFLOW: "a variable underflowed in single precision, which ends near 1e-38",
    Alert.ROUNDING: "rounding in single precision swallowed increments that matter",
}


def refuse(model: Model, cause: int, place: str) -> NoReturn:
    """For a bad propensity or a bad count, whose codes alternate and number their subject."""
    number, is_count = divmod(cause - Failure.BAD_PROPENSITY, 2)
    raise PopnoiseError(model.dynamics.explain_failure(model.states, number, bool(is_count), place))


def _refuse_endless(model: Model, cause: int, place: str) -> NoReturn:
    event = model.dynamics.events[Failure.ENDLESS_EVENT - cause]
    raise PopnoiseError(
        f"the event {quoted(event.name)} fires again and again without end in {place}: events set "
        "each other off, or it leaves a state on its own threshold; move the state clear of that, "
        "or to hold it there, declare min or max in [initial]"
    )


def _why_not_finite(model: Model, work: Work) -> str:
    remedy: str
    if method_of(model, work.method).step_fraction:
        remedy = "if the model should not do that, it is too stiff for this step: " + LOWER_STEP
    elif model.dynamics.draws:
        remedy = "look for a law whose mean is negative, or whose probability is not within 0 and 1"
    else:
        remedy = "look for a division by zero, a root or logarithm of a negative number, or runaway growth"
    if work.precision == "single":
        remedy += "; or it has overflowed in single precision: " + USE_DOUBLES
    return remedy


def _why_over_budget(work: Work) -> str:
    if work.method == "exact":
        return (
            "the model is stiff for this method, or its counts are large: shorten the run, "
            + _RAISE_LIMIT
            + ", or use another method"
        )
    return (
        "the run is long, or a state slides along a switch: shorten the run, "
        + _RAISE_LIMIT
        + ", or smooth the switch"
    )


def _fault_and_remedy(model: Model, work: Work, failure: Failure) -> tuple[str, str]:
    return {
        Failure.NOT_FINITE: (
            "blew up or left the domain of a formula",
            _why_not_finite(model, work),
        ),
        Failure.EXPLODED: ("exploded", "shorten the run, or " + _RAISE_LIMIT),
        Failure.OVER_BUDGET: (
            f"ran out of the budget of {work.budget:.0e} events or steps, or were bound to",
            _why_over_budget(work),
        ),
    }[failure]


def report_failures(model: Model, values: Values, work: Work, tally: FailureTally) -> None:
    """Raise for a fault of the model, and warn of any other failure or alert."""
    fate = "are left out of the summary" if work.summarised else "are NaN"
    for cause, (count, time, job) in sorted(tally.failures.items(), reverse=True):
        point, path = divmod(job, work.paths)
        first = f"path {path}{values.grid.describe(point)} at t = {time:g}"
        if cause >= Failure.BAD_PROPENSITY:
            refuse(model, cause, first)
        if cause <= Failure.ENDLESS_EVENT:
            _refuse_endless(model, cause, first)
        if cause == Failure.AT_THRESHOLD:
            continue
        what, remedy = _fault_and_remedy(model, work, Failure(cause))
        warn(
            f"{count} of {work.jobs} paths {what}, first {first}, and {fate} from then on; "
            + remedy
        )
    if overshot := tally.alerts[Alert.OVERSHOT]:
        warn(
            f"in {overshot} of {work.jobs} paths, a step of {work.dt:g} would have taken a "
            "density below zero and was cut short; " + LOWER_STEP
        )
    for alert, fault in FAULTS_OF_SINGLES.items():
        if tally.alerts[alert]:
            warn(f"in {tally.alerts[alert]} of {work.jobs} paths, {fault}; " + USE_DOUBLES)
