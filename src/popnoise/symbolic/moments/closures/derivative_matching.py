"""A product of powers of the known moments (Singh and Hespanha 2011).

It extends the logarithm of a moment as the polynomial in the exponents through the known ones.
"""

from collections import Counter

import sympy as sp

from .known import Known, Powers, splits


def moment(powers: Powers, known: Known) -> sp.Expr:
    # Newton's forward-difference formula, cut off above the known order.
    exponents: Counter[Powers] = Counter()
    for weight, difference, _ in splits(powers):
        if sum(difference) > known.order:
            continue
        for count, part, rest in splits(difference):
            exponents[part] += weight * count * (-1) ** sum(rest)
    return sp.Mul(*(known[part] ** exponent for part, exponent in exponents.items()))
