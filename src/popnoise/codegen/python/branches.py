"""Leaving out the branches of a kernel that a model never takes.

A kernel asks a fact of its model as `if model.events:`, or loops over one. The answer is known when
the module is written. Whole lines are cut, so that the rest keeps its comments and its layout.
"""

import ast
from collections.abc import Iterator, Mapping, Sequence

from .layout import INDENT

Truths = Mapping[str, bool]  # of each fact, by its name


def _is_model(node: ast.expr) -> bool:
    """`model`, `self.model`, `solver.model` and the like."""
    if isinstance(node, ast.Attribute):
        return node.attr == "model"
    return isinstance(node, ast.Name) and node.id == "model"


def _truth(test: ast.expr, truths: Truths) -> bool | None:
    """None if the facts do not decide it."""
    if isinstance(test, ast.Attribute) and _is_model(test.value):
        return truths.get(test.attr)
    if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
        negated = _truth(test.operand, truths)
        return None if negated is None else not negated
    if isinstance(test, ast.BoolOp):
        parts = [_truth(part, truths) for part in test.values]
        decisive = isinstance(test.op, ast.Or)  # one such part settles the whole
        if decisive in parts:
            return decisive
        return None if None in parts else not decisive
    return None


def _inner_blocks(node: ast.stmt) -> Iterator[Sequence[ast.stmt]]:
    for part in "body", "orelse", "finalbody":
        if block := getattr(node, part, None):
            yield block


class _Cutter:
    """`lines` go by their numbers in the source."""

    def __init__(self, source: str, truths: Truths) -> None:
        self.lines = dict(enumerate(source.splitlines(), 1))
        self._source_lines = dict(self.lines)
        self._truths = truths

    def cut_block(self, block: Sequence[ast.stmt]) -> bool:
        """Returns whether what is left of the block ends in a return."""
        for node in block:
            if self._cut_statement(node):
                self._delete(_last_line(node) + 1, _last_line(block[-1]))
                return True
        first, last = block[0], block[-1]
        if not any(self.lines.get(k) for k in range(first.lineno, _last_line(last) + 1)):
            self.lines[first.lineno] = " " * first.col_offset + "pass"
        return False

    def _cut_statement(self, node: ast.stmt) -> bool:
        """Returns whether what is left of it ends in a return."""
        taken = self._block_taken(node)
        if taken is None:
            for block in _inner_blocks(node):
                self.cut_block(block)
            return isinstance(node, ast.Return)
        if not taken:
            self._delete(self._with_comments(node), _last_line(node))
            return False
        returns = self.cut_block(taken)
        first, last = self._with_comments(taken[0]), _last_line(taken[-1])
        # A comment above an `if` is about its first branch.
        start = node.lineno if taken is getattr(node, "body", None) else self._with_comments(node)
        self._delete(start, first - 1)
        self._delete(last + 1, _last_line(node))
        for k in range(first, last + 1):
            if k in self.lines:
                self.lines[k] = self.lines[k].removeprefix(INDENT)
        return returns

    def _block_taken(self, node: ast.stmt) -> Sequence[ast.stmt] | None:
        """The statements that always run in its place; None if that is not known."""
        if isinstance(node, ast.For) and _truth(node.iter, self._truths) is False:
            return node.orelse
        if not isinstance(node, ast.If) or self._is_in_a_chain(node):
            return None
        truth = _truth(node.test, self._truths)
        if truth is None:
            return None
        return node.body if truth else node.orelse

    def _is_in_a_chain(self, node: ast.If) -> bool:
        """A chain with `elif` stays as it is written."""
        starts = [self._source_lines[x.lineno].lstrip() for x in (node, *node.orelse[:1])]
        return any(start.startswith("elif ") for start in starts)

    def _with_comments(self, node: ast.stmt) -> int:
        """The first line of a statement, with its decorators and the comments above it."""
        first = min(x.lineno for x in (node, *getattr(node, "decorator_list", ())))
        while self._source_lines[first - 1].lstrip().startswith("#"):
            first -= 1
        return first

    def _delete(self, first: int, last: int) -> None:
        for k in range(first, last + 1):
            self.lines.pop(k, None)


def _last_line(node: ast.stmt) -> int:
    assert node.end_lineno
    return node.end_lineno


def without_dead_branches(source: str, truths: Truths) -> str:
    cutter = _Cutter(source, truths)
    cutter.cut_block(ast.parse(source).body)
    return "".join(f"{line}\n" for _, line in sorted(cutter.lines.items()))
