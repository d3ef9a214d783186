"""A model: states, parameters, an environment and one kind of dynamics."""

import json
import math
import uuid
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, quoted, unknown
from . import kinds
from .drivers import (
    DRIVERS,
    DrawnDriver,
    Driver,
    KnownDriver,
    OrnsteinUhlenbeck,
    RandomDriver,
)
from .formulas.functions import TIME
from .formulas.parser import normal_name
from .kinds.base import Dynamics
from .laws import Law
from .observing import read_observations, read_reset
from .scope import Scope, at, number, plain, read_record, table

_SECTIONS = (
    "name",
    "description",
    "parameters",
    "initial",
    "define",
    "functions",
    "environment",
    "record",
    "observe",
    "reset",
    *kinds.SECTIONS,
)


class Model:
    """A model, from the sections of a model file given as keywords.

    For example, `Model(parameters={"r": 1.0}, initial={"N": 0.5}, drift={"N": "r*N*(1 - N)"})`.

    Formulas are strings or SymPy expressions. A model does not change once it is made.
    """

    name: str
    description: str
    states: tuple[str, ...]
    parameters: Mapping[str, float]
    bounds: Mapping[str, tuple[float, float]]
    initial: Mapping[str, sp.Expr]
    domains: Mapping[str, tuple[float | None, float | None]]  # the declared bounds of states
    functions: Mapping[str, sp.Expr]
    definitions: Mapping[str, sp.Expr]
    environment: Mapping[str, Driver]
    dynamics: Dynamics
    recorded: Mapping[str, sp.Expr]
    observations: Mapping[str, Law]
    reset: tuple[str, ...]  # sums that start again from zero for each observation
    reset_windows: Mapping[str, float]  # how long before it; without one, at the row before

    def __init__(self, /, **sections: Any) -> None:
        sections = plain({name: entry for name, entry in sections.items() if entry is not None})
        for section in sections:
            if section not in _SECTIONS:
                raise PopnoiseError(unknown("section", section, _SECTIONS))
        self.name = _text(sections, "name", "model")
        self.description = _text(sections, "description", "")
        if not sections.get("initial"):
            raise PopnoiseError(
                "[initial] is missing; list each state there with its value at t = 0"
            )

        scope = Scope()
        parameters, initial, environment, functions, definitions = (
            scope.declare(section, sections.get(section, {}))
            for section in ("parameters", "initial", "environment", "functions", "define")
        )
        self.states, draws = tuple(initial), scope.declare("draw", sections.get("draw", {}))
        ranges = _each("parameters", parameters, _parameter)
        self.parameters = MappingProxyType({name: entry[0] for name, entry in ranges.items()})
        self.bounds = MappingProxyType({name: entry[1:] for name, entry in ranges.items()})
        self.functions = MappingProxyType(
            {name: _function(name, arguments, scope) for name, arguments in functions.items()}
        )
        self.definitions = MappingProxyType(scope.define(definitions))
        starts = _each("initial", initial, lambda entry: _state(entry, scope))
        self.initial = MappingProxyType({name: entry[0] for name, entry in starts.items()})
        self.domains = MappingProxyType(
            {name: entry[1:] for name, entry in starts.items() if entry[1:] != (None, None)}
        )
        self.dynamics = kinds.read_dynamics(sections, self.states, scope)
        self.environment = _each(
            "environment", environment, lambda entry: _driver(entry, self.dynamics, scope)
        )
        self.recorded = _recorded(sections.get("record", []), [*definitions, *parameters], scope)
        for name in (
            x for x, formula in self.recorded.items() if formula.has(*map(sp.Symbol, draws))
        ):
            raise PopnoiseError(
                f"record: '{name}' holds a draw, which is not kept; make it a state"
            )
        self.observations = MappingProxyType(
            read_observations(sections.get("observe", {}), self.dynamics, self.environment, scope)
        )
        self.reset, windows = read_reset(sections.get("reset", []), self.states, self.dynamics)
        self.reset_windows = MappingProxyType(windows)
        self._sections = json.dumps(sections, ensure_ascii=False)

    @property
    def sections(self) -> dict[str, Any]:
        """A copy of the definition: `Model(**model.sections)` is the same model."""
        return dict(json.loads(self._sections))

    def derived(self, states: list[str], parameters: list[str], dynamics: Dynamics) -> "Model":
        # For popnoise's own use: other dynamics without noise, under this model's parameters, some
        # more, and its known drivers. The result has no sections, and equals only itself.
        model = object.__new__(Model)
        vars(model).update(vars(self))
        model.states, model.dynamics, model.recorded = tuple(states), dynamics, {}
        model.definitions = model.domains = {}
        model.observations, model.reset, model.reset_windows = {}, (), {}
        model.initial, model.environment = dict.fromkeys(states, sp.S.Zero), self.known_drivers
        model.parameters = {**self.parameters, **dict.fromkeys(parameters, 0.0)}
        model._sections = json.dumps({"derived": uuid.uuid4().hex})
        return model

    def ending_at(self, threshold: sp.Expr, parameters: Iterable[str] = ()) -> "Model":
        # For popnoise's own use: the model with paths that end where a formula reaches zero. That
        # may hold some more parameters.
        model = object.__new__(Model)
        vars(model).update(vars(self))
        model.dynamics = self.dynamics.ending_at(threshold)
        model.parameters = {**self.parameters, **dict.fromkeys(parameters, 0.0)}
        model._sections = json.dumps(self.sections | {"threshold": sp.srepr(threshold)})
        return model

    def as_json(self) -> str:
        return self._sections

    def _drivers(self, family: Any) -> dict[str, Any]:
        return {name: x for name, x in self.environment.items() if isinstance(x, family)}

    @property
    def random_drivers(self) -> dict[str, RandomDriver]:
        return self._drivers(RandomDriver)

    @property
    def ou_drivers(self) -> dict[str, OrnsteinUhlenbeck]:
        return self._drivers(OrnsteinUhlenbeck)

    @property
    def drawn_drivers(self) -> dict[str, DrawnDriver]:
        return self._drivers(DrawnDriver)

    @property
    def known_drivers(self) -> dict[str, KnownDriver]:
        return self._drivers(KnownDriver)

    @property
    def known_values(self) -> dict[str, sp.Expr]:
        """Each driver that is known in advance, as a formula in t."""
        return {name: driver.value(TIME) for name, driver in self.known_drivers.items()}

    @property
    def depends_on_time(self) -> bool:
        clocks = [TIME, *map(sp.Symbol, self.known_drivers)]
        return any(formula.has(*clocks) for formula in self.dynamics.formulas())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._sections == other._sections

    def __hash__(self) -> int:
        return hash(self._sections)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.sections,)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: a {self.dynamics.kind} in {', '.join(self.states)}>"


def _restore(sections: dict[str, Any]) -> Model:
    return Model(**sections)


def _text(sections: Mapping[str, Any], key: str, default: str) -> str:
    value = sections.get(key, default)
    if not isinstance(value, str):
        raise PopnoiseError(f"{key} is {quoted(value)}; write it as text in quotes")
    return value


def _each(section: str, entries: Mapping[str, Any], read: Any) -> Mapping[str, Any]:
    results = {}
    for name, entry in entries.items():
        with at(f"[{section}] {name}"):
            results[name] = read(entry)
    return MappingProxyType(results)


def _recorded(names: Any, known: list[str], scope: Scope) -> Mapping[str, sp.Expr]:
    if not isinstance(names, list):
        raise PopnoiseError('record: give a list of names from [define], as in record = ["total"]')
    for name in (names := [normal_name(str(name)) for name in names]):
        if name not in known:
            raise PopnoiseError("record: " + unknown("definition", name, known))
    return MappingProxyType({name: scope.values[name] for name in names})


def _bounded(entry: Any, example: str) -> tuple[Any, float | None, float | None]:
    """A value, and the bounds that are given with it."""
    entry = table(entry, ("value", "min", "max")) if isinstance(entry, dict) else {"value": entry}
    if "value" not in entry:
        raise PopnoiseError(f"the value is missing; write {example}")
    low, high = (
        entry.get(key) if entry.get(key, limit) == limit else number(entry[key])
        for key, limit in (("min", -math.inf), ("max", math.inf))
    )
    if low is not None and high is not None and low >= high:
        raise PopnoiseError(f"min = {low:g} is not below max = {high:g}; widen the bounds")
    return entry["value"], low, high


def limits(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _require_within(value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise PopnoiseError(f"the value {value:g} is outside [{low:g}, {high:g}]; change one")


def _parameter(entry: Any) -> tuple[float, float, float]:
    value, low, high = _bounded(entry, "{ value = 1.0, min = 0 }")
    _require_within(number(value), *limits(low, high))
    return number(value), *limits(low, high)


def _state(entry: Any, scope: Scope) -> tuple[sp.Expr, float | None, float | None]:
    value, low, high = _bounded(entry, "{ value = 0.3, min = 0, max = 1 }")
    if (start := scope.constant(value)).is_number:
        _require_within(float(start), *limits(low, high))
    return start, low, high


def _function(name: str, arguments: Any, scope: Scope) -> sp.Expr:
    with at(f"[functions] {name}"):
        if not isinstance(arguments, list) or not arguments:
            raise PopnoiseError(f'list what it depends on, as in {name} = ["h", "p"]')
        arguments = [normal_name(str(argument)) for argument in arguments]
        variables = [x for x, kind in scope.sections.items() if kind in ("initial", "environment")]
        for argument in arguments:
            if argument not in variables:
                raise PopnoiseError(unknown("state or driver", argument, variables))
            if arguments.count(argument) > 1:
                raise PopnoiseError(f"'{argument}' is listed twice; remove one")
            if f"{name}_{argument}" in scope.sections:
                raise PopnoiseError(
                    f"its sensitivity needs the name {name}_{argument}; rename that"
                )
    scope.values[name] = sp.Function(name)(*map(sp.Symbol, arguments))
    return scope.values[name]


def _driver(entry: Any, dynamics: Dynamics, scope: Scope) -> Driver:
    families = (dynamics.random_drivers or KnownDriver, KnownDriver)
    allowed = [kind for kind, driver in DRIVERS.items() if issubclass(driver, families)]
    kind = table(entry).get("kind")
    if isinstance(kind, str) and kind in DRIVERS and kind not in allowed:
        raise PopnoiseError(f"a {dynamics.kind} takes no {kind} driver; use {' or '.join(allowed)}")
    return read_record(entry, DRIVERS, scope.constant)
