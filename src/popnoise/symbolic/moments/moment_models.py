"""The moments of a model as a model of their own, without noise, for the numerical side."""

import functools
import itertools
from collections.abc import Callable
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
from .closures import closure_named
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


class _Builder:
    def __init__(self, model: Model) -> None:
        require_support(model, "moments")
        self.model, self.process = model, process_of(model)
        self.count, self.variables = (
            len(self.process.free),
            [self.process.variables[k] for k in self.process.free],
        )
        self.given = sp.symbols(f"#start:{len(model.states)}", seq=True)
        self.origin = sp.Matrix([*self.given, *(ou.mean for ou in model.ou_drivers.values())])
        self.unknowns: dict[sp.Symbol, Powers] = {}
        self.starts: list[sp.Expr] = []
        self.fixed = dict(zip(self.process.variables, self.everything(self.variables), strict=True))

    def everything(self, free: Any) -> sp.Matrix:
        return self.origin + self.process.link * (
            sp.Matrix(free) - self.origin[self.process.free, :]
        )

    def unknown(self, powers: Powers, leading: bool = True) -> sp.Symbol:
        """A mean or a central moment, from fixed states and stationary drivers; or a correction."""
        self.unknowns[symbol := sp.Symbol(f"#m{len(self.unknowns)}")] = powers
        variances = [0] * self.count + [
            ou.sigma**2 / (2 * ou.rate) for ou in self.model.ou_drivers.values()
        ]
        pairs = zip(variances[-self.count :], powers, strict=True)
        start = sp.Mul(
            *(0 if n % 2 else sp.factorial2(n - 1) * sp.S(v) ** (n // 2) for v, n in pairs)
        )
        start = self.origin[self.process.free[powers.index(1)]] if sum(powers) == 1 else start
        self.starts.append(start if leading else sp.S.Zero)
        return symbol

    def tensor(self, rank: int, leading: bool = True) -> Array:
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
            self.everything(mean),
            link * sp.Matrix(covariance) * link.T,
            self.starts,
        )


def _by_expansion(builder: _Builder, corrected: bool) -> MomentModel:
    process, path, covariance = builder.process, builder.tensor(1), builder.tensor(2)
    on_path = dict(zip(process.variables, builder.everything(path[0]), strict=True))
    at_means: Callable[[sp.Expr], sp.Expr] = process.at_means if process.discrete else sp.S

    def values(formulas: Any) -> list[sp.Expr]:
        return [at_means(x).xreplace(on_path) for x in formulas]

    rates = dict(zip(path[0], values(process.drift[k] for k in process.free), strict=True))
    mean, total = path[0], covariance[0]
    if corrected:
        expansion = expansion_of(builder.model, values, np.full((1, builder.count), sp.S.One))
        shift, third, second = (builder.tensor(rank, leading=False) for rank in (1, 3, 2))
        slopes, sources = expansion.jacobian, [(covariance, expansion.covariance_source())]
        sources += [
            (shift, expansion.mean_source(covariance)),
            (third, expansion.third_source(covariance, shift)),
        ]
        sources += [(second, expansion.second_source(covariance, shift, third))]
        mean, total = mean + shift[0], total + second[0] - np.outer(shift[0], shift[0])
    else:
        matrices = (
            (process.jacobian * process.link)[process.free, :],
            process.diffusion[process.free, process.free],
        )
        slopes, noise = (np.array(values(x), object).reshape(1, *x.shape) for x in matrices)
        sources = [(covariance, noise)]
    for moment, source in sources:
        rates |= dict(
            zip(
                moment.flat,
                (linear_change(slopes, moment, process.discrete) + source).flat,
                strict=True,
            )
        )
    return builder.finish(rates, mean, total)


@functools.lru_cache(maxsize=32)
def moment_model(model: Model, closure: Any, order: int, expansion: int) -> MomentModel:
    builder = _Builder(model)
    if closure in ("lna", "next_order"):
        return _by_expansion(builder, closure == "next_order")
    hierarchy = Hierarchy(
        model, order, closure_named(closure), expansion, builder.process.free, builder.fixed
    )
    unknowns = {powers: builder.unknown(powers) for powers in powers_up_to(builder.count, order)}
    rates, n = hierarchy.central_rates(unknowns), builder.count
    mean = [unknowns[unit(n, k)] for k in range(n)]
    covariance = sp.Matrix(n, n, lambda i, j: unknowns[unit(n, i, j)])
    return builder.finish(
        {unknowns[powers]: rate for powers, rate in rates.items()}, mean, covariance
    )
