"""The evaluators that a model's closed forms give."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from ..symbolic.algebra.region import Region
from ..symbolic.equilibria.symbols import starred
from ..symbolic.forms import Forms
from .specification import Evaluator


class _Form(NamedTuple):
    name: str
    summary: str
    formula: sp.Expr | None  # None for the test of whether the region holds
    region: Region


def _equilibrium_forms(forms: Forms) -> Iterator[_Form]:
    for x in forms.model.states:
        if forms.equilibrium[x] != starred(forms.model, x):
            summary = f"The equilibrium of {x}."
            yield _Form(f"equilibrium_{x}", summary, forms.equilibrium[x], forms.existence)
    summary = "Whether the equilibrium is positive and stable."
    yield _Form("stable", summary, None, forms.stable_region)


def _noise_forms(forms: Forms) -> Iterator[_Form]:
    states = forms.model.states
    for x in states:
        if forms.equilibrium[x] != 0:
            summary = f"The stationary CV² of {x}, for small noise."
            yield _Form(f"cv2_{x}", summary, forms.cv2[x], forms.region)
    for x, y in itertools.combinations_with_replacement(states, 2):
        what = f"variance of {x}" if x == y else f"covariance of {x} and {y}"
        summary = f"The stationary {what}, for small noise."
        yield _Form(f"covariance_{x}_{y}", summary, forms.covariance[x, y], forms.region)
    for x, y in itertools.combinations(states, 2):
        summary = f"The stationary correlation of {x} and {y}, for small noise."
        yield _Form(f"correlation_{x}_{y}", summary, forms.correlation[x, y], forms.region)


def _listed_forms(forms: Forms) -> Iterator[_Form]:
    yield from _equilibrium_forms(forms)
    if not forms.model.dynamics.net_rates:
        yield from _noise_forms(forms)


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
