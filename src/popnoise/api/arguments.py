"""Checks of the arguments that several calls share."""

import math
import secrets
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from ..errors import PopnoiseError, quoted, unknown
from ..files import StrPath
from ..messages import argument, keyword
from ..model import scope
from ..model.formulas.parser import normal_name, parse
from ..model.model import Model
from ..model.values import numbers
from ..numeric.grid import Array
from ..numeric.limits import require_memory
from ..numeric.times import whole_steps
from ..runtime.threads import cores
from ..symbolic.moments.closures import EXPANSIONS, closure_named

Source = Model | StrPath
# Beyond these, the algebra of moments would take hours.
_HIGHEST_ORDER = 200
_HIGHEST_EXPANSION = 30
_MOST_MOMENTS = 20_000

_MOST_THREADS = 1024
_BYTES_PER_TIME = 64  # for the estimate of memory


def whole(value: Any, what: str, least: int = 1, most: int | None = None) -> int:
    """An integer; 1e4 counts as one."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= (most or 2**63 - 1) and value == int(value)):
        limit = f"{most:,}" if most else "2^63"
        raise PopnoiseError(
            f"{what} is {quoted(value)}; give a whole number from {least} to {limit}"
        )
    return int(value)


def chosen_seed(seed: Any) -> int:
    return secrets.randbits(63) if seed is None else whole(seed, "seed", 0)


def chosen_threads(threads: Any) -> int:
    return cores() if threads is None else min(whole(threads, "threads"), _MOST_THREADS)


def positive(value: Any, what: str) -> float:
    number = numbers(value, what)
    if number.ndim or number <= 0:
        raise PopnoiseError(f"{what} is {quoted(value)}; give one positive number")
    return float(number)


def rising_times(times: Any, are_whole: bool) -> Array:
    with suppress(TypeError, OverflowError):  # before a range is written out
        require_memory(
            _BYTES_PER_TIME * len(times),
            f"a run with {len(times):,} output times",
            "record fewer times",
        )
    array = np.atleast_1d(numbers(times, "times"))
    if array[0] < 0:
        raise PopnoiseError(f"times begin at {array[0]:g}, but runs start at t = 0; shift them")
    falls = np.flatnonzero(np.diff(array) <= 0)
    if falls.size:
        earlier, later = array[falls[0] : falls[0] + 2]
        raise PopnoiseError(
            f"times must increase, but {later:g} follows {earlier:g}; sort them and remove repeats"
        )
    return whole_steps(array, "times") if are_whole else array


def moment_order(
    model: Model, order: Any, what: str, least: int, most: int = _HIGHEST_ORDER
) -> int:
    degree = whole(order, what, least, most)
    variables = len(model.states) + len(model.ou_drivers)
    count = math.comb(variables + degree, degree)
    if degree > 2 and count > _MOST_MOMENTS:
        raise PopnoiseError(
            f"{what} {degree} takes {count:,} moments, and {_MOST_MOMENTS:,} is the most; "
            f"lower the {what}"
        )
    return degree


def closure_options(
    model: Model, closure: Any, order: Any, expansion: Any, least: int = 1
) -> tuple[int, int]:
    """The order, and the degree to which rates that are not polynomials are expanded."""
    order = moment_order(model, order, "order", least)
    if closure not in EXPANSIONS:
        closure_named(closure)  # refuses an unknown one
    elif order != 2 or expansion is not None:
        raise PopnoiseError(
            keyword("closure", closure) + " fixes its own order; leave order and expansion out"
        )
    if expansion is None:
        return order, max(order, 2)
    return order, moment_order(model, expansion, "expansion", 1, _HIGHEST_EXPANSION)


def given_states(model: Model, at: Any) -> dict[int, Any]:
    """The entries of `at`, by the number of the state."""
    if not isinstance(at, Mapping | None):
        raise PopnoiseError(f'at is {quoted(at)}; write it as {{"{model.states[0]}": 0}}')
    named = {normal_name(str(name)): value for name, value in (at or {}).items()}
    for name in named:
        if name not in model.states:
            raise PopnoiseError("at: " + unknown("state", name, model.states))
    return {model.states.index(name): value for name, value in named.items()}


def states_at(model: Model, at: Any) -> dict[int, float]:
    values = {k: numbers(x, f"at: {model.states[k]}") for k, x in given_states(model, at).items()}
    if any(x.ndim for x in values.values()):
        raise PopnoiseError("at holds an array; give one number for each state")
    return {k: float(x) for k, x in values.items()}


def formulas_at(model: Model, given: Any) -> dict[str, sp.Expr]:
    constants = {name: sp.Symbol(name) for name in model.parameters}
    constants |= {
        name: x for name, x in model.definitions.items() if x.free_symbols <= {*constants.values()}
    }
    formulas = {}
    for k, value in given_states(model, given).items():
        with scope.at(f"at: {model.states[k]}"):
            formulas[model.states[k]] = parse(scope.formula_text(scope.plain(value)), constants)
    return formulas


def chosen_step(model: Model, dt: Any) -> float | None:
    if dt is None:
        return None
    step = positive(dt, "dt")
    if model.dynamics.in_whole_steps and step != 1:
        raise PopnoiseError(
            f"dt is {step:g}, but this model moves in steps of 1; leave " + argument("dt") + " out"
        )
    return step


def chosen_precision(precision: Any) -> str:
    if not isinstance(precision, str) or precision not in ("double", "single"):
        raise PopnoiseError(unknown("precision", precision, ("double", "single")))
    return precision
