"""A closed form can cancel nearly all its digits. Such points are found, and redone in decimals."""

import decimal as _decimal
import operator as _operators
from collections.abc import Sequence as _Sequence
from types import FunctionType as _FunctionType
from typing import Any as _Any

from .decorator import _Formula

_LOSS = 1e-6  # a sum below this share of its terms has only ten digits left
_IN_DECIMALS: dict[str, _Formula]
_WHOLE = ("_less", "_less_equal", "_equal", "_floor", "_ceil")  # their results are exact
_SELECTING = ("neg", "_abs", "_min", "_max", "_choose")  # and these, if their arguments are


def _interpreted(formulas: _Sequence[_Formula], arguments: _Any, apply: _Formula) -> list[_Any]:
    """A formula's value and then its conditions, with each operation as `apply(name, *values)`."""

    class Value:
        def __init__(self, content: _Any) -> None:
            self.content = content

    def wrapped(name: str, order: int = 1) -> _Formula:
        return lambda *xs: Value(apply(name, *(getattr(x, "content", x) for x in xs[::order])))

    for name in "add", "sub", "mul", "truediv", "pow", "neg", "gt", "ge", "le":
        setattr(Value, f"__{name}__", wrapped(name))
        setattr(Value, f"__r{name}__", wrapped(name, -1))
    named = dict(zip(formulas[0].__code__.co_varnames, map(Value, arguments), strict=False))
    results = []
    for code in (formula.__code__ for formula in formulas):
        own = (named[name] for name in code.co_varnames[: code.co_argcount])
        results.append(_FunctionType(code, {name: wrapped(name) for name in code.co_names})(*own))
    return [getattr(x, "content", x) for x in (results[0], *sum(results[1:], ()))]


def _watched(formulas: _Sequence[_Formula], arguments: _Any) -> tuple[list[_Any], list[_Any]]:
    """The value and conditions, and for each sum where it has cancelled. Nothing is done twice."""
    done: dict[tuple[_Any, ...], _Any] = {}
    sums: dict[int, tuple[_Any, _Any]] = {}  # each with the total size of its terms
    exact, used = set(map(id, arguments)), list[_Any]()

    def apply(name: str, *values: _Any) -> _Any:
        if (
            key := (name, *(repr(x) if type(x) in (int, float) else id(x) for x in values))
        ) in done:
            return done[key]
        function = formulas[0].__globals__[name] if name[0] == "_" else getattr(_operators, name)
        done[key] = result = function(*values)
        from_exact = all(isinstance(x, int) or id(x) in exact for x in values)
        if name not in ("add", "sub"):
            used.extend(values)
            exact.update([id(result)] * (name in _WHOLE or (from_exact and name in _SELECTING)))
        elif not from_exact:
            a, b = (sums[id(x)][1] if id(x) in sums else abs(x) for x in values)
            sums[id(result)] = result, a + b
        return result

    results = _interpreted(formulas, arguments, apply)
    finished = {id(x): sums[id(x)] for x in (*used, results[0]) if id(x) in sums}
    return results, [abs(total) < _LOSS * size for total, size in finished.values()]


def _in_decimals(formulas: _Sequence[_Formula], point: list[float], otherwise: float) -> float:
    def apply(name: str, *values: _Any) -> _Any:
        function = _IN_DECIMALS[name] if name[0] == "_" else getattr(_operators, name)
        return function(*(_decimal.Decimal(repr(x) if type(x) is float else x) for x in values))

    with _decimal.localcontext(_decimal.Context(prec=100, traps=[])):
        value, *tests = _interpreted(formulas, map(_decimal.Decimal, point), apply)
        return float(value if all(tests) else otherwise)
