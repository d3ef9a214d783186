"""Formulas as a parameter goes to zero."""

import itertools
import math
from collections.abc import Iterator

import sympy as sp

from ...errors import NoValueError, PopnoiseError
from ...model.formulas import functions as real
from ...model.formulas.arithmetic import substitute
from ...model.formulas.calculus import differentiate
from ...model.formulas.conditions import is_condition
from .region import Region

_MOST_VANISHING = 24


class Series:
    """Laurent series in a positive `x`, with coefficients that are simplified on `region`.

    It holds where none of `divisors` vanishes.
    """

    def __init__(self, formula: sp.Expr, x: sp.Symbol, region: Region) -> None:
        self._x, self._region = x, region
        self.divisors: list[sp.Expr] = []
        try:
            formula = region.simplify(formula)
            # Powers such as sqrt(x) become whole in a root of x.
            roots = (p.exp.q for p in formula.atoms(sp.Pow) if p.base == x and p.exp.is_Rational)
            self.root = math.lcm(1, *roots)
            formula = region.simplify(formula.xreplace({x: x**self.root}))
            self.is_zero = formula == 0
            if not self.is_zero:
                top, bottom = sp.fraction(formula)
                up, _, self._top = self._from_leading(top)
                down, divisor, self._bottom = self._from_leading(bottom)
                self._lowest = up - down
                self.divisors.append(divisor)
        except ZeroDivisionError:
            raise self._refusal() from None

    def _refusal(self) -> PopnoiseError:
        return PopnoiseError(f"found no power series in {self._x} at zero")

    def _at_zero(self, formula: sp.Expr) -> sp.Expr:
        try:
            return self._region.simplify(substitute(formula, {self._x: sp.S.Zero}))
        except (NoValueError, ZeroDivisionError):
            raise self._refusal() from None

    def _taylor(self, formula: sp.Expr) -> Iterator[sp.Expr]:
        for part in (y for y in formula.atoms(sp.Function, sp.Pow) if y.has(self._x)):
            paired = isinstance(part, (real.Min, real.Max, *real.COMPARISONS))
            smooth = isinstance(part, sp.exp | sp.sin | sp.cos | sp.tanh) or (
                part.is_Pow and part.exp.is_Integer
            )
            inner = part.args[0] - part.args[1] if paired else part.args[0]
            if smooth or (isinstance(part, real.Where) and is_condition(inner)):
                continue
            self.divisors.append(self._at_zero(inner))
            if isinstance(part, real.STAIRS) or self.divisors[-1] == 0:
                raise self._refusal()
        for k in itertools.count(1):
            yield self._at_zero(formula)
            formula = differentiate(formula, self._x) / k

    def _from_leading(self, formula: sp.Expr) -> tuple[int, sp.Expr, Iterator[sp.Expr]]:
        terms = self._taylor(formula)
        for k, term in enumerate(itertools.islice(terms, _MOST_VANISHING)):
            if term != 0:
                return k, term, itertools.chain([term], terms)
        raise self._refusal()

    def terms(self) -> Iterator[tuple[sp.Rational, sp.Expr]]:
        """Each power of x with its coefficient, from the first that is not zero. To be read once."""
        bottom: list[sp.Expr] = []
        found: list[sp.Expr] = []
        for k in () if self.is_zero else itertools.count():
            bottom.append(next(self._bottom))
            known = sp.Add(*(q * d for q, d in zip(found, bottom[:0:-1], strict=True)))
            found.append(self._region.simplify((next(self._top) - known) / bottom[0]))
            yield sp.Rational(self._lowest + k, self.root), found[-1]

    def up_to(self, order: sp.Rational) -> dict[sp.Rational, sp.Expr]:
        count = 0 if self.is_zero else max(0, int(sp.floor(order * self.root)) - self._lowest + 1)
        return dict(itertools.islice(self.terms(), count))
