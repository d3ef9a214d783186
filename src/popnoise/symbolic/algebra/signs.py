"""Proving the sign of a polynomial from known inequalities.

An inequality that is linear in a variable becomes a change of variables to a positive slack. A
polynomial in slacks whose coefficients all agree has their sign. The answer holds wherever the
polynomial is not zero; 0 means that no proof was found.
"""

from .rational import Polynomial, Ratio, by_powers, compose, factored, variables_of

_LONGEST = 300  # terms; a longer polynomial is not worth a change of variables


class Signs:
    def __init__(self) -> None:
        self._positive: set[int] = set()
        self._changes: list[tuple[int, Ratio]] = []
        self._facts: list[Polynomial] = []
        self._known: dict[str, int] = {}

    def of(self, polynomial: Polynomial) -> int:
        if len(polynomial) > _LONGEST:
            unchanged = not {k for k, _ in self._changes} & set(variables_of(polynomial))
            return self._by_coefficients(polynomial) if unchanged else 0
        key = str(polynomial)
        if key not in self._known:
            self._known[key] = self._prove(polynomial)
        return self._known[key]

    def of_ratio(self, ratio: Ratio) -> int:
        return self.of(ratio.numerator) * self.of(ratio.denominator) or self.of(
            ratio.numerator * ratio.denominator
        )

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
                self._positive.add(change[0])
                if change[1] != Ratio.of(fact.context().gen(change[0])):
                    self._changes.append(change)
                pending = [self._changed(other, *change) for other in (*pending, *self._facts)]
                self._facts = []
            else:
                self._facts.append(fact)

    def _prove(self, polynomial: Polynomial) -> int:
        changed = self._in_slacks(polynomial)
        if (sign := self._by_coefficients(changed)) or len(changed) > 10 * _LONGEST:
            return sign
        rest = self._undecided_part(changed)
        for fact in self._facts:
            quotient, remainder = divmod(rest, fact)
            if remainder.is_zero():
                rest = quotient
        for fact in self._facts:
            quotient, remainder = divmod(rest, fact)
            if (sign := self._by_coefficients(quotient)) and sign == self._by_coefficients(
                remainder
            ):
                return sign
        return self._by_coefficients(rest)

    def _by_coefficients(self, polynomial: Polynomial) -> int:
        free = [k for k in variables_of(polynomial) if k not in self._positive]
        if free and any(powers[k] % 2 for powers in polynomial.monoms() for k in free):
            return 0
        signs = {1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()}
        return signs.pop() if len(signs) == 1 else 0

    def _undecided_part(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial of the same sign, without the factors whose sign is plain."""
        constant, factors = factored(polynomial)
        rest = polynomial.context().constant((constant > 0) - (constant < 0))
        for factor, power in factors:
            if power % 2:
                rest *= self._by_coefficients(factor) or factor
        return rest

    def _change_for(self, fact: Polynomial) -> tuple[int, Ratio] | None:
        """A variable, and its value in a slack of the same index, that covers all of fact > 0."""
        linear = [k for k in variables_of(fact) if fact.degrees()[k] == 1]
        upper = None
        for k in sorted(linear, key=self._positive.__contains__):
            parts, slack = by_powers(fact, k), fact.context().gen(k)
            slope, offset = parts[1], parts.get(0, fact * 0)
            rising, level = self._by_coefficients(slope), self._by_coefficients(offset)
            if rising and (k not in self._positive or (rising > 0 and level < 0)):
                return k, Ratio.of(slack - offset, slope)
            if rising < 0 < level and not upper:
                upper = k, Ratio.of(-offset, slope * (1 + slack))
        return upper

    def _changed(self, polynomial: Polynomial, variable: int, value: Ratio) -> Polynomial:
        ratio = compose(polynomial, {variable: value})
        return ratio.numerator * (self._by_coefficients(ratio.denominator) or ratio.denominator)

    def _in_slacks(self, polynomial: Polynomial) -> Polynomial:
        for change in self._changes:
            if polynomial.degrees()[change[0]] > 0:
                polynomial = self._changed(polynomial, *change)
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
        if (
            (sign := self._by_coefficients(changed))
            or changed.is_zero()
            or len(changed) > 10 * _LONGEST
        ):
            return sign
        constant, factors = factored(changed)
        sign = 1 if constant > 0 else -1
        for factor, power in factors:
            stated = (factor in self._facts) - (-factor in self._facts)
            sign *= (self._by_coefficients(factor) or stated) ** power
        return sign
