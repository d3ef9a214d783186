"""Formulas as text that the parser reads back, and as LaTeX."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from ...errors import PopnoiseError, quoted
from . import functions as real
from .registry import BY_NODE


def _positive_first(total: sp.Expr, order: Any = None) -> list[sp.Expr]:
    """1 - x, not -x + 1."""
    return sorted(total.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())


class _Text(StrPrinter):
    _as_ordered_terms = staticmethod(_positive_first)

    def _print(self, node: Any, **options: Any) -> str:
        if isinstance(node, real.COMPARISONS):
            left, right = map(self._print, node.args)
            return f"({left} {node.sign} {right})"
        if isinstance(node, real.Power):
            base, exponent = map(self._print, node.args)
            return f"(({base})^({exponent}))"
        if isinstance(node, sp.cot):
            return f"(1/tan({self._print(node.args[0])}))"
        function = BY_NODE.get(type(node).__name__)
        if function and function.spelling:
            return f"{function.spelling}({', '.join(map(self._print, node.args))})"
        return str(super()._print(node, **options))

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        if not symbol.name.isidentifier():
            raise PopnoiseError(f"{quoted(symbol.name)} is not a name; use letters, digits and _")
        return str(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, _: sp.Expr) -> str:
        return "sqrt(-1)"

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, conditions: sp.And) -> str:
        return "*".join(f"({self._print(part)})" for part in sp.ordered(conditions.args))

    def _print_Or(self, conditions: sp.Or) -> str:
        return f"max({', '.join(map(self._print, sp.ordered(conditions.args)))})"

    def _print_Piecewise(self, pieces: sp.Piecewise) -> str:
        *cases, (otherwise, last) = pieces.args
        if last != sp.true:
            raise PopnoiseError("a Piecewise needs a last case for True; add one")
        text = self._print(otherwise)
        for value, condition in reversed(cases):
            text = f"where({self._print(condition)}, {self._print(value)}, {text})"
        return text


def as_text(formula: sp.Basic) -> str:
    return str(_Text().doprint(formula)).replace("**", "^")


_ACCENTS = {"hat": r"\hat", "bar": r"\bar", "tilde": r"\tilde"}


def _latex_word(word: str) -> str:
    name = unicodedata.name(word, "") if len(word) == 1 else ""
    if name.startswith("GREEK"):
        letter = name.split()[-1].lower().replace("lamda", "lambda")  # Unicode's spelling
        word = letter.capitalize() if "CAPITAL" in name else letter
    if word in tex_greek_dictionary:
        return str(tex_greek_dictionary[word])
    if word in greek_letters_set:
        return "\\" + word
    return word if len(word) <= 1 or word.isdigit() else rf"\mathrm{{{word}}}"


def latex_name(name: str) -> str:
    """`gamma_r_hat` as γ̂ with the subscript r, and `h_star` as h*."""
    head, *tags = [word for word in name.split("_") if word] or ["x"]
    letters = head.rstrip("0123456789") or head
    subscripts = [head[len(letters) :], *(tag for tag in tags if tag not in (*_ACCENTS, "star"))]
    text = _latex_word(letters)
    for tag in tags:
        if tag in _ACCENTS:
            text = f"{_ACCENTS[tag]}{{{text}}}"
    if any(subscripts):
        text += "_{" + ",".join(map(_latex_word, filter(None, subscripts))) + "}"
    return f"{{{text}^*}}" if "star" in tags else text


class _Latex(LatexPrinter):
    _as_ordered_terms = staticmethod(_positive_first)

    def _print(self, node: Any, **options: Any) -> str:
        if isinstance(node, real.COMPARISONS):
            relation = sp.Rel(*node.args, node.sign, evaluate=False)
            text = rf"\left[{self._print(relation)}\right]"
        elif isinstance(node, real.Power):
            base, exponent = node.args
            text = f"{{{self.parenthesize(base, PRECEDENCE['Pow'])}}}"
            text = f"{{{text}^{{{self._print(exponent)}}}}}"
        else:
            return str(super()._print(node, **options))
        return f"{text}^{{{options['exp']}}}" if "exp" in options else text

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return latex_name(symbol.name)


def as_latex(formula: sp.Basic) -> str:
    return str(_Latex().doprint(formula))


def aligned(rows: list[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _latex_label(label: Any) -> str:
    if isinstance(label, sp.Basic):
        return as_latex(label)
    if str(label).isidentifier():
        return latex_name(str(label))
    return r"\text{" + re.sub(r"[^\w ,.:()=+*/-]|_", " ", str(label)) + "}"


def _is_value(formula: sp.Basic) -> bool:
    """Whether its label can be said to equal it, as is not so of a condition."""
    return isinstance(formula, sp.Expr | sp.MatrixBase)


class Typeset:
    """Labelled formulas, which a notebook shows as LaTeX and `print` as text."""

    def __init__(self, formulas: Mapping[Any, Any]) -> None:
        self._formulas = {label: sp.sympify(x, strict=True) for label, x in formulas.items()}

    def latex(self) -> str:
        rows = []
        for label, formula in self._formulas.items():
            sign = "&=" if _is_value(formula) else r"&\quad"
            rows.append(f"{_latex_label(label)} {sign} {as_latex(formula)}")
        return aligned(rows)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def __repr__(self) -> str:
        rows = []
        for label, formula in self._formulas.items():
            sign = " =" if _is_value(formula) else ":"
            rows.append(f"{label}{sign} {as_text(formula)}")
        return "\n".join(rows)
