"""Each state is a sum of gamma variables, one shared with each other state (Lakatos et al. 2015)."""

import math

import sympy as sp

from .known import Known, Powers


def cumulant(powers: Powers, known: Known) -> sp.Expr:
    used = [k for k, power in enumerate(powers) if power]
    if len(used) > 2:
        return sp.S.Zero
    result = math.factorial(sum(powers) - 1) * known.covariance(used[0], used[-1])
    in_covariance = 2 if len(used) == 1 else 1  # the powers of each variable that it accounts for
    for k in used:
        scale = 0 if known.is_driver(k) else known.covariance(k, k) / known.means[k]
        result *= scale ** (powers[k] - in_covariance)
    return result
