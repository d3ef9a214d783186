"""Higher cumulants vanish."""

import sympy as sp

from .known import Known, Powers


def cumulant(powers: Powers, known: Known) -> sp.Expr:
    return sp.S.Zero
