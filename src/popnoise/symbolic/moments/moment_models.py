"""The moments of a model as a model of their own, without noise, for the numerical side."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ...model.kinds.flow import Flow
from ...model.kinds.map import Map
from ...model.model import Model
from ...numeric.expansion import linear_change
from ...numeric.grid import Array
from ..structure.process import process_of
from ..structure.support import require_support
from .closures import EXPANSIONS, closure_named
from .closures.known import Powers, powers_up_to, unit
from .derivatives import expansion_of
from .hierarchy import Hierarchy


@dataclass(frozen=True)
class MomentModel:
    """Each state of `model` has the dimension of its `powers` of the free variables.

    `mean` and `covariance` are those of all the original's variables, in terms of its states.
    Its parameters are the original's, and then the original's initial states.
    """

    model: Model
    powers: list[Powers]
    mean: sp.Matrix
    covariance: sp.Matrix
    starts: list[sp.Expr]


def _normal_central_moment(variance: sp.Expr, order: int) -> sp.Expr:
    if order % 2:
        return sp.S.Zero
    return sp.factorial2(order - 1) * variance ** (order // 2)


class _Builder:
    """Collects the states of a moment model, each with its start."""

    def __init__(self, model: Model) -> None:
        require_support(model, "moments")
        self.model = model
        self.process = process = process_of(model)
        self.count = len(process.free)
        self.given = sp.symbols(f"#start:{len(model.states)}", seq=True)
        self.origin = sp.Matrix([*self.given, *(ou.mean for ou in model.ou_drivers.values())])
        self.unknowns: dict[sp.Symbol, Powers] = {}
        self.starts: list[sp.Expr] = []
        free_variables = [process.variables[k] for k in process.free]
        self.fixed = dict(zip(process.variables, self.all_variables(free_variables), strict=True))

    def all_variables(self, free: Any) -> sp.Matrix:
        """The values of all variables from those of the free ones, by the conservation laws."""
        deviations = sp.Matrix(free) - self.origin[self.process.free, :]
        return self.origin + self.process.link * deviations

    def _start_of(self, powers: Powers) -> sp.Expr:
        """A mean or a central moment at the start, where states are fixed and drivers stationary."""
        if sum(powers) == 1:
            return self.origin[self.process.free[powers.index(1)]]
        of_drivers = [ou.sigma**2 / (2 * ou.rate) for ou in self.model.ou_drivers.values()]
        of_states = [sp.S.Zero] * (self.count - len(of_drivers))
        pairs = zip([*of_states, *of_drivers], powers, strict=True)
        return sp.Mul(*(_normal_central_moment(variance, order) for variance, order in pairs))

    def unknown(self, powers: Powers, leading: bool = True) -> sp.Symbol:
        """A new state: a mean or a central moment if `leading`, or else a correction to one."""
        symbol = sp.Symbol(f"#m{len(self.unknowns)}")
        self.unknowns[symbol] = powers
        self.starts.append(self._start_of(powers) if leading else sp.S.Zero)
        return symbol

    def tensor(self, rank: int, leading: bool = True) -> Array:
        """A symmetric tensor of new states, as a stack of one."""
        symbol = functools.cache(lambda powers: self.unknown(powers, leading))
        entries = [
            symbol(unit(self.count, *place))
            for place in itertools.product(range(self.count), repeat=rank)
        ]
        return np.array(entries, object).reshape(1, *[self.count] * rank)

    def finish(self, rates: dict[sp.Symbol, sp.Expr], mean: Any, covariance: Any) -> MomentModel:
        formulas = tuple(sp.S(rates[symbol]) for symbol in self.unknowns)
        dynamics = (
            Map(formulas)
            if self.process.discrete
            else Flow(formulas, sp.ImmutableMatrix.zeros(len(formulas), 0))
        )
        derived = self.model.derived(
            [x.name for x in self.unknowns], [x.name for x in self.given], dynamics
        )
        link = self.process.link
        return MomentModel(
            derived,
            list(self.unknowns.values()),
            self.all_variables(mean),
            link * sp.Matrix(covariance) * link.T,
            self.starts,
        )


def _by_expansion(builder: _Builder, corrected: bool) -> MomentModel:
    """The linear noise approximation about the deterministic path; if `corrected`, the next order."""
    process = builder.process
    path = builder.tensor(1)[0]
    covariance = builder.tensor(2)
    on_path = dict(zip(process.variables, builder.all_variables(path), strict=True))

    def values(formulas: Any) -> list[sp.Expr]:
        if process.discrete:  # its drivers are drawn anew at each step, and are no variables
            formulas = map(process.at_means, formulas)
        return [sp.S(x).xreplace(on_path) for x in formulas]

    def stacked(matrix: sp.Matrix) -> Array:
        return np.array(values(matrix), object).reshape(1, *matrix.shape)

    rates = dict(zip(path, values(process.drift[k] for k in process.free), strict=True))
    if corrected:
        expansion = expansion_of(builder.model, values, np.full((1, builder.count), sp.S.One))
        shift = builder.tensor(1, leading=False)
        third = builder.tensor(3, leading=False)
        second = builder.tensor(2, leading=False)
        slopes = expansion.jacobian
        sources = [
            (covariance, expansion.covariance_source()),
            (shift, expansion.mean_source(covariance)),
            (third, expansion.third_source(covariance, shift)),
            (second, expansion.second_source(covariance, shift, third)),
        ]
        mean = path + shift[0]
        total_covariance = covariance[0] + second[0] - np.outer(shift[0], shift[0])
    else:
        jacobian = (process.jacobian * process.link)[process.free, :]
        diffusion = process.diffusion[process.free, process.free]
        slopes = stacked(jacobian)
        sources = [(covariance, stacked(diffusion))]
        mean = path
        total_covariance = covariance[0]
    for moment, source in sources:
        change = linear_change(slopes, moment, process.discrete) + source
        rates.update(zip(moment.flat, change.flat, strict=True))
    return builder.finish(rates, mean, total_covariance)


def _by_closure(builder: _Builder, hierarchy: Hierarchy) -> MomentModel:
    n = builder.count
    unknowns = {powers: builder.unknown(powers) for powers in powers_up_to(n, hierarchy.order)}
    rates = {unknowns[powers]: rate for powers, rate in hierarchy.central_rates(unknowns).items()}
    mean = [unknowns[unit(n, k)] for k in range(n)]
    covariance = sp.Matrix(n, n, lambda i, j: unknowns[unit(n, i, j)])
    return builder.finish(rates, mean, covariance)


@functools.lru_cache(maxsize=32)
def moment_model(model: Model, closure: Any, order: int, expansion: int) -> MomentModel:
    builder = _Builder(model)
    if closure in EXPANSIONS:
        return _by_expansion(builder, corrected=closure == "next_order")
    hierarchy = Hierarchy(
        model, order, closure_named(closure), expansion, builder.process.free, builder.fixed
    )
    return _by_closure(builder, hierarchy)
