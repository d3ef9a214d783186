"""`extinction`: how likely a population is to die out, and when."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from ..errors import PopnoiseError
from ..model.load import load
from ..model.model import Model
from ..model.parser import parse
from ..model.parts import Flow, Lattice, Map
from ..model.printing import as_text
from ..model.scope import at, formula_text
from ..runtime.interface import Failure
from ..simulation.first_passage import absorbing, passage_times
from ..statistics.errors import clopper_pearson, mean_with_interval
from .arguments import Source, positive
from .simulation import simulate, simulate_with_causes


def _passages(model: Model, until: float, size: sp.Expr, options: dict[str, Any]) -> xr.DataArray:
    end = int(until) if isinstance(model.dynamics, Map) else until
    run, causes = simulate_with_causes(model.ending_at(size), [end], **options)
    ends = run["failed_at"].reset_coords(drop=True)
    passed = causes.reshape(ends.shape) == Failure.AT_THRESHOLD
    return ends.where(passed).assign_coords(failed_at=ends.where(~passed)).assign_attrs(run.attrs)


def _times(model: Model, until: float, size: sp.Expr, options: dict[str, Any]) -> xr.DataArray:
    if isinstance(model.dynamics, Flow | Map):
        return _passages(model, until, size, options)
    if isinstance(model.dynamics, Lattice):
        run = simulate(model, np.arange(int(until) + 1), **options)
        times = run["time"].values
    else:
        run = simulate(absorbing(model, size), [until], **options)
        times = run["last_event_at"].values[..., None]
    first = passage_times(size, {x.name: run[x.name].values for x in size.free_symbols}, times)
    return run[model.states[0]].isel(time=0, drop=True).copy(data=first).assign_attrs(run.attrs)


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

    For a flow or a map, `of` may hold parameters, and may start on either side of zero: "N - 5" is
    the time to fall or rise to 5. Crossings between two steps are allowed for.

    By default it is the product of all counts that start above zero. The result has each path's
    `extinct_at` (NaN if it lasts), the `probability` of extinction by `until`, and the
    `mean_time` of those that die out, with exact and Student 95% intervals. A path that fails
    counts as alive at the lower bound of the probability, and as extinct at the upper.
    """
    model, until = load(model), positive(until, "until")
    counts = {
        model.states[k]: sp.Symbol(model.states[k])
        for k in getattr(model.dynamics, "counted", range(len(model.states)))
    }
    starts = {**model.initial, **(initial or {})}
    others = {name: sp.Symbol(name) for name in model.parameters} | dict(model.definitions)
    with at("of"):
        size = (
            parse(
                formula_text(of),
                counts | (others if isinstance(model.dynamics, Flow | Map) else {}),
            )
            if of
            else sp.Mul(*(x for name, x in counts.items() if starts[name] != 0))
        )
        if not size.has(*counts.values()):
            raise PopnoiseError(f"name some of the counts {', '.join(counts)}")
    options = {"paths": paths, "seed": seed, "parameters": parameters, "initial": initial, "dt": dt}
    times = _times(model, until, size, options | {"threads": threads, "max_events": max_events})
    sweep, total = times.dims[:-1], times.sizes["path"]
    extinct = times.count("path").values
    possibly = (times.notnull() | times["failed_at"].notnull()).sum("path").values
    mean, interval = mean_with_interval(times.values)
    variables = {
        "extinct_at": times.reset_coords(drop=True).drop_attrs(),
        "probability": (sweep, extinct / total),
        "probability_interval": ((*sweep, "bound"), clopper_pearson(extinct, possibly, total)),
        "mean_time": (sweep, mean),
        "mean_time_interval": ((*sweep, "bound"), interval),
    }
    record = {**times.attrs, "definition": model.as_json(), "of": as_text(size), "until": until}
    return xr.Dataset(variables, {"bound": ["low", "high"]}, record)
