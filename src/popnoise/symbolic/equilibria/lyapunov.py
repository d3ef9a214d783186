"""The stationary covariance of a linear system, solved with a symbol for each entry.

The abstract solution is short whatever the entries are; they are substituted afterwards, one
factor at a time.
"""

import functools
import itertools

from ..algebra.rational import Matrix, Polynomial, Ratio, compose, factored, ring, solve


def _equations(a: Matrix, pairs: list[tuple[int, int]], discrete: bool) -> Matrix:
    """The map from C to C - A C A' or to -(A C + C A'), on the upper triangle."""
    zero = a[0][0].lift(0)
    indices = range(len(a))
    rows = []
    for i, j in pairs:
        if discrete:
            terms = [(k, m, -a[i][k] * a[j][m]) for k in indices for m in indices]
            terms.append((i, j, zero + 1))
        else:
            terms = [(k, j, -a[i][k]) for k in indices] + [(i, k, -a[j][k]) for k in indices]
        row = dict.fromkeys(pairs, zero)
        for k, m, term in terms:
            row[min(k, m), max(k, m)] += term
        rows.append(list(row.values()))
    return rows


class Covariance:
    """`Covariance(A, D, discrete)(i, j)` is an entry of the solution."""

    def __init__(self, a: Matrix, d: Matrix, discrete: bool) -> None:
        self._ring = a[0][0].numerator.context()
        self._values: list[Ratio] = []
        for entry in itertools.chain(*a, *d):
            constant = entry.numerator.is_constant() and entry.denominator.is_one()
            if not constant and entry not in self._values and -entry not in self._values:
                self._values.append(entry)
        abstract = ring(len(self._values))

        def stand_in(entry: Ratio) -> Ratio:
            """A constant as it is, and any other entry as its symbol."""
            for sign in 1, -1:
                if entry * sign in self._values:
                    return Ratio.of(abstract.gen(self._values.index(entry * sign)) * sign)
            return Ratio.of(abstract.constant(entry.numerator.leading_coefficient()))

        pairs = list(itertools.combinations_with_replacement(range(len(a)), 2))
        equations = _equations([[stand_in(entry) for entry in row] for row in a], pairs, discrete)
        solution = solve(equations, [stand_in(d[i][j]) for i, j in pairs])
        self._abstract = dict(zip(pairs, solution, strict=True))
        self._substituted: dict[str, Ratio] = {}
        self._entry = functools.cache(self._concrete)

    def __call__(self, i: int, j: int) -> Ratio:
        return self._entry(min(i, j), max(i, j))

    def _concrete(self, i: int, j: int) -> Ratio:
        entry = self._abstract[i, j]
        return self._with_values(entry.numerator) / self._with_values(entry.denominator)

    def _with_values(self, polynomial: Polynomial) -> Ratio:
        constant, factors = factored(polynomial)
        result = Ratio.of(self._ring.constant(constant))
        for factor, count in factors:
            key = str(factor)
            if key not in self._substituted:
                self._substituted[key] = compose(factor, dict(enumerate(self._values)), self._ring)
            result *= self._substituted[key] ** count
        return result
