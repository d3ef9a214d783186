"""What turns the formulas below into evaluators."""

from collections.abc import Callable as _Callable
from functools import wraps as _wraps
from inspect import signature as _signature
from math import nan as _nan
from typing import Any as _Any

_Formula = _Callable[..., _Any]
_evaluate: _Formula


def _evaluator(*conditions: _Formula, otherwise: float = _nan, limit: _Any = None) -> _Formula:
    """The formula broadcasts like a ufunc, and gives `otherwise` where a condition fails."""

    def decorate(formula: _Formula) -> _Formula:
        @_wraps(formula)
        def evaluate(*values: _Any, **named: _Any) -> _Any:
            call = signature.bind(*values, **named)
            call.apply_defaults()
            result = _evaluate((formula, *conditions), call.args, otherwise, limit)
            return result > 0 if otherwise is False else result

        signature = _signature(formula)
        return evaluate

    return decorate
