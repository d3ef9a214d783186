"""The logarithms of the states and the drivers are jointly normal, with the known covariances."""

import itertools
import math

import sympy as sp

from .known import Known, Powers, monomial


def _normal_moment(factors: list[int], means: dict[int, sp.Expr], known: Known) -> sp.Expr:
    """The mean of a product of jointly normal variables, by Stein's lemma."""
    if not factors:
        return sp.S.One
    first, *rest = factors
    paired = (
        known.covariance(first, x) * _normal_moment(rest[:k] + rest[k + 1 :], means, known)
        for k, x in enumerate(rest)
    )
    return means[first] * _normal_moment(rest, means, known) + sp.Add(*paired)


def moment(powers: Powers, known: Known) -> sp.Expr:
    count = known.count - known.drivers
    means = known.means
    states = [k for k in range(count) if powers[k]]
    result = monomial(means[:count], powers[:count])
    for i, j in itertools.combinations_with_replacement(states, 2):
        pairs = math.comb(powers[i], 2) if i == j else powers[i] * powers[j]
        result *= (1 + known.covariance(i, j) / (means[i] * means[j])) ** pairs
    # Weighting by a lognormal factor only shifts the mean of a normal variable.
    drivers = [k for k in range(count, known.count) for _ in range(powers[k])]
    shifted = {
        k: means[k] + sp.Add(*(powers[i] * known.covariance(i, k) / means[i] for i in states))
        for k in drivers
    }
    return result * _normal_moment(drivers, shifted, known)
