"""A model: states, parameters, an environment and one kind of dynamics."""

import json
import math
import uuid
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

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
_Result = TypeVar("_Result")


class _Parameter(NamedTuple):
    value: float
    bounds: tuple[float, float]


class _State(NamedTuple):
    start: sp.Expr
    domain: tuple[float | None, float | None]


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
    # How long before the observation a sum starts. One that is not listed starts at the row before.
    reset_windows: Mapping[str, float]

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

        # All names are declared before any formula is read.
        scope = Scope()
        declared = {
            section: scope.declare(section, sections.get(section, {}))
            for section in ("parameters", "initial", "environment", "functions", "define", "draw")
        }
        self.states = tuple(declared["initial"])
        self._read_parameters(declared["parameters"])
        self.functions = MappingProxyType(
            {name: _function(name, entry, scope) for name, entry in declared["functions"].items()}
        )
        self.definitions = MappingProxyType(scope.define(declared["define"]))
        self._read_initial(declared["initial"], scope)
        self.dynamics = kinds.read_dynamics(sections, self.states, scope)
        self.environment = _read_entries(
            "environment", declared["environment"], lambda x: _driver(x, self.dynamics, scope)
        )
        recordable = [*self.definitions, *self.parameters]
        self.recorded = _recorded(sections.get("record", []), recordable, declared["draw"], scope)
        self.observations = MappingProxyType(
            read_observations(sections.get("observe", {}), self.dynamics, self.environment, scope)
        )
        self.reset, windows = read_reset(sections.get("reset", []), self.states, self.dynamics)
        self.reset_windows = MappingProxyType(windows)
        self._sections = json.dumps(sections, ensure_ascii=False)

    def _read_parameters(self, entries: Mapping[str, Any]) -> None:
        parameters = _read_entries("parameters", entries, _parameter)
        self.parameters = MappingProxyType({name: x.value for name, x in parameters.items()})
        self.bounds = MappingProxyType({name: x.bounds for name, x in parameters.items()})

    def _read_initial(self, entries: Mapping[str, Any], scope: Scope) -> None:
        states = _read_entries("initial", entries, lambda entry: _state(entry, scope))
        self.initial = MappingProxyType({name: x.start for name, x in states.items()})
        self.domains = MappingProxyType(
            {name: x.domain for name, x in states.items() if x.domain != (None, None)}
        )

    @property
    def sections(self) -> dict[str, Any]:
        """A copy of the definition: `Model(**model.sections)` is the same model."""
        return dict(json.loads(self._sections))

    def _copy_with(self, parameters: Iterable[str]) -> "Model":
        """A shallow copy that also has these parameters, each with the value 0."""
        model = object.__new__(Model)
        vars(model).update(vars(self))
        model.parameters = {**self.parameters, **dict.fromkeys(parameters, 0.0)}
        return model

    def derived(self, states: list[str], parameters: list[str], dynamics: Dynamics) -> "Model":
        # Internal; a docstring would put it in the reference. A model with new states and
        # dynamics without noise, which keeps this one's parameters and known drivers, and adds
        # `parameters`. It cannot be rebuilt from its sections, and equals only itself.
        model = self._copy_with(parameters)
        model.states = tuple(states)
        model.initial = dict.fromkeys(states, sp.S.Zero)
        model.dynamics = dynamics
        model.environment = self.known_drivers
        model.domains = {}
        model.definitions = {}
        model.recorded = {}
        model.observations = {}
        model.reset = ()
        model.reset_windows = {}
        model._sections = json.dumps({"derived": uuid.uuid4().hex})
        return model

    def ending_at(self, threshold: sp.Expr, parameters: Iterable[str] = ()) -> "Model":
        # Internal. The same model, but a path ends where `threshold` reaches zero. `parameters`
        # are the new names that the threshold uses.
        model = self._copy_with(parameters)
        model.dynamics = self.dynamics.ending_at(threshold)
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
        time_symbols = [TIME, *map(sp.Symbol, self.known_drivers)]
        return any(formula.has(*time_symbols) for formula in self.dynamics.formulas())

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


def _read_entries(
    section: str, entries: Mapping[str, Any], read: Callable[[Any], _Result]
) -> Mapping[str, _Result]:
    """Each entry of a section, read so that an error names the section and the entry."""
    results = {}
    for name, entry in entries.items():
        with at(f"[{section}] {name}"):
            results[name] = read(entry)
    return MappingProxyType(results)


def _recorded(
    entries: Any, known: list[str], draws: Iterable[str], scope: Scope
) -> Mapping[str, sp.Expr]:
    if not isinstance(entries, list):
        raise PopnoiseError('record: give a list of names from [define], as in record = ["total"]')
    names = [normal_name(str(entry)) for entry in entries]
    for name in names:
        if name not in known:
            raise PopnoiseError("record: " + unknown("definition", name, known))
    with_draws = [name for name in names if scope.values[name].has(*map(sp.Symbol, draws))]
    if with_draws:
        raise PopnoiseError(
            f"record: '{with_draws[0]}' holds a draw, which is not kept; make it a state"
        )
    return MappingProxyType({name: scope.values[name] for name in names})


def _bound(entry: dict[str, Any], key: str, infinity: float) -> float | None:
    """None if it is not given. Unlike other numbers, it may be infinite on its own side."""
    if key not in entry:
        return None
    return infinity if entry[key] == infinity else number(entry[key])


def _value_and_bounds(entry: Any, example: str) -> tuple[Any, float | None, float | None]:
    """An entry is a bare value, or a table with `value` and perhaps `min` and `max`."""
    entry = table(entry, ("value", "min", "max")) if isinstance(entry, dict) else {"value": entry}
    if "value" not in entry:
        raise PopnoiseError(f"the value is missing; write {example}")
    low = _bound(entry, "min", -math.inf)
    high = _bound(entry, "max", math.inf)
    if low is not None and high is not None and low >= high:
        raise PopnoiseError(f"min = {low:g} is not below max = {high:g}; widen the bounds")
    return entry["value"], low, high


def limits(low: float | None, high: float | None) -> tuple[float, float]:
    """The bounds, with infinity for one that is not given."""
    return -math.inf if low is None else low, math.inf if high is None else high


def _require_within(value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise PopnoiseError(f"the value {value:g} is outside [{low:g}, {high:g}]; change one")


def _parameter(entry: Any) -> _Parameter:
    given, low, high = _value_and_bounds(entry, "{ value = 1.0, min = 0 }")
    value = number(given)
    bounds = limits(low, high)
    _require_within(value, *bounds)
    return _Parameter(value, bounds)


def _state(entry: Any, scope: Scope) -> _State:
    given, low, high = _value_and_bounds(entry, "{ value = 0.3, min = 0, max = 1 }")
    start = scope.constant(given)
    if start.is_number:
        _require_within(float(start), *limits(low, high))
    return _State(start, (low, high))


def _function(name: str, arguments: Any, scope: Scope) -> sp.Expr:
    """Declare a function that has no formula, such as f(h, p)."""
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
    families: tuple[Any, ...] = (KnownDriver,)
    if dynamics.random_drivers:
        families += (dynamics.random_drivers,)
    allowed = [kind for kind, driver in DRIVERS.items() if issubclass(driver, families)]
    kind = table(entry).get("kind")
    if isinstance(kind, str) and kind in DRIVERS and kind not in allowed:
        raise PopnoiseError(f"a {dynamics.kind} takes no {kind} driver; use {' or '.join(allowed)}")
    return read_record(entry, DRIVERS, scope.constant)
