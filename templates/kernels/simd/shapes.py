"""Formulas sorted by their shape, so that each shape is compiled once and reads its operands from a table."""

from collections.abc import Callable as _Callable
from collections.abc import Sequence as _Sequence
from typing import Any as _Any

from .lanes import _Lanes, _Operand
from .rows import _Rows
from .stages import _REAL, _Code

_Shape = tuple[tuple[_Callable[..., _Lanes] | None, tuple[int, ...]], ...]


class _Node(_Lanes):
    stage = None

    def __init__(self, element: _Code, function: _Any = None, parts: _Sequence[_Any] = ()) -> None:
        self.element, self.function, self.parts = element, function, parts


class _Recorder(_Rows):
    """Stands for the rows and for the table, while formulas are traced without any code."""

    def __init__(self) -> None:
        self.leaves: dict[int, _Node] = {}

    def lanes(self, row: int) -> _Lanes:
        return self.leaves.setdefault(row, _Node(_REAL, None, [row]))

    def add(self, function: _Any, _: str, values: _Any, elements: _Any, result: _Code) -> _Node:
        return _Node(result, function, values)


def _shape_of(formula: _Operand) -> tuple[_Shape, list[int | float]]:
    """Its steps, and its operands: the number of a row as an int, or a value as a float.

    A step is a function with the numbers of earlier steps, or None for the next operand.
    """
    steps: list[tuple[_Any, tuple[int, ...]]] = []
    operands, numbers = list[int | float](), dict[int, int]()

    def number(value: _Any) -> int:
        if not isinstance(value, _Node):
            operands.append(
                float(value.raw.constant[0].constant if isinstance(value, _Lanes) else value)
            )
            steps.append((None, ()))
        elif id(value) in numbers:
            return numbers[id(value)]
        else:
            steps.append(
                (value.function, tuple(map(number, value.parts if value.function else ())))
            )
            operands.extend(() if value.function else value.parts)
            numbers[id(value)] = len(steps) - 1
        return len(steps) - 1

    number(formula)
    return tuple(steps), operands


def _of_shape(shape: _Shape, operand: _Callable[[int], _Lanes]) -> _Lanes:
    values, taken = list[_Lanes](), 0
    for function, parts in shape:
        values.append(function(*(values[k] for k in parts)) if function else operand(taken))
        taken += not function
    return values[-1]
