"""The evaluators that a model's closed forms give."""

import itertools
from collections.abc import Iterator

import sympy as sp

from ..symbolic.algebra.region import Region
from ..symbolic.equilibria.linearisation import starred
from ..symbolic.forms import Forms
from .specification import Evaluator


def _listed_forms(forms: Forms) -> Iterator[tuple[str, str, sp.Expr | None, Region]]:
    states = forms.model.states
    for x in states:
        if forms.equilibrium[x] != starred(forms.model, x):
            yield (
                f"equilibrium_{x}",
                f"The equilibrium of {x}.",
                forms.equilibrium[x],
                forms.existence,
            )
    yield "stable", "Whether the equilibrium is positive and stable.", None, forms.stable_region
    if forms.model.dynamics.net_rates:
        return
    for x in states:
        if forms.equilibrium[x] != 0:
            yield (
                f"cv2_{x}",
                f"The stationary CV² of {x}, for small noise.",
                forms.cv2[x],
                forms.region,
            )
    for x, y in itertools.combinations_with_replacement(states, 2):
        what = f"variance of {x}" if x == y else f"covariance of {x} and {y}"
        summary = f"The stationary {what}, for small noise."
        yield f"covariance_{x}_{y}", summary, forms.covariance[x, y], forms.region
    for x, y in itertools.combinations(states, 2):
        summary = f"The stationary correlation of {x} and {y}, for small noise."
        yield f"correlation_{x}_{y}", summary, forms.correlation[x, y], forms.region


def evaluators_of(forms: Forms) -> list[Evaluator]:
    """Each takes every parameter, after what the model leaves open: sensitivities and `x_star`."""
    model = forms.model
    evaluators: dict[str, Evaluator] = {}
    for name, summary, formula, region in _listed_forms(forms):
        used = sp.Tuple(sp.S(formula or 0), *region.positive).free_symbols
        required = sorted({symbol.name for symbol in used} - set(model.parameters))
        while name in evaluators:
            name += "_"
        arguments = [*required, *model.parameters]
        evaluators[name] = Evaluator(name, summary, formula, arguments, region, model.parameters)
    return list(evaluators.values())
