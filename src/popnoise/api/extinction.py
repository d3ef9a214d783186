"""`extinction`: how likely a population is to die out, and when."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from ..errors import PopnoiseError
from ..model.formulas.parser import parse
from ..model.formulas.printing import as_text
from ..model.load import load
from ..model.model import Model
from ..model.scope import at, formula_text
from ..model.values import Values, resolve
from ..numeric.grid import Array
from ..simulation.first_passage import Request, after_first_events, factors_of, first_passages
from ..simulation.passage_bias import widened
from ..statistics.errors import clopper_pearson, mean_with_interval
from ..symbolic.structure.support import require_support
from .arguments import Source, chosen_seed, chosen_step, chosen_threads, positive, whole
from .resources import within_resources
from .results import dataset
from .simulation import run_record


def _present(model: Model, values: Values) -> tuple[list[sp.Expr], Array]:
    """The counts, and at which points each starts away from zero."""
    numbers = model.dynamics.counted if model.dynamics.has_jumps else range(len(model.states))
    counts = (model.states[k] for k in numbers if model.states[k] not in model.reset_windows)
    names = [name for name in counts if values.initial[name].any()]
    if not names:
        raise PopnoiseError(
            f"of: no count starts above zero; name some of {', '.join(model.states)}"
        )
    watched = np.array([values.initial[name] != 0 for name in names])
    return list(map(sp.Symbol, names)), watched | ~watched.any(axis=0)


def _size(model: Model, of: str) -> sp.Expr:
    names = {name: sp.Symbol(name) for name in (*model.states, *model.parameters)}
    with at("of"):
        size = parse(formula_text(of), names | dict(model.definitions))
        if not any(x.has(*map(sp.Symbol, model.states)) for x in factors_of(model, size)):
            raise PopnoiseError(f"name some of the counts {', '.join(model.states)}")
        if sums := [name for name in model.reset_windows if size.has(sp.Symbol(name))]:
            raise PopnoiseError(
                f"{sums[0]} is a sum over a window, which extinction does not handle; for its running "
                "total, take it out of reset"
            )
        for name, _ in model.dynamics.draws:
            if size.has(sp.Symbol(name)):
                raise PopnoiseError(
                    f"the draw '{name}' is not known after its step; keep it in a state"
                )
    return size


@within_resources
def extinction(
    model: Source,
    until: float,
    *,
    of: str | None = None,
    paths: int = 1000,
    seed: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    threads: int | None = None,
    max_events: float = 1e9,
    dt: float | None = None,
) -> xr.Dataset:
    """When `of`, a formula in the counts, first reaches zero: "Y", "E + I", or "X*Y" for either.

    `of` may hold parameters and names from `[define]`, and may start on either side of zero: "N - 5"
    is the time to fall or rise to 5. Crossings between two steps are allowed for.

    By default it is the product of all counts that start above zero. The result has each path's
    `extinct_at` (NaN if it lasts), the `probability` of extinction by `until`, and the
    `mean_time` of those that die out, with exact and Student 95% intervals, widened by the bias of
    the step. A path that fails counts as alive at the lower bound of the probability, and as extinct
    at the upper.
    """
    model, until = load(model), positive(until, "until")
    require_support(model, "extinction")
    values = resolve(model, parameters, initial)
    if of:
        size = _size(model, of)
        factors = factors_of(model, size)
        watched = np.ones((len(factors), values.grid.size), bool)
    else:
        factors, watched = _present(model, after_first_events(model, values))
        size = sp.Mul(*factors)
    request = Request(
        until,
        paths=whole(paths, "paths"),
        seed=chosen_seed(seed),
        dt=chosen_step(model, dt),
        budget=whole(max_events, "max_events"),
        threads=chosen_threads(threads),
    )
    times, failed, bias, work = first_passages(model, values, factors, watched, request)
    extinct = np.isfinite(times).sum(axis=1)
    chances = clopper_pearson(extinct, extinct + failed.sum(axis=1), work.paths)
    mean, interval = mean_with_interval(times)
    variables = {
        "extinct_at": (("path",), times),
        "probability": ((), extinct / work.paths),
        "probability_interval": (("bound",), widened(chances, bias.probability).clip(0, 1)),
        "mean_time": ((), mean),
        "mean_time_interval": (("bound",), widened(interval, bias.mean_time)),
    }
    axes = {"path": np.arange(work.paths), "bound": ["low", "high"]}
    record: dict[str, Any] = run_record(work) | {"of": as_text(size), "until": until}
    return dataset(model, values, variables, axes, **record)
