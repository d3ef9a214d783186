"""Whether a statement holds at one point, exactly or with many digits."""

import functools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction

import flint
import mpmath
import numpy as np
import sympy as sp

from ..analysis.precise import polished
from ..errors import BudgetError, PopnoiseError
from ..model.formulas import balls
from ..model.formulas.arithmetic import substitute
from ..model.formulas.balls import Ball, Fault
from ..model.formulas.calculus import jacobian
from ..model.formulas.digits import in_flint, in_mpmath
from ..model.formulas.evaluate import evaluate_in_balls
from ..model.formulas.functions import STEPS
from ..model.formulas.tables import Table
from ..numeric.grid import Array
from ..numeric.roots import Search
from ..symbolic.algebra.atoms import Algebra
from ..symbolic.decisions.solver import solve
from ..symbolic.decisions.statements import (
    All,
    Exists,
    Sign,
    Statement,
    all_of,
    cases,
    conjuncts,
    sign_is,
    with_signs,
)
from .boxes import excluded

Point = dict[str, Ball]
_ROUND_BITS = 4  # the most in the numerator and the denominator of a round number
_NEAR_ZERO = 1e-30  # the size that stands in for that of a root at zero
# Relative radii of the ball around a refined root. On a boundary the point itself is inexact.
_RADIUS = 1e-90
_RADIUS_ON_BOUNDARY = 1e-35


@dataclass(frozen=True)
class Space:
    """The bounds of some variables, and typical values."""

    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    example: Mapping[str, float] = field(default_factory=dict)


def rational(value: float | str) -> Ball:
    return flint.fmpq(*Fraction(str(value)).as_integer_ratio())


def perturbed(point: Point, side: int, share: int = 100) -> Point:
    """Each value is moved by another multiple of one part in `share`."""
    pairs = enumerate(sorted(point.items()), 1)
    return {name: x * (1 + flint.fmpq(side * k, share)) for k, (name, x) in pairs}


def as_float(x: Ball) -> float:
    return float(flint.arb(x))


def as_precise(x: Ball) -> mpmath.mpf:
    if isinstance(x, flint.fmpq):
        return mpmath.mpf(int(x.p)) / int(x.q)
    return mpmath.mpf(tuple(map(int, x.mid().man_exp())))


def ball_around(x: mpmath.mpf, radius: float) -> Ball:
    """`radius` is relative."""
    is_negative, mantissa, exponent, _ = mpmath.mpf(x)._mpf_
    signed_mantissa = -int(mantissa) if is_negative else int(mantissa)
    with in_flint(balls.BITS):
        middle = flint.arb((signed_mantissa, int(exponent)))
        return middle + flint.arb(0, (abs(middle) + _NEAR_ZERO).upper() * radius)


@functools.lru_cache(maxsize=256)
def _without_cancellation(formula: sp.Expr) -> sp.Expr:
    try:
        return Algebra([formula]).simplify(formula)
    except (BudgetError, PopnoiseError, ZeroDivisionError):
        return formula


def _is_exactly_zero(formula: sp.Expr, point: Point) -> bool:
    """At a round point, as exp(r) - exp(1)*r is at 1."""
    values = {x: point[x.name] for x in formula.free_symbols}
    if not all(
        isinstance(x, flint.fmpq) and x.height_bits() <= _ROUND_BITS for x in values.values()
    ):
        return False
    with suppress(PopnoiseError):
        exact = {x: sp.Rational(int(y.p), int(y.q)) for x, y in values.items()}
        return bool(_without_cancellation(substitute(formula, exact)) == 0)
    return False


def outcome_at(formula: sp.Expr, point: Point, ties: bool = False) -> int:
    """A sign or a `Fault`. With `ties`, a ball around zero counts as zero."""
    (value,) = evaluate_in_balls([formula], point)
    side = balls.sign(value)
    if side != Fault.UNSURE:
        return side
    if isinstance(value, Fault):
        return Fault.POLE if ties and not formula.has(*STEPS) else side
    if ties:
        return 0
    side = balls.sign(evaluate_in_balls([_without_cancellation(formula)], point)[0])
    if isinstance(side, Fault):
        return 0 if _is_exactly_zero(formula, point) else Fault.UNSURE
    return side


@functools.lru_cache(maxsize=64)
def _system(unknowns: tuple[sp.Symbol, ...], equations: tuple[sp.Expr, ...]) -> Table | None:
    """As many equations as unknowns, with their Jacobian. None if there are too few."""
    own = [x for x in equations if x.has(*unknowns)][: len(unknowns)]
    return Table(own, jacobian(own, unknowns)) if len(own) == len(unknowns) else None


def with_unknowns(
    statement: Exists, columns: Mapping[str, Array], count: int, space: Space
) -> tuple[dict[str, Array], Array]:
    """A row for each solution that a search finds, and the row of `columns` that it belongs to."""
    names = [x.name for x in statement.unknowns]
    if not names:
        return dict(columns), np.arange(count)
    roots = np.zeros((0, len(names)))
    rows = np.zeros(0, int)
    table = _system(statement.unknowns, statement.equations) if count else None
    if table:

        def equations(unknowns: Array, rows: Array) -> tuple[Array, Array]:
            named = {name: x[rows] for name, x in columns.items()}
            residuals, slopes = table(named | dict(zip(names, unknowns.T, strict=True)), len(rows))
            return residuals, slopes

        facts = conjuncts(statement.body)
        signed = np.array([sign_is(x, 1) not in facts for x in statement.unknowns])
        guesses = np.tile([space.example.get(name, 1.0) for name in names], (count, 1))
        roots, rows = Search(equations, guesses, signed).at(np.arange(count))
    named = {name: x[rows] for name, x in columns.items()}
    return named | dict(zip(names, roots.T, strict=True)), rows


@dataclass
class Test:
    """At `point`, which may hold unknowns as a first try. `solution` gets those that were found.

    With `ties` the point is taken to lie on a boundary, so what cannot be told from zero is zero.
    `doubtful` says that a search found no solution, but that this could not be proved.
    """

    point: Point
    space: Space
    ties: bool = False
    solution: Point = field(default_factory=dict)
    doubtful: bool = False

    def holds(self, statement: Statement) -> bool | None:
        """None if it cannot be told."""
        if isinstance(statement, Sign):
            outcome = outcome_at(statement.formula, self.point, self.ties)
            return None if outcome == Fault.UNSURE else outcome in statement.allowed
        if isinstance(statement, Exists):
            found = self._exists(statement)
            return None if found is None else found != statement.denied
        # One false part decides a conjunction, and one true part a disjunction.
        decisive = not isinstance(statement, All)
        unsure = False
        for part in sorted(statement.parts, key=lambda part: isinstance(part, Exists)):
            result = self.holds(part)
            if result is decisive:
                return decisive
            unsure |= result is None
        return None if unsure else not decisive

    def _refined(self, table: Table, names: list[str], start: Array) -> Point | None:
        """A root in doubles, refined by Newton's method in many digits."""
        with in_mpmath(balls.BITS):
            known = {name: as_precise(x) for name, x in self.point.items()}

            def linearised(x: Array) -> tuple[Array, Array]:
                residuals, slopes = table.precisely(known | dict(zip(names, x, strict=True)))
                return residuals, slopes

            root = polished(linearised, start, np.full(len(names), _NEAR_ZERO))
            if root is None:
                return None
            radius = _RADIUS_ON_BOUNDARY if self.ties else _RADIUS
            return {name: ball_around(x, radius) for name, x in zip(names, root, strict=True)}

    def _solutions(self, statement: Exists) -> Iterator[Point]:
        """Candidates for the unknowns: those in the point, and then those that a search finds."""
        names = [x.name for x in statement.unknowns]
        if all(name in self.point for name in names):
            yield {name: self.point[name] for name in names}
        table = _system(statement.unknowns, statement.equations) if names else None
        if not table:
            return
        columns = {name: np.array([as_float(x)]) for name, x in self.point.items()}
        found, _ = with_unknowns(statement, columns, 1, self.space)
        for start in np.array([found[name] for name in names]).T:
            if solution := self._refined(table, names, start):
                yield solution

    def _exists(self, statement: Exists) -> bool | None:
        """Whether there is a solution. To confirm a denial, a search that finds none is not enough."""
        unsure = False
        for solution in self._solutions(statement):
            inner = Test(self.point | solution, self.space, self.ties)
            if all(outcome_at(x, inner.point, ties=True) == 0 for x in statement.equations):
                result = inner.holds(statement.body)
                if result:
                    self.solution |= solution
                    return True
                unsure |= result is None
        if not statement.unknowns or not statement.denied or self.ties:
            return None if unsure else False
        found = self._exists_exactly(statement)
        if found is None and not unsure:
            self.doubtful = True
        return found

    def _exists_exactly(self, statement: Exists) -> bool | None:
        values = {
            sp.Symbol(name): sp.Rational(int(x.p), int(x.q))
            for name, x in self.point.items()
            if isinstance(x, flint.fmpq) and sp.Symbol(name) not in statement.unknowns
        }
        inner = all_of(*(sign_is(x, 0) for x in statement.equations), statement.body)
        try:
            here = with_signs(inner, lambda x: sign_is(substitute(x.formula, values), *x.allowed))
        except PopnoiseError:
            return None
        for case in cases(here):
            answer = solve(case)
            if not answer.empty and not excluded(case, self.space.bounds):
                return True if answer.exact else None
        return False
