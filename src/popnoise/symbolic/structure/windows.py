"""The parts of a model's formulas that a long step could pass over unseen."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import sympy as sp

from ...model.formulas import functions as real
from ...model.formulas.functions import TIME


@dataclass(frozen=True)
class Windows:
    """A condition or a kink lies at each zero of one of `guards`. `pulses` are smooth, but may be narrow."""

    guards: list[sp.Expr]
    pulses: list[sp.Expr]

    @property
    def hidden_jumps(self) -> list[sp.Expr]:
        """The guards at which another guard jumps, as mod(x, 1) - 0.1 does, and may jump back."""
        stairs = sp.Tuple(*self.guards).atoms(real.floor, real.ceiling, real.Mod)
        return [guard for guard in self.guards if guard in map(_guard, stairs)]


def _guard(node: sp.Expr) -> sp.Expr | None:
    if isinstance(node, real.Less | real.LessEqual | real.Min | real.Max):
        gap = node.args[0] - node.args[1]
        return -gap if gap.could_extract_minus_sign() else gap
    if isinstance(node, real.floor | real.ceiling | real.factorial | real.Mod):
        return sp.sin(sp.pi * node.args[0] / (node.args[1] if node.args[1:] else 1))
    return node.args[0] if isinstance(node, real.Abs) else None


def windows_in(formulas: Iterable[sp.Expr], moving: Collection[sp.Symbol]) -> Windows:
    """`moving` are the states that change between the solver's stops, as the time does."""
    guards, pulses, changing = dict[sp.Expr, None](), dict[sp.Expr, None](), {TIME, *moving}

    def in_time(x: sp.Expr) -> bool:
        return bool(x.free_symbols & changing == {TIME})

    for node in dict.fromkeys(x for formula in formulas for x in sp.preorder_traversal(formula)):
        if not (node.args and node.free_symbols & changing):
            continue
        if (guard := _guard(node)) is not None:
            guards[guard] = None
        elif node.is_Add or node.is_Mul:
            parts = [x for x in node.args if in_time(x) and not x.has(*real.STEPS)]
            pulses[node.func(*parts).as_coeff_Mul()[1]] = None
        elif in_time(node):
            pulses[node] = None
        elif isinstance(node, sp.exp) and any(
            x.exp == 2 and x.base.is_Add and x.base.has(*changing)
            for x in node.args[0].atoms(sp.Pow)
        ):
            pulses[node] = None  # a bell curve in a state
    return Windows(
        [x for x in guards if x.free_symbols & changing],
        [
            x
            for x in pulses
            if not (x.is_polynomial(*changing) or x.has(*real.STEPS) or isinstance(x, sp.log))
        ],
    )


def magnitude(x: sp.Expr) -> sp.Expr:
    """Its size if no term cancelled another, and each wave were at its crest."""
    if x.is_Add or x.is_Mul:
        return x.func(*map(magnitude, x.args))
    if x.is_Pow and x.exp.is_Integer and x.exp > 0:
        return magnitude(x.base) ** x.exp
    return sp.S.One if isinstance(x, sp.sin | sp.cos) else real.Abs(x)
