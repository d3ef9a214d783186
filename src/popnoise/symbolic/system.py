"""A model as functions of arrays, for the numerical side. Nothing is compiled or solved here."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..errors import PopnoiseError
from ..model.calculus import jacobian
from ..model.evaluate import evaluate
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..numeric.steady import System
from .rewrite import keep_digits
from .skeleton import skeleton_of


class Table:
    """Arrays of formulas that are evaluated together; the zeros among them cost nothing."""

    def __init__(self, *arrays: Sequence[sp.Expr] | sp.MatrixBase) -> None:
        self._shapes = [getattr(array, "shape", (len(array),)) for array in arrays]
        entries = [entry for array in arrays for entry in array]
        self._places = [k for k, entry in enumerate(entries) if entry != 0]
        self._sizes = [math.prod(shape) for shape in self._shapes]
        self._formulas = [keep_digits(entries[k]) for k in self._places]

    def __call__(self, values: Mapping[str, Any], count: int) -> list[Array]:
        flat = np.zeros((sum(self._sizes), count))
        for place, value in zip(self._places, evaluate(self._formulas, values), strict=True):
            flat[place] = value
        parts = zip(itertools.accumulate(self._sizes), self._sizes, self._shapes, strict=True)
        return [flat[end - size : end].T.reshape(count, *shape) for end, size, shape in parts]


def require_concrete(model: Model) -> None:
    if model.functions:
        raise PopnoiseError(
            f"[functions] leaves {', '.join(model.functions)} unspecified, so the model has no "
            "numbers; give a formula in [define], or use derive"
        )


def require_no_events(model: Model) -> None:
    if getattr(model.dynamics, "events", ()):
        raise PopnoiseError(
            "there is no theory for a model with [events]; remove them, or use simulate"
        )


def require_autonomous(model: Model) -> None:
    require_no_events(model)
    skeleton_of(model)  # which a lattice lacks
    if model.depends_on_time:
        raise PopnoiseError(
            "the model changes with the time t, so has no equilibrium; use simulate"
        )


@functools.lru_cache(maxsize=64)
def _tables(model: Model) -> tuple[Table, Table]:
    skeleton = skeleton_of(model)
    balance = skeleton.balance([sp.Symbol(f"{state}(0)") for state in model.states])
    return (
        Table(balance, jacobian(balance, skeleton.states)),
        Table(skeleton.jacobian, skeleton.diffusion),
    )


def selected(columns: Mapping[str, Array], points: Array) -> dict[str, Any]:
    """Each column at these points; one that is not swept stays a single number."""
    return {name: x[points] if x.strides[0] and len(x) > 1 else x[0] for name, x in columns.items()}


def system_of(model: Model, values: Values) -> System:
    require_concrete(model)
    require_autonomous(model)
    skeleton, (balance, linearisation) = skeleton_of(model), _tables(model)
    means = values.of(driver.mean for driver in model.random_drivers.values())
    columns = {**values.parameters, **dict(zip(model.random_drivers, means, strict=True))}
    if skeleton.conserved:
        columns |= {f"{state}(0)": start for state, start in values.initial.items()}

    def apply(table: Table, states: Array, points: Array) -> tuple[Array, Array]:
        named = selected(columns, points) | dict(zip(model.states, states.T, strict=True))
        first, second = table(named, len(points))
        return first, second

    return System(
        variables=(*model.states, *model.ou_drivers),
        discrete=skeleton.discrete,
        grid=values.grid,
        initial=np.stack(list(values.initial.values()), axis=1),
        driver_means=values.of(driver.mean for driver in model.ou_drivers.values()).T,
        balance=functools.partial(apply, balance),
        linearise=functools.partial(apply, linearisation),
        free=np.array(skeleton.free, int),
        link=np.array(skeleton.link, float).reshape(len(skeleton.variables), -1),
    )
