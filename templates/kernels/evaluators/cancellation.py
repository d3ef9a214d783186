"""A closed form can cancel its digits, or be 0/0 on a bound. Such points are redone in decimals."""

import decimal as _decimal
import operator as _operators
from collections.abc import Sequence as _Sequence
from types import FunctionType as _FunctionType
from typing import Any as _Any

from .decorator import _Formula

_LOSS = 1e-6  # a sum below this share of its terms has only ten digits left
_DIGITS = 100  # in which a formula is worked out again
_LIMIT_DIGITS = 300  # in which a limit is taken
# A limit is taken from the values at 10^-_NEAR and 10^-_NEARER inside the bounds, if they agree.
_NEAR = 40
_NEARER = 80
_AGREED_DIGITS = 9
_IN_DECIMALS: dict[str, _Formula]
# These lack their underscores, or the linker would keep the functions in every module.
_EXACT = ("less", "less_equal", "equal", "floor", "ceil")
_EXACT_IF_ARGUMENTS_ARE = ("neg", "abs", "min", "max", "choose")


def _interpreted(formulas: _Sequence[_Formula], arguments: _Any, apply: _Formula) -> list[_Any]:
    """A formula's value and then its conditions, with each operation as `apply(name, *values)`."""

    class Value:
        def __init__(self, content: _Any) -> None:
            self.content = content

    def wrapped(name: str, order: int = 1) -> _Formula:  # -1 swaps the arguments
        return lambda *xs: Value(apply(name, *(getattr(x, "content", x) for x in xs[::order])))

    for name in "add", "sub", "mul", "truediv", "pow", "neg", "gt", "ge", "le":
        setattr(Value, f"__{name}__", wrapped(name))
        setattr(Value, f"__r{name}__", wrapped(name, -1))
    named = dict(zip(formulas[0].__code__.co_varnames, map(Value, arguments), strict=False))
    results = []
    # Each formula's code runs with globals of its own, in which every function goes to `apply`.
    for code in (formula.__code__ for formula in formulas):
        own = (named[name] for name in code.co_varnames[: code.co_argcount])
        results.append(_FunctionType(code, {name: wrapped(name) for name in code.co_names})(*own))
    value, *groups = results
    return [getattr(x, "content", x) for x in sum(groups, (value,))]


def _with_cancellations(formulas: _Sequence[_Formula], arguments: _Any, has_limit: bool) -> _Any:
    """The value and conditions, and masks of the points to redo. Nothing is computed twice."""
    done: dict[tuple[_Any, ...], _Any] = {}
    sizes: dict[int, _Any] = {}  # the total size of the terms of each inexact sum, by its id
    exact = set(map(id, arguments))
    finished: list[_Any] = []  # values that are used other than as terms of a longer sum
    comparisons: list[tuple[str, _Any, _Any]] = []

    def apply(name: str, *values: _Any) -> _Any:
        key = name, *(repr(x) if type(x) in (int, float) else id(x) for x in values)
        if key in done:
            return done[key]
        function = formulas[0].__globals__[name] if name[0] == "_" else getattr(_operators, name)
        done[key] = result = function(*values)
        from_exact = all(isinstance(x, int) or id(x) in exact for x in values)
        if name not in ("add", "sub"):
            finished.extend(values)
        elif not from_exact:
            a, b = (sizes[id(x)] if id(x) in sizes else abs(x) for x in values)
            sizes[id(result)] = a + b
        if name in ("gt", "ge", "le"):
            comparisons.append((name, values[0], result))
        if name.lstrip("_") in (_EXACT + _EXACT_IF_ARGUMENTS_ARE if from_exact else _EXACT):
            exact.add(id(result))
        return result

    value, *tests = _interpreted(formulas, arguments, apply)
    totals = {id(x): x for x in (*finished, value) if id(x) in sizes}
    redo = [abs(total) < _LOSS * sizes[key] for key, total in totals.items()]
    if has_limit:  # also redo points that fail on the edge of the region, but none outside it
        fails = value != value
        inside = arguments[0] == arguments[0]
        for name, x, holds in comparisons:
            fails = fails | ~holds
            inside = inside & (~(x < 0) if name == "gt" else holds)
        redo.append(fails & inside)
    return (value, *tests), redo


def _limit_from(near: list[_Any], nearer: list[_Any], conditions: int, otherwise: float) -> float:
    """Each list has the value, the conditions, and then quantities that must converge too."""
    (rough, *before), (value, *after) = near, nearer
    pairs = zip(before[conditions:], after[conditions:], strict=True)
    converges = all(abs(y / x - 1) < 10**-_AGREED_DIGITS for x, y in pairs)
    if not (all(after[:conditions]) and converges):
        return otherwise
    if abs(value) <= abs(rough) / 10**_AGREED_DIGITS:
        return 0.0
    return float(value) if abs(value - rough) < abs(value) / 10**_AGREED_DIGITS else otherwise


def _in_decimals(formulas: _Any, point: list[float], otherwise: float, limit: _Any) -> float:
    """The value at one point. If there is none, and an argument is on a bound, it is the limit."""
    exact = list(map(_decimal.Decimal, point))
    inwards = {_decimal.Decimal(0): 1}  # the direction, from 0 and from each bound that is met

    def apply(name: str, *values: _Any) -> _Any:
        function = _IN_DECIMALS[name] if name[0] == "_" else getattr(_operators, name)
        result = function(*(_decimal.Decimal(repr(x) if type(x) is float else x) for x in values))
        if name in ("ge", "le") and values[0] == values[1]:
            inwards[values[0]] = 1 if name == "ge" else -1
        return result

    def inside(digits: int) -> list[_Any]:
        """The direction changes with the distance, so that a limit which depends on it is refused."""
        step = _decimal.Decimal(10) ** -digits
        moved = [x + inwards.get(x, 0) * (1 + k * digits) * step for k, x in enumerate(exact)]
        return _interpreted([*formulas, limit], moved, apply)

    with _decimal.localcontext(_decimal.Context(prec=_DIGITS, traps=[])) as context:
        value, *tests = _interpreted(formulas, exact, apply)
        has_value = all(tests) and value == value
        if has_value or not limit or not any(x in inwards for x in exact):
            return float(value if all(tests) else otherwise)
        context.prec = _LIMIT_DIGITS
        return _limit_from(inside(_NEAR), inside(_NEARER), len(tests), otherwise)
