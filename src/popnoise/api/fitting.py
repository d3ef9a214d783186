"""`fit`."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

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
_NAME_THE_COLUMNS = "name them with " + keyword("columns") + " as they are read"


class _Counting(NamedTuple):
    """The arguments of `fit` that say how counts relate to states, where no `[observe]` does."""

    observation_error: float | Mapping[str, float] | None
    relative: bool
    scale: str | None
    own_levels: bool | None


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
        series = model
        model = None
    series = require_series(series)
    starts = whole(starts, "starts", most=_MOST_STARTS)
    model = None if model is None else load(model)
    by_particles = _is_by_particles(model, method)
    if not by_particles:
        _refuse_particle_arguments(client=client)
    if not (by_particles and model):
        _refuse_particle_arguments(start=start, simulation=simulation, dt=dt)
    options = FilterOptions(chosen_seed(seed), chosen_threads(threads), client, simulation, dt)
    counting = _Counting(observation_error, relative, scale, own_levels)
    if model is None:
        if free is not None or parameters:
            raise PopnoiseError(
                "free and parameters belong to a model; give one, or leave them out"
            )
        result = _fit_mechanisms(series, counting, generations, starts, by_particles, options)
    elif by_particles:
        if observation_error is not None or relative or scale or generations or own_levels:
            raise PopnoiseError(
                "[observe] says how counts err; leave observation_error, relative, scale, own_levels and "
                "generations out"
            )
        names = _parameter_names(model, in_simulation(model) if free is None else free)
        bounds = {name: model.bounds[name] for name in names}
        values = _one_point(model, parameters)
        result = particle_fit(model, series, values, bounds, start, starts, options)
    else:
        if generations:
            raise PopnoiseError(
                "generations picks the mechanisms to compare; leave it out with a model"
            )
        result = _kalman_fit(model, series, _one_point(model, parameters), free, counting, starts)
    for message in result.warnings:
        warn(message, TrustWarning)
    return result


def _is_by_particles(model: Model | None, method: str | None) -> bool:
    """It refuses an unknown method, and a model that the method does not handle."""
    if method not in (None, "kalman", "particle"):
        raise PopnoiseError(unknown("method", method, ("kalman", "particle")))
    by_particles = method == "particle" or bool(method is None and model and model.observations)
    if model:
        require_support(model, "a particle fit" if by_particles else "a Kalman fit")
    return by_particles


def _refuse_particle_arguments(**arguments: Any) -> None:
    given = [name for name, value in arguments.items() if value is not None]
    if given:
        raise PopnoiseError(
            f"{given[0]} belongs to a particle fit; give a model with [observe], or leave it out"
        )


def _fit_mechanisms(
    series: xr.Dataset,
    counting: _Counting,
    generations: bool,
    starts: int,
    by_particles: bool,
    options: FilterOptions,
) -> Fit:
    data = observations_of(series, _resource_and_consumer(series))
    scale = _chosen_scale(counting.scale, data, "log", quietly=by_particles)
    levelled = _levelled(data, counting.own_levels, scale)
    errors = _observation_errors(counting.observation_error, data)
    kalman = select_mechanism(levelled, generations, scale, list(errors.values()), starts)
    if by_particles:
        return particle_mechanisms(kalman, options)
    return result_of(kalman.general, kalman)


def _kalman_fit(
    model: Model,
    series: xr.Dataset,
    values: Values,
    free: Iterable[str] | None,
    counting: _Counting,
    starts: int,
) -> Fit:
    relative = counting.relative or bool(counting.own_levels)
    ignored = [*model.environment, *model.recorded]
    data = observations_of(series, _variables(series, model.states, ignored, has_roles(model)))
    usual = "linear" if model.dynamics.has_jumps or is_linear(model) else "log"
    scale = _chosen_scale(counting.scale, data, usual)
    if relative:
        data = _levelled(data, counting.own_levels, scale)
    likelihood = Likelihood(model, values, data, scale, relative)
    given = {name: float(value[0]) for name, value in values.parameters.items()}
    names = _parameter_names(model, influential(model) if free is None else free)
    bounds = search_bounds(model, names)
    errors = _observation_errors(counting.observation_error, data)
    return result_of(Estimation(likelihood, Setting(given, bounds, errors, relative), starts))


def _resource_and_consumer(series: xr.Dataset) -> dict[str, Any]:
    others = [str(x) for x in series.data_vars if x not in ("H", "P")]
    variables = _variables(series, ("h", "p"), others, any_case=True)
    if len(variables) < 2:
        raise PopnoiseError(
            "mechanisms need the resource h and the consumer p; " + _NAME_THE_COLUMNS
        )
    return variables


def _levelled(data: Observations, own_levels: bool | None, scale: str) -> Observations:
    """With all replicates scaled to one level, if that is asked for or plainly needed."""
    if own_levels is None:
        own_levels = uneven_levels(data)
        if own_levels:
            warn(
                "the runs differ in level, so each is given its own; "
                + keyword("own_levels", False)
                + " forbids that"
            )
    return data.at_one_level(scale == "log") if own_levels else data


def _one_point(model: Model, parameters: Any) -> Values:
    values = resolve(model, parameters)
    if values.grid.axes:
        raise PopnoiseError("a fit takes no sweep; give one value for each parameter")
    return values


def has_roles(model: Model) -> bool:
    """Whether h, or H, is known to be the resource: in a user's model, H may eat P."""
    return model.states == ("h", "p") or (model.states == ("H", "P") and model.name in bundled())


def _variables(
    series: xr.Dataset, states: Iterable[str], ignored: Iterable[str], any_case: bool
) -> dict[str, Any]:
    """The series' variable for each state that has one. It warns of others, unless `ignored`."""
    names = [str(name) for name in series.data_vars]
    spelled = {
        state: state.swapcase() if any_case and state not in names else state for state in states
    }
    found = {state: name for state, name in spelled.items() if name in names}
    if not found:
        raise PopnoiseError(
            f"the series has {', '.join(names)}, but the states are {', '.join(states)}; "
            + _NAME_THE_COLUMNS
        )
    if left := [name for name in names if name not in (*found.values(), *ignored)]:
        warn(f"the model has no state {quoted(left[0])}, so those counts are not used")
    return found


def _parameter_names(model: Model, free: Iterable[str]) -> list[str]:
    listed = free if np.iterable(free) and not isinstance(free, str) else [free]
    names = [normal_name(str(name)) for name in listed]
    for name in names:
        if name not in model.parameters:
            raise PopnoiseError("free: " + unknown("parameter", name, model.parameters))
    return names


def _observation_errors(given: Any, data: Observations) -> dict[str, float | None]:
    """For each counted state; None where it is to be estimated."""
    errors: dict[str, float | None] = dict.fromkeys(data.names)
    by_state = given if isinstance(given, Mapping) else dict.fromkeys(data.names, given)
    for name, value in by_state.items():
        if name not in errors:
            raise PopnoiseError("observation_error: " + unknown("counted state", name, errors))
        if value is not None:
            share = numbers(value, "observation_error")
            if share.ndim or share < 0:
                raise PopnoiseError(
                    f"observation_error is {quoted(value)}; give a share such as 0.1, or 0"
                )
            errors[name] = float(share)
    return errors


def _chosen_scale(scale: str | None, data: Observations, usual: str, quietly: bool = False) -> str:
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
