"""A closed form can cancel nearly all its digits. Such points are found, and redone in decimals."""

import decimal as _decimal
import operator as _operator_of
from collections.abc import Callable as _Callable
from types import FunctionType as _FunctionType
from typing import Any as _Any

from .lanes import _abs, _either, _lift

_LOSS = 1e-6  # a sum below this share of its terms has only ten digits left
_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow")
_Number = _decimal.Decimal
_IN_DECIMALS: dict[str, _Callable[..., _Any]] = {
    "_sqrt": _Number.sqrt,
    "_exp": _Number.exp,
    "_log": _Number.ln,
    "_abs": abs,
    "_pow": lambda x, y: x**y if y else 1,
    "_two_pows": lambda x, y, u, v: (x**y if y else 1) * (u**v if v else 1),
    "_expm1": lambda x: x.exp() - 1,
    "_log1p": lambda x: (1 + x).ln(),
    "_exprel": lambda x: (x.exp() - 1) / x if x else 1,
    "_log1prel": lambda x: (1 + x).ln() / x if x else 1,
    "_powm1": lambda x, y: x**y - 1,
    "_pow1p": lambda x, y: (1 + x) ** y,
    "_pow1pm1": lambda x, y: (1 + x) ** y - 1,
    "_inside": lambda value, *tests, otherwise="NaN": value if all(tests) else otherwise,
}


def _reinterpreted(formula: _Any, functions: _Any, apply: _Any, arguments: _Any) -> _Any:
    """Run a formula's own code, with each operation going through `apply(operation, *values)`."""

    class Value:
        def __init__(self, content: _Any) -> None:
            self.content = content

    def wrapped(operation: _Any, order: int = 1) -> _Any:
        def call(*values: _Any, **options: _Any) -> Value:
            contents = [x.content if isinstance(x, Value) else x for x in values[::order]]
            return Value(apply(operation, *contents, **options))

        return call

    for name in (*_ARITHMETIC, "neg", "gt", "ge", "le"):
        setattr(Value, f"__{name}__", wrapped(getattr(_operator_of, name)))
    for name in _ARITHMETIC:
        setattr(Value, f"__r{name}__", wrapped(getattr(_operator_of, name), -1))
    names = {name: wrapped(functions[name]) for name in formula.__code__.co_names}
    result = _FunctionType(formula.__code__, names)(*map(Value, arguments))
    return getattr(result, "content", result)


def _watched(formula: _Any, arguments: list[_Any]) -> tuple[_Any, _Any]:
    """The value on lanes, and the lanes in which some sum has cancelled."""
    if not set(formula.__code__.co_names) <= set(_IN_DECIMALS):
        return formula(*arguments), False
    sums: dict[int, tuple[_Any, _Any]] = {}  # each with the total size of its terms
    finished: dict[int, tuple[_Any, _Any]] = {}

    def apply(operation: _Any, *values: _Any, **options: _Any) -> _Any:
        result = operation(*values, **options)
        exact = all(isinstance(x, int) or any(x is given for given in arguments) for x in values)
        if operation not in (_operator_of.add, _operator_of.sub):
            finished.update({id(x): sums[id(x)] for x in values if id(x) in sums})
        elif not exact:
            a, b = (sums[id(x)][1] if id(x) in sums else _abs(x) for x in values)
            sums[id(result)] = result, a + b
        return result

    value = _lift(_reinterpreted(formula, formula.__globals__, apply, arguments))
    return value, _either(_abs(total) < _LOSS * size for total, size in finished.values())


def _in_decimals(formula: _Any, arguments: list[float]) -> float:
    def apply(operation: _Any, *values: _Any, **options: _Any) -> _Any:
        return operation(
            *(_Number(repr(x) if isinstance(x, float) else x) for x in values), **options
        )

    with _decimal.localcontext(_decimal.Context(prec=100, traps=[])):
        return float(_reinterpreted(formula, _IN_DECIMALS, apply, map(_Number, arguments)))
