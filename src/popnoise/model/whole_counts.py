"""The states of a map that count whole individuals."""

import functools

import sympy as sp

from .model import Model
from .parts import Map


def _is_whole_sum(formula: sp.Expr, whole: set[sp.Symbol]) -> bool:
    terms = formula.as_coefficients_dict().items()
    return all(weight.is_Integer and (term == 1 or term in whole) for term, weight in terms)


@functools.lru_cache(maxsize=64)
def whole_states(model: Model) -> tuple[int, ...]:
    """Those that give a binomial draw its trials, change only by whole numbers, and would carry a
    fraction on from step to step. A draw could never take that fraction, or would take too much.
    """
    dynamics = model.dynamics
    if not isinstance(dynamics, Map) or not dynamics.draws:
        return ()
    updates = dict(zip(map(sp.Symbol, model.states), dynamics.update, strict=True))
    draws = {sp.Symbol(name) for name, law in dynamics.draws if law.is_discrete}
    whole = set(updates)
    while broken := {x for x in whole if not _is_whole_sum(updates[x], whole | draws)}:
        whole -= broken
    trials = sp.Tuple(*(law.arguments[0] for _, law in dynamics.draws if law.kind == "binomial"))
    counts = whole & trials.free_symbols
    while sources := whole & sp.Tuple(*map(updates.get, counts)).free_symbols - counts:
        counts |= sources
    carried = sp.Tuple(*updates.values()).free_symbols
    return tuple(k for k, x in enumerate(updates) if x in counts and x in carried)
