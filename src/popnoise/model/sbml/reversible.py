"""Splitting the net rate of a reversible reaction into its two directions."""

import itertools
import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import sympy as sp

from ...errors import PopnoiseError
from ...numeric.intervals import Interval
from ..formulas.arithmetic import substitute
from ..formulas.evaluate import enclose
from ..formulas.printing import as_text
from ..kinds.base import Reaction
from ..model import Model

_POSITIVE, _ANY = Interval(0.0, math.inf), Interval(-math.inf, math.inf)
_MOST_TERMS, _MOST_REACTANTS = 200, 10
Parts = tuple[list[sp.Expr], list[sp.Expr]]


def _falling_factors(formula: sp.Expr, amounts: Collection[str]) -> sp.Expr:
    """Such as A*(A - 1)*(A - 2), which counts the ways to pick reactants, and is never negative."""
    factors, product = sp.Mul.make_args(formula), sp.S.One
    for x in (x for x in factors if x.is_Symbol and x.name in amounts):
        count = next(k for k in itertools.count(1) if x - k not in factors)
        if count > 1:
            product *= sp.Mul(*(x - k for k in range(count)))
    return product


def _parts(formula: sp.Expr, ranges: dict[str, Interval]) -> Parts | None:
    """Terms that cannot be negative, those that the formula adds and those that it subtracts."""
    ((low, high),) = enclose([formula], ranges)
    if low >= 0 or high <= 0:
        return ([formula], []) if low >= 0 else ([], [-formula])
    inner = (
        [_parts(x, ranges) for x in formula.args] if formula.is_Add or formula.is_Mul else [None]
    )
    known = [part for part in inner if part]
    if len(known) < len(inner):
        return None
    if formula.is_Add:
        return [x for part in known for x in part[0]], [x for part in known for x in part[1]]
    plus, minus = [sp.S.One], list[sp.Expr]()
    for up, down in ((sp.Add(*up), sp.Add(*down)) for up, down in known):
        plus, minus = (
            [y for y in (*(x * up for x in plus), *(x * down for x in minus)) if y != 0],
            [y for y in (*(x * down for x in plus), *(x * up for x in minus)) if y != 0],
        )
    return (plus, minus) if len(plus) + len(minus) <= _MOST_TERMS else None


def _parts_of_law(
    law: sp.Expr, ranges: dict[str, Interval], amounts: Collection[str]
) -> Parts | None:
    """Falling factorials are kept whole."""
    names: dict[sp.Expr, sp.Symbol] = {}

    def masked(product: sp.Expr) -> sp.Expr:
        if (whole := _falling_factors(product, amounts)) == 1:
            return product
        return product / whole * names.setdefault(whole, sp.Symbol(f"#{len(names)}"))

    law = law.replace(lambda x: x.is_Mul, masked)
    parts = _parts(law, ranges | {x.name: _POSITIVE for x in names.values()})
    if parts is None:
        return None
    plus, minus = ([x.xreplace({y: z for z, y in names.items()}) for x in side] for side in parts)
    return plus, minus


def _is_one_way(reaction: Reaction, states: list[sp.Symbol], ranges: dict[str, Interval]) -> bool:
    """Whether a law such as A*(A - 1) is zero without enough reactants, and else not negative."""
    shifted = reaction.propensity
    for k, count in reaction.reactants:
        if not count.is_Integer or count > _MOST_REACTANTS:
            return False
        if not all(_vanishes(reaction.propensity, {states[k]: sp.S(n)}) for n in range(count)):
            return False
        shifted = shifted.xreplace({states[k]: states[k] + count})
    parts = _parts(shifted, ranges)
    return parts is not None and not parts[1]


def _vanishes(formula: sp.Expr, counts: dict[sp.Symbol, sp.Expr]) -> bool:
    with suppress(PopnoiseError):
        return bool(substitute(formula, counts) == 0)
    return False


def _is_two_way(reaction: Reaction, parts: Parts, states: list[sp.Symbol]) -> bool:
    """Whether what the law subtracts plainly runs backwards: it stops without the products, and does
    not need the reactants. Otherwise it may as well slow the one direction, as crowding does.
    """
    backward = sp.Add(*parts[1])
    used = [states[k] for k, change in reaction.changes if change < 0]
    made = [states[k] for k, change in reaction.changes if change > 0]
    kept = {states[k] for k, _ in reaction.reactants}
    needs_reactants = any(_vanishes(backward, {x: sp.S.Zero}) for x in used)
    needs_products = not made or _vanishes(backward, dict.fromkeys(made, sp.S.Zero))
    makes_itself = bool(made) and set(made) <= kept and not used
    return needs_products and not needs_reactants and not makes_itself


def split_reversible(
    sections: dict[str, Any], reversible: Collection[str], amounts: Collection[str]
) -> dict[str, Any]:
    """The sections with two reactions for each reversible one, or else with it in `net_rates`.

    `amounts` are the states that cannot be negative. A parameter keeps the sign of its value.
    """
    model, reactions, net = Model(**sections), {}, list(sections.get("net_rates") or ())
    ranges = {name: _POSITIVE if name in amounts else _ANY for name in model.states}
    ranges |= {x: _POSITIVE if value >= 0 else -_POSITIVE for x, value in model.parameters.items()}
    ranges["t"] = _POSITIVE
    states = list(map(sp.Symbol, model.states))
    for reaction in model.dynamics.reactions:
        name = reaction.name
        reactions[name] = text = sections["reactions"][name]
        if name not in reversible or not reaction.changes:
            continue
        if _is_one_way(reaction, states, ranges):
            continue
        parts = _parts_of_law(reaction.propensity, ranges, amounts)
        if parts is None or (parts[1] and not _is_two_way(reaction, parts, states)):
            net.append(name)
        elif parts[1]:
            left, right = text.partition("@")[0].split("->")
            backward = f"{name}_reverse"
            while backward in sections["reactions"]:
                backward += "_"
            reactions[name] = f"{left}->{right}@ {as_text(sp.Add(*parts[0]))}"
            reactions[backward] = f"{right}-> {left}@ {as_text(sp.Add(*parts[1]))}"
    return {**sections, "reactions": reactions, **({"net_rates": net} if net else {})}
