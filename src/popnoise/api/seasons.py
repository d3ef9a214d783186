"""`cycles` and `fourier`: the orbits of a model without noise, and spectra of runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from ..analysis.cycles import CycleRequest, settled_cycles
from ..errors import PopnoiseError
from ..model.formulas.parser import parse
from ..model.load import load
from ..model.model import Model
from ..model.scope import at, formula_text, plain
from ..model.values import Values, resolve
from ..statistics import spectra
from ..symbolic.structure.support import require_support
from .arguments import Source, chosen_threads, whole
from .calls import public_call
from .results import dataset, require_free

# Numbers of cycles.
_MOST_SETTLING = 10**7
_FEWEST_KEPT = 3
_MOST_KEPT = 10**6


def _period_formula(model: Model, period: Any, values: Values) -> sp.Expr | None:
    if period is None:
        return None
    names = {name: sp.Symbol(name) for name in model.parameters}
    with at("period"):
        formula = parse(formula_text(plain(period)), names)
        if not (values.of([formula]) > 0).all():
            raise PopnoiseError("it must be positive")
    return formula


@public_call
def cycles(
    model: Source,
    *,
    period: float | str | None = None,
    settle: int = 500,
    keep: int = 200,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    stability: bool = True,
    threads: int | None = None,
) -> xr.Dataset:
    """A model without noise, over `keep` periods of its forcing, after `settle` of them.

    `strobe` is the state as each cycle begins and `cycle_mean` its average over the cycle.
    `orbit_length` is the number of cycles after which it repeats, or 0, and `mean` the average
    over whole orbits. With `stability` come the largest `lyapunov` exponent per unit time, and
    the `floquet` multipliers of an orbit. Sweep a parameter for a bifurcation diagram.

    Without forcing, `period` is that of the limit cycle which the initial state leads to, or NaN; and
    a map's cycle is one step, so that `strobe` is its orbit. Noise must have a size of 0.
    """
    model = load(model)
    require_support(model, "cycles")
    values = resolve(model, parameters, initial)
    request = CycleRequest(
        _period_formula(model, period, values),
        settle=whole(settle, "settle", 0, _MOST_SETTLING),
        keep=whole(keep, "keep", _FEWEST_KEPT, _MOST_KEPT),
        stability=stability,
        threads=chosen_threads(threads),
    )
    orbits, floquet, own_period = settled_cycles(model, values, request)
    results = {
        "strobe": (("state", "cycle"), np.moveaxis(orbits.strobe[:, :-1], -1, 0)),
        "cycle_mean": (("state", "cycle"), np.moveaxis(orbits.cycle_means, -1, 0)),
        "mean": (("state",), orbits.mean.T),
        "orbit_length": ((), orbits.lengths),
    }
    name_is_taken = period is not None and "period" in values.grid.axes
    if own_period is not None and not name_is_taken:
        results["period"] = (), own_period
    if floquet:
        results |= {
            "floquet": (("mode",), floquet.multipliers),
            "lyapunov": ((), floquet.exponent),
            "lyapunov_error": ((), floquet.exponent_error),
        }
    axes = {"state": list(model.states), "cycle": request.settle + np.arange(request.keep)}
    method = "iterate" if model.dynamics.in_whole_steps else "adaptive"
    return dataset(model, values, results, axes, method=method)


@public_call
def fourier(run: xr.Dataset) -> xr.Dataset:
    """The amplitude of each sine wave in a run on evenly spaced times, by `frequency` and `period`.

    Over several paths it is the root mean square. Record whole periods, or peaks will spread.
    """
    frequencies = spectra.frequencies(run["time"].values)
    variables = {}
    for name, series in run.data_vars.items():
        if "time" in series.dims:
            paths = series if "path" in series.dims else series.expand_dims("path")
            paths = paths.transpose(..., "path", "time")
            variables[name] = (*paths.dims[:-2], "frequency"), spectra.amplitudes(paths.values)
    axes: dict[Any, Any] = {dim: run[dim].values for dim in run.dims if dim not in ("time", "path")}
    require_free(list(axes), ["frequency", "period"], "swept parameter")
    axes |= {"frequency": frequencies, "period": ("frequency", 1 / frequencies)}
    return xr.Dataset(variables, axes, run.attrs)
