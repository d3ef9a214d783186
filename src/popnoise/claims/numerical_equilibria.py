"""The equilibria that a claim speaks of at one point, found without any closed form."""

import functools
from dataclasses import dataclass

import flint
import numpy as np
import scipy.linalg

from ..analysis.equilibrium import all_equilibria
from ..analysis.precise import polished
from ..analysis.system import System
from ..errors import PopnoiseError
from ..model.formulas import balls
from ..model.formulas.calculus import jacobian
from ..model.formulas.digits import in_flint, in_mpmath
from ..model.formulas.evaluate import evaluate
from ..model.formulas.tables import Table
from ..model.values import resolve
from ..numeric.grid import Array
from ..symbolic.equilibria.symbols import starred
from .equilibria import Equilibria
from .points import Point, as_float, as_precise, ball_around
from .recomputing import NumericalEquilibrium

_SAME_PIN = 1e-9  # relative, in doubles
# Relative radii of the ball around a refined root, by whether the parameters are exact.
_RADIUS = 1e-90
_RADIUS_AT_INEXACT_POINT = 1e-30


@dataclass(frozen=True)
class Found:
    """`is_complete` says that there is provably no other."""

    equilibria: list[NumericalEquilibrium]
    is_complete: bool


@functools.lru_cache(maxsize=32)
def _table(equilibria: Equilibria) -> Table:
    model = equilibria.model
    balance = equilibria.request.equations()
    return Table(balance, jacobian(balance, [starred(model, name) for name in model.states]))


def _refined(equilibria: Equilibria, point: Point, start: Array) -> Point | None:
    """By Newton's method, in many digits. States that are zero stay exactly so."""
    names = [starred(equilibria.model, name).name for name in equilibria.model.states]
    moving = np.flatnonzero(start)
    known = {name: as_precise(x) for name, x in point.items()} | dict.fromkeys(names, 0)

    def linearised(x: Array) -> tuple[Array, Array]:
        residuals, slopes = _table(equilibria).precisely(
            known | {names[k]: y for k, y in zip(moving, x, strict=True)}
        )
        # Of the equations, those that say most about the moving states are kept.
        _, _, order = scipy.linalg.qr(
            np.nan_to_num(slopes[:, moving].astype(float)).T, pivoting=True, check_finite=False
        )
        rows = np.sort(order[: len(moving)])
        return residuals[rows], slopes[np.ix_(rows, moving)]

    root = polished(linearised, start[moving], np.zeros(len(moving))) if moving.size else ()
    if root is None:
        return None
    is_exact = all(isinstance(x, flint.fmpq) for x in point.values())
    radius = _RADIUS if is_exact else _RADIUS_AT_INEXACT_POINT
    states = dict.fromkeys(names, flint.fmpq(0))
    return states | {names[k]: ball_around(x, radius) for k, x in zip(moving, root, strict=True)}


def _with_pins(equilibria: Equilibria, point: Point, states: Array) -> Array:
    """The rows of states that have the values of `at`, and as many populations as any."""
    model = equilibria.model
    signed = np.array(equilibria.request.domain.signed)
    pins = evaluate(equilibria.at.values(), {name: as_float(x) for name, x in point.items()})
    columns = [model.states.index(name) for name in equilibria.at]
    states = states[np.isclose(states[:, columns], pins, rtol=_SAME_PIN, atol=0).all(axis=1)]
    present = ((states > 0) & ~signed).sum(axis=1)
    return np.asarray(states[present == present.max(initial=0)])


def _verified(equilibria: Equilibria, point: Point, start: Array) -> NumericalEquilibrium | None:
    """The equilibrium by a root in doubles, if it stands up in many digits."""
    with in_mpmath(balls.BITS), in_flint(balls.BITS):
        root = _refined(equilibria, point, start)
        if root is None:
            return None
        candidate = NumericalEquilibrium(equilibria, point | root)
        return candidate if candidate.is_equilibrium else None


def found_at(equilibria: Equilibria, point: Point) -> Found:
    """`point` holds at least the parameters."""
    model = equilibria.model
    try:
        values = resolve(model, {name: as_float(point[name]) for name in model.parameters})
        system = System(model, values, equilibria.request.domain)
        found = all_equilibria(system, with_zeros=bool(equilibria.at))
    except PopnoiseError:
        return Found([], is_complete=False)
    if found.coverage.continuum.any():  # the search drops every point of a line of equilibria
        return Found([], is_complete=False)
    states = found.roots.states
    if equilibria.at:
        states = _with_pins(equilibria, point, states)
    verified = [_verified(equilibria, point, start) for start in states]
    is_complete = bool(found.coverage.complete.all()) and None not in verified
    return Found([x for x in verified if x is not None], is_complete)
