"""Closed forms as routines. A condition that several share stands once."""

import builtins
import math
from typing import Any

import sympy as sp

from ...errors import PopnoiseError, quoted
from ...model.formulas.cancellation import avoid_cancellation
from ...model.formulas.functions import without_piecewise
from ...model.formulas.printing import as_text
from ..ir import Comparison, Routine
from ..specification import Evaluator, Specification
from .definitions import Definitions
from .routines import routine


def _check(evaluator: Evaluator) -> None:
    formulas = sp.Tuple(evaluator.formula or 0, *evaluator.region.positive)
    missing = {x.name for x in formulas.free_symbols} - set(evaluator.arguments)
    name = evaluator.name
    if missing or not name.isidentifier() or name.startswith("_") or hasattr(builtins, name):
        raise PopnoiseError(
            f"the evaluator {quoted(name)} needs a public Python name that is not built in, and "
            f"every symbol among its arguments; it lacks {sorted(missing)}"
        )


def _conditions(evaluator: Evaluator) -> list[Comparison]:
    bounds = [
        Comparison(sp.Symbol(name), sign, limit)
        for name in evaluator.arguments
        for sign, limit in zip((">=", "<="), evaluator.region.bounds.get(name, ()), strict=False)
        if math.isfinite(limit)
    ]
    margins = (x for x in evaluator.region.positive if x.free_symbols or not x > 0)
    edges = (x for x in evaluator.region.edges if _has_all(evaluator, x))
    return [*bounds, *(Comparison(x, ">", 0) for x in (*margins, *edges))]


def _has_all(evaluator: Evaluator, formula: sp.Basic) -> bool:
    return {x.name for x in formula.free_symbols} <= set(evaluator.arguments)


def _grouped(specification: Specification) -> dict[str, list[Comparison]]:
    """Conditions that the same evaluators have, under a name."""
    users: dict[Comparison, list[str]] = {}
    for evaluator in specification.evaluators:
        for condition in dict.fromkeys(_conditions(evaluator)):
            users.setdefault(condition, []).append(evaluator.name)
    groups: dict[tuple[str, ...], list[Comparison]] = {}
    for condition, names in users.items():
        regions = specification.condition_names.items()
        given = (
            name
            for name, region in regions
            if condition.formula in (*region.positive, *region.edges)
        )
        stem = "bounds" if condition.sign != ">" else next(given, "conditions")
        groups.setdefault((stem, *names), []).append(condition)
    named: dict[str, list[Comparison]] = {}
    for (stem, first, *_), conditions in groups.items():
        alone, name = sum(key[0] == stem for key in groups) == 1, f"_if_{stem}"
        if stem == "bounds":
            bounded = "_".join(dict.fromkeys(condition.formula.name for condition in conditions))
            name = "_if_within_bounds" if alone else f"_if_{bounded[:30]}_within_bounds"
        elif not alone:
            name += f"_of_{first}"
        while name in named:
            name += "_"
        named[name] = conditions
    return named


def _doc(evaluator: Evaluator) -> list[str]:
    if not (equations := evaluator.region.zero):
        return [evaluator.summary]
    lead = f"Pass {', '.join(map(str, evaluator.region.unknowns))} from a solution of:"
    return [evaluator.summary, "", lead, *(f"    {as_text(x)} = 0" for x in equations)]


def evaluator_routines(specification: Specification) -> list[Routine]:
    """The conditions, and then the evaluators."""
    evaluators, model = specification.evaluators, specification.model
    for evaluator in evaluators:
        _check(evaluator)
    arguments = list(dict.fromkeys(name for x in evaluators for name in x.arguments))
    defined = model.definitions.items() if model and evaluators else ()
    definitions = Definitions({x: avoid_cancellation(f) for x, f in defined if x not in arguments})
    groups, routines = _grouped(specification), []
    for name, conditions in groups.items():
        used = sp.Tuple(*(condition.formula for condition in conditions)).free_symbols
        own = [x for x in arguments if sp.Symbol(x) in used]
        routines.append(routine(name, [], own, conditions, definitions))
    limits: dict[tuple[sp.Expr, ...], str] = {}
    for x in evaluators:
        own_conditions = _conditions(x)
        names = [name for name, conditions in groups.items() if conditions[0] in own_conditions]
        if (regular := x.region.regular) and _has_all(x, sp.Tuple(*regular)):
            if regular not in limits:
                limits[regular] = name = "_regular" + f"_for_{x.name}" * bool(limits)
                own = [y for y in arguments if sp.Tuple(*regular).has(sp.Symbol(y))]
                doc = "Where a parameter is on a bound, a limit is taken if these stay finite and positive."
                routines.insert(
                    len(groups) + len(limits) - 1,
                    routine(name, doc, own, list(regular), definitions),
                )
            names.append(f"limit={limits[regular]}")
        fields: dict[str, Any] = {"defaults": x.defaults, "conditions": names}
        if x.formula is None:
            routines.append(Routine(x.name, _doc(x), x.arguments, [], True, **fields))
        else:
            routines.append(
                routine(
                    x.name,
                    _doc(x),
                    x.arguments,
                    without_piecewise(sp.S(x.formula)),
                    definitions,
                    **fields,
                )
            )
    return routines
