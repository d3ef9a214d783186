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

_MOST_VANISHING = 24  # terms; if so many at the start are zero, the series is refused


class Series:
    """Laurent series in a positive `x`, with coefficients that are simplified on `region`.

    It holds where none of `divisors` vanishes.
    """

    def __init__(self, formula: sp.Expr, x: sp.Symbol, region: Region) -> None:
        self._x = x
        self._region = region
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
                top_order, _, self._top = self._from_leading(top)
                bottom_order, divisor, self._bottom = self._from_leading(bottom)
                self._lowest = top_order - bottom_order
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

    def _require_smooth(self, part: sp.Expr) -> None:
        """Refuse a function or a power that is not smooth at zero, or note where it would not be."""
        if isinstance(part, sp.exp | sp.sin | sp.cos | sp.tanh):
            return
        if part.is_Pow and part.exp.is_Integer:
            return
        if isinstance(part, (real.Min, real.Max, *real.COMPARISONS)):
            inner = part.args[0] - part.args[1]
        else:
            inner = part.args[0]
        if isinstance(part, real.Where) and is_condition(inner):
            return  # its comparisons are parts of their own
        divisor = self._at_zero(inner)
        self.divisors.append(divisor)
        if isinstance(part, real.STAIRS) or divisor == 0:
            raise self._refusal()

    def _taylor(self, formula: sp.Expr) -> Iterator[sp.Expr]:
        """The Taylor coefficients at zero, without end."""
        for part in formula.atoms(sp.Function, sp.Pow):
            if part.has(self._x):
                self._require_smooth(part)
        for k in itertools.count(1):
            yield self._at_zero(formula)
            formula = differentiate(formula, self._x) / k

    def _from_leading(self, formula: sp.Expr) -> tuple[int, sp.Expr, Iterator[sp.Expr]]:
        """The order and the value of the first nonzero coefficient, and all from that one on."""
        terms = self._taylor(formula)
        for k, term in enumerate(itertools.islice(terms, _MOST_VANISHING)):
            if term != 0:
                return k, term, itertools.chain([term], terms)
        raise self._refusal()

    def terms(self) -> Iterator[tuple[sp.Rational, sp.Expr]]:
        """Each power of x with its coefficient, from the first that is not zero. To be read once."""
        if self.is_zero:
            return
        # Long division of the series of the numerator by that of the denominator.
        bottom: list[sp.Expr] = []
        found: list[sp.Expr] = []
        for k in itertools.count():
            bottom.append(next(self._bottom))
            known = sp.Add(*(q * d for q, d in zip(found, bottom[:0:-1], strict=True)))
            found.append(self._region.simplify((next(self._top) - known) / bottom[0]))
            yield sp.Rational(self._lowest + k, self.root), found[-1]

    def up_to(self, order: sp.Rational) -> dict[sp.Rational, sp.Expr]:
        count = 0 if self.is_zero else max(0, int(sp.floor(order * self.root)) - self._lowest + 1)
        return dict(itertools.islice(self.terms(), count))
