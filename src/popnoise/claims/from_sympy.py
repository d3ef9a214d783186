"""SymPy's expressions in the formula language. A node that is not listed here is refused by name."""

import functools
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, quoted
from ..model.formulas import functions as real
from ..model.formulas.functions import without_piecewise
from ..model.formulas.registry import REGISTRY


def _sign(x: sp.Expr) -> sp.Expr:
    return real.Where(real.Less(0, x), 1, real.Where(real.Less(x, 0), -1, 0))


def _heaviside(x: sp.Expr, at_zero: sp.Expr = sp.S.Half) -> sp.Expr:
    return real.Where(real.Less(0, x), 1, real.Where(real.Less(x, 0), 0, at_zero))


def _sinh(x: sp.Expr) -> sp.Expr:
    return (sp.exp(x) - sp.exp(-x)) / 2


def _cosh(x: sp.Expr) -> sp.Expr:
    return (sp.exp(x) + sp.exp(-x)) / 2


_KEPT = {sp.Add, sp.Mul, sp.erfi, real.Power, real.DecayRate}
_KEPT |= {function.node for function in REGISTRY if function.on_balls}
_REWRITTEN: dict[type, Any] = {
    sp.Abs: real.Abs,
    sp.floor: real.floor,
    sp.ceiling: real.ceiling,
    sp.Mod: real.Mod,
    sp.Min: lambda *parts: functools.reduce(real.Min, parts),
    sp.Max: lambda *parts: functools.reduce(real.Max, parts),
    sp.sign: _sign,
    sp.Heaviside: _heaviside,
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.sinh: _sinh,
    sp.cosh: _cosh,
    sp.coth: lambda x: _cosh(x) / _sinh(x),
    sp.sech: lambda x: 1 / _cosh(x),
    sp.csch: lambda x: 1 / _sinh(x),
    sp.asinh: lambda x: sp.log(x + sp.sqrt(x**2 + 1)),
    sp.acosh: lambda x: sp.log(x + sp.sqrt(x**2 - 1)),
    sp.atanh: lambda x: sp.log((1 + x) / (1 - x)) / 2,
}


def plain_symbol(symbol: sp.Symbol) -> sp.Symbol:
    """Symbols go by their names, without assumptions. Each `Dummy` is a variable of its own."""
    if isinstance(symbol, sp.Dummy):
        return sp.Symbol(f"{symbol.name}_{symbol.dummy_index}")
    return sp.Symbol(symbol.name)


def _rewritten(node: sp.Basic, known: dict[sp.Basic, sp.Expr]) -> sp.Expr:
    if node in known:
        return known[node]
    kind = type(node)
    if isinstance(node, sp.Symbol):
        return plain_symbol(node)
    if isinstance(node, sp.Float):
        return sp.Rational(str(node))
    if isinstance(node, sp.Rational | sp.NumberSymbol) or node is sp.nan:
        return node
    if kind not in _KEPT and kind not in _REWRITTEN:
        raise PopnoiseError(
            f"{kind.__name__} is not understood in a claim's formula; write it with arithmetic, "
            "exp, log, trigonometric or hyperbolic functions, Abs, Min, Max, sign or Piecewise"
        )
    parts = tuple(_rewritten(part, known) for part in node.args)
    if kind in _REWRITTEN:
        known[node] = _REWRITTEN[kind](*parts)
    else:
        known[node] = node if parts == node.args else kind(*parts)
    return known[node]


def as_sympy(value: Any) -> Any:
    try:
        return sp.sympify(value, strict=True)
    except sp.SympifyError:
        raise PopnoiseError(
            f"{quoted(value)} is no SymPy expression; give one, or a number"
        ) from None


def plain(formula: Any) -> sp.Expr:
    """With exact decimals, and symbols without assumptions."""
    return _rewritten(without_piecewise(as_sympy(formula)), {})
