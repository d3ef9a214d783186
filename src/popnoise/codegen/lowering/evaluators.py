"""Closed forms as routines. A condition that several share stands once."""

import builtins
import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from ...errors import PopnoiseError, quoted
from ...model.formulas.cancellation import avoid_cancellation
from ...model.formulas.functions import without_piecewise
from ...model.formulas.printing import as_text
from ...symbolic.algebra.region import Region
from ..ir import Comparison, Guards, Return, Routine
from ..specification import Evaluator, Specification
from .definitions import Definitions
from .routines import routine

_BOUNDS = "bounds"
_UNNAMED = "conditions"
_LONGEST_NAMES = 30  # characters of the parameters' names, in the name of a routine
# Why an evaluator has no value anywhere, by the name of the conditions that cannot hold.
_NEVER = {
    "feasible": "the equilibrium is never positive",
    "stable": "the equilibrium is never stable",
    "rates_positive": "the noise is not defined at the equilibrium",
}


class _Group(NamedTuple):
    """Conditions of one name, such as "stable", that the same evaluators have."""

    stem: str
    evaluators: tuple[str, ...]


def _names_in(*formulas: sp.Expr) -> set[str]:
    return {symbol.name for symbol in sp.Tuple(*formulas).free_symbols}


def _check(evaluator: Evaluator) -> None:
    used = _names_in(evaluator.formula or 0, *evaluator.region.positive)
    missing = used - set(evaluator.arguments)
    name = evaluator.name
    if missing or not name.isidentifier() or name.startswith("_") or hasattr(builtins, name):
        raise PopnoiseError(
            f"the evaluator {quoted(name)} needs a public Python name that is not built in, and "
            f"every symbol among its arguments; it lacks {sorted(missing)}"
        )


def _conditions(evaluator: Evaluator) -> list[Comparison]:
    """Those that hold at all values are left out."""
    region = evaluator.region
    conditions = []
    for name in evaluator.arguments:
        low, high = region.bounds.get(name, (-math.inf, math.inf))
        if math.isfinite(low):
            conditions.append(Comparison(sp.Symbol(name), ">=", low))
        if math.isfinite(high):
            conditions.append(Comparison(sp.Symbol(name), "<=", high))
    margins = [x for x in region.positive if x.free_symbols or not x > 0]
    margins += [x for x in region.edges if _names_in(x) <= set(evaluator.arguments)]
    return [*conditions, *(Comparison(margin, ">", 0) for margin in margins)]


def _stem(condition: Comparison, regions: Mapping[str, Region]) -> str:
    if condition.sign != ">":
        return _BOUNDS
    for name, region in regions.items():
        if condition.formula in (*region.positive, *region.edges):
            return name
    return _UNNAMED


def _group_name(group: _Group, conditions: Sequence[Comparison], is_alone: bool) -> str:
    if group.stem != _BOUNDS:
        return f"#if_{group.stem}" if is_alone else f"#if_{group.stem}_of_{group.evaluators[0]}"
    if is_alone:
        return "#if_within_bounds"
    bounded = "_".join(dict.fromkeys(condition.formula.name for condition in conditions))
    return f"#if_{bounded[:_LONGEST_NAMES]}_within_bounds"


def _grouped(specification: Specification) -> dict[str, list[Comparison]]:
    """Conditions that the same evaluators have, under the name of their routine."""
    users: dict[Comparison, list[str]] = {}
    for evaluator in specification.evaluators:
        for condition in dict.fromkeys(_conditions(evaluator)):
            users.setdefault(condition, []).append(evaluator.name)
    groups: dict[_Group, list[Comparison]] = {}
    for condition, names in users.items():
        group = _Group(_stem(condition, specification.condition_names), tuple(names))
        groups.setdefault(group, []).append(condition)
    stems = Counter(group.stem for group in groups)
    named: dict[str, list[Comparison]] = {}
    for group, conditions in groups.items():
        name = _group_name(group, conditions, is_alone=stems[group.stem] == 1)
        while name in named:
            name += "_"
        named[name] = conditions
    return named


def _why_no_value(evaluator: Evaluator, regions: Mapping[str, Region]) -> str | None:
    """None if it may have a value somewhere."""
    for condition in _conditions(evaluator):
        if not condition.formula.free_symbols:
            return _NEVER.get(_stem(condition, regions), "one of its conditions never holds")
    if evaluator.formula is sp.nan:
        return "its formula is undefined, as is the correlation of a state that does not vary"
    return None


def _doc(evaluator: Evaluator, regions: Mapping[str, Region]) -> list[str]:
    if reason := _why_no_value(evaluator, regions):
        result = "false" if evaluator.formula is None else "NaN"
        return [f"{evaluator.summary} It is always {result}, since {reason}.".strip()]
    region = evaluator.region
    if not region.zero:
        return [evaluator.summary]
    lead = f"Pass {', '.join(map(str, region.unknowns))} from a solution of:"
    return [evaluator.summary, "", lead, *(f"    {as_text(x)} = 0" for x in region.zero)]


def _regular(evaluator: Evaluator) -> tuple[sp.Expr, ...]:
    """What must stay regular for it to be taken as a limit; nothing if it takes no limits."""
    regular = evaluator.region.regular
    return regular if _names_in(*regular) <= set(evaluator.arguments) else ()


def _limit_names(evaluators: Iterable[Evaluator]) -> dict[tuple[sp.Expr, ...], str]:
    names: dict[tuple[sp.Expr, ...], str] = {}
    for evaluator in evaluators:
        regular = _regular(evaluator)
        if regular and regular not in names:
            names[regular] = f"#regular_for_{evaluator.name}" if names else "#regular"
    return names


def _evaluator_routine(
    evaluator: Evaluator, doc: Sequence[str], guards: Guards, definitions: Definitions
) -> Routine:
    if evaluator.formula is None:
        plain = Routine(evaluator.name, doc, evaluator.arguments, [Return(sp.true)])
    else:
        formula = without_piecewise(sp.S(evaluator.formula))
        plain = routine(evaluator.name, doc, evaluator.arguments, formula, definitions)
    return dataclasses.replace(plain, defaults=evaluator.defaults, guards=guards)


def evaluator_routines(specification: Specification) -> list[Routine]:
    """The conditions, and then the evaluators."""
    evaluators = specification.evaluators
    model = specification.model
    if not evaluators:
        return []
    for evaluator in evaluators:
        _check(evaluator)
    arguments = list(dict.fromkeys(name for x in evaluators for name in x.arguments))
    defined = model.definitions.items() if model else ()
    definitions = Definitions({x: avoid_cancellation(f) for x, f in defined if x not in arguments})

    def arguments_of(*formulas: sp.Expr) -> list[str]:
        used = _names_in(*formulas)
        return [name for name in arguments if name in used]

    groups = _grouped(specification)
    limits = _limit_names(evaluators)
    routines = []
    for name, conditions in groups.items():
        own = arguments_of(*(condition.formula for condition in conditions))
        routines.append(routine(name, [], own, conditions, definitions))
    for regular, name in limits.items():
        doc = "Where a parameter is on a bound, a limit is taken if these stay finite and positive."
        routines.append(routine(name, doc, arguments_of(*regular), list(regular), definitions))
    for evaluator in evaluators:
        conditions = _conditions(evaluator)
        guards = Guards(
            conditions=[name for name, group in groups.items() if group[0] in conditions],
            limit=limits.get(_regular(evaluator)),
            is_test=evaluator.formula is None,
        )
        lines = _doc(evaluator, specification.condition_names)
        routines.append(_evaluator_routine(evaluator, lines, guards, definitions))
    return routines
