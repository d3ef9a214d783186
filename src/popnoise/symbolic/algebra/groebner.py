"""Systems of polynomials with finitely many solutions, in terms of one algebraic number.

A Gröbner basis gives the matrices of multiplication by each unknown, and their traces give the
rational univariate representation (Rouillier, AAECC 9: 433, 1999).
"""

import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import flint

from ...effort import spend
from ...errors import BudgetError
from .rational import Polynomial

Monomial = tuple[int, ...]
_MOST_SOLUTIONS = 128  # complex ones, with their multiplicities
_KARATSUBA = math.log2(3)
_SWELL = 5  # the numbers within a reduction are longer than those at its ends
_PRODUCTS_IN_A_STEP = 20_000  # of single words


def _divides(a: Monomial, b: Monomial) -> bool:
    return all(map(operator.le, a, b))


def _leading_monomial(polynomial: Polynomial) -> Monomial:
    return tuple(map(int, polynomial.monomial(0)))


def _with_power_changed(monomial: Monomial, variable: int, change: int) -> Monomial:
    return (*monomial[:variable], monomial[variable] + change, *monomial[variable + 1 :])


def _remainder(polynomial: Polynomial, divisors: Any) -> Polynomial:
    """The remainder, up to a constant. Its cost is charged afterwards, when its size is known."""
    remainder = polynomial.reduction_primitive_part(divisors)
    terms = max(len(polynomial), len(remainder))
    bits = max(x.bit_length() for x in (*polynomial.coeffs(), *remainder.coeffs(), 1))
    spend(_cost(_SWELL * terms * (terms + len(divisors)), bits))
    return remainder


def _cost_of_product(matrix: Any) -> float:
    bits = max(x.height_bits() for x in matrix.entries())
    return _cost(matrix.nrows() ** 3, bits)


def _cost(multiplications: int, bits: int) -> float:
    """The steps for so many products of whole numbers, by Karatsuba's method."""
    words = 1 + bits / 64
    return 1 + multiplications * float(words**_KARATSUBA) / _PRODUCTS_IN_A_STEP


def _basis(polynomials: list[Polynomial]) -> list[Polynomial]:
    """Buchberger's algorithm, with his two criteria and the smallest pair first."""
    context = polynomials[0].context()
    basis: list[Polynomial] = []
    leads: list[Monomial] = []
    pairs: dict[tuple[int, int], Monomial] = {}  # each with the least common multiple of its leads

    def add(polynomial: Polynomial) -> None:
        if basis:
            polynomial = _remainder(polynomial, flint.fmpz_mpoly_vec(basis, context))
        if not polynomial.is_zero():
            lead = _leading_monomial(polynomial)
            pairs.update({(k, len(basis)): tuple(map(max, x, lead)) for k, x in enumerate(leads)})
            basis.append(polynomial)
            leads.append(lead)

    for polynomial in sorted(polynomials, key=lambda x: x.total_degree()):
        add(polynomial)
    while pairs:
        i, j = min(pairs, key=lambda pair: sum(pairs[pair]))
        common = pairs.pop((i, j))
        chained = any(
            _divides(lead, common) and not any((min(k, m), max(k, m)) in pairs for m in (i, j))
            for k, lead in enumerate(leads)
            if k not in (i, j)
        )
        coprime = not any(map(min, leads[i], leads[j]))
        if not (coprime or chained):
            add(basis[i].spoly(basis[j]))
    return basis


def _standard_monomials(leads: list[Monomial], count: int) -> list[Monomial] | None:
    """The monomials that no leading one divides, the lowest first; None if infinitely many."""
    if not all(any(sum(lead) == lead[k] for lead in leads) for k in range(count)):
        return None
    found = []
    queue = [(0,) * (count + 1)]
    for monomial in queue:  # the queue grows as it is read
        if not any(_divides(lead, monomial) for lead in leads):
            found.append(monomial)
            if len(found) > _MOST_SOLUTIONS:
                raise BudgetError(f"the equations have over {_MOST_SOLUTIONS} complex solutions")
            raised = (_with_power_changed(monomial, k, 1) for k in range(count))
            queue += [x for x in raised if x not in queue]
    return found


def _multiplications(basis: list[Polynomial], monomials: list[Monomial]) -> list[Any]:
    """For each unknown, the matrix of multiplication by it on the standard monomials.

    Flint gives a remainder only up to a constant. The last variable is in no polynomial, so it is
    added as a marker, whose coefficient shows that constant.
    """
    context = basis[0].context()
    row = {monomial: k for k, monomial in enumerate(monomials)}
    *unknowns, marker = context.gens()
    divisors = flint.fmpz_mpoly_vec(basis, context)
    matrices = []
    for x in unknowns:
        matrix = flint.fmpq_mat(len(row), len(row))
        for monomial, column in row.items():
            rest = _remainder(x * context.term(1, monomial) - marker, divisors)
            terms = rest.to_dict()
            scale = -terms.pop(marker.monomial(0))
            for powers, coefficient in terms.items():
                matrix[row[tuple(map(int, powers))], column] = flint.fmpq(coefficient, scale)
        matrices.append(matrix)
    return matrices


def _traces(matrices: list[Any], monomials: list[Monomial]) -> tuple[Any, int]:
    """The trace as a row over the monomials, and the number of distinct solutions.

    That number is the rank of Hermite's quadratic form.
    """
    size = len(monomials)
    identity = flint.fmpq_mat(size, size, [int(i == j) for i in range(size) for j in range(size)])
    powers = {monomials[0]: identity}
    for monomial in monomials[1:]:
        k = next(k for k, power in enumerate(monomial) if power)
        spend(_cost_of_product(matrices[k]))
        powers[monomial] = matrices[k] * powers[_with_power_changed(monomial, k, -1)]
    trace = flint.fmpq_mat(1, size, [sum(x[k, k] for k in range(size)) for x in powers.values()])
    hermite = [entry for matrix in powers.values() for entry in (trace * matrix).entries()]
    return trace, int(flint.fmpq_mat(size, size, hermite).rank())


class Representation(NamedTuple):
    """The solutions are numerators[k](T)/denominator(T), at the roots T of `polynomial`."""

    polynomial: Any
    denominator: Any
    numerators: list[Any]


def univariate_representation(
    polynomials: Sequence[dict[Monomial, Any]], count: int
) -> Representation | None:
    """The solutions of a system, or None if they are infinitely many.

    The polynomials are dictionaries of whole coefficients, in `count` unknowns.
    """
    context = flint.fmpz_mpoly_ctx.get(("y", count + 1), "degrevlex")
    given = [context.from_dict({(*powers, 0): x for powers, x in p.items()}) for p in polynomials]
    basis = _basis(given)
    monomials = _standard_monomials([_leading_monomial(x) for x in basis], count)
    if monomials is None:
        return None
    if not monomials:  # there is no solution
        return Representation(flint.fmpq_poly([1]), None, [])
    matrices = _multiplications(basis, monomials)
    size = len(monomials)
    trace, distinct = _traces(matrices, monomials)
    for form in _linear_forms(matrices):
        spend(size * _cost_of_product(form))
        characteristic = form.charpoly()
        minimal = characteristic / characteristic.gcd(characteristic.derivative())
        if minimal.degree() == distinct:  # the form separates the solutions
            break
    rows = list(itertools.accumulate([trace, *[form] * (distinct - 1)], operator.mul))

    def numerator(sums: list[Any]) -> Any:
        return sum(x * minimal.right_shift(k + 1) for k, x in enumerate(sums))

    tops = [numerator([(row * matrix)[0, 0] for row in rows]) for matrix in matrices]
    return Representation(minimal, numerator([row[0, 0] for row in rows]), tops)


def _linear_forms(matrices: list[Any]) -> Iterator[Any]:
    """x0 + b x1 + b^2 x2 + ... for b = 0, 1, 2, ... All but a few of them separate the solutions."""
    for base in itertools.count():
        yield sum((x * base**k for k, x in enumerate(matrices[1:], 1)), matrices[0])
