"""What is known about the parts of a formula that are not rational, as facts about polynomials.

Roots, absolute values, minima and conditions are described exactly. The others are only bounded,
which is enough for a proof, though not for a counterexample.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import flint
import sympy as sp

from ...model.formulas import functions as real
from ...model.formulas.evaluate import evaluate_in_balls
from ..algebra.rational import Ratio

Condition = tuple[Ratio, frozenset[int]]
Rule = tuple[Sequence[Condition], Condition]  # where the first all hold, so does the second
ABOVE = frozenset({1})
ZERO = frozenset({0})
BELOW = frozenset({-1})
_HIGHEST_ROOT = 12  # an exponent p/q with more in p or q counts as a general power
_DIGITS = 24  # to which a constant such as pi is enclosed
_SPARE_DIGITS = 4  # of the middle of that enclosure
_SMALLEST = 1e-100  # a constant is enclosed only if its size lies between these two
_LARGEST = 1e100
_COMPARED_POWERS = (-2, -1, 1, 2, 3, 4)  # of an exponential, against the argument of a logarithm
_COMPARED = {real.Less: BELOW, real.LessEqual: BELOW | ZERO, real.Equal: ZERO}


@dataclass(frozen=True)
class Atom:
    """A part that is not rational: its formula, the variable for it, and its arguments."""

    meaning: sp.Expr
    value: Ratio
    arguments: list[Ratio]

    @property
    def kind(self) -> str:
        if self.meaning.is_Pow or isinstance(self.meaning, real.Power):
            exponent = self.meaning.args[1]
            small = exponent.is_Rational and max(abs(exponent.p), exponent.q) <= _HIGHEST_ROOT
            return "root" if small else "power"
        return "exp" if self.meaning == sp.E else type(self.meaning).__name__

    @property
    def is_algebraic(self) -> bool:
        return (
            self.kind in ("root", "cbrt", "Abs", "Min", "Max", "Where")
            or self.meaning.func in _COMPARED
        )


def _same_sign(a: Ratio, b: Ratio, *given: Condition) -> Iterator[Rule]:
    """Rules that say that b has the sign of a, where the `given` conditions hold."""
    for side in ABOVE, ZERO, BELOW:
        yield [*given, (a, side)], (b, side)


def _enclosure(atom: Atom) -> Iterator[Rule]:
    (ball,) = evaluate_in_balls([atom.meaning], {})
    if isinstance(ball, flint.arb) and _SMALLEST < abs(ball) < _LARGEST:
        middle = sp.Rational(ball.mid().str(_DIGITS + _SPARE_DIGITS, radius=False))
        middle = flint.fmpq(middle.p, middle.q)
        for side in 1, -1:
            yield [], ((atom.value - middle) * side + abs(middle) / 10**_DIGITS, ABOVE)


def basic_rules(atom: Atom) -> Iterator[Rule]:
    """What defines the atom y = f(x, ...), or else gives its sign and its range."""
    y = atom.value
    kind = atom.kind
    x, *others = atom.arguments or [y]
    if atom.meaning.is_number and not atom.is_algebraic:
        yield from _enclosure(atom)
    if kind == "root":
        exponent = atom.meaning.args[1]
        yield [], (y, ABOVE | ZERO)
        yield [(x, ABOVE | ZERO)], (y**exponent.q - x**exponent.p, ZERO)
    elif kind == "cbrt":
        yield [], (y**3 - x, ZERO)
    elif kind == "Abs":
        yield [(x, ABOVE)], (y - x, ZERO)
        yield [(x, BELOW | ZERO)], (y + x, ZERO)
    elif kind in ("Min", "Max"):
        gap = (x - others[0]) * (1 if kind == "Max" else -1)
        yield [(gap, ABOVE)], (y - x, ZERO)
        yield [(gap, BELOW | ZERO)], (y - others[0], ZERO)
    elif kind == "Where":
        yield [(x, ABOVE | BELOW)], (y - others[0], ZERO)
        yield [(x, ZERO)], (y - others[1], ZERO)
    elif holding := _COMPARED.get(atom.meaning.func):
        yield [(x - others[0], holding)], (y - 1, ZERO)
        yield [(x - others[0], (ABOVE | ZERO | BELOW) - holding)], (y, ZERO)
    elif kind == "exp":
        yield [], (y, ABOVE)
        yield from _same_sign(x, y - 1)
    elif kind == "log":
        yield from _same_sign(x - 1, y, (x, ABOVE))
    elif kind == "power":
        yield [(x, ABOVE)], (y, ABOVE)
        yield [(x, ZERO), (others[0], ABOVE)], (y, ZERO)
        yield from _same_sign((x - 1) * others[0], y - 1, (x, ABOVE))
    elif kind in ("sin", "cos"):
        yield [], (1 - y * y, ABOVE | ZERO)
    elif kind in ("tanh", "erf"):
        yield [], (1 - y * y, ABOVE)
        yield from _same_sign(x, y)
    elif kind in ("floor", "ceiling"):
        gap = (x - y) * (1 if kind == "floor" else -1)
        yield [], (gap, ABOVE | ZERO)
        yield [], (1 - gap, ABOVE)


def _tangent_bounds(atom: Atom) -> Iterator[Rule]:
    """Tangents, Padé bounds and Bernoulli's inequality, for the atom y = f(x, ...)."""
    y = atom.value
    x, *others = atom.arguments or [y]
    if atom.kind == "exp":
        yield [(x, ABOVE | BELOW)], (y - 1 - x, ABOVE)
        yield from _same_sign(x, y - 1 - x - x * x / 2)
        yield from _same_sign(x, x + 2 - y * (2 - x))
    elif atom.kind == "log":
        yield from _same_sign(x - 1, y * (x + 1) - x * 2 + 2, (x, ABOVE))
        yield from _same_sign((x - 1) ** 2, x - 1 - y * y * x / (x - 1), (x - 1, ABOVE))
        yield from _same_sign((x - 1) ** 2, x - 1 - y, (x, ABOVE))
        yield from _same_sign((x - 1) ** 2, x * y - x + 1, (x, ABOVE))
    elif atom.kind == "power":
        (exponent,) = others
        curvature = exponent * (exponent - 1) * (x - 1) ** 2
        yield from _same_sign((x - 1) * (exponent - 1), y - x, (x, ABOVE))
        yield from _same_sign(curvature, y - 1 - exponent * (x - 1), (x, ABOVE))
        yield from _same_sign(curvature, x - y * (x + exponent * (1 - x)), (x, ABOVE))
    elif atom.kind == "tanh":
        yield from _same_sign(x, x - y)


def _relations(a: Atom, b: Atom) -> Iterator[Rule]:
    """What holds between two atoms of one argument each, whose kinds are in alphabetical order."""
    (u,) = a.arguments
    (v,) = b.arguments
    if a.kind == b.kind == "exp":
        yield from _same_sign(u - v, a.value - b.value)
        yield from _same_sign(u + v, a.value * b.value - 1)
    elif a.kind == b.kind == "log":
        yield from _same_sign(u - v, a.value - b.value, (u, ABOVE), (v, ABOVE))
        yield from _same_sign(u * v - 1, a.value + b.value, (u, ABOVE), (v, ABOVE))
    elif (a.kind, b.kind) == ("exp", "log"):
        for k in _COMPARED_POWERS:
            yield from _same_sign(v - a.value**k, b.value - u * k, (v, ABOVE))
    elif (a.kind, b.kind) == ("cos", "sin") and u == v:
        yield [], (a.value**2 + b.value**2 - 1, ZERO)


def finer_rules(atoms: Sequence[Atom]) -> Iterator[Rule]:
    """Closer bounds on each atom, and relations between pairs of them."""
    for atom in atoms:
        yield from _tangent_bounds(atom)
    smooth = [atom for atom in atoms if atom.kind in ("exp", "log", "sin", "cos")]
    for a, b in itertools.combinations(sorted(smooth, key=lambda atom: atom.kind), 2):
        yield from _relations(a, b)
