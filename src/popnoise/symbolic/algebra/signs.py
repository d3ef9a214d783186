"""Proving the sign of a polynomial from known inequalities.

An inequality that is linear in a variable becomes a change of variables to a positive slack. A
polynomial in slacks whose coefficients all agree has their sign. The answer holds wherever the
polynomial is not zero; 0 means that no proof was found.
"""

from typing import NamedTuple

from .rational import (
    Polynomial,
    Ratio,
    compose,
    factored,
    sign_of,
    slope_and_offset,
    variables_of,
)

_LONGEST = 300  # terms; a longer polynomial is not worth a change of variables
_LONGEST_FACTORED = 10 * _LONGEST  # terms, after the change


class _Change(NamedTuple):
    """The value of a variable in terms of a positive slack, which takes over its index."""

    variable: int
    value: Ratio


class Signs:
    def __init__(self) -> None:
        self._positive: set[int] = set()  # the variables that are slacks
        self._changes: list[_Change] = []
        self._facts: list[Polynomial] = []  # positive, but no change of variables shows it
        self._known: dict[str, int] = {}

    def of(self, polynomial: Polynomial) -> int:
        if len(polynomial) > _LONGEST:
            unchanged = {x.variable for x in self._changes}.isdisjoint(variables_of(polynomial))
            return self._by_coefficients(polynomial) if unchanged else 0
        key = str(polynomial)
        if key not in self._known:
            self._known[key] = self._prove(polynomial)
        return self._known[key]

    def of_ratio(self, ratio: Ratio) -> int:
        separately = self.of(ratio.numerator) * self.of(ratio.denominator)
        return separately or self.of(ratio.numerator * ratio.denominator)

    def assume(self, ratio: Ratio) -> None:
        """Take a ratio to be positive."""
        if len(ratio.numerator) * len(ratio.denominator) > _LONGEST:
            return
        self._known.clear()
        pending = [*self._facts, self._in_slacks(ratio.numerator * ratio.denominator)]
        self._facts = []
        while pending:
            fact = self._undecided_part(pending.pop())
            if fact.is_constant():
                continue
            if change := self._change_for(fact):
                self._positive.add(change.variable)
                if change.value != Ratio.of(fact.context().gen(change.variable)):
                    self._changes.append(change)
                pending = [self._changed(other, change) for other in (*pending, *self._facts)]
                self._facts = []
            else:
                self._facts.append(fact)

    def _prove(self, polynomial: Polynomial) -> int:
        changed = self._in_slacks(polynomial)
        sign = self._by_coefficients(changed)
        if sign or len(changed) > _LONGEST_FACTORED:
            return sign
        rest = self._undecided_part(changed)
        for fact in self._facts:
            quotient, remainder = divmod(rest, fact)
            if remainder.is_zero():
                rest = quotient
        # quotient*fact + remainder has a sign if the quotient and the remainder share it.
        for fact in self._facts:
            quotient, remainder = divmod(rest, fact)
            sign = self._by_coefficients(quotient)
            if sign and sign == self._by_coefficients(remainder):
                return sign
        return self._by_coefficients(rest)

    def _by_coefficients(self, polynomial: Polynomial) -> int:
        """The sign that all terms share, or 0. A variable that may be negative needs even powers."""
        free = [k for k in variables_of(polynomial) if k not in self._positive]
        if free and any(powers[k] % 2 for powers in polynomial.monoms() for k in free):
            return 0
        signs = {1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()}
        return signs.pop() if len(signs) == 1 else 0

    def _undecided_part(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial of the same sign, without the factors whose sign is plain."""
        constant, factors = factored(polynomial)
        rest = polynomial.context().constant(sign_of(constant))
        for factor, power in factors:
            if power % 2:
                rest *= self._by_coefficients(factor) or factor
        return rest

    def _change_for(self, fact: Polynomial) -> _Change | None:
        """A change of one variable to a slack, whose positive values cover all of fact > 0."""
        linear = [k for k in variables_of(fact) if fact.degrees()[k] == 1]
        bounded_above = None
        for k in sorted(linear, key=lambda k: k in self._positive):
            slope, offset = slope_and_offset(fact, k)
            slack = fact.context().gen(k)
            slope_sign = self._by_coefficients(slope)
            offset_sign = self._by_coefficients(offset)
            raises_lower_bound = slope_sign > 0 and offset_sign < 0
            if slope_sign and (k not in self._positive or raises_lower_bound):
                return _Change(k, Ratio.of(slack - offset, slope))  # the slack is the fact itself
            if slope_sign < 0 < offset_sign and bounded_above is None:
                # 0 < x < bound, so x = bound/(1 + slack).
                bounded_above = _Change(k, Ratio.of(-offset, slope * (1 + slack)))
        return bounded_above

    def _changed(self, polynomial: Polynomial, change: _Change) -> Polynomial:
        """A polynomial of the same sign, after a change of variables."""
        ratio = compose(polynomial, {change.variable: change.value})
        return ratio.numerator * (self._by_coefficients(ratio.denominator) or ratio.denominator)

    def _in_slacks(self, polynomial: Polynomial) -> Polynomial:
        for change in self._changes:
            if polynomial.degrees()[change.variable] > 0:
                polynomial = self._changed(polynomial, change)
        return polynomial


class StrictSigns(Signs):
    """Here a sign also proves that the polynomial is not zero."""

    def _by_coefficients(self, polynomial: Polynomial) -> int:
        free = [k for k in variables_of(polynomial) if k not in self._positive]
        if free and all(any(powers[k] for k in free) for powers in polynomial.monoms()):
            return 0
        return super()._by_coefficients(polynomial)

    def _prove(self, polynomial: Polynomial) -> int:
        changed = self._in_slacks(polynomial)
        sign = self._by_coefficients(changed)
        if sign or changed.is_zero() or len(changed) > _LONGEST_FACTORED:
            return sign
        constant, factors = factored(changed)
        sign = 1 if constant > 0 else -1
        for factor, power in factors:
            sign *= (self._by_coefficients(factor) or self._by_facts(factor)) ** power
        return sign

    def _by_facts(self, factor: Polynomial) -> int:
        """1 if the factor is assumed positive, -1 if its negative is, and 0 for neither or both."""
        return int(factor in self._facts) - int(-factor in self._facts)
