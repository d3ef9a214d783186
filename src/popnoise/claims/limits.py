"""Claims that hold in a limit of some parameters, or to some order in them."""

import functools
import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import flint
import sympy as sp

from ..errors import NoValueError, PopnoiseError
from ..model.formulas.arithmetic import substitute
from ..symbolic.algebra.region import Region
from ..symbolic.algebra.series import Series
from ..symbolic.algebra.thin_sets import may_vanish_widely
from ..symbolic.decisions.statements import (
    TRUE,
    VALUES,
    Exists,
    Sign,
    Statement,
    all_of,
    any_of,
    sign_is,
    walk,
    with_signs,
)
from .points import Point


@dataclass(frozen=True)
class Approach:
    """A parameter goes to `target`, a rational or ±oo. The sides agree to this `order` in the distance."""

    target: sp.Expr
    order: sp.Rational

    def value(self, side: int, distance: sp.Expr) -> sp.Expr:
        if self.target.is_infinite:
            return sp.sign(self.target) / distance
        return self.target + side * distance

    def sides(self, low: float, high: float) -> list[int]:
        """Those from which it can come, within its bounds."""
        target = float(self.target)
        if math.isinf(target):
            return [1] if target in (low, high) else []
        sides = {1: low <= target < high, -1: low < target <= high}
        return [side for side, is_open in sides.items() if is_open]


class Limit:
    """Each parameter comes from its side. In series, its symbol stands for its distance.

    A series fails where something that it divides by is zero. `terms`, `of`, `on_some_path` and
    `is_unreal` all expand series, and record their divisors here. So a proof must call them first,
    and then exclude `singular_so_far()`.
    """

    def __init__(
        self,
        approaches: Mapping[sp.Symbol, Approach],
        sides: Mapping[sp.Symbol, int],
        region: Region,
    ) -> None:
        self.approaches = approaches
        self.sides = sides
        self._inside = Region({**region.bounds, **{x.name: (0.0, math.inf) for x in approaches}})
        self._divisors: list[sp.Expr] = []

    def _in_distances(self, formula: sp.Expr) -> sp.Expr:
        return formula.xreplace({x: y.value(self.sides[x], x) for x, y in self.approaches.items()})

    def _recorded_series(self, formula: sp.Expr, x: sp.Symbol) -> Series:
        """Records those of its divisors that may vanish over a range of the parameters."""
        series = Series(formula, x, self._inside)
        self._divisors.extend(filter(may_vanish_widely, series.divisors))
        return series

    def near(self, distances: Mapping[sp.Symbol, sp.Rational]) -> Point:
        """The values of the parameters at these distances from the limit."""
        values = {x: y.value(self.sides[x], distances[x]) for x, y in self.approaches.items()}
        return {x.name: flint.fmpq(value.p, value.q) for x, value in values.items()}

    def terms(self, formula: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """The coefficient of each product of powers of the distances."""
        found = {sp.S.One: self._in_distances(formula)}
        for x, approach in self.approaches.items():
            found = {
                monomial * x**power: coefficient
                for monomial, rest in found.items()
                for power, coefficient in self._recorded_series(rest, x)
                .up_to(approach.order)
                .items()
            }
        return found

    def written(self, monomial: sp.Expr) -> sp.Expr:
        """In the parameters themselves."""
        distances = {
            x: sp.sign(y.target) / x if y.target.is_infinite else self.sides[x] * (x - y.target)
            for x, y in self.approaches.items()
        }
        return monomial.xreplace(distances)

    def _factors(self, formula: sp.Expr) -> list[sp.Expr]:
        return list(sp.Mul.make_args(self._inside.simplify(self._in_distances(formula))))

    def _is_one_sided(self, factor: sp.Expr) -> bool:
        """Whether it is the same along every path, in sign and in size."""
        if len(factor.free_symbols & self.approaches.keys()) < 2:
            return True
        with suppress(NoValueError, ZeroDivisionError):
            at_limit = substitute(factor, dict.fromkeys(self.approaches, sp.S.Zero))
            return not may_vanish_widely(self._inside.simplify(at_limit))
        return False

    def is_same_on_every_path(self, gap: sp.Expr) -> bool:
        """Whether terms that are taken one parameter after another bound what they leave of it."""
        if len(self.approaches) == 1:
            return True
        for factor in self._factors(gap):
            is_polynomial = factor.is_polynomial(*self.approaches)
            if not (is_polynomial or self._is_one_sided(factor)):
                return False
        simple = sp.Mul(*self._factors(gap))
        for x, approach in self.approaches.items():
            lowest_power, _ = next(Series(simple, x, self._inside).terms(), (0, 0))
            if lowest_power < min(0, approach.order):
                return False
        return True

    def _eventually(self, x: sp.Symbol, sign: Sign) -> Statement:
        """That the sign is allowed at all small `x`, as the leading coefficient tells."""
        if not sign.formula.has(x):
            return sign
        series = self._recorded_series(sign.formula, x)
        coefficients = (coefficient for _, coefficient in series.terms())
        first = next(coefficients, sp.S.Zero)
        if first == 0 or sign.allowed >= VALUES:
            return sign_is(first, *sign.allowed)
        by_first = sign_is(first, *sign.allowed - {0})
        if not may_vanish_widely(first):
            return by_first
        by_second = all_of(sign_is(first, 0), sign_is(next(coefficients), 0, *sign.allowed))
        return any_of(by_first, by_second)

    def of(self, statement: Statement) -> Statement:
        """That it holds close to the limit, as the parameters go there one after another."""
        if any(isinstance(x, Exists) for x in walk(statement)):
            raise PopnoiseError("a limit needs an equilibrium in closed form, and none was found")
        statement = with_signs(statement, lambda x: Sign(self._in_distances(x.formula), x.allowed))
        for x in self.approaches:
            statement = with_signs(statement, functools.partial(self._eventually, x))
        return statement

    def on_some_path(self, statement: Statement) -> Statement:
        """Implied wherever it holds close to the limit along any path."""

        def relaxed(sign: Sign) -> Statement:
            return sign if all(map(self._is_one_sided, self._factors(sign.formula))) else TRUE

        return self.of(with_signs(statement, relaxed) if len(self.approaches) > 1 else statement)

    def is_unreal(self, formula: sp.Expr) -> Statement:
        """Close to the limit. Terms beyond the order need a value too."""
        parts = sp.ordered(formula.atoms(sp.Pow, sp.log))
        roots = (x for x in parts if not (x.is_Pow and x.exp.is_Integer))
        return self.of(any_of(*(sign_is(x.args[0], -1) for x in roots)))

    @property
    def has_divisors(self) -> bool:
        return bool(self._divisors)

    def singular_so_far(self) -> Statement:
        """Where some series that was expanded up to now does not hold."""
        recorded = list(self._divisors)  # `of` adds to them
        return any_of(*(self.of(sign_is(x, 0)) for x in recorded))


def limits_within(approaches: Mapping[sp.Symbol, Approach], region: Region) -> list[Limit]:
    """One for each side from which the parameters can come."""
    options = []
    for x, approach in approaches.items():
        low, high = region.bounds.get(x.name, (-math.inf, math.inf))
        open_sides = approach.sides(low, high)
        if not open_sides:
            target = "zero" if approach.target == 0 else f"{float(approach.target):g}"
            raise PopnoiseError(f"{x} cannot go to {target} within its bounds")
        options.append(open_sides)
    return [
        Limit(approaches, dict(zip(approaches, sides, strict=True)), region)
        for sides in itertools.product(*options)
    ]
