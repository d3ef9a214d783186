"""`extinction`: how likely a population is to die out, and when."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from ..model.formulas.parser import parse
from ..model.formulas.printing import as_text
from ..model.load import load
from ..model.model import Model
from ..model.scope import at, formula_text
from ..model.values import Values, resolve
from ..simulation.extinction import Criterion, any_count_dies_out, size_reaches_zero
from ..simulation.first_passage import Request, first_passages
from ..statistics.passages import passage_statistics
from ..symbolic.structure.support import require_support
from .arguments import Source, chosen_seed, chosen_step, chosen_threads, positive, whole
from .calls import public_call
from .results import dataset
from .simulation import run_record


def _criterion(model: Model, values: Values, of: str | None) -> Criterion:
    if not of:
        return any_count_dies_out(model, values)
    names = {
        name: sp.Symbol(name) for name in (*model.states, *model.parameters, *model.environment)
    }
    with at("of"):
        size = parse(formula_text(of), names | dict(model.definitions))
        return size_reaches_zero(model, values, size)


@public_call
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

    `of` may hold parameters, drivers and names from `[define]`, and may start on either side of zero: "N - 5"
    is the time to fall or rise to 5. Crossings between two steps are allowed for.

    By default it is the product of all counts that start above zero. The result has each path's
    `extinct_at` (NaN if it lasts), the `probability` of extinction by `until`, and the
    `mean_time` of those that die out, with exact and Student 95% intervals, widened by the bias of
    the step. A path that fails counts as alive at the lower bound of the probability, and as extinct
    at the upper.
    """
    model = load(model)
    until = positive(until, "until")
    require_support(model, "extinction")
    values = resolve(model, parameters, initial)
    criterion = _criterion(model, values, of)
    request = Request(
        until,
        paths=whole(paths, "paths"),
        seed=chosen_seed(seed),
        dt=chosen_step(model, dt),
        budget=whole(max_events, "max_events"),
        threads=chosen_threads(threads),
    )
    passages = first_passages(model, values, criterion.factors, criterion.watched, request)
    statistics = passage_statistics(passages)
    variables = {
        "extinct_at": (("path",), passages.times),
        "probability": ((), statistics.probability),
        "probability_interval": (("bound",), statistics.probability_interval),
        "mean_time": ((), statistics.mean_time),
        "mean_time_interval": (("bound",), statistics.mean_time_interval),
    }
    axes = {"path": np.arange(request.paths), "bound": ["low", "high"]}
    record = run_record(passages.work)
    return dataset(
        model, values, variables, axes, **record, of=as_text(criterion.size), until=until
    )
