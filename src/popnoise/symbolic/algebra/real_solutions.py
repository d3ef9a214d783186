"""All real solutions of polynomial equations with rational coefficients, with proof.

The system is split over its factors, and unknowns are eliminated by resultants wherever an equation
is linear in one. What is left goes to a Gröbner basis. Each solution then lies in a number field,
where zeros are found exactly and signs by ball arithmetic.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import flint
import mpmath

from ...effort import spend
from ...model.formulas.digits import in_flint, in_mpmath
from .groebner import univariate_representation
from .rational import Polynomial, by_powers, factored, variables_of

Factors = tuple[Polynomial, ...]  # irreducible, of an equation
Range = tuple[Any, Any]  # rational ends, which belong to it, or None
BITS = 300


@dataclass
class RealSolutions:
    """`complete` says that there is no other; `continuum`, that some were found not to be isolated."""

    points: list[list[Any]] = field(default_factory=list)
    complete: bool = True
    continuum: bool = False


@dataclass(frozen=True)
class _Case:
    """Each of `eliminated` is an unknown, and its value as a numerator over a denominator."""

    equations: tuple[Factors, ...]
    nonzero: Factors
    eliminated: tuple[tuple[int, Polynomial, Polynomial], ...] = ()


def _factors(polynomial: Polynomial) -> Factors:
    return tuple(factor for factor, _ in factored(polynomial)[1])


def _in_field(polynomial: Polynomial, values: dict[int, Any], minimal: Any) -> Any:
    total, used = flint.fmpq_poly([]), variables_of(polynomial)
    for powers, coefficient in polynomial.terms():
        term = flint.fmpq_poly([coefficient])
        for k in used:
            term = term * values[k] ** int(powers[k]) % minimal
        total += term
    return total


def _divided(top: Any, bottom: Any, minimal: Any) -> Any:
    common, inverse, _ = (bottom % minimal).xgcd(minimal)
    return top * inverse / common % minimal


def _at_real_roots(minimal: Any, elements: list[Any]) -> list[list[Any]]:
    """Balls for the elements at each real root, each exactly zero or accurate to `BITS`."""
    precision = 2 * BITS
    while True:
        spend(minimal.degree())
        with in_flint(precision):
            roots = [x.real for x, _ in minimal.complex_roots() if x.imag.is_zero()]
            balls = [[flint.arb_poly(x.coeffs())(root) for x in elements] for root in roots]
            if all(x.is_zero() or x.rel_accuracy_bits() >= BITS for row in balls for x in row):
                return balls
        precision *= 2


def _as_mpf(ball: Any) -> Any:
    with in_mpmath(BITS):
        return mpmath.mpf(tuple(map(int, ball.mid().man_exp())))


class _Solver:
    def __init__(self, ring: Any, ranges: Sequence[Range], guesses: Sequence[Any]) -> None:
        self.ring, self.ranges, self.guesses = ring, ranges, guesses
        self.signed = {k for k, (low, _) in enumerate(ranges) if low is None or low < 0}

    def one_signed(self, polynomial: Polynomial) -> bool:
        """Whether its terms cannot cancel."""
        signed = self.signed.intersection(variables_of(polynomial))
        even = not any(powers[k] % 2 for powers in polynomial.monoms() for k in signed)
        return even and len({x > 0 for x in polynomial.coeffs()}) == 1

    def never_zero(self, factor: Polynomial, case: _Case) -> bool:
        return factor in case.nonzero or (
            self.one_signed(factor)
            and any(
                all(not power or self.ring.gen(k) in case.nonzero for k, power in enumerate(powers))
                for powers in factor.monoms()
            )
        )

    def cases(self, case: _Case) -> Iterator[_Case]:
        """Cases that share no solution, in which no unknown is left to eliminate."""
        spend()
        equations: list[Factors] = []
        for factors in case.equations:
            if not (kept := tuple(x for x in factors if not self.never_zero(x, case))):
                return
            if len(kept) == 1 and len(kept[0]) > 1 and self.one_signed(kept[0]):
                terms = (self.ring.term(1, powers) for powers in kept[0].monoms())
                rest = tuple(x for x in case.equations if x is not factors)
                yield from self.cases(replace(case, equations=(*rest, *map(_factors, terms))))
                return
            equations += [kept] * (kept not in equations)
        case = replace(case, equations=tuple(equations))
        step = min(self.eliminations(case), key=lambda step: step[0], default=None)
        if (step is None or step[0][0]) and (products := [x for x in equations if len(x) > 1]):
            factors = min(products, key=lambda x: min(map(len, x)))
            rest = tuple(x for x in equations if x is not factors)
            for k, factor in enumerate(factors):
                nonzero = (*case.nonzero, *factors[:k])
                yield from self.cases(replace(case, equations=(*rest, (factor,)), nonzero=nonzero))
        elif step is None:
            yield case
        else:
            yield from self.eliminate(case, *step[1:])

    def eliminations(self, case: _Case) -> Iterator[tuple[tuple[int, ...], Polynomial, int]]:
        """Each with its cost. A pivot that may vanish raises the degrees for nothing."""
        unknowns = len(self.ranges) - len(case.eliminated)
        for equation, *more in case.equations:
            for k in [] if more else variables_of(equation):
                if equation.degrees()[k] == 1:
                    pivot = equation.derivative(k)
                    safe = all(self.never_zero(x, case) for x in _factors(pivot))
                    if safe or unknowns <= 2:
                        cost = (
                            int(pivot.total_degree()),
                            int(equation.total_degree()),
                            len(equation),
                        )
                        yield (int(cost[1] > 1), int(not safe), *cost), equation, k

    def eliminate(self, case: _Case, equation: Polynomial, k: int) -> Iterator[_Case]:
        parts = by_powers(equation, k)
        pivot, rest = parts[1], parts.get(0, equation * 0)
        others = tuple(x for x in case.equations if x != (equation,))

        def without(factors: Factors) -> Factors | None:
            """None if their product vanishes."""
            found: list[Polynomial] = []
            for factor in factors:
                spend()
                if factor.degrees()[k] == 0:
                    found.append(factor)
                elif (result := factor.resultant(equation, k)).is_zero():
                    return None
                else:
                    found += _factors(result)
            return tuple(x for m, x in enumerate(found) if x not in found[:m])

        if (nonzero := without((*case.nonzero, *_factors(pivot)))) is not None:
            equations = tuple(x for x in map(without, others) if x is not None)
            yield from self.cases(_Case(equations, nonzero, (*case.eliminated, (k, -rest, pivot))))
        vanishing = (_factors(x) for x in (pivot, rest) if not x.is_zero())
        if not pivot.is_constant():
            yield from self.cases(replace(case, equations=(*others, *vanishing)))

    def representation(self, case: _Case, unknowns: list[int]) -> tuple[Any, Any, list[Any]] | None:
        equations, one = [x for (x,) in case.equations], flint.fmpq_poly([1])
        if not unknowns or (len(unknowns) == 1 and equations):
            if len(equations) > 1:  # different irreducible ones share no root
                return one, one, []
            terms = by_powers(equations[0], unknowns[0]) if unknowns else {1: self.ring.constant(1)}
            zero = self.ring.constant(0)
            coefficients = [terms.get(k, zero).leading_coefficient() for k in range(max(terms) + 1)]
            return flint.fmpq_poly(coefficients), one, [flint.fmpq_poly([0, 1])] * len(unknowns)
        if len(equations) < len(unknowns):
            return None
        # If need be, w*g = 1 in one more unknown each takes out the solutions on which g vanishes.
        for excluded in [(), case.nonzero][: 1 + bool(case.nonzero)]:
            extra = range(len(excluded))

            def whole(x: Polynomial, w: int = -1, extra: range = extra) -> dict[Any, Any]:
                scale = math.lcm(*(int(c.q) for c in x.coeffs()))
                added = [int(m == w) for m in extra]
                return {
                    (*(int(p[k]) for k in unknowns), *added): (c * scale).p for p, c in x.terms()
                }

            count = len(unknowns) + len(extra)
            system = [*map(whole, equations)]
            system += [whole(g, w) | {(0,) * count: -1} for w, g in enumerate(excluded)]
            if found := univariate_representation(system, count):
                return found
        return None

    def points(self, case: _Case, minimal: Any, values: dict[int, Any]) -> Iterator[list[Any]]:
        if any(_in_field(x, values, minimal).is_zero() for x in case.nonzero):
            return
        for k, top, bottom in reversed(case.eliminated):
            spend()
            above, below = (_in_field(x, values, minimal) for x in (top, bottom))
            values[k] = _divided(above, below, minimal)
        elements = [values[k] for k in range(len(self.ranges))]
        for x, (low, high) in zip(list(elements), self.ranges, strict=True):
            elements += [x - low] if low is not None else []
            elements += [high - x] if high is not None else []
        for balls in _at_real_roots(minimal, elements):
            if not any(margin < 0 for margin in balls[len(self.ranges) :]):
                yield list(map(_as_mpf, balls[: len(self.ranges)]))

    def solve(self, start: _Case) -> RealSolutions:
        result = RealSolutions()
        for case in self.cases(start):
            unknowns = sorted({*range(len(self.ranges))} - {k for k, _, _ in case.eliminated})
            if (found := self.representation(case, unknowns)) is None:
                result.complete = False
                result.continuum = result.continuum or self.has_a_point(case, unknowns)
                continue
            whole, bottom, tops = found
            for minimal, _ in whole.factor()[1]:
                if _at_real_roots(minimal, []):
                    pairs = zip(unknowns, tops, strict=False)
                    values = {k: _divided(top, bottom, minimal) for k, top in pairs}
                    result.points += self.points(case, minimal, values)
        return result

    def has_a_point(self, case: _Case, unknowns: list[int]) -> bool:
        """Of a family of complex solutions: whether a slice at a trial value holds a real one."""
        for k in unknowns[:3]:
            for factor in flint.fmpq(97, 101), flint.fmpq(1, 10007), flint.fmpq(1009):
                sliced = _factors(self.ring.gen(k) - self.guesses[k] * factor)
                found = self.solve(replace(case, equations=(*case.equations, sliced)))
                if found.points or found.continuum:
                    return True
            if len(unknowns) - len(case.equations) > 1:
                break
        return False


def real_solutions(
    equations: Sequence[Polynomial],
    nonzero: Sequence[Polynomial],
    ranges: Sequence[Range],
    guesses: Sequence[Any],
) -> RealSolutions:
    """Within `ranges`, where none of `nonzero` vanishes. `guesses` are typical values, not zero."""
    if any(x.is_zero() for x in nonzero):
        return RealSolutions()
    start = _Case(
        tuple(_factors(x) for x in equations if not x.is_zero()),
        tuple(factor for x in nonzero for factor in _factors(x)),
    )
    return _Solver(equations[0].context(), ranges, guesses).solve(start)
