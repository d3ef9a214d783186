"""`fit`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..errors import PopnoiseError, TrustWarning, quoted, unknown, warn
from ..inference.diagnostics import uneven_levels
from ..inference.estimation import Estimation, Setting
from ..inference.likelihood import Likelihood, is_linear
from ..inference.mechanisms import select_mechanism
from ..inference.parameters import in_simulation, influential, search_bounds
from ..inference.particle_likelihood import FilterOptions
from ..inference.result import Fit, result_of
from ..messages import keyword
from ..model.formulas.parser import normal_name
from ..model.load import bundled, load
from ..model.model import Model
from ..model.values import Values, numbers, resolve
from ..statistics.observations import Observations, observations_of, require_series
from ..symbolic.structure.support import require_support
from .arguments import Source, chosen_seed, chosen_threads, whole
from .calls import public_call
from .filtering import particle_fit, particle_mechanisms

_MOST_STARTS = 100_000
_HOW = "name them with " + keyword("columns") + " as they are read"


@public_call
def fit(
    model: Source | xr.Dataset | None = None,
    series: xr.Dataset | None = None,
    *,
    free: Iterable[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    observation_error: float | Mapping[str, float] | None = None,
    relative: bool = False,
    scale: str | None = None,
    generations: bool = False,
    starts: int = 10,
    method: str | None = None,
    seed: int | None = None,
    start: float | None = None,
    threads: int | None = None,
    client: Any = None,
    simulation: str | None = None,
    dt: float | None = None,
    own_levels: bool | None = None,
) -> Fit:
    """Maximum likelihood estimates, with 95% intervals.

    `free` names the parameters to estimate, by default all; `parameters` sets the others, and
    where the search starts. A model with `[observe]` is fitted by `method="particle"`, on threads or
    a Dask `client`; `seed`, `start`, `dt` and the method of `simulation` are as in `likelihood`.

    Any other is fitted by `method="kalman"`, on its linearisation at its equilibrium.
    `observation_error`, a share of the equilibrium, is estimated unless
    given. With `relative`, counts are the states times unknown factors. `scale` is "log" or
    "linear"; by default the first, but for networks, linear models and series with zeros.

    With no model, as in `fit(series)`, mechanisms are compared for the resource `h` and the
    consumer `p`: those of a predator, or with `generations` those of a parasitoid. With
    `method="particle"` they are compared as nonlinear models, which takes a minute or more.

    With `own_levels`, each replicate's counts have a factor of their own. By default they get one
    where counts are relative, as they are for mechanisms, and the replicates plainly differ in level.
    """
    if isinstance(model, xr.Dataset):
        if series is not None:
            raise PopnoiseError("the model comes first: write fit(model, series)")
        model, series = None, model
    series, starts = require_series(series), whole(starts, "starts", most=_MOST_STARTS)
    model = None if model is None else load(model)
    if method not in (None, "kalman", "particle"):
        raise PopnoiseError(unknown("method", method, ("kalman", "particle")))
    by_particles = method == "particle" or bool(method is None and model and model.observations)
    if model:
        require_support(model, "a particle fit" if by_particles else "a Kalman fit")
    unused = {"client": None if by_particles else client}
    if not (by_particles and model):
        unused |= {"start": start, "simulation": simulation, "dt": dt}
    for name in (name for name, value in unused.items() if value is not None):
        raise PopnoiseError(
            f"{name} belongs to a particle fit; give a model with [observe], or leave it out"
        )
    options = FilterOptions(chosen_seed(seed), chosen_threads(threads), client, simulation, dt)
    if model is None:
        if free is not None or parameters:
            raise PopnoiseError(
                "free and parameters belong to a model; give one, or leave them out"
            )
        data = observations_of(series, _species(series))
        scale = _scale(scale, data, "log", quietly=by_particles)
        data, errors = _levelled(data, own_levels, scale), _errors(observation_error, data)
        kalman = select_mechanism(data, generations, scale, list(errors.values()), starts)
        result = (
            particle_mechanisms(kalman, options)
            if by_particles
            else result_of(kalman.general, kalman)
        )
    elif by_particles:
        if observation_error is not None or relative or scale or generations or own_levels:
            raise PopnoiseError(
                "[observe] says how counts err; leave observation_error, relative, scale, own_levels and "
                "generations out"
            )
        names = _names(model, in_simulation(model) if free is None else free)
        bounds, values = {name: model.bounds[name] for name in names}, _one_point(model, parameters)
        result = particle_fit(model, series, values, bounds, start, starts, options)
    else:
        if generations:
            raise PopnoiseError(
                "generations picks the mechanisms to compare; leave it out with a model"
            )
        values, relative = _one_point(model, parameters), relative or bool(own_levels)
        unseen = [*model.environment, *model.recorded]
        data = observations_of(series, _variables(series, model.states, unseen, has_roles(model)))
        usual = "linear" if model.dynamics.has_jumps or is_linear(model) else "log"
        scale = _scale(scale, data, usual)
        data = _levelled(data, own_levels, scale) if relative else data
        likelihood = Likelihood(model, values, data, scale, relative)
        given = {name: float(value[0]) for name, value in values.parameters.items()}
        bounds = search_bounds(model, _names(model, influential(model) if free is None else free))
        setting = Setting(given, bounds, _errors(observation_error, data), relative)
        result = result_of(Estimation(likelihood, setting, starts))
    for message in result.warnings:
        warn(message, TrustWarning)
    return result


def _species(series: xr.Dataset) -> dict[str, Any]:
    others = [str(x) for x in series.data_vars if x not in ("H", "P")]
    if len(variables := _variables(series, ("h", "p"), others, any_case=True)) < 2:
        raise PopnoiseError("mechanisms need the resource h and the consumer p; " + _HOW)
    return variables


def _levelled(data: Observations, own_levels: bool | None, scale: str) -> Observations:
    if own_levels is None and (own_levels := uneven_levels(data)):
        warn(
            "the runs differ in level, so each is given its own; "
            + keyword("own_levels", False)
            + " forbids that"
        )
    return data.at_one_level(scale == "log") if own_levels else data


def _one_point(model: Model, parameters: Any) -> Values:
    if (values := resolve(model, parameters)).grid.axes:
        raise PopnoiseError("a fit takes no sweep; give one value for each parameter")
    return values


def has_roles(model: Model) -> bool:
    """Whether h, or H, is known to be the resource: in a user's model, H may eat P."""
    return model.states == ("h", "p") or (model.states == ("H", "P") and model.name in bundled())


def _variables(
    series: xr.Dataset, states: Iterable[str], unseen: Iterable[str], any_case: bool
) -> dict[str, Any]:
    """The series' variable for each state that has one."""
    names = [str(name) for name in series.data_vars]
    spelled = {
        state: state.swapcase() if any_case and state not in names else state for state in states
    }
    found = {state: name for state, name in spelled.items() if name in names}
    if not found:
        raise PopnoiseError(
            f"the series has {', '.join(names)}, but the states are {', '.join(states)}; " + _HOW
        )
    if left := [name for name in names if name not in (*found.values(), *unseen)]:
        warn(f"the model has no state {quoted(left[0])}, so those counts are not used")
    return found


def _names(model: Model, free: Iterable[str]) -> list[str]:
    listed = free if np.iterable(free) and not isinstance(free, str) else [free]
    names = [normal_name(str(name)) for name in listed]
    for name in names:
        if name not in model.parameters:
            raise PopnoiseError("free: " + unknown("parameter", name, model.parameters))
    return names


def _errors(given: Any, data: Observations) -> dict[str, float | None]:
    errors: dict[str, float | None] = dict.fromkeys(data.names)
    for name, value in (
        given if isinstance(given, Mapping) else dict.fromkeys(data.names, given)
    ).items():
        if name not in errors:
            raise PopnoiseError("observation_error: " + unknown("counted state", name, errors))
        if value is not None:
            if (share := numbers(value, "observation_error")).ndim or share < 0:
                raise PopnoiseError(
                    f"observation_error is {quoted(value)}; give a share such as 0.1, or 0"
                )
            errors[name] = float(share)
    return errors


def _scale(scale: str | None, data: Observations, usual: str, quietly: bool = False) -> str:
    if scale not in (None, "log", "linear"):
        raise PopnoiseError(unknown("scale", scale, ("log", "linear")))
    if (scale or usual) == "log" and np.nanmin(data.counts) <= 0:
        if scale:
            raise PopnoiseError(
                "a count of zero or less has no logarithm; use " + keyword("scale", "linear")
            )
        if not quietly:
            warn("a count of zero or less has no logarithm, so the fit is on the linear scale")
        return "linear"
    return scale or usual
