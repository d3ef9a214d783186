"""Formulas as rational functions of symbols and atoms, and back again in factored form.

An atom stands for a part that is not rational, such as R^m, sqrt(x) or log(x). Powers and
logarithms are split over the factors of their argument wherever signs allow, so that equal
formulas mostly get equal forms. A form that is zero proves that the formula is zero wherever it
has a real value; the converse does not hold.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import flint
import sympy as sp

from ...errors import BudgetError
from ...model.formulas import functions as real
from ...model.formulas.arithmetic import power as guarded_power
from ...model.formulas.evaluate import evaluate
from .rational import (
    Polynomial,
    Ratio,
    by_powers,
    combination,
    factored,
    ring,
    sign_of,
    total,
    variables_of,
    without_denominators,
)
from .signs import Signs

Factors = list[tuple[Polynomial, int]]
_MOST_IN_EXPONENT = 12  # an exponent p/q with more in p or q stays in its atom, to keep degrees low
_HIGHEST_WHOLE_POWER = 1000  # a higher one is not multiplied out
_LARGEST_FACTORED_NUMBER = 10**12  # a number beyond it is not split into primes
# A ring cannot grow, so it is made with spare variables for the atoms that conversion will create.
_SPARE_VARIABLES = 6
_VARIABLES_PER_ATOM = 12
_MOST_ATOMS = 150
_MOST_EVALUATED_TERMS = 100  # a longer factor is not evaluated at the example
_NEGLIGIBLE = 1e-9  # a value this small beside its terms has no reliable sign
_GROUPED_LENGTHS = range(6, 200)  # numbers of terms at which a sum is written in groups


class _Power(NamedTuple):
    """base^exponent, where a base of None stands for e."""

    base: Ratio | None
    exponent: Ratio


class _Root(NamedTuple):
    """What is known of an atom: atom^degree = value."""

    degree: int
    value: Ratio


def _rational(number: flint.fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def _primes(number: flint.fmpq) -> dict[int, int]:
    """The primes of a number with their powers, or for a large one its numerator and denominator."""
    if max(number.p, number.q) < _LARGEST_FACTORED_NUMBER:
        return dict(sp.factorrat(_rational(number)))
    return {int(number.p): 1, int(number.q): -1}


def _as_powers(formula: sp.exp) -> sp.Expr:
    """exp(a*log(x) + b) as x^a*exp(b)."""
    powers = []
    rest = []
    for term in sp.Add.make_args(formula.args[0]):
        logs = [x for x in sp.Mul.make_args(term) if isinstance(x, sp.log)]
        if (
            len(logs) == 1
            and logs[0].free_symbols
            and not (term / logs[0]).has(*logs[0].free_symbols)
        ):
            powers.append(guarded_power(logs[0].args[0], term / logs[0]))
        else:
            rest.append(term)
    return sp.Mul(*powers, sp.exp(sp.Add(*rest))) if powers else formula


class Algebra:
    """Converts between formulas and rational functions, in a ring that has room for `formulas`.

    `meanings` has the symbol or the atom that each variable of the ring stands for. `example` is a
    point at which factors are preferably positive.
    """

    def __init__(self, formulas: Iterable[sp.Expr], example: Mapping[str, float] = {}) -> None:
        parts = set().union(*(sp.S(f).atoms(sp.Symbol, sp.Function, sp.Pow) for f in formulas))
        symbols = sorted((part for part in parts if part.is_Symbol), key=lambda symbol: symbol.name)
        atoms = sum(not (x.is_Symbol or (x.is_Pow and x.exp.is_Integer)) for x in parts)
        spare = min(_SPARE_VARIABLES + _VARIABLES_PER_ATOM * atoms, _MOST_ATOMS)
        self.ring = ring(len(symbols) + spare)
        self.meanings: list[sp.Expr] = symbols
        self.signs = Signs()
        self.example = example
        self._converted = {symbol: self._variable(k) for k, symbol in enumerate(symbols)}
        self._powers: dict[int, _Power] = {}  # by the index of the atom
        self._roots: dict[int, _Root] = {}  # likewise
        self._logs: list[tuple[Ratio, dict[str, int]]] = []  # an atom, and its argument's parts

    def _variable(self, index: int) -> Ratio:
        return Ratio.of(self.ring.gen(index))

    def constant(self, value: int | flint.fmpq) -> Ratio:
        return Ratio.of(self.ring.constant(value))

    def convert(self, formula: sp.Expr) -> Ratio:
        """Raises ZeroDivisionError where a denominator is identically zero."""
        if formula not in self._converted:
            self._converted[formula] = self._convert(sp.S(formula))
        return self._converted[formula]

    def _convert(self, formula: sp.Expr) -> Ratio:
        if formula.is_Rational:
            return self.constant(flint.fmpq(formula.p, formula.q))
        if formula in (sp.nan, sp.zoo):
            raise ZeroDivisionError
        if formula.is_Add:
            return total([self.convert(term) for term in formula.args])
        if formula.is_Mul:
            return math.prod(map(self.convert, formula.args), start=self.constant(1))
        if formula.is_Pow and formula.exp.is_Integer:
            return self.convert(formula.base) ** int(formula.exp)
        if formula.is_Pow or isinstance(formula, real.Power):
            return self._power(*map(self.convert, formula.args))
        if isinstance(formula, sp.exp):
            split = _as_powers(formula)
            if split != formula:
                return self.convert(split)
        if formula == sp.E or isinstance(formula, sp.exp):
            _, exponent = formula.as_base_exp()
            return self._plain_power(None, self.convert(exponent))
        if isinstance(formula, sp.log):
            return self._log(self.convert(formula.args[0]))
        if isinstance(formula, real.Abs | sp.Abs):
            return self.size(self.convert(formula.args[0]))
        if isinstance(formula, real.cbrt):
            (argument,) = formula.args
            if sign := self.sign(argument):
                return self.convert((sign * argument) ** sp.Rational(1, 3)) * sign
        if not formula.args:
            return self._atom(formula, positive=formula == sp.pi)
        tidy = formula.func(*(self.express(self.convert(argument)) for argument in formula.args))
        return self._atom(tidy) if tidy.func == formula.func else self.convert(tidy)

    def _atom(self, meaning: sp.Expr, positive: bool = False) -> Ratio:
        """The variable that stands for `meaning`; a new one if there is none yet."""
        if meaning not in self.meanings:
            if len(self.meanings) == self.ring.nvars():
                raise BudgetError("a formula has too many different roots, powers and functions")
            self.meanings.append(meaning)
            if positive:
                self.signs.assume(self._variable(len(self.meanings) - 1))
        return self._variable(self.meanings.index(meaning))

    def sign(self, formula: sp.Expr) -> int:
        """1 or -1 where that is proved for all values but zeros, and else 0."""
        return self.signs.of_ratio(self.reduced(self.convert(formula)))

    def size(self, ratio: Ratio) -> Ratio:
        """The absolute value."""
        constant, factors = self.factors(ratio)
        result = self.constant(abs(constant))
        for factor, count in factors:
            base = Ratio.of(factor)
            if count % 2 and not self.signs.of(factor):
                atom = self._atom(real.Abs(self.written(factor)), positive=True)
                (index,) = variables_of(atom.numerator)
                self._roots[index] = _Root(2, base**2)
                base = atom
            result *= base**count
        return result

    def _split(self, ratio: Ratio) -> list[tuple[Ratio, int]]:
        """A positive ratio as a product of whole powers of positive parts."""
        constant, factors = self.factors(ratio)
        parts = [(self.constant(prime), count) for prime, count in _primes(abs(constant)).items()]
        # `rest` collects the factors of unknown sign, whose product is positive.
        rest = self.constant(1 if constant > 0 else -1)
        doubtful = [(f, count) for f, count in factors if count % 2 and not self.signs.of(f)]
        for factor, count in factors:
            if [(factor, count)] == doubtful:  # the only doubtful sign must match the constant's
                parts.append((rest * Ratio.of(factor), count))
                rest = self.constant(1)
                continue
            if (factor, count) in doubtful:
                odd = 1 if count > 0 else -1
                rest = rest * Ratio.of(factor) ** odd
                count -= odd
            if count:
                parts.append((self.size(Ratio.of(factor)), count))
        # If the reciprocal is already the base of a power, use that, so that its atoms serve again.
        if any(power.base == rest**-1 for power in self._powers.values()):
            parts.append((rest**-1, -1))
        else:
            parts.append((rest, 1))
        return [(part, count) for part, count in parts if part != self.constant(1)]

    def _as_power(self, ratio: Ratio) -> _Power:
        """The base and the exponent of an atom that is a power. Anything else has the exponent 1."""
        for index, power in self._powers.items():
            if ratio == self._variable(index):
                return power
        return _Power(ratio, self.constant(1))

    def _power(self, base: Ratio, exponent: Ratio) -> Ratio:
        if exponent.denominator.is_one() and exponent.numerator.is_constant():
            number = exponent.numerator.leading_coefficient()
            if number.q == 1 and abs(number) <= _HIGHEST_WHOLE_POWER:
                return base ** int(number.p)
        if self.signs.of_ratio(base) < 0 or not base:
            return self._atom(guarded_power(self.express(base), self.express(exponent)))
        result = self.constant(1)
        for part, count in self._split(base):
            inner, scale = self._as_power(part)
            result *= self._plain_power(inner, exponent * scale * count)
        return result

    def _plain_power(self, base: Ratio | None, exponent: Ratio) -> Ratio:
        """A power of a base that splits no further, or of e.

        It gets one atom for each term of the exponent, unless the atoms so far suffice.
        """
        known = self._from_known_powers(base, exponent)
        if known is not None:
            return known
        result = self.constant(1)
        quotient, remainder = divmod(exponent.numerator, exponent.denominator)
        for top, bottom in (quotient, self.ring.constant(1)), (remainder, exponent.denominator):
            for powers, coefficient in top.terms():
                unit = Ratio.of(self.ring.term(1, powers), bottom)
                if base is not None and unit == self.constant(1):
                    result *= base ** int(coefficient.floor())
                    coefficient -= coefficient.floor()
                if not coefficient:
                    continue
                if max(abs(coefficient.p), coefficient.q) <= _MOST_IN_EXPONENT:
                    repeats = int(coefficient.p)
                else:
                    repeats = 1 if coefficient > 0 else -1
                result *= self._power_atom(base, unit * (coefficient / repeats)) ** repeats
        return result

    def _from_known_powers(self, base: Ratio | None, exponent: Ratio) -> Ratio | None:
        """The power as a product of small whole powers of the base and its atoms, if it is one."""
        atoms = []
        exponents = []
        if base is not None:
            atoms.append(base)
            exponents.append(self.constant(1))
        for index, power in self._powers.items():
            if power.base == base:
                atoms.append(self._variable(index))
                exponents.append(power.exponent)
        (*vectors, target), _ = without_denominators([*exponents, exponent])
        weights = combination([vector.to_dict() for vector in vectors], target.to_dict())
        if weights is None or any(x.q != 1 or abs(x) > _MOST_IN_EXPONENT for x in weights):
            return None
        powers = (atom ** int(weight) for atom, weight in zip(atoms, weights, strict=True))
        return math.prod(powers, start=self.constant(1))

    def _power_atom(self, base: Ratio | None, exponent: Ratio) -> Ratio:
        known = self._from_known_powers(base, exponent)
        if known is not None:
            return known
        written = self.express(exponent)
        meaning = sp.exp(written) if base is None else guarded_power(self.express(base), written)
        if base is None and not isinstance(meaning, sp.exp) and meaning != sp.E:
            return self.convert(meaning)
        atom = self._atom(meaning, positive=True)
        (index,) = variables_of(atom.numerator)
        self._powers[index] = _Power(base, exponent)
        is_root = written.is_Rational and written.p == 1 and written.q <= _MOST_IN_EXPONENT
        if base is not None and is_root:
            self._roots[index] = _Root(written.q, base)
        # b^x - 1 has the sign of (b - 1)*x.
        side_of_base = 1 if base is None else self.signs.of_ratio(base - 1)
        if side := side_of_base * self.signs.of_ratio(exponent):
            self.signs.assume((atom - 1) * side)
        return atom

    def _log(self, argument: Ratio) -> Ratio:
        if not argument:
            raise ZeroDivisionError
        terms = [self.constant(0)]
        plain = []
        for part, count in self._split(argument):
            base, exponent = self._as_power(part)
            if base == part:
                plain.append((part, count))
            else:
                terms.append(exponent * count * (1 if base is None else self._log(base)))
        return total([*terms, self._plain_log(plain)])

    def _plain_log(self, parts: list[tuple[Ratio, int]]) -> Ratio:
        """The logarithm of a product of powers, as a sum of the atoms so far or else as a new one."""
        counts = {str(part): count for part, count in parts}
        weights = combination([known for _, known in self._logs], counts) if parts else []
        if weights is not None:
            terms = (atom * weight for (atom, _), weight in zip(self._logs, weights, strict=False))
            return total([self.constant(0), *terms])
        if len(parts) == 1:
            ((part, count),) = parts
            if count != 1:
                return self._plain_log([(part, 1)]) * count
        argument = math.prod((part**count for part, count in parts), start=self.constant(1))
        atom = self._atom(sp.log(self.express(argument), evaluate=False))
        self._logs.append((atom, counts))
        if side := self.signs.of_ratio(argument - 1):
            self.signs.assume(atom * side)
        return atom

    def reduced(self, ratio: Ratio) -> Ratio:
        """With sqrt(x)^2 as x, and the like."""
        for index, root in sorted(self._roots.items(), reverse=True):
            highest = max(ratio.numerator.degrees()[index], ratio.denominator.degrees()[index])
            if highest >= root.degree:
                top = self._with_lower_powers(ratio.numerator, index, root)
                bottom = self._with_lower_powers(ratio.denominator, index, root)
                ratio = top / bottom
        return ratio

    def _with_lower_powers(self, polynomial: Polynomial, index: int, root: _Root) -> Ratio:
        """The polynomial with no power of the atom `index` as high as the degree of its root."""
        atom = self._variable(index)
        terms = []
        for power, coefficient in by_powers(polynomial, index).items():
            whole, left = divmod(power, root.degree)
            terms.append(Ratio.of(coefficient) * root.value**whole * atom**left)
        return total(terms)

    def factors(self, ratio: Ratio) -> tuple[flint.fmpq, Factors]:
        """A constant, and irreducible factors that are turned to be positive where possible."""
        ratio = self.reduced(ratio)
        above, tops = factored(ratio.numerator)
        below, bottoms = factored(ratio.denominator)
        constant = above / below
        factors = []
        for factor, count in (*tops, *((factor, -count) for factor, count in bottoms)):
            if self._orientation(factor) < 0:
                factor = -factor
                if count % 2:
                    constant = -constant
            factors.append((factor, count))
        return constant, factors

    def _orientation(self, factor: Polynomial) -> float:
        """Negative if the factor reads better negated.

        Its proved sign decides, or else its value at the example, or else most of its terms.
        """
        sign = self.signs.of(factor)
        if sign or len(factor) == 1:
            return sign
        if len(factor) < _MOST_EVALUATED_TERMS:
            value = self.at_example(factor)
            if abs(value) > _NEGLIGIBLE:
                return value
        return sum(1 if coefficient > 0 else -1 for coefficient in factor.coeffs())

    def at_example(self, polynomial: Polynomial) -> float:
        """The value at the example, as a share of the sizes of its terms; NaN without one."""
        try:
            terms = evaluate(sp.Add.make_args(self.written(polynomial)), self.example)
        except KeyError:
            return math.nan
        terms = [float(term) for term in terms]
        return float(sum(terms) / (sum(map(abs, terms)) or 1.0))

    def written(self, polynomial: Polynomial) -> sp.Expr:
        """The polynomial as a formula, term by term."""
        used = variables_of(polynomial)
        terms = []
        for powers, coefficient in polynomial.terms():
            factors = (self.meanings[k] ** int(powers[k]) for k in used if powers[k])
            terms.append(sp.Mul(_rational(coefficient), *factors))
        return sp.Add(*terms)

    def _grouped(self, polynomial: Polynomial) -> sp.Expr:
        """As `written`, but a long sum is grouped by the powers of its first atom."""
        atoms = [k for k in variables_of(polynomial) if self.meanings[k].args]
        if not atoms or len(polynomial) not in _GROUPED_LENGTHS:
            return self.written(polynomial)
        atom = self.meanings[atoms[0]]
        groups = by_powers(polynomial, atoms[0]).items()
        return sp.Add(*(atom**power * self.express(Ratio.of(x)) for power, x in groups))

    def assemble(self, constant: flint.fmpq, factors: Factors) -> sp.Expr:
        """The product, with powers of one base joined, and then bases with one exponent."""
        parts = [_rational(constant)]
        exponents: dict[sp.Expr, Ratio] = {}
        for factor, count in factors:
            base, exponent = self._as_power(Ratio.of(factor))
            if base is None or base == Ratio.of(factor) or self.written(factor).is_number:
                parts.append(self._grouped(factor) ** count)
            else:
                written = self.express(base)
                exponents[written] = exponent * count + exponents.get(written, 0)
        bases: dict[sp.Expr, sp.Expr] = {}
        for written, exponent in exponents.items():
            if not exponent.denominator.is_one() or exponent.numerator.is_constant():
                while written**-1 in parts:  # sqrt(x)/x reads better as 1/sqrt(x)
                    parts.remove(written**-1)
                    exponent -= 1
            power = self.express(exponent)
            side = -1 if power.could_extract_minus_sign() else 1
            bases[power * side] = bases.get(power * side, 1) * written**side
        for power, written in bases.items():
            side = -1 if sp.numer(written) == 1 else 1  # (1/x)^m reads better as x^-m
            parts.append(guarded_power(written**side, power * side))
        return sp.Mul(*parts)

    def express(self, ratio: Ratio) -> sp.Expr:
        """The ratio as a formula in factored form."""
        return self.assemble(*self.factors(ratio))

    def simplify(self, formula: sp.Expr) -> sp.Expr:
        return self.express(self.convert(formula))

    def undecided_part(self, ratio: Ratio) -> sp.Expr:
        """A formula with the sign of the ratio, without the factors known to be positive."""
        constant, factors = self.factors(ratio)
        left = [(factor, 1) for factor, count in factors if count % 2 and not self.signs.of(factor)]
        return self.assemble(flint.fmpq(sign_of(constant)), left)

    def decided_factors(self, ratio: Ratio) -> list[sp.Expr]:
        """What `undecided_part` leaves out, as formulas that are positive unless they vanish."""
        found = []
        _, factors = self.factors(ratio)
        for factor, count in factors:
            written = self.written(factor)
            known = self.signs.of(factor)
            if known and written.is_Pow and written.exp.is_Rational:
                found.append(written.base)
            elif known or count % 2 == 0:
                found.append(written if known else written**2)
        return found
