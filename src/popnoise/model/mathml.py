"""libSBML's formula trees, as text in the formula language."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import libsbml

from ..errors import PopnoiseError, quoted
from .parser import MAX_LENGTH

_SHAPES = {
    "DIVIDE": "({0}/{1})",
    "POWER": "({0}^{1})",
    "FUNCTION_POWER": "({0}^{1})",
    "FUNCTION_ROOT": "({1}^(1/{0}))",
    "FUNCTION_LOG": "(log({1})/log({0}))",
    "FUNCTION_LN": "log({0})",
    "FUNCTION_CEILING": "ceil({0})",
    **{
        f"FUNCTION_{name.upper()}": name + "({0})"
        for name in ("abs", "exp", "floor", "sin", "cos", "tan", "tanh")
    },
    "FUNCTION_SEC": "(1/cos({0}))",
    "FUNCTION_CSC": "(1/sin({0}))",
    "FUNCTION_COT": "(cos({0})/sin({0}))",
    "FUNCTION_SINH": "(tanh({0})*(exp({0}) + exp(-{0}))/2)",
    "FUNCTION_COSH": "((exp({0}) + exp(-{0}))/2)",
    "LOGICAL_NOT": "where({0}, 0, 1)",
    "CONSTANT_E": "exp(1)",
    "CONSTANT_PI": "pi",
    "CONSTANT_TRUE": "1",
    "CONSTANT_FALSE": "0",
    "NAME_AVOGADRO": "6.02214179e23",
}
# Of any number of arguments: what opens, joins and closes them, and a neutral one.
_JOINED = {
    "PLUS": ("(", " + ", ")", "0"),
    "TIMES": ("(", "*", ")", "1"),
    "LOGICAL_AND": ("(", "*", ")", "1"),
    "LOGICAL_OR": ("(0 < ", " + ", ")", "0"),
    "LOGICAL_XOR": ("mod(", " + ", ", 2)", "0"),
}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}
_KINDS = {
    getattr(libsbml, f"AST_{name}"): name
    for name in (
        *(*_SHAPES, *_JOINED, *(f"RELATIONAL_{name}" for name in _RELATIONS)),
        *(
            "MINUS",
            "NAME",
            "NAME_TIME",
            "FUNCTION",
            "FUNCTION_PIECEWISE",
            "FUNCTION_MIN",
            "FUNCTION_MAX",
        ),
    )
}
Lookup = Callable[[str], str]


def number_text(value: float) -> str:
    if not math.isfinite(value):
        raise PopnoiseError(f"the number {value} is not supported; use a finite one")
    text = repr(int(value)) if value == int(value) and abs(value) < 1e15 else repr(value)
    return f"({text})" if value < 0 else text


def _operands(node: Any) -> list[Any]:
    """The children; for a sum or product, those of the nested ones too."""
    found, pending = [], [node.getChild(k) for k in reversed(range(node.getNumChildren()))]
    while pending:
        child = pending.pop()
        if child.getType() == node.getType() and _KINDS.get(node.getType()) in _JOINED:
            pending += [child.getChild(k) for k in reversed(range(child.getNumChildren()))]
        else:
            found.append(child)
    return found


def as_formula(node: Any, lookup: Lookup, time: str, functions: Mapping[str, Any]) -> str:
    """`lookup` gives the text for an identifier. Calls of `functions` are written out."""
    if node is None or not node.hasCorrectNumberArguments():
        raise PopnoiseError("the formula is missing or malformed; mend the file")
    if node.isRational():
        return f"({node.getNumerator()}/{node.getDenominator()})"
    if node.getType() == libsbml.AST_REAL_E:  # getValue would multiply, and round twice
        return number_text(float(f"{node.getMantissa():.17f}e{node.getExponent()}"))
    if node.isNumber():
        return number_text(node.getValue())
    kind = _KINDS.get(node.getType())
    if kind is None:
        name = "delay" if node.getType() == libsbml.AST_FUNCTION_DELAY else node.getName()
        raise PopnoiseError(
            f"the function {quoted(name)} is not supported; rewrite the formula without it"
        )
    if kind in ("NAME", "NAME_TIME"):
        return lookup(node.getName()) if kind == "NAME" else time
    parts = [as_formula(child, lookup, time, functions) for child in _operands(node)]
    text = (
        _call(node.getName(), parts, time, functions)
        if kind == "FUNCTION"
        else _operation(kind, parts)
    )
    if len(text) > MAX_LENGTH:
        raise PopnoiseError(
            f"written out, the formula is over {MAX_LENGTH:,} characters; simplify it"
        )
    return text


def _call(name: str, parts: list[str], time: str, functions: Mapping[str, Any]) -> str:
    function = functions.get(name)
    if function is None or function.getNumArguments() != len(parts):
        raise PopnoiseError(
            f"no function {quoted(name)} of {len(parts)} arguments is defined, or it calls itself"
        )
    arguments = {function.getArgument(k).getName(): part for k, part in enumerate(parts)}

    def lookup(used: str) -> str:
        if used not in arguments:
            raise PopnoiseError(
                f"the function {quoted(name)} uses {quoted(used)}; pass it as an argument"
            )
        return arguments[used]

    others = {key: value for key, value in functions.items() if key != name}
    return as_formula(function.getBody(), lookup, time, others)


def _operation(kind: str, parts: list[str]) -> str:
    if kind in _SHAPES:
        return _SHAPES[kind].format(*parts)
    if kind in _JOINED:
        opening, sign, closing, neutral = _JOINED[kind]
        return opening + (sign.join(parts) or neutral) + closing
    if kind == "MINUS":
        return f"({parts[0]} - {parts[1]})" if len(parts) == 2 else f"(-{parts[0]})"
    if kind in ("FUNCTION_MIN", "FUNCTION_MAX"):
        return f"{kind[-3:].lower()}({', '.join([parts[0], *parts])})"
    if kind == "FUNCTION_PIECEWISE":
        if len(parts) % 2 == 0:
            raise PopnoiseError("a piecewise without <otherwise> is not supported; add one")
        text = parts[-1]
        for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
            text = f"where({condition}, {value}, {text})"
        return text
    sign = _RELATIONS[kind.removeprefix("RELATIONAL_")]
    return "(" + "*".join(f"({a} {sign} {b})" for a, b in pairwise(parts)) + ")"
