"""Formulas sorted by their shape, so that each shape is compiled once and reads its operands from a table."""

from collections.abc import Callable as _Callable
from collections.abc import Sequence as _Sequence
from typing import Any as _Any
from typing import NamedTuple as _NamedTuple

from .lanes import _Lanes, _number_in, _Operand
from .rows import _Rows
from .stages import _REAL, _Code


class _ShapeStep(_NamedTuple):
    """A function of the results of earlier steps. Without a function, it takes the next operand."""

    function: _Callable[..., _Lanes] | None = None
    arguments: tuple[int, ...] = ()


_Shape = tuple[_ShapeStep, ...]


class _Node(_Lanes):
    """A recorded value: a function of its `parts`, or without a function the content of a `row`."""

    stage = None

    def __init__(
        self, element: _Code, function: _Any = None, parts: _Sequence[_Any] = (), row: int = 0
    ) -> None:
        self.element = element
        self.function = function
        self.parts = parts
        self.row = row


class _Recorder(_Rows):
    """Stands for the rows and for the table, while formulas are traced without any code."""

    def __init__(self) -> None:
        self.leaves: dict[int, _Node] = {}

    def lanes(self, row: int) -> _Lanes:
        return self.leaves.setdefault(row, _Node(_REAL, row=row))

    def add(self, function: _Any, _: str, values: _Any, elements: _Any, result: _Code) -> _Node:
        return _Node(result, function, values)


def _shape_of(formula: _Operand) -> tuple[_Shape, list[int | float]]:
    """Its steps, and its operands: the number of a row as an int, or a value as a float."""
    steps: list[_ShapeStep] = []
    operands: list[int | float] = []
    visited: dict[int, int] = {}  # the step of each node, by its id

    def step_of(value: _Operand) -> int:
        if not isinstance(value, _Node):
            operands.append(float(_number_in(value)))
            steps.append(_ShapeStep())
            return len(steps) - 1
        if id(value) not in visited:
            if not value.function:
                operands.append(value.row)
            arguments = tuple(map(step_of, value.parts))
            visited[id(value)] = len(steps)
            steps.append(_ShapeStep(value.function, arguments))
        return visited[id(value)]

    step_of(formula)
    return tuple(steps), operands


def _of_shape(shape: _Shape, operand: _Callable[[int], _Lanes]) -> _Lanes:
    """Trace a formula of this shape. `operand` gives each of its operands, by their number."""
    values: list[_Lanes] = []
    taken = 0
    for function, arguments in shape:
        if function:
            values.append(function(*(values[k] for k in arguments)))
        else:
            values.append(operand(taken))
            taken += 1
    return values[-1]
