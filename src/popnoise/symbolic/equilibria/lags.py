"""Covariances across time, and spectra, from the resolvent of the linearisation."""

import sympy as sp

from ..algebra.rational import Matrix, Ratio, characteristic, product, total
from .linearisation import Linearisation


def _resolvent(linear: Linearisation, row: int) -> tuple[list[Ratio], Matrix]:
    """det(s - A), and a variable's row of adj(s - A), by falling powers of s."""
    coefficients, adjugates = characteristic(linear.scaled_jacobian)
    return coefficients, [product([linear.link[row]], adjugate)[0] for adjugate in adjugates]


def _in_powers(linear: Linearisation, coefficients: list[Ratio], x: sp.Expr) -> sp.Expr:
    return sp.Add(*(linear.algebra.express(c) * x**k for k, c in enumerate(coefficients[::-1])))


def lagged_covariance(linear: Linearisation, i: int, j: int, lag: sp.Expr) -> sp.Expr:
    """Cov(x_i(t), x_j(t + lag)) for lag >= 0, over the covariance scale of the two variables.

    Its Laplace transform, or for a map its z-transform, is inverted as a sum of residues.
    """
    discrete = linear.process.discrete
    start = [[linear.covariance(k, i)] for k in linear.process.free]
    if lag == 0 or (discrete and lag.is_Integer):
        for _ in range(int(lag)):
            start = product(linear.scaled_jacobian, start)
        return linear.algebra.express(product([linear.link[j]], start)[0][0])
    coefficients, rows = _resolvent(linear, j)
    s = sp.Symbol("s'")
    top = _in_powers(linear, [row[0] for row in product(rows, start)], s)
    bottom = _in_powers(linear, coefficients, s)
    transform = linear.region.algebra(top, bottom).simplify(top / bottom)
    mode = s**lag if discrete else sp.exp(s * lag)
    poles = [(f, -n) for f, n in transform.as_powers_dict().items() if n.is_negative and f.has(s)]
    return sp.Add(*(_residues(transform, factor, int(n), mode, s) for factor, n in poles))


def _residues(
    transform: sp.Expr, factor: sp.Expr, order: int, mode: sp.Expr, s: sp.Symbol
) -> sp.Expr:
    """The sum of the residues of transform*mode at the roots of an irreducible factor."""
    polynomial = sp.Poly(factor, s)
    root = sp.Dummy("s")
    others = sp.quo(factor - factor.subs(s, root), s - root, s)
    residue = (transform * factor**order / others**order * mode).diff(s, order - 1)
    residue = residue.subs(s, root) / sp.factorial(order - 1)
    if polynomial.degree() > 2:
        return sp.RootSum(factor, sp.Lambda(root, residue), s, auto=False)
    if polynomial.degree() == 1:
        return residue.subs(root, -polynomial.nth(0) / polynomial.nth(1))
    a, b, c = polynomial.all_coeffs()
    width = sp.sqrt(sp.factor(b * b - 4 * a * c))
    return sp.Add(*(residue.subs(root, (side * width - b) / (2 * a)) for side in (1, -1)))


def spectrum(linear: Linearisation, i: int, frequency: sp.Expr) -> sp.Expr:
    """The two-sided density of a variable at a frequency in cycles, over its squared scale."""
    coefficients, rows = _resolvent(linear, i)
    tops = product(
        product(rows, linear.scaled_diffusion), [list(column) for column in zip(*rows, strict=True)]
    )
    bottoms = [[a * b for b in coefficients] for a in coefficients]
    x = sp.Symbol("x'")
    discrete = linear.process.discrete

    def squared(weights: Matrix) -> sp.Expr:
        """The sum of weight * s^k * conj(s)^m, in x = cos(angle) for maps or angle^2 for flows."""
        shapes: dict[sp.Expr, list[Ratio]] = {}
        for k, row in enumerate(weights[::-1]):
            for m, weight in enumerate(row[::-1]):
                if discrete:
                    shapes.setdefault(sp.chebyshevt(abs(k - m), x), []).append(weight)
                elif (k + m) % 2 == 0:
                    sign = (-1) ** (abs(k - m) // 2)
                    shapes.setdefault(x ** ((k + m) // 2), []).append(weight * sign)
        return sp.Add(*(shape * linear.algebra.express(total(w)) for shape, w in shapes.items()))

    density = squared(tops) / squared(bottoms)
    angle = 2 * sp.pi * frequency
    simple = linear.region.simplify(density)
    return simple.xreplace({x: sp.cos(angle) if discrete else angle**2})
