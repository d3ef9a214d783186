"""The states of a map that count whole individuals."""

import functools

import sympy as sp

from .formulas import functions as real
from .laws import Binomial
from .model import Model


def _is_whole(formula: sp.Expr, whole: set[sp.Symbol]) -> bool:
    if isinstance(formula, (real.floor, real.ceiling, *real.COMPARISONS)):
        return True
    if formula.is_Add or formula.is_Mul or isinstance(formula, real.Min | real.Max | real.Abs):
        return all(_is_whole(part, whole) for part in formula.args)
    if isinstance(formula, real.Where):
        _, if_true, if_false = formula.args
        return _is_whole(if_true, whole) and _is_whole(if_false, whole)
    return bool(formula.is_Integer or formula in whole)


def _changes_by_whole_numbers(update: sp.Expr, whole: set[sp.Symbol], model: Model) -> bool:
    """A parameter that is added, or chosen by `where`, is taken for a number of individuals."""
    parameters = set(map(sp.Symbol, model.parameters))
    products = (x for x in update.atoms(sp.Mul) if x.free_symbols & whole)
    rates = {x for product in products for x in product.args if x in parameters}
    return _is_whole(update, whole | (parameters - rates))


def _staying_whole(updates: dict[sp.Symbol, sp.Expr], model: Model) -> set[sp.Symbol]:
    """The largest set of states that all stay whole if they start so."""
    draws = {sp.Symbol(name) for name, law in model.dynamics.draws if law.is_discrete}
    whole = set(updates)
    while True:
        kept = {x for x in whole if _changes_by_whole_numbers(updates[x], whole | draws, model)}
        if kept == whole:
            return whole
        whole = kept


def _with_sources(
    states: set[sp.Symbol], updates: dict[sp.Symbol, sp.Expr], among: set[sp.Symbol]
) -> set[sp.Symbol]:
    """The states, and those of `among` on which their updates depend, however indirectly."""
    while True:
        sources = among & sp.Tuple(*(updates[x] for x in states)).free_symbols
        if sources <= states:
            return states
        states = states | sources


@functools.lru_cache(maxsize=64)
def whole_states(model: Model) -> tuple[int, ...]:
    """Those that give a binomial draw its trials, change only by whole numbers, and would carry a
    fraction on from step to step. A draw could never take that fraction, or would take too much.
    """
    dynamics = model.dynamics
    if not dynamics.draws:
        return ()
    updates = dict(zip(map(sp.Symbol, model.states), dynamics.update, strict=True))
    whole = _staying_whole(updates, model)
    trials = sp.Tuple(*(law.trials for _, law in dynamics.draws if isinstance(law, Binomial)))
    counts = _with_sources(whole & trials.free_symbols, updates, among=whole)
    carried = sp.Tuple(*updates.values()).free_symbols
    return tuple(k for k, x in enumerate(updates) if x in counts and x in carried)
