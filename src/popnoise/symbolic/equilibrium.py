"""Closed forms for an equilibrium, by elimination.

Each round solves one equation for one unknown: where it is linear, where it stands inside a single
power, exponential or logarithm, or where it is quadratic. The region's example, a numerical
equilibrium, picks the factor and the root. What cannot be solved stays as an equation.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from ..model.arithmetic import exponential, power, substitute
from ..model.evaluate import evaluate
from .algebra import Algebra
from .rational import Polynomial, Ratio, by_powers, variables_of
from .region import Region


@dataclass(frozen=True)
class Solution:
    """Unknowns in terms of the rest, and the equations that the unsolved ones still obey."""

    values: dict[sp.Symbol, sp.Expr]
    equations: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class _Elimination:
    """A value for an unknown, or with `unknown` None, a simpler equation in place of one."""

    rank: tuple[int, ...]
    equation: int
    unknown: sp.Symbol | None
    formula: sp.Expr


def _containing(
    algebra: Algebra, polynomial: Polynomial, unknowns: Sequence[sp.Symbol]
) -> list[int]:
    return [k for k in variables_of(polynomial) if algebra.meanings[k].has(*unknowns)]


def _vanishing(algebra: Algebra, equation: sp.Expr, unknowns: Sequence[sp.Symbol]) -> Polynomial:
    """The factor of an equation that makes it zero; 1 if there is none."""
    factors = [
        factor
        for factor, count in algebra.factors(algebra.convert(equation))[1]
        if count > 0 and _containing(algebra, factor, unknowns) and not algebra.signs.of(factor)
    ]
    errors = [abs(algebra.at_example(factor)) for factor in factors]
    if factors and not any(map(math.isnan, errors)):
        return factors[errors.index(min(errors))]
    return math.prod(factors, start=algebra.ring.constant(1))


def _inverted(algebra: Algebra, factor: Polynomial, x: sp.Symbol) -> sp.Expr | None:
    """From g(u(x)) = v, with g a power, exp or log, the equation u(x) = g^-1(v)."""
    inside = _containing(algebra, factor, [x])
    groups: dict[tuple[int, ...], Polynomial] = {}
    for powers, coefficient in factor.terms():
        outside = tuple(0 if k in inside else n for k, n in enumerate(powers))
        key = tuple(int(powers[k]) for k in inside)
        groups[key] = groups.get(key, 0) + algebra.ring.term(coefficient, outside)
    if len(groups) != 2:
        return None
    (first, weight), (second, other) = groups.items()
    value = Ratio.of(-other, weight)
    parts = [(algebra.meanings[k], a - b) for k, a, b in zip(inside, first, second, strict=True)]
    if len(parts) == 1 and isinstance(parts[0][0], sp.log) and abs(parts[0][1]) == 1:
        return parts[0][0].args[0] - exponential(algebra.express(value ** parts[0][1]))
    exponents: dict[sp.Expr, sp.Expr] = {}
    for meaning, count in parts:
        base, exponent = meaning.as_base_exp()
        exponents[base] = exponents.get(base, 0) + exponent * count
    if not any(base.has(x) for base in exponents):
        logs = sp.Add(*(exponent * sp.log(base) for base, exponent in exponents.items()))
        return logs - sp.log(algebra.express(value))
    (base, exponent), *more = exponents.items()
    if more or exponent.has(x) or abs(exponent) == 1 or not algebra.convert(exponent):
        return None
    if exponent.could_extract_minus_sign():
        value, exponent = value**-1, -exponent
    return base - power(algebra.express(value), algebra.simplify(1 / exponent))


def _root(algebra: Algebra, parts: dict[int, Polynomial], x: sp.Symbol) -> sp.Expr | None:
    """The root of a quadratic that is the example's, or else the only positive one."""
    c, b, a = (Ratio.of(parts.get(k, parts[2] * 0)) for k in range(3))
    root = power(algebra.express(b * b - a * c * 4), sp.S.Half)
    roots = [(algebra.express(-b) + side * root) / algebra.express(a * 2) for side in (1, -1)]
    if x.name in algebra.example:
        errors = [abs(y - algebra.example[x.name]) for y in evaluate(roots, algebra.example)]
        return roots[int(errors[1] < errors[0])]
    leading = algebra.signs.of_ratio(a)
    return roots[int(leading < 0)] if leading * algebra.signs.of_ratio(c) < 0 else None


def _eliminations(
    algebra: Algebra, factors: Sequence[Polynomial], unknowns: Sequence[sp.Symbol], first: int
) -> Iterator[_Elimination]:
    """The first `first` unknowns are values of unspecified functions, which go before states."""
    for number, factor in enumerate(factors):
        present = [x for x in unknowns if _containing(algebra, factor, [x])]
        for x in present:
            order = unknowns.index(x)
            inside = _containing(algebra, factor, [x])
            parts = (
                by_powers(factor, inside[0]) if [algebra.meanings[k] for k in inside] == [x] else {}
            )
            rank = int(order >= first), len(present)
            degree = max(parts, default=0)
            if degree == 1 and not abs(algebra.at_example(parts[1])) < 1e-9:
                value = Ratio.of(-parts.get(0, factor * 0), parts[1])
                cost = len(_containing(algebra, parts[1], unknowns)), len(parts[1]), len(factor)
                yield _Elimination((*rank, 0, *cost, -order), number, x, algebra.express(value))
            elif (simpler := _inverted(algebra, factor, x)) is not None:
                yield _Elimination((*rank, 1, len(factor), -order), number, None, simpler)
            elif degree == 2 and present == [x] and (root := _root(algebra, parts, x)) is not None:
                yield _Elimination((2, len(factor)), number, x, root)


def solve_equilibrium(
    equations: Sequence[sp.Expr],
    functions: Sequence[sp.Symbol],
    states: Sequence[sp.Symbol],
    region: Region,
) -> Solution:
    """Solve for the values of unspecified `functions`, and for as many `states` as possible."""
    equations, unknowns = list(equations), [*functions, *states]
    values: dict[sp.Symbol, sp.Expr] = {}
    for _ in range(8 * len(unknowns)):
        algebra = region.algebra(*equations, *values.values())
        factors = [_vanishing(algebra, equation, unknowns) for equation in equations]
        equations = [algebra.express(Ratio.of(f)) for f in factors if not f.is_constant()]
        factors = [factor for factor in factors if not factor.is_constant()]
        first = sum(x in functions for x in unknowns)
        elimination = min(
            _eliminations(algebra, factors, unknowns, first), key=lambda m: m.rank, default=None
        )
        if elimination is None:
            break
        if elimination.unknown is None:
            equations[elimination.equation] = elimination.formula
            continue
        del equations[elimination.equation]
        unknowns.remove(elimination.unknown)
        step = {elimination.unknown: elimination.formula}
        values = {x: substitute(value, step) for x, value in values.items()} | step
        equations = [substitute(equation, step) for equation in equations]
    algebra = region.algebra(*values.values())
    return Solution({x: algebra.simplify(value) for x, value in values.items()}, tuple(equations))
