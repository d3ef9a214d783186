"""The main closed forms of a model, as labelled lines of text, LaTeX or plain data."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import sympy as sp

from ..model.formulas.printing import aligned, as_latex, as_text, latex_name
from .equilibria.linearisation import Linearisation


class Line(NamedTuple):
    """`content` is a formula, a matrix, a condition, or words."""

    label: str
    latex_label: str
    content: Any


def words(label: str, content: Any) -> Line:
    return Line(label, rf"\text{{{label}}}", content)


def statistic_line(name: str, *states: str, formula: sp.Expr) -> Line:
    symbol = {"cv2": r"\mathrm{CV}^2", "correlation": r"\rho"}.get(name, rf"\mathrm{{{name}}}")
    subscript = ",".join(map(latex_name, states))
    return Line(f"{name}({', '.join(states)})", f"{symbol}_{{{subscript}}}", formula)


def _all_of(margins: Iterable[sp.Expr]) -> list[Any]:
    return list(sp.ordered(x > 0 for x in margins))


def condition_lines(branches: Sequence[Linearisation]) -> Iterator[Line]:
    """Where the bounds or feasibility suffice for stability, it says which of them do."""
    if len(branches) > 1:
        label = "stable if"
        for branch in branches:
            if branch.can_be_stable:
                region = branch.stable_region
                conditions = sp.And(*_all_of(region.positive or region.edges))
                yield words(label, "at all values" if conditions == sp.true else conditions)
                label = "or if"
        return
    (branch,) = branches
    yield from (words("feasible if", x) for x in _all_of(branch.existence.positive))
    margins = branch.stability or branch.existence.positive or branch.stable_region.edges
    if not branch.can_be_stable:
        yield words("stable", "at no values of the parameters")
    elif margins:
        yield from (words("stable if", x) for x in _all_of(margins))
    else:
        yield words("stable", "at all values of the parameters")


def _written(content: Any) -> str:
    return content if isinstance(content, str) else as_text(content)


def text(lines: Iterable[Line], states: Sequence[str]) -> str:
    rows = []
    for label, _, content in lines:
        if isinstance(content, sp.MatrixBase):
            for (i, x), (j, y) in itertools.product(enumerate(states), repeat=2):
                rows.append(f"{label}({x}, {y}) = {as_text(content[i, j])}")
        elif isinstance(content, sp.Expr):
            rows.append(f"{label} = {as_text(content)}")
        else:
            rows.append(f"{label} {_written(content)}")
    return "\n".join(rows)


def as_dict(lines: Iterable[Line]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for label, _, content in lines:
        if isinstance(content, sp.MatrixBase):
            entries[label] = [list(map(as_text, row)) for row in content.tolist()]
        elif isinstance(content, sp.Expr):
            entries[label] = as_text(content)
        else:
            key = "stable if" if label == "stable" else label
            entries.setdefault(key, []).append(_written(content))
    return entries


def latex(lines: Iterable[Line]) -> str:
    rows = []
    for _, label, content in lines:
        sign = "&=" if isinstance(content, sp.Expr | sp.MatrixBase) else r"&\quad"
        written = rf"\text{{{content}}}" if isinstance(content, str) else as_latex(content)
        rows.append(f"{label} {sign} {written}")
    return aligned(rows)
