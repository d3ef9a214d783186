"""Whether a formula vanishes only on a thin set, which holds no ball.

An analytic formula that is not zero throughout does. One with kinks, such as max(0, a - b), may
vanish over a whole range.
"""

import functools
import random
from collections.abc import Callable, Iterator
from contextlib import suppress

import flint
import sympy as sp

from ...errors import BudgetError, PopnoiseError
from ...model.formulas import balls
from ...model.formulas import functions as real
from ...model.formulas.arithmetic import substitute
from ...model.formulas.evaluate import evaluate_in_balls
from .atoms import Algebra

KINKS = (real.Abs, real.Min, real.Max, real.Where, *real.STEPS)
_MOST_KINKS = 6  # each doubles the pieces
_SAMPLED_SIZES = (10, 10, 1, 30, 30, 100, 100, -10)  # in tenths: the far end of each sample's range
_SAMPLE_GRID = 10**6  # values within that range


def guard_of(kink: sp.Expr) -> sp.Expr:
    """The formula that is zero on a kink, or that is whole on the jumps of a staircase."""
    if isinstance(kink, real.Mod):
        return kink.args[0] / kink.args[1]
    if isinstance(kink, (real.Abs, real.Where, *real.STAIRS)):
        return kink.args[0]
    return kink.args[0] - kink.args[1]


def sides_of(kink: sp.Expr) -> tuple[sp.Expr, ...]:
    """The smooth formulas that a kink chooses between; none for a staircase."""
    if isinstance(kink, real.Abs):
        return kink.args[0], -kink.args[0]
    if isinstance(kink, real.COMPARISONS):
        return sp.S.One, sp.S.Zero
    if isinstance(kink, real.Where):
        return tuple(kink.args[1:])
    return tuple(kink.args) if isinstance(kink, real.Min | real.Max) else ()


def _pieces(formula: sp.Expr, depth: int) -> Iterator[sp.Expr]:
    """The smooth formulas that it equals between its kinks.

    A zero stands for a piece that could not be written out.
    """
    try:
        formula = Algebra([formula]).simplify(formula)
    except ZeroDivisionError:  # no value there, and so no zero
        return
    kink = next(iter(sp.ordered(formula.atoms(*KINKS))), None)
    if kink is None:
        yield formula
    elif depth == _MOST_KINKS or not sides_of(kink):
        yield sp.S.Zero
    else:
        for side in sides_of(kink):
            yield from _pieces(substitute(formula, {kink: side}), depth + 1)


def _is_seen_not_to_vanish(formula: sp.Expr) -> bool:
    """A normal form may miss an identity, so a formula must be nonzero at each sample with a value."""
    if formula.is_rational_function():
        return bool(formula != 0)
    source = random.Random(0)
    names = sorted(x.name for x in formula.free_symbols)
    signs = set()
    for size in _SAMPLED_SIZES:
        point = {
            name: flint.fmpq(source.randint(1, _SAMPLE_GRID) * size, 10 * _SAMPLE_GRID)
            for name in names
        }
        with suppress(KeyError):  # an unspecified function
            signs.add(balls.sign(evaluate_in_balls([formula], point)[0]))
    return bool(signs & {1, -1}) and not signs & {0, balls.Fault.UNSURE}


@functools.lru_cache(maxsize=4096)
def may_vanish_widely(formula: sp.Expr) -> bool:
    """False if the formula is seen to vanish only on a thin set."""
    if formula.is_rational_function():
        return bool(formula == 0)
    try:
        return not all(map(_is_seen_not_to_vanish, _pieces(formula, 0)))
    except (BudgetError, PopnoiseError):
        return formula.has(*KINKS) or not _is_seen_not_to_vanish(formula)


def wide_edges(kink: sp.Expr, value_of: Callable[[sp.Expr], sp.Expr]) -> list[sp.Expr]:
    """Where a kink or a jump may be met over a whole range, one of these formulas is zero.

    Its arguments are taken at `value_of`. The formula 0 stands for "anywhere, for all that is known".
    """
    if isinstance(kink, real.Where) and kink.args[0].has(*real.COMPARISONS):
        return []  # its comparisons are kinks of their own
    guard = value_of(guard_of(kink))
    if not isinstance(kink, real.STAIRS):
        return [guard] if may_vanish_widely(guard) else []
    if guard.has(*real.STAIRS) or len(guard.atoms(*KINKS)) > _MOST_KINKS:
        return [sp.S.Zero]
    levels = dict.fromkeys(piece for piece in _pieces(guard, 0) if piece.is_Integer)
    return [guard - level for level in levels]


def wide_poles(formula: sp.Expr) -> list[sp.Expr]:
    """The denominators, and arguments of logarithms, that may vanish over a whole range."""
    parts = sp.ordered(formula.atoms(sp.Pow, sp.log))
    bases = (part.args[0] for part in parts if not (part.is_Pow and part.exp.is_positive))
    return [base for base in dict.fromkeys(bases) if may_vanish_widely(base)]
