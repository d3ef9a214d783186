"""The generator of a process, and the equations that it gives for the moments."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ...errors import PopnoiseError
from ...messages import keyword
from ...model.formulas.calculus import differentiate
from ...model.formulas.printing import aligned, as_latex, as_text
from ...model.model import Model
from ..structure.networks import guarded_propensity
from ..structure.process import process_of
from ..structure.support import require_support
from .closures.known import monomial, powers_up_to


class E(sp.Function):
    """An expectation, as moment equations hold them: `E(h*p)` is the mean of h p."""

    def _latex(self, printer: Any, exp: str = "") -> str:
        text = rf"\left\langle {printer._print(self.args[0])} \right\rangle"
        return f"{text}^{{{exp}}}" if exp else text


def generator(model: Model, function: sp.Expr) -> sp.Expr:
    """L f, for which d<f>/dt = <L f>."""
    require_support(model, "generator")
    process = process_of(model)
    terms = []
    jumping = []
    if model.dynamics.has_jumps:
        states = process.states
        jumping = model.dynamics.counted
        for reaction in model.dynamics.reactions:
            jumped = {states[k]: states[k] + count for k, count in reaction.changes}
            after = function.xreplace(jumped)
            if after != function:
                change = sp.Add(*_expanded(after - function))
                terms.append(guarded_propensity(reaction, states) * change)
    for i, x in enumerate(process.variables):
        if i in jumping:
            continue
        slope = differentiate(function, x)
        if slope != 0:
            terms.append(process.drift[i] * slope)
            for j, y in enumerate(process.variables):
                terms.append(process.diffusion[i, j] * differentiate(slope, y) / 2)
    return sp.Add(*terms)


def _expanded(formula: sp.Expr) -> tuple[sp.Expr, ...]:
    """The terms, with products multiplied out, but no denominator or argument of a function."""
    if formula.is_Add:
        return tuple(term for part in formula.args for term in _expanded(part))
    if formula.is_Pow and formula.exp.is_Integer and formula.exp > 0:
        factors = [formula.base] * int(formula.exp)
    elif formula.is_Mul:
        factors = list(formula.args)
    else:
        return (formula,)
    terms: tuple[sp.Expr, ...] = (sp.S.One,)
    for factor in factors:
        terms = sp.Add.make_args(sp.Add(*(a * b for b in _expanded(factor) for a in terms)))
    return terms


def expectation(formula: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """A sum of coefficients times expectations of products."""
    weights: dict[sp.Expr, list[sp.Expr]] = {}
    for term in _expanded(formula):
        weight, random = term.as_independent(*variables, as_Add=False)
        weights.setdefault(random, []).append(weight)
    return sp.Add(*(sp.Add(*w) * (x if x.is_number else E(x)) for x, w in weights.items()))


@dataclass(frozen=True)
class MomentEquations:
    """`equations[m]` is dm/dt for each moment m, such as E(h*p)."""

    equations: dict[sp.Expr, sp.Expr]

    def __getitem__(self, moment: sp.Expr) -> sp.Expr:
        """By the moment, or by the product inside it."""
        return self.equations[moment if moment in self.equations else E(moment)]

    def __len__(self) -> int:
        return len(self.equations)

    @property
    def moments(self) -> list[sp.Expr]:
        return list(self.equations)

    @property
    def unclosed(self) -> list[sp.Expr]:
        """The expectations that the equations use but do not determine."""
        used = set().union(*(side.atoms(E) for side in self.equations.values()))
        return list(sp.ordered(used - set(self.equations)))

    def linear_system(self) -> tuple[sp.Matrix, sp.Matrix]:
        """(a, A) with d(moments)/dt = a + A moments, where the equations are linear and closed."""
        unknowns = sp.symbols(f"m:{len(self)}", cls=sp.Dummy)
        as_unknowns = dict(zip(self.moments, unknowns, strict=True))
        sides = sp.Matrix(list(self.equations.values())).xreplace(as_unknowns)
        matrix = sides.jacobian(unknowns)
        if self.unclosed or matrix.has(*unknowns):
            raise PopnoiseError(
                "these equations are not linear and closed; use " + keyword("closure", "lna")
            )
        return sides.xreplace(dict.fromkeys(unknowns, sp.S.Zero)), matrix

    def __str__(self) -> str:
        return "\n".join(
            f"d{as_text(m)}/dt = {as_text(side)}" for m, side in self.equations.items()
        )

    def _repr_latex_(self) -> str:
        rows = (
            rf"\frac{{d}}{{dt}}{as_latex(m)} &= {as_latex(x)}" for m, x in self.equations.items()
        )
        return f"$${aligned(list(rows))}$$"


def open_equations(model: Model, order: int) -> MomentEquations:
    variables = process_of(model).variables
    products = (monomial(variables, powers) for powers in powers_up_to(len(variables), order))
    return MomentEquations({E(x): expectation(generator(model, x), variables) for x in products})


def linear_equations(
    variables: Sequence[sp.Symbol], centre: sp.Matrix, slopes: sp.Matrix, noise: sp.Matrix
) -> MomentEquations:
    """The raw first and second moments of dx = slopes (x - centre) dt + noise of that covariance."""
    drift = slopes * (sp.Matrix(variables) - centre)
    equations = {
        E(x): expectation(rate, variables) for x, rate in zip(variables, drift, strict=True)
    }
    for (i, x), (j, y) in itertools.combinations_with_replacement(enumerate(variables), 2):
        equations[E(x * y)] = expectation(x * drift[j] + y * drift[i] + noise[i, j], variables)
    return MomentEquations(equations)
