"""Exact rational functions and linear systems, on python-flint's polynomials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import flint
from sympy.utilities.iterables import strongly_connected_components

from ...errors import BudgetError

Polynomial = Any
# Flint cannot be interrupted, so these limits keep each call of it short.
MAX_TERMS = 20_000  # of a polynomial that is factored
_MAX_DEGREE = 2000  # likewise
_MAX_MULTIPLIED_TERMS = 100 * MAX_TERMS
_MAX_PRODUCT = 3 * 10**8  # pairs of terms


def ring(variables: int) -> Any:
    return flint.fmpq_mpoly_ctx.get(("x", max(variables, 1)), "lex")


def times(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > _MAX_PRODUCT or max(len(a), len(b)) > _MAX_MULTIPLIED_TERMS:
        raise BudgetError("the polynomials outgrew the size budget")
    return a * b


def raised(base: Polynomial, exponent: int) -> Polynomial:
    if len(base) < 2:
        return base**exponent
    result = base.context().constant(1)
    for _ in range(exponent):
        result = times(result, base)
    return result


def factored(polynomial: Polynomial) -> tuple[Any, list[tuple[Polynomial, int]]]:
    """The constant and the irreducible factors with their powers."""
    if len(polynomial) > MAX_TERMS or polynomial.total_degree() > _MAX_DEGREE:
        raise BudgetError(
            f"a formula has over {MAX_TERMS:,} terms, or a degree over {_MAX_DEGREE:,}"
        )
    constant, factors = polynomial.factor()
    return constant, [(factor, int(power)) for factor, power in factors]


def variables_of(polynomial: Polynomial) -> list[int]:
    return [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]


def by_powers(polynomial: Polynomial, variable: int) -> dict[int, Polynomial]:
    """The coefficient of each power of a variable that occurs."""
    groups: dict[int, dict[Any, Any]] = {}
    for powers, coefficient in polynomial.terms():
        rest = (*powers[:variable], 0, *powers[variable + 1 :])
        groups.setdefault(int(powers[variable]), {})[rest] = coefficient
    return {power: polynomial.context().from_dict(terms) for power, terms in groups.items()}


def slope_and_offset(polynomial: Polynomial, variable: int) -> tuple[Polynomial, Polynomial]:
    """(a, b) for a polynomial a*x + b that is linear in the variable x."""
    coefficients = by_powers(polynomial, variable)
    return coefficients[1], coefficients.get(0, polynomial * 0)


def sign_of(number: flint.fmpq) -> int:
    if number == 0:
        return 0
    return 1 if number > 0 else -1


@dataclass(frozen=True)
class Ratio:
    """A quotient of polynomials in lowest terms, with a monic denominator."""

    numerator: Polynomial
    denominator: Polynomial

    @staticmethod
    def of(top: Polynomial, bottom: Polynomial = None) -> "Ratio":
        if bottom is None:
            return Ratio(top, top.context().constant(1))
        if bottom.is_zero():
            raise ZeroDivisionError
        common = top.gcd(bottom) * bottom.leading_coefficient()
        return Ratio(top / common, bottom / common)

    def lift(self, value: Any) -> "Ratio":
        """A number as a ratio in the same ring; a ratio as it is."""
        if isinstance(value, Ratio):
            return value
        return Ratio.of(self.numerator.context().constant(value))

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __neg__(self) -> "Ratio":
        return Ratio(-self.numerator, self.denominator)

    def __add__(self, value: Any) -> "Ratio":
        other = self.lift(value)
        common = self.denominator.gcd(other.denominator)
        mine = other.denominator / common
        theirs = self.denominator / common
        return Ratio.of(
            times(self.numerator, mine) + times(other.numerator, theirs),
            times(self.denominator, mine),
        )

    def __sub__(self, value: Any) -> "Ratio":
        return self + -self.lift(value)

    def __mul__(self, value: Any) -> "Ratio":
        other = self.lift(value)
        return Ratio.of(
            times(self.numerator, other.numerator), times(self.denominator, other.denominator)
        )

    def __rsub__(self, value: Any) -> "Ratio":
        return -self + self.lift(value)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, value: Any) -> "Ratio":
        return self * self.lift(value) ** -1

    def __pow__(self, exponent: int) -> "Ratio":
        top = raised(self.numerator, abs(exponent))
        bottom = raised(self.denominator, abs(exponent))
        return Ratio.of(top, bottom) if exponent >= 0 else Ratio.of(bottom, top)

    def substituted(self, variable: int, value: "Ratio") -> "Ratio":
        top = compose(self.numerator, {variable: value})
        bottom = compose(self.denominator, {variable: value})
        return top / bottom


Matrix = list[list[Ratio]]


def total(terms: Sequence[Ratio]) -> Ratio:
    return sum(terms[1:], terms[0])


def product(a: Matrix, b: Matrix) -> Matrix:
    columns = list(zip(*b, strict=True))
    return [[total([x * y for x, y in zip(row, c, strict=True)]) for c in columns] for row in a]


def compose(polynomial: Polynomial, values: Mapping[int, Ratio], target: Any = None) -> Ratio:
    """A polynomial with values for some variables; for all of them, if in a `target` ring."""
    degrees = polynomial.degrees()
    used = [k for k in values if degrees[k] > 0]
    one = (target or polynomial.context()).constant(1)

    def cleared(part: Polynomial, position: int) -> Polynomial:
        """Horner's rule, times each value's denominator to the degree of its variable."""
        if position == len(used):
            return one * part.leading_coefficient() if target else part
        value = values[used[position]]
        result = one * 0
        scale = one
        coefficients = by_powers(part, used[position])
        for power in range(int(degrees[used[position]]), -1, -1):
            result = times(result, value.numerator)
            if power in coefficients:
                result += times(cleared(coefficients[power], position + 1), scale)
            scale = times(scale, value.denominator)
        return result

    bottom = one
    for k in used:
        bottom = times(bottom, raised(values[k].denominator, int(degrees[k])))
    return Ratio.of(cleared(polynomial, 0), bottom)


def without_denominators(row: Sequence[Ratio]) -> tuple[list[Polynomial], Polynomial]:
    """The numerators over the least common denominator, and that denominator."""
    common = row[0].denominator
    for entry in row[1:]:
        common = times(common, entry.denominator / common.gcd(entry.denominator))
    return [times(entry.numerator, common / entry.denominator) for entry in row], common


def _solve_bareiss(matrix: Matrix, right: Sequence[Ratio]) -> list[Ratio]:
    """Fraction-free elimination (Bareiss 1968), with the shortest entry as each pivot."""
    n = len(matrix)
    sides, scale = without_denominators(right)
    rows = []
    for row, side in zip(matrix, sides, strict=True):
        entries, common = without_denominators(row)
        rows.append([*entries, times(side, common)])
    pivots = []
    columns = list(range(n))
    previous = scale.context().constant(1)
    while rows:
        choices = [(len(r[c]), k, c) for k, r in enumerate(rows) for c in columns if len(r[c])]
        if not choices:
            raise ZeroDivisionError
        _, k, column = min(choices)
        pivot = rows.pop(k)
        columns.remove(column)
        for entries in rows:
            for c in (*columns, n):
                crossed = times(entries[c], pivot[column]) - times(entries[column], pivot[c])
                entries[c] = crossed / previous
        pivots.append((column, pivot))
        previous = pivot[column]
    # Back substitution. The last pivot is the determinant, and each unknown is a top over it.
    tops: dict[int, Polynomial] = {}
    for column, pivot in reversed(pivots):
        known = sum(times(pivot[c], top) for c, top in tops.items())
        tops[column] = (times(pivot[n], previous) - known) / pivot[column] if tops else pivot[n]
    return [Ratio.of(tops[column], times(previous, scale)) for column in range(n)]


def solve(matrix: Matrix, right: Sequence[Ratio]) -> list[Ratio]:
    """x with matrix x = right, one irreducible block at a time. ZeroDivisionError if singular."""
    indices = list(range(len(matrix)))
    edges = [(i, j) for i in indices for j in indices if matrix[i][j]]
    known: dict[int, Ratio] = {}
    for block in strongly_connected_components((indices, edges)):
        sides = [
            total([right[i], *(-matrix[i][j] * x for j, x in known.items() if matrix[i][j])])
            for i in block
        ]
        values = _solve_bareiss([[matrix[i][j] for j in block] for i in block], sides)
        known.update(zip(block, values, strict=True))
    return [known[i] for i in indices]


def combination(
    vectors: Sequence[Mapping[Any, Any]], target: Mapping[Any, Any]
) -> list[Any] | None:
    """Rational weights that make the target from sparse vectors, if there are any."""
    columns = [*vectors, target]
    keys = dict.fromkeys(key for column in columns for key in column)
    entries = [column.get(key, 0) for key in keys for column in columns]
    echelon, rank = flint.fmpq_mat(len(keys), len(columns), entries).rref()
    weights = [flint.fmpq(0)] * len(vectors)
    for row in echelon.tolist()[:rank]:
        pivot = next(k for k, entry in enumerate(row) if entry)
        if pivot == len(vectors):
            return None
        weights[pivot] = row[-1]
    return weights


def characteristic(matrix: Matrix) -> tuple[list[Ratio], list[Matrix]]:
    """det(s - A) and adj(s - A) by falling powers of s, by the Faddeev-LeVerrier recurrence."""
    n = len(matrix)
    one = matrix[0][0].lift(1)
    coefficients = [one]
    adjugates = []
    term = [[one * 0] * n for _ in range(n)]
    for k in range(1, n + 1):
        for i in range(n):
            term[i][i] += coefficients[-1]
        adjugates.append(term)
        term = product(matrix, term)
        coefficients.append(-total([term[i][i] for i in range(n)]) / k)
    return coefficients, adjugates
