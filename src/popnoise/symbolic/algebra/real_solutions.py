"""All real solutions of polynomial equations with rational coefficients, with proof.

The system is split over its factors, and unknowns are eliminated by resultants wherever an equation
is linear in one. What is left goes to a Gröbner basis. Each solution then lies in a number field,
where zeros are found exactly and signs by ball arithmetic.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import flint
import mpmath

from ...effort import spend
from ...model.formulas.digits import in_flint, in_mpmath
from .groebner import Representation, univariate_representation
from .rational import Polynomial, by_powers, factored, slope_and_offset, variables_of

Factors = tuple[Polynomial, ...]  # irreducible, of an equation
Range = tuple[Any, Any]  # rational ends, which belong to it, or None
BITS = 300  # of accuracy, in the solutions
# A family of solutions is sliced at these multiples of a typical value: near it, far below, far above.
_SLICES = (flint.fmpq(97, 101), flint.fmpq(1, 10007), flint.fmpq(1009))
_MOST_SLICED_UNKNOWNS = 3


@dataclass
class RealSolutions:
    """`complete` says that there is no other; `continuum`, that some were found not to be isolated."""

    points: list[list[Any]] = field(default_factory=list)
    complete: bool = True
    continuum: bool = False


class _Eliminated(NamedTuple):
    """The value of an unknown, in those that were left when it was eliminated."""

    unknown: int
    numerator: Polynomial
    denominator: Polynomial


@dataclass(frozen=True)
class _Case:
    """The points at which a factor of each of `equations` vanishes, and none of `nonzero` does."""

    equations: tuple[Factors, ...]
    nonzero: Factors
    eliminated: tuple[_Eliminated, ...] = ()


class _Cost(NamedTuple):
    """Of an elimination, compared field by field. A pivot that may vanish raises degrees for nothing."""

    is_nonlinear: bool
    pivot_may_vanish: bool
    pivot_degree: int
    degree: int
    terms: int


class _Elimination(NamedTuple):
    """An equation that is linear in an unknown. The pivot is the coefficient of that unknown."""

    cost: _Cost
    equation: Polynomial
    unknown: int


def _factors(polynomial: Polynomial) -> Factors:
    _, factors = factored(polynomial)
    return tuple(factor for factor, _ in factors)


def _in_field(polynomial: Polynomial, values: dict[int, Any], minimal: Any) -> Any:
    """Its value in the number field whose elements are polynomials modulo `minimal`."""
    total = flint.fmpq_poly([])
    used = variables_of(polynomial)
    for powers, coefficient in polynomial.terms():
        term = flint.fmpq_poly([coefficient])
        for k in used:
            term = term * values[k] ** int(powers[k]) % minimal
        total += term
    return total


def _divided(top: Any, bottom: Any, minimal: Any) -> Any:
    """The quotient in the number field of `minimal`."""
    common, inverse, _ = (bottom % minimal).xgcd(minimal)
    return top * inverse / common % minimal


def _at_real_roots(minimal: Any, elements: list[Any]) -> list[list[Any]]:
    """Balls for the elements at each real root, each exactly zero or accurate to `BITS`."""
    precision = 2 * BITS
    while True:
        # Isolating roots costs the square of the degree, and twice that with twice the bits.
        spend(1 + minimal.degree() ** 2 * precision / (4 * BITS))
        with in_flint(precision):
            roots = [x.real for x, _ in minimal.complex_roots() if x.imag.is_zero()]
            balls = [[flint.arb_poly(x.coeffs())(root) for x in elements] for root in roots]
            if all(x.is_zero() or x.rel_accuracy_bits() >= BITS for row in balls for x in row):
                return balls
        precision *= 2


def _as_mpf(ball: Any) -> Any:
    with in_mpmath(BITS):
        return mpmath.mpf(tuple(map(int, ball.mid().man_exp())))


def _whole_terms(
    polynomial: Polynomial, unknowns: list[int], extra_powers: tuple[int, ...]
) -> dict[tuple[int, ...], Any]:
    """A multiple with whole coefficients, by the powers of the unknowns and then `extra_powers`."""
    scale = math.lcm(*(int(coefficient.q) for coefficient in polynomial.coeffs()))
    return {
        (*(int(powers[k]) for k in unknowns), *extra_powers): (coefficient * scale).p
        for powers, coefficient in polynomial.terms()
    }


def _by_groebner(
    equations: list[Polynomial], unknowns: list[int], nonzero: Factors = ()
) -> Representation | None:
    """Each g of `nonzero` adds an unknown w and the equation w*g = 1 (the Rabinowitsch trick)."""
    extra = len(nonzero)
    count = len(unknowns) + extra
    system = [_whole_terms(x, unknowns, (0,) * extra) for x in equations]
    for k, g in enumerate(nonzero):
        w = tuple(int(m == k) for m in range(extra))
        system.append(_whole_terms(g, unknowns, w) | {(0,) * count: -1})
    return univariate_representation(system, count)


class _Solver:
    def __init__(self, ring: Any, ranges: Sequence[Range], guesses: Sequence[Any]) -> None:
        self.ring = ring
        self.ranges = ranges
        self.guesses = guesses
        self.signed = {k for k, (low, _) in enumerate(ranges) if low is None or low < 0}

    def one_signed(self, polynomial: Polynomial) -> bool:
        """Whether its terms cannot cancel."""
        signed = self.signed.intersection(variables_of(polynomial))
        even = not any(powers[k] % 2 for powers in polynomial.monoms() for k in signed)
        return even and len({x > 0 for x in polynomial.coeffs()}) == 1

    def never_zero(self, factor: Polynomial, case: _Case) -> bool:
        if factor in case.nonzero:
            return True
        return self.one_signed(factor) and any(
            all(self.ring.gen(k) in case.nonzero for k, power in enumerate(powers) if power)
            for powers in factor.monoms()
        )

    def cases(self, case: _Case) -> Iterator[_Case]:
        """Cases that share no solution, in which no unknown is left to eliminate."""
        spend()
        equations: list[Factors] = []
        for factors in case.equations:
            kept = tuple(x for x in factors if not self.never_zero(x, case))
            if not kept:
                return
            if len(kept) == 1 and len(kept[0]) > 1 and self.one_signed(kept[0]):
                # Terms that cannot cancel must each vanish.
                terms = (self.ring.term(1, powers) for powers in kept[0].monoms())
                rest = tuple(x for x in case.equations if x is not factors)
                yield from self.cases(replace(case, equations=(*rest, *map(_factors, terms))))
                return
            if kept not in equations:
                equations.append(kept)
        case = replace(case, equations=tuple(equations))
        step = min(self.eliminations(case), key=lambda step: step.cost, default=None)
        products = [x for x in equations if len(x) > 1]
        if products and (step is None or step.cost.is_nonlinear):
            yield from self.split(case, min(products, key=lambda x: min(map(len, x))))
        elif step is None:
            yield case
        else:
            yield from self.eliminate(case, step.equation, step.unknown)

    def split(self, case: _Case, factors: Factors) -> Iterator[_Case]:
        """The cases in which each factor of one equation is the first to vanish."""
        rest = tuple(x for x in case.equations if x is not factors)
        for k, factor in enumerate(factors):
            nonzero = (*case.nonzero, *factors[:k])
            yield from self.cases(replace(case, equations=(*rest, (factor,)), nonzero=nonzero))

    def eliminations(self, case: _Case) -> Iterator[_Elimination]:
        """The possible ones. A pivot that may vanish is allowed only with two unknowns or fewer."""
        unknowns_left = len(self.ranges) - len(case.eliminated)
        for equation, *other_factors in case.equations:
            if other_factors:
                continue
            for k in variables_of(equation):
                if equation.degrees()[k] != 1:
                    continue
                pivot = equation.derivative(k)
                is_safe = all(self.never_zero(x, case) for x in _factors(pivot))
                if is_safe or unknowns_left <= 2:
                    degree = int(equation.total_degree())
                    cost = _Cost(
                        is_nonlinear=degree > 1,
                        pivot_may_vanish=not is_safe,
                        pivot_degree=int(pivot.total_degree()),
                        degree=degree,
                        terms=len(equation),
                    )
                    yield _Elimination(cost, equation, k)

    def eliminate(self, case: _Case, equation: Polynomial, k: int) -> Iterator[_Case]:
        """The cases in which the equation fixes the unknown k, then those in which its pivot is zero."""
        pivot, rest = slope_and_offset(equation, k)
        others = tuple(x for x in case.equations if x != (equation,))

        def without_unknown(factors: Factors) -> Factors | None:
            """The factors once the unknown is eliminated; None if their product vanishes."""
            found: list[Polynomial] = []
            for factor in factors:
                spend()
                if factor.degrees()[k] == 0:
                    found.append(factor)
                    continue
                resultant = factor.resultant(equation, k)
                if resultant.is_zero():
                    return None
                found += _factors(resultant)
            return tuple(x for m, x in enumerate(found) if x not in found[:m])

        nonzero = without_unknown((*case.nonzero, *_factors(pivot)))
        if nonzero is not None:
            equations = tuple(x for x in map(without_unknown, others) if x is not None)
            eliminated = (*case.eliminated, _Eliminated(k, -rest, pivot))
            yield from self.cases(_Case(equations, nonzero, eliminated))
        if not pivot.is_constant():
            vanishing = (_factors(x) for x in (pivot, rest) if not x.is_zero())
            yield from self.cases(replace(case, equations=(*others, *vanishing)))

    def representation(self, case: _Case, unknowns: list[int]) -> Representation | None:
        """The solutions for the unknowns that are left, or None if they are infinitely many."""
        equations = [x for (x,) in case.equations]
        if len(equations) < len(unknowns):
            return None
        if len(unknowns) > 1:
            found = _by_groebner(equations, unknowns)
            if found is None and case.nonzero:
                return _by_groebner(equations, unknowns, case.nonzero)
            return found
        one = flint.fmpq_poly([1])
        variable = flint.fmpq_poly([0, 1])
        if len(equations) > 1:  # different irreducible ones share no root
            return Representation(one, one, [])
        if not unknowns:  # one solution, so any polynomial with one root will do
            return Representation(variable, one, [])
        terms = by_powers(equations[0], unknowns[0])
        zero = self.ring.constant(0)
        coefficients = [terms.get(k, zero).leading_coefficient() for k in range(max(terms) + 1)]
        return Representation(flint.fmpq_poly(coefficients), one, [variable])

    def points(self, case: _Case, minimal: Any, values: dict[int, Any]) -> Iterator[list[Any]]:
        """The solutions within the ranges, at the real roots of an irreducible polynomial."""
        if any(_in_field(x, values, minimal).is_zero() for x in case.nonzero):
            return
        for k, top, bottom in reversed(case.eliminated):
            spend()
            above, below = (_in_field(x, values, minimal) for x in (top, bottom))
            values[k] = _divided(above, below, minimal)
        count = len(self.ranges)
        coordinates = [values[k] for k in range(count)]
        margins = []
        for x, (low, high) in zip(coordinates, self.ranges, strict=True):
            if low is not None:
                margins.append(x - low)
            if high is not None:
                margins.append(high - x)
        for balls in _at_real_roots(minimal, [*coordinates, *margins]):
            if not any(margin < 0 for margin in balls[count:]):
                yield list(map(_as_mpf, balls[:count]))

    def solve(self, start: _Case) -> RealSolutions:
        result = RealSolutions()
        for case in self.cases(start):
            eliminated = {x.unknown for x in case.eliminated}
            unknowns = [k for k in range(len(self.ranges)) if k not in eliminated]
            found = self.representation(case, unknowns)
            if found is None:
                result.complete = False
                result.continuum = result.continuum or self.has_a_point(case, unknowns)
                continue
            _, factors = found.polynomial.factor()
            for minimal, _ in factors:
                has_real_root = bool(_at_real_roots(minimal, []))
                if has_real_root:
                    pairs = zip(unknowns, found.numerators, strict=False)
                    values = {k: _divided(top, found.denominator, minimal) for k, top in pairs}
                    result.points += self.points(case, minimal, values)
        return result

    def has_a_point(self, case: _Case, unknowns: list[int]) -> bool:
        """Whether a family of complex solutions has a real one on some slice at a trial value."""
        for k in unknowns[:_MOST_SLICED_UNKNOWNS]:
            for factor in _SLICES:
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
    """The solutions within `ranges` at which none of `nonzero` vanishes.

    `guesses` are typical values of the unknowns, and are not zero.
    """
    if any(x.is_zero() for x in nonzero):
        return RealSolutions()
    start = _Case(
        tuple(_factors(x) for x in equations if not x.is_zero()),
        tuple(factor for x in nonzero for factor in _factors(x)),
    )
    return _Solver(equations[0].context(), ranges, guesses).solve(start)
