"""Splitting the net rate of a reversible reaction into its two directions."""

import itertools
import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import sympy as sp

from ...errors import PopnoiseError
from ...numeric.intervals import Interval
from ..formulas.arithmetic import substitute
from ..formulas.evaluate import enclose
from ..formulas.printing import as_text
from ..kinds.base import Reaction
from ..model import Model

_POSITIVE = Interval(0.0, math.inf)
_ANY = Interval(-math.inf, math.inf)
_MOST_TERMS = 200  # of a product that is multiplied out
_MOST_REACTANTS = 10  # of one species; the law is tried at each count below theirs


class Parts(NamedTuple):
    """A formula as the sum of `added` less the sum of `subtracted`. No term can be negative."""

    added: list[sp.Expr]
    subtracted: list[sp.Expr]


def _falling_factorials(formula: sp.Expr, amounts: Collection[str]) -> sp.Expr:
    """Such as A*(A - 1)*(A - 2), which counts the ways to pick reactants, and is never negative."""
    factors = sp.Mul.make_args(formula)
    product = sp.S.One
    for x in factors:
        if x.is_Symbol and x.name in amounts:
            count = next(k for k in itertools.count(1) if x - k not in factors)
            if count > 1:
                product *= sp.Mul(*(x - k for k in range(count)))
    return product


def _parts_of_product(factors: list[Parts]) -> Parts | None:
    product = Parts([sp.S.One], [])
    for factor in factors:
        plus = sp.Add(*factor.added)
        minus = sp.Add(*factor.subtracted)
        added = [x * plus for x in product.added] + [x * minus for x in product.subtracted]
        subtracted = [x * minus for x in product.added] + [x * plus for x in product.subtracted]
        product = Parts([x for x in added if x != 0], [x for x in subtracted if x != 0])
    return product if len(product.added) + len(product.subtracted) <= _MOST_TERMS else None


def _parts(formula: sp.Expr, ranges: dict[str, Interval]) -> Parts | None:
    """None if interval arithmetic over the `ranges` cannot tell the sign of some term."""
    (bounds,) = enclose([formula], ranges)
    if bounds.low >= 0:
        return Parts([formula], [])
    if bounds.high <= 0:
        return Parts([], [-formula])
    if not (formula.is_Add or formula.is_Mul):
        return None
    operands = []
    for argument in formula.args:
        parts = _parts(argument, ranges)
        if parts is None:
            return None
        operands.append(parts)
    if formula.is_Mul:
        return _parts_of_product(operands)
    return Parts(
        added=[x for term in operands for x in term.added],
        subtracted=[x for term in operands for x in term.subtracted],
    )


def _parts_of_law(
    law: sp.Expr, ranges: dict[str, Interval], amounts: Collection[str]
) -> Parts | None:
    """Falling factorials are kept whole, each behind a positive placeholder."""
    placeholders: dict[sp.Expr, sp.Symbol] = {}

    def masked(product: sp.Expr) -> sp.Expr:
        falling = _falling_factorials(product, amounts)
        if falling == 1:
            return product
        placeholder = placeholders.setdefault(falling, sp.Symbol(f"#{len(placeholders)}"))
        return product / falling * placeholder

    law = law.replace(lambda x: x.is_Mul, masked)
    parts = _parts(law, ranges | {x.name: _POSITIVE for x in placeholders.values()})
    if parts is None:
        return None
    originals = {placeholder: falling for falling, placeholder in placeholders.items()}
    return Parts(
        added=[x.xreplace(originals) for x in parts.added],
        subtracted=[x.xreplace(originals) for x in parts.subtracted],
    )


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
    return parts is not None and not parts.subtracted


def _vanishes(formula: sp.Expr, counts: dict[sp.Symbol, sp.Expr]) -> bool:
    with suppress(PopnoiseError):
        return bool(substitute(formula, counts) == 0)
    return False


def _is_two_way(reaction: Reaction, parts: Parts, states: list[sp.Symbol]) -> bool:
    """Whether what the law subtracts plainly runs backwards: it stops without the products, and does
    not need the reactants. Otherwise it may as well slow the one direction, as crowding does.
    """
    backward = sp.Add(*parts.subtracted)
    used = [states[k] for k, change in reaction.changes if change < 0]
    made = [states[k] for k, change in reaction.changes if change > 0]
    reactants = {states[k] for k, _ in reaction.reactants}
    needs_reactants = any(_vanishes(backward, {x: sp.S.Zero}) for x in used)
    needs_products = not made or _vanishes(backward, dict.fromkeys(made, sp.S.Zero))
    makes_itself = bool(made) and set(made) <= reactants and not used
    return needs_products and not needs_reactants and not makes_itself


def _ranges(model: Model, amounts: Collection[str]) -> dict[str, Interval]:
    """A parameter keeps the sign of its value."""
    ranges = {name: _POSITIVE if name in amounts else _ANY for name in model.states}
    for name, value in model.parameters.items():
        ranges[name] = _POSITIVE if value >= 0 else -_POSITIVE
    ranges["t"] = _POSITIVE
    return ranges


def _both_directions(name: str, parts: Parts, schemes: dict[str, str]) -> dict[str, str]:
    sides, _, _ = schemes[name].partition("@")
    left, right = sides.split("->")
    reverse_name = f"{name}_reverse"
    while reverse_name in schemes:
        reverse_name += "_"
    return {
        name: f"{left}->{right}@ {as_text(sp.Add(*parts.added))}",
        reverse_name: f"{right}-> {left}@ {as_text(sp.Add(*parts.subtracted))}",
    }


def split_reversible(
    sections: dict[str, Any], reversible: Collection[str], amounts: Collection[str]
) -> dict[str, Any]:
    """The sections with two reactions for each reversible one, or else with it in `net_rates`.

    `amounts` are the states that cannot be negative.
    """
    model = Model(**sections)
    ranges = _ranges(model, amounts)
    states = list(map(sp.Symbol, model.states))
    schemes = {}
    net_rates = list(sections.get("net_rates") or ())
    for reaction in model.dynamics.reactions:
        name = reaction.name
        schemes[name] = sections["reactions"][name]
        if name not in reversible or not reaction.changes or _is_one_way(reaction, states, ranges):
            continue
        parts = _parts_of_law(reaction.propensity, ranges, amounts)
        if parts is None or (parts.subtracted and not _is_two_way(reaction, parts, states)):
            net_rates.append(name)
        elif parts.subtracted:
            schemes |= _both_directions(name, parts, sections["reactions"])
    split = {**sections, "reactions": schemes}
    if net_rates:
        split["net_rates"] = net_rates
    return split
