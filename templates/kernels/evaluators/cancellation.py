"""A closed form can cancel its digits, or be 0/0 on a bound. Such points are redone in decimals."""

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


def _watched(formulas: _Sequence[_Formula], arguments: _Any, has_limit: bool) -> _Any:
    """The value and conditions, and masks of the points to redo. Nothing is computed twice."""
    done: dict[tuple[_Any, ...], _Any] = {}
    sums: dict[int, tuple[_Any, _Any]] = {}  # each with the total size of its terms
    exact, used, tests = set(map(id, arguments)), list[_Any](), list[_Any]()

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
            tests.extend([(name, values[0], result)] * (name in ("gt", "ge", "le")))
            exact.update([id(result)] * (name in _WHOLE or (from_exact and name in _SELECTING)))
        elif not from_exact:
            a, b = (sums[id(x)][1] if id(x) in sums else abs(x) for x in values)
            sums[id(result)] = result, a + b
        return result

    results = _interpreted(formulas, arguments, apply)
    finished = {id(x): sums[id(x)] for x in (*used, results[0]) if id(x) in sums}
    redo = [abs(total) < _LOSS * size for total, size in finished.values()]
    if has_limit:  # on the edge of the region, and nowhere outside it
        edge, inside = results[0] != results[0], arguments[0] == arguments[0]
        for name, x, test in tests:
            edge, inside = edge | ~test, inside & (~(x < 0) if name == "gt" else test)
        redo.append(edge & inside)
    return results, redo


def _in_decimals(formulas: _Any, point: list[float], otherwise: float, limit: _Any) -> float:
    def apply(name: str, *values: _Any) -> _Any:
        function = _IN_DECIMALS[name] if name[0] == "_" else getattr(_operators, name)
        result = function(*(_decimal.Decimal(repr(x) if type(x) is float else x) for x in values))
        if name in ("ge", "le") and values[0] == values[1]:
            sides[values[0]] = 1 if name == "ge" else -1
        return result

    def at(shift: int, *more: _Formula) -> list[_Any]:
        """Arguments that are zero or on a bound move inwards, in a direction that `shift` sets too."""
        steps = (
            sides.get(x, 0) * (1 + k * shift) * _decimal.Decimal(10) ** -shift
            for k, x in enumerate(exact)
        )
        return _interpreted(
            [*formulas, *more], map(_operators.add, exact, steps) if shift else exact, apply
        )

    exact, sides = list(map(_decimal.Decimal, point)), {_decimal.Decimal(0): 1}
    with _decimal.localcontext(_decimal.Context(prec=100, traps=[])) as context:
        value, *tests = at(0)
        if (all(tests) and value == value) or not (limit and any(x in sides for x in exact)):
            return float(value if all(tests) else otherwise)
        context.prec = 300
        (rough, *before), (value, *after) = at(40, limit), at(80, limit)
        gaps = (
            abs(y / x - 1) for x, y in zip(before[len(tests) :], after[len(tests) :], strict=True)
        )
        if not (all(after[: len(tests)]) and all(gap < 1e-9 for gap in gaps)):
            return otherwise
        vanishes = abs(value) <= abs(rough) / 10**9
        return (
            0.0
            if vanishes
            else float(value)
            if abs(value - rough) < abs(value) / 10**9
            else otherwise
        )
