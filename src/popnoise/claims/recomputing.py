"""A counterexample again, from the model's own equations and numerical linear algebra in balls.

No derived formula enters, but for the states, which are checked to be at rest.
"""

import functools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import flint
import numpy as np
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ..analysis.equilibrium import all_equilibria
from ..analysis.precise import polished
from ..analysis.system import System
from ..errors import PopnoiseError
from ..model import balls
from ..model.balls import Ball, Fault
from ..model.calculus import differentiate, jacobian
from ..model.digits import in_flint, in_mpmath
from ..model.evaluate import evaluate_in_balls
from ..model.tables import Table
from ..model.values import resolve
from ..numeric.grid import Array
from ..symbolic.linearisation import in_stars, recorded_formulas, starred
from ..symbolic.process import process_of
from .branches import Branch, Equilibria
from .points import Point, as_float, as_precise, ball_around
from .quantities import Quantity


def _is_zero(x: Ball) -> bool:
    return balls.sign(x) in (0, Fault.UNSURE) and not isinstance(x, Fault)


def _eigenvalues(matrix: Any) -> list[Any]:
    return list(flint.acb_mat(matrix.mid()).eig(algorithm="approx"))


class _AtRest:
    """The linearisation where the parameters and starred states have these values."""

    def __init__(self, equilibria: Equilibria, values: Point) -> None:
        self.model, self.process, self.late = (
            equilibria.model,
            process_of(equilibria.model),
            equilibria.late,
        )
        self.values = values
        self.balance = self.process.balance(list(self.model.initial.values()))

    def numbers(self, formulas: Iterable[sp.Expr]) -> list[Ball]:
        return evaluate_in_balls(
            [in_stars(self.model, x).xreplace(self.late) for x in formulas], self.values
        )

    def matrix(self, formulas: sp.MatrixBase) -> Any:
        entries = self.numbers(formulas)
        if any(isinstance(x, Fault) for x in entries):
            raise ZeroDivisionError
        return flint.arb_mat(*formulas.shape, entries)

    @functools.cached_property
    def a(self) -> Any:
        return self.matrix(self.process.jacobian[self.process.free, :] * self.process.link)

    def is_stable(self) -> bool:
        """Beyond the width of the balls."""
        if not self.process.free:
            return False
        entries, eigenvalues = self.a.entries(), _eigenvalues(self.a)
        margin = max(x.rad() for x in entries).sqrt() + max(abs(x).mid() for x in entries) * 1e-60
        return all(
            (abs(x) - 1 if self.process.discrete else x.real).mid() < -margin for x in eigenvalues
        )

    @functools.cached_property
    def outputs(self) -> Any:
        recorded, link = list(recorded_formulas(self.model).values()), self.process.link
        return self.matrix(link.col_join(jacobian(recorded, self.process.variables) * link))

    @functools.cached_property
    def noise(self) -> Any:
        return self.matrix(self.process.diffusion[self.process.free, self.process.free])

    @functools.cached_property
    def covariance(self) -> Any:
        n, a = self.a.nrows(), np.array(self.a.tolist(), object)
        one = np.eye(n, dtype=int).astype(object)
        operator = (
            np.kron(one, one) - np.kron(a, a)
            if self.process.discrete
            else -np.kron(a, one) - np.kron(one, a)
        )
        solved = flint.arb_mat(operator.tolist()).solve(
            flint.arb_mat(n * n, 1, self.noise.entries())
        )
        return flint.arb_mat(n, n, solved.entries())

    def lagged(self, i: int, j: int, lag: Ball = 0) -> Ball:
        if lag < 0:
            return self.lagged(j, i, -lag)
        ahead = self.a ** int(lag) if self.process.discrete else (self.a * lag).exp()
        return (self.outputs * self.covariance * (self.outputs * ahead).transpose())[i, j]

    def spectrum(self, i: int, omega: Ball) -> Ball:
        s, a = flint.acb(0, omega), flint.acb_mat(self.a)
        response = (
            flint.acb_mat(self.outputs)
            * (a**0 * (s.exp() if self.process.discrete else s) - a).inv()
        )
        return (response * flint.acb_mat(self.noise) * response.conjugate().transpose())[i, i].real

    def invasion(self, state: int) -> Ball:
        slopes, states = self.matrix(self.process.jacobian), self.numbers(self.process.states)
        absent = [k for k, x in enumerate(states) if x == 0]
        edges = [(i, j) for i in absent for j in absent if not slopes[i, j].contains(0)]
        (block,) = (x for x in strongly_connected_components((absent, edges)) if state in x)
        own = flint.arb_mat([[slopes[i, j] for j in block] for i in block])
        return max(x.real.mid() for x in _eigenvalues(own))

    def sensitivity(self, state: int, parameter: sp.Symbol) -> Ball:
        balance, states = list(map(self.process.at_means, self.balance)), self.process.states
        changes = self.matrix(jacobian(balance, states)).solve(
            self.matrix(jacobian(balance, [parameter]))
        )
        return -changes[state, 0] * self.numbers([parameter / states[state]])[0]

    def value(self, quantity: Quantity, branch: Branch) -> Ball | None:
        """None where there is no second way to compute it."""
        kind, named = quantity.kind, quantity.named_formula(branch.linear)
        if kind in ("value", "equilibrium"):
            return self.numbers([named])[0]
        if kind == "sensitivity":
            x = sp.Symbol(quantity.names[1])
            if named not in self.process.states:
                return self.numbers([x * differentiate(named, x) / named])[0]
            return (
                None
                if self.model.functions
                else self.sensitivity(self.process.states.index(named), x)
            )
        numbers, (argument,) = quantity.numbers(branch.linear), self.numbers([quantity.argument])
        i, j = numbers[0], numbers[-1]
        if kind == "jacobian":
            return self.numbers([self.process.jacobian[i, j]])[0]
        if kind in ("invasion", "spectrum"):
            return self.invasion(i) if kind == "invasion" else self.spectrum(i, argument)
        if kind.endswith("correlation"):
            return self.lagged(i, j, argument) / (self.lagged(i, i) * self.lagged(j, j)).sqrt()
        return self.lagged(i, j) / (self.numbers([named])[0] ** 2 if kind == "cv2" else 1)


def recomputed(
    equilibria: Equilibria,
    branch: Branch,
    point: Point,
    stable: bool | None,
    wanted: Iterable[Quantity],
) -> dict[Quantity, Ball | None] | None:
    """None unless the branch is at rest there, and is `stable` or not if that is asked."""
    stars, values = branch.linear.stars, map(branch.settled, branch.linear.values.values())
    states = dict(
        zip((x.name for x in stars.values()), evaluate_in_balls(values, point), strict=True)
    )
    rest = _AtRest(equilibria, point | states)
    with in_flint(balls.BITS), suppress(ZeroDivisionError):
        if all(map(_is_zero, rest.numbers(rest.balance))) and (
            stable is None or stable == rest.is_stable()
        ):
            return {quantity: rest.value(quantity, branch) for quantity in wanted}
    return None


def agree(a: Ball, b: Ball) -> bool:
    if isinstance(a, Fault) or isinstance(b, Fault):
        return False
    with in_flint(balls.BITS):
        return _is_zero(a - b) or bool(abs(a - b) < (abs(flint.arb(a)) + 1e-30) * 1e-30)


def _found_by_numbers(equilibria: Equilibria, point: Point) -> Iterator[Array]:
    model = equilibria.model
    with suppress(PopnoiseError):
        values = resolve(model, {name: as_float(point[name]) for name in model.parameters})
        found = all_equilibria(System(model, values, equilibria.request.domain), with_zeros=False)
        yield from found.roots.states


def has_stable_equilibrium(equilibria: Equilibria, point: Point) -> bool:
    """Whether the numerical route finds one with positive populations."""
    model, signed = equilibria.model, equilibria.request.domain.signed
    stars = [starred(model, name) for name in model.states]
    balance = [in_stars(model, x) for x in _AtRest(equilibria, point).balance]
    table, names = Table(balance, jacobian(balance, stars)), [x.name for x in stars]
    width = 1e-90 if all(isinstance(x, flint.fmpq) for x in point.values()) else 1e-30
    for start in _found_by_numbers(equilibria, point):
        with (
            in_mpmath(balls.BITS),
            in_flint(balls.BITS),
            suppress(ZeroDivisionError),
        ):
            known = {name: as_precise(x) for name, x in point.items()}

            def linearised(x: Array, known: Point = known) -> tuple[Array, Array]:
                residuals, slopes = table.precisely(known | dict(zip(names, x, strict=True)))
                return residuals, slopes

            root = polished(linearised, start, np.full(len(names), 1e-30))
            if root is not None and all(
                x > width or either for x, either in zip(root, signed, strict=True)
            ):
                states = {name: ball_around(x, width) for name, x in zip(names, root, strict=True)}
                if _AtRest(equilibria, point | states).is_stable():
                    return True
    return False
