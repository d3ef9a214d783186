"""Gillespie's method for a large network, one path at a time.

Propensities are the leaves of a tree of sums. An event recomputes only those that use a count
which it has changed, and the sums above them.
"""

from collections.abc import Collection as _Collection
from collections.abc import Iterator as _Iterator
from collections.abc import Sequence as _Sequence
from contextlib import contextmanager as _contextmanager
from itertools import accumulate as _accumulate
from math import inf as _inf
from typing import NamedTuple as _NamedTuple

import numpy as _np

from ...codes import _Failure
from ...simd.branches import _in_any_lane
from ...simd.internals import _cgutils
from ...simd.lanes import _Lanes, _splat, _to_bits, _where
from ...simd.rows import _Rows
from ...simd.shapes import _of_shape, _Recorder, _Shape, _shape_of
from ...simd.stages import _INDEX, _WORD, _Code, _Trace, _tracing
from ...simd.streams import _rewind, _uniform
from ...simd.tables import _as_straight_code
from ...simd.tracing import _Floats, _Integers
from ..base import _CAUSE, _PAUSE, _REACHED, _STOP, _TIME, _WORK
from ..equations import _Equations
from .gillespie import _Gillespie


class _ListsByReaction(_NamedTuple):
    """The rows of a list of whole numbers for each reaction, laid end to end."""

    starts: range  # where each list begins among the entries, and then where the last one ends
    entries: range


def _only_lane(word: _Lanes) -> _Code:
    return _Trace.builder.extract_element(word.raw, _INDEX(0))


def _entry(rows: _Rows, table: range, index: _Lanes) -> _Lanes:
    """The row of a table at an index that is known only when the code runs."""
    return rows.after(_only_lane(index))[table.start]


def _whole_entry(rows: _Rows, table: range, index: _Lanes) -> _Lanes:
    """As `_entry`, from a table of whole numbers."""
    return _to_bits(_entry(rows, table, index))


@_contextmanager
def _counting(first: _Code, stop: _Code) -> _Iterator[_Lanes]:
    """A `with` block that the compiled code repeats for each index in a range."""
    with _cgutils.for_range(_Trace.builder, stop, first) as loop:
        yield _splat(loop.index)


@_contextmanager
def _each_place(rows: _Rows, lists: _ListsByReaction, reaction: _Lanes) -> _Iterator[_Lanes]:
    """A `with` block that the compiled code repeats for the place of each of a reaction's entries."""
    first, stop = (_only_lane(_whole_entry(rows, lists.starts, reaction + k)) for k in (0, 1))
    with _counting(first, stop) as place:
        yield place


class _SparseGillespie(_Gillespie):
    """The root of the tree is node 1, and the children of node n are 2n and 2n + 1.

    Propensities that differ only in their operands have one shape, which is compiled once.
    """

    has_lanes = False

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        shapes, operands = self.shapes_and_operands()
        self.shapes = {shape: k for k, shape in enumerate(dict.fromkeys(shapes))}
        self.depth = (len(model.changes) - 1).bit_length()
        self.tree = self.reserve(2 << self.depth)
        self.tables: list[tuple[range, _Floats | _Integers]] = []  # their rows, and their contents

        numbers = list(dict.fromkeys(x for own in operands for x in own if isinstance(x, float)))
        row_of_number = dict(zip(numbers, self.add_table(_np.array(numbers)), strict=True))
        self.changed_states = self.add_lists(model.changes)
        amounts = [count for change in model.changes for count in change.values()]
        self.amounts = self.add_table(_np.array(amounts, float))  # one for each changed state
        self.dependents = self.add_lists(self.dependency_graph(operands))
        # For each reaction the number of its shape, and then the rows of its operands.
        formulas = [
            [self.shapes[shape], *(row_of_number[x] if isinstance(x, float) else x for x in own)]
            for shape, own in zip(shapes, operands, strict=True)
        ]
        self.formulas = self.add_lists(formulas)

    def shapes_and_operands(self) -> tuple[list[_Shape], list[list[int | float]]]:
        """Of each propensity. An operand is the number of a row as an int, or a value as a float."""
        rows = _Recorder()
        with _tracing(table=rows, stage=None):
            pairs = list(map(_shape_of, self.propensities(rows, rows[_TIME])))
        return [shape for shape, _ in pairs], [operands for _, operands in pairs]

    def dependency_graph(self, operands: list[list[int | float]]) -> list[list[int]]:
        """For each reaction, those whose propensities it changes (Gibson and Bruck 2000)."""
        readers: dict[int, set[int]] = {}  # of each state
        for reaction, own in enumerate(operands):
            for operand in own:
                if isinstance(operand, int):
                    readers.setdefault(operand - self.states.start, set()).add(reaction)
        return [
            sorted({reaction for state in change for reaction in readers.get(state, ())})
            for change in self.model.changes
        ]

    def add_table(self, content: _Floats | _Integers) -> range:
        table = self.reserve(len(content))
        self.tables.append((table, content))
        return table

    def add_lists(self, lists: _Sequence[_Collection[int]]) -> _ListsByReaction:
        starts = list(_accumulate(map(len, lists), initial=0))
        entries = [k for own in lists for k in own]
        return _ListsByReaction(
            starts=self.add_table(_np.array(starts, _np.int64)),
            entries=self.add_table(_np.array(entries, _np.int64)),
        )

    def uses_tables(self, operation: str, width: int) -> bool:
        return operation != "proceed"

    def fill(self, rows: _Floats) -> None:
        for table, content in self.tables:
            rows[table.start : table.stop, 0] = content.view(float)

    def propensity_of(self, rows: _Rows, reaction: _Lanes) -> _Lanes:
        """Jump to the code of the reaction's shape, which reads the reaction's operands."""
        builder = _Trace.builder
        formula = rows.after(_only_lane(_whole_entry(rows, self.formulas.starts, reaction)))
        shape_row = self.formulas.entries.start

        def operand(k: int) -> _Lanes:
            row = _to_bits(formula[shape_row + 1 + k])
            return rows.after(_only_lane(row))[0]

        done = builder.append_basic_block()
        first_blocks = []
        values = []
        last_blocks = []
        for shape in self.shapes:
            first_blocks.append(builder.append_basic_block())
            with builder.goto_block(first_blocks[-1]):
                values.append(_of_shape(shape, operand).raw)
                last_blocks.append(builder.block)
                builder.branch(done)
        # The first shape is the default case.
        switch = builder.switch(_only_lane(_to_bits(formula[shape_row])), first_blocks[0])
        for number in range(1, len(first_blocks)):
            switch.add_case(_WORD(number), first_blocks[number])
        builder.position_at_end(done)
        merged = builder.phi(values[0].type)
        for value, block in zip(values, last_blocks, strict=True):
            merged.add_incoming(value, block)
        return _Lanes(merged)

    def refresh(self, rows: _Rows, reaction: _Lanes) -> None:
        """Recompute a propensity, and the sums above it."""
        total = self.propensity_of(rows, reaction)
        node = reaction + (1 << self.depth)
        number = _splat(_Trace.builder.uitofp(_only_lane(reaction), total.element))
        invalid = ~((total >= 0.0) & (total < _inf))
        self.fail(rows, invalid, _Failure.BAD_PROPENSITY + 2.0 * number, rows[_TIME])
        for _ in range(self.depth):
            rows.after(_only_lane(node))[self.tree.start] = total
            sibling = node ^ 1
            total = total + _entry(rows, self.tree, sibling)
            node = node >> 1
        rows[self.tree[1]] = total

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        with _as_straight_code(), _counting(_WORD(0), _WORD(len(self.model.changes))) as reaction:
            self.refresh(rows, reaction)

    def reaction_at(self, rows: _Rows, pick: _Lanes) -> _Lanes:
        """Descend the tree, to the reaction at which the cumulative propensity passes `pick`."""
        node = _splat(_WORD(1))
        for _ in range(self.depth):
            left, right = (_entry(rows, self.tree, (node << 1) + side) for side in (0, 1))
            goes_right = (pick >= left) & (right > 0.0)
            pick = _where(goes_right, pick - left, pick)
            node = (node << 1) + _splat(_Trace.builder.zext(_only_lane(goes_right), _WORD))
        return node - (1 << self.depth)

    def react(self, rows: _Rows, reaction: _Lanes) -> None:
        with _each_place(rows, self.changed_states, reaction) as place:
            state = _whole_entry(rows, self.changed_states.entries, place)
            shifted = rows.after(_only_lane(state))  # so that it is the first state
            count = shifted[self.states.start]
            shifted[self.states.start] = count + _entry(rows, self.amounts, place)
        with _each_place(rows, self.dependents, reaction) as place:
            self.refresh(rows, _whole_entry(rows, self.dependents.entries, place))

    def proceed(self, rows: _Rows) -> _Lanes:
        total = rows[self.tree[1]] + 0.0  # which turns -0.0 into 0.0
        log_uniform, for_choice = self.draw_event(rows)
        end = rows[_TIME] - log_uniform / total
        triggered = self.triggered(rows, rows[_TIME])  # by a threshold; there is no other event
        paused = (rows[_WORK] >= rows[_PAUSE]) | (rows[_CAUSE] != _Failure.NONE)
        stopped = (end > rows[_STOP]) | paused | triggered
        with _Trace.builder.if_else(_in_any_lane(stopped), likely=False) as (stopping, going):
            with stopping:
                rows[_REACHED] = _where(triggered, -_inf, end)
                _rewind(rows, self.words_per_event, stopped)
            with going:
                work = rows[_WORK] + 1.0
                rows[_TIME] = end
                rows[_WORK] = work
                self.react(rows, self.reaction_at(rows, _uniform(for_choice) * total))
        return stopped
