"""Routh-Hurwitz and Jury conditions, from a characteristic polynomial with falling powers."""

import sympy as sp

from ..algebra.rational import Ratio, characteristic, total


def _hurwitz(coefficients: list[Ratio]) -> list[Ratio]:
    """Liénard and Chipart's form: the coefficients, and every other Hurwitz determinant."""
    n, zero = len(coefficients) - 1, coefficients[0] * 0
    entry = dict(enumerate(coefficients))
    minors = []
    for size in range(2 + (n + 1) % 2, n, 2):
        matrix = [[entry.get(2 * j - i + 1, zero) for j in range(size)] for i in range(size)]
        minors.append(characteristic(matrix)[0][-1] * (-1) ** size)
    return [*coefficients, *minors]


def _on_half_plane(coefficients: list[Ratio]) -> list[Ratio]:
    """z = (w + 1)/(w - 1) takes the unit disc to the left half plane."""
    n, w = len(coefficients) - 1, sp.Dummy()
    weights = [sp.Poly((w + 1) ** (n - k) * (w - 1) ** k, w).all_coeffs() for k in range(n + 1)]
    return [
        total([c * int(row[power]) for c, row in zip(coefficients, weights, strict=True)])
        for power in range(n + 1)
    ]


def stability_conditions(coefficients: list[Ratio], discrete: bool) -> list[Ratio]:
    """Formulas that are all positive exactly where every mode decays."""
    return _hurwitz(_on_half_plane(coefficients) if discrete else coefficients)


def discriminant(coefficients: list[Ratio]) -> Ratio:
    """The product of the squared differences of the eigenvalues: zero where a pair turns complex."""
    n = len(coefficients) - 1
    sums = [coefficients[0] * n]  # of powers of the eigenvalues, by Newton's identities
    for k in range(1, 2 * n - 1):
        terms = [coefficients[i] * (sums[k - i] if i < k else k) for i in range(1, min(k, n) + 1)]
        sums.append(-total(terms))
    last = characteristic([sums[i : i + n] for i in range(n)])[0][-1]
    return -last if n % 2 else last
