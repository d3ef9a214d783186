"""The calls that return formulas."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from ..analysis.closed_forms import closed_forms
from ..analysis.edges import report_bounds_in_formulas
from ..errors import PopnoiseError
from ..model.formulas.printing import Typeset
from ..model.load import load
from ..symbolic.forms import BUDGET, Forms
from ..symbolic.moments import generator as moments
from ..symbolic.moments.closures import closure_named
from ..symbolic.moments.generator import MomentEquations, open_equations
from ..symbolic.moments.hierarchy import Hierarchy
from ..symbolic.structure.support import require_support
from .arguments import Source, closure_options, formulas_at, moment_order
from .calls import public_call


@public_call
def derive(
    model: Source,
    *,
    budget: float = BUDGET,
    explicit: bool = True,
    at: Mapping[str, Any] | None = None,
) -> Forms:
    """The equilibrium, its stability and the noise around it, in closed form.

    Each formula may take `budget` seconds. With `explicit=False`, the equilibrium is not solved
    for, and formulas come out in `x_star`, as they do wherever it has no closed form.

    The equilibrium has its populations positive. With `at`, such as `{"I": 0}`, it is the one
    where those states have exactly those values or formulas, and as many others as can be present.
    """
    model = load(model)
    return closed_forms(model, budget, explicit, formulas_at(model, at)).solve()


@public_call
def moment_equations(
    model: Source, *, order: int = 2, closure: Any = None, expansion: int | None = None
) -> MomentEquations:
    """The equations of the raw moments up to an order: open, or closed by `closure`.

    "lna" linearises at the equilibrium. "normal", "lognormal", "gamma", "poisson" and
    "derivative_matching" replace the higher moments; so does a function of their exponents and of
    the known moments, which it reads as `known[exponents]`. A rate that is not a polynomial is
    expanded at the means to the degree `expansion`, by default the order and at least 2.
    """
    model = load(model)
    require_support(model, "moment_equations")
    report_bounds_in_formulas(model)
    if closure is None:
        return open_equations(model, moment_order(model, order, "order", 1))
    order, expansion = closure_options(model, closure, order, expansion)
    if closure == "next_order":
        raise PopnoiseError(
            "next_order is no closed set of moments; see cv2_correction in derive, or use analyze"
        )
    if closure == "lna":
        return closed_forms(model).moment_system()
    all_variables = range(len(model.states) + len(model.ou_drivers))
    hierarchy = Hierarchy(model, order, closure_named(closure), expansion, all_variables, {})
    return hierarchy.raw_equations()


@public_call
def generator(model: Source, function: sp.Expr) -> sp.Expr:
    """The model's generator L applied to a function f of its states: d<f>/dt = <L f>."""
    model = load(model)
    require_support(model, "generator")
    report_bounds_in_formulas(model)
    return moments.generator(model, sp.sympify(function, strict=True))


def typeset(labelled: Mapping[Any, Any] | None = None, /, **named: Any) -> Typeset:
    """Formulas as displayed equations, for the last line of a notebook's cell.

    `typeset(h_star=formula)` shows h* = formula. A left side that is no name goes in the
    dictionary, as a SymPy expression or as words. An inequality stands beside its label.
    """
    return Typeset({**(labelled or {}), **named})
