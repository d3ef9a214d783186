"""Bounds, switches and kinks: where a model's smooth equations stop telling what it does."""

import functools
import math
from contextlib import suppress
from typing import Literal, NamedTuple

import sympy as sp

from ...errors import PopnoiseError, quoted
from ...model.formulas import functions as real
from ...model.formulas.arithmetic import exact, substitute
from ...model.formulas.calculus import differentiate
from ...model.formulas.printing import as_text
from ...model.kinds.base import Reaction
from ...model.model import Model
from ..algebra.thin_sets import guard_of
from .conditions import gap_of, gaps_in, on_side
from .networks import unmet_needs
from .process import process_of


class Bound(NamedTuple):
    """`side` is 1 for a least value and -1 for a greatest. `needed_by` are the reactions that stop
    there for want of the state, if that is why it is a bound.
    """

    name: str
    state: int
    value: float
    side: int
    needed_by: tuple[Reaction, ...] = ()


class Edge(NamedTuple):
    """It lies where `gap` is zero, or for a staircase, where that is whole."""

    name: str
    gap: sp.Expr
    kind: Literal["switch", "staircase", "kink"]


@functools.lru_cache(maxsize=64)
def bounds_of(model: Model) -> list[Bound]:
    """The declared bounds, and the zeros of counts that reactions would go on using."""
    return [*_declared_bounds(model), *_bounds_of_reactants(model)]


def _declared_bounds(model: Model) -> list[Bound]:
    bounds = []
    for name, (low, high) in model.domains.items():
        k = model.states.index(name)
        for key, value, side in ("min", low, 1), ("max", high, -1):
            if value is None or not math.isfinite(value):
                continue
            is_implied = key == "min" and k in model.dynamics.counted and value <= 0
            if not is_implied:
                bounds.append(Bound(f"the bound {key} = {value:g} of {name}", k, value, side))
    return bounds


def _bounds_of_reactants(model: Model) -> list[Bound]:
    states = process_of(model).states
    needs: dict[int, list[Reaction]] = {}
    for reaction in model.dynamics.reactions:
        for k, _ in unmet_needs(reaction, states):
            if _on_level(reaction.propensity, states[k], sp.S.Zero) not in (0, None):
                needs.setdefault(k, []).append(reaction)
    bounds = []
    for k, reactions in needs.items():
        stopped = quoted(reactions[0].name)
        name = f"the bound of 0 at which {model.states[k]} stops the reaction {stopped}"
        bounds.append(Bound(name, k, 0.0, 1, tuple(reactions)))
    return bounds


def _on_level(formula: sp.Expr, x: sp.Symbol, level: sp.Expr) -> sp.Expr | None:
    """The formula at x = level, with any power of zero as zero. None if it has no value there."""
    with suppress(PopnoiseError):
        value = substitute(formula, {x: level})
        return value.replace(lambda y: y.is_Pow and y.base == 0, lambda _: sp.S.Zero)
    return None


def pressure_on(model: Model, bound: Bound) -> sp.Expr:
    """In continuous time: positive where the equations would take a path on the bound beyond it."""
    process = process_of(model)
    k = bound.state
    if bound.needed_by:
        outward = sp.Add(*(reaction.propensity for reaction in bound.needed_by))
    elif k in model.dynamics.counted:
        pairs = zip(process.columns, process.variances, strict=True)
        outward = sp.Add(*(rate for change, rate in pairs if bound.side * change.get(k, 0) < 0))
    else:
        variance = sp.Add(*(column.get(k, 0) ** 2 for column in process.columns))
        outward = real.Max(-bound.side * process.rates[k], variance)
    return _on_level(outward, process.states[k], exact(bound.value)) or sp.S.Zero


def _is_continuous(formulas: sp.Tuple, gap: sp.Expr, variables: list[sp.Symbol]) -> bool:
    """Whether the formulas are shown to be continuous across the zero of the gap."""
    jumps = [on_side(x, gap, 1) - on_side(x, gap, -1) for x in formulas]
    for x in variables:
        slope = differentiate(gap, x)
        if slope != 0 and not slope.has(x):
            values = (_on_level(jump, x, sp.expand(x - gap / slope)) for jump in jumps)
            return all(value is not None and sp.expand(value) == 0 for value in values)
    return False


def _edges_in(model: Model, values: sp.Tuple, noise: sp.Tuple) -> list[Edge]:
    """A switch makes the values jump. One that leaves them continuous, or turns only noise, is a kink."""
    variables = list(map(sp.Symbol, (*model.states, *model.random_drivers)))
    edges = []
    for gap in gaps_in(values + noise, variables):
        is_kink = _is_continuous(values, gap, variables)
        name = f"the switch at {as_text(gap)} = 0"
        edges.append(Edge(name, gap, "kink" if is_kink else "switch"))
    for node in sp.ordered(values.atoms(*real.STAIRS)):
        edges.append(Edge(f"a switch of {as_text(node)}", guard_of(node), "staircase"))
    for node in sp.ordered(values.atoms(real.Min, real.Max, real.Abs)):
        gap = node.args[0] if isinstance(node, real.Abs) else gap_of(node)
        edges.append(Edge(f"the kink of {as_text(node)}", gap, "kink"))
    return [edge for edge in edges if edge.gap.has(*variables)]


@functools.lru_cache(maxsize=64)
def edges_of(model: Model) -> list[Edge]:
    """The edges of its dynamics."""
    process = process_of(model)
    noise = sp.Tuple(*process.loading.todok().values(), *process.variances)
    return _edges_in(model, sp.Tuple(*process.rates), noise)


@functools.lru_cache(maxsize=64)
def recorded_edges(model: Model) -> list[Edge]:
    """The edges of its recorded formulas, which do not act on the states."""
    return [
        edge._replace(name=f"{edge.name}, in the recorded {name},")
        for name, formula in model.recorded.items()
        for edge in _edges_in(model, sp.Tuple(formula), sp.Tuple())
    ]
