"""The numbers for one call: a model's values, the caller's overrides, and sweeps over them."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..errors import PopnoiseError, quoted, unknown
from ..numeric.grid import Array, Grid
from ..numeric.limits import require_memory
from .formulas.arithmetic import exact
from .formulas.evaluate import evaluate
from .formulas.parser import normal_name
from .model import Model, limits
from .requirements import NOT_NEGATIVE, POSITIVE, REAL, requirements_of
from .scope import label
from .whole_counts import whole_states

_ROUNDING = 1e-12  # relative; how far a time in a map may be from a whole number
_BYTES_PER_DOUBLE = 8
_BYTES_PER_RANGE_ITEM = 64  # allowed while NumPy turns a range into an array


def numbers(value: Any, what: str) -> Array:
    """A finite number, or a one-dimensional array of them."""
    if isinstance(value, range):  # before it is written out
        length = (value.stop - value.start) // value.step
        require_memory(_BYTES_PER_RANGE_ITEM * length, f"{what}, as a range,", "give fewer values")
    try:
        given = np.asarray(value)
        if given.dtype.kind in "mM":  # timedelta64 and datetime64
            raise PopnoiseError(f"{what} holds dates or durations; give plain numbers")
        if isinstance(value, str | bytes) or given.dtype.kind == "c":
            raise TypeError
        array = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise PopnoiseError(f"{what} is {quoted(value)}; give real numbers") from None
    if array.ndim > 1 or array.size == 0:
        raise PopnoiseError(f"{what} has the shape {array.shape}; give a number or a 1-D array")
    if not np.isfinite(array).all():
        raise PopnoiseError(f"{what} holds {array[~np.isfinite(array)][0]}; give finite numbers")
    return array


def _overrides(given: Any, what: str, known: Iterable[str]) -> dict[str, Array]:
    if not isinstance(given, Mapping | None):
        raise PopnoiseError(f"{what} values go in a dictionary by name, not {quoted(given)}")
    named = {normal_name(str(name)): value for name, value in (given or {}).items()}
    for name in named:
        if name not in known:
            raise PopnoiseError(unknown(what, name, known))
    return {name: numbers(value, f"the {what} {name}") for name, value in named.items()}


@dataclass(frozen=True)
class Values:
    """Parameters and initial states, each as an array over the points of the grid."""

    grid: Grid
    parameters: dict[str, Array]
    initial: dict[str, Array]

    def at(self, points: Array) -> "Values":
        """Those of some points, as a sweep of its own."""
        parameters = {name: x[points] for name, x in self.parameters.items()}
        initial = {name: x[points] for name, x in self.initial.items()}
        return Values(Grid({"point": points} if len(points) > 1 else {}), parameters, initial)

    def of(self, formulas: Iterable[sp.Expr]) -> Array:
        """Formulas in the parameters, as (formula, point)."""
        values = evaluate(formulas, self.parameters)
        size = self.grid.size
        return np.array([np.broadcast_to(value, size) for value in values]).reshape(-1, size)


def _is_swept(column: Array) -> bool:
    """One that is not swept is a single number, broadcast with a stride of 0."""
    return column.strides[0] != 0 and len(column) > 1


def selected(columns: Mapping[str, Array], points: Array) -> dict[str, Any]:
    """Each column at these points; one that is not swept stays a single number."""
    return {name: x[points] if _is_swept(x) else x[0] for name, x in columns.items()}


def known_drivers_at(model: Model, named: Mapping[str, Any]) -> dict[str, Any]:
    """Their values, from those of the parameters and of `t`."""
    formulas = model.known_values
    return dict(zip(formulas, evaluate(formulas.values(), named), strict=True))


def as_written(columns: Mapping[str, Array], point: int) -> dict[str, sp.Rational]:
    """The values at a point, as the decimals that they are written as."""
    return {name: exact(x[point]) for name, x in columns.items()}


def resolve(model: Model, parameters: Any = None, initial: Any = None) -> Values:
    """The model's values under the caller's overrides, checked. Arrays of parameters span a grid."""
    values = _parameter_values(model, parameters)
    starts = _starts(model, values, initial)
    _check_requirements(model, values)
    _check_schedules(model, values)
    return dataclasses.replace(values, initial=starts)


def _parameter_values(model: Model, overrides: Any) -> Values:
    """Without initial states, which may depend on these."""
    given = _overrides(overrides, "parameter", model.parameters)
    for name, value in given.items():
        low, high = model.bounds[name]
        outside = value[(value < low) | (value > high)]
        if outside.size:
            raise PopnoiseError(
                f"the parameter {name} = {outside[0]:g} is outside its bounds [{low:g}, {high:g}]; "
                "change the value, or the bounds in the model"
            )
    grid = Grid({name: value for name, value in given.items() if value.ndim})
    width = len(model.parameters) + len(model.states)
    require_memory(_BYTES_PER_DOUBLE * grid.size * width, "the sweep", "sweep fewer values")
    chosen: dict[str, Any] = {**model.parameters, **given}
    columns = {
        name: grid.column(name) if name in grid.axes else np.broadcast_to(value, grid.size)
        for name, value in chosen.items()
    }
    return Values(grid, columns, initial={})


def _starts(model: Model, values: Values, overrides: Any) -> dict[str, Array]:
    grid = values.grid
    starts = dict(zip(model.states, values.of(model.initial.values()), strict=True))
    for name, value in _overrides(overrides, "state", model.states).items():
        if value.ndim:
            raise PopnoiseError(f"the initial {name} is an array; to sweep it, make it a parameter")
        starts[name] = np.broadcast_to(value, grid.size)
    for name, value in starts.items():
        _require(np.isfinite(value), value, f"[initial] {name}", REAL, grid)
        low, high = limits(*model.domains.get(name, (None, None)))
        inside = (value >= low) & (value <= high)
        _require(inside, value, f"the initial {name}", f"within [{low:g}, {high:g}]", grid)
    for k in whole_states(model):
        name = model.states[k]
        starts[name] = np.floor(starts[name] + 0.5)
    return starts


def _check_schedules(model: Model, values: Values) -> None:
    for event in model.dynamics.events:
        if event.schedule is None:
            continue
        place = f"[events] {label(event.name)}: a time"
        times = values.of(event.schedule.at)
        if model.dynamics.in_whole_steps:
            intervals = values.of([event.schedule.every or sp.S.One])
            for time in (*times, *intervals):
                is_whole = np.abs(time - np.round(time)) <= _ROUNDING * time
                _require(is_whole, time, place, "whole in a map", values.grid)
        for earlier, later in itertools.pairwise(np.sort(times, axis=0)):
            _require(later > earlier, later, place, "listed once", values.grid)


def _check_requirements(model: Model, values: Values) -> None:
    requirements = requirements_of(model)
    results = values.of(x.formula for x in requirements)
    for (place, _, wanted), value in zip(requirements, results, strict=True):
        is_met = {POSITIVE: value > 0, NOT_NEGATIVE: value >= 0, REAL: True}[wanted]
        _require(is_met & np.isfinite(value), value, place, wanted, values.grid)


def _require(fine: Any, value: Array, place: str, wanted: str, grid: Grid) -> None:
    if not fine.all():
        point = int(np.argmin(fine))
        raise PopnoiseError(
            f"{place} is {value[point]:g}{grid.describe(point)} but must be {wanted}; "
            "change the parameters"
        )
