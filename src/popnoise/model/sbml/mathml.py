"""libSBML's formula trees, as text in the formula language."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

import libsbml
import sympy as sp

from ...errors import PopnoiseError, quoted
from ..formulas.parser import MAX_LENGTH, names_in, parse
from ..formulas.registry import BY_SPELLING

# Each with the function that gives the same of the reciprocal: arccsc(x) is arcsin(1/x).
_INVERSES = {
    "ARCSIN": ("(2*atan({0}/(1 + sqrt(1 - {0}^2))))", "ARCCSC"),
    "ARCCOS": ("(pi/2 - 2*atan({0}/(1 + sqrt(1 - {0}^2))))", "ARCSEC"),
    "ARCTAN": ("atan({0})", "ARCCOT"),
    "ARCSINH": (
        "(where({0} < 0, -1, 1)*log(1 + abs({0}) + {0}^2/(1 + sqrt(1 + {0}^2))))",
        "ARCCSCH",
    ),
    "ARCCOSH": ("log({0} + sqrt({0}^2 - 1))", "ARCSECH"),
    "ARCTANH": ("(log(1 + 2*{0}/(1 - {0}))/2)", "ARCCOTH"),
}
_QUOTIENT = "where({0}/{1} < 0, ceil({0}/{1}), floor({0}/{1}))"
# By the kind of node, as libSBML names it after AST_. The arguments go in place of {0} and {1}.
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
        for name in ("abs", "exp", "floor", "sin", "cos", "tan", "tanh", "factorial")
    },
    "FUNCTION_SEC": "(1/cos({0}))",
    "FUNCTION_CSC": "(1/sin({0}))",
    "FUNCTION_COT": "(cos({0})/sin({0}))",
    "FUNCTION_SINH": "(tanh({0})*(exp({0}) + exp(-{0}))/2)",
    "FUNCTION_COSH": "((exp({0}) + exp(-{0}))/2)",
    "FUNCTION_SECH": "(2/(exp({0}) + exp(-{0})))",
    "FUNCTION_CSCH": "(2/(tanh({0})*(exp({0}) + exp(-{0}))))",
    "FUNCTION_COTH": "(1/tanh({0}))",
    **{f"FUNCTION_{name}": shape for name, (shape, _) in _INVERSES.items()},
    **{f"FUNCTION_{other}": shape.replace("{0}", "(1/{0})") for shape, other in _INVERSES.values()},
    "FUNCTION_QUOTIENT": _QUOTIENT,
    "FUNCTION_REM": "({0} - {1}*" + _QUOTIENT + ")",
    "LOGICAL_IMPLIES": "where({0}, where({1}, 1, 0), 1)",
    "LOGICAL_NOT": "where({0}, 0, 1)",
    "CONSTANT_E": "exp(1)",
    "CONSTANT_PI": "pi",
    "CONSTANT_TRUE": "1",
    "CONSTANT_FALSE": "0",
    "NAME_AVOGADRO": "6.02214179e23",
}


class _Variadic(NamedTuple):
    """An operation on any number of arguments. They are joined by `sign`, and put into `shape`."""

    shape: str
    sign: str
    neutral: str  # stands in if there are none


_VARIADIC = {
    "PLUS": _Variadic("({})", " + ", neutral="0"),
    "TIMES": _Variadic("({})", "*", neutral="1"),
    "LOGICAL_AND": _Variadic("({})", "*", neutral="1"),
    "LOGICAL_OR": _Variadic("(0 < {})", " + ", neutral="0"),
    "LOGICAL_XOR": _Variadic("mod({}, 2)", " + ", neutral="0"),
}
_EXTREMA = {"FUNCTION_MIN": "min", "FUNCTION_MAX": "max"}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}
_KINDS = {
    getattr(libsbml, f"AST_{name}"): name
    for name in (
        *_SHAPES,
        *_VARIADIC,
        *_EXTREMA,
        *(f"RELATIONAL_{name}" for name in _RELATIONS),
        "MINUS",
        "NAME",
        "NAME_TIME",
        "FUNCTION",
        "FUNCTION_PIECEWISE",
        "FUNCTION_RATE_OF",
    )
}
Lookup = Callable[[str], str]
RATE_OF = "rate of "  # before an identifier, asks for its rate of change
_LARGEST_INTEGER = 1e15  # a whole number below it is written without a decimal point


def number_text(value: float) -> str:
    if not math.isfinite(value):
        raise PopnoiseError(f"the number {value} is not supported; use a finite one")
    is_integer = value == int(value) and abs(value) < _LARGEST_INTEGER
    text = repr(int(value)) if is_integer else repr(value)
    return f"({text})" if value < 0 else text


def _children(node: Any) -> list[Any]:
    return [node.getChild(k) for k in range(node.getNumChildren())]


def _operands(node: Any) -> list[Any]:
    """The children; for a sum or product, those of the nested ones too."""
    if _KINDS.get(node.getType()) not in _VARIADIC:
        return _children(node)
    operands = []
    stack = _children(node)[::-1]
    while stack:
        child = stack.pop()
        if child.getType() == node.getType():
            stack += reversed(_children(child))
        else:
            operands.append(child)
    return operands


def as_formula(node: Any, lookup: Lookup, time: str, functions: Mapping[str, Any]) -> str:
    """`lookup` gives the text for an identifier. Calls of `functions` are written out."""
    if node is None or not (node.hasCorrectNumberArguments() or node.isRelational()):
        raise PopnoiseError("the formula is missing or malformed; mend the file")
    if node.isRational():
        return f"({node.getNumerator()}/{node.getDenominator()})"
    # getValue would multiply, and round twice.
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        return number_text(float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}"))
    if node.isNumber():
        return number_text(node.getValue())
    kind = _KINDS.get(node.getType())
    if kind is None:
        name = "delay" if node.getType() == libsbml.AST_FUNCTION_DELAY else node.getName()
        raise PopnoiseError(
            f"the function {quoted(name)} is not supported; rewrite the formula without it"
        )
    if kind == "NAME":
        return lookup(node.getName())
    if kind == "NAME_TIME":
        return time
    if kind == "FUNCTION_RATE_OF":
        return lookup(RATE_OF + str(node.getChild(0).getName()))
    operands = _operands(node)
    parts = [as_formula(child, lookup, time, functions) for child in operands]
    if kind in ("LOGICAL_AND", "LOGICAL_OR", "LOGICAL_XOR"):  # any number but zero is true
        pairs = zip(operands, parts, strict=True)
        parts = [x if child.isBoolean() else f"where({x}, 1, 0)" for child, x in pairs]
    if kind == "FUNCTION":
        return _within_length(_call(node.getName(), parts, time, functions))
    return _within_length(_operation(kind, parts))


def _within_length(text: str) -> str:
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


def _truth_of(condition: str) -> bool | None:
    """None unless it is the same whatever its names stand for."""
    with suppress(PopnoiseError):
        names = [name for name in names_in(condition) if name not in BY_SPELLING and name != "pi"]
        value = parse(condition, {name: sp.Symbol(name) for name in names})
        return bool(value != 0) if value.is_Rational else None
    return None


def _piecewise(parts: list[str]) -> str:
    """A piece that cannot apply is left out: at the start, it may well divide by zero."""
    if not parts:
        raise PopnoiseError("a piecewise has no piece; add one")
    # The parts are pairs of a value and its condition, and then perhaps the value otherwise.
    otherwise = parts[-1] if len(parts) % 2 else None
    pieces = []
    for value, condition in zip(parts[::2], parts[1::2], strict=False):
        truth = _truth_of(condition)
        if truth:
            otherwise = value
            break
        if truth is None:
            pieces.append((value, condition))
    text = otherwise or "0"
    for value, condition in reversed(pieces):
        text = f"where({condition}, {value}, {text})"
    if otherwise:
        return text
    # Without <otherwise> there is no value, as for 0/0, where no piece holds.
    holds = " + ".join(f"where({condition}, 1, 0)" for _, condition in pieces)
    return f"({text}/(0 < {holds or 0}))"


def _operation(kind: str, parts: list[str]) -> str:
    if kind in _SHAPES:
        return _SHAPES[kind].format(*parts)
    if kind in _VARIADIC:
        shape, sign, neutral = _VARIADIC[kind]
        return shape.format(sign.join(parts) or neutral)
    if kind == "MINUS":
        return f"({parts[0]} - {parts[1]})" if len(parts) == 2 else f"(-{parts[0]})"
    if kind in _EXTREMA:
        # The first is repeated, since MathML allows a single argument and formulas do not.
        return f"{_EXTREMA[kind]}({', '.join([parts[0], *parts])})"
    if kind == "FUNCTION_PIECEWISE":
        return _piecewise(parts)
    sign = _RELATIONS[kind.removeprefix("RELATIONAL_")]
    comparisons = [f"({a} {sign} {b})" for a, b in pairwise(parts)]
    return f"({'*'.join(comparisons) or 1})"
