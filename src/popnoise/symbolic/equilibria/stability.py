"""Routh-Hurwitz and Jury conditions, from a characteristic polynomial with falling powers."""

import sympy as sp

from ..algebra.rational import Matrix, Ratio, characteristic, total


def _determinant(matrix: Matrix) -> Ratio:
    coefficients, _ = characteristic(matrix)
    return -coefficients[-1] if len(matrix) % 2 else coefficients[-1]


def _hurwitz(coefficients: list[Ratio]) -> list[Ratio]:
    """The Liénard-Chipart (1914) criterion: the coefficients, and every other Hurwitz determinant."""
    n = len(coefficients) - 1
    zero = coefficients[0] * 0
    entry = dict(enumerate(coefficients))
    smallest = 2 if n % 2 else 3  # so that the largest has size n - 1
    minors = []
    for size in range(smallest, n, 2):
        matrix = [[entry.get(2 * j - i + 1, zero) for j in range(size)] for i in range(size)]
        minors.append(_determinant(matrix))
    return [*coefficients, *minors]


def _on_half_plane(coefficients: list[Ratio]) -> list[Ratio]:
    """z = (w + 1)/(w - 1) takes the unit disc to the left half plane."""
    n = len(coefficients) - 1
    w = sp.Dummy()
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
    return _determinant([sums[i : i + n] for i in range(n)])
