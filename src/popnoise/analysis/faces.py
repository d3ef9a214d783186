"""The equations of an equilibrium inside the domain, or on a face where some states are at a bound."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import PopnoiseError
from ..model.formulas.arithmetic import exact, substitute
from ..model.formulas.calculus import jacobian
from ..model.formulas.tables import Table
from ..model.model import Model
from ..numeric.grid import Array
from ..numeric.intervals import Interval
from ..numeric.krawczyk import Radii, krawczyk_radii
from ..symbolic.structure.process import process_of
from . import precise
from .system import System, start_symbols

Pins = tuple[tuple[int, float], ...]  # states by their numbers, each with its value
_MOST_FACES = 256
_MOST_EQUATIONS = 4096  # of all faces together, so that a large model has fewer faces searched
_IN_CACHE = 50_000  # entries of Jacobians that are worked on at once


class _Tables(NamedTuple):
    both: Table
    residuals: Table
    jacobian: Table


class _Equations:
    """Those of the states that are not pinned. `others` must vanish too."""

    def __init__(self, model: Model, pins: Pins, zeros: tuple[str, ...]) -> None:
        process = process_of(model)
        pinned = dict(pins)
        self.free = [k for k in range(len(model.states)) if k not in pinned]
        self.unknowns = [process.states[k] for k in self.free]
        formulas = list(map(process.at_means, process.balance(start_symbols(model), pinned)))
        if pins:
            values = {process.states[k]: exact(x) for k, x in pins}
            values |= {sp.Symbol(name): sp.S.Zero for name in zeros}
            formulas = [_on_face(formula, values) for formula in formulas]
        self.residuals = [formulas[k] for k in self.free]
        self.others = [formulas[k] for k in pinned if formulas[k] != 0]
        # A face is invariant if no pinned state moves on it, whatever the others are.
        self.invariant = not any(x is sp.nan or x.has(*self.unknowns) for x in self.others)
        self.invariant &= not any(x is sp.nan for x in self.residuals)

    @functools.cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        return jacobian(self.residuals, self.unknowns)

    @functools.cached_property
    def tables(self) -> _Tables:
        return _Tables(
            Table(self.residuals, self.jacobian), Table(self.residuals), Table(self.jacobian)
        )


def _on_face(formula: sp.Expr, values: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """NaN where it has no value. A power of zero is taken to vanish, which the numbers must confirm."""
    try:
        result = substitute(formula, values)
    except PopnoiseError:
        return sp.nan
    return result.replace(lambda x: x.is_Pow and x.base == 0, lambda _: sp.S.Zero)


_equations = functools.lru_cache(maxsize=1024)(_Equations)


class Face:
    """Its unknowns `x` are the states that are not pinned."""

    def __init__(self, system: System, pins: Pins = ()) -> None:
        parameters = system.values.parameters.items()
        zeros = tuple(name for name, x in parameters if not x.any()) if pins else ()
        self.system = system
        self.pins = pins
        self.equations = _equations(system.model, pins, zeros)
        self.free = self.equations.free

    @functools.cached_property
    def is_linear(self) -> bool:
        entries = self.equations.jacobian.todok().values()
        return not any(x.free_symbols.intersection(self.equations.unknowns) for x in entries)

    def states(self, x: Array) -> Array:
        if not self.pins:
            return x
        states = np.empty((len(x), len(self.free) + len(self.pins)), x.dtype)
        states[:, self.free] = x
        for k, value in self.pins:
            states[:, k] = value
        return states

    def __call__(self, x: Array, points: Array) -> tuple[Array, Array]:
        """The residuals and their Jacobian."""
        named = self.system.named(self.states(x), points)
        residual, slopes = self.equations.tables.both(named, len(x))
        return residual, slopes

    def radii(self, x: Array, points: Array) -> Radii:
        block = max(1, _IN_CACHE // max(1, x.shape[1]) ** 2)
        if len(x) > block:
            parts = [
                self.radii(x[k : k + block], points[k : k + block]) for k in range(0, len(x), block)
            ]
            return Radii(
                np.concatenate([part.radius for part in parts]),
                np.concatenate([part.proved for part in parts]),
            )

        def enclosed(table: Table, box: Interval) -> Interval:
            named = self.system.named(Interval(*map(self.states, box)), points)
            return table.enclosures(named, len(x))[0]

        tables = self.equations.tables
        (middle,) = tables.jacobian(self.system.named(self.states(x), points), len(x))
        residual = enclosed(tables.residuals, Interval(x, x))
        return krawczyk_radii(x, residual, middle, functools.partial(enclosed, tables.jacobian))

    def at_rest(self, x: Array, points: Array) -> Array:
        """Whether the pinned states stand still too, and the conserved sums are right."""
        if not self.pins:
            return np.ones(len(x), bool)
        named = self.system.named(self.states(x), points)
        ((low, high),) = Table(self.equations.others).enclosures(named, len(x))
        changes = self.system.tables.changes(named, len(x))[0]
        return np.asarray(((low <= 0) & (high >= 0)).all(axis=1) & np.isfinite(changes).all(axis=1))

    @precise.with_many_digits
    def polished(self, x: Array, point: int) -> Array | None:
        """All states with many digits, if Newton's method finds a root at x."""
        values = self.system.precise_values(point)
        names = [x.name for x in self.equations.unknowns]

        def linearised(unknowns: Array) -> tuple[Array, Array]:
            named = values | dict(zip(names, unknowns, strict=True))
            residual, slopes = self.equations.tables.both.precisely(named)
            return residual, slopes

        signed = self.system.signed[self.free]
        scales = self.system.scales(self.states(x[None]), np.array([point]))[0, self.free]
        floors = np.where(signed, scales, 0.0)
        root = precise.polished(linearised, x, floors) if self.free else x.astype(object)
        if root is None:
            return None
        vanishing: Any = np.abs(root) < precise.ZERO * floors
        root[vanishing.astype(bool)] = 0
        return np.asarray(self.states(root[None])[0])


def face_of(system: System, state: Array) -> Face:
    """The face on which an equilibrium lies."""
    ranges = enumerate(zip(state, system.domain.ranges, strict=True))
    face = Face(system, tuple((k, float(x)) for k, (x, ends) in ranges if x in ends))
    return face if face.equations.invariant else Face(system)


def faces(system: System, with_zeros: bool) -> Iterator[Face]:
    """The inside, and then invariant faces: those with the fewest or the most pins, if too many."""
    ends = []  # for each state that can be pinned, its possible pins
    for k, (low, high) in enumerate(system.domain.ranges):
        may_be_zero = with_zeros or low < 0
        pinnable = [(k, x) for x in (low, high) if math.isfinite(x) and (x != 0 or may_be_zero)]
        if pinnable:
            ends.append(pinnable)
    sizes = sorted(range(len(ends) + 1), key=lambda size: min(size, len(ends) - size))
    choices = (
        pins
        for size in sizes
        for chosen in itertools.combinations(ends, size)
        for pins in itertools.product(*chosen)
    )
    most = max(2, min(_MOST_FACES, _MOST_EQUATIONS // len(system.model.states)))
    for pins in itertools.islice(choices, most):
        face = Face(system, pins)
        if face.equations.invariant:
            yield face
