"""Closed forms for the branches of an equilibrium, by elimination.

Each round splits an equation over its factors, or solves one for an unknown: where it is linear,
where it stands inside a single power, exponential or logarithm, or where it is quadratic. Every
factor and every root is followed. What cannot be solved stays as an equation.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import sympy as sp

from ...errors import NoValueError
from ...model.formulas.arithmetic import exponential, power, substitute
from ...model.formulas.functions import cbrt
from ..algebra.atoms import Algebra
from ..algebra.rational import Polynomial, Ratio, by_powers, variables_of
from ..algebra.region import Region
from ..algebra.thin_sets import may_vanish_widely

_MOST_ROUNDS = 400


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

    If `degenerate` holds equations, their solutions are others: those at which the pivot vanishes.
    """

    rank: tuple[int, ...]
    equation: int
    unknown: sp.Symbol | None
    choices: Sequence[sp.Expr]
    conditions: Sequence[sp.Expr] = ()
    degenerate: Sequence[sp.Expr] = ()


def _containing(
    algebra: Algebra, polynomial: Polynomial, unknowns: Collection[sp.Symbol]
) -> list[int]:
    return [k for k in variables_of(polynomial) if algebra.meanings[k].has(*unknowns)]


def may_vanish(
    algebra: Algebra,
    pivot: Polynomial,
    unknowns: Collection[sp.Symbol],
    positive: Collection[sp.Expr],
) -> bool:
    """At some values of the unknowns. A known sign leaves room for zeros, as that of x^2 does."""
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


def _inverted(
    algebra: Algebra, factor: Polynomial, x: sp.Symbol
) -> tuple[list[sp.Expr], list[sp.Expr]] | None:
    """From g(u(x)) = v, with g a power, exp or log: the equations u(x) = g^-1(v), and their conditions."""
    inside, groups = _containing(algebra, factor, [x]), _by_atoms(algebra, factor, x)
    if len(groups) != 2:
        return None
    (first, weight), (second, other) = groups.items()
    value = Ratio.of(-other, weight)
    parts = [(algebra.meanings[k], a - b) for k, a, b in zip(inside, first, second, strict=True)]
    if len(parts) == 1 and isinstance(parts[0][0], sp.log) and abs(parts[0][1]) == 1:
        return [parts[0][0].args[0] - exponential(algebra.express(value ** parts[0][1]))], []
    exponents: dict[sp.Expr, sp.Expr] = {}
    for meaning, count in parts:
        base, exponent = meaning.as_base_exp()
        exponents[base] = exponents.get(base, 0) + exponent * count
    if not any(base.has(x) for base in exponents):
        logs = sp.Add(*(exponent * sp.log(base) for base, exponent in exponents.items()))
        if algebra.signs.of_ratio(value) < 0:
            return [], []
        return [logs - sp.log(algebra.express(value))], [algebra.express(value)]
    (base, exponent), *more = exponents.items()
    if more or exponent.has(x) or abs(exponent) == 1 or not algebra.convert(exponent):
        return None
    if exponent.could_extract_minus_sign():
        value, exponent = value**-1, -exponent
    either_sign, side = (
        exponent.is_Integer and algebra.sign(base) <= 0,
        algebra.signs.of_ratio(value),
    )
    if either_sign and exponent % 2:
        if side:
            return [base - side * power(algebra.express(value * side), 1 / exponent)], []
        return ([base - cbrt(algebra.express(value))], []) if exponent == 3 else None
    if side < 0:
        return [], []
    root = power(algebra.express(value), algebra.simplify(1 / exponent))
    return [base - root, base + root][: 1 + bool(either_sign)], [algebra.express(value)]


def _roots(algebra: Algebra, parts: dict[int, Polynomial]) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """Of a quadratic, with its discriminant."""
    c, b, a = (Ratio.of(parts.get(k, parts[2] * 0)) for k in range(3))
    if algebra.signs.of_ratio(discriminant := b * b - a * c * 4) < 0:
        return [], []
    root = power(algebra.express(discriminant), sp.S.Half)
    # The larger first, where the sign of the leading coefficient is known.
    sides = (1, -1) if algebra.signs.of_ratio(a) >= 0 else (-1, 1)
    roots = [(algebra.express(-b) + side * root) / algebra.express(a * 2) for side in sides]
    return roots, [algebra.express(discriminant)]


def _steps(
    algebra: Algebra,
    factors: Sequence[Polynomial],
    unknowns: Sequence[sp.Symbol],
    first: int,
    positive: Collection[sp.Expr],
) -> Iterator[_Step]:
    """The first `first` unknowns are values of unspecified functions, which go before states."""

    def degenerate(pivot: Polynomial, rest: Polynomial) -> list[sp.Expr]:
        """An equation says nothing of its unknown where both coefficients vanish."""
        if not may_vanish(algebra, pivot, unknowns, positive):
            return []
        return [algebra.express(Ratio.of(y)) for y in (pivot, rest)]

    for number, factor in enumerate(factors):
        present = [x for x in unknowns if _containing(algebra, factor, [x])]
        for x in present:
            order, inside = unknowns.index(x), _containing(algebra, factor, [x])
            parts = by_powers(factor, inside[0]) if len(inside) == 1 else {}
            rank, atom = (int(order >= first), len(present)), algebra.meanings[inside[0]]
            degree = max(parts, default=0)
            if degree == 1 and atom == x:
                pivot, rest = parts[1], parts.get(0, factor * 0)
                cost = len(_containing(algebra, pivot, unknowns)), len(pivot), len(factor)
                value, others = algebra.express(Ratio.of(-rest, pivot)), degenerate(pivot, rest)
                yield _Step((*rank, 0, *cost, -order), number, x, [value], (), others)
            elif simpler := _inverted(algebra, factor, x):
                others = degenerate(*_by_atoms(algebra, factor, x).values())
                yield _Step((*rank, 1, len(factor), -order), number, None, *simpler, others)
            elif degree == 2 and present == [x]:
                roots, conditions = _roots(algebra, parts)
                if atom != x:
                    roots = [atom - root for root in roots]
                yield _Step((2, len(factor)), number, x if atom == x else None, roots, conditions)


class Elimination:
    """Solves for the values of unspecified `functions`, and for as many `states` as possible.

    `region` says which of them are positive. `complete` turns false if a branch is given up.
    """

    def __init__(
        self, functions: Sequence[sp.Symbol], states: Sequence[sp.Symbol], region: Region
    ) -> None:
        self.functions, self.unknowns, self.region = functions, [*functions, *states], region
        self.complete, self._rounds = True, 0

    def solutions(self, equations: Sequence[sp.Expr]) -> list[Solution]:
        found: list[Solution] = []
        for solution in self._from(Solution(equations=tuple(equations))):
            if not any(
                (x.values, x.equations) == (solution.values, solution.equations) for x in found
            ):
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
        unknowns = [x for x in self.unknowns if x not in partial.values]
        algebra = self.region.algebra(
            *partial.equations, *partial.values.values(), *partial.conditions
        )
        positive = [value for x, value in partial.values.items() if x in self.region.positive]
        if any(
            not algebra.convert(x) or algebra.sign(x) < 0 for x in (*positive, *partial.conditions)
        ):
            return []
        options, constraints = [], list(partial.constraints)
        for ratio in filter(None, (algebra.reduced(algebra.convert(x)) for x in partial.equations)):
            factors = [
                f for f, count in algebra.factors(ratio)[1] if count > 0 and not algebra.signs.of(f)
            ]
            if own := [f for f in factors if _containing(algebra, f, unknowns)]:
                others = (f for f in factors if f not in own)
                own += [f for f in others if may_vanish_widely(algebra.express(Ratio.of(f)))]
                options += [own] * (own not in options)
            elif factors and (not unknowns or may_vanish_widely(algebra.express(ratio))):
                constraints.append(algebra.express(ratio))
            else:
                return []
        written = [[algebra.express(Ratio.of(f)) for f in own] for own in options]
        partial = replace(
            partial, equations=tuple(sp.Mul(*x) for x in written), constraints=tuple(constraints)
        )
        for k, choices in enumerate(written):
            if len(choices) > 1:
                return [_with_equations(partial, k, [x]) for x in choices]
        first = sum(x in self.functions for x in unknowns)
        steps = _steps(algebra, [own[0] for own in options], unknowns, first, self.region.positive)
        if (step := min(steps, key=lambda step: step.rank, default=None)) is None:
            return replace(
                partial, values={x: algebra.simplify(y) for x, y in partial.values.items()}
            )
        return list(_taken(step, partial))


def _with_equations(partial: Solution, k: int, equations: Sequence[sp.Expr]) -> Solution:
    return replace(
        partial, equations=(*partial.equations[:k], *equations, *partial.equations[k + 1 :])
    )


def _taken(step: _Step, partial: Solution) -> Iterator[Solution]:
    limited = replace(partial, conditions=(*partial.conditions, *step.conditions))
    for choice in step.choices:
        if step.unknown is None:
            yield _with_equations(limited, step.equation, [choice])
            continue
        rest, value = _with_equations(limited, step.equation, []), {step.unknown: choice}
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
