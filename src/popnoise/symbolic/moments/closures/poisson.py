"""Each state's higher cumulants equal its mean, and mixed ones vanish (Nåsell 2003)."""

import sympy as sp

from .known import Known, Powers


def cumulant(powers: Powers, known: Known) -> sp.Expr:
    first, *others = (k for k, power in enumerate(powers) if power)
    return sp.S.Zero if others or known.is_driver(first) else known.means[first]
