"""Closed forms for the branches of an equilibrium, by elimination.

Each round splits an equation over its factors, or solves one for an unknown: where it is linear,
where it stands inside a single power, exponential or logarithm, or where it is quadratic. Every
factor and every root is followed. What cannot be solved stays as an equation.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sympy as sp

from ...errors import NoValueError
from ...model.formulas.arithmetic import exponential, power, substitute
from ...model.formulas.functions import cbrt
from ..algebra.atoms import Algebra
from ..algebra.rational import Polynomial, Ratio, by_powers, slope_and_offset, variables_of
from ..algebra.region import Region
from ..algebra.thin_sets import may_vanish_widely

_MOST_ROUNDS = 400  # over all branches; those that are left then are given up


@dataclass(frozen=True)
class Solution:
    """Unknowns in terms of the rest, where each of `conditions` is positive.

    The unsolved ones still obey `equations`. `constraints` hold no unknown, and must vanish too.
    """

    values: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    equations: tuple[sp.Expr, ...] = ()
    conditions: tuple[sp.Expr, ...] = ()
    constraints: tuple[sp.Expr, ...] = ()


@dataclass(frozen=True)
class _Step:
    """One of `choices` is the value of `unknown`, or with None, a simpler equation.

    If `degenerate` holds equations, they describe a further branch, on which the pivot vanishes.
    Of all possible steps, the one with the lowest `rank` is taken.
    """

    rank: tuple[int, ...]
    equation: int
    unknown: sp.Symbol | None
    choices: Sequence[sp.Expr]
    conditions: Sequence[sp.Expr] = ()
    degenerate: Sequence[sp.Expr] = ()


class _Alternatives(NamedTuple):
    """Roots, or simpler equations, which are valid where each of `conditions` is positive."""

    choices: list[sp.Expr]
    conditions: list[sp.Expr]


def _containing(
    algebra: Algebra, polynomial: Polynomial, unknowns: Collection[sp.Symbol]
) -> list[int]:
    """The variables of the polynomial that are unknowns, or atoms with an unknown inside."""
    return [k for k in variables_of(polynomial) if algebra.meanings[k].has(*unknowns)]


def may_vanish(
    algebra: Algebra,
    pivot: Polynomial,
    unknowns: Collection[sp.Symbol],
    positive: Collection[sp.Expr],
) -> bool:
    """Whether the pivot may be zero at some values of the unknowns.

    A known sign does not rule that out: x^2 has one.
    """
    if not _containing(algebra, pivot, unknowns):
        return False

    def is_nonzero(meaning: sp.Expr) -> bool:
        base = meaning.base if meaning.is_Pow else meaning
        return not base.has(*unknowns) or isinstance(base, sp.exp) or base in positive

    doubtful = [k for k in variables_of(pivot) if not is_nonzero(algebra.meanings[k])]
    has_sure_term = any(not any(powers[k] for k in doubtful) for powers in pivot.monoms())
    return not (algebra.signs.of(pivot) and has_sure_term)


def _by_atoms(
    algebra: Algebra, factor: Polynomial, x: sp.Symbol
) -> dict[tuple[int, ...], Polynomial]:
    """The coefficient of each product of the atoms that hold x, by their powers."""
    inside = _containing(algebra, factor, [x])
    groups: dict[tuple[int, ...], Polynomial] = {}
    for powers, coefficient in factor.terms():
        outside = tuple(0 if k in inside else n for k, n in enumerate(powers))
        key = tuple(int(powers[k]) for k in inside)
        groups[key] = groups.get(key, 0) + algebra.ring.term(coefficient, outside)
    return groups


def _inverted(algebra: Algebra, factor: Polynomial, x: sp.Symbol) -> _Alternatives | None:
    """From g(u(x)) = v, with g a power, exp or log, the equations u(x) = g^-1(v).

    None if the factor has no such form.
    """
    groups = _by_atoms(algebra, factor, x)
    if len(groups) != 2:
        return None
    (first_powers, first_weight), (second_powers, second_weight) = groups.items()
    # The product of the atoms in `parts`, each to its power, equals `value`.
    value = Ratio.of(-second_weight, first_weight)
    inside = _containing(algebra, factor, [x])
    parts = [
        (algebra.meanings[k], a - b)
        for k, a, b in zip(inside, first_powers, second_powers, strict=True)
    ]
    if len(parts) == 1:
        ((meaning, count),) = parts
        if isinstance(meaning, sp.log) and abs(count) == 1:
            return _Alternatives([meaning.args[0] - exponential(algebra.express(value**count))], [])
    exponents: dict[sp.Expr, sp.Expr] = {}
    for meaning, count in parts:
        base, exponent = meaning.as_base_exp()
        exponents[base] = exponents.get(base, 0) + exponent * count
    if not any(base.has(x) for base in exponents):
        logs = sp.Add(*(exponent * sp.log(base) for base, exponent in exponents.items()))
        if algebra.signs.of_ratio(value) < 0:
            return _Alternatives([], [])
        return _Alternatives([logs - sp.log(algebra.express(value))], [algebra.express(value)])
    (base, exponent), *more = exponents.items()
    if more or exponent.has(x) or abs(exponent) == 1 or not algebra.convert(exponent):
        return None
    return _inverted_power(algebra, base, exponent, value)


def _inverted_power(
    algebra: Algebra, base: sp.Expr, exponent: sp.Expr, value: Ratio
) -> _Alternatives | None:
    """The equations for the base that follow from base^exponent = value."""
    if exponent.could_extract_minus_sign():
        value = value**-1
        exponent = -exponent
    base_may_be_negative = exponent.is_Integer and algebra.sign(base) <= 0
    sign = algebra.signs.of_ratio(value)
    if base_may_be_negative and exponent % 2:
        if sign:
            root = power(algebra.express(value * sign), 1 / exponent)
            return _Alternatives([base - sign * root], [])
        if exponent == 3:
            return _Alternatives([base - cbrt(algebra.express(value))], [])
        return None
    if sign < 0:
        return _Alternatives([], [])
    root = power(algebra.express(value), algebra.simplify(1 / exponent))
    equations = [base - root]
    if base_may_be_negative:
        equations.append(base + root)
    return _Alternatives(equations, [algebra.express(value)])


def _quadratic_roots(algebra: Algebra, coefficients: dict[int, Polynomial]) -> _Alternatives:
    """Both roots, on the condition that the discriminant is positive."""
    zero = algebra.ring.constant(0)
    c, b, a = (Ratio.of(coefficients.get(k, zero)) for k in range(3))
    discriminant = b * b - a * c * 4
    if algebra.signs.of_ratio(discriminant) < 0:
        return _Alternatives([], [])
    root = power(algebra.express(discriminant), sp.S.Half)
    # The larger first, where the sign of the leading coefficient is known.
    sides = (1, -1) if algebra.signs.of_ratio(a) >= 0 else (-1, 1)
    roots = [(algebra.express(-b) + side * root) / algebra.express(a * 2) for side in sides]
    return _Alternatives(roots, [algebra.express(discriminant)])


def _steps(
    algebra: Algebra,
    factors: Sequence[Polynomial],
    unknowns: Sequence[sp.Symbol],
    function_count: int,
    positive: Collection[sp.Expr],
) -> Iterator[_Step]:
    """Each way to solve one of the equations `factors` for one unknown.

    The first `function_count` unknowns are values of unspecified functions. The ranks put those
    before states, then equations with few unknowns first, then linear steps before inversions,
    then short equations and late unknowns. Quadratics come after all the rest.
    """
    linear, inversion, quadratic = range(3)

    def degenerate(pivot: Polynomial, rest: Polynomial) -> list[sp.Expr]:
        """An equation says nothing of its unknown where both coefficients vanish."""
        if not may_vanish(algebra, pivot, unknowns, positive):
            return []
        return [algebra.express(Ratio.of(y)) for y in (pivot, rest)]

    for number, factor in enumerate(factors):
        present = [x for x in unknowns if _containing(algebra, factor, [x])]
        for x in present:
            position = unknowns.index(x)
            is_state = position >= function_count
            priority = (int(is_state), len(present))
            inside = _containing(algebra, factor, [x])
            atom = algebra.meanings[inside[0]]
            degree = factor.degrees()[inside[0]] if len(inside) == 1 else None
            rank: tuple[int, ...]
            if degree == 1 and atom == x:
                pivot, rest = slope_and_offset(factor, inside[0])
                unknowns_in_pivot = len(_containing(algebra, pivot, unknowns))
                rank = (*priority, linear, unknowns_in_pivot, len(pivot), len(factor), -position)
                value = algebra.express(Ratio.of(-rest, pivot))
                yield _Step(rank, number, x, [value], degenerate=degenerate(pivot, rest))
            elif simpler := _inverted(algebra, factor, x):
                rank = (*priority, inversion, len(factor), -position)
                others = degenerate(*_by_atoms(algebra, factor, x).values())
                yield _Step(rank, number, None, simpler.choices, simpler.conditions, others)
            elif degree == 2 and present == [x]:
                rank = (quadratic, len(factor))
                roots, conditions = _quadratic_roots(algebra, by_powers(factor, inside[0]))
                if atom == x:
                    yield _Step(rank, number, x, roots, conditions)
                else:
                    yield _Step(rank, number, None, [atom - root for root in roots], conditions)


class Elimination:
    """Solves for the values of unspecified `functions`, and for as many `states` as possible.

    `region` says which of them are positive. `complete` turns false if a branch is given up.
    """

    def __init__(
        self, functions: Sequence[sp.Symbol], states: Sequence[sp.Symbol], region: Region
    ) -> None:
        self.functions = functions
        self.unknowns = [*functions, *states]
        self.region = region
        self.complete = True
        self._rounds = 0

    def solutions(self, equations: Sequence[sp.Expr]) -> list[Solution]:
        found: list[Solution] = []
        for solution in self._from(Solution(equations=tuple(equations))):
            is_repeat = any(
                x.values == solution.values and x.equations == solution.equations for x in found
            )
            if not is_repeat:
                found.append(solution)
        return found

    def _from(self, partial: Solution) -> Iterator[Solution]:
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            self.complete = False
            return
        try:
            following = self._round(partial)
        except ZeroDivisionError:  # this branch lies on a pole
            return
        if isinstance(following, Solution):
            yield following
        else:
            for branch in following:
                yield from self._from(branch)

    def _round(self, partial: Solution) -> Solution | list[Solution]:
        """The finished solution if no step is possible, or else the branches after one step."""
        unknowns = [x for x in self.unknowns if x not in partial.values]
        algebra = self.region.algebra(
            *partial.equations, *partial.values.values(), *partial.conditions
        )
        positive = [value for x, value in partial.values.items() if x in self.region.positive]
        if any(
            not algebra.convert(x) or algebra.sign(x) < 0 for x in (*positive, *partial.conditions)
        ):
            return []
        split = _factored_equations(algebra, partial.equations, unknowns)
        if split is None:
            return []
        equations, constraints = split
        written = [[algebra.express(Ratio.of(f)) for f in factors] for factors in equations]
        partial = replace(
            partial,
            equations=tuple(sp.Mul(*factors) for factors in written),
            constraints=(*partial.constraints, *constraints),
        )
        for k, choices in enumerate(written):
            if len(choices) > 1:
                return [_with_equations(partial, k, [x]) for x in choices]
        irreducible = [factor for (factor,) in equations]
        function_count = sum(x in self.functions for x in unknowns)
        steps = _steps(algebra, irreducible, unknowns, function_count, self.region.positive)
        step = min(steps, key=lambda step: step.rank, default=None)
        if step is None:
            values = {x: algebra.simplify(y) for x, y in partial.values.items()}
            return replace(partial, values=values)
        return list(_after_step(step, partial))


def _factored_equations(
    algebra: Algebra, equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]
) -> tuple[list[list[Polynomial]], list[sp.Expr]] | None:
    """The factors that can vanish of each equation in the unknowns, and the equations without any.

    None if some equation cannot hold.
    """
    factored = []
    constraints = []
    for equation in equations:
        ratio = algebra.reduced(algebra.convert(equation))
        if not ratio:
            continue
        _, all_factors = algebra.factors(ratio)
        factors = [f for f, count in all_factors if count > 0 and not algebra.signs.of(f)]
        kept = [f for f in factors if _containing(algebra, f, unknowns)]
        if kept:
            others = [f for f in factors if f not in kept]
            kept += [f for f in others if may_vanish_widely(algebra.express(Ratio.of(f)))]
            if kept not in factored:
                factored.append(kept)
        elif factors and (not unknowns or may_vanish_widely(algebra.express(ratio))):
            constraints.append(algebra.express(ratio))
        else:
            return None
    return factored, constraints


def _with_equations(partial: Solution, k: int, equations: Sequence[sp.Expr]) -> Solution:
    """With these equations in place of the one numbered k."""
    return replace(
        partial, equations=(*partial.equations[:k], *equations, *partial.equations[k + 1 :])
    )


def _after_step(step: _Step, partial: Solution) -> Iterator[Solution]:
    limited = replace(partial, conditions=(*partial.conditions, *step.conditions))
    for choice in step.choices:
        if step.unknown is None:
            yield _with_equations(limited, step.equation, [choice])
            continue
        rest = _with_equations(limited, step.equation, [])
        value = {step.unknown: choice}
        with without_poles():
            yield Solution(
                {x: substitute(y, value) for x, y in rest.values.items()} | value,
                tuple(substitute(x, value) for x in rest.equations),
                tuple(substitute(x, value) for x in rest.conditions),
                rest.constraints,
            )
    if step.degenerate:
        yield _with_equations(partial, step.equation, step.degenerate)


def without_poles() -> suppress:
    """Skips a branch on which some formula has no real value."""
    return suppress(NoValueError, ZeroDivisionError)
