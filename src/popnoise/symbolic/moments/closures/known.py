"""The moments that a closure may use, as raw moments, central moments and cumulants."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from ....errors import PopnoiseError
from ....messages import keyword

Powers = tuple[int, ...]
_MOST_TERMS = 200_000  # in all the moment equations together
_HIGHEST_ORDER = 1000  # a higher one is refused without counting its terms


def powers_up_to(count: int, order: int) -> list[Powers]:
    """Exponents of all monomials of degree 1 to `order`, the lowest degree first."""
    # The equation of a moment has a term for each way of splitting its exponents in two.
    if order > _HIGHEST_ORDER or math.comb(2 * count + order, 2 * count) > _MOST_TERMS:
        raise PopnoiseError(
            f"the moment equations of {count} variables up to order {order} would have over "
            f"{_MOST_TERMS:,} terms; lower the order, or use " + keyword("closure", "lna")
        )
    return [
        tuple(choice.count(k) for k in range(count))
        for degree in range(1, order + 1)
        for choice in itertools.combinations_with_replacement(range(count), degree)
    ]


def monomial(variables: Sequence[sp.Expr], powers: Powers) -> sp.Expr:
    return sp.Mul(*(x**power for x, power in zip(variables, powers, strict=True) if power))


def unit(count: int, *places: int) -> Powers:
    """The exponents of the product of the variables at `places`, among `count` variables."""
    return tuple(places.count(k) for k in range(count))


def plus(a: Powers, b: Powers, sign: int = 1) -> Powers:
    return tuple(x + sign * y for x, y in zip(a, b, strict=True))


def splits(powers: Powers) -> Iterator[tuple[int, Powers, Powers]]:
    """The binomial theorem: each coefficient, a part of the exponents, and the rest."""
    for part in itertools.product(*(range(power + 1) for power in powers)):
        yield math.prod(map(math.comb, powers, part)), part, plus(powers, part, -1)


class Known:
    """`known[powers]` is a raw moment of degree up to `order`. The last `drivers` variables are
    Gaussian.

    It is made from moments about a `centre`, which is zero for raw ones and else the means.
    """

    def __init__(
        self, moments: Mapping[Powers, sp.Expr], centre: Sequence[sp.Expr], drivers: int
    ) -> None:
        self.centre = centre
        self.count = len(centre)
        self.drivers = drivers
        self.about_centre = {unit(self.count): sp.S.One, **moments}
        self.order = max(map(sum, moments))
        self.means = [moments[unit(self.count, k)] + x for k, x in enumerate(centre)]
        self._cumulant = functools.cache(self._centred_cumulant)

    def __getitem__(self, powers: Powers) -> sp.Expr:
        self.require(sum(powers))
        parts = splits(tuple(powers))
        return sp.Add(
            *(n * self.about_centre[part] * monomial(self.centre, rest) for n, part, rest in parts)
        )

    def is_driver(self, variable: int) -> bool:
        return variable >= self.count - self.drivers

    def require(self, order: int) -> None:
        if order > self.order:
            raise PopnoiseError(f"this closure uses moments of order {order}; raise order to that")

    def covariance(self, i: int, j: int) -> sp.Expr:
        self.require(2)
        return self._cumulant(unit(self.count, i, j))

    def _terms(self, powers: Powers) -> Iterator[tuple[int, Powers, Powers]]:
        """A moment is the sum of these weights times a cumulant times a lower moment."""
        first = unit(self.count, next(k for k, power in enumerate(powers) if power))
        return ((n, plus(part, first), rest) for n, part, rest in splits(plus(powers, first, -1)))

    def _centred_cumulant(self, powers: Powers) -> sp.Expr:
        lower = (
            n * self._cumulant(part) * self.about_centre[rest]
            for n, part, rest in self._terms(powers)
            if any(rest)
        )
        return self.about_centre[powers] - sp.Add(*lower)

    def with_cumulants(
        self, powers: Powers, higher: Callable[[Powers, "Known"], sp.Expr]
    ) -> sp.Expr:
        """A moment about the centre, given the cumulants above the order."""
        if sum(powers) <= self.order:
            return self.about_centre[powers]
        terms = []
        for n, part, rest in self._terms(powers):
            cumulant = self._cumulant(part) if sum(part) <= self.order else higher(part, self)
            if cumulant != 0:
                terms.append(n * cumulant * self.with_cumulants(rest, higher))
        return sp.Add(*terms)

    def closed(self, powers: Powers, closure: "Closure") -> sp.Expr:
        """Any moment about the centre."""
        if sum(powers) <= self.order:
            return self.about_centre[powers]
        if isinstance(closure, ByCumulants):
            return self.with_cumulants(powers, closure.higher)
        shift = [-x for x in self.centre]
        terms = []
        for n, part, rest in splits(powers):
            weight = n * monomial(shift, rest)
            if weight != 0:
                raw = self[part] if sum(part) <= self.order else closure(part, self)
                terms.append(weight * sp.sympify(raw, strict=True))
        return sp.Add(*terms)


@dataclass(frozen=True)
class ByCumulants:
    """Cumulants do not depend on the centre, so these closures lose no digits to a large mean."""

    higher: Callable[[Powers, Known], sp.Expr]


Closure = Callable[[Powers, Known], sp.Expr] | ByCumulants
