"""The parts of a model's formulas that a long step could pass over unseen."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import sympy as sp

from ...model.formulas import functions as real
from ...model.formulas.functions import TIME
from .conditions import gap_of


@dataclass(frozen=True)
class Windows:
    """A condition or a kink lies at each zero of one of `guards`. `pulses` are smooth, but may be narrow."""

    guards: list[sp.Expr]
    pulses: list[sp.Expr]

    @property
    def hidden_jumps(self) -> list[sp.Expr]:
        """The guards at which another guard jumps, as mod(x, 1) - 0.1 does, and may jump back."""
        stairs = sp.Tuple(*self.guards).atoms(real.floor, real.ceiling, real.Mod)
        guards_of_stairs = [_signed_guard(x) for x in stairs]
        return [guard for guard in self.guards if guard in guards_of_stairs]


def _signed_guard(node: sp.Expr) -> sp.Expr | None:
    """A formula that changes sign at each kink or jump of the node; None if it has none.

    `thin_sets.guard_of` gives a staircase's argument instead, which a root finder cannot watch.
    """
    if isinstance(node, real.Less | real.LessEqual | real.Min | real.Max):
        return gap_of(node)
    if isinstance(node, real.Mod):
        dividend, divisor = node.args
        return sp.sin(sp.pi * dividend / divisor)
    if isinstance(node, real.STAIRS):
        return sp.sin(sp.pi * node.args[0])  # zero wherever the argument is whole
    return node.args[0] if isinstance(node, real.Abs) else None


def _is_bell_curve(node: sp.Expr, changing: Collection[sp.Symbol]) -> bool:
    """Whether it is an exponential with a square such as (x - a)^2 in its argument."""
    return isinstance(node, sp.exp) and any(
        x.exp == 2 and x.base.is_Add and x.base.has(*changing) for x in node.args[0].atoms(sp.Pow)
    )


def windows_in(formulas: Iterable[sp.Expr], moving: Collection[sp.Symbol]) -> Windows:
    """`moving` are the states that change between the solver's stops, as the time does."""
    changing = {TIME, *moving}

    def in_time_alone(x: sp.Expr) -> bool:
        return bool(x.free_symbols & changing == {TIME})

    def may_be_narrow(x: sp.Expr) -> bool:
        return not (x.is_polynomial(*changing) or x.has(*real.STEPS) or isinstance(x, sp.log))

    guards = []
    pulses = []
    for node in dict.fromkeys(x for formula in formulas for x in sp.preorder_traversal(formula)):
        if not (node.args and node.free_symbols & changing):
            continue
        guard = _signed_guard(node)
        if guard is not None:
            guards.append(guard)
        elif node.is_Add or node.is_Mul:
            parts = [x for x in node.args if in_time_alone(x) and not x.has(*real.STEPS)]
            _, shape = node.func(*parts).as_coeff_Mul()
            pulses.append(shape)
        elif in_time_alone(node) or _is_bell_curve(node, changing):
            pulses.append(node)
    return Windows(
        [x for x in dict.fromkeys(guards) if x.free_symbols & changing],
        [x for x in dict.fromkeys(pulses) if may_be_narrow(x)],
    )


def magnitude(x: sp.Expr) -> sp.Expr:
    """Its size if no term cancelled another, and each wave were at its crest."""
    if x.is_Add or x.is_Mul:
        return x.func(*map(magnitude, x.args))
    if x.is_Pow and x.exp.is_Integer and x.exp > 0:
        return magnitude(x.base) ** x.exp
    return sp.S.One if isinstance(x, sp.sin | sp.cos) else real.Abs(x)
