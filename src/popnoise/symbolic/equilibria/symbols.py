"""The symbols in which closed forms are written, such as N_star, and the range of the parameters."""

from collections.abc import Callable, Collection

import sympy as sp

from ...model.formulas.arithmetic import substitute
from ...model.model import Model
from ..algebra.region import Region
from ..structure.process import process_of


def starred(model: Model, name: str) -> sp.Symbol:
    """The symbol for the value of a state or a function at the equilibrium."""
    taken = {*model.parameters, *model.states, *model.environment, *model.definitions}
    name += "_star"
    while name in taken:
        name += "_"
    return sp.Symbol(name)


def plain_slope(function: str, argument: sp.Symbol) -> sp.Symbol:
    """The symbol for a derivative of an unspecified function at the equilibrium."""
    return sp.Symbol(f"d{function}_d{argument}")


def plain_slopes(model: Model, is_zero: Callable[[sp.Expr], bool]) -> set[sp.Symbol]:
    """The slopes that replace a log sensitivity, since the function or its argument is zero."""
    return {
        plain_slope(name, x)
        for name, call in model.functions.items()
        for x in call.args
        if is_zero(starred(model, name)) or is_zero(in_stars(model, x))
    }


def in_stars(model: Model, formula: sp.Expr, plain: Collection[sp.Symbol] = ()) -> sp.Expr:
    """The formula at the equilibrium, in the starred states and functions.

    A derivative of a function is written by its log sensitivity, unless its slope is in `plain`.
    """
    for name, call in model.functions.items():
        star = starred(model, name)
        slopes = {}
        for x in call.args:
            if plain_slope(name, x) in plain:
                slopes[call.diff(x)] = plain_slope(name, x)
            else:
                slopes[call.diff(x)] = star * sp.Symbol(f"{name}_{x}") / x
        formula = formula.xreplace({**slopes, call: star})
    stars = {sp.Symbol(name): starred(model, name) for name in model.states}
    return substitute(process_of(model).at_means(formula), stars)


def recorded_formulas(model: Model) -> dict[str, sp.Expr]:
    """The recorded formulas that depend only on parameters, states and `ou` drivers."""
    allowed = set(map(sp.Symbol, (*model.parameters, *model.states, *model.ou_drivers)))
    return {name: x for name, x in model.recorded.items() if x.free_symbols <= allowed}


def parameter_region(model: Model) -> Region:
    """The bounds, and what the drivers need in order to exist."""
    needs = []
    for driver in model.random_drivers.values():
        needs += [driver.entries[key] for key in driver.positive_keys]
    bounds = dict(model.bounds)
    for variance in (driver.variance for driver in model.drawn_drivers.values()):
        if variance.is_Symbol:
            low, high = bounds[variance.name]
            bounds[variance.name] = max(low, 0.0), high
    region = Region(bounds, example=dict(model.parameters))
    algebra = region.algebra(*needs)
    return region.where(*(need for need in needs if algebra.sign(need) <= 0))
