"""Functions that evaluate closed forms."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from ..errors import PopnoiseError, quoted
from ..model.cancellation import avoid_cancellation
from ..model.printing import as_text
from ..symbolic.region import Region
from .lower import Function, shared
from .python import Names, Printer, listing, number


@dataclass(frozen=True)
class Evaluator:
    """A formula to emit as the function `name`. It gives NaN outside `region`.

    `arguments` are in order; those in `defaults` come last. With `formula` None, the function
    tells whether a point lies in the region.
    """

    name: str
    summary: str
    formula: sp.Expr | None
    arguments: Sequence[str]
    region: Region = field(default_factory=Region)
    defaults: Mapping[str, float] = field(default_factory=dict)


def _paragraph(text: str) -> list[str]:
    return textwrap.wrap(
        text, 92, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )


def _doc(evaluator: Evaluator, limits: list[str]) -> list[str]:
    lines = [evaluator.summary, ""]
    if evaluator.formula is not None:
        lines += [*_paragraph(as_text(evaluator.formula)), ""]
    conditions = [*limits, *(f"{as_text(x)} > 0" for x in evaluator.region.positive)]
    if conditions:
        lead = "True where:" if evaluator.formula is None else "It is NaN unless:"
        lines += [lead, *(line for x in conditions for line in _paragraph(f"    {x}"))]
    if evaluator.region.zero:
        lines += [f"Pass {', '.join(map(str, evaluator.region.unknowns))} from a solution of:"]
        lines += [
            line for x in evaluator.region.zero for line in _paragraph(f"    {as_text(x)} = 0")
        ]
    return lines[:-1] if not lines[-1] else lines


def functions_of(evaluator: Evaluator) -> tuple[Function, Function]:
    """The public function, and the one on lanes behind it."""
    formula = sp.S.One if evaluator.formula is None else evaluator.formula
    formulas = [formula, *evaluator.region.positive]
    missing = {x.name for f in formulas for x in f.free_symbols} - set(evaluator.arguments)
    if missing or not evaluator.name.isidentifier() or evaluator.name.startswith("_"):
        raise PopnoiseError(
            f"the evaluator {quoted(evaluator.name)} needs a public Python name, and every symbol "
            f"among its arguments; it lacks {sorted(missing)}"
        )
    names = Names(evaluator.arguments)
    arguments, printer = [names(name) for name in evaluator.arguments], Printer(names)
    limits = [
        f"{names(name)} {sign} {number(limit)}"
        for name in evaluator.arguments
        for sign, limit in zip((">=", "<="), evaluator.region.bounds.get(name, ()), strict=False)
        if math.isfinite(limit)
    ]
    lines, (value, *margins) = shared([avoid_cancellation(f) for f in formulas], printer)
    tests = [f"{printer(x)} > 0" if x.free_symbols else str(bool(x > 0)) for x in margins]
    items = [printer(value), *limits, *tests, *["otherwise=0"] * (evaluator.formula is None)]
    ending = listing("return _inside", items)
    ending[0] = ending[0].replace("_inside (", "_inside(")
    inner = Function(f"_formula_{evaluator.name}", arguments, [], [*lines, *ending])
    call = f"_evaluate({', '.join([inner.name, *arguments])})"
    signature = [
        f"{python}={evaluator.defaults[name]!r}" if name in evaluator.defaults else python
        for name, python in zip(evaluator.arguments, arguments, strict=True)
    ]
    body = [f"return {call} > 0" if evaluator.formula is None else f"return {call}"]
    return Function(evaluator.name, signature, _doc(evaluator, limits), body), inner
