"""A formula with nested roots as the one real solution of a polynomial equation."""

import sympy as sp

from ...model.formulas import functions as real
from .region import Region


def polynomial_of(formula: sp.Expr, x: sp.Symbol, region: Region) -> sp.Expr | None:
    """An irreducible polynomial in x and the parameters that is proved to vanish at the formula."""
    equations: list[tuple[sp.Symbol, sp.Expr]] = []
    roots: dict[tuple[sp.Expr, int], sp.Symbol] = {}

    def rational(part: sp.Expr) -> sp.Expr:
        """The part with a new symbol for each root, whose equation goes into `equations`."""
        if not part.args:
            return part
        arguments = list(map(rational, part.args))
        if isinstance(part, real.cbrt):
            power = sp.Rational(1, 3)
        elif part.is_Pow and arguments[1].is_Rational and arguments[1].q > 1:
            power = arguments[1]
        else:
            return part.func(*arguments)
        base = arguments[0]
        if (base, power.q) not in roots:
            roots[base, power.q] = root = sp.Symbol(f"root {len(roots)}")
            equations.append((root, sp.numer(sp.together(root**power.q - base))))
        return roots[base, power.q] ** power.p

    norm = sp.numer(sp.together(x - rational(formula)))
    if not all(y.is_polynomial() for y in (norm, *(equation for _, equation in equations))):
        return None
    for root, equation in reversed(equations):
        norm = sp.resultant(norm, equation, root)
    _, factors = sp.factor_list(norm)
    candidates = sorted((y for y, _ in factors if y.has(x)), key=sp.count_ops)
    return next((y for y in candidates if region.simplify(y.xreplace({x: formula})) == 0), None)


def has_deep_roots(formula: sp.Expr) -> bool:
    """Cube roots, or roots of roots, which make exact decisions slow."""
    roots = [x for x in formula.atoms(sp.Pow) if x.exp.is_Rational and x.exp.q > 1]
    return formula.has(real.cbrt) or any(x.exp.q > 2 or x.base.has(*roots) for x in roots)
