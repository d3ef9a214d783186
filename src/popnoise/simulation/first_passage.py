"""The time at which a formula in the states first reaches zero."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import warn
from ..messages import keyword
from ..model.formulas import functions as real
from ..model.formulas.evaluate import evaluate
from ..model.formulas.printing import as_text
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..numeric.limits import require_memory
from ..runtime.interface import Diagnostic, Failure
from ..runtime.run import run
from ..runtime.work import Work
from ..stages import stage
from ..symbolic.structure.feller import Reach
from ..symbolic.structure.invariance import factored
from . import planning
from .affordable import require_affordable
from .failures import LOWER_STEP, report_failures
from .levels import reach_of
from .methods import chosen_method, method_of
from .passage_bias import StepBias, given_step_bias, refined
from .step_size import default_step, first_step
from .time_scales import at_start

_MOST_FACTORED = 20  # operations in a polynomial that is still factored


class Request(NamedTuple):
    until: float
    paths: int
    seed: int
    dt: float | None
    budget: int
    threads: int


class Passages(NamedTuple):
    """`times` are (point, path), and NaN for a path that lasts or has `failed`."""

    times: Array
    failed: Array
    bias: StepBias
    work: Work


def factors_of(model: Model, size: sp.Expr) -> list[sp.Expr]:
    """Formulas of which any one at zero makes it zero. Each changes sign there if it can."""
    fixed = set(map(sp.Symbol, model.parameters))
    factors = []
    is_short = size.is_Add and size.is_polynomial() and sp.count_ops(size) <= _MOST_FACTORED
    for factor in sp.Mul.make_args(factored(size) if is_short else size):
        base, exponent = factor.as_base_exp() if factor.is_Pow else (factor, sp.S.One)
        if factor.free_symbols <= fixed or exponent.is_negative:
            continue
        if isinstance(base, real.Abs):
            factors += factors_of(model, base.args[0])
        else:
            factors.append(base if exponent.is_positive else factor)
    return factors


def after_first_events(model: Model, values: Values) -> Values:
    """With the states that `simulate` gives at t = 0."""
    start = at_start(model, values)
    conditions = [x.condition for x in model.dynamics.events if x.at_start]
    if not any(np.any(truth != 0) for truth in evaluate(conditions, start)):
        return values
    work = planning.plan(model, values, chosen_method(model, None, None), np.zeros(1), 1)
    states = run(dataclasses.replace(work, dt=1.0), 1).values[: len(model.states), 0]
    return dataclasses.replace(values, initial=dict(zip(model.states, states, strict=True)))


def _sides(model: Model, values: Values, factors: Sequence[sp.Expr], watched: Array) -> Array:
    """The sign of each factor at the start, as (factor, point); 0 for one that does not count."""
    starts = [
        np.broadcast_to(x, values.grid.size) for x in evaluate(factors, at_start(model, values))
    ]
    reach = reach_of(model, values, factors)
    overcounted = np.argwhere(watched & (reach == Reach.SELDOM))
    if len(overcounted):
        factor, point = overcounted[0]
        warn(
            f"the probability is too high{values.grid.describe(point)}: where "
            f"{as_text(factors[factor])} is zero its noise vanishes and its drift leads away, so "
            "steps get there more often than the equations do; ask for a level a little above zero"
        )
    in_reach = (reach != Reach.NEVER) & (reach != Reach.GRAZED)
    signs = np.where(np.array(starts) < 0, -1.0, 1.0)
    return np.where(watched & in_reach, signs, 0.0)


def _minimum(formulas: list[sp.Expr]) -> sp.Expr:
    """Taken in pairs, so that the formula stays shallow."""
    while len(formulas) > 1:
        pairs = [formulas[k : k + 2] for k in range(0, len(formulas), 2)]
        formulas = [functools.reduce(real.Min, pair) for pair in pairs]
    return formulas[0]


def _threshold(model: Model, factors: Sequence[sp.Expr], sides: Sequence[sp.Symbol]) -> sp.Expr:
    """A formula that is positive until one of the factors that count reaches zero."""
    distances = [real.Where(side, side * x, 1) for side, x in zip(sides, factors, strict=True)]
    nearest = _minimum(distances)
    if model.dynamics.has_jumps or len(distances) == 1:
        return nearest  # a product of many counts would overflow
    # The Brownian bridge between steps needs a smooth formula, so take the product. Its sign comes
    # from the minimum, since two factors may pass zero in one step.
    product = sp.Mul(*distances)
    return real.Where(real.Less(nearest, 0), -real.Abs(product), product)


def _ending_at_threshold(
    model: Model, values: Values, factors: Sequence[sp.Expr], sides: Array
) -> tuple[Model, Values]:
    """The model whose paths end at their passage. The sides become parameters of it."""
    names = [f"#side{k}" for k in range(len(factors))]
    threshold = _threshold(model, factors, list(map(sp.Symbol, names)))
    parameters = values.parameters | dict(zip(names, sides, strict=True))
    return model.ending_at(threshold, names), dataclasses.replace(values, parameters=parameters)


def _planned(model: Model, values: Values, times: Array, request: Request) -> Work:
    method = chosen_method(model, None, request.dt)
    work = planning.plan(model, values, method, times, request.paths)
    work = dataclasses.replace(work, seed=request.seed, budget=request.budget)
    work = dataclasses.replace(work, dt=request.dt or default_step(model, values, work))
    require_affordable(model, values, work, work.jobs)
    return work


def _from_every_step(
    model: Model, values: Values, factors: Sequence[sp.Expr], sides: Array, request: Request
) -> Passages:
    """For a model whose paths cannot end at a threshold: every step is recorded."""
    require_memory(8 * request.until * request.paths, "a run to that time", "lower until")
    work = _planned(model, values, np.arange(np.floor(request.until) + 1), request)
    outcome = run(work, request.threads)
    report_failures(model, values, work, outcome.tally)
    named = {name: x.repeat(work.paths) for name, x in values.parameters.items()}
    named |= dict(zip(work.module.VARIABLES, outcome.values, strict=True))
    reached = np.zeros(outcome.values.shape[1:], bool)
    sizes = evaluate(factors, named | {"t": work.times[:, None]})
    for side, size in zip(sides.repeat(work.paths, axis=1), sizes, strict=True):
        reached |= (side != 0) & (side * size <= 0)
    times = np.where(reached.any(axis=0), reached.argmax(axis=0), np.nan).reshape(-1, work.paths)
    failed = outcome.diagnostics[:, Diagnostic.CAUSE].reshape(times.shape) != Failure.NONE
    return Passages(times, failed & np.isnan(times), StepBias.none(values.grid.size), work)


def _check_driver_step(model: Model, values: Values, work: Work) -> None:
    """The exact method holds an `ou` driver over a step. No paired run can measure that bias."""
    if not model.ou_drivers:
        return
    usual = default_step(model, values, work)
    if work.dt > usual:
        warn(
            f"a driver is held over steps of {work.dt:g}, and the intervals leave that bias out; "
            "give " + keyword("dt", float(usual)) + " or less"
        )


@stage("running paths to their first passage")
def first_passages(
    model: Model, values: Values, factors: Sequence[sp.Expr], watched: Array, request: Request
) -> Passages:
    """Until any factor reaches zero. `watched` (factor, point) says which ones count."""
    sides = _sides(model, after_first_events(model, values), factors, watched)
    if not model.dynamics.has_equations:
        return _from_every_step(model, values, factors, sides, request)
    model, values = _ending_at_threshold(model, values, factors, sides)
    end = np.floor(request.until) if model.dynamics.in_whole_steps else request.until
    work = _planned(model, values, np.array([end]), request)
    if not method_of(model, work.method).step_fraction:
        _check_driver_step(model, values, work)
        bias = StepBias.none(values.grid.size)
    elif request.dt:
        bias = given_step_bias(work, first_step(model, values, work), request.threads)
    else:
        work, bias = refined(work, request.threads)
    outcome = run(work, request.threads)
    report_failures(model, values, work, outcome.tally)
    if bias.is_large:
        warn(
            f"the step of {work.dt:g} biases the results, and the intervals allow only for an "
            "estimate of that; " + LOWER_STEP
        )
    causes = outcome.diagnostics[:, Diagnostic.CAUSE].reshape(-1, work.paths)
    ends = outcome.diagnostics[:, Diagnostic.FAILED_AT].reshape(-1, work.paths)
    passed = causes == Failure.AT_THRESHOLD
    failed = ~passed & (causes != Failure.NONE)
    return Passages(np.where(passed, ends, np.nan), failed, bias, work)
