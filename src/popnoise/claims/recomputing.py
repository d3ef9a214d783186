"""A model near one equilibrium, from its own equations and numerical linear algebra in balls.

Slopes are finite differences in many digits, so no derived formula enters.
"""

import functools
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import flint
import numpy as np
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ..model.formulas import balls
from ..model.formulas.balls import Ball, Fault
from ..model.formulas.digits import in_flint
from ..model.formulas.evaluate import evaluate_in_balls
from ..model.model import Model
from ..symbolic.equilibria.symbols import (
    in_stars,
    plain_slope,
    plain_slopes,
    recorded_formulas,
    starred,
)
from ..symbolic.structure.process import process_of
from ..symbolic.structure.windows import magnitude
from .branches import Branch
from .equilibria import Equilibria
from .points import Point
from .quantities import Quantity

_STEP = flint.fmpq(1, 10**70)  # of a difference, as a share of the variable; balls have 200 digits
_SMOOTH = 1e-20  # the most by which two differences may disagree, as a share of their row
_AGREEMENT = 1e-30  # relative; two values that are closer count as equal
_UNCERTAINTY_FACTOR = 1000  # from the relative radius of a point to that of the terms in a slope
_NEUTRAL = 1e-60  # a growth rate below this share of the Jacobian's largest entry has no sign
# A covariance is divided by this power of the mean.
_POWER_OF_MEAN = {"variance": 0, "covariance": 0, "fano": 1, "cv2": 2}


class NoSlope(ArithmeticError):
    """The differences on the two sides disagree, as on a kink."""


class _Difference(NamedTuple):
    """A slope, and how far differences over other steps are from it."""

    slope: flint.arb
    spread: flint.arb


def _is_zero(x: Ball) -> bool:
    """Exactly, or as a ball around zero."""
    return balls.sign(x) in (0, Fault.UNSURE) and not isinstance(x, Fault)


def _middle(x: Ball) -> Ball:
    return x.mid() if isinstance(x, flint.arb) else x


def _size(x: Ball) -> Ball:
    return flint.fmpq(1) if _middle(x) == 0 else abs(_middle(x))


def _eigenvalues(matrix: Any) -> list[Any]:
    return list(flint.acb_mat(matrix.mid()).eig(algorithm="approx"))


def _examples_of_functions(model: Model, values: Point) -> dict[sp.Expr, sp.Expr]:
    """For each unspecified function, one that has the value and the slopes in `values`."""
    plain = plain_slopes(model, lambda x: evaluate_in_balls([x], values)[0] == 0)
    examples = {}
    for name, call in model.functions.items():
        value = starred(model, name)
        examples[call] = value
        for x in call.args:
            x_star = in_stars(model, x)
            slope = plain_slope(name, x)
            if slope not in plain:
                slope = value * sp.Symbol(f"{name}_{x}") / x_star
            examples[call] += slope * (x - x_star)
    return examples


class NumericalEquilibrium:
    """Where the parameters and the starred states have these values. Use it within `in_flint`."""

    def __init__(self, equilibria: Equilibria, values: Point) -> None:
        model = equilibria.model
        self.model = model
        self.process = process_of(model)
        self._deferred_values = equilibria.deferred_values
        self._functions = _examples_of_functions(model, values)
        self._populations = {
            name
            for name, signed in zip(model.states, equilibria.request.domain.signed, strict=True)
            if not signed
        }
        self.values = values | {name: values[starred(model, name).name] for name in model.states}
        drivers = model.random_drivers
        self.values |= zip(drivers, self.numbers(x.mean for x in drivers.values()), strict=True)
        self._own = set(self.values)
        self.balance = self.process.balance(list(model.initial.values()))

    def with_values(self, more: Point) -> "NumericalEquilibrium":
        """With variables of a claim, such as a lag, that leave the model as it is."""
        self.values |= {name: x for name, x in more.items() if name not in self._own}
        return self

    def numbers(self, formulas: Iterable[sp.Expr], values: Point | None = None) -> list[Ball]:
        concrete = [x.xreplace(self._functions).xreplace(self._deferred_values) for x in formulas]
        return evaluate_in_balls(concrete, values or self.values)

    def _matrix(self, formulas: sp.MatrixBase) -> Any:
        entries = self.numbers(formulas)
        if any(isinstance(x, Fault) for x in entries):
            raise ZeroDivisionError
        return flint.arb_mat(*formulas.shape, entries)

    def _differences(self, formulas: Sequence[sp.Expr], name: str) -> list[_Difference]:
        """Of each formula, in one variable. A population at zero is not moved below it."""
        centre = {key: _middle(x) for key, x in self.values.items()}
        step = _size(centre[name]) * _STEP
        is_one_sided = name in self._populations and centre[name] == 0
        steps = (step, 2 * step) if is_one_sided else (step, 2 * step, -step)
        here, *moved = (
            self.numbers(formulas, centre | {name: centre[name] + x}) for x in (0, *steps)
        )
        if any(isinstance(x, Fault) for values in (here, *moved) for x in values):
            raise ZeroDivisionError
        found = []
        for start, *ends in zip(here, *moved, strict=True):
            first, *others = (flint.arb((x - start) / h) for x, h in zip(ends, steps, strict=True))
            found.append(_Difference(first, max(abs(x - first).upper() for x in others)))
        return found

    def _slopes(self, formulas: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> Any:
        """A Jacobian matrix in balls. Raises `NoSlope` on a kink.

        The point is not exact, so a slope is uncertain by a share of the terms that cancel in it.
        """
        columns = [self._differences(formulas, x.name) for x in symbols]
        sizes = [_size(self.values[x.name]) for x in symbols]
        inexact = [x for x in self.values.values() if isinstance(x, flint.arb) and x.mid() != 0]
        uncertainty = _UNCERTAINTY_FACTOR * max(
            (x.rad() / abs(x.mid()) for x in inexact), default=0
        )
        nearby = self.values | {x.name: size for x, size in zip(symbols, sizes, strict=True)}
        terms = self.numbers(map(magnitude, formulas), {k: _middle(x) for k, x in nearby.items()})
        entries = []
        for term, row in zip(terms, zip(*columns, strict=True), strict=True):
            scale = max(abs(x.slope).mid() * size for x, size in zip(row, sizes, strict=True))
            cancelling = scale if isinstance(term, Fault) else scale + abs(term)
            for (slope, spread), size in zip(row, sizes, strict=True):
                if spread * size > _SMOOTH * scale + _AGREEMENT**1.5 * (1 + cancelling):
                    raise NoSlope
                radius = 2 * spread + (uncertainty * cancelling / size if slope != 0 else 0)
                entries.append(slope + flint.arb(0, flint.arb(radius).upper()))
        return flint.arb_mat(len(formulas), len(symbols), entries)

    @property
    def is_equilibrium(self) -> bool:
        return all(map(_is_zero, self.numbers(self.balance)))

    @property
    def has_laws(self) -> bool:
        """Whether no probability law has an argument outside its range."""
        return all(balls.sign(x) != -1 for x in self.numbers(self.process.law_margins))

    @property
    def has_propensities(self) -> bool:
        """Whether no propensity is negative, nor anything under a root in the noise."""
        return all(balls.sign(x) != -1 for x in self.numbers(self.process.noise_margins))

    @functools.cached_property
    def jacobian(self) -> Any:
        return self._slopes(self.process.drift, self.process.variables)

    @functools.cached_property
    def free_jacobian(self) -> Any:
        """The Jacobian in the variables that no conserved sum fixes."""
        rows = self.jacobian.tolist()
        return flint.arb_mat([rows[k] for k in self.process.free]) * self._matrix(self.process.link)

    def stability(self) -> bool | None:
        """None if the leading eigenvalue cannot be told from neutral."""
        if not self.process.free:
            return False
        entries = self.free_jacobian.entries()
        eigenvalues = _eigenvalues(self.free_jacobian)
        margin = (
            max(x.rad() for x in entries).sqrt() + max(abs(x).mid() for x in entries) * _NEUTRAL
        )
        growth = max((abs(x) - 1 if self.process.discrete else x.real).mid() for x in eigenvalues)
        return None if abs(growth) <= margin.mid() else bool(growth < 0)

    def output(self, k: int) -> Any:
        """The slopes of a variable or a recorded formula in the free variables, as one row."""
        variables = self.process.variables
        formula = [*variables, *recorded_formulas(self.model).values()][k]
        return self._slopes([formula], variables) * self._matrix(self.process.link)

    @functools.cached_property
    def noise(self) -> Any:
        return self._matrix(self.process.diffusion[self.process.free, self.process.free])

    @functools.cached_property
    def covariance(self) -> Any:
        """The solution of the Lyapunov equation, as one linear system in Kronecker products."""
        n = self.free_jacobian.nrows()
        a = np.array(self.free_jacobian.tolist(), object)
        one = np.eye(n, dtype=int).astype(object)
        if self.process.discrete:
            operator = np.kron(one, one) - np.kron(a, a)
        else:
            operator = -np.kron(a, one) - np.kron(one, a)
        noise = flint.arb_mat(n * n, 1, self.noise.entries())
        return flint.arb_mat(n, n, flint.arb_mat(operator.tolist()).solve(noise).entries())

    def lagged(self, i: int, j: int, lag: Ball = 0) -> Ball:
        """The covariance of output `i` with output `j` a lag later."""
        if lag < 0:
            return self.lagged(j, i, -lag)
        ahead = (
            self.free_jacobian ** int(lag)
            if self.process.discrete
            else (self.free_jacobian * lag).exp()
        )
        return (self.output(i) * self.covariance * (self.output(j) * ahead).transpose())[0, 0]

    def spectrum(self, i: int, omega: Ball) -> Ball:
        s = flint.acb(0, omega)
        a = flint.acb_mat(self.free_jacobian)
        identity = a**0
        shifted = identity * (s.exp() if self.process.discrete else s) - a
        response = flint.acb_mat(self.output(i)) * shifted.inv()
        return (response * flint.acb_mat(self.noise) * response.conjugate().transpose())[0, 0].real

    def _slopes_keeping_sums(self, absent: list[int]) -> Any:
        """The Jacobian, where the states that are present make up for each move of an absent one."""
        slopes = np.array(self.jacobian.tolist(), object)
        laws = self.process.conserved.values()
        if not laws:
            return slopes
        states = range(len(self.model.states))
        present = [k for k in states if k not in absent]
        exact_weights = sp.Matrix([[law.get(k, 0) for k in states] for law in laws])
        weights = np.array(self._matrix(exact_weights).tolist(), object)
        weights = weights[[any(x != 0 for x in row) for row in weights[:, present]]]
        if not len(weights):
            return slopes
        of_present = flint.arb_mat(weights[:, present].tolist())
        of_absent = flint.arb_mat(weights[:, absent].tolist())
        # The least change of those present that keeps each conserved sum.
        shares = of_present.transpose() * (of_present * of_present.transpose()).solve(of_absent)
        slopes[:, absent] -= slopes[:, present] @ np.array(shares.tolist(), object)
        return slopes

    def invasion(self, state: int) -> Ball:
        """The leading eigenvalue of the block of absent states that holds this one."""
        absent = [k for k, name in enumerate(self.model.states) if self.values[name] == 0]
        slopes = self._slopes_keeping_sums(absent)
        edges = [(i, j) for i in absent for j in absent if not slopes[i, j].contains(0)]
        (block,) = (x for x in strongly_connected_components((absent, edges)) if state in x)
        own = flint.arb_mat(slopes[np.ix_(block, block)].tolist())
        leading = max(x.real.mid() for x in _eigenvalues(own))
        return leading + flint.arb(0, max(x.rad() for x in own.entries()).sqrt().upper())

    def _response(self, state: int, parameter: sp.Symbol) -> Ball:
        """The slope of a state's equilibrium in a parameter, by the implicit function theorem."""
        balance = list(map(self.process.at_means, self.balance))
        in_states = self._slopes(balance, self.process.states)
        in_parameter = self._slopes(balance, [parameter])
        return -in_states.solve(in_parameter)[state, 0]

    def _sensitivity(self, named: sp.Expr, x: sp.Symbol) -> Ball | None:
        if x.name not in self.values:  # it is given, and so no parameter any more
            return None
        if named not in self.process.states:
            slope = self._slopes([named], [x])[0, 0]
        elif self.model.functions:
            return None
        else:
            slope = self._response(self.process.states.index(named), x)
        return _quotient(slope * self.values[x.name], self.numbers([named])[0])

    def value(self, quantity: Quantity) -> Ball | None:
        """None where there is no numerical way to it."""
        kind = quantity.kind
        named = quantity.named_formula(self.model)
        mean, argument = self.numbers([named, quantity.argument])
        if kind in ("value", "equilibrium"):
            return mean
        if kind == "sensitivity":
            return self._sensitivity(named, sp.Symbol(quantity.names[1]))
        numbers = quantity.numbers(self.model)
        i, j = numbers[0], numbers[-1]
        if kind == "jacobian":
            return self.jacobian[i, j]
        if kind == "invasion":
            return self.invasion(i) if mean == 0 else Fault.UNREAL
        if kind == "spectrum":
            return self.spectrum(i, argument)
        if kind.endswith("correlation"):
            deviations = (self.lagged(i, i) * self.lagged(j, j)).sqrt()
            return _quotient(self.lagged(i, j, argument), deviations)
        return _quotient(self.lagged(i, j), mean ** _POWER_OF_MEAN[kind])


def _quotient(top: Ball, bottom: Ball) -> Ball:
    if isinstance(bottom, Fault) or not flint.arb(bottom).is_finite() or _is_zero(bottom):
        return Fault.POLE
    return top / bottom


def on_branch(equilibria: Equilibria, branch: Branch, point: Point) -> NumericalEquilibrium:
    """With the states that the branch's formulas give at the point."""
    names = [x.name for x in branch.linear.stars.values()]
    states = evaluate_in_balls(map(branch.with_deferred, branch.linear.values.values()), point)
    return NumericalEquilibrium(equilibria, point | dict(zip(names, states, strict=True)))


def recomputed(
    equilibria: Equilibria,
    branch: Branch,
    point: Point,
    stable: bool | None,
    wanted: Iterable[Quantity],
) -> dict[Quantity, Ball | None] | None:
    """None unless the branch is an equilibrium there, and is `stable` or not if that is asked."""
    with in_flint(balls.BITS), suppress(ZeroDivisionError, NoSlope):
        here = on_branch(equilibria, branch, point)
        if here.is_equilibrium and (stable is None or stable == bool(here.stability())):
            return {quantity: here.value(quantity) for quantity in wanted}
    return None


def agree(a: Ball, b: Ball) -> bool:
    if isinstance(a, Fault) or isinstance(b, Fault):
        return False
    with in_flint(balls.BITS):
        return _is_zero(a - b) or bool(abs(a - b) < (abs(flint.arb(a)) + _AGREEMENT) * _AGREEMENT)
