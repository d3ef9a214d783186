"""`cycles` and `fourier`: the orbits of a model without noise, and spectra of runs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
import xarray as xr

from ..analysis.limit_cycles import limit_cycles
from ..analysis.orbits import floquet_analysis, forced_orbits
from ..errors import PopnoiseError
from ..model.load import load
from ..model.model import Model
from ..model.parser import parse
from ..model.parts import Flow, Network
from ..model.requirements import require_concrete, require_no_events
from ..model.scope import at, formula_text, plain
from ..model.values import Values, resolve
from ..statistics import spectra
from .arguments import Source, chosen_threads, whole
from .results import dataset


class _Timing(NamedTuple):
    values: Values
    period: sp.Expr
    transient: int


def _period(model: Model, period: Any, values: Values) -> sp.Expr:
    if period is None:
        periods = {wave.period for wave in model.square_drivers.values()}
        if len(periods) != 1:
            raise PopnoiseError(
                'the period is not that of one square driver; give it, as in period="2*pi/w"'
            )
        return periods.pop()
    with at("period"):
        formula = parse(
            formula_text(plain(period)), {name: sp.Symbol(name) for name in model.parameters}
        )
        if not (values.of([formula]) > 0).all():
            raise PopnoiseError("it must be positive")
    return formula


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

    Without forcing, `period` is that of the limit cycle which the initial state leads to, or NaN.
    """
    model, settle, keep = load(model), whole(settle, "settle", 0), whole(keep, "keep", 3)
    require_concrete(model)
    require_no_events(model)
    noisy = model.ou_drivers or (isinstance(model.dynamics, Flow) and model.dynamics.noise.cols)
    if noisy or not isinstance(model.dynamics, Flow | Network):
        raise PopnoiseError(
            "cycles takes differential equations without noise; remove it, or use simulate"
        )
    values, threads = resolve(model, parameters, initial), chosen_threads(threads)
    own = (
        None
        if model.depends_on_time
        else limit_cycles(model, values, settle, threads, expected=period is None)
    )
    if own and period is None:
        timing = _Timing(own.values, own.period, 0)
    else:
        timing = _Timing(values, _period(model, period, values), settle)
    orbits = forced_orbits(model, timing.values, timing.period, timing.transient, keep, threads)
    if own and period is None:
        orbits = orbits._replace(lengths=own.found.astype(int))
    results = {
        "strobe": (("state", "cycle"), np.moveaxis(orbits.strobe[:, :-1], -1, 0)),
        "cycle_mean": (("state", "cycle"), np.moveaxis(orbits.cycle_means, -1, 0)),
        "mean": (("state",), orbits.mean.T),
        "orbit_length": ((), orbits.lengths),
    }
    if own and (period is None or "period" not in values.grid.axes):
        results["period"] = (), np.where(own.found, own.values.parameters[own.period.name], np.nan)
    if stability:
        floquet = floquet_analysis(model, timing.values, timing.period, orbits, threads)
        # Along a limit cycle a small change neither grows nor decays, whenever it is sampled.
        on_cycle = own.found if own else False
        results |= {
            "floquet": (("mode",), floquet.multipliers),
            "lyapunov": ((), np.where(on_cycle, 0.0, floquet.exponent)),
            "lyapunov_error": ((), np.where(on_cycle, 0.0, floquet.exponent_error)),
        }
    axes = {"state": list(model.states), "cycle": settle + np.arange(keep)}
    return dataset(model, values, results, axes, method="adaptive")


def fourier(run: xr.Dataset) -> xr.Dataset:
    """The amplitude of each sine wave in a run on evenly spaced times, by `frequency` and `period`.

    Over several paths it is the root mean square. Record whole periods, or peaks will spread.
    """
    steps = np.diff(run["time"].values)
    if len(steps) < 3 or np.ptp(steps) > 1e-6 * steps[0]:
        raise PopnoiseError(
            "fourier needs at least four evenly spaced times; simulate on such a grid"
        )
    frequencies, variables = spectra.frequencies(len(steps) + 1, steps.mean()), {}
    for name, series in run.data_vars.items():
        if "time" in series.dims:
            others = [dim for dim in series.dims if dim not in ("path", "time")]
            present = ["path"] * ("path" in series.dims)
            values = series.transpose(*others, *present, "time").values
            paths = values if present else values[..., None, :]
            variables[name] = (*others, "frequency"), spectra.amplitudes(paths)
    axes: dict[Any, Any] = {dim: run[dim].values for dim in run.dims if dim not in ("time", "path")}
    axes |= {"frequency": frequencies, "period": ("frequency", 1 / frequencies)}
    return xr.Dataset(variables, axes, run.attrs)
