"""Routines as Python functions."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import assert_never

import sympy as sp

from .. import ir
from ..printing.formulas import FormulaPrinter
from ..printing.names import Names, is_negative
from . import layout

_DOC_WIDTH = 92


@dataclass(frozen=True)
class Function:
    """`called` are the functions of the kernels that its formulas call, without their underscore."""

    name: str
    arguments: Sequence[str]
    doc: Sequence[str]
    body: Sequence[str]
    decorators: Sequence[str]
    called: frozenset[str]


class _Printer(FormulaPrinter):
    """Of one routine."""

    power_operator = "**"
    whole_quotient_operator = "//"

    def __init__(self, names: Names) -> None:
        super().__init__(names)
        self._temporaries = itertools.count()

    def number(self, value: float) -> str:
        return layout.number(value)

    def call(self, name: str, arguments: Sequence[str]) -> str:
        return f"_{name}({', '.join(arguments)})"

    def subscript(self, array: str, index: sp.Expr) -> str:
        return f"{array}[{self.formula(index)}]"

    def value(self, value: ir.Value) -> str:
        if isinstance(value, ir.Comparison):
            if not value.formula.free_symbols:
                return "False"  # those that hold are left out
            return f"{self.formula(value.formula)} {value.sign} {self.number(value.limit)}"
        if isinstance(value, Mapping):
            return "{" + ", ".join(self._entries(value)) + "}"
        if isinstance(value, tuple | list):
            return layout.as_tuple(list(map(self.value, value)))
        if value is sp.true or value is sp.false:
            return str(value)
        return self.formula(value)

    def lines(self, statements: Sequence[ir.Statement]) -> Iterator[str]:
        for statement in statements:
            yield from self._statement(statement)

    def _statement(self, statement: ir.Statement) -> list[str]:
        match statement:
            case ir.Assignment(targets, formula):
                return self._assignment(targets, formula)
            case ir.Increment(target, amount) if is_negative(amount):
                return layout.statement(f"{self.formula(target)} -=", self.formula(-amount))
            case ir.Increment(target, amount):
                return layout.statement(f"{self.formula(target)} +=", self.formula(amount))
            case ir.Call(formula):
                return [self.formula(formula)]
            case ir.Loop(index, count, body):
                self.called.add("each")  # which is `range`, under a name that no model can take
                head = f"for {self.names(index)} in _each({self.formula(count)}):"
                return [head, *layout.indented(self.lines(body))]
            case ir.If(test, body):
                return [f"if {self.formula(test)}:", *layout.indented(self.lines(body))]
            case ir.Break():
                return ["break"]
            case ir.Return(value):
                return self._return(value)
            case ir.Comment(text):
                return [f"# {text}"]
            case _:
                assert_never(statement)

    def _assignment(self, targets: Sequence[sp.Expr], formula: sp.Expr) -> list[str]:
        first = targets[0]
        if ir.is_shared(first):
            if self.inline(first, formula):  # LLVM still computes it once
                return []
            self.names.number(first, next(self._temporaries))
        head = ", ".join(map(self.formula, targets))
        return layout.statement(f"{head} =", self.formula(formula))

    def _entries(self, vector: Mapping[int, ir.Value]) -> list[str]:
        return [f"{int(number)}: {self.value(entry)}" for number, entry in vector.items()]

    def _return(self, value: ir.Value) -> list[str]:
        if isinstance(value, Mapping):
            return layout.listing("return", self._entries(value), "{}")
        if isinstance(value, list):
            items = list(map(self.value, value))
            return layout.listing("return", items, dense=all(x.isidentifier() for x in items))
        return layout.statement("return", self.value(value))


def _decorator(guards: ir.Guards, names: Names) -> str:
    options = list(map(names, guards.conditions))
    if guards.limit:
        options.append(f"limit={names(guards.limit)}")
    if guards.is_test:
        options.append("otherwise=False")
    return f"_evaluator({', '.join(options)})"


def print_function(routine: ir.Routine, names: Names) -> Function:
    arguments = [
        f"{names(x)}={routine.defaults[x]!r}" if x in routine.defaults else names(x)
        for x in routine.arguments
    ]
    doc = []
    for line in routine.doc:
        hanging = 2 * layout.INDENT if line.startswith(layout.INDENT) else ""
        doc += layout.wrapped(line, _DOC_WIDTH, hanging) or [""]
    body = []
    for source, symbols in routine.unpacked.items():
        body += layout.unpacking(list(map(names, symbols)), names(source))
    printer = _Printer(names)
    body += printer.lines(routine.body)
    decorators = [_decorator(routine.guards, names)] if routine.guards else []
    return Function(
        names.own(routine.name), arguments, doc, body, decorators, frozenset(printer.called)
    )
